"""OpenEXR's layers, colours, framing and attributes."""

import struct
from pathlib import Path

import numpy as np
import OpenEXR
import pytest
import tifffile
from click.testing import CliRunner
from PIL import Image
from support import QUICK, crop, error, invoke

from gdl_denoise.cli.denoise import main

RNG = np.random.default_rng(0)
SCENE = crop("chelsea", 32)
LIGHT = np.where(SCENE > 10, ((SCENE / 255 + 0.055) / 1.055) ** 2.4, SCENE / 255 / 12.92).astype("f4")
NOISY = RNG.normal(LIGHT, 0.1).astype("f4")
ROWS, COLUMNS = np.indices((32, 32)) / 32


def layer(name, values):
    return {f"{name}.{role}".lstrip("."): values[..., at].astype("f4") for at, role in enumerate("RGB")}


def changed_layers(header, layers):
    """And what the command said."""
    channels = {key: plane for name, values in layers.items() for key, plane in layer(name, values).items()}
    OpenEXR.File(header, dict(channels)).write("a.exr")
    done = CliRunner().invoke(main, [*QUICK, "--threads", "1", "--only-image", "a.exr"], catch_exceptions=False)
    result = OpenEXR.File("a_denoised.exr", separate_channels=True).channels()
    changed = (name for name, plane in channels.items() if result[name].pixels.tobytes() != plane.tobytes())
    return {name.rpartition(".")[0] for name in changed}, done.output


def test_data_layers_are_known_by_their_names():
    names = ["Nn", "Po", "__Nworld", "__Pworld", "dPdtime", "bumpnormals", "multimatte", "VRaySamplerInfo", "Props00"]
    header = {"cryptomatte/0a1b2c3/name": "Props"}
    changed, said = changed_layers(header, dict.fromkeys(["", "Mask.Combined", *names], NOISY))
    assert changed == {"", "Mask.Combined"}
    assert all(name in said.partition("left as data")[2] for name in names)


def test_data_layers_are_known_by_their_values():
    slopes = np.dstack([np.sin(9 * ROWS), np.cos(7 * COLUMNS), ROWS + 0.2]) + RNG.normal(0, 0.05, LIGHT.shape)
    layers = {
        "aov1": slopes / np.linalg.norm(slopes, axis=-1, keepdims=True),
        "aov2": 40 * slopes,
        "aov3": np.dstack([ROWS, COLUMNS, ROWS + COLUMNS]) + 5,
        "aov4": RNG.random((9, 3))[(3 * ROWS).astype(int) * 3 + (3 * COLUMNS).astype(int)],
        "aov5": NOISY,
        "diffuse": np.where(ROWS[..., None] < 0.8, (ROWS + COLUMNS)[..., None], NOISY),
    }
    changed, said = changed_layers({}, layers | {"": NOISY})
    assert {"", "aov5"} <= changed <= {"", "aov5", "diffuse"}
    assert "denoised the unnamed layer, aov5, diffuse; left as data: aov1 (its values are unit vectors)" in said


@pytest.mark.parametrize("name", ["b.jpg", "b.png", "b.tif"])
def test_the_combined_pass_stands_for_the_render(name):
    OpenEXR.File({}, layer("ViewLayer.AO", 1 - LIGHT) | layer("ViewLayer.Combined", LIGHT)).write("a.exr")
    invoke("a.exr", "-o", name, "--sigma", 0)
    if name == "b.tif":
        np.testing.assert_array_equal(tifffile.imread(name, key=0), LIGHT)
    else:
        assert error(Image.open(name).convert("RGB"), SCENE) < 4 and not getattr(Image.open(name), "is_animated", 0)


def test_aces_gets_its_colours_and_its_framing():
    # The Academy's matrix from linear sRGB to ACES 2065-1.
    to_aces = [[0.4396, 0.3830, 0.1774], [0.0898, 0.8134, 0.0968], [0.0175, 0.1115, 0.8709]]
    header = {
        "chromaticities": (0.7347, 0.2653, 0.0, 1.0, 0.0001, -0.077, 0.32168, 0.33767),
        "dataWindow": ((-4, -2), (27, 29)),
        "displayWindow": ((0, 0), (19, 23)),
    }
    OpenEXR.File(header, layer("", LIGHT @ np.transpose(to_aces))).write("a.exr")
    assert "not carried" not in "".join(invoke("a.exr", "-o", "b.jpg", "--sigma", 0, "--quality", 100))
    assert error(Image.open("b.jpg"), SCENE[2:26, 4:24]) < 1


@pytest.mark.parametrize("parts", [1, 2])
def test_latin_1_text_and_empty_lists_are_kept(parts):
    def attribute(name, kind, value):
        return b"\0".join([name, kind, struct.pack("<I", len(value)) + value])

    header = {"owner": "Andre", "crew": ["Zoe"], "tags": ["abcd"]}
    OpenEXR.File([OpenEXR.Part(dict(header), layer("", NOISY), f"eye{at}") for at in range(parts)]).write("a.exr")
    # Of the same length, so that the offsets hold.
    empty = attribute(b"tags_of_this", b"stringvector", b"")
    content = Path("a.exr").read_bytes().replace(attribute(b"tags", b"stringvector", b"\4\0\0\0abcd"), empty)
    Path("a.exr").write_bytes(content.replace(b"Andre", b"Andr\xe9").replace(b"Zoe", b"Zo\xeb"))
    assert not invoke("a.exr", "--only-image")
    result = Path("a_denoised.exr").read_bytes()
    kept = (empty, attribute(b"owner", b"string", b"Andr\xe9"), attribute(b"crew", b"stringvector", b"\3\0\0\0Zo\xeb"))
    assert [result.count(each) for each in kept] == [parts] * 3
    Path("b.exr").write_bytes(result.replace(b"Andr\xe9", b"Andre").replace(b"Zo\xeb", b"Zoe"))
    assert error(OpenEXR.File("b.exr").parts[-1].channels["RGB"].pixels, LIGHT) < 0.8 * error(NOISY, LIGHT)
