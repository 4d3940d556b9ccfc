"""OME-Zarr: a folder as one input and one output."""

import json
import shutil
from pathlib import Path

import numpy as np
import pytest
import zarr
from instruments import NOISY, is_cleaner, save_store
from support import invoke, listing, posix_only

from gdl_denoise.files import limits
from gdl_denoise.files.formats.zarr.shrinking import shrunk


def contents(folder):
    return {name: Path(folder, name).read_bytes() for name in listing(folder)}


def edit(path, change):
    change(content := json.loads(Path(path).read_text()))
    Path(path).write_text(json.dumps(content))


@pytest.mark.parametrize(("version", "image"), [(2, ""), (3, ""), (3, "A/1/0")])
def test_levels_are_rebuilt_and_all_else_is_copied(version, image):
    save_store("well.ome.zarr", version, image=image)
    assert not invoke("well.ome.zarr")
    before, after = contents("well.ome.zarr"), contents("well_denoised.ome.zarr")
    changed = [name for name in before | after if before.get(name) != after.get(name)]
    assert changed and all(name[-1].isdigit() and "labels" not in name for name in changed)
    full, half = (zarr.open_array("well_denoised.ome.zarr", path=f"{image}/{level}")[...] for level in "01")
    assert full.dtype == NOISY.dtype and is_cleaner(full)
    assert np.abs(half - full.reshape(3, 16, 2, 16, 2).mean(axis=(2, 4))).max() <= 0.5
    invoke("well.ome.zarr", "--sigma", 0)
    assert contents("well_denoised.ome.zarr") == before


@pytest.mark.parametrize(("side", "expected"), [(3, [0.5, 2.5, 4.5]), (4, [0.5, 2.5, 4.5, 6]), (1, [3])])
def test_an_odd_side_may_be_rounded_either_way(side, expected):
    assert shrunk(np.arange(7.0)[None], (1, side))[0].tolist() == expected


def test_a_store_is_done_again_when_a_chunk_changes():
    save_store("a.zarr")
    invoke("a.zarr")
    Path("a_denoised.zarr/mark").touch()
    zarr.open_group("a.zarr")["0"][..., 0, 0] += 1
    invoke("a.zarr", "--skip-existing")
    assert not Path("a_denoised.zarr/mark").exists()


def test_in_a_folder_a_store_is_one_input():
    save_store("in/a.zarr")
    shutil.copytree("in", "clean")
    invoke("in", "-r", "--only-image", "--reference", "clean")
    Path("in/a_denoised.zarr/mark").touch()
    invoke("in", "-r", "--only-image", "--skip-existing")
    assert Path("in/a_denoised.zarr/mark").exists()
    invoke("in", "-r", "--only-image")
    assert sorted({name.partition("/")[0] for name in listing("in")}) == ["a.zarr", "a_denoised.zarr"]
    assert not Path("in/a_denoised.zarr/mark").exists()


def test_no_output_replaces_a_folder_of_other_things_or_its_own_input():
    save_store("a.zarr", image="well")
    Path("notes.zarr").mkdir()
    Path("notes.zarr/mine.txt").touch()
    before = contents(".")
    for output in ("a.zarr", "notes.zarr", "a.zarr/well/b.zarr"):
        assert "cannot write" in invoke("a.zarr/well", "-o", output, status=1)[0]
    assert "standard output" in invoke("a.zarr", "-o", "-", status=2)[0]
    assert contents(".") == before


@posix_only
def test_a_store_appears_whole_or_not_at_all_and_no_more_readable(monkeypatch):
    save_store("a.zarr")
    Path("a.zarr").chmod(0o700)
    invoke("a.zarr", "--only-image", "--sigma", 0)
    assert Path("a_denoised.zarr").stat().st_mode & 0o777 == 0o700
    before, room = contents("."), iter(range(4))

    def fill_up(descriptor):
        if next(room, None) is None:
            raise OSError(28, "No space left on device")

    monkeypatch.setattr("os.fsync", fill_up)
    assert "no space" in invoke("a.zarr", "--only-image", status=1)[0]
    assert contents(".") == before


@posix_only
@pytest.mark.parametrize("way", ["../other.zarr/0", "absolute", "linked chunk", "linked labels", "pickle"])
def test_a_store_leads_nowhere_else(way):
    for name in ("a.zarr", "other.zarr"):
        save_store(name, 2)
    if way.startswith("linked"):
        inner = "0/0.0.0" if way == "linked chunk" else "labels"
        Path("a.zarr", inner).rename("moved")
        Path("a.zarr", inner).symlink_to(Path("other.zarr", inner).absolute())
    elif way == "pickle":
        edit("a.zarr/0/.zarray", lambda array: array.update(filters=[{"id": "pickle"}]))
    else:
        path = str(Path("other.zarr/0").absolute()) if way == "absolute" else way
        edit("a.zarr/.zattrs", lambda said: said["multiscales"][0]["datasets"][0].update(path=path))
    (line,) = invoke("a.zarr", status=1)
    assert any(words in line for words in ("not in the store", "never followed", "codec pickle"))


def test_a_store_too_large_to_convert_or_with_a_cut_chunk_is_refused(monkeypatch):
    save_store("a.zarr", 2)
    Path("a.zarr/0/0.0.0").write_bytes(Path("a.zarr/0/0.0.0").read_bytes()[:40])
    assert "damaged" in invoke("a.zarr", status=1)[0]
    edit("a.zarr/0/.zarray", lambda array: array.update(shape=[200, 2000, 2000]))
    monkeypatch.setattr(limits, "memory_at_hand", lambda: 1e9)
    assert "GB of memory" in invoke("a.zarr", "-o", "a.tif", status=1)[0]
