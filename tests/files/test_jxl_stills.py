"""JPEG XL where libjxl cannot be called directly, as on Windows."""

from pathlib import Path

import imagecodecs
import numpy as np
import pytest
from PIL import Image, ImageOps
from specimens import COLOUR, PROFILE, camera_exif
from support import error, invoke, require_libjxl

from gdl_denoise.files.formats.jxl import codestream, library, stills
from gdl_denoise.files.limits import Limits
from gdl_denoise.files.picture import Metadata, Picture
from gdl_denoise.files.problems import FileProblem


@pytest.fixture
def no_library(monkeypatch):
    monkeypatch.setattr(library, "library", lambda: None)


@pytest.mark.parametrize("channels", [1, 2, 3, 4])
@pytest.mark.parametrize(("dtype", "white"), [("u1", None), ("u2", 1023), ("u2", None), ("f4", None)])
def test_a_lossless_still_keeps_its_depth_and_values(channels, dtype, white):
    pixels = np.random.default_rng(0).uniform(0, white or 255, (90, 140, channels)).astype(dtype)
    content = stills.encode(Picture.from_samples(pixels[None]).meaning(white=white))
    np.testing.assert_array_equal(np.atleast_3d(imagecodecs.jpegxl_decode(content)), pixels, strict=True)
    for reader in (stills, codestream) if library.library() else (stills,):
        picture, _, is_lossy, _ = reader.decode(content, Limits())
        assert picture.calibration.white == white and not (is_lossy or picture.is_linear)
        np.testing.assert_array_equal(picture.samples[0], pixels, strict=True)


def test_what_cannot_be_stated_is_applied_or_named(no_library):
    Image.fromarray(COLOUR[:20]).save("a.png", exif=camera_exif(), icc_profile=PROFILE)
    profile, turn = invoke("a.png", "-o", "b.jxl", "--sigma", 0)
    assert "the ICC profile" in profile and "turned upright" in turn
    assert not invoke("b.jxl", "-o", "c.png", "--sigma", 0)
    assert error(Image.open("c.png"), np.asarray(ImageOps.exif_transpose(Image.open("a.png")))) == 0
    tags = Image.open("c.png").getexif()
    assert (tags.get(274, 1), tags[271]) == (1, "Canon")


def test_an_animation_is_refused_both_ways(no_library):
    frames = np.stack([COLOUR, COLOUR[::-1]])
    Path("a.jxl").write_bytes(imagecodecs.jpegxl_encode(frames))
    Image.fromarray(frames[0]).save("b.png", save_all=True, append_images=[Image.fromarray(frames[1])])
    for name in ("a.jxl", "b.png"):
        (line,) = invoke(name, "-o", "c.jxl", "--sigma", 0, status=1)
        assert "several frames needs libjxl" in line


def test_a_header_that_claims_too_much_is_refused():
    with pytest.raises(FileProblem, match="over the limit"):
        stills.decode(imagecodecs.jpegxl_encode(COLOUR), Limits(100))


@pytest.mark.parametrize("shape", [(8, 8, 3), (24, 32, 1), (9, 16, 4), (600, 7, 2), (5, 9000, 3)])
@pytest.mark.parametrize(("dtype", "quality"), [("u1", 90), ("u2", None), ("f2", None), ("f4", 90)])
def test_it_reads_what_libjxl_reads(shape, dtype, quality):
    require_libjxl()
    picture = Picture.from_samples(np.ones((1, *shape), dtype), quality=quality)
    content = codestream.encode(picture, 1 + shape[0] % 8)
    (ours, *facts), (theirs, *expected) = (each.decode(content, Limits()) for each in (stills, codestream))
    assert facts == expected and ours.calibration == theirs.calibration
    np.testing.assert_array_equal(ours.samples, theirs.samples, strict=True)


@pytest.mark.parametrize(("primaries", "transfer"), [(9, 16), (11, 13), (1, 8)])
def test_a_colour_space_is_kept_or_refused(primaries, transfer):
    require_libjxl()
    library.library().JxlColorEncodingSetToSRGB(encoding := library.Words(), False)
    encoding[6], encoding[20] = primaries, transfer
    native = codestream._Native(library.BasicInfo(), encoding)
    content = codestream.encode(Picture.from_samples(COLOUR[None], native=native), 1)
    ours, expected = stills.decode(content, Limits())[0], codestream.decode(content, Limits())[0].calibration
    assert ours.calibration == expected
    try:
        assert codestream.decode(stills.encode(ours), Limits())[0].calibration == expected
    except FileProblem as problem:
        assert "this colour space and depth needs libjxl" in str(problem)


def test_a_profile_that_cannot_be_read_is_named():
    require_libjxl()
    content = codestream.encode(Picture.from_samples(COLOUR[None], metadata=Metadata(icc=PROFILE)), 1)
    picture, *_, dropped = stills.decode(content, Limits())
    assert dropped == ["the ICC profile"] and np.array_equal(picture.pixels[0], COLOUR)
