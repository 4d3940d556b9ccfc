"""Box filters and resampling of (height, width, channels) arrays, without SciPy's import time."""

import numpy as np

from gdl_denoise.engine.arrays import Array, dense
from gdl_denoise.engine.jit import kernel
from gdl_denoise.engine.simd import LANES, load, load_first, splat, store, store_first


@kernel
def _box_sum(image: Array, before: int, after: int, line: Array, out: Array) -> None:
    height, width, channels = image.shape
    length = width * channels
    for y in range(height):
        first = y - before if y > before else 0
        stop = y + after + 1 if y + after < height else height
        for j in range(0, length, LANES):
            total = splat(0.0)
            for row in range(first, stop):
                total += load_first(image, row * length + j, length - j)
            store(line, before * channels + j, total)
        for j in range(0, length, LANES):
            total = splat(0.0)
            for shift in range(before + after + 1):
                total += load(line, j + shift * channels)
            store_first(out, y * length + j, length - j, total)


def box_sum(image: Array, before: int, after: int) -> Array:
    """For each pixel, the sum from `before` pixels above and left of it to `after` below and right."""
    line = np.zeros((image.shape[1] + before + after) * image.shape[2] + LANES, np.float32)
    out = np.empty(image.shape, np.float32)
    _box_sum(dense(image), before, after, line, out)
    return out


def box_mean(image: Array, radius: int) -> Array:
    """The mean over the part of a square around each pixel that lies inside the image."""
    down, across = (
        (np.minimum(np.arange(side), radius) + np.minimum(np.arange(side)[::-1], radius) + 1).astype(np.float32)
        for side in image.shape[:2]
    )
    out = box_sum(image, radius, radius)
    out /= down[:, None, None]
    out /= np.repeat(across[:, None], image.shape[2], axis=1)
    return out


def binomial_sum(image: Array) -> Array:
    """Sixteen times the 3×3 binomial blur."""
    return box_sum(box_sum(image, 1, 0), 0, 1)


def tent_blur(image: Array, radius: int) -> Array:
    """Two box means, which is near a Gaussian of deviation 0.82 × (radius + ½)."""
    return box_mean(box_mean(image, radius), radius)


def tent_response(radius: int, frequencies: Array) -> Array:
    """What `tent_blur` does to waves along one axis, in cycles a pixel."""
    return np.square(np.sinc((2 * radius + 1) * frequencies) / np.sinc(frequencies))


@kernel
def _halve(image: Array, out: Array) -> None:
    height, width, channels = image.shape
    for y in range(len(out)):
        top, bottom = 2 * y, 2 * y + 1 if 2 * y + 1 < height else 2 * y
        for channel in range(channels):
            for x in range(out.shape[1]):
                left, right = 2 * x, 2 * x + 1 if 2 * x + 1 < width else 2 * x
                first = image[top, left, channel] + image[bottom, left, channel]
                out[y, x, channel] = (first + (image[top, right, channel] + image[bottom, right, channel])) / 4


def halve(image: Array) -> Array:
    """The means of 2×2 squares. An odd side's last row or column counts twice."""
    out = np.empty((-(-image.shape[0] // 2), -(-image.shape[1] // 2), image.shape[2]), np.float32)
    _halve(dense(image), out)
    return out


def resample(image: Array, rows: Array, columns: Array) -> Array:
    """Bilinear values at every pair of fractional `rows` and `columns`. Edges repeat."""
    for axis, places in ((1, columns), (0, rows)):
        last = image.shape[axis] - 1
        places = np.clip(places, 0, last)
        below = places.astype(np.intp)
        share = (places - below).astype(np.float32)[:, None]
        share = np.repeat(share, image.shape[2], axis=1) if axis else share[:, None]
        low = image.take(below, axis)
        image = image.take(np.minimum(below + 1, last), axis)
        image -= low
        image *= share
        image += low
    return image


def enlarge(image: Array, factor: int, shape: tuple[int, ...]) -> Array:
    """Undo the geometry of shrinking an image of `shape` by `factor`."""
    rows, columns = ((np.arange(side) + 0.5) / factor - 0.5 for side in shape[:2])
    return resample(image, rows, columns)
