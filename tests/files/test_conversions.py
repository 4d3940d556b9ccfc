"""Whatever a file says about its numbers, a conversion keeps their true values, names what it lost, or refuses."""

import dataclasses
import struct
from pathlib import Path

import imagecodecs
import nibabel
import numpy as np
import OpenEXR
import pillow_heif
import pytest
import tifffile
from astropy.io import fits
from click.testing import CliRunner
from hypothesis import given, settings
from hypothesis import strategies as st
from PIL import Image, PngImagePlugin
from support import QUICK, complaints, error, invoke

from gdl_denoise.cli.denoise import main
from gdl_denoise.files.formats import FORMATS
from gdl_denoise.files.images import read_image
from gdl_denoise.files.meaning.calibration import LINEAR, Calibration, Chromaticities, Crop, Gamma, Scale
from gdl_denoise.files.meaning.primaries import matrix_to_srgb
from gdl_denoise.files.meaning.transfer import curve_of
from gdl_denoise.files.metadata import exif

ROWS, COLUMNS = np.indices((16, 24))
# Smooth, so that JPEG holds it, and unlike itself under any turn.
SCENE = np.dstack([0.2 + ROWS / 40 + COLUMNS / 90, 0.3 + COLUMNS / 60, 0.6 - ROWS / 60])
ACES = Chromaticities((0.7347, 0.2653), (0.0, 1.0), (0.0001, -0.077), (0.32168, 0.33767))
SCALES = st.builds(Scale, st.sampled_from([1, 2, 0.25, -1.5]), st.sampled_from([0, -100, 7.5])).map(lambda it: (it,))
TURNS, CURVES, PRIMARIES = st.integers(1, 8), st.sampled_from([1, 8, 13, 16, 18]), st.sampled_from([1, 9, 12])


def whole(said, channels=3):
    white = said.white or 255
    return np.rint(SCENE[..., :channels] * white).astype("u1" if white < 256 else "u2").squeeze()


def png(said):
    chunks = PngImagePlugin.PngInfo()
    if isinstance(said.transfer, Gamma):
        chunks.add(b"gAMA", struct.pack(">I", round(1e5 / said.transfer.exponent)))
    elif said.transfer:
        chunks.add(b"cICP", bytes([said.primaries, said.transfer, 0, 1]))
    Image.fromarray(whole(said)).save("a.png", pnginfo=chunks, exif=exif.turned(said.orientation) or b"")
    return "a.png", whole(said)


def avif(said):
    numbers = {"primaries": said.primaries, "transfer": said.transfer, "bitspersample": said.white.bit_length()}
    Path("a.avif").write_bytes(imagecodecs.avif_encode(whole(said), 100, speed=10, **numbers))
    return "a.avif", whole(said)


def heif(said):
    numbers = {"color_primaries": said.primaries, "transfer_characteristics": said.transfer, "matrix_coefficients": 0}
    pillow_heif.from_bytes("RGB", (24, 16), whole(said).tobytes()).save("a.heic", quality=-1, chroma=444, **numbers)
    return "a.heic", whole(said)


def jp2(said):
    Path("a.jp2").write_bytes(imagecodecs.jpeg2k_encode(whole(said), bitspersample=said.white.bit_length()))
    return "a.jp2", whole(said)


def ppm(said):
    values = whole(said)
    Path("a.ppm").write_bytes(b"P6 24 16 %d\n" % said.white + values.astype(values.dtype.newbyteorder(">")).tobytes())
    return "a.ppm", values


def exr(said):
    header = {"chromaticities": tuple(np.ravel(said.primaries).tolist())} if said.primaries else {}
    if crop := said.crop:
        header["displayWindow"] = ((crop.left, crop.top), (crop.left + crop.width - 1, crop.top + crop.height - 1))
    OpenEXR.File(header, {"RGB": (values := (0.3 + SCENE / 4).astype("f4"))}).write("a.exr")
    return "a.exr", values


def geotiff(said):
    roles = zip(("scale", "offset"), said.scales[0], strict=True)
    items = "".join(f'<Item name="{role.upper()}" sample="0" role="{role}">{it}</Item>' for role, it in roles)
    tags = [(42112, 2, None, f"<GDALMetadata>{items}</GDALMetadata>"), (274, 3, 1, said.orientation)]
    tifffile.imwrite("a.tif", values := (SCENE[..., 0] * 3000).astype("i2"), extratags=tags, metadata=None)
    return "a.tif", values


def fits_file(said):
    unit = fits.PrimaryHDU(values := (SCENE[..., 0] * 3000).astype("i2"))
    unit.header["BSCALE"], unit.header["BZERO"] = said.scales[0]
    unit.header["ROWORDER"] = "TOP-DOWN" if said.orientation == 1 else "BOTTOM-UP"
    unit.writeto("a.fits", overwrite=True)
    return "a.fits", values


def nifti(said):
    image = nibabel.Nifti1Image((values := (SCENE[..., 0] * 3000).astype("i2")).T, np.eye(4))
    image.header.set_slope_inter(*said.scales[0])
    image.to_filename("a.nii")
    return "a.nii", values


def source(build, **fields):
    return st.tuples(st.just(build), st.builds(Calibration, **fields))


SOURCES = st.one_of(
    source(png, transfer=CURVES, primaries=PRIMARIES, orientation=TURNS),
    source(png, transfer=st.sampled_from([None, Gamma(1.0), Gamma(1.6)]), orientation=TURNS),
    source(avif, transfer=CURVES, primaries=PRIMARIES, white=st.sampled_from([255, 1023, 4095])),
    source(heif, transfer=CURVES, primaries=PRIMARIES),
    source(jp2, white=st.sampled_from([255, 511, 4095, 65535])),
    source(ppm, white=st.sampled_from([100, 255, 1000, 65535])),
    source(
        exr,
        transfer=st.just(LINEAR),
        primaries=st.sampled_from([None, ACES]),
        crop=st.sampled_from([None, Crop(2, 3, 9, 12)]),
    ),
    source(geotiff, scales=SCALES, orientation=TURNS),
    source(fits_file, scales=SCALES, orientation=st.sampled_from([1, 4])),
    source(nifti, scales=SCALES),
)
# The words of a warning that excuse a difference, and what they excuse.
LOSSES = {
    "became black to white": "range",
    "does not say that": "range",
    "the colour space": "colours",
    "are linear light": "colours",
    "converted to grey": "channels",
    "each became a plane": "planes",
    "the orientation": "orientation",
    "256 colours": "precision",
}


def true_values(stored, said, lost, is_measurement):
    """As they are shown: an instrument's own, or linear light with sRGB's primaries. What was lost is not applied."""
    values = np.atleast_3d(stored).astype(float)
    if crop := said.crop:
        values = values[crop.top : crop.top + crop.height, crop.left : crop.left + crop.width]
    values = exif.upright(values, 1 if "orientation" in lost else said.orientation)
    values = values * said.scale_of(0).slope + said.scale_of(0).intercept
    if is_measurement:
        return values
    values /= said.white or (np.iinfo(stored.dtype).max if stored.dtype.kind in "ui" else 1)
    if "colours" in lost:
        return values
    light = curve_of(said.transfer).to_light(values)
    return light @ matrix_to_srgb(said.primaries).T if light.shape[-1] == 3 else light


@pytest.mark.parametrize("dtype", ["u4", "u8"])
def test_wide_unsigned_fits_keeps_its_low_digits(dtype):
    clean = 1000 * SCENE[..., 0].repeat(2, 0).repeat(2, 1)
    fits.writeto("a.fits", values := np.random.default_rng(0).normal(clean, 20).astype(dtype))
    invoke("a.fits", "--only-image", "--sigma", 20)
    assert (result := fits.getdata("a_denoised.fits")).dtype == dtype and error(result, clean) < 14
    invoke("a.fits", "-o", "b.tif", "--sigma", 0)
    np.testing.assert_array_equal(tifffile.imread("b.tif"), values[::-1])
    invoke("a.fits", "-o", "c.fits", "--sigma", 0, "--float")
    np.testing.assert_array_equal(fits.getdata("c.fits"), values)


@settings(max_examples=100)
@given(SOURCES, st.sampled_from([kind for kind in FORMATS.values() if kind.takes_others]))
def test_true_values_survive_any_conversion(origin, kind):
    build, said = origin
    (name, stored), output = build(said), Path("b" + kind.extensions[0])
    output.unlink(missing_ok=True)
    options = ["--threads", "1", "--sigma", "0", "--only-image", "-o", str(output)]
    done = CliRunner().invoke(main, [name, *QUICK, *options], catch_exceptions=False)
    words = " ".join(complaints(done))
    if done.exit_code:
        assert "cannot hold" in words and not output.exists()
        return
    lost, result = {what for phrase, what in LOSSES.items() if phrase in words}, read_image(output).main
    # A photograph's white follows a change of depth. An instrument's values have none, so they lose their unit.
    lost |= {"range"} if said.is_measurement and "bits were reduced" in words else set()
    if kind.colours is None and stored.dtype.kind == "u":
        # Formats of bare values have no white. It is the numbers that must stay.
        result = result.meaning(white=said.white or 255)
    pixels = result.pixels.swapaxes(0, -1)[0] if "planes" in lost else result.pixels[0]
    if said.is_measurement or "channels" in lost:
        pixels = pixels[..., :1]
    before = true_values(stored, said, lost, said.is_measurement)
    after = true_values(pixels, result.calibration, lost, said.is_measurement)
    assert before.shape[:2] == after.shape[:2], words
    if "channels" in lost:
        before = before @ [[0.299], [0.587], [0.114]]
    if lost & {"range", "channels"}:
        assert np.corrcoef(before.ravel(), after.ravel())[0, 1] > 0.98, words
        return
    # The target's precision is what one step of its values does to the true ones, or several steps for a lossy one.
    steps = 4 if kind.usual_quality else 12 if "precision" in lost else 1
    step = 1e-4 * np.abs(pixels).max() if pixels.dtype.kind == "f" else steps
    coarse = dataclasses.replace(result.calibration, primaries=None, white=result.white)
    low, high = (true_values(pixels + shift, coarse, lost, said.is_measurement) for shift in (0.0, float(step)))
    assert np.abs(after - before).max() <= np.abs(high - low).max(), words
