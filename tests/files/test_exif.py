"""EXIF stays whole from format to format, or is named."""

import itertools
import struct
from pathlib import Path

import pytest
import tifffile
from PIL import Image
from specimens import ARTIST, COLOUR, camera_exif, coded, exiftool, jpeg, read_back
from support import invoke

SAID = {"Artist": ARTIST, "ISO": 3200, "GPSLatitude": 48.5, "Orientation": 6, "CanonFirmwareVersion": "Firmware 1.2.3"}


@pytest.mark.parametrize("order", "<>")
def test_exif_gps_maker_notes_and_names_outside_ascii_pass_through_every_format_that_has_exif(order):
    chain = ["a.jpg", "b.tif", "c.tif", "d.png", "e.jpg", "f.webp"]
    Path("a.jpg").write_bytes(jpeg(exif=camera_exif(order)))
    for source, target in itertools.pairwise(chain):
        lines = [line for line in invoke(source, "-o", target) if "noise left in" not in line]
        assert not [line for line in lines if not line.endswith(("WebP: the resolution", "denoised again"))]
    for found in read_back(*chain):
        assert {name: found.get(name) for name in SAID} == SAID, found["FileName"]


def tiff_with_exif(name, notes, bigtiff=False, gap=0):
    """A page for each maker note, with an EXIF directory that also gives the page's number as its ISO."""
    size, entry, offset = ("<Q", "<HHQQ", "<Q") if bigtiff else ("<H", "<HHII", "<I")
    with tifffile.TiffWriter(name, bigtiff=bigtiff) as tiff:
        for number, note in enumerate(notes, 1):
            note_at = tiff.filehandle.seek(0, 2) + gap
            fields = struct.pack(entry, 0x8827, 3, 1, number) + struct.pack(entry, 0x927C, 7, len(note), note_at)
            tiff.filehandle.write(bytes(gap) + note + struct.pack(size, 2) + fields + struct.pack(offset, 0))
            pointer = ("ExifTag", 16 if bigtiff else 4, 1, note_at + len(note), True)
            tiff.write(COLOUR, metadata=None, software=False, extratags=[pointer])


def exif_of_pages(name):
    with tifffile.TiffFile(name) as tiff:
        return [page.tags.valueof("ExifTag") for page in tiff.pages]


@pytest.mark.parametrize("bigtiff", [False, True])
def test_each_page_of_a_tiff_keeps_its_own_exif(bigtiff):
    tiff_with_exif("a.tif", [b"Nikon\0\2 first..", b"Nikon\0\2 second."], bigtiff)
    assert not invoke("a.tif", "-o", "b.tif")
    assert exif_of_pages("b.tif") == exif_of_pages("a.tif")
    assert [each["ISOSpeedRatings"] for each in exif_of_pages("b.tif")] == [1, 2]


@pytest.mark.parametrize("target", ["b.tif", "b.jpg"])
def test_a_maker_note_that_cannot_keep_its_place_is_dropped_by_name(target):
    tiff_with_exif("a.tif", [b"offsets from the header."], gap=70000)
    assert "maker's notes" in invoke("a.tif", "-o", target)[0]
    assert b"offsets from" not in Path(target).read_bytes()
    with Image.open(target) as image:
        assert image.getexif().get_ifd(0x8769)[0x8827] == 1


def test_a_real_tiff_keeps_its_exif(data):
    source = data / "formats/photo/olympus_exif.tif"
    assert not invoke(source, "-o", "a.tif", "--only-image")
    before, after = (
        exiftool("-json", "-b", "-ExifIFD:all", "-MakerNotes:all", name).split(b",", 1)[1] for name in (source, "a.tif")
    )
    assert after == before and b"ExposureTime" in after and b"ThumbnailImage" in after
    read_back(source, "a.tif")


@pytest.mark.parametrize("extension", ["bmp", "gif", "ppm", "npy"])
def test_gps_data_that_a_format_cannot_hold_is_named(extension):
    Path("a.jpg").write_bytes(jpeg(exif=camera_exif()))
    assert "EXIF, GPS data" in " ".join(invoke("a.jpg", "--format", extension))


def test_exif_too_long_for_jpeg_is_named_with_its_gps_data():
    Path("a.png").write_bytes(coded(kind="PNG", exif=camera_exif(note=bytes(70000))))
    (warning,) = invoke("a.png", "-o", "b.jpg")
    assert "EXIF, GPS data" in warning
