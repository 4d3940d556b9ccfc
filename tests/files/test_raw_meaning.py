"""DNG's curves, exposure, frames and codings. The files are built with tifffile, and read by LibRaw and darktable."""

import shutil
import struct
import subprocess
import zlib
from pathlib import Path

import imagecodecs
import numpy as np
import pytest
import rawpy
import tifffile
from lab.raw_files import BLACK, PATTERNS, WHITE, capture, raw_tags, save_raw
from support import crop, error, invoke

from gdl_denoise.files import convert
from gdl_denoise.files.images import read_image

SCENE, BAYER = crop("chelsea", 48), PATTERNS["Bayer"]
AS_IT_IS = ("--sigma", 0, "--only-image")


def developed(name):
    said = invoke(name, "-o", "b.tif", *AS_IT_IS)
    return tifffile.imread("b.tif") / 257, " ".join(said)


def opcode_list(code, *opcodes):
    data = struct.pack(">I", len(opcodes))
    data += b"".join(struct.pack(">4I", number, 0x01030000, 0, len(body)) + body for number, body in opcodes)
    return code, 7, len(data), data


def squaring(number, plane, planes=1):
    area = struct.pack(">8I", 0, 0, 48, 48, plane, planes, 1, 1)
    table = np.rint(np.linspace(0, 1, 65536) ** 2 * 65535).astype(">u2")
    return number, area + (
        struct.pack(">I3d", 2, 0, 0, 1) if number == 8 else struct.pack(">I", 65536) + table.tobytes()
    )


@pytest.mark.parametrize(("pattern", "code", "number"), [(None, 51009, 8), (None, 51022, 8), (BAYER, 51009, 7)])
def test_the_curve_by_which_values_are_stored_is_undone(pattern, code, number):
    values = capture(SCENE, pattern)
    stored = np.rint(BLACK + np.sqrt((values - BLACK) / (WHITE - BLACK)) * (WHITE - BLACK)).astype("u2")
    steps = opcode_list(code, *(squaring(number, plane) for plane in range(3 if pattern is None else 1)))
    layout = {"photometric": "linear_raw", "planarconfig": "contig"} if pattern is None else {"photometric": "cfa"}
    coding = {"compression": 52546, "compressionargs": {"lossless": True}}
    tifffile.imwrite("a.dng", stored, extratags=[*raw_tags(pattern), steps], metadata=None, **layout, **coding)
    save_raw("plain.dng", values, pattern)
    result, said = developed("a.dng")
    assert error(result, developed("plain.dng")[0]) < 0.5 and "curve" not in said


def test_a_damaged_curve_is_one_clear_error():
    save_raw("a.dng", capture(SCENE, BAYER), BAYER, opcode_list(51009, (8, squaring(8, 0)[1][:-8])))
    assert "curve of its raw values is damaged" in invoke("a.dng", "-o", "b.png", status=1)[0]


@pytest.mark.parametrize("stops", [{50730: 2}, {50730: 3, 51109: -1}])
def test_the_stated_exposure_is_applied(stops):
    values = capture(SCENE, BAYER)
    tags = [(code, "2i", 1, (each, 1)) for code, each in stops.items()]
    save_raw("a.dng", np.rint(BLACK + (values - BLACK) / 4).astype("u2"), BAYER, *tags)
    save_raw("plain.dng", values, BAYER)
    assert error(developed("a.dng")[0], developed("plain.dng")[0]) < 1


@pytest.mark.parametrize(("name", "subifds"), [("a.dng", None), ("a.dng", 3), ("a.pef", None)])
def test_further_raw_frames_are_named_as_frames(name, subifds):
    tags = raw_tags(BAYER, is_dng=name == "a.dng")
    with tifffile.TiffWriter(name) as file:
        for seed in range(4):
            below = {"subifds": subifds} if seed == 0 else {}
            file.write(capture(SCENE, BAYER, 900, seed), photometric="cfa", extratags=tags, metadata=None, **below)
    (warning,) = invoke(name, "--only-image", "--sigma", 200)
    assert "raw frames after the first" in warning and (name == "a.pef" or "previews" not in warning)


def float_tags(pattern):
    return [*(tag for tag in raw_tags(pattern) if tag[0] not in (50714, 50717)), (50717, "I", 1, 1)]


def save_float24(name, values, predictor, tile, **options):
    """tifffile lays out the file as if for halves, from segments that are coded here."""
    samples, (rows, columns) = np.atleast_3d(values), tile or (20, values.shape[1])
    step, segments = samples.shape[2] * {3: 1, 34894: 2, 34895: 4}[predictor], []
    if tile:
        samples = np.pad(samples, [(0, -len(values) % rows), (0, -values.shape[1] % columns), (0, 0)])
    for top in range(0, samples.shape[0], rows):
        for left in range(0, samples.shape[1], columns):
            part = samples[top : top + rows, left : left + columns].copy()
            coded = np.frombuffer(imagecodecs.float24_encode(part, byteorder=">"), "u1").reshape(len(part), -1, 3)
            planes = coded.swapaxes(1, 2).reshape(len(part), -1)
            segments.append(zlib.compress((planes - np.pad(planes, [(0, 0), (step, 0)])[:, :-step]).tobytes()))
    layout = {"tile": tile} if tile else {"rowsperstrip": rows}
    options |= {"shape": values.shape, "dtype": "f2", "compression": "zlib", "predictor": 3, "metadata": None}
    tifffile.imwrite(name, iter(segments), **layout, **options)
    with tifffile.TiffFile(name, mode="r+") as file:
        tags = file.pages[0].tags
        tags[258].overwrite((24,) * samples.shape[2])
        tags[317].overwrite(predictor)
        # LibRaw takes the lengths for longs.
        tags[325 if tile else 279].overwrite(tuple(map(len, segments)), dtype="I")


@pytest.mark.parametrize(("predictor", "tile"), [(3, (32, 32)), (34894, (32, 32)), (34895, (16, 48)), (3, None)])
def test_floats_of_24_bits_behind_a_predictor_are_read(predictor, tile):
    light = (capture(SCENE, BAYER) / 16384).astype("f4")
    save_float24("a.dng", light, predictor, tile, photometric="cfa", extratags=float_tags(BAYER))
    with rawpy.imread("a.dng") as raw:
        # LibRaw agrees on how the file is coded, and scales the values to integers.
        assert np.corrcoef(raw.raw_image_visible.ravel(), light.ravel())[0, 1] > 0.9999
    invoke("a.dng", "--sigma", 1e-9, "--only-image")
    np.testing.assert_allclose(tifffile.imread("a_denoised.dng"), light, atol=1e-4)
    save_float24("c.tif", colour := (SCENE / 256).astype("f4"), predictor, tile, photometric="rgb")
    invoke("c.tif", "-o", "c.npy", *AS_IT_IS)
    np.testing.assert_array_equal(np.load("c.npy"), colour)


def darktable(name):
    if not shutil.which("darktable-cli"):
        pytest.skip("darktable is not installed")
    core = ("--core", "--configdir", "settings", "--cachedir", "cache", "--disable-opencl")
    subprocess.run(["darktable-cli", name, f"{name}.tif", *core], capture_output=True, check=True)
    return tifffile.imread(f"{name}.tif")


def save_twins(sensor, width, order="<"):
    """`a.dng` is uncompressed, and `b.dng` has the same values as we write them."""
    pattern = PATTERNS.get(sensor.removeprefix("float "))
    values = capture(crop("chelsea", 96)[:, :width], pattern, 4000)
    values[0, :4].flat = 0, 65535, 32768, 0
    values = (values / np.float32(WHITE)).clip(0, 1) if sensor.startswith("float") else values
    tags = raw_tags(pattern) if values.dtype == "u2" else float_tags(pattern)
    layout = {"photometric": "linear_raw", "planarconfig": "contig"} if pattern is None else {"photometric": "cfa"}
    tifffile.imwrite("a.dng", values, extratags=tags, metadata=None, byteorder=order, **layout)
    with Path("b.dng").open("wb") as stream:
        convert.write(stream, image := read_image(Path("a.dng")), image.format)
    return values


@pytest.mark.parametrize(("width", "order"), [(96, "<"), (95, ">")])
@pytest.mark.parametrize("sensor", ["Bayer", "X-Trans", "linear", "float Bayer", "float linear"])
def test_a_dng_is_compressed_without_loss(sensor, width, order):
    values = save_twins(sensor, width, order)
    assert Path("b.dng").stat().st_size < 0.95 * Path("a.dng").stat().st_size
    np.testing.assert_array_equal(tifffile.imread("b.dng"), values)
    with rawpy.imread("a.dng") as before, rawpy.imread("b.dng") as after:
        np.testing.assert_array_equal(after.raw_image_visible, before.raw_image_visible)
        assert before.raw_image_visible.std() > 100


@pytest.mark.parametrize(("sensor", "width"), [("Bayer", 96), ("linear", 95), ("float Bayer", 95)])
def test_darktable_develops_a_compressed_dng_alike(sensor, width):
    save_twins(sensor, width)
    expected = darktable("a.dng")
    save_twins(sensor, width, "<" if width == 96 else ">")
    assert tifffile.TiffFile("b.dng").pages[0].compression != 1 and expected.std() > 10
    # darktable's rounding can differ by a level between runs.
    np.testing.assert_allclose(darktable("b.dng").astype(int), expected, atol=1)


def test_a_real_cameras_file_does_not_grow_threefold(data):
    invoke(source := data / "formats/photo/canon_s40.crw", "-o", "a.dng", *AS_IT_IS)
    assert Path("a.dng").stat().st_size < 1.2 * source.stat().st_size
