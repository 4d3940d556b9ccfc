"""What a header says of its values and their layout holds for the result. Each field's own library builds the files."""

import shutil
import struct
import subprocess
from pathlib import Path

import imagecodecs
import nibabel
import numpy as np
import OpenEXR
import pytest
import tifffile
from astropy.io import fits
from instruments import NOISY, save_dicom, spoken
from PIL import Image, ImageOps
from pydicom import uid
from specimens import COLOUR, GREY, chunk, coded, with_chunks, xmp
from support import crop, error, invoke

AS_IT_IS = ("--sigma", 0, "--only-image")
LIGHT = (COLOUR / np.float32(400)).astype("f4")
REC_2020, SRGB = (0.708, 0.292, 0.17, 0.797, 0.131, 0.046), (0.64, 0.33, 0.3, 0.6, 0.15, 0.06)


def converted(source, result):
    said = " ".join(invoke(source, "-o", result, *AS_IT_IS))
    return np.asarray(imagecodecs.imread(result)), said


def profile(points, gamma):
    primaries = np.insert(np.reshape(points, (3, 2)), 2, 1, axis=1).ravel().tolist()
    return bytes(imagecodecs.cms_profile("rgb", whitepoint=(0.3127, 0.329, 1), primaries=primaries, gamma=gamma))


def save_exr(name, pixels=LIGHT, **header):
    OpenEXR.File(header, {"RGB": pixels.copy()}).write(name)


@pytest.mark.parametrize("order", [None, "BOTTOM-UP", "TOP-DOWN"])
def test_the_rows_of_fits_run_upwards_unless_it_says_otherwise(order):
    fits.writeto("a.fits", GREY, fits.Header({"ROWORDER": order} if order else {}))
    expected = GREY if order == "TOP-DOWN" else np.asarray(Image.open("a.fits"))
    np.testing.assert_array_equal(converted("a.fits", "b.png")[0], expected)
    invoke("b.png", "-o", "c.fits", *AS_IT_IS)
    assert fits.getheader("c.fits")["ROWORDER"] == "TOP-DOWN"
    np.testing.assert_array_equal(fits.getdata("c.fits"), expected)
    np.testing.assert_array_equal(converted("c.fits", "d.png")[0], expected)


def test_a_mask_matches_the_stored_rows_of_fits_and_a_conversion_says_so():
    fits.writeto("a.fits", GREY)
    upright, said = converted("a.fits", "b.png")
    assert "a mask painted on them must be turned back" in said
    painted = np.zeros_like(upright)
    painted[2:6, 4:12] = 255
    ImageOps.flip(Image.fromarray(painted)).save("mask.png")
    invoke("a.fits", "-o", "c.png", "--mask", "mask.png", *AS_IT_IS)
    changed = np.asarray(Image.open("c.png")) != upright
    assert changed.any() and painted[changed].all()


def test_merged_fits_and_side_pictures_keep_which_way_is_up():
    fits.writeto("a.fits", np.random.default_rng(0).normal(crop(side=32), 9, (4, 32, 32)).astype("f4"))
    assert "orientation" not in "".join(invoke("a.fits", "--merge", "-o", "b.fits"))
    assert fits.getheader("b.fits")["ROWORDER"] == "BOTTOM-UP" and error(fits.getdata("b.fits"), crop(side=32)) < 9
    (usage,) = map(Image.open, Path().glob("*usage.png"))
    np.testing.assert_array_equal(ImageOps.exif_transpose(usage), np.asarray(usage)[::-1])


@pytest.mark.parametrize("maker", ["astropy", "fpack"])
def test_lossless_floats_in_fits_stay_lossless(maker):
    values, mask = NOISY[0] / np.float32(7), np.eye(32, dtype=bool)
    Image.fromarray(mask).save("mask.png")
    if maker == "astropy":
        fits.CompImageHDU(values, compression_type="GZIP_1", quantize_level=0).writeto("a.fits.fz")
        with fits.open("a.fits.fz", "update", disable_image_compression=True) as units:
            units[1].header["ZQUANTIZ"] = "NONE"
            del units[1].header["ZNAME1"], units[1].header["ZVAL1"]
    elif shutil.which("fpack"):
        fits.writeto("a.fits", values)
        subprocess.run(["fpack", "-g", "-q", "0", "a.fits"], check=True)
    else:
        pytest.skip("fpack is not installed")
    invoke("a.fits.fz", "-o", "b.fits.fz", "--mask", "mask.png", *AS_IT_IS)
    if maker == "fpack":
        subprocess.run(["funpack", "b.fits.fz"], check=True)
    result = fits.getdata("b.fits" if maker == "fpack" else "b.fits.fz")
    assert (result[~mask] == values[~mask]).all() and (result[mask] != values[mask]).all()


def test_errors_are_said_to_be_the_inputs():
    layers = [fits.ImageHDU(NOISY[1], name="ERR"), fits.CompImageHDU(NOISY[1] / np.float32(7), name="VAR")]
    others = [fits.PrimaryHDU(), fits.ImageHDU(NOISY[0], name="SCI"), fits.ImageHDU(NOISY[2], name="DQ")]
    fits.HDUList([*others, *layers]).writeto("a.fits")
    assert "each of ERR, VAR describes the noise of the input" in spoken("a.fits", "--only-image").stderr
    with fits.open("a.fits") as before, fits.open("a_denoised.fits") as after:
        for name in ("ERR", "VAR", "DQ"):
            np.testing.assert_array_equal(after[name].data, before[name].data)
            assert ("noise of the input" in str(after[name].header.get("HISTORY"))) == (name != "DQ")
    grey = LIGHT[..., 0]
    OpenEXR.File({}, {"RGB": LIGHT.copy(), "variance.Y": grey.copy(), "with noise.Y": grey.copy()}).write("b.exr")
    assert "variance describes the noise of the input" in spoken("b.exr", "--only-image").stderr
    assert OpenEXR.File("b_denoised.exr").header()["gdl-denoise:note"].startswith("variance.Y: describes")


@pytest.mark.parametrize("name", ["lin_ap1_scene", "lin_ap0_scene", "lin_rec2020_scene"])
def test_openexr_names_its_primaries(name):
    save_exr("a.exr", colorInteropID=name)
    save_exr("same.exr", chromaticities=OpenEXR.colorInteropIDToChromaticities(name))
    save_exr("plain.exr")
    result, same, plain = (converted(f"{each}.exr", f"{each}.png")[0] for each in ("a", "same", "plain"))
    assert (result == same).all() and error(result, plain) > 1000


def test_openexr_names_a_curve_or_a_space_that_we_do_not_know():
    save_exr("a.exr", COLOUR / np.float32(255), colorInteropID="srgb_rec709_scene")
    np.testing.assert_array_equal(converted("a.exr", "a.bmp")[0], COLOUR)
    save_exr("b.exr", colorInteropID="ocio:acescct_ap1_scene")
    assert "colours may look different" in converted("b.exr", "b.png")[1]


def test_an_openexr_part_that_is_data_stays_and_the_others_share_the_first_ones_space():
    headers = {"sky": {"colorInteropID": "lin_ap1_scene"}, "extra": {"colorInteropID": "data"}, "beauty": {}}
    OpenEXR.File([OpenEXR.Part(it, {"RGB": LIGHT.copy()}, name) for name, it in headers.items()]).write("a.exr")
    assert "left as data: extra" in spoken("a.exr", "--only-image").stderr
    parts = OpenEXR.File("a_denoised.exr").parts
    assert [(part.channels["RGB"].pixels == LIGHT).all() for part in parts] == [False, True, False]
    save_exr("same.exr", colorInteropID="lin_ap1_scene")
    np.testing.assert_array_equal(converted("a.exr", "a.png")[0], converted("same.exr", "same.png")[0])


@pytest.mark.parametrize("extension", ["exr", "png", "jpg", "tif", "gif", "dcm"])
@pytest.mark.parametrize("width", [1, 2])
def test_pixels_that_are_not_square_are_named(extension, width):
    path = Path(f"a.{extension}")
    if extension == "exr":
        save_exr(path.name, pixelAspectRatio=float(width))
    elif extension == "tif":
        tifffile.imwrite(path, GREY, resolution=(1, width), resolutionunit="none")
    elif extension == "dcm":
        save_dicom(path, NOISY[0], uid.ExplicitVRLittleEndian, ("PixelAspectRatio", "IS", [1, width]))
    else:
        png, jpeg, gif = (coded(GREY, kind) for kind in ("PNG", "JPEG", "GIF"))
        contents = {
            "png": with_chunks(png, chunk(b"pHYs", struct.pack(">IIB", 1, width, 0))),
            "jpg": jpeg[:13] + struct.pack(">BHH", 0, 1, width) + jpeg[18:],
            "gif": gif[:12] + bytes([64 * width - 15]) + gif[13:],
        }
        path.write_bytes(contents[extension])
    assert ("the shape of its pixels" in converted(path, "b.bmp")[1]) == (width == 2)


@pytest.mark.parametrize("source", ["floats.tif", "deep.tif", "deep.png"])
def test_linear_light_is_encoded_as_srgb_for_eight_bits(source):
    levels = np.tile(np.arange(256), (8, 1))[..., None].repeat(3, axis=-1)
    light = np.where(levels <= 10, levels / 255 / 12.92, ((levels / 255 + 0.055) / 1.055) ** 2.4)
    deep = np.rint(light * 65535).astype("u2")
    tifffile.imwrite("floats.tif", light.astype("f4"), photometric="rgb", iccprofile=profile(SRGB, 1))
    tifffile.imwrite("deep.tif", deep, iccprofile=profile(SRGB, 1))
    Path("deep.png").write_bytes(with_chunks(imagecodecs.png_encode(deep), chunk(b"gAMA", (100_000).to_bytes(4))))
    result, said = converted(source, "b.webp")
    np.testing.assert_array_equal(result, levels)
    assert "encoded as sRGB" in said and "icc_profile" not in Image.open("b.webp").info
    assert ("floats" in said.replace(source, "")) == (source == "floats.tif")


def test_linear_floats_on_another_scale_are_refused_and_do_not_come_out_white():
    tifffile.imwrite("a.tif", (LIGHT * 65535).astype("u2"), iccprofile=profile(SRGB, 1))
    invoke("a.tif", "-o", "b.tif", "--float", *AS_IT_IS)
    (line,) = invoke("b.tif", "-o", "c.jpg", *AS_IT_IS, status=1)
    assert "only those from 0 to 1" in line


@pytest.mark.parametrize("gamma", [1, 2.2])
def test_one_highlight_does_not_decide_whether_a_profile_applies(gamma):
    bright = LIGHT.copy()
    bright[0, 0] = 5
    for name, values in {"a": bright, "plain": LIGHT}.items():
        tifffile.imwrite(f"{name}.tif", values, photometric="rgb", iccprofile=profile(REC_2020, gamma))
        invoke(f"{name}.tif", "-o", f"{name}.exr", *AS_IT_IS)
    result, plain = (OpenEXR.File(name).channels()["RGB"].pixels for name in ("a.exr", "plain.exr"))
    assert error(result[1:], plain[1:]) < 1e-6 and error(plain, LIGHT**gamma) > 0.01
    assert result[0, 0] == pytest.approx(5**gamma, rel=0.01)


@pytest.mark.parametrize("intent", [1006, 1007, 2006, 2007, 1005, 3])
def test_warp_fields_tensors_and_statistics_in_nifti_are_data(intent):
    image = nibabel.Nifti1Image(np.stack([NOISY.T] * 3, axis=-1)[:, :, :, None].astype("f4"), np.eye(4))
    image.header["intent_code"] = intent
    image.to_filename("a.nii")
    assert "holds data and no picture: its intent is" in invoke("a.nii", "--only-image")[0]
    assert Path("a_denoised.nii").read_bytes() == Path("a.nii").read_bytes()


@pytest.mark.parametrize("extension", ["tif", "png", "bmp", "tga", "pcx"])
@pytest.mark.parametrize("ramp", [np.arange(256), 255 - np.arange(256)], ids=["rising", "falling"])
def test_a_grey_palette_is_one_channel(extension, ramp):
    image = Image.fromarray(GREY)
    image.putpalette(ramp.repeat(3).tolist())
    image.save(f"a.{extension}")
    invoke(f"a.{extension}", "--only-image")
    with Image.open(f"a_denoised.{extension}") as result:
        assert result.mode == "L" and error(result, ramp[crop(side=32)]) < 15


@pytest.mark.parametrize("width", [1, 3])
def test_narrow_colour_pcx_is_read_and_written_right(width):
    """Pillow before 13 garbles it, so this is coded by hand: each value as a run of one, and rows padded to even."""
    pixels = COLOUR[:5, :width]
    rows = np.pad(pixels, [(0, 0), (0, 1), (0, 0)]).swapaxes(1, 2)
    header = struct.pack("<4B4H53xBHH58x", 10, 5, 1, 8, 0, 0, width - 1, 4, 3, width + 1, 1)
    Path("a.pcx").write_bytes(header + b"".join(b"\xc1" + bytes([value]) for value in rows.ravel()))
    np.testing.assert_array_equal(converted("a.pcx", "b.png")[0], pixels)
    invoke("b.png", "-o", "c.pcx", *AS_IT_IS)
    assert Path("c.pcx").read_bytes()[4:12] == header[4:12]
    np.testing.assert_array_equal(converted("c.pcx", "d.png")[0], pixels)


def step_at_the_seam(pixels):
    """As a multiple of the usual one between columns."""
    steps = np.square(pixels - np.roll(pixels, 1, axis=1).astype(float)).mean(axis=0).reshape(pixels.shape[1], -1)
    return np.sqrt(steps[0].mean() / steps[1:].mean())


SKY = np.random.default_rng(0).normal(128, 20, (96, 192)).astype("f4")


def save_panorama(name, **more):
    said = {"ProjectionType": "equirectangular"} | more
    properties = " ".join(f'GPano:{key}="{value}"' for key, value in said.items())
    packet = xmp(f'xmlns:GPano="http://ns.google.com/photos/1.0/panorama/" {properties}')
    tifffile.imwrite(name, SKY, extratags=[(700, 1, None, packet)])


def test_the_sides_of_a_full_panorama_are_neighbours():
    save_panorama("full.tif", FullPanoWidthPixels=192, CroppedAreaImageWidthPixels=192)
    save_panorama("part.tif", FullPanoWidthPixels=400, CroppedAreaImageWidthPixels=192)
    tifffile.imwrite("plain.tif", SKY)
    OpenEXR.File({"envmap": OpenEXR.ENVMAP_LATLONG}, {"Y": SKY.copy()}).write("sky.exr")
    invoke(".")
    full, part, plain = (tifffile.imread(f"{name}_denoised.tif") for name in ("full", "part", "plain"))
    sky = OpenEXR.File("sky_denoised.exr").channels()["Y"].pixels
    assert max(step_at_the_seam(full), step_at_the_seam(sky)) < 1.5 and step_at_the_seam(plain) > 2.5
    assert (part == plain).all() and Image.open("full_usage.png").size == (192, 96)


def test_masks_regions_sequences_and_bursts_follow_the_margin():
    mask = np.zeros(SKY.shape, bool)
    mask[40:44, :3] = True
    Image.fromarray(mask).save("mask.png")
    save_panorama("1.tif")
    invoke("1.tif", "-o", "filled.tif", "--mask", "mask.png", *AS_IT_IS)
    assert ((tifffile.imread("filled.tif") != SKY) == mask).all()
    save_panorama("2.tif")
    for options in (["--noise-region", "160,0,32,96"], ["--sequence"], ["--sequence", "--merge"]):
        invoke("1.tif", "2.tif", "-d", folder := options[-1].strip("-"), "--only-image", *options)
        assert step_at_the_seam(tifffile.imread(f"{folder}/1_denoised.tif")) < 1.5


@pytest.mark.parametrize("values", [LIGHT, (LIGHT * 65535).astype("u2")], ids=["floats", "integers"])
def test_a_linear_reference_is_scored_as_the_result_was_encoded(values):
    tifffile.imwrite("a.tif", values, photometric="rgb", iccprofile=profile(SRGB, 1))
    invoke("a.tif", "-o", "b.webp", "--reference", "a.tif", "--min-psnr", 50, *AS_IT_IS)
