"""Each result says how it was made, beside what its owner wrote."""

import io
from dataclasses import replace
from pathlib import Path

import mrcfile
import numpy as np
import pydicom
import pytest
import tifffile
from astropy.io import fits
from instruments import NOISY, save_dicom
from lab.raw_files import PATTERNS, capture, save_raw
from PIL import Image, PngImagePlugin
from specimens import COLOUR, GREY, exiftool, read_back, xmp
from support import QUICK, crop, invoke, run

from gdl_denoise import __version__
from gdl_denoise.files import convert
from gdl_denoise.files.formats import named_by
from gdl_denoise.files.history import history_of
from gdl_denoise.files.images import read_image

DENOISED = f"Denoised by gdl-denoise {__version__}"
EXTENSIONS = [
    "png",
    "tif",
    "ome.tif",
    "jpg",
    "webp",
    "avif",
    "heic",
    "jxl",
    "jp2",
    "j2k",
    "gif",
    "pgm",
    "exr",
    "fits",
    "fits.gz",
    "mrc",
]
EDITS = (
    '<mm:History xmlns:mm="http://ns.adobe.com/xap/1.0/mm/"><rdf:Seq><rdf:li e:action="cropped" '
    'xmlns:e="http://ns.adobe.com/xap/1.0/sType/ResourceEvent#"/></rdf:Seq></mm:History>'
)


def source_for(extension):
    if extension == "dcm":
        save_dicom("a.dcm", NOISY[0])
    elif extension == "dng":
        save_raw("a.dng", capture(crop("chelsea"), PATTERNS["Bayer"], 100), PATTERNS["Bayer"])
    else:
        Image.fromarray(GREY).save("a.png")
    return next(Path().glob("a.*"))


def test_the_command_records_its_version_and_options_and_no_name():
    for name in ("secret.png", "secret.jpg", "secret.tif"):
        Image.fromarray(COLOUR).save(name, quality=98) if name.endswith("jpg") else Image.fromarray(COLOUR).save(name)
    run(".", "-d", "out", "--only-image", "--strength", 0.75, *QUICK)
    for result in Path("out").glob("secret*"):
        assert DENOISED in (said := exiftool("-b", "-all", "--File:FileName", "-Comment", result).decode("latin-1"))
        assert "0.75" in said and b"secret" not in result.read_bytes()
    assert len(list(Path("out").glob("secret*"))) == 3


@pytest.mark.parametrize("extension", [*EXTENSIONS, "dcm", "dng"])
def test_only_a_file_that_changed_claims_to_be_denoised(extension):
    source = source_for(extension)
    assert history_of(source) is None
    invoke(source, "-o", f"same.{extension}", "--sigma", 0, "--only-image")
    assert b"enoised" not in Path(f"same.{extension}").read_bytes()
    assert not (history_of(Path(f"same.{extension}")) or "").startswith("Denoised")
    invoke(f"same.{extension}", "-o", f"b.{extension}", "--only-image")
    assert history_of(Path(f"b.{extension}")).startswith(DENOISED)


@pytest.mark.parametrize("extension", [*EXTENSIONS, "dcm", "dng"])
def test_long_records_come_back_exactly_add_up_and_are_never_missed(extension):
    path = source_for(extension)
    plain = convert.fit(read_image(path), named_by(Path("a.bmp")))[1]
    for number in range(2):
        record = f'{DENOISED}: run={number}; <a> & "b" mask={"f" * 90} ' + "an-option=0.25 " * 9 + "last"
        image, path = read_image(path), Path(f"{number}.{extension}")
        with path.open("wb") as stream:
            convert.write(stream, replace(image, pictures=[replace(image.main, history=record)]), named_by(path))
        assert history_of(path) == record
    assert extension.endswith("gz") or path.read_bytes().count(b"run=0") == 1
    lost = set(convert.write(io.BytesIO(), read_image(path), named_by(Path("a.bmp")))) - set(plain)
    assert not [note for note in lost if any(word in note for word in ("XMP", "text", " attributes", "tag"))]


@pytest.mark.parametrize("extension", ["tif", "webp", "avif", "heic", "jxl"])
def test_the_record_follows_the_edits_in_the_owners_xmp(extension):
    tifffile.imwrite("a.tif", COLOUR, extratags=[(700, 1, None, xmp('xmp:Label="Red"', EDITS))])
    invoke("a.tif", "-o", f"b.{extension}", "--only-image")
    _, found = read_back("a.tif", f"b.{extension}")
    assert (found["Label"], found["HistoryAction"]) == ("Red", ["cropped", "edited"])
    assert found["HistoryParameters"] == history_of(Path(f"b.{extension}"))


def test_the_owners_comments_stay_in_sight():
    (text := PngImagePlugin.PngInfo()).add_text("History", "Scanned")
    Image.fromarray(GREY).save("a.png", pnginfo=text)
    Image.fromarray(GREY).save("b.jpg", comment="Mine", quality=98)
    invoke("a.png", "b.jpg", "--only-image")
    with Image.open("a_denoised.png") as png, Image.open("b_denoised.jpg") as jpeg:
        assert (png.text, jpeg.info["comment"]) == ({"History": "Scanned"}, b"Mine")
    assert history_of(Path("a_denoised.png")) == history_of(Path("b_denoised.jpg")) is not None


@pytest.mark.parametrize("options", [{"imagej": True}, {"ome": True}, {}])
def test_a_stack_keeps_its_description_and_stays_one_run_of_pages(options):
    tifffile.imwrite("a.tif", NOISY, photometric="minisblack", metadata={"axes": "ZYX"}, **options)
    invoke("a.tif", "-o", "b.tif", "--only-image")
    with tifffile.TiffFile("a.tif") as before, tifffile.TiffFile("b.tif") as after:
        assert [(it.pages[0].description, it.pages[0].software) for it in (before, after)].count(
            (before.pages[0].description, before.pages[0].software)
        ) == 2
        assert (after.series[0].axes, DENOISED.encode() in after.pages[0].tags.valueof(700)) == ("ZYX", True)
    assert len(read_image(Path("b.tif")).pictures) == 1


def test_instruments_headers_stay_valid():
    fits.writeto("a.fits", NOISY, fits.Header([("HISTORY", "Flat-fielded")]))
    mrcfile.write("b.mrc", NOISY)
    invoke("a.fits", "b.mrc", "--only-image")
    assert fits.getheader("a_denoised.fits")["HISTORY"][0] == "Flat-fielded"
    assert mrcfile.validate("b_denoised.mrc", print_file=io.StringIO())
    assert history_of(Path("a_denoised.fits")) == history_of(Path("b_denoised.mrc")) is not None


def test_a_blank_slice_joins_the_new_series_without_claiming_to_be_denoised():
    save_dicom("a.dcm", NOISY[0])
    save_dicom("b.dcm", np.zeros_like(NOISY[0]))
    invoke("a.dcm", "b.dcm", "--only-image")
    changed, blank = map(pydicom.dcmread, ("a_denoised.dcm", "b_denoised.dcm"))
    assert (blank.SeriesInstanceUID, blank.SeriesDescription) == (changed.SeriesInstanceUID, "Head denoised")
    assert blank.DerivationDescription.startswith("Written by")


def test_a_bad_or_missing_file_has_no_history():
    Path("a.png").write_bytes(b"\x89PNG\r\n\x1a\nDenoised by gdl-denoise")
    Path("b.txt").write_text(DENOISED)
    assert [history_of(Path(name)) for name in ("a.png", "b.txt", "gone.tif", ".")] == [None] * 4
