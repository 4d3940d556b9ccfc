"""Clean scenes from 0 to 1, (side, side, channels). They are drawn, or cut from photographs that scikit-image ships."""

import functools
import string
from collections.abc import Callable

import numpy as np
from lab.simulation.tools import Rng, between, one_of, swell
from PIL import Image, ImageDraw, ImageFont
from scipy import ndimage
from skimage import data

from gdl_denoise.engine.arrays import Array

Scene = Callable[[Rng, int], Array]


def _lit(rng: Rng, glow: Array) -> Array:
    """On a dim ground."""
    ground = between(rng, 0.003, 0.15)
    return (ground + (1 - ground) * glow / (glow.max() + 1e-9))[..., None]


def _points(rng: Rng, side: int, brightness: Array, width: float) -> Array:
    rows, columns = (
        np.exp(-0.5 * np.square((np.arange(side) - rng.uniform(0, side, (len(brightness), 1))) / width))
        for _ in range(2)
    )
    return rows.T @ (columns * brightness[:, None])


def stars(rng: Rng, side: int) -> Array:
    brightness = np.minimum(
        1 + rng.pareto(rng.uniform(0.8, 2), round(between(rng, 30, 300) * (side / 192) ** 2) + 1), 300
    )
    return _lit(rng, _points(rng, side, brightness, between(rng, 0.7, 2)))


def spots(rng: Rng, side: int) -> Array:
    brightness = rng.uniform(0.4, 1, round(between(rng, 20, 250) * (side / 192) ** 2) + 1)
    haze = rng.uniform(0, 0.15) * np.exp(0.5 * swell(rng, side, 4))
    return _lit(rng, _points(rng, side, brightness, between(rng, 1.2, 3.5)) + haze)


def filaments(rng: Rng, side: int) -> Array:
    glow = np.zeros((side, side))
    for _ in range(round(between(rng, 6, 50))):
        angles = rng.uniform(0, 7) + np.cumsum(rng.normal(0, between(rng, 0.01, 0.08), 2 * side))
        path = rng.uniform(0, side, (2, 1)) + 0.5 * np.cumsum([np.sin(angles), np.cos(angles)], axis=1)
        np.add.at(glow, tuple(path.astype(int) % side), rng.uniform(0.3, 1))
    return _lit(rng, ndimage.gaussian_filter(glow, between(rng, 0.8, 2)))


def organs(rng: Rng, side: int) -> Array:
    """Even tissues with soft borders, as in a tomogram."""
    image = Image.new("F", (side, side), 0)
    for size in np.geomspace(0.9, 0.04, int(rng.integers(6, 30))):
        centre, axes = side * (0.5 + (1 - size) * rng.uniform(-0.4, 0.4, 2)), side * size * rng.uniform(0.25, 0.5, 2)
        ImageDraw.Draw(image).ellipse([*(centre - axes), *(centre + axes)], rng.uniform(0.2, 1))
    grain = ndimage.gaussian_filter(rng.standard_normal((side, side)), between(rng, 1.5, 6))
    tissue = np.asarray(image) * np.exp(rng.uniform(0, 0.08) * grain / grain.std())
    return _lit(rng, ndimage.gaussian_filter(tissue, between(rng, 0.5, 1.5)))


def ink(rng: Rng, side: int) -> Array:
    """(side, side, 1): how far real type covers each pixel."""
    size, image = between(rng, 9, 30), Image.new("L", (side, side), 0)
    letters = list(string.ascii_lowercase * 2 + string.ascii_uppercase[:8] + "..,," + " " * 12)
    text = "\n".join("".join(rng.choice(letters, side // 3)) for _ in range(side // 8))
    font, stroke = ImageFont.load_default(size), int(size > 16 and rng.random() < 0.3)
    ImageDraw.Draw(image).multiline_text(
        (2, 1), text, 255, font, spacing=size * rng.uniform(0, 0.6), stroke_width=stroke
    )
    return np.asarray(image)[..., None] / 255


def print_(rng: Rng, side: int) -> Array:
    paper, black = rng.uniform(0.65, 0.95), rng.uniform(0.03, 0.3)
    return paper + (black - paper) * ndimage.gaussian_filter(
        ink(rng, side), one_of(rng, [0, rng.uniform(0.4, 1)]), axes=(0, 1)
    )


@functools.cache
def _photograph(name: str) -> Image.Image:
    return Image.fromarray(getattr(data, name)()).convert("RGB")


def colour_photograph(rng: Rng, side: int) -> Array:
    source = _photograph(one_of(rng, ["astronaut", "chelsea", "coffee", "rocket", "immunohistochemistry"]))
    span = min(side * rng.uniform(1.1, 2.2), *source.size)
    left, top = (rng.uniform(0, length - span) for length in source.size)
    return np.asarray(source.resize((side, side), Image.Resampling.LANCZOS, (left, top, left + span, top + span))) / 255


def grey_photograph(rng: Rng, side: int) -> Array:
    return colour_photograph(rng, side).mean(axis=2, keepdims=True)


def drawing(rng: Rng, side: int) -> Array:
    """Flat shapes with outlines."""
    image = Image.new("RGB", (2 * side, 2 * side), tuple(rng.integers(200, 256, 3).tolist()))
    draw = ImageDraw.Draw(image)
    for _ in range(rng.integers(5, 40)):
        corner, fill = rng.uniform(0, 2 * side, 2), tuple(rng.integers(256, size=3).tolist())
        box = [*(corner - side / 8), *(corner + rng.uniform(0, side / 2, 2))]
        one_of(rng, [draw.ellipse, draw.rectangle])(box, fill, "black", int(rng.integers(1, 5)))
    return np.asarray(image.reduce(2)) / 255


def pixel_art(rng: Rng, side: int) -> Array:
    """A map of a few speckled tiles."""
    size = one_of(rng, [8, 16])
    tiles = rng.uniform(0.2, 0.8, (5, 1, 1, 3)) + between(rng, 0.02, 0.08) * rng.integers(-2, 3, (5, size, size, 1))
    kinds = np.digitize(swell(rng, side // size + 1, 6), [-1, -0.3, 0.3, 1])
    return tiles[kinds].swapaxes(1, 2).reshape(len(kinds) * size, -1, 3)[:side, :side]


USUAL: list[Scene] = [stars, spots, filaments, organs, print_, grey_photograph, colour_photograph]
