"""An instrument's stored numbers are not yet its values. Each file is built and read back by its field's library."""

import functools
import json
from pathlib import Path

import mrcfile
import nibabel
import numpy as np
import pydicom
import pytest
import tifffile
from astropy.io import fits
from instruments import NOISY, item, save_dicom, save_enhanced, spoken, true_values
from PIL import Image
from pydicom import uid
from support import crop, error, invoke

PLAIN = uid.ExplicitVRLittleEndian
SLICES = np.stack([crop(side=40) * 6.0 + 500 + 10 * index for index in range(6)])
MEASURED = np.random.default_rng(0).normal(SLICES, 100)
SLOPES = np.array([0.5, 2, 0.1, 1, 4, 0.25])
STORED = np.rint(MEASURED / SLOPES[:, None, None]).astype(np.uint16)
ECHOES = np.stack([SLICES[:5], 2600 - 1.2 * SLICES[:5]])
NOISY_ECHOES = np.rint(np.random.default_rng(0).normal(ECHOES, 100)).astype("i2")


def save_scaled(name, stored, slope=1, intercept=0):
    if name.endswith(".dcm"):
        save_dicom(name, stored, PLAIN, ("RescaleSlope", "DS", slope), ("RescaleIntercept", "DS", intercept))
    elif name.endswith(".nii"):
        (image := nibabel.Nifti1Image(stored.T, np.eye(4))).header.set_slope_inter(slope, intercept)
        image.to_filename(name)
    elif name.endswith(".fits"):
        (unit := fits.PrimaryHDU(stored)).header.update(BSCALE=slope, BZERO=intercept)
        unit.writeto(name)
    else:
        tifffile.imwrite(name, stored.astype("u2"), imagej=True, metadata={"cf": 0, "c0": intercept, "c1": slope})


@pytest.mark.parametrize(
    ("name", "slope", "intercept"),
    [("a.nii", 0.5, -700.25), ("a.fits", 1, 32768), ("a.dcm", 1, -1024), ("a.tif", 1, -32768), ("b.nii", -1, 3000)],
)
def test_the_rician_floor_lies_at_true_zero(name, slope, intercept):
    clean = np.pad(crop(side=32) * 4.0, 8)
    magnitudes = np.rint(np.hypot(*np.random.default_rng(0).normal([clean, 0 * clean], 100)))
    np.save("plain.npy", magnitudes.astype("u2"))
    save_scaled(name, np.rint((magnitudes - intercept) / slope).astype("i4").astype("i2"), slope, intercept)
    invoke("plain.npy", name, "--rician", "--only-image")
    found, best = (
        error(true_values(name.replace(".", "_denoised.")), clean),
        error(np.load("plain_denoised.npy"), clean),
    )
    assert found < 1.02 * best


@functools.cache
def as_one_stack():
    np.save("best.npy", MEASURED.astype("f4"))
    invoke("best.npy", "--only-image")
    return error(np.load("best_denoised.npy"), SLICES)


def test_each_frame_of_an_enhanced_image_has_its_own_slope():
    save_enhanced("a.dcm", STORED, SLOPES)
    invoke("a.dcm", "-o", "b.tif", "--sigma", 0, "--only-image")
    invoke("a.dcm", "--only-image")
    np.testing.assert_allclose(tifffile.imread("b.tif"), true_values("a.dcm"), rtol=1e-6)
    assert error(true_values("a_denoised.dcm"), SLICES) < 1.03 * as_one_stack()
    invoke("a.dcm", "--sigma", 0, "--only-image")
    np.testing.assert_array_equal(pydicom.dcmread("a_denoised.dcm").pixel_array, STORED)


@pytest.mark.parametrize("extension", ["dcm", "fits"])
def test_each_file_of_a_series_has_its_own_slope_and_reports_noise_in_its_own_units(extension):
    names = [f"{index}.{extension}" for index in range(len(SLOPES))]
    for name, stored, slope in zip(names, STORED, SLOPES, strict=True):
        save_scaled(name, stored.astype("i2"), float(slope))
    lines = spoken(*names, "--sequence", "--only-image", "--json").stdout.splitlines()
    results = [true_values(name.replace(".", "_denoised.")) for name in names]
    assert error(results, SLICES) < 1.03 * as_one_stack()
    np.testing.assert_allclose([json.loads(line)["noise"]["sigma"] for line in lines], 100 / SLOPES, rtol=0.2)


def test_extensions_with_different_scales_convert_each_by_its_own():
    units = [fits.ImageHDU(stored.astype("i2")) for stored in STORED[:2]]
    for unit, slope in zip(units, SLOPES, strict=False):
        unit.header["BSCALE"] = slope
    fits.HDUList([fits.PrimaryHDU(), *units]).writeto("a.fits")
    invoke("a.fits", "-o", "b.npy", "--sigma", 0, "--only-image")
    np.testing.assert_allclose(np.load("b.npy"), MEASURED[:2], atol=1)


@functools.cache
def each_echo_alone():
    for index, pixels in enumerate(NOISY_ECHOES):
        np.save(f"{index}.npy", pixels)
    invoke("0.npy", "1.npy", "--only-image")
    return error([np.load(f"{index}_denoised.npy") for index in range(2)], ECHOES)


@pytest.mark.parametrize("key", ["EchoTime", "DiffusionBValue", "AcquisitionNumber"])
def test_a_series_that_visits_each_position_twice_is_as_good_as_a_sequence_for_each(key):
    names = {(visit, depth): f"{2 * depth + visit}.dcm" for visit, depth in np.ndindex(2, 5)}
    for (visit, depth), name in names.items():
        place = [("ImagePositionPatient", "DS", [0, 0, depth]), ("ImageOrientationPatient", "DS", [1, 0, 0, 0, 1, 0])]
        # Only times are told apart by the order of their numbers.
        number = 2 * depth + (visit if key == "AcquisitionNumber" else (visit + depth) % 2)
        told = [(key, pydicom.datadict.dictionary_VR(key), visit + 1), ("InstanceNumber", "IS", number)]
        save_dicom(name, NOISY_ECHOES[visit, depth], PLAIN, *place, *told)
    invoke(*names.values(), "--sequence", "--only-image")
    results = [pydicom.dcmread(name.replace(".", "_denoised.")).pixel_array for name in names.values()]
    assert error(results, np.vstack(ECHOES)) < 1.03 * each_echo_alone()


def test_a_planned_dose_is_left_alone_and_converts_in_gray():
    dose = [("Modality", "CS", "RTDOSE"), ("SOPClassUID", "UI", uid.RTDoseStorage), ("DoseGridScaling", "DS", 0.001)]
    save_dicom("a.dcm", NOISY, PLAIN, *dose, ("RescaleSlope", "DS", None), ("RescaleIntercept", "DS", None))
    assert "planned dose" in "".join(invoke("a.dcm", "--sigma", 70, "--only-image"))
    assert Path("a_denoised.dcm").read_bytes() == Path("a.dcm").read_bytes()
    invoke("a.dcm", "-o", "b.tif", "--only-image")
    np.testing.assert_allclose(tifffile.imread("b.tif"), NOISY * 0.001, rtol=1e-6)


@pytest.mark.parametrize("name", ["a.dcm", "a.nii"])
def test_labels_are_known_by_their_values_and_a_derived_picture_is_still_denoised(name):
    rows, columns = np.indices((40, 40))
    labels = (np.hypot(rows - 18, columns - 22) // 7 * 3 + (columns > 12)).astype("i2")
    save_scaled(name, labels)
    assert "labels" in "".join(invoke(name, "--only-image"))
    np.testing.assert_array_equal(true_values(name.replace(".", "_denoised.")), labels)
    save_dicom("b.dcm", NOISY[0], PLAIN, ("ImageType", "CS", ["DERIVED", "SECONDARY"]))
    assert not invoke("b.dcm", "--only-image")
    assert error(pydicom.dcmread("b_denoised.dcm").pixel_array, NOISY[0]) > 30


def test_fits_extensions_are_sorted_by_name_and_by_value_and_it_is_said():
    names = "WGT MSK WMAP ERRMAP VARMAP WHTMAP RMSMAP WEIGHTMAP BPMASK BADPIX".split()  # noqa: SIM905
    rng, (rows, columns) = np.random.default_rng(0), np.indices((32, 32))
    unnamed = {
        "BITS": rng.choice([0, 1, 4, 512], (32, 32), p=[0.7, 0.1, 0.1, 0.1]).astype("i2"),
        "OBJECTS": (rows // 11 * 3 + columns // 13).astype("i4"),
        "VIGNET": np.cos(np.hypot(rows - 9, columns - 12) / 50).astype("f4"),
    }
    light = {"CCD2": NOISY[1], "COUNTS": rng.poisson(0.4, (32, 32)).astype("i2")}
    layers = dict.fromkeys(names, NOISY[2]) | unnamed | light
    fits.HDUList([fits.PrimaryHDU(NOISY[0]), *(fits.ImageHDU(it, name=name) for name, it in layers.items())]).writeto(
        "a.fits"
    )
    said, _, left = spoken("a.fits", "--only-image").stderr.partition("left as data")
    with fits.open("a_denoised.fits") as after:
        assert {name for name, it in layers.items() if not np.array_equal(after[name].data, it)} == set(light)
        assert not any("HISTORY" in after[name].header for name in unnamed)
    assert "denoised PRIMARY, CCD2, COUNTS" in said and all(name in left for name in (*names, *unnamed))


@pytest.mark.parametrize("planes", [(), (2,)])
def test_fits_with_a_bayer_pattern_keeps_its_colours(planes):
    tint = np.tile([[25, 0], [0, -25]], (32, 32))
    pixels = np.random.default_rng(0).normal(crop() * 4.0 + 900 + tint, 100, (*planes, 64, 64)).astype("u2")
    fits.writeto("a.fits", pixels, fits.Header({"BAYERPAT": "RGGB"}))
    invoke("a.fits", "--only-image")
    before, after = (
        np.mean(it[..., ::2, ::2] - 1.0 * it[..., 1::2, 1::2]) for it in (pixels, fits.getdata("a_denoised.fits"))
    )
    assert (
        after == pytest.approx(before, rel=0.04)
        and error(fits.getdata("a_denoised.fits"), crop() * 4.0 + 900 + tint) < 75
    )


@pytest.mark.parametrize("name", ["b.png", "b.bmp"])
def test_fits_in_colour_and_bottom_up_becomes_one_upright_picture(name):
    colour = crop("chelsea", 32)[:24]
    fits.writeto("a.fits", np.moveaxis(colour[::-1], -1, 0), fits.Header({"ROWORDER": "BOTTOM-UP"}))
    (line,) = spoken("a.fits", "-o", name, "--sigma", 0, "--reference", "a.fits", "--json").stdout.splitlines()
    with Image.open(name) as shown:
        np.testing.assert_array_equal(shown, colour)
        assert getattr(shown, "n_frames", 1) == 1 and not shown.getexif() and json.loads(line)["psnr"] == 200


@pytest.mark.parametrize(
    ("name", "shape"), [("a.nii", (40, 40, 1)), ("a.nii", (40, 1, 40)), ("a.mrc", (40, 2, 40)), ("a.fits", (40, 1, 40))]
)
def test_the_long_axes_make_the_plane(name, shape):
    thin = int(np.argmin(shape))
    planes = np.rint(MEASURED[: shape[thin]]).astype("i2")
    np.save("flat.npy", planes)
    if name == "a.mrc":
        mrcfile.write(name, np.moveaxis(planes, 0, thin))
    else:
        save_scaled(name, np.moveaxis(planes, 0, thin))
    invoke("flat.npy", name, "--only-image")
    result = true_values(name.replace(".", "_denoised."))
    np.testing.assert_array_equal(np.moveaxis(result, thin, 0), np.load("flat_denoised.npy"))


def test_sidecars_follow_the_output_and_replace_no_file_of_another():
    nibabel.Nifti1Image(NOISY.T, np.eye(4)).to_filename("dwi.nii.gz")
    for ending in ("bval", "bvec", "json"):
        Path(f"dwi.{ending}").write_text(ending)
    assert not invoke("dwi.nii.gz", "-d", "out", "--sigma", 0)
    assert {path.name: path.read_text() for path in Path("out").glob("dwi_denoised.[bj]*")} == {
        f"dwi_denoised.{ending}": ending for ending in ("bval", "bvec", "json")
    }
    Path("b.json").write_text("mine")
    assert "dwi.json was not copied" in invoke("dwi.nii.gz", "-o", "b.nii", "--sigma", 0)[0]
    assert (Path("b.json").read_text(), Path("b.bval").read_text()) == ("mine", "bval")
    assert "dwi.bval" in invoke("dwi.nii.gz", "-o", "c.tif", "--sigma", 0)[0]


def test_an_enhanced_image_names_the_source_of_each_frame():
    source = save_enhanced("a.dcm", NOISY, [1, 1, 1], DerivationImageSequence=[item(DerivationDescription="older")])
    invoke("a.dcm", "--sigma", 0, "--only-image")
    after = pydicom.dcmread("a_denoised.dcm")
    for number, group in enumerate(after.PerFrameFunctionalGroupsSequence, 1):
        (named,) = group.DerivationImageSequence[0].SourceImageSequence
        assert (named.ReferencedSOPInstanceUID, named.ReferencedFrameNumber) == (source.SOPInstanceUID, number)
    assert "DerivationImageSequence" not in after.SharedFunctionalGroupsSequence[0]
    assert (
        after.SourceImageEvidenceSequence[0].ReferencedSeriesSequence[0].SeriesInstanceUID == source.SeriesInstanceUID
    )


def test_lossless_jpeg_2000_keeps_its_colour_transform():
    dataset, colour = pydicom.Dataset(), np.ascontiguousarray(crop("chelsea"))
    dataset.set_pixel_data(colour, "RGB", 8)
    dataset.SOPClassUID, dataset.PhotometricInterpretation = uid.SecondaryCaptureImageStorage, "YBR_RCT"
    dataset.compress(uid.JPEG2000Lossless, colour)
    dataset.save_as("a.dcm", enforce_file_format=True)
    invoke("a.dcm", "--sigma", 0, "--only-image")
    after = pydicom.dcmread("a_denoised.dcm")
    assert after.PhotometricInterpretation == "YBR_RCT" and len(after.PixelData) <= len(dataset.PixelData)
    np.testing.assert_array_equal(after.pixel_array, colour)
