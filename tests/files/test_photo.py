"""Camera raw, HEIF and OpenEXR, built and read back by each field's own library."""

import shutil
import sys
from pathlib import Path

import numpy as np
import OpenEXR
import pillow_heif
import pytest
import rawpy
import tifffile
from hypothesis import given
from hypothesis import strategies as st
from lab.raw_files import PATTERNS, WHITE, capture, save_raw
from PIL import Image, ImageOps
from specimens import ARTIST, COLOUR, PROFILE, camera_exif, read_back
from support import QUICK, complaints, crop, error, invoke, records, run

from gdl_denoise.frame import Frame
from gdl_denoise.transforms.mosaic import Mosaic

SCENE, BAYER = crop("chelsea", 96)[:91, :95], PATTERNS["Bayer"]
LIGHT = (crop("chelsea", 32) / 100).astype(np.float32)
NOISY_LIGHT = np.random.default_rng(0).normal(LIGHT, 0.2).astype(np.float16)


def developed(name, **options):
    with rawpy.imread(str(name)) as raw:
        return raw.postprocess(**options, use_camera_wb=True, no_auto_bright=True, output_bps=16, gamma=(2.4, 12.92))


@given(st.sampled_from(list(PATTERNS)), st.tuples(*[st.integers(0, 5)] * 2), st.tuples(*[st.integers(6, 20)] * 2))
def test_each_channel_of_a_mosaic_has_one_colour_and_all_go_back(name, shift, shape):
    pattern = np.roll(PATTERNS[name], shift, (0, 1))
    mosaic, sites = Mosaic.of(pattern, shape), np.arange(np.prod(shape)).reshape(*shape, 1)
    colours = mosaic.forward(Frame(np.tile(pattern, (10, 10))[: shape[0], : shape[1], None])).pixels
    assert (colours == {"Bayer": [0, 1, 2, 1], "X-Trans": [0, 1, 2, 0, 1, 2, 1, 1, 1]}[name]).all()
    np.testing.assert_array_equal(mosaic.join(mosaic.forward(Frame(sites)).pixels), sites)


@pytest.mark.parametrize("sensor", ["Bayer", "X-Trans", "linear"])
def test_a_dng_keeps_its_tags_margins_and_clipped_highlights(sensor):
    pattern = PATTERNS.get(sensor)
    clean, values = capture(SCENE, pattern), capture(SCENE, pattern, 60)
    clean[30:42, 30:42] = values[30:42, 30:42] = WHITE
    save_raw("a.dng", values, pattern, (274, "H", 1, 6), (50829, "I", 4, (6, 6, 91, 95)), (50730, "2i", 1, (1, 2)))
    assert not invoke("a.dng")
    with tifffile.TiffFile("a.dng") as before, tifffile.TiffFile("a_denoised.dng") as after:
        old, new = ({tag.code: tag.value for tag in file.pages[0].tags if tag.code > 300} for file in (before, after))
        assert b"Denoised by" in new.pop(700)
        assert old.keys() - new.keys() <= {338} and new.items() <= old.items()
        result = after.asarray()
    assert (result[30:42, 30:42] == WHITE).all() and (result[:6] == values[:6]).all()
    assert error(result[6:, 6:], clean[6:, 6:]) < 0.9 * error(values[6:, 6:], clean[6:, 6:])
    assert Image.open("a_usage.png").size == (89, 85)
    invoke("a.dng", "-o", "b.tif")
    method = rawpy.DemosaicAlgorithm.VNG if sensor == "X-Trans" else None
    assert error(tifffile.imread("b.tif"), developed("a_denoised.dng", demosaic_algorithm=method, bright=2**0.5)) < 1


def test_a_makers_file_becomes_a_dng_that_develops_alike():
    save_raw("a.nef", capture(SCENE, BAYER[::-1]), BAYER[::-1], (274, "H", 1, 8), (315, "s", 0, "Me"), is_dng=False)
    invoke(".", "--sigma", 0)
    assert error(developed("a_denoised.dng"), developed("a.nef")) < 60
    tags = tifffile.TiffFile("a_denoised.dng").pages[0].tags
    assert [tags[code].value for code in (274, 315, 50708)] == [8, "Me", "Simulated Camera"]


@pytest.mark.parametrize("name", ["canon_s40.crw", "kodak_dc50.kdc"])
def test_real_cameras_develop_to_the_same_colours(data, name):
    invoke(source := data / "formats/photo" / name, "-o", "a.dng", "--sigma", 0, "--only-image")
    before, after = developed(source), developed("a.dng")
    assert before.shape == after.shape
    assert after.mean(axis=(0, 1)) == pytest.approx(before.mean(axis=(0, 1)), 0.01)


def test_heif_is_turned_once_and_keeps_its_metadata():
    Image.fromarray(COLOUR[:20]).save("a.png", exif=camera_exif(), icc_profile=PROFILE)
    assert not invoke("a.png", "-o", "b.heic", "--sigma", 0) + invoke("b.heic", "--reference", "b.heic")
    np.testing.assert_array_equal(pillow_heif.open_heif("b.heic"), ImageOps.exif_transpose(Image.open("a.png")))
    result = pillow_heif.open_heif("b_denoised.heic")
    assert result.size == (20, 32) and result.info["icc_profile"] == PROFILE
    assert read_back("b.heic", "b_denoised.heic")[1]["Artist"] == ARTIST


@pytest.mark.parametrize("quality", [-1, 80])
def test_heif_keeps_depth_alpha_colours_and_losslessness(quality):
    samples = np.dstack([COLOUR, np.full((32, 32), 99)]).astype("<u2") << 8
    hdr = {"color_primaries": 9, "transfer_characteristics": 16, "matrix_coefficients": 9, "full_range_flag": 1}
    pillow_heif.from_bytes("RGBA;16", (32, 32), samples.tobytes()).save("a.heic", quality=quality, chroma=444, **hdr)
    invoke("a.heic")
    invoke("a.heic", "-o", "exact.npy")
    result = pillow_heif.open_heif("a_denoised.heic", convert_hdr_to_8bit=False, hdr_to_16bit=False)
    assert (result.mode, result.info["nclx_profile"]["transfer_characteristics"]) == ("RGBA;10", 16)
    difference = error(np.asarray(result), np.load("exact.npy"))
    assert difference == 0 if quality < 0 else 0 < difference < 20


def test_exr_changes_only_channels_of_light():
    planes = dict(zip("RGB", np.moveaxis(NOISY_LIGHT, -1, 0).copy(), strict=True))
    data = {
        "A": np.zeros((32, 32), "f2"),
        "Z": planes["R"].astype("f4"),
        "id": np.arange(1024, dtype="u4").reshape(32, 32),
    }
    layers = {f"{layer}.{name}": plane for layer in ("diffuse", "worldNormal") for name, plane in planes.items()}
    windows = {"dataWindow": ((4, 8), (35, 39)), "displayWindow": ((0, 0), (63, 63))}
    first = OpenEXR.Part(
        windows | {"owner": "Me", "compression": OpenEXR.DWAA_COMPRESSION}, planes | data | layers, "all"
    )
    OpenEXR.File([first, OpenEXR.Part(dict(windows), dict(planes), "motion")]).write("a.exr")
    assert "lossless ZIP" in invoke("a.exr")[0]
    before, after = (OpenEXR.File(name, separate_channels=True) for name in ("a.exr", "a_denoised.exr"))
    changed = set()
    for old, new in zip(before.parts, after.parts, strict=True):
        assert all(np.array_equal(old.header.get(key), new.header.get(key)) for key in (*windows, "owner", "name"))
        for name, channel in old.channels.items():
            assert new.channels[name].pixels.dtype == channel.pixels.dtype
            changed |= {(old.name(), name)} if (new.channels[name].pixels != channel.pixels).any() else set()
    assert changed == {("all", layer + name) for layer in ("", "diffuse.") for name in "RGB"}
    assert error(after.parts[0].channels["R"].pixels, LIGHT[..., 0]) < 0.14


def test_linear_light_and_srgb_convert_both_ways():
    Image.fromarray(pixels := np.dstack([COLOUR, np.full((32, 32), 51, np.uint8)])).save("a.png")
    invoke("a.png", "-o", "b.exr", "--sigma", 0)
    assert error(OpenEXR.File("b.exr").channels()["RGBA"].pixels[..., :3], 0.2 * (COLOUR / 255) ** 2.2) < 0.003
    invoke("b.exr", "-o", "c.png", "--sigma", 0, "--reference", "b.exr", "--min-psnr", 60)
    np.testing.assert_array_equal(Image.open("c.png"), pixels)


def test_libraries_print_nothing_of_their_own_about_cut_files():
    OpenEXR.File({}, {"RGB": NOISY_LIGHT}).write("a.exr")
    save_raw("b.dng", capture(SCENE, BAYER), BAYER)
    for path in map(Path, ("a.exr", "b.dng")):
        path.write_bytes(path.read_bytes()[:-900])
    done = run(".", "--json", "-q", *QUICK, status=1)
    assert [each["status"] for each in records(done)] == ["failed"] * 2
    assert done.stderr.splitlines() == complaints(done) and done.stderr.count("cut short") == 2


def test_without_the_extra_one_line_says_what_to_install():
    without = "import sys; sys.modules['rawpy'] = None; from gdl_denoise.cli.denoise import main; main()"
    Path("in").mkdir()
    save_raw("in/a.dng", capture(SCENE, BAYER), BAYER)
    shutil.copy("in/a.dng", "in/b.nef")
    Image.fromarray(COLOUR).save("in/c.png")
    for source, status, words in (("in/a.dng", 1, "needs the photo extra"), ("in", 0, "passed over 2")):
        (line,) = complaints(run(source, "--sigma", 0, command=[sys.executable, "-c", without], status=status))
        assert words in line and " install " in line and '"rawpy>=' in line
