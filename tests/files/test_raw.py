"""A raw file's values keep their meaning. The files are built with tifffile and developed again by LibRaw."""

import struct
from pathlib import Path

import imagecodecs
import numpy as np
import pytest
import rawpy
import tifffile
from lab.raw_files import BLACK, PATTERNS, WHITE, capture, raw_tags, save_raw
from PIL import Image, IptcImagePlugin
from scipy.ndimage import gaussian_filter
from specimens import read_back, xmp
from support import QUICK, crop, error, invoke, records, run

from gdl_denoise.files.metadata import exif
from gdl_denoise.files.metadata.directories import Field, Layout, Type

# Smooth, so that a tiny dictionary will do.
SCENE = gaussian_filter(crop("chelsea", 48), (3, 3, 0))
BAYER, LAYOUT = PATTERNS["Bayer"], Layout()
CLEAN, NOISY = capture(SCENE, BAYER), capture(SCENE, BAYER, 4000)
LIGHT = (NOISY - np.float32(BLACK)) / (WHITE - BLACK)
_GAINS = struct.pack(">10I4dI4f", 0, 0, 48, 48, 0, 1, 1, 1, 2, 2, 1, 1, 0, 0, 1, 1, 1.5, 1.5, 2)
_OPCODES = struct.pack(">5I", 1, 9, 0x01030000, 0, len(_GAINS)) + _GAINS
GAIN_MAP = (51009, 7, len(_OPCODES), _OPCODES)
CAPTION = b"\x1c\x02\x00\x00\x02\x00\x04\x1c\x02\x78\x00\x04Cats"
ONLY_DENOISE = ("--only-image", "--sigma", 150)


def developed(name):
    with rawpy.imread(name) as raw:
        options = {"no_auto_bright": True, "adjust_maximum_thr": 0, "gamma": (2.4, 12.92), "output_bps": 16}
        return raw.postprocess(use_camera_wb=True, **options) / 257


def assert_alike(*pictures):
    """In linear light, where taking noise out leaves a mean as it is."""
    ours, theirs = ((((np.asarray(each) / 255 + 0.055) / 1.055) ** 2.4).mean(axis=(0, 1)) for each in pictures)
    assert ours == pytest.approx(theirs, rel=0.01)


def tags_of(name):
    with tifffile.TiffFile(name) as file:
        return {tag.code: tag.value for tag in file.pages[0].tags}


def save_without_levels(name, values, *more, **options):
    tags = [tag for tag in raw_tags(BAYER) if tag[0] not in (50714, 50717)]
    tifffile.imwrite(name, values, photometric="cfa", extratags=[*tags, *more], metadata=None, subfiletype=0, **options)


def test_the_white_that_a_depth_implies_is_stated():
    save_without_levels("a.dng", np.rint(LIGHT.clip(0) * 4095).astype("u2"), bitspersample=12)
    invoke("a.dng", "--only-image")
    assert tags_of("a_denoised.dng")[50717] == 4095
    assert_alike(developed("a_denoised.dng"), developed("a.dng"))


@pytest.mark.parametrize(
    ("white", "options"), [(1, {}), (64, {"compression": "zlib", "predictor": 3, "tile": (48, 48)})]
)
def test_floats_stay_floats_with_their_exposure_and_opcodes(white, options):
    values = white * LIGHT
    values[:6] *= 12
    save_without_levels("a.dng", values, GAIN_MAP, (50717, "I", 1, white), **options)
    assert "carried" not in "".join(invoke("a.dng", "--sigma", 0.008 * white))
    result, clean = tifffile.imread("a_denoised.dng"), white * (CLEAN - float(BLACK)) / (WHITE - BLACK)
    assert (
        result.dtype == np.float32
        and result.max() == values.max() > 2 * white
        and tags_of("a_denoised.dng")[51009] == _OPCODES
    )
    assert error(result[8:], clean[8:]) < 0.9 * error(values[8:], clean[8:])
    assert_alike(developed("a_denoised.dng"), developed("a.dng"))
    save_raw("whole.dng", NOISY, BAYER)
    invoke("a.dng", "-o", "b.tif", "--sigma", 0)
    assert_alike(tifffile.imread("b.tif")[12:] / 257, developed("whole.dng")[12:])


@pytest.mark.parametrize("ceiling", [14000, 10000])
def test_highlights_that_clip_below_white_are_neutral(ceiling):
    values = NOISY.copy()
    values[:16, :16], values[40, 40] = ceiling, WHITE
    save_raw("a.dng", values, BAYER)
    invoke("a.dng", "-o", "b.jpg", "--sigma", 0)
    result = np.asarray(Image.open("b.jpg"), float)
    assert np.ptp(result[2:12, 2:12].mean(axis=(0, 1))) < 1.5
    assert_alike(result[20:36], developed("a.dng")[20:36])


def test_developing_applies_the_crop_and_names_the_gain_map():
    save_raw("a.dng", CLEAN, BAYER, GAIN_MAP, (50719, "I", 2, (4, 6)), (50720, "I", 2, (40, 30)))
    assert "GainMap" in invoke("a.dng", "-o", "b.png", "--sigma", 0)[-1]
    assert error(imagecodecs.imread("b.png") / 257, developed("a.dng")[6:36, 4:44]) < 0.01


def with_directories(name, values, top):
    """tifffile writes no EXIF directory. These tags replace the first directory's, after the end of the file."""
    content = Path(name).read_bytes()
    block = exif.pack(exif.parse(content).top | top | {273: LAYOUT.field(Type.LONG, 4096)}, "<")[0]
    Path(name).write_bytes(block.ljust(4096, b"\0") + values.tobytes())


@pytest.mark.parametrize("name", ["b.jpg", "b.tif"])
def test_the_tags_of_a_developed_picture_describe_it(name):
    spaces = 'xmlns:tiff="http://ns.adobe.com/tiff/1.0/" xmlns:exif="http://ns.adobe.com/exif/1.0/"'
    packet = xmp(f'{spaces} tiff:Orientation="6"', "<exif:ColorSpace>65535</exif:ColorSpace>")
    more = [(274, "H", 1, 6), (700, "B", len(packet), packet), (33723, 7, len(CAPTION), CAPTION)]
    save_raw("a.dng", CLEAN[:40], BAYER, *more)
    details = {34665: {40961: LAYOUT.field(Type.SHORT, 65535)}, 270: Field(Type.ASCII, b"A cat\0")}
    with_directories("a.dng", CLEAN[:40], details)
    invoke("a.dng", "-o", name, "--sigma", 0)
    with Image.open(name) as image:
        tags = image.getexif()
        assert (image.size, tags[274], tags[270], tags.get_ifd(34665)[40961]) == ((40, 48), 1, "A cat", 1)
        assert b'Orientation="1"' in image.info["xmp"] and b"ColorSpace>1<" in image.info["xmp"]
        assert IptcImagePlugin.getiptcinfo(image)[2, 120] == b"Cats"
        assert_alike(image.convert("RGB"), developed("a.dng"))


def test_any_picture_that_is_turned_says_so_in_its_xmp():
    packet = xmp('xmlns:t="http://ns.adobe.com/tiff/1.0/"', "<t:Orientation>6</t:Orientation>")
    first, second = Image.fromarray(SCENE), Image.fromarray(SCENE[::-1])
    first.save("a.webp", save_all=True, append_images=[second], exif=exif.turned(6), xmp=packet)
    invoke("a.webp", "-o", "b.avif", "--sigma", 0)
    assert b"Orientation>1<" in Image.open("b.avif").info["xmp"]


@pytest.mark.parametrize("subifds", [1, None])
def test_a_transparency_mask_is_named_for_what_it_is(subifds):
    with tifffile.TiffWriter("a.dng") as file:
        file.write(NOISY, photometric="cfa", extratags=raw_tags(BAYER), metadata=None, subfiletype=0, subifds=subifds)
        file.write(SCENE[..., 0] > 99, photometric="mask", subfiletype=4, metadata=None)
    assert invoke("a.dng", *ONLY_DENOISE) == ["warning: a.dng: not carried over to camera raw: the transparency mask"]
    assert_alike(developed("a_denoised.dng"), developed("a.dng"))


@pytest.mark.parametrize("fields", [1, 2])
def test_jpeg_xl_in_a_dng_is_read(fields):
    order = np.concatenate([np.arange(first, 48, fields) for first in range(fields)])
    tags = [*raw_tags(BAYER), (50975, "H", 1, fields), (52547, "H", 1, fields)]
    coding = {"compression": 52546, "compressionargs": {"lossless": True}, "tile": (32, 32)}
    tifffile.imwrite("a.dng", NOISY[order][:, order], photometric="cfa", extratags=tags, metadata=None, **coding)
    save_raw("b.dng", NOISY, BAYER)
    invoke("a.dng", "b.dng", *ONLY_DENOISE)
    np.testing.assert_array_equal(tifffile.imread("a_denoised.dng"), tifffile.imread("b_denoised.dng"))
    assert_alike(developed("a_denoised.dng"), developed("b.dng"))


def nikon(note):
    """The tags of a Nikon with this maker's note."""
    note = Field(Type.UNDEFINED, b"Nikon\0\2\x10\0\0" + exif.pack(note, "<")[0])
    names = {271: Field(Type.ASCII, b"NIKON CORPORATION\0"), 272: Field(Type.ASCII, b"NIKON D810\0")}
    return names | {34665: {37500: note}}


def test_a_small_raw_is_balanced_once():
    # Two lumas and the two chromas that they share, of 12 bits each.
    luma, chroma = SCENE[..., 1].astype(int).reshape(-1, 2) * 6, (1900 << 24) + (2200 << 36)
    values = (luma[:, 0] + (luma[:, 1] << 12) + chroma).astype("<u8").view("u1").reshape(-1, 8)[:, :6]
    numbers = {256: 48, 257: 48, 258: 12, 259: 34713, 262: 6, 273: 1024, 277: 1, 279: values.size}
    top = {code: LAYOUT.field(Type.LONG, number) for code, number in numbers.items()}
    top |= nikon({12: LAYOUT.fractions(Type.RATIONAL, 2, 1.5, 1, 1)})
    Path("a.nef").write_bytes(exif.pack(top, "<")[0].ljust(1024, b"\0") + values.tobytes())
    invoke("a.nef", "--sigma", 0)
    assert_alike(developed("a_denoised.dng"), developed("a.nef"))


def phase_one(values, black):
    """Compressed, with the code by which each run of eight values is given in full."""
    rows = []
    for row in values:
        bits = "".join("0" * 12 * (at % 8 == 0) + f"{value:016b}" for at, value in enumerate(row))
        rows.append(
            b"".join(int(bits[at : at + 32].ljust(32, "0"), 2).to_bytes(4, "little") for at in range(0, len(bits), 32))
        )
    height, width = values.shape
    balance, starts = struct.pack("<3f", 2, 1, 1.5), (np.arange(height, dtype="<u4") * len(rows[0])).tobytes()
    body = balance + starts + b"".join(rows)
    fields = {0x107: 12, 0x108: width, 0x109: height, 0x10C: width, 0x10D: height, 0x10E: 3}
    fields |= {0x21C: 24, 0x10F: 24 + len(starts), 0x21D: black, 0x410: 4}
    table = struct.pack("<I4x", len(fields)) + b"".join(
        struct.pack("<4I", code, 4, 4, it) for code, it in fields.items()
    )
    own = b"IIIICwaR" + struct.pack("<I", 12 + len(body)) + body + table
    preview = {256: 8, 257: 8, 258: 8, 259: 1, 262: 1, 273: 8, 277: 1, 279: 64}
    entries = b"".join(struct.pack("<HHII", code, 4, 1, number) for code, number in preview.items())
    return b"II*\0" + struct.pack("<I", 8 + len(own)) + own + struct.pack("<H", len(preview)) + entries + bytes(64)


@pytest.mark.parametrize("start", [0, 8], ids=["in a TIFF", "bare"])
def test_the_black_of_a_compressed_phase_one_file_is_subtracted(start):
    Path("a.iiq").write_bytes(phase_one(CLEAN, 4 * BLACK)[start:])
    invoke("a.iiq", "--sigma", 0)
    np.testing.assert_array_equal(tifffile.imread("a_denoised.dng"), 4 * (CLEAN - BLACK))
    assert_alike(developed("a_denoised.dng"), developed("a.iiq"))


def test_a_makers_file_keeps_its_caption_and_what_only_its_notes_say():
    save_raw("a.nef", CLEAN, BAYER, (33723, 7, len(CAPTION), CAPTION), is_dng=False)
    note = {2: LAYOUT.field(Type.SHORT, 0, 800), 0x84: LAYOUT.fractions(Type.RATIONAL, 24, 70, 2.8, 2.8)}
    with_directories("a.nef", CLEAN, nikon(note) | {270: Field(Type.ASCII, b"A cat\0")})
    assert "maker's notes" in invoke("a.nef", "--sigma", 0)[0]
    (found,) = read_back("a_denoised.dng")
    assert (found["ImageDescription"], found["Caption-Abstract"], found["ISO"]) == ("A cat", "Cats", 800)
    assert found["LensInfo"].startswith("24 70")


def test_sonys_lens_tables_are_named():
    tags = [*raw_tags(BAYER, is_dng=False), (0x7037, "h", 17, tuple(range(17)))]
    with tifffile.TiffWriter("a.arw") as file:
        file.write(SCENE[:8, :8], subfiletype=1, subifds=1, extratags=tags[:2], metadata=None)
        file.write(CLEAN, photometric="cfa", extratags=tags[2:], metadata=None, subfiletype=0)
    assert "lens corrections" in invoke("a.arw", "--sigma", 0)[0]


def test_a_sensor_has_no_jpeg_blocks():
    tiles = np.random.default_rng(0).uniform(40, 200, (10, 10, 3)).repeat(16, axis=0).repeat(16, axis=1)
    save_raw("a.dng", capture(tiles, BAYER, 1000), BAYER)
    (record,) = records(run("a.dng", "--only-image", "--json", *QUICK))
    assert record["noise"]["kinds"] and "JPEG blocks" not in record["noise"]["kinds"]
