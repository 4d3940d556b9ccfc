"""Every format does something about every field of `Calibration`, and readers fill it in."""

import dataclasses
import struct
from pathlib import Path

import numpy as np
import OpenEXR
import pytest
import tifffile
from PIL import Image, PngImagePlugin

from gdl_denoise.files import convert
from gdl_denoise.files.format import ImageFile
from gdl_denoise.files.formats import FORMATS
from gdl_denoise.files.images import read_image
from gdl_denoise.files.meaning.calibration import LINEAR, Calibration, Chromaticities, Crop, Data, Gamma, Scale
from gdl_denoise.files.meaning.canvas import empty_areas
from gdl_denoise.files.meaning.layers import by_values
from gdl_denoise.files.picture import Picture
from gdl_denoise.files.problems import FileProblem

ACES = Chromaticities((0.7347, 0.2653), (0.0, 1.0), (0.0001, -0.077), (0.32168, 0.33767))
# For each field, values that are not its default, and words by which a warning may speak of it.
EXAMPLES = {
    "scales": ([(Scale(2, 5),)], ["scaled by 2"]),
    "black": ([16], ["black level"]),
    "white": ([200], ["200", "white level"]),
    "transfer": ([16, Gamma(1.8)], ["colour space"]),
    "primaries": ([9, ACES], ["colour space"]),
    "orientation": ([6], ["upright", "orientation"]),
    "crop": ([Crop(1, 2, 8, 9)], ["crop"]),
    "mosaic": ([((0, 1), (1, 2))], ["colour filters"]),
    "no_data": ([7], ["no-data"]),
    "fill": ([0], ["fill value"]),
    "data": ([Data("by its name", is_stated=True)], ["holds data"]),
}
PIXELS = np.random.default_rng(0).integers(0, 200, (1, 16, 16, 3), np.uint8)


@pytest.mark.parametrize("kind", [each for each in FORMATS.values() if each.takes_others], ids=lambda each: each.name)
def test_no_format_ignores_a_field(kind):
    path, pixels = Path("a" + kind.extensions[0]), PIXELS[..., :1] > 99 if kind.name == "PBM" else PIXELS
    for field in dataclasses.fields(Calibration):
        values, words = EXAMPLES[field.name]
        # Two levels have no other black or white.
        for value in () if kind.name == "PBM" and field.name in ("black", "white") else values:
            image = ImageFile(None, [Picture.from_samples(pixels).meaning(**{field.name: value})])
            try:
                with path.open("wb") as stream:
                    notes = " ".join(convert.write(stream, image, kind))
            except FileProblem:
                assert (kind.name, field.name) == ("PBM", "scales")
                continue
            if not any(word in notes for word in words):
                assert getattr(read_image(path).main.calibration, field.name) == value, field.name


def test_readers_fill_it_in():
    def of(name):
        return read_image(Path(name)).main.calibration

    (chunks := PngImagePlugin.PngInfo()).add(b"gAMA", struct.pack(">I", 50000))
    (turned := Image.Exif())[274] = 6
    Image.fromarray(PIXELS[0]).save("a.png", pnginfo=chunks, exif=turned)
    assert of("a.png") == Calibration(transfer=Gamma(2), orientation=6)
    items = '<Item name="OFFSET" sample="0" role="offset">3</Item><Item name="SCALE" sample="0" role="scale">0.5</Item>'
    tags = [(42112, 2, None, f"<GDALMetadata>{items}</GDALMetadata>", True), (42113, 2, None, "9", True)]
    tifffile.imwrite("a.tif", PIXELS[0, ..., 0], extratags=tags)
    assert of("a.tif") == Calibration(scales=(Scale(0.5, 3),), no_data=9)
    window = (np.array([2, 1], "i4"), np.array([10, 8], "i4"))
    header = {"displayWindow": window, "chromaticities": tuple(np.ravel(ACES).tolist())}
    OpenEXR.File(header, {"RGB": PIXELS[0].astype("f4")}).write("a.exr")
    assert (of("a.exr").transfer, of("a.exr").crop) == (LINEAR, Crop(1, 2, 8, 9))
    np.testing.assert_allclose(of("a.exr").primaries, ACES, atol=1e-6)


def test_directions_are_data_and_no_kind_of_noise_is():
    rng = np.random.default_rng(0)
    noise, ramp = rng.normal(size=(1, 96, 96, 3)), np.linspace(0, 200, 96)[:, None]
    assert "unit vectors" in by_values(noise / np.linalg.norm(noise, axis=-1, keepdims=True)).reason
    grey = noise[..., :1]
    pictures = {
        "faint": grey + ramp,
        "faint and rounded": np.rint(0.5 * grey + ramp),
        "photons": rng.poisson(0.02, grey.shape),
        "photons with a gain": 16 * rng.poisson(0.5, grey.shape),
        "enlarged": np.rint(20 * grey[:, :12, :12]).repeat(8, 1).repeat(8, 2),
        "clipped at both ends": np.clip(np.rint(20 * grey + 20 * (ramp - 100)), 0, 255),
        "on a canvas": np.pad(grey[:, :20, :20], [(0, 0), (200, 200), (200, 200), (0, 0)]),
    }
    assert not {name for name, pixels in pictures.items() if by_values(pixels)}


def test_a_fill_value_is_missing_on_a_canvas_and_not_among_photons():
    rng = np.random.default_rng(0)
    picture = np.pad(rng.poisson(2, (1, 60, 60, 1)), [(0, 0), (30, 30), (30, 30), (0, 0)])
    empty = empty_areas(picture, 0)
    assert empty[:, :30].all() and not empty[:, 32:88, 32:88].any()
    assert all(empty_areas(rng.poisson(rate, picture.shape), 0) is None for rate in (0.002, 0.02, 0.2))
