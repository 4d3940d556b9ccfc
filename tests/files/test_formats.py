"""Readers, writers and conversion, checked by independent readers where there are any."""

import struct
from pathlib import Path

import imagecodecs
import numpy as np
import pytest
import tifffile
from hypothesis import given
from hypothesis import strategies as st
from PIL import Image, ImageCms, ImageOps, ImageSequence
from specimens import assert_survives_damage
from support import crop

from gdl_denoise.files import convert, limits
from gdl_denoise.files.format import ImageFile
from gdl_denoise.files.formats import FORMATS, named_by
from gdl_denoise.files.formats.jxl.library import library
from gdl_denoise.files.formats.png.chunks import Chunk
from gdl_denoise.files.images import read_image
from gdl_denoise.files.metadata import exif
from gdl_denoise.files.picture import Metadata, Picture
from gdl_denoise.files.problems import FileProblem

PROFILE = ImageCms.ImageCmsProfile(ImageCms.createProfile("sRGB")).tobytes()


def save(image, name):
    kind = named_by(Path(name))
    image, notes = convert.planes_for(image, kind)
    with Path(name).open("wb") as stream:
        return " ".join([*notes, *convert.write(stream, image, kind)])


def rewrite(source, name):
    return save(read_image(Path(source)), name)


def made(samples, **metadata):
    picture = Picture.from_samples(samples, metadata=Metadata(**metadata))
    return ImageFile(None, [picture.meaning(orientation=exif.orientation(metadata.get("exif")))])


def random(shape, dtype="u1"):
    return np.random.default_rng(0).integers(0, 256 if np.dtype(dtype).itemsize == 1 else 32768, shape).astype(dtype)


LAYOUTS = {
    ".png": ([1, 3], [1, 2, 3, 4], ["u1", "u2"]),
    ".tif": ([1, 3], [1, 2, 3, 4], ["u1", "i1", "u2", "i2", "u4", "i4", "f2", "f4", "f8"]),
    ".npy": ([1, 3], [1, 3], ["u1", "i2", "f4"]),
    ".fits": ([1, 3], [1], ["u1", "i2", "i4", "f4", "f8"]),
    ".nii.gz": ([1, 3], [1], ["u1", "i1", "u2", "i2", "u4", "f4", "f8"]),
    ".mrc": ([1, 3], [1], ["i1", "u2", "i2", "f4"]),
    ".heic": ([1, 2], [1, 3, 4], ["u1"]),
    ".exr": ([1], [1, 3], ["f2", "f4"]),
    ".pnm": ([1], [1, 3], ["u1", "u2"]),
    ".bmp": ([1], [1, 3, 4], ["u1"]),
    ".webp": ([1], [3, 4], ["u1"]),
    ".avif": ([1], [1, 2, 3, 4], ["u1"]),
    ".jxl": ([1, 3] if library() else [1], [1, 2, 3, 4], ["u1", "u2", "f2", "f4"]),
    ".jp2": ([1], [1, 2, 3, 4], ["u1", "u2", "i2"]),
    ".j2k": ([1], [1, 3], ["u1", "u2"]),
    ".gif": ([1, 3], [3], ["u1"]),
    ".tga": ([1], [1, 2, 3, 4], ["u1"]),
    ".sgi": ([1], [1, 3, 4], ["u1"]),
    ".pcx": ([1], [1, 3], ["u1"]),
    ".qoi": ([1], [3, 4], ["u1"]),
    ".ico": ([1], [3, 4], ["u1"]),
}


@pytest.mark.parametrize("extension", LAYOUTS)
@given(st.data(), st.integers(1, 15), st.integers(1, 15))
def test_round_trip(extension, data, height, width):
    planes, channels, dtype = (data.draw(st.sampled_from(choices)) for choices in LAYOUTS[extension])
    # NumPy takes a short last axis for channels.
    samples = random((planes, height, width + 4 * (extension == ".npy"), channels), dtype)
    assert not save(made(samples), "a" + extension)
    back = np.concatenate([each.samples for each in read_image(Path("a" + extension)).pictures])
    np.testing.assert_array_equal(back, samples, strict=True)


@pytest.mark.parametrize("target", [".png", ".jpg", ".webp", ".tif", ".avif"])
@pytest.mark.parametrize("source", [".png", ".jpg", ".webp", ".tif", ".avif"])
def test_profile_and_orientation_travel_between_formats(source, target):
    tags = Image.Exif()
    tags.update({274: 6, 315: "An artist"})
    Image.fromarray(crop("chelsea")).save("a" + source, exif=tags, icc_profile=PROFILE, dpi=(300, 300))
    rewrite("a" + source, "b" + target)
    with Image.open("b" + target) as image:
        assert image.info["icc_profile"] == PROFILE
        assert (image.getexif()[274], image.getexif()[315]) == (6, "An artist")
        if not {".webp", ".avif"} & {source, target}:
            assert float(image.info["dpi"][0]) == pytest.approx(300, abs=0.1)


@pytest.mark.parametrize("code", range(1, 9))
def test_a_format_without_orientation_gets_upright_pixels(code):
    save(made(random((1, 5, 7, 3)), exif=exif.turned(code)), "a.png")
    rewrite("a.png", "b.bmp")
    with Image.open("a.png") as source, Image.open("b.bmp") as target:
        np.testing.assert_array_equal(target, ImageOps.exif_transpose(source))


@pytest.mark.parametrize("extension", [".png", ".gif", ".webp"])
def test_animations_keep_frames_and_timing(extension):
    frames = [Image.fromarray(random((9, 12, 3)) // 128 * 200).convert("RGBA") for _ in range(3)]
    frames[1].paste((9, 9, 9, 255), (2, 2, 5, 5))
    frames[2].paste((0, 0, 0, 0), (0, 0, 4, 4))
    frames[0].save(
        "a" + extension,
        save_all=True,
        append_images=frames[1:],
        duration=[40, 250, 1000],
        loop=3,
        lossless=True,
    )
    rewrite("a" + extension, "b" + extension)

    def shown(name):
        with Image.open(name) as image:
            pictures = [
                (each.convert("RGBA").convert("RGBa").tobytes(), each.info["duration"])
                for each in ImageSequence.Iterator(image)
            ]
            return pictures, image.info["loop"]

    assert shown("a" + extension) == shown("b" + extension)


def test_pnm_keeps_its_largest_value_and_reads_text_as_windows_saves_it():
    Path("a.pgm").write_bytes(b"P2\r\n# made by hand\r\n2 2\r\n1000\r\n0 500\r\n# more\r\n999 1000\r\n")
    rewrite("a.pgm", "b.pgm")
    assert Path("b.pgm").read_bytes() == b"P5\n# made by hand\n# more\n2 2\n1000\n" + struct.pack(
        ">4H", 0, 500, 999, 1000
    )


@pytest.mark.parametrize(
    ("samples", "name", "words"),
    [
        (random((1, 9, 9, 3), "u2"), "a.jpg", "reduced to 8"),
        (random((1, 9, 9, 4)), "a.jpg", "transparency"),
        (random((3, 9, 9, 1)), "a.bmp", "only the first"),
        (random((1, 9, 9, 1)) / 255, "a.png", "floats"),
        (random((1, 40, 40, 3)), "a.gif", "256 colours"),
    ],
)
def test_what_a_format_cannot_hold_is_said(samples, name, words):
    assert words in save(made(samples), name)


@pytest.mark.parametrize(
    ("samples", "name"),
    [
        (random((1, 9, 9, 1), "i2") - 9000, "a.png"),
        (random((1, 9, 9, 1), "f4"), "a.png"),
        (random((1, 9, 9, 1), "u2") % 400 + 2000, "a.jpg"),
    ],
)
def test_a_picture_that_would_come_out_wrong_is_refused(samples, name):
    with pytest.raises(FileProblem, match="write TIFF instead"):
        save(made(samples), name)


@pytest.mark.parametrize("mode", ["CMYK", "LAB"])
def test_other_colour_models_convert_to_the_same_look(mode):
    Image.fromarray(crop("chelsea")).convert(mode).save("a.tif")
    assert "converted to sRGB" in rewrite("a.tif", "b.png")
    assert np.abs(imagecodecs.imread("b.png") - crop("chelsea").astype(int)).mean() < 2


@pytest.mark.parametrize(
    ("content", "name", "words"),
    [
        (b"\0\0\0\x18ftypheic" + bytes(20), "a.jpg", "HEIF"),
        (b"%PDF-1.7", "a.png", "pdfimages"),
        (b"II*\0\x08\0\0\0", "a.NEF", "camera raw"),
        (b"II*\0\x10\0\0\0CR\2\0", "a.tif", "camera raw"),
        (b"", "a.png", "empty"),
        (b"words", "a.png", "not an image"),
        (b"P5 100000 100000 255\n", "a.pgm", "--max-pixels"),
        (
            b"\x89PNG\r\n\x1a\n" + Chunk(b"IHDR", struct.pack(">II5B", 90000, 90000, 8, 0, 0, 0, 0)).packed(),
            "a.png",
            "--max-pixels",
        ),
    ],
)
def test_refusals_name_the_cause(content, name, words):
    Path(name).write_bytes(content)
    with pytest.raises(FileProblem, match=words):
        read_image(Path(name))


def test_pickles_are_never_loaded():
    np.save("a.npy", np.array([[{}, {}]]), allow_pickle=True)
    with pytest.raises(FileProblem, match="pickled"):
        read_image(Path("a.npy"))


def test_a_file_too_large_for_memory_is_refused(monkeypatch):
    Image.new("RGB", (1200, 1200)).save("a.png")
    monkeypatch.setattr(limits, "memory_at_hand", lambda: 40e6)
    with pytest.raises(FileProblem, match="GB of memory"):
        read_image(Path("a.png"))


@pytest.mark.filterwarnings("error")
def test_an_honest_200_megapixel_scan_opens():
    if limits.memory_at_hand() < 5e9:
        pytest.skip("needs 5 GB of memory")
    Image.new("L", (14200, 14200), 90).save("a.jpg")
    assert read_image(Path("a.jpg")).pictures[0].pixels.shape == (1, 14200, 14200, 1)


@pytest.mark.filterwarnings("ignore")
@pytest.mark.parametrize("kind", [each for each in FORMATS.values() if each.takes_others], ids=lambda each: each.name)
def test_truncated_and_altered_files_are_read_or_refused(kind):
    path = Path("a" + kind.extensions[0])
    planes = 1 if kind.name == "JPEG XL" and not library() else 2
    save(
        made(
            random((planes, 12, 10, 4)) if kind.name != "PBM" else random((1, 40, 40, 1)) > 99,
            icc=PROFILE if kind.name == "JPEG XL" else PROFILE[:128],
            exif=exif.turned(6),
            text={"Title": "x"},
            dpi=(72, 72),
        ),
        path,
    )
    assert_survives_damage(path)


@pytest.mark.parametrize("options", [{"imagej": True}, {"ome": True}, {}, {"metadata": None, "compression": "zlib"}])
def test_a_stack_cut_short_is_refused(options):
    tifffile.imwrite("a.tif", random((6, 20, 20), "u2"), **options)
    Path("a.tif").write_bytes(Path("a.tif").read_bytes()[:3500])
    with pytest.raises(FileProblem, match="damaged"):
        read_image(Path("a.tif"))


def test_every_outside_lossless_file_is_written_back_exactly(data):
    paths = [*(data / "formats/pngsuite").glob("[!x]*.png"), *(data / "formats/tiff").glob("*.tif*")]
    assert len(paths) > 190
    for path in paths:
        rewrite(path, "a" + path.suffix)
        if path.suffix == ".png":
            np.testing.assert_array_equal(
                imagecodecs.png_decode(Path("a.png").read_bytes()), imagecodecs.png_decode(path.read_bytes())
            )
            continue
        with tifffile.TiffFile(path) as before, tifffile.TiffFile("a" + path.suffix) as after:
            for old, new in zip(before.pages, after.pages, strict=True):
                expected, found = old.asarray(), new.asarray()
                if old.photometric == 3:
                    expected, found = (
                        old.colormap.T[expected.astype(int)] >> 8,
                        found >> 8 * (found.itemsize - 1),
                    )
                elif old.bitspersample == 4:
                    expected = expected * 17
                np.testing.assert_array_equal(found, expected, path.name)


def test_tiff_tags_and_rare_layouts_survive():
    position = (286, 5, 1, (3, 2), True)
    for options in ({"volumetric": True, "tile": (16, 16)}, {"truncate": True}, {"extratags": [position]}):
        tifffile.imwrite("a.tif", random((5, 16, 16), "u2"), photometric="minisblack", **options)
        rewrite("a.tif", "b.tif")
        with tifffile.TiffFile("a.tif") as before, tifffile.TiffFile("b.tif") as after:
            np.testing.assert_array_equal(after.asarray(), before.asarray())
            assert after.series[0].axes == before.series[0].axes
            assert after.pages[0].tags.valueof(286) == before.pages[0].tags.valueof(286)


def test_conversion_keeps_the_picture_rather_than_its_thumbnail_even_one_pixel_wide():
    with tifffile.TiffWriter("a.tif") as tiff:
        tiff.write(random((2, 1)), subfiletype=1)
        tiff.write(random((9, 1)))
    rewrite("a.tif", "b.png")
    np.testing.assert_array_equal(imagecodecs.imread("b.png"), random((9, 1)))
