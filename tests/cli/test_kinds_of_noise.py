"""The options for special kinds of noise, and for judging a result."""

import json
from pathlib import Path

import mrcfile
import nibabel
import numpy as np
import pytest
import tifffile
import zarr
from astropy.io import fits
from instruments import NOISY, is_cleaner, save_dicom, save_store
from lab.raw_files import PATTERNS, capture, save_raw
from PIL import Image
from support import QUICK, complaints, crop, invoke, listing, records, run, save_noisy

from gdl_denoise import denoise
from gdl_denoise.files.images import read_image
from gdl_denoise.pictures.removed import removed_picture


def test_chroma_strength_and_rician_reach_the_denoiser():
    pixels = save_noisy("a.png", "chelsea")
    run("a.png", *QUICK, "--chroma-strength", 0.3, "--rician")
    quick = {"preset": "fast", "n_atoms": 16, "patch_size": 4, "iterations": 1, "channel_axis": -1}
    expected = denoise(pixels, chroma_strength=0.3, rician=True, **quick).image
    assert np.array_equal(Image.open("a_denoised.png"), expected)


def test_few_photons_are_named_and_float_keeps_their_fractions():
    counts = np.random.default_rng(0).poisson(crop(side=96) / 300).astype(np.uint8)
    Image.fromarray(counts).save("a.png")
    done = run("a.png", *QUICK, "--report", "report.html")
    assert "few photons" in done.stdout and "few photons</td>" in Path("report.html").read_text()
    assert "--float with a TIFF" in complaints(done)[0]
    done = run("a.png", *QUICK, "--float", "--format", "tif", "--json")
    assert "few photons" in records(done)[0]["noise"]["kinds"] and not complaints(done)
    result = tifffile.imread("a_denoised.tif")
    assert result.dtype == np.float32 and np.mean(result % 1 > 0) > 0.9
    assert result.mean() == pytest.approx(counts.mean(), rel=0.05)


@pytest.mark.parametrize("name", ["b.png", "b.dcm"])
def test_float_in_a_format_without_floats_is_wrong_usage(name):
    tifffile.imwrite("a.tif", NOISY[0])
    save_noisy(name) if name == "b.png" else save_dicom(name, NOISY)
    (line,) = complaints(run("a.tif", name, "--float", "-d", "out", status=2))
    assert name in line and "--format tif" in line and not Path("out").exists()


def test_float_rewrites_each_formats_own_header():
    Path("in").mkdir()
    tifffile.imwrite(
        "in/ome.ome.tif", NOISY, metadata={"axes": "ZYX", "SignificantBits": 12}, predictor=True, compression="zlib"
    )
    tifffile.imwrite("in/packed.tif", NOISY, bitspersample=12, photometric="minisblack")
    blanked = fits.PrimaryHDU(NOISY.copy())
    blanked.header["BLANK"], blanked.data[0, 0, 0] = -32768, 0
    fits.HDUList([blanked, fits.CompImageHDU(NOISY, name="SCI")]).writeto("in/a.fits")
    nibabel.Nifti1Image(NOISY.T, np.diag([2, 3, 4, 1])).to_filename("in/a.nii.gz")
    mrcfile.write("in/a.mrc", NOISY)
    np.save("in/a.npy", NOISY)
    for version in (2, 3):
        save_store(f"in/{version}.zarr", version)
    zarr.consolidate_metadata("in/2.zarr")
    run("in", *QUICK, "--float", "--only-image")
    with fits.open("in/a_denoised.fits") as units:
        results = [np.array(unit.data) for unit in units]
        assert "BZERO" not in units[0].header and units[1].name == "SCI"
    assert np.argwhere(np.isnan(results[0])).tolist() == [[0, 0, 0]]
    results[0][0, 0, 0] = NOISY[0, 0, 0]
    volume = nibabel.load("in/a_denoised.nii.gz")
    results += [np.asarray(volume.dataobj).T, mrcfile.read("in/a_denoised.mrc"), np.load("in/a_denoised.npy")]
    results += [tifffile.imread(f"in/{name}") for name in ("ome_denoised.ome.tif", "packed_denoised.tif")]
    results += [zarr.open_group(f"in/{version}_denoised.zarr")["0"][...] for version in (2, 3)]
    for result in results:
        assert result.dtype.name == "float32" and is_cleaner(result) and (result % 1).any()
    assert volume.header.get_zooms() == (2, 3, 4)
    described = tifffile.tiffcomment("in/ome_denoised.ome.tif")
    assert 'Type="float"' in described and "SignificantBits" not in described
    assert json.loads(Path("in/3_denoised.zarr/labels/cells/0/zarr.json").read_text())["data_type"] == "uint16"


@pytest.mark.parametrize(("extension", "opaque"), [("tif", 255), ("exr", 1), ("jxl", 1)])
def test_float_keeps_the_units_even_where_nothing_is_removed(extension, opaque):
    pixels = crop("chelsea", 16).astype(np.uint8)
    tifffile.imwrite("a.tif", np.dstack([pixels, np.full((16, 16), 255, np.uint8)]))
    invoke("a.tif", "--float", "--sigma", 0, "--format", extension)
    result = read_image(Path(f"a_denoised.{extension}")).main
    assert result.pixels.dtype == np.float32 and np.array_equal(result.pixels[0], pixels)
    assert (result.alpha == opaque).all()


def test_raw_is_developed_before_it_becomes_floats():
    save_raw("a.dng", capture(crop("chelsea"), PATTERNS["Bayer"], 100), PATTERNS["Bayer"])
    invoke("a.dng", "-o", "whole.tif")
    invoke("a.dng", "-o", "floats.tif", "--float", "--removed")
    result = tifffile.imread("floats.tif")
    assert result.dtype == np.float32 and np.array_equal(result, tifffile.imread("whole.tif"))


def test_the_removed_picture_is_a_side_picture():
    pixels = save_noisy("in/a.png", "chelsea")
    for _ in range(2):
        (record,) = records(run("in", *QUICK, "--removed", "--only-image", "--json"))
    assert record["outputs"]["removed"] == str(Path("in/a_removed.png")) and record["outputs"]["usage"] is None
    assert listing("in") == ["a.png", "a_denoised.png", "a_removed.png"]
    shown = np.asarray(Image.open("in/a_removed.png"), float)
    taken = pixels - np.asarray(Image.open("in/a_denoised.png"), float)
    assert np.corrcoef(shown.ravel(), taken.ravel())[0, 1] > 0.99
    assert abs(shown.mean() - 128) < 3 and 35 < shown.std() < 45
    # A picture of the user's own keeps its name, and is an input.
    save_noisy("in/a_removed.png")
    invoke("in", "--removed", "--only-image")
    assert {"a_png_removed.png", "a_removed_denoised.png"} < set(listing("in"))
    assert "--removed" in invoke("in/a.png", "--removed", "-o", "-", status=2)[0]


def test_hot_pixels_and_nan_do_not_flatten_the_removed_picture():
    before = np.random.default_rng(0).normal(0, 1e-6, (64, 64, 1))
    before[3, 3], before[4, 4] = 1e300, np.nan
    shown = removed_picture(before, np.zeros_like(before))
    assert 35 < shown.std() < 45 and shown[3, 3] == 255 and shown[4, 4] == 128
    assert (removed_picture(before, before) == 128).all()
