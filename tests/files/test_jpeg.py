"""A JPEG keeps its coding, its segments and what follows its end."""

import base64
import io
import re
import struct
from pathlib import Path

import imagecodecs
import numpy as np
import pytest
from lab.noises import gaussian
from PIL import Image, PngImagePlugin
from specimens import (
    CLIP,
    COLOUR,
    GAIN_MAP,
    PROFILE,
    XMP,
    coded,
    jpeg,
    phone_photo,
    read_back,
    segment,
    with_long_xmp,
    xmp,
)
from support import as_bytes, crop, invoke, noisy


def coding(source):
    with Image.open(source) as image:
        return image.quantization, image.layer


def binary(value):
    return base64.b64decode(value.removeprefix("base64:"))


@pytest.mark.parametrize("order", "<>")
def test_a_gain_map_and_a_clip_stay_where_their_lists_say(order):
    Path("a.jpg").write_bytes(phone_photo(order))
    assert not invoke("a.jpg", "-o", "b.jpg")
    result = Path("b.jpg").read_bytes()
    assert result.endswith(b"\xff\xd9" + GAIN_MAP + CLIP) and len(result) != len(phone_photo(order))
    own_length = len(result) - len(GAIN_MAP + CLIP)
    assert struct.pack(order + "II", 0x20030000, own_length) in result
    assert [int(each) for each in re.findall(rb'Item:Length="(\d+)', result)] == [0, len(GAIN_MAP), len(CLIP)]
    _, found = read_back("a.jpg", "b.jpg")
    assert binary(found["MPImage2"]) == GAIN_MAP and found["MotionPhoto"] == 1


def test_conversion_names_a_gain_map_and_a_clip_and_its_xmp_no_longer_promises_them():
    Path("a.jpg").write_bytes(phone_photo())
    (warning,) = invoke("a.jpg", "-o", "b.png")
    assert "gain map" in warning and "motion clip" in warning
    assert not re.search(rb"hdrgm:Version|MotionPhoto|Container:Directory", Path("b.png").read_bytes())
    assert read_back("a.jpg", "b.png")[1]["Label"] == "Red"


def test_a_second_view_is_kept_and_said_to_be_noisy():
    Path("a.jpg").write_bytes(phone_photo(second_kind=0x020002))
    assert "with their noise" in invoke("a.jpg", "-o", "b.jpg")[0]
    assert GAIN_MAP in Path("b.jpg").read_bytes()


def test_real_gain_maps_and_clips(data):
    gain_map, motion = (data / "formats/photo" / name for name in ("seine_gainmap.jpg", "pixel_motion_shortened.jpg"))
    notes = invoke(gain_map, "-o", "a.jpg", "--only-image") + invoke(motion, "-o", "b.jpg", "--only-image")
    # The first is almost free of noise, which may be said. Nothing may be said to be lost.
    assert not [note for note in notes if "with so little noise" not in note]
    before, after = read_back(gain_map, "a.jpg")
    assert after["MPImage2"] == before["MPImage2"] and after["HDRPMakerNote"] == before["HDRPMakerNote"]
    before, after = read_back(motion, "b.jpg")
    assert after["HDRPMakerNote"] == before["HDRPMakerNote"]
    clip = Path("b.jpg").read_bytes()[-8730:]
    assert clip[4:8] == b"ftyp" and motion.read_bytes().endswith(clip)


def test_xmp_of_several_segments_stays_whole_in_every_format_and_on_the_way_back():
    source = "Ünï " * 25000 + "end"
    Path("a.jpg").write_bytes(with_long_xmp(source))
    results = ["b.jpg", "b.png", "b.tif", "b.webp"]
    assert not [line for name in results for line in invoke("a.jpg", "-o", name) if "XMP" in line]
    (warning,) = invoke("b.png", "-o", "c.jpg")
    assert "denoised again" in warning
    for found in read_back("a.jpg", *results, "c.jpg"):
        assert (found["Source"], found["Label"]) == (source, "Red")
        assert ("HasExtendedXMP" in found) == (found["FileType"] == "JPEG")


def test_unknown_segments_are_kept_or_named_and_a_signature_over_the_old_pixels_is_dropped():
    own, signed = segment(5, b"Thermal\0data"), segment(11, b"JP\0\1\0\0\0\1....jumb....jumdc2pa")
    Path("a.jpg").write_bytes(jpeg(own, signed, segment(11, b"JP\0\1\0\0\0\2more"), comment="one") + b"tail")
    assert "content credentials" in invoke("a.jpg", "-o", "b.jpg")[0]
    result = Path("b.jpg").read_bytes()
    assert own in result and b"JP\0\1" not in result and result.endswith(b"tail")
    assert all(words in invoke("a.jpg", "-o", "b.png")[0] for words in ("APP5", "after its end", "credentials"))


def test_xmp_that_declares_entities_is_not_parsed():
    packet = b'<!DOCTYPE x [<!ENTITY a "aaaa">]>' + xmp('hdrgm:Version="&a;"', wrapped=False)
    Path("a.jpg").write_bytes(jpeg(segment(1, XMP + packet)))
    invoke("a.jpg", "-o", "b.png")
    assert packet in Path("b.png").read_bytes()


def test_a_long_profile_and_comment_are_cut_into_segments():
    profile, comment = PROFILE + bytes(150_000), "猫" * 30000
    text = PngImagePlugin.PngInfo()
    text.add_itxt("Comment", comment)
    Path("a.png").write_bytes(coded(kind="PNG", icc_profile=profile, pnginfo=text))
    assert not invoke("a.png", "-o", "b.jpg")
    with Image.open("b.jpg") as image:
        assert image.info["icc_profile"] == profile
        record, *pieces = (data.decode() for name, data in image.applist if name == "COM")
        assert record.startswith("Denoised by") and "".join(pieces) == comment


@pytest.mark.parametrize(
    ("quality", "subsampling", "expected"), [(90, "420", 90), (60, "422", 90), (97, "444", 97), (93, "440", 93)]
)
def test_the_inputs_subsampling_and_quality_are_kept_with_a_floor_of_90(quality, subsampling, expected):
    # With this much noise to remove, the coding need not be any finer.
    pixels = as_bytes(noisy(crop("chelsea", 32), gaussian(40)))
    Path("a.jpg").write_bytes(imagecodecs.jpeg8_encode(pixels, quality, subsampling=subsampling))
    invoke("a.jpg", "-o", "b.jpg")
    assert Path("b.jpg").read_bytes() != Path("a.jpg").read_bytes()
    assert coding("b.jpg") == coding(io.BytesIO(imagecodecs.jpeg8_encode(COLOUR, expected, subsampling=subsampling)))


@pytest.mark.parametrize("progressive", [False, True])
def test_a_lightly_noisy_jpeg_does_not_grow(progressive):
    pixels = as_bytes(noisy(crop("chelsea", 128), gaussian(3)))
    Path("a.jpg").write_bytes(coded(pixels, quality=90, progressive=progressive))
    invoke("a.jpg", "-o", "b.jpg")
    assert not np.array_equal(imagecodecs.imread("a.jpg"), imagecodecs.imread("b.jpg"))
    assert Path("b.jpg").stat().st_size <= 1.1 * Path("a.jpg").stat().st_size


def test_quality_sets_lossy_outputs_and_leaves_lossless_ones():
    Path("a.jpg").write_bytes(jpeg())
    Path("a.webp").write_bytes(coded(kind="WEBP", lossless=True))
    invoke("a.jpg", "-o", "b.jpg", "--quality", 40, "--sigma", 0)
    assert coding("b.jpg") == coding(io.BytesIO(coded(quality=40)))
    invoke("a.webp", "-o", "same.webp", "--quality", 40)
    for quality in (20, 80):
        invoke("a.jpg", "-o", f"{quality}.webp", "--quality", quality)
    same, low, high = (Path(f"{name}.webp").read_bytes() for name in ("same", 20, 80))
    assert b"VP8L" in same and b"VP8 " in high and len(low) < len(high)
    assert "--quality has no effect" in invoke("a.jpg", "-o", "b.png", "--quality", 40)[0]
