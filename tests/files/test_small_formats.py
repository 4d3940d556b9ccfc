"""PNM, GIF, WebP, BMP, and the formats that go through imageio."""

import codecs
import struct
from pathlib import Path

import imagecodecs
import numpy as np
import pytest
from PIL import Image
from specimens import COLOUR, GREY, PROFILE, chunk, coded
from support import crop, error, invoke


def shown(name, mode=None):
    with Image.open(name) as image:
        return np.asarray(image.convert(mode) if mode else image)


def test_a_pnm_holds_what_its_name_says():
    Path("a.png").write_bytes(coded(kind="PNG"))
    assert "converted to grey" in invoke("a.png", "-o", "b.pgm", "--strength", 0)[0]
    np.testing.assert_allclose(shown("b.pgm"), shown("a.png", "L"), atol=1)
    assert not invoke("b.pgm", "-o", "c.ppm") and shown("c.ppm").shape == COLOUR.shape
    assert not invoke("b.pgm", "-o", "c.pnm") and shown("c.pnm").shape == GREY.shape
    assert "anything but black and white" in invoke("b.pgm", "-o", "c.pbm", status=1)[0]
    Path("two.png").write_bytes(coded(GREY > 99, "PNG"))
    invoke("two.png", "-o", "c.pbm")
    np.testing.assert_array_equal(shown("c.pbm"), GREY > 99, strict=True)


def test_colour_under_a_grey_name_keeps_its_colour():
    Path("a.pgm").write_bytes(coded(kind="PPM"))
    assert not invoke("a.pgm") and shown("a_denoised.ppm").shape == COLOUR.shape


@pytest.mark.parametrize(
    ("mark", "encoding"),
    [(b"", "utf-8-sig"), (b"", "utf-16"), (codecs.BOM_UTF16_BE, "utf-16-be"), (b"", "utf-16-le"), (b"", "utf-32")],
)
def test_a_text_pnm_reads_the_same_in_any_unicode_encoding(mark, encoding):
    text = "P2\r\n# café\r\n32 32\r\n255\r\n" + " ".join(map(str, GREY.ravel()))
    Path("a.pgm").write_bytes(text.encode())
    Path("b.pgm").write_bytes(mark + text.encode(encoding))
    assert not invoke("a.pgm", "b.pgm")
    assert Path("b_denoised.pgm").read_bytes() == Path("a_denoised.pgm").read_bytes()
    invoke("b.pgm", "--strength", 0)
    np.testing.assert_array_equal(shown("b_denoised.pgm"), GREY)


def animate(name, **options):
    Image.fromarray(GREY).save(name, save_all=True, append_images=[Image.fromarray(GREY.T)], **options)


@pytest.mark.parametrize(
    ("source", "target", "options", "expected"),
    [
        ("a.gif", "b.webp", {"loop": 65535, "duration": 50}, (65535, 50)),
        ("a.png", "b.webp", {"loop": 2**31 - 1, "duration": 50}, (65535, 50)),
        ("a.webp", "b.gif", {"loop": 3, "duration": 700_000}, (2, 655_350)),
    ],
)
def test_counts_beyond_a_formats_reach_are_held_to_it_with_a_warning(source, target, options, expected):
    animate(source, **options)
    assert " cannot " in invoke(source, "-o", target)[0]
    with Image.open(target) as image:
        image.load()
        assert (image.n_frames, image.info["loop"], image.info["duration"]) == (2, *expected)


def test_metadata_that_the_own_writer_lacks_is_named():
    bitmap = bytearray(imagecodecs.bmp_encode(COLOUR))
    header = bitmap[14:54] + bytes(16) + b"DEBM" + bytes(52) + struct.pack("<II4x", len(bitmap) + 70, len(PROFILE))
    Path("a.bmp").write_bytes(bitmap[:10] + struct.pack("<II", 138, 124) + header[4:] + bitmap[54:] + PROFILE)
    assert "the ICC profile" in invoke("a.bmp", "-o", "b.bmp")[0]
    assert not invoke("a.bmp", "-o", "b.png")
    with Image.open("b.png") as image:
        assert image.info["icc_profile"] == PROFILE
    Path("a.gif").write_bytes(coded(GREY, "GIF")[:-1] + b"!\xff\x0bXMP DataXMP\3<x>\0;")
    assert invoke("a.gif")[0].endswith("XMP")
    body = coded(kind="WEBP", icc_profile=PROFILE)[8:] + b"C2PA\2\0\0\0.."
    Path("a.webp").write_bytes(b"RIFF" + struct.pack("<I", len(body)) + body)
    assert "C2PA" in invoke("a.webp")[0]


def test_a_grey_profile_is_not_put_on_rgb_pixels():
    Path("a.png").write_bytes(coded(GREY, "PNG", icc_profile=b"for one channel"))
    assert "the ICC profile" in invoke("a.png", "-o", "b.webp")[0]
    assert b"for one channel" not in Path("b.webp").read_bytes()


@pytest.mark.parametrize("kind", ["TGA", "SGI", "PCX", "QOI"])
def test_older_formats_are_known_by_content_and_given_back(kind):
    Path("picture").write_bytes(coded(kind=kind))
    assert not invoke("picture")
    with Image.open(f"picture_denoised.{kind.lower()}") as image:
        assert image.format == kind and error(image, crop("chelsea", 32)) < 13


@pytest.mark.parametrize("width", [1, 3])
def test_narrow_colour_pcx_keeps_its_pixels(width):
    Image.fromarray(COLOUR[:, :width]).save("a.png")
    invoke("a.png", "-o", "b.pcx", "--sigma", 0)
    invoke("b.pcx", "-o", "c.png", "--sigma", 0)
    assert error(Image.open("c.png"), COLOUR[:, :width]) == 0


def test_their_few_settings_are_kept():
    Path("a.tga").write_bytes(coded(kind="TGA", compression="tga_rle", id_section=b"frame 7", orientation=1))
    Image.fromarray(COLOUR).save("its own name.sgi")
    assert not invoke("a.tga", "its own name.sgi")
    with Image.open("a_denoised.tga") as image:
        assert image.info == {"compression": "tga_rle", "id_section": b"frame 7", "orientation": 1}
    assert Path("its own name_denoised.sgi").read_bytes()[24:37] == b"its own name\0"


@pytest.mark.parametrize("inside", ["png", "bmp"])
def test_every_size_of_an_icon_is_denoised(inside):
    sizes = [Image.fromarray(COLOUR[:side, :side]).convert("RGBA") for side in (32, 24)]
    sizes[0].save("a.ico", sizes=[each.size for each in sizes], append_images=sizes[1:], bitmap_format=inside)
    assert not invoke("a.ico")
    with Image.open("a_denoised.ico") as image:
        for side in (32, 24):
            assert error(image.ico.getimage((side, side)).convert("RGB"), crop("chelsea", side)) < 13


def test_what_imageio_would_read_wrongly_or_without_bound_is_refused():
    Path("a.sgi").write_bytes(coded(kind="SGI", bpc=2))
    assert "16 bits" in invoke("a.sgi", status=1)[0]
    huge = b"\x89PNG\r\n\x1a\n" + chunk(b"IHDR", struct.pack(">II5B", 90000, 90000, 8, 6, 0, 0, 0))
    Path("a.ico").write_bytes(b"\0\0\1\0\1\0" + struct.pack("<8xII", len(huge), 22) + huge)
    assert "at most 256 pixels" in invoke("a.ico", status=1)[0]
