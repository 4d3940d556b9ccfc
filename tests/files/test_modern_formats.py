"""AVIF, JPEG XL and JPEG 2000, read back by Pillow, imagecodecs and ExifTool."""

from pathlib import Path

import imagecodecs
import numpy as np
import pytest
import tifffile
from PIL import Image, ImageOps, ImageSequence
from specimens import ARTIST, COLOUR, PROFILE, camera_exif, read_back, xmp
from support import crop, error, invoke, require_libjxl

from gdl_denoise.files.images import read_image
from gdl_denoise.files.metadata import exif
from gdl_denoise.files.metadata.boxes import boxes, packed
from gdl_denoise.files.metadata.items import Box, Item, Items, Reference

DEEP = COLOUR.astype(np.uint16) * 4
ENCODERS = {
    ".avif": lambda pixels, bits, lossy: imagecodecs.avif_encode(pixels, 85 if lossy else 100, bitspersample=bits),
    ".jxl": lambda pixels, bits, lossy: imagecodecs.jpegxl_encode(pixels, lossless=not lossy, bitspersample=bits),
    ".jp2": lambda pixels, bits, lossy: imagecodecs.jpeg2k_encode(
        pixels, 45 * lossy, reversible=not lossy, bitspersample=bits
    ),
}


@pytest.mark.parametrize("extension", ENCODERS)
def test_ten_bits_stay_ten_and_lossless_stays_lossless(extension):
    Path("a" + extension).write_bytes(ENCODERS[extension](DEEP, 10, False))
    assert not invoke("a" + extension, "--quality", 20)
    invoke("a" + extension, "-o", "exact.npy")
    result = imagecodecs.imread("a_denoised" + extension)
    np.testing.assert_array_equal(result, np.load("exact.npy"), strict=True)
    assert error(result / 4, crop("chelsea", 32)) < 0.7 * error(COLOUR, crop("chelsea", 32))
    invoke("a" + extension, "-o", "b.tif", "--sigma", 0)
    assert error(tifffile.imread("b.tif") / 65535, DEEP / 1023) < 1e-4


@pytest.mark.parametrize("extension", ENCODERS)
def test_a_lossy_file_follows_the_quality(extension):
    Path("a" + extension).write_bytes(ENCODERS[extension](COLOUR, 8, True))
    sizes = []
    for quality in (20, 95):
        invoke("a" + extension, "--sigma", 0, "--quality", quality)
        sizes.append(Path("a_denoised" + extension).stat().st_size)
    assert sizes[0] < 0.7 * sizes[1]
    assert error(imagecodecs.imread("a_denoised" + extension), imagecodecs.imread("a" + extension)) < 12


@pytest.mark.parametrize("extension", ENCODERS)
def test_metadata_goes_there_and_back(extension):
    require_libjxl(extension)
    Image.fromarray(COLOUR).save("a.webp", exif=camera_exif(), icc_profile=PROFILE, xmp=xmp('xmp:Label="Red"'))
    assert not invoke("a.webp", "-o", "b" + extension, "--sigma", 0)
    assert not invoke("b" + extension, "-o", "c" + extension)
    (warning,) = invoke("c" + extension, "-o", "d.webp", "--sigma", 0)
    assert warning.endswith("the result of an earlier run")
    assert Image.open("d.webp").info["icc_profile"] == PROFILE
    for found in read_back("b" + extension, "c" + extension, "d.webp"):
        assert (found["Artist"], found["Label"], found["Orientation"]) == (ARTIST, "Red", 6)


@pytest.mark.parametrize("code", range(1, 9))
def test_a_picture_is_turned_once(code):
    Image.fromarray(COLOUR[:20]).save("a.png", exif=exif.turned(code) or b"")
    shown = np.asarray(ImageOps.exif_transpose(Image.open("a.png")))
    for name in ("b.avif", "b.jxl"):
        invoke("a.png", "-o", name, "--sigma", 0)
        invoke(name, "-o", "c.bmp", "--sigma", 0)
        np.testing.assert_array_equal(Image.open("c.bmp"), shown)
    np.testing.assert_array_equal(ImageOps.exif_transpose(Image.open("b.avif")), shown)
    np.testing.assert_array_equal(imagecodecs.imread("b.jxl"), shown)


def test_the_container_outranks_exif_on_orientation():
    block = camera_exif().removeprefix(exif.PREFIX)
    start = [(b"JXL ", b"\r\n\x87\n"), (b"ftyp", b"jxl \0\0\0\0jxl ")]
    squeezed = (b"brob", b"Exif" + imagecodecs.brotli_encode(bytes(4) + block))
    Path("a.jxl").write_bytes(packed([*start, squeezed, (b"jhgm", b"?"), (b"jxlc", imagecodecs.jpegxl_encode(COLOUR))]))
    assert "gain map" in invoke("a.jxl", "-o", "b.png")[0]
    tags = Image.open("b.png").getexif()
    assert (tags[274], tags[271]) == (1, "Canon")


def test_avif_keeps_hdr_colours_and_names_its_depth_map():
    file = Items.parse(imagecodecs.avif_encode(DEEP, 85, bitspersample=10, primaries=9, transfer=16))
    role = Box(b"auxC", bytes(4) + b"urn:mpeg:mpegB:cicp:systems:auxiliary:depth\0")
    file.by_number[9] = Item(b"av01", data=file.main.data, properties=[*file.main.properties, role])
    file.references.append(Reference(b"auxl", 9, (file.primary,)))
    file.main.properties.append(Box(b"clli", b"\3\xe8\1\0"))
    Path("a.avif").write_bytes(file.packed())
    assert invoke("a.avif") == ["warning: a.avif: not carried over to AVIF: the depth map"]
    result = Path("a_denoised.avif").read_bytes()
    assert b"nclx\0\x09\0\x10" in result and b"clli\3\xe8\1\0" in result
    assert "CICP" in invoke("a.avif", "-o", "b.png")[-1]


@pytest.mark.parametrize("extension", [".avif", ".jxl"])
def test_animations_keep_their_timing(extension):
    require_libjxl(extension)
    first, *rest = (Image.fromarray(np.roll(COLOUR, shift, 0)) for shift in range(3))
    first.save("a.png", save_all=True, append_images=rest, duration=[40, 250, 1000])
    invoke("a.png", "-o", "b" + extension, "--sigma", 0)
    invoke("b" + extension, "-o", "c.png", "--sigma", 0)
    frames = [(np.asarray(each), each.info["duration"]) for each in ImageSequence.Iterator(Image.open("c.png"))]
    assert [duration for _, duration in frames] == [40, 250, 1000]
    assert error(frames[2][0], np.asarray(rest[1])) < 2


def test_jp2_keeps_its_boxes_alpha_and_resolution():
    Image.fromarray(pixels := np.dstack([COLOUR, COLOUR[..., 0]])).save("a.png", dpi=(300, 150))
    invoke("a.png", "-o", "b.jp2", "--sigma", 0)
    Path("b.jp2").write_bytes(Path("b.jp2").read_bytes() + packed([(b"xml ", b"<place/>")]))
    assert not invoke("b.jp2")
    assert (b"xml ", b"<place/>") in boxes(Path("b_denoised.jp2").read_bytes())
    with Image.open("b_denoised.jp2") as image:
        assert image.info["dpi"] == pytest.approx((300, 150))
        np.testing.assert_array_equal(np.asarray(image)[..., 3], pixels[..., 3])


def test_outside_files_are_read_as_other_decoders_read_them(data):
    for name in ("alpha_irot.avif", "paris_exif_icc.avif", "goodstuff.j2k", "bench_oriented.jxl"):
        picture = read_image(path := data / "formats/photo" / name).main
        shown = imagecodecs.imread(path) if name.endswith("jxl") else ImageOps.exif_transpose(Image.open(path))
        assert error(exif.upright(picture.samples[0], exif.orientation(picture.metadata.exif)), np.asarray(shown)) < 1
