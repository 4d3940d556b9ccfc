"""`--no-data`, `--impulses`, and what is said of the change."""

import base64
import io
import re
from pathlib import Path

import numpy as np
import pytest
import tifffile
import zarr
from astropy.io import fits
from instruments import save_store
from lab.raw_files import PATTERNS, capture, save_raw
from PIL import Image
from support import QUICK, crop, error, in_process, invoke, records, run, statuses

from gdl_denoise import denoise
from gdl_denoise.batch.store import stores
from gdl_denoise.files.history import history_of

CLEAN = crop(side=48) + 100.0
SHOTS = np.rint(np.random.default_rng(0).normal(CLEAN, 15, (3, 48, 48))).astype(np.int16)
BAD = np.random.default_rng(1).random(SHOTS.shape) < 0.05
COMMON = int(np.median(CLEAN))


def denoised_as(kind, pixels, *options):
    """The result, what it stands for in the input, and the JSON of its first file."""
    if kind in ("folder", "sequence", "burst"):
        Path("in").mkdir(exist_ok=True)
        for index, plane in enumerate(pixels):
            np.save(f"in/{index}.npy", plane)
        how = {"folder": [], "sequence": ["--sequence"], "burst": ["--sequence", "--merge"]}[kind]
        said = records(in_process("in", "-d", "out", "--only-image", "--json", *how, *options))
        result = np.stack([np.load(each["outputs"]["denoised"]) for each in said])
        return result, pixels[: len(result)], said[0]
    if kind == "store":
        save_store("a.zarr", 2, pixels, side=32)
        (said,) = records(in_process("a.zarr", "--only-image", "--json", *options))
        return zarr.open_array("a_denoised.zarr", path="0")[...], pixels, said
    tifffile.imwrite("a.tif", pixels, photometric="minisblack")
    (said,) = records(in_process("a.tif", "--only-image", "--json", *options))
    return tifffile.imread("a_denoised.tif"), pixels, said


@pytest.mark.parametrize("kind", ["stack", "folder", "sequence", "burst", "store"])
@pytest.mark.parametrize("is_named", [True, False], ids=["marks", "flags"])
def test_no_data_stays_and_touches_nothing(kind, is_named, monkeypatch):
    monkeypatch.setattr(stores, "BLOCK_VOXELS", SHOTS.size - 1)
    results = []
    for mark in (-7, 999) if is_named else (-1, -2):
        options = ["--no-data", mark, "--no-data", COMMON, "--no-data", "nan"] * is_named
        result, source, said = denoised_as(kind, np.where(BAD, mark, SHOTS).astype(np.int16), *options)
        marks = [mark, COMMON] if is_named else [mark]
        stays = np.isin(source, marks)
        np.testing.assert_array_equal(result[stays], source[stays])
        assert not np.isin(result[~stays], marks).any() and (result - CLEAN)[~stays].std() < 11
        own = np.s_[:] if kind in ("stack", "store") else 0
        assert said["removed"] == pytest.approx(error(result[own][~stays[own]], source[own][~stays[own]]))
        results.append(result[~stays])
    np.testing.assert_array_equal(*results)


@pytest.mark.parametrize(("mark", "options"), [(-1, []), (-9999, ["--no-data", -9999, "--no-data", COMMON])])
@pytest.mark.parametrize("voxels", [SHOTS.size - 1, 2 * SHOTS.size], ids=["large", "small"])
def test_a_stores_lower_level_is_the_mean_of_what_is_data(mark, options, voxels, monkeypatch):
    monkeypatch.setattr(stores, "BLOCK_VOXELS", voxels)
    pixels = np.where(BAD, mark, SHOTS + (SHOTS == COMMON))
    pixels[:, :8] = mark
    full = np.ma.masked_equal(denoised_as("store", pixels, *options)[0], mark)
    np.testing.assert_array_equal(full.mask, pixels == mark)
    means = full.reshape(3, 24, 2, 24, 2).mean(axis=(2, 4)).filled(mark)
    lower = zarr.open_array("a_denoised.zarr", path="1")[...]
    assert np.abs(lower - means).max() <= 1.5 and (lower[:, :4] == mark).all() and (COMMON in lower) != bool(options)


@pytest.mark.parametrize("slope", [1, 0.5])
@pytest.mark.parametrize(("mark", "options"), [(-1, []), (30000, ["--no-data", 30000])], ids=["flags", "marks"])
def test_no_data_sets_neither_the_black_nor_the_white_of_a_stretch(mark, options, slope):
    unit = fits.PrimaryHDU(np.where(BAD[0], mark, SHOTS[0] + 5000).astype(np.int16))
    unit.header.update(BSCALE=slope, ROWORDER="TOP-DOWN")
    unit.writeto("a.fits")
    invoke("a.fits", "-o", "a.jpg", "--quality", 100, *options)
    shown = np.asarray(Image.open("a.jpg"))
    assert np.ptp(shown[~BAD[0]]) > 240 and shown[BAD[0]].max() < 10


@pytest.mark.parametrize(("mark", "options"), [(-1, []), (30000, ["--no-data", 30000])], ids=["flags", "marks"])
def test_no_data_does_not_set_the_range_of_a_preview(mark, options):
    np.save("a.npy", np.where(BAD[0], mark, SHOTS[0] + 5000).astype(np.int16))
    for status in ("ok", "skipped"):
        assert statuses("a.npy", "--report", "a.html", "--skip-existing", *options) == [status]
        coded = re.search(r'base64,([^"]*)" alt="After"', Path("a.html").read_text())[1]
        shown = np.asarray(Image.open(io.BytesIO(base64.b64decode(coded))).convert("L").resize((48, 48), 0))
        assert np.corrcoef(shown[~BAD[0]], CLEAN[~BAD[0]])[0, 1] > 0.9 and shown[~BAD[0]].std() > 40


def test_a_named_mark_keeps_its_value_and_the_type_in_a_conversion():
    fits.writeto("a.fits", np.where(BAD[0], 65535, SHOTS[0]).astype(np.uint16), fits.Header({"ROWORDER": "TOP-DOWN"}))
    invoke("a.fits", "-o", "a.tif", "--no-data", 65535)
    result = tifffile.imread("a.tif")
    assert result.dtype == np.uint16 and np.array_equal(result == 65535, BAD[0])


def test_a_plain_mean_leaves_flags_out():
    result, source, _ = denoised_as("burst", np.where(BAD, -1, SHOTS), "--sigma", 0)
    np.testing.assert_array_equal(result < 0, source < 0)
    assert np.abs(result - CLEAN)[source >= 0].max() < 70


@pytest.mark.parametrize("pattern", PATTERNS.values(), ids=PATTERNS)
def test_marks_in_a_raw_file_stay(pattern):
    mosaic = capture(crop("chelsea", 48), pattern, 4000)
    mosaic[BAD[0]] = mark = int(np.median(mosaic))
    save_raw("a.dng", mosaic, pattern)
    invoke("a.dng", "--no-data", mark)
    result = tifffile.imread("a_denoised.dng")
    np.testing.assert_array_equal(result == mark, mosaic == mark)
    assert np.mean(result != mosaic) > 0.5


def test_marks_in_a_cube_stay():
    cube = np.random.default_rng(0).normal(CLEAN[..., None] * np.linspace(1, 2, 12), 15).astype(np.float32)
    cube[bad := np.random.default_rng(1).random(cube.shape) < 0.02] = 0.1
    fits.writeto("a.fits", np.moveaxis(cube, 2, 0))
    run("a.fits", "--no-data", "0.1", *QUICK)
    np.testing.assert_array_equal(np.moveaxis(fits.getdata("a_denoised.fits"), 0, 2) == np.float32(0.1), bad)


@pytest.mark.parametrize(
    ("dtype", "mark", "suffix", "options"),
    [("u8", 2**64 - 3, "npy", []), ("u2", 0, "fits", []), ("u2", 65535, "fits", ["--float"]), ("u2", 3, "npy", [])],
)
def test_a_mark_is_the_number_that_the_file_stores(dtype, mark, suffix, options):
    pixels = SHOTS[0].astype(dtype)
    pixels[BAD[0]] = mark
    save, load = (np.save, np.load) if suffix == "npy" else (fits.writeto, fits.getdata)
    save(f"a.{suffix}", pixels)
    invoke(f"a.{suffix}", "--no-data", mark, "--no-data", "1e99", "--no-data", "-0.5", *options)
    np.testing.assert_array_equal(load(f"a_denoised.{suffix}") == mark, BAD[0])


@pytest.mark.parametrize(("mark", "options"), [(-1, []), (5000, ["--no-data", 5000])])
def test_no_data_is_left_out_of_scores(mark, options):
    np.save("a.npy", np.where(BAD[0], mark, SHOTS[0]))
    scores = []
    for under in (CLEAN, CLEAN.min()):
        np.save("clean.npy", np.where(BAD[0], under, CLEAN))
        (said,) = records(in_process("a.npy", "--reference", "clean.npy", "--json", "--skip-existing", *options))
        scores.append((said["psnr"], said["ssim"]))
    assert scores[0] == pytest.approx(scores[1])
    left = error(np.load("a_denoised.npy")[~BAD[0]], CLEAN[~BAD[0]])
    assert scores[0][0] == pytest.approx(20 * np.log10(np.ptp(CLEAN) / left), abs=0.1)


def test_the_new_options_are_in_the_history_and_the_recipe():
    tifffile.imwrite("a.tif", SHOTS[0])
    steps = [
        ([], "ok"),
        (["--impulses", "auto"], "skipped"),
        (["--impulses", "keep"], "ok"),
        (["--impulses", "keep", "--no-data", "7", "--no-data", "-1"], "ok"),
        (["--impulses", "keep", "--no-data", "-1.0", "--no-data", "7", "--no-data", "7"], "skipped"),
    ]
    for options, status in steps:
        assert statuses("a.tif", "--skip-existing", *options) == [status]
    assert "impulses=keep no_data=-1,7" in history_of(Path("a_denoised.tif"))


def test_bad_values_are_named():
    assert "'1,2' is not a number" in run("a.png", "--no-data", "1,2", status=2).stderr
    assert "'all' is not one of" in run("a.png", "--impulses", "all", status=2).stderr
    with pytest.raises(ValueError, match="impulses must be"):
        denoise(SHOTS[0], impulses="all")


def test_the_summary_says_how_much_was_removed():
    np.save("a.npy", SHOTS[0])
    summary = in_process("a.npy").stdout
    assert f"removed {error(np.load('a_denoised.npy'), SHOTS[0]):.3g} rms" in summary
    skipped, failed = records(in_process("a.npy", "gone.npy", "--json", "--skip-existing", status=1))
    assert skipped["removed"] is None and failed["removed"] is None
    np.save("mask.npy", BAD[0].astype(np.uint8))
    assert "removed 0 rms" in in_process("a.npy", "--sigma", 0, "--mask", "mask.npy").stdout


def test_an_unchanged_file_with_nan_is_an_exact_copy():
    tifffile.imwrite("a.tif", np.where(BAD[0], np.nan, CLEAN).astype(np.float32), rowsperstrip=5)
    assert "no pixel changed" in in_process("a.tif", "--sigma", 0).stdout
    assert Path("a_denoised.tif").read_bytes() == Path("a.tif").read_bytes()


def test_a_depth_map_that_stays_is_not_said_to_be_denoised(data):
    source = data / "instruments" / "depth.tif"
    assert "no pixel changed" in run(source, "-o", "a.png").stdout
    assert history_of(Path("a.png")).startswith("Written by")
