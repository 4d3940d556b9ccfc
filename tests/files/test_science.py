"""DICOM, FITS, NIfTI and MRC, built and read back by each field's own library."""

import sys
from pathlib import Path

import imagecodecs
import mrcfile
import nibabel
import numpy as np
import pydicom
import pytest
import tifffile
from astropy.io import fits
from instruments import CLEAN, NOISY, is_cleaner, save_dicom
from PIL import Image
from pydicom import uid
from support import QUICK, invoke, listing, run

SIGNED = (NOISY - 900).astype(np.int16)


@pytest.mark.parametrize(
    "syntax",
    [uid.ImplicitVRLittleEndian, uid.ExplicitVRBigEndian, uid.RLELossless, uid.JPEG2000Lossless, uid.JPEGLSLossless],
    ids=lambda each: each.keyword,
)
def test_dicom_changes_only_the_noise_and_its_identity(syntax):
    if syntax == uid.JPEGLSLossless:
        pytest.importorskip("jpeg_ls", reason="pyjpegls has no wheels for this Python")
    pixels = SIGNED.copy()
    pixels[:, :4], pixels[:, 4] = -2000, -1995
    padding = [("PixelPaddingValue", "SS", -2000), ("PixelPaddingRangeLimit", "SS", -1990)]
    save_dicom("a.dcm", pixels, syntax, *padding, (0x00090010, "LO", "A MAKER"), (0x60003000, "OW", b"\1\2" * 64))
    assert not invoke("a.dcm")
    before, after = pydicom.dcmread("a.dcm"), pydicom.dcmread("a_denoised.dcm")
    changed = {each.keyword for each in before if each != after.get(each.tag)}
    assert changed == {"PixelData", "ImageType", "SOPInstanceUID", "SeriesInstanceUID", "SeriesDescription"}
    assert (after.ImageType[0], after.file_meta.TransferSyntaxUID) == ("DERIVED", syntax)
    assert after.SourceImageSequence[0].ReferencedSOPInstanceUID == before.SOPInstanceUID
    assert after.SOPInstanceUID.is_valid and after.SOPInstanceUID == after.file_meta.MediaStorageSOPInstanceUID
    np.testing.assert_array_equal(after.pixel_array[:, :5], pixels[:, :5])
    assert is_cleaner(after.pixel_array + 900, np.s_[:, 5:])
    invoke("a.dcm", "--sigma", 0)
    np.testing.assert_array_equal(pydicom.dcmread("a_denoised.dcm").pixel_array, pixels)


def test_without_pyjpegls_such_a_file_is_read_and_is_written_uncompressed():
    save_dicom("a.dcm", pixels := NOISY[0])
    dataset = pydicom.dcmread("a.dcm")
    dataset.PixelData = pydicom.encaps.encapsulate([imagecodecs.jpegls_encode(pixels)])
    dataset.file_meta.TransferSyntaxUID = uid.JPEGLSLossless
    dataset.save_as("a.dcm")
    without = "import sys; sys.modules['jpeg_ls'] = None; from gdl_denoise.cli.denoise import main; main()"
    assert "written uncompressed" in run("a.dcm", "--sigma", 0, command=[sys.executable, "-c", without]).stderr
    np.testing.assert_array_equal(pydicom.dcmread("a_denoised.dcm").pixel_array, pixels)


def test_a_dicom_series_stays_one_series_under_any_names_and_across_runs():
    Path("in").mkdir()
    for name, pixels in {
        "IM1": SIGNED[:1],
        "1.2.840.7": SIGNED[1:2],
        "c.0003": 0 * SIGNED[:1],
        "DICOMDIR": SIGNED,
    }.items():
        save_dicom(f"in/{name}", pixels)
    invoke("in", "-d", "out", "--only-image")
    assert listing("out") == ["1.2.840.7_denoised.dcm", "IM1_denoised.dcm", "c_denoised.dcm"]
    run("in/IM1", "-o", "out/again.dcm", "--only-image", *QUICK)
    results = [pydicom.dcmread(f"out/{name}") for name in listing("out")]
    assert [len({each[name].value for each in results}) for name in ("SeriesInstanceUID", "SOPInstanceUID")] == [1, 3]
    invoke("in/IM1", "-o", "weaker.dcm", "--strength", 0.5)
    assert pydicom.dcmread("weaker.dcm").SeriesInstanceUID != results[0].SeriesInstanceUID


def test_dicom_keeps_an_overlay_in_spare_bits_and_shows_monochrome1_inverted():
    overlay = np.eye(32, dtype=np.uint16) << 15
    grey = [("BitsStored", "US", 12), ("HighBit", "US", 11), ("PhotometricInterpretation", "CS", "MONOCHROME1")]
    save_dicom("a.dcm", NOISY[:1] | overlay, uid.ExplicitVRLittleEndian, *grey, (0x60000102, "US", 15))
    invoke("a.dcm")
    stored = np.frombuffer(pydicom.dcmread("a_denoised.dcm").PixelData, "<u2").reshape(1, 32, 32)
    assert (stored >> 12 << 12 == overlay).all() and is_cleaner(stored & 4095, np.s_[:1])
    invoke("a.dcm", "-o", "b.bmp")
    assert np.corrcoef(np.ravel(Image.open("b.bmp")), CLEAN[0].ravel())[0, 1] < -0.9


def test_a_dicom_palette_becomes_colour():
    ramp = (np.arange(256, dtype="<u2") << 8).tobytes()
    tables = [(0x00281101 + i, "US", [256, 0, 16]) for i in range(3)] + [(0x00281201 + i, "OW", ramp) for i in range(3)]
    indices = (NOISY[:1] // 8).astype(np.uint8)
    save_dicom(
        "a.dcm", indices, uid.ExplicitVRLittleEndian, ("PhotometricInterpretation", "CS", "PALETTE COLOR"), *tables
    )
    invoke("a.dcm", "--sigma", 0)
    np.testing.assert_array_equal(pydicom.dcmread("a_denoised.dcm").pixel_array, np.dstack([indices[0]] * 3))


@pytest.mark.parametrize("name", ["a.fits", "a.fits.gz"])
def test_fits_keeps_every_unit_and_its_calibration(name):
    scaled = fits.ImageHDU(np.where(np.eye(32), np.int16(-32768), SIGNED), name="SCI")
    scaled.header.update(BSCALE=0.25, BZERO=10.0, BLANK=-32768, CRVAL1=83.6, DATAMAX=1e9)
    kept = [
        fits.ImageHDU(NOISY[0], name="DQ"),
        fits.CompImageHDU(NOISY[0] / np.float32(7), name="VAR_POISSON"),
        fits.BinTableHDU.from_columns([fits.Column("flux", "E", array=[1, 2])]),
    ]
    squeezed = [fits.CompImageHDU(each, name="TILED") for each in (NOISY, NOISY.astype(np.float32))]
    fits.HDUList([fits.PrimaryHDU(NOISY), scaled, *squeezed, *kept]).writeto(name, checksum=True)
    assert not invoke(name)
    result = name.replace("a.", "a_denoised.")
    with fits.open(name) as before, fits.open(result) as after:
        assert [type(each) for each in after] == [type(each) for each in before]
        assert [after[1].header[key] for key in ("BSCALE", "BZERO", "BLANK", "CRVAL1")] == [0.25, 10, -32768, 83.6]
        assert after[1].header["DATAMAX"] == np.nanmax(after[1].data)
        assert (np.isnan(after[1].data) == np.eye(32)).all()
        for index in (0, 2, 3):
            assert after[index].data.dtype == before[index].data.dtype and is_cleaner(after[index].data)
            assert "gdl-denoise" in str(after[index].header["HISTORY"])
        for old, new in zip(before[4:], after[4:], strict=True):
            np.testing.assert_array_equal(new.data, old.data)
    with fits.open(result, disable_image_compression=True) as after:
        assert {(each.verify_checksum(), each.verify_datasum()) for each in after} == {(1, 1)}


def test_fits_cut_in_a_later_unit_is_refused():
    fits.HDUList([fits.PrimaryHDU(NOISY[0]), fits.ImageHDU(NOISY, name="ERR")]).writeto("whole.fits")
    for length in (2 * 2880 + 100, 3 * 2880 + 100):
        Path("a.fits").write_bytes(Path("whole.fits").read_bytes()[:length])
        assert "damaged" in invoke("a.fits", status=1)[0]


def test_a_negative_size_does_not_send_fits_round_in_circles():
    fits.HDUList([fits.PrimaryHDU(), fits.ImageHDU(NOISY[0], name="ERR")]).writeto("a.fits")
    Path("a.fits").write_bytes(Path("a.fits").read_bytes().replace(b"  32 ", b" -64 ", 1))
    assert "negative size" in invoke("a.fits", status=1)[0]


@pytest.mark.parametrize(("kind", "name"), [(nibabel.Nifti1Image, "a.nii.gz"), (nibabel.Nifti2Image, "a.nii")])
def test_nifti_keeps_its_header_in_four_dimensions(kind, name):
    image = kind(np.stack([SIGNED.T] * 2, -1), np.diag([-2, 2, 3, 1]), kind.header_class(endianness=">"), dtype="i2")
    image.header.set_slope_inter(0.5, 450)
    image.header.extensions.append(nibabel.nifti1.Nifti1Extension("comment", b"a note"))
    image.to_filename(name)
    assert not invoke(name) + invoke(name, "-o", "b.nii")
    before = nibabel.load(name)
    for after in map(nibabel.load, (name.replace("a.", "a_denoised."), "b.nii")):
        assert after.header == before.header and after.header.extensions == before.header.extensions
        assert is_cleaner(2 * after.get_fdata()[..., 1].T)
    assert "affine" in invoke(name, "-o", "c.tif", "--sigma", 0)[-1]
    np.testing.assert_array_equal(tifffile.imread("c.tif")[:3], NOISY / 2)


def test_nifti_labels_and_pairs_are_refused():
    nibabel.Nifti1Pair(SIGNED, np.eye(4)).to_filename("a.img")
    assert "another file" in invoke("a.hdr", status=1)[0]
    (labels := nibabel.Nifti1Image(SIGNED, np.eye(4))).header.set_intent("label")
    labels.to_filename("a.nii")
    assert "labels" in invoke("a.nii", status=1)[0]


@pytest.mark.parametrize("dtype", ["<f4", ">i2"])
def test_mrc_keeps_its_geometry_and_gets_fresh_statistics(dtype):
    with mrcfile.new("a.map", NOISY.astype(dtype)) as file:
        file.voxel_size, file.header.origin = (1.5, 1.5, 4), (3, 2, 1)
        file.header.mapc, file.header.maps, file.header.exttyp = 3, 1, b"CCP4"
        file.set_extended_header(np.frombuffer(b"X,Y,Z".ljust(80), "V1"))
    assert not invoke("a.map")
    assert mrcfile.validate("a_denoised.map")
    with mrcfile.open("a.map") as before, mrcfile.open("a_denoised.map") as after:
        changed = {name for name in after.header.dtype.names if np.any(after.header[name] != before.header[name])}
        assert {"rms", "label"} <= changed <= {"dmin", "dmax", "dmean", "rms", "nlabl", "label"}
        assert after.extended_header.tobytes() == before.extended_header.tobytes()
        assert after.data.dtype == dtype and is_cleaner(after.data)


def test_other_formats_convert_to_those_of_instruments():
    tifffile.imwrite("a.tif", NOISY, photometric="minisblack")
    for name, read in {
        "b.fits": fits.getdata,
        "b.mrc": mrcfile.read,
        "b.nii": lambda n: nibabel.load(n).get_fdata().T,
    }.items():
        invoke("a.tif", "-o", name, "--sigma", 0)
        np.testing.assert_array_equal(read(name), NOISY)
    assert mrcfile.validate("b.mrc")
    assert "only from DICOM" in invoke("a.tif", "-o", "b.dcm", status=1)[0]
