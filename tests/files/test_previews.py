"""Nothing in a result still shows what a mask filled in."""

import base64
import struct
from pathlib import Path

import numpy as np
import pillow_heif
import pydicom
import pytest
import tifffile
from instruments import NOISY, item, save_dicom
from lab.raw_files import PATTERNS, capture, save_raw
from PIL import Image, PngImagePlugin
from specimens import (
    ARTIST,
    COLOUR,
    GAIN_MAP,
    GREY,
    PROFILE,
    XMP,
    camera_exif,
    chunk,
    coded,
    exiftool,
    jpeg,
    phone_photo,
    read_back,
    segment,
    with_chunks,
    xmp,
)
from support import QUICK, complaints, crop, invoke, run

from gdl_denoise.files.images import read_image

SECRET = coded(COLOUR[::2, ::2])
IN_BASE64 = base64.b64encode(SECRET).decode()
PACKET = xmp(
    f'xmp:Label="Red" xmlns:GImage="http://ns.google.com/photos/1.0/image/" GImage:Data="{IN_BASE64}"',
    '<xmp:Thumbnails><rdf:Alt><rdf:li xmlns:g="http://ns.adobe.com/xap/1.0/g/img/" rdf:parseType="Resource">'
    f"<g:image>{IN_BASE64}</g:image></rdf:li></rdf:Alt></xmp:Thumbnails>",
)
IPTC = b"\x1c\2\0\0\2\0\4\x1c\2\x78\0\4Cats\x1c\2\xca" + len(SECRET).to_bytes(2) + SECRET
RESOURCES = b"".join(
    b"8BIM" + struct.pack(">H2xI", number, len(data)) + data + bytes(len(data) % 2)
    for number, data in ((0x40C, bytes(28) + SECRET), (0x404, IPTC), (0x40B, b"example.org"))
)
TAGS = [(700, 1, None, PACKET), (33723, 7, None, IPTC), (34377, 1, None, RESOURCES)]


@pytest.fixture(autouse=True)
def _mask(_in_a_scratch_folder):
    mask = np.zeros((32, 32), bool)
    mask[8:14, 8:14] = True
    Image.fromarray(mask).save("mask.png")


def filled(source, result):
    said = " ".join(invoke(source, "-o", result, "--mask", "mask.png", "--only-image"))
    content = Path(result).read_bytes()
    for form in (SECRET[-60:], IN_BASE64[-60:].encode(), SECRET[-30:].hex().encode()):
        assert form not in content.replace(b"\n", b"") and form not in content
    return said


def with_thumbnail(name):
    Path("thumb.jpg").write_bytes(SECRET)
    exiftool("-m", "-overwrite_original", "-ThumbnailImage<=thumb.jpg", name)
    assert SECRET in Path(name).read_bytes()


def test_the_command_drops_a_thumbnail_only_where_it_filled_in():
    Path("a.jpg").write_bytes(jpeg(exif=camera_exif(), icc_profile=PROFILE, comment="Mine"))
    with_thumbnail("a.jpg")
    assert not invoke("a.jpg", "-o", "plain.jpg") and SECRET in Path("plain.jpg").read_bytes()
    (warning,) = complaints(run("a.jpg", "--mask", "mask.png", "--only-image", *QUICK))
    assert "previews" in warning and SECRET not in Path("a_denoised.jpg").read_bytes()
    before, after = read_back("a.jpg", "a_denoised.jpg")
    names = ("Artist", "Orientation", "ISO", "GPSLatitude", "CanonFirmwareVersion", "ProfileDescription")
    assert [after[name] for name in names] == [before[name] for name in names]
    assert Image.open("a_denoised.jpg").info["comment"] == b"Mine"


@pytest.mark.parametrize("extension", ["jpg", "png", "tif", "webp", "avif", "heic", "jxl", "jp2"])
def test_exif_and_xmp_lose_their_pictures_in_every_format(extension):
    Path("a.jpg").write_bytes(jpeg(segment(1, XMP + PACKET), exif=camera_exif()))
    with_thumbnail("a.jpg")
    invoke("a.jpg", "-o", f"own.{extension}", "--sigma", 0, "--only-image")
    for source in ("a.jpg", f"own.{extension}"):
        assert "previews" in filled(source, f"b.{extension}")
        metadata = read_image(Path(f"b.{extension}")).main.metadata
        assert ARTIST.encode() in metadata.exif and b"Red" in metadata.xmp


@pytest.mark.parametrize("note", [b"Nikon\0\2" + SECRET, b"Other\0" + COLOUR.tobytes() * 2], ids=["JPEG", "bare"])
@pytest.mark.parametrize("extension", ["jpg", "tif"])
def test_a_makers_note_that_may_hold_a_picture_goes(note, extension):
    Path("a.jpg").write_bytes(jpeg(exif=camera_exif(note=note)))
    invoke("a.jpg", "-o", f"own.{extension}", "--sigma", 0, "--only-image")
    assert note in Path(f"own.{extension}").read_bytes()
    assert "maker's notes" in filled(f"own.{extension}", f"b.{extension}")
    assert note[-99:] not in Path(f"b.{extension}").read_bytes()


def test_a_jpeg_keeps_no_other_picture_of_the_scene():
    bare = COLOUR[::4, ::4].tobytes()
    others = [(0, b"JFXX\0\x10" + SECRET), (13, b"Photoshop 3.0\0" + RESOURCES), (3, b"Maker\0" + bare)]
    content = jpeg(*(segment(*each) for each in others))
    Path("a.jpg").write_bytes(content[:2] + segment(0, content[6:18] + b"\x08\x08" + bare) + content[20:])
    assert "APP3" in filled("a.jpg", "b.jpg") and bare not in Path("b.jpg").read_bytes()
    found = read_back("a.jpg", "b.jpg")[1]
    assert (found["Caption-Abstract"], found["URL"]) == ("Cats", "example.org")
    Path("phone.jpg").write_bytes(phone_photo(second_kind=0x010001))
    assert "the HDR gain map, the motion clip" in filled("phone.jpg", "c.jpg")
    assert not any(part in Path("c.jpg").read_bytes() for part in (GAIN_MAP, b"MPF\0", b"ftyp", b"MotionPhoto"))
    assert read_back("phone.jpg", "c.jpg")[1]["Label"] == "Red"


def test_a_png_loses_those_in_its_texts_and_private_chunks():
    Path("a.jpg").write_bytes(jpeg(exif=camera_exif()))
    with_thumbnail("a.jpg")
    text = PngImagePlugin.PngInfo()
    for name, block in {"exif": Image.open("a.jpg").info["exif"], "8bim": RESOURCES}.items():
        text.add_text(f"Raw profile type {name}", f"\ngeneric profile\n{len(block):8}\n{block.hex()}\n", zip=True)
    Path("a.png").write_bytes(with_chunks(coded(kind="PNG", pnginfo=text), chunk(b"prVw", SECRET)))
    assert "prVw" in filled("a.png", "b.png")
    found = read_back("a.png", "b.png")[1]
    assert (found["Artist"], found["Caption-Abstract"], "ThumbnailImage" in found) == (ARTIST, "Cats", False)


@pytest.mark.parametrize("extension", ["tif", "dng"])
def test_tags_lose_their_pictures_and_keep_the_rest(extension):
    if extension == "dng":
        private = (50740, 1, None, b"Adobe\0MakN" + SECRET)
        save_raw("a.dng", capture(crop("chelsea", 32), PATTERNS["Bayer"], 100), PATTERNS["Bayer"], *TAGS, private)
    else:
        tifffile.imwrite("a.tif", COLOUR, extratags=[*TAGS, (65000, 7, None, SECRET)])
    assert "previews" in filled(f"a.{extension}", f"b.{extension}")
    said = exiftool("-s3", "-Label", "-Caption-Abstract", "-URL", f"b.{extension}")
    assert said.split() == [b"Red", b"Cats", b"example.org"]


@pytest.mark.parametrize("step", [2, 8])
def test_a_reduced_page_is_filled_in_too(step):
    marked = np.where(np.asarray(Image.open("mask.png")), 255, GREY // 4).astype("u1")
    with tifffile.TiffWriter("a.tif") as tiff:
        tiff.write(marked, metadata=None)
        tiff.write(marked[::step, ::step], subfiletype=1, metadata=None)
    filled("a.tif", "b.tif")
    with tifffile.TiffFile("b.tif") as tiff:
        assert [page.asarray().max() < 128 for page in tiff.pages] == [True, True]


def test_heifs_thumbnail_is_remade_and_its_other_items_are_sifted():
    marked = np.where(np.asarray(Image.open("mask.png"))[..., None], 255, COLOUR // 4).astype("u1")
    file = pillow_heif.from_bytes("RGB", (32, 32), marked.tobytes())
    file.info.update(thumbnails=[16], metadata=[{"type": "prvw", "content_type": "", "data": SECRET}])
    file.save("a.heic", quality=-1)
    assert SECRET in Path("a.heic").read_bytes() and "previews" in filled("a.heic", "b.heic")
    assert pillow_heif.open_heif("b.heic").info["thumbnails"] == [16]


def test_dicom_loses_its_private_icons():
    icon = item(Rows=4, Columns=4)
    icon.add_new("PixelData", "OB", b"sixteen pixels..")
    private = [(0x00090010, "LO", "GEIIS"), (0x00091010, "SQ", [icon]), (0x00091011, "OB", SECRET)]
    save_dicom("a.dcm", NOISY[0], pydicom.uid.ExplicitVRLittleEndian, *private, (0x00091012, "LO", "kept"))
    assert "previews" in filled("a.dcm", "b.dcm") and b"sixteen" not in Path("b.dcm").read_bytes()
    assert pydicom.dcmread("b.dcm")[0x00091012].value == "kept"


@pytest.mark.parametrize(
    "name", ["jpeg/flower.jpg", "jpeg/flower2.jpg", "tiff/hopper.Lab.tif", "photo/olympus_exif.tif"]
)
def test_outside_files_keep_no_preview(data, name):
    source = data / "formats" / name
    mask = np.zeros(read_image(source).main.pixels.shape[1:3], bool)
    mask[:4, :4] = True
    Image.fromarray(mask).save("mask.png")
    invoke(source, "-o", result := f"b{source.suffix}", "--mask", "mask.png", "--sigma", 0, "--only-image")
    assert exiftool("-a", "-preview:all", source) and not exiftool("-a", "-preview:all", result)
