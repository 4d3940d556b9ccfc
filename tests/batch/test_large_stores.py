"""OME-Zarr block by block, with blocks made small."""

import math
import os
import signal
import subprocess
import sys
import time
from pathlib import Path

import numpy as np
import pytest
import zarr
from instruments import save_store
from lab.volumes import WITH_BLOCKS, clean_plane
from PIL import Image
from support import QUICK, complaints, error, invoke, listing, posix_only, records, run

from gdl_denoise.batch.store import cutting, stores
from gdl_denoise.batch.store.blocks import Cut
from gdl_denoise.files.axes import named
from gdl_denoise.files.formats.zarr.shrinking import shrunk
from gdl_denoise.files.formats.zarr.store import Pyramid, look_into
from gdl_denoise.region import Region, shape_of, whole
from gdl_denoise.settings import Settings

CLEAN = np.stack([clean_plane(z, 321)[:40] for z in range(3)])
NOISY = np.rint(np.random.default_rng(0).normal(CLEAN, 20)).astype(np.uint16)
VOXELS = NOISY.size - 1
IN_BLOCKS = [sys.executable, "-c", WITH_BLOCKS.format(VOXELS)]


@pytest.fixture(autouse=True)
def _small_blocks(monkeypatch):
    monkeypatch.setattr(stores, "BLOCK_VOXELS", VOXELS)


def level(name, path="0"):
    return zarr.open_array(name, path=path, mode="r")[...]


def contents(folder):
    return {name: Path(folder, name).read_bytes() for name in listing(folder)}


def save_plain(name, values, names, chunks, **options):
    group = zarr.open_group(name, mode="w")
    group.create_array("0", **options or {"data": values}, chunks=chunks)
    said = {"axes": [{"name": each} for each in names], "datasets": [{"path": "0"}]}
    group.attrs["ome"] = {"version": "0.5", "multiscales": [said]}
    return group["0"]


@pytest.mark.parametrize(
    "unit", [(1, 1, 64, 64, 64), (1, 1, 1, 3000, 5000), (1, 3, 512, 512, 512), (1, 1, 7, 100, 100)]
)
def test_blocks_fit_in_memory_and_on_the_grid_whatever_the_chunks(unit):
    shape = (2, 3, 700, 3000, 5000)
    cut = Cut.of(Pyramid(["0"], shape, np.dtype("f4"), named("TCZ", shape[:3])), unit, Settings.checked(), 24_000_000)
    cores = cutting.cells_touching([whole(shape)], cut.cell, shape)
    outers = [Region.around(core, cut.margins, shape).outer for core in cores]
    sizes = [math.prod(shape_of(outer)) for outer in outers]
    assert sum(math.prod(shape_of(core)) for core in cores) == math.prod(shape)
    assert max(sizes) <= 24_000_000 and sum(sizes) < 3 * math.prod(shape) and cut.cell[1] == 3
    assert not any(side.start % 8 for outer in outers for side in outer[-2:])
    assert not cut.fills_files or not any(
        side.start % size for core in cores for side, size in zip(core, unit, strict=True)
    )


def test_blocks_meet_without_seams_and_every_output_is_written():
    save_store("a.zarr", pixels=NOISY, image="A/1", side=40)
    save_store("clean.zarr", pixels=CLEAN, side=400)
    options = ("--json", "--removed", "--report", "a.html", "--reference", "clean.zarr", "--save-dictionary", "a.npz")
    (record,) = records(run("a.zarr", *QUICK, *options, command=IN_BLOCKS))
    run("a.zarr", *QUICK, "-o", "whole.zarr", "--dictionary", "a.npz")
    blocks, whole = level("a_denoised.zarr", "A/1/0"), level("whole.zarr", "A/1/0")
    assert not np.array_equal(blocks, whole) and error(blocks, CLEAN) < 1.05 * error(whole, CLEAN)
    cut = Cut.of(look_into(Path("a.zarr")).pyramids[0], (2, 40, 80), Settings.checked(), VOXELS)
    seam = np.s_[..., cut.cell[2] - 1 : cut.cell[2] + 1]
    step, usual = (error(np.diff(each[seam] - CLEAN[seam].astype(float)), 0) for each in (blocks, whole))
    assert step < 1.25 * usual and error(blocks[seam], CLEAN[seam]) < 1.15 * error(whole[seam], CLEAN[seam])
    assert np.array_equal(level("a_denoised.zarr", "A/1/1"), shrunk(blocks, (3, 20, 161)))
    before, after = contents("a.zarr"), contents("a_denoised.zarr")
    assert before.keys() == after.keys()
    assert all(after[name] == content for name, content in before.items() if "labels" in name or "json" in name)
    assert record["noise"]["sigma"] == pytest.approx(20, rel=0.15) and record["psnr"] > 25
    for role in ("usage", "removed"):
        shown = np.asarray(Image.open(record["outputs"][role]))
        assert shown.shape[:2] == (40, 321) and min(shown[:, :100].std(), shown[:, -100:].std()) > 5


def test_blocks_that_share_files_channels_floats_and_a_mask():
    values = np.stack([NOISY, NOISY[:, ::-1]])
    values[..., 10:12, :] = 0
    Image.fromarray(values[0, 0] == 0).save("mask.png")
    save_plain("a.zarr", values, "czyx", chunks=values.shape)
    assert not invoke("a.zarr", "--float", "--mask", "mask.png", "--only-image")
    result = level("a_denoised.zarr")
    assert result.dtype == np.float32 and listing("a_denoised.zarr") == listing("a.zarr")
    assert error(result, np.stack([CLEAN, CLEAN[:, ::-1]])) < 15


def test_the_fields_of_a_plate_are_handed_out_together(monkeypatch):
    zarr.open_group("a.zarr", mode="w")
    for field in range(3):
        save_store(f"a.zarr/A/{field}", pixels=NOISY[..., 107 * field : 107 * field + 107], side=128)
    handed, real = [], stores.LargeStore.denoise

    def spread(function, items):
        handed.append(len(items))
        return map(function, items)

    monkeypatch.setattr(stores.LargeStore, "denoise", lambda self, to, _, progress: real(self, to, spread, progress))
    invoke("a.zarr", "--only-image")
    fields = [level("a_denoised.zarr", f"A/{field}/0") for field in range(3)]
    assert error(np.dstack(fields), CLEAN) < 10 and handed[-1] == 2
    assert np.array_equal(level("a_denoised.zarr", "A/2/1"), shrunk(fields[2], (3, 20, 54)))


def test_with_nothing_to_remove_it_is_a_copy():
    save_store("a.zarr", 2, NOISY, side=80)
    invoke("a.zarr", "--sigma", 0)
    assert contents("a_denoised.zarr") == contents("a.zarr")


def test_only_a_given_limit_refuses_it_and_what_is_not_stored_costs_nothing():
    array = save_plain("a.zarr", None, "yx", chunks=(200, 128), shape=(4_000_000, 4_000_000), dtype="u2")
    array[4000:4040, 6400:6528] = NOISY[0, :, :128]
    assert "--max-pixels" in invoke("a.zarr", "--max-pixels", 10**9, status=1)[0]
    invoke("a.zarr", "--only-image")
    result = zarr.open_array("a_denoised.zarr", path="0")[4000:4040, 6400:6528]
    assert error(result, CLEAN[0, :, :128]) < 17 and len(listing("a_denoised.zarr")) < 20


def test_a_cut_chunk_leaves_the_earlier_output_as_it_was():
    save_store("a.zarr", 2, NOISY, side=80)
    invoke("a.zarr", "--sigma", 0)
    Path("a.zarr/0/2.0.4").write_bytes(Path("a.zarr/0/2.0.4").read_bytes()[:20])
    before = contents(".")
    (line,) = complaints(run("a.zarr", *QUICK, command=IN_BLOCKS, status=1))
    assert "a.zarr: damaged" in line and contents(".") == before and not list(Path().glob(".*"))


def test_a_killed_run_is_taken_up_again():
    save_store("a.zarr", 2, np.tile(NOISY, (1, 1, 3)), side=40)
    process = subprocess.Popen([*IN_BLOCKS, "a.zarr", *QUICK, "--only-image"], stderr=subprocess.DEVNULL)
    while process.poll() is None and len(list(Path().glob(".gdl-*/.gdl-journal/*/*-*"))) < 2:
        time.sleep(0.002)
    process.kill()
    assert process.wait() == (-signal.SIGKILL if os.name == "posix" else 1) and not Path("a_denoised.zarr").exists()
    (first,) = Path().glob(".gdl-*/0/0.0.0")
    written = first.stat().st_mtime_ns
    invoke("a.zarr", "--only-image", "--skip-existing")
    assert Path("a_denoised.zarr/0/0.0.0").stat().st_mtime_ns == written and not list(Path().glob(".*.*"))


@posix_only
def test_an_interrupted_run_leaves_nothing():
    save_store("a.zarr", 2, np.tile(NOISY, (1, 1, 4)), side=80)
    process = subprocess.Popen([*IN_BLOCKS, "a.zarr", *QUICK], stderr=subprocess.DEVNULL)
    while process.poll() is None and not list(Path().glob(".gdl-*/0/0.0.0")):
        time.sleep(0.01)
    process.send_signal(signal.SIGINT)
    assert process.wait() == -signal.SIGINT and [path.name for path in Path().iterdir()] == ["a.zarr"]
