"""Curves, profiles and CICP numbers, and which picture of a file is the one to show."""

import struct
from pathlib import Path

import imagecodecs
import numpy as np
import OpenEXR
import pillow_heif
import pytest
from PIL import Image, PngImagePlugin
from specimens import COLOUR, PROFILE
from support import error, invoke, require_libjxl

from gdl_denoise.files.formats.jxl import codestream, library
from gdl_denoise.files.metadata.boxes import boxes, packed
from gdl_denoise.files.metadata.items import Box, Items
from gdl_denoise.files.picture import Metadata, Picture

ADOBE_RGB = imagecodecs.cms_profile("adobergb")
RAMP = np.tile(np.arange(0, 256, 8, np.uint8)[:, None], (32, 1, 3))
HDR = b"nclx\0\x09\0\x10"


def jp2(pixels, colour):
    top = dict(boxes(imagecodecs.jpeg2k_encode(pixels, codecformat="jp2", reversible=True)))
    return packed((top | {b"jp2h": packed([next(boxes(top[b"jp2h"])), (b"colr", colour)])}).items())


def inside_jp2(name):
    top = dict(boxes(Path(name).read_bytes()))
    return imagecodecs.jpeg2k_decode(top[b"jp2c"]), dict(boxes(top[b"jp2h"]))[b"colr"]


def test_a_jp2s_profile_is_not_applied_twice():
    Path("a.jp2").write_bytes(jp2(COLOUR, b"\2\0\0" + ADOBE_RGB))
    invoke("a.jp2", "--only-image")
    pixels, colour = inside_jp2("a_denoised.jp2")
    assert colour[3:] == ADOBE_RGB and np.abs(np.mean(pixels - COLOUR.astype(float), axis=(0, 1))).max() < 1
    invoke("a.jp2", "-o", "b.png", "--sigma", 0)
    assert error(Image.open("b.png"), COLOUR) == 0 and Image.open("b.png").info["icc_profile"] == ADOBE_RGB


@pytest.mark.parametrize(("bands", "space"), [(4, 16), (3, 21)])
def test_a_jp2_keeps_the_number_of_its_colour_space(bands, space):
    Path("a.jp2").write_bytes(jp2(COLOUR[..., [0, 1, 2, 0][:bands]].copy(), colour := b"\1\0\0" + space.to_bytes(4)))
    invoke("a.jp2", "--only-image")
    assert inside_jp2("a_denoised.jp2")[1] == colour


def test_lossy_jpeg_xl_with_a_tabulated_curve_keeps_its_shadows(monkeypatch):
    require_libjxl()

    def in_xyb(*arguments):
        (info := usual(*arguments)).uses_original_profile = 0
        return info

    curve = np.rint(65535 * np.linspace(0, 1, 1024) ** 2 * np.linspace(0.6, 1, 1024)).astype(np.uint16)
    primaries = [0.64, 0.33, 1, 0.3, 0.6, 1, 0.15, 0.06, 1]
    profile = imagecodecs.cms_profile("rgb", whitepoint=[0.3127, 0.329, 1], primaries=primaries, transferfunction=curve)
    shadows, usual = np.tile(np.linspace(8, 40, 32).round().astype("u1")[:, None], (32, 1, 3)), codestream._info
    # No binding lets libjxl be given a profile, so it is called as cjxl calls it.
    with monkeypatch.context() as patch:
        patch.setattr(codestream, "_info", in_xyb)
        picture = Picture.from_samples(shadows[None], quality=99, metadata=Metadata(icc=profile))
        Path("a.jxl").write_bytes(codestream.encode(picture, 1))
    invoke("a.jxl", "-o", "b.png", "--sigma", 0)
    assert np.abs(np.asarray(Image.open("b.png"), int) - shadows).max() <= 1
    assert Image.open("b.png").info["icc_profile"] == profile
    invoke("a.jxl", "--only-image", "--sigma", 0, "--quality", 95)
    assert np.abs(imagecodecs.imread("a_denoised.jxl").astype(int) - shadows).mean(axis=(0, 2)).max() <= 1


def light_of(transfer, values):
    """By the standards' own constants, with the white of paper at 1."""
    if transfer == 16:
        root = values ** (1 / 78.84375)
        return (np.maximum(root - 0.8359375, 0) / (18.8515625 - 18.6875 * root)) ** (1 / 0.1593017578125) * 10000 / 203
    if transfer == 18:
        return (
            np.where(values < 0.5, values**2 / 3, (np.exp((values - 0.5599107) / 0.1788328) + 0.2846689) / 12) / 0.265
        )
    return values


def jxl(pixels, primaries, transfer):
    """No binding lets libjxl be given a curve, so its structure is filled in here."""
    require_libjxl()
    library.library().JxlColorEncodingSetToSRGB(encoding := library.Words(), False)
    encoding[6], encoding[20] = primaries, transfer
    native = codestream._Native(library.BasicInfo(), encoding)
    return codestream.encode(Picture.from_samples(pixels[None], native=native), 1)


def save_with_curve(name, transfer):
    if name == "a.jxl":
        Path(name).write_bytes(jxl(RAMP, 9, transfer))
    elif name == "a.avif":
        Path(name).write_bytes(imagecodecs.avif_encode(RAMP, 100, primaries=9, transfer=transfer))
    elif name == "a.heic":
        numbers = {"color_primaries": 9, "transfer_characteristics": transfer, "matrix_coefficients": 0}
        pillow_heif.from_bytes("RGB", (32, 32), RAMP.tobytes()).save(name, quality=-1, chroma=444, **numbers)
    else:
        (chunks := PngImagePlugin.PngInfo()).add(b"cICP", bytes([9, transfer, 0, 1]))
        Image.fromarray(RAMP).save(name, pnginfo=chunks)


@pytest.mark.parametrize("name", ["a.jxl", "a.avif", "a.heic", "a.png"])
@pytest.mark.parametrize("transfer", [8, 16, 18])
def test_light_is_decoded_by_the_files_own_curve(name, transfer):
    save_with_curve(name, transfer)
    assert "not carried" not in "".join(invoke(name, "-o", "b.exr", "--sigma", 0))
    result = OpenEXR.File("b.exr")
    np.testing.assert_allclose(result.channels()["RGB"].pixels, light_of(transfer, RAMP / 255), rtol=2e-3, atol=1e-6)
    assert result.header()["chromaticities"][:2] == pytest.approx((0.708, 0.292))


def test_light_is_decoded_by_a_gamma_a_profile_or_the_curve_of_floats():
    (chunks := PngImagePlugin.PngInfo()).add(b"gAMA", struct.pack(">I", 55556))
    Image.fromarray(RAMP).save("a.png", pnginfo=chunks)
    Image.fromarray(RAMP).save("b.tif", icc_profile=ADOBE_RGB)
    Image.fromarray(RAMP[..., 0]).save("c.png", icc_profile=imagecodecs.cms_profile("gray", gamma=1.5))
    values = RAMP / np.float32(255)
    Path("d.jxl").write_bytes(jxl(values, 1, 16))
    Path("e.jxl").write_bytes(jxl(4 * values, 1, 8))
    lights = {
        "a.png": values**1.8,
        "b.tif": values**2.2,
        "c.png": values**1.5,
        "d.jxl": light_of(16, values),
        "e.jxl": 4 * values,
    }
    for name, light in lights.items():
        invoke(name, "-o", f"{name}.exr", "--sigma", 0)
        (channel,) = OpenEXR.File(f"{name}.exr").channels().values()
        assert error(np.atleast_3d(channel.pixels), light) < 1e-3 * light.max(), name


def test_an_avif_animation_keeps_its_cicp():
    Image.fromarray(COLOUR).save("a.avif", save_all=True, append_images=[Image.fromarray(COLOUR[::-1])])
    Path("a.avif").write_bytes(Path("a.avif").read_bytes().replace(b"nclx\0\1\0\x0d", HDR))
    invoke("a.avif", "--only-image")
    result = Path("a_denoised.avif").read_bytes()
    assert result.count(HDR) == result.count(b"nclx") == 2 and Image.open("a_denoised.avif").n_frames == 2


def test_an_avifs_crop_is_kept_or_applied():
    file = Items.parse(imagecodecs.avif_encode(COLOUR, 100))
    file.main.properties.append(aperture := Box(b"clap", struct.pack(">8i", 20, 1, 16, 1, -2, 1, 4, 1)))
    Path("a.avif").write_bytes(file.packed())
    invoke("a.avif", "--only-image")
    assert packed([aperture]) in Path("a_denoised.avif").read_bytes()
    invoke("a.avif", "-o", "b.png", "--sigma", 0)
    np.testing.assert_array_equal(Image.open("b.png"), COLOUR[12:28, 4:24])


def test_an_avifs_further_pictures_are_named():
    file = Items.parse(imagecodecs.avif_encode(COLOUR, 100))
    file.by_number[7] = file.main
    Path("a.avif").write_bytes(file.packed())
    assert "other than the primary" in invoke("a.avif", "--only-image")[-1]


def test_heif_keeps_both_a_profile_and_cicp():
    pillow_heif.from_bytes("RGB", (32, 32), COLOUR.tobytes()).save(
        "a.heic", quality=90, icc_profile=PROFILE, thumbnails=[16]
    )
    file = Items.parse(Path("a.heic").read_bytes())
    file.main.properties.insert(1, Box(b"colr", HDR + b"\0\6\x80"))
    Path("a.heic").write_bytes(file.packed())
    invoke("a.heic", "--only-image")
    result = pillow_heif.open_heif("a_denoised.heic")
    assert result.info["icc_profile"] == PROFILE and HDR in Path("a_denoised.heic").read_bytes()
    assert np.mean(result, axis=(0, 1)) == pytest.approx(COLOUR.mean(axis=(0, 1)), abs=2)


def test_the_primary_picture_stands_for_a_heif_and_its_group_is_named():
    (file := pillow_heif.from_bytes("RGB", (32, 32), RAMP.tobytes())).add_frombytes("RGB", (32, 32), COLOUR.tobytes())
    file.save("a.heic", quality=-1, chroma=444, primary_index=1)
    # The longer list of items goes at the end, and the old one becomes padding, so that the offsets hold.
    content, pair = Path("a.heic").read_bytes(), packed([(b"ster", struct.pack(">5I", 0, 9, 2, 1, 2))])
    meta = packed([(b"meta", dict(boxes(content))[b"meta"] + packed([(b"grpl", pair)]))])
    Path("a.heic").write_bytes(content.replace(b"meta", b"free", 1) + meta)
    for name in ("b.jpg", "b.png"):
        invoke("a.heic", "-o", name, "--sigma", 0)
        assert error(Image.open(name), COLOUR) < 6
    assert "stereo" in invoke("a.heic", "--only-image")[-1]
    assert pillow_heif.open_heif("a_denoised.heic").primary_index == 1
