"""Clean pictures: pieces of scikit-image's free photographs and of drawn textures, laid over one another."""

import functools
from collections.abc import Callable

import cv2
import numpy as np
from lab.simulation import textures
from lab.simulation.tools import LUMA, Rng, between, blur, normal, one_of, resized, single, standardised, swell
from skimage import data

from gdl_denoise.engine.arrays import Array

# All are CC0 or in the public domain, and come with scikit-image itself.
_COLOUR = ("astronaut", "chelsea", "coffee", "rocket", "immunohistochemistry", "retina", "hubble_deep_field")
_GREY = ("camera", "coins", "text", "cell", "brick", "grass", "gravel")
_DRAWN_SHEETS = 700


@functools.cache
def _photograph(name: str) -> Array:
    return getattr(data, name)() / np.float32(255)


@functools.cache
def _without_grain(name: str) -> Array:
    """The photographs have some noise of their own, which must not always pass for picture."""
    photograph = getattr(data, name)()
    if photograph.ndim == 2:
        return cv2.fastNlMeansDenoising(photograph, None, 3, 5, 13) / np.float32(255)
    return cv2.fastNlMeansDenoisingColored(photograph, None, 3, 4, 5, 13) / np.float32(255)


@functools.cache
def _drawn(index: int) -> Array:
    return textures.draw(np.random.default_rng([1, index]))


def _piece(rng: Rng, sheet: Array, side: int, zoom: float) -> Array:
    """A square from anywhere, enlarged by about `zoom`. Near one, the pixels are the sheet's own."""
    span = side if 0.8 < zoom < 1.25 else max(round(side / zoom), 4)
    lacking = [max(span - length, 0) for length in sheet.shape[:2]]
    if any(lacking):
        sheet = cv2.copyMakeBorder(sheet, 0, lacking[0], 0, lacking[1], cv2.BORDER_REFLECT)
    top, left = (rng.integers(length - span + 1) for length in sheet.shape[:2])
    piece = np.ascontiguousarray(np.rot90(sheet[top : top + span, left : left + span], int(rng.integers(4))))
    return resized(piece, side, side, cv2.INTER_AREA if zoom < 1 else cv2.INTER_CUBIC)


def _tinted(rng: Rng, side: int, zoom: float, faintest: float) -> Array:
    """A texture in some colour. It is mostly one of light and shade, as real ones are."""
    if rng.random() < 0.25:
        sheet = standardised(_piece(rng, _photograph(one_of(rng, _GREY, (2, 1, 1, 0.5, 1, 3, 3))), side, zoom))
    else:
        sheet = _piece(rng, _drawn(int(rng.integers(_DRAWN_SHEETS))), side, zoom)
    sheet = sheet * np.exp(rng.uniform(0, 0.5) * swell(rng, side, int(rng.integers(3, 10))))
    contrast = between(rng, faintest, 0.7)
    logs = (contrast * sheet + rng.uniform(0, 0.2) * swell(rng, side, 3))[..., None] * (1 + 0.15 * normal(rng, 3))
    hues = _piece(rng, _drawn(int(rng.integers(_DRAWN_SHEETS))), side, zoom * between(rng, 1, 3))
    logs += hues[..., None] * (contrast * between(rng, 0.015, 0.6) * normal(rng, 3))
    colour = rng.uniform(-1.8, 1) + between(rng, 0.05, 1.4) * normal(rng, 3)
    return 1 / (1 + np.exp(-np.clip(2 * logs + colour, -20, 20)))


def _photographed(rng: Rng, side: int, zoom: float) -> Array:
    name = one_of(rng, [*_COLOUR, "camera", "coins"], (4, 3, 3, 2, 2, 1, 0.6, 3, 1))
    source = _photograph if zoom < 1.25 and rng.random() < 0.5 else _without_grain
    piece = np.atleast_3d(_piece(rng, source(name), side, zoom)).clip(0, 1)
    piece = piece[..., rng.permutation(piece.shape[2])] if rng.random() < 0.5 else piece
    return piece ** np.exp(0.2 * normal(rng, 3) + np.float32(rng.uniform(-0.3, 0.3)))


def _printed(rng: Rng, side: int, zoom: float) -> Array:
    """In three inks, each with a screen at its own angle, or in one."""
    tones, (rows, columns) = blur(_photographed(rng, side, 2 * zoom), 1.5), np.indices((side, side), np.float32)
    frequency, sharpness = 2 * np.pi / (between(rng, 3, 7) * max(zoom, 1) ** 0.5), between(rng, 0.5, 4)
    angles = rng.uniform(0, 1.6) + np.array([0, 0.52, 1.05]) * rng.integers(2)
    cosines, sines = (np.float32(frequency * each(angles)) for each in (np.cos, np.sin))
    along = rows[..., None] * cosines + columns[..., None] * sines
    across = columns[..., None] * cosines - rows[..., None] * sines
    dots = 0.5 + 0.5 * np.tanh(sharpness * (np.cos(along) + np.cos(across) + 4 * tones - 2))
    return tones + between(rng, 0.15, 1) * (dots - tones)


def _layer(rng: Rng, side: int, zoom: float, faintest: float) -> Array:
    kinds: list[Callable[[Rng, int, float], Array]] = [
        functools.partial(_tinted, faintest=faintest),
        _photographed,
        _printed,
    ]
    return one_of(rng, kinds, (62, 34, 4))(rng, side, zoom)


def texture(rng: Rng, side: int, zoom: float) -> Array:
    """(side, side, 3): cloth, foliage, print or the like, with no quiet place."""
    return single(_printed(rng, side, zoom) if rng.random() < 0.12 else _tinted(rng, side, zoom, 0.08))


def scene(rng: Rng, side: int, zoom: float, faintest: float) -> Array:
    """(side, side, 3), as a screen shows it. `faintest` is the least contrast that a texture may have."""
    picture = _layer(rng, side, zoom * between(rng, 0.7, 1.4), faintest)
    for _ in range(one_of(rng, range(5), (3, 3, 2, 1, 1))):
        layer = _layer(rng, side, zoom * between(rng, 0.7, 1.4), faintest)
        if rng.random() < 0.35:
            # Sky, or a wall.
            layer = resized(blur(layer[::4, ::4], 10), side, side)
        elif rng.random() < 0.2:
            layer = blur(layer, between(rng, 1, 5))
        outline = swell(rng, side, int(rng.integers(2, 7))) - rng.uniform(0, 1)
        cover = blur((outline > 0).astype(np.float32), between(rng, 0.5, 2.5) * max(zoom, 1) ** 0.5)
        picture += cover[..., None] * (layer - picture)
    return picture.clip(0, 1).astype(np.float32)


def grey(picture: Array) -> Array:
    return (picture @ LUMA)[..., None]


def specimen(rng: Rng, side: int, zoom: float) -> Array:
    """(side, side, 1): something that glows on a dark ground."""
    glow = grey(scene(rng, side, zoom, 0.1))
    cells = swell(rng, side, int(rng.integers(3, 14))) - rng.uniform(-1, 1.2)
    glow = (glow / (glow.max() + 1e-6)) ** rng.uniform(1, 3) / (1 + np.exp(-rng.uniform(2, 12) * cells[..., None]))
    glow = blur(glow, between(rng, 0.5, 1.8)) + rng.uniform(0, 1) * blur(glow, 6)
    return glow * np.float32(between(rng, 0.25, 1) / (glow.max() + 1e-6)) + np.float32(between(rng, 0.002, 0.1))
