"""Box filters and resampling of (height, width, channels) arrays, without SciPy's import time."""

import numpy as np

from gdl_denoise.engine.arrays import Array, dense
from gdl_denoise.engine.jit import kernel
from gdl_denoise.engine.simd import LANES, aligned_zeros, load, load_first, roomy_empty, splat, store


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
            store(out, y * length + j, total)


def box_sum(image: Array, before: int, after: int) -> Array:
    """For each pixel, the sum from `before` pixels above and left of it to `after` below and right."""
    line = np.zeros((image.shape[1] + before + after) * image.shape[2] + LANES, np.float32)
    out = roomy_empty(*image.shape)
    _box_sum(dense(image), before, after, line, out)
    return out


def box_mean(image: Array, radius: int) -> Array:
    """The mean over the part of a square around each pixel that lies inside the image."""
    down, across = (
        (np.minimum(np.arange(side), radius) + np.minimum(np.arange(side)[::-1], radius) + 1).astype(np.float32)
        for side in image.shape[:2]
    )
    out = box_sum(image, radius, radius)
    lines = out.reshape(len(out), -1)
    lines *= np.repeat(1 / (across * down.max()), image.shape[2])
    # Only rows near the top and the bottom have fewer pixels.
    is_short = down < down.max()
    lines[is_short] *= (down.max() / down[is_short])[:, None]
    return out


def binomial_sum(image: Array) -> Array:
    """Sixteen times the 3×3 binomial blur."""
    return box_sum(box_sum(image, 1, 0), 0, 1)


@kernel
def _soften(image: Array, shares: Array, line: Array, repeated: Array, out: Array) -> None:
    height, width, channels = image.shape
    length = width * channels
    for y in range(height):
        above, here, below = (y - 1 if y else y) * length, y * length, (y + 1 if y + 1 < height else y) * length
        for j in range(0, length, LANES):
            ends = load_first(image, above + j, length - j) + load_first(image, below + j, length - j)
            store(line, channels + j, ends + splat(2.0) * load_first(image, here + j, length - j))
        for channel in range(channels):
            line[channel], line[length + channels + channel] = line[channels + channel], line[length + channel]
            for x in range(width):
                repeated[x, channel] = shares[y, x]
        for j in range(0, length, LANES):
            blurred = load(line, j) + splat(2.0) * load(line, j + channels) + load(line, j + 2 * channels)
            value = load_first(image, here + j, length - j)
            store(out, here + j, value + (blurred * splat(1 / 16) - value) * load(repeated, j))


def soften(image: Array, shares: Array | None = None) -> Array:
    """The 3×3 binomial blur, or each pixel moved by its share of the way there. Edges repeat."""
    height, width, channels = image.shape
    shares = np.ones((height, width), np.float32) if shares is None else shares
    out = roomy_empty(*image.shape)
    _soften(dense(image), dense(shares), aligned_zeros((width + 2) * channels), aligned_zeros(width, channels), out)
    return out


def tent_blur(image: Array, radius: int) -> Array:
    """Two box means, which is near a Gaussian of deviation 0.82 × (radius + ½)."""
    return box_mean(box_mean(image, radius), radius)


def tent_response(radius: int, frequencies: Array) -> Array:
    """What `tent_blur` does to waves along one axis, in cycles a pixel."""
    return np.square(np.sinc((2 * radius + 1) * frequencies) / np.sinc(frequencies))


def opened(image: Array, radius: int) -> Array:
    """Without the bright things that are thinner than a square of this radius. Edges stay where they are."""
    for extreme in (np.min, np.max):
        for _ in range(2):
            padded = np.pad(image, ((radius, radius), (0, 0), (0, 0)), mode="edge")
            image = extreme([padded[shift : shift + len(image)] for shift in range(2 * radius + 1)], axis=0)
            image = image.swapaxes(0, 1)
    return image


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


@kernel
def _resample(image: Array, rows: Array, columns: Array, lines: Array, out: Array) -> None:
    height, width, channels = image.shape
    length, stride, above = len(columns) * channels, lines.shape[1] * channels, -2
    for y in range(len(rows)):
        top = int(rows[y])
        # Two rows of the image are kept resampled across, the even one first.
        for row in range(top + 2 if top == above else top + 1 if top == above + 1 else top, top + 2):
            source = row if row < height else height - 1
            for x in range(len(columns)):
                left = int(columns[x])
                right, share = left + 1 if left + 1 < width else left, np.float32(columns[x] - left)
                for j in range(0, channels, LANES):
                    low = load_first(image, (source * width + left) * channels + j, channels - j)
                    high = load_first(image, (source * width + right) * channels + j, channels - j)
                    store(lines, row % 2 * stride + x * channels + j, low + (high - low) * splat(share))
        above = top
        for j in range(0, length, LANES):
            low, high = load(lines, top % 2 * stride + j), load(lines, (top + 1) % 2 * stride + j)
            store(out, y * length + j, low + (high - low) * splat(rows[y] - top))


def resample(image: Array, rows: Array, columns: Array) -> Array:
    """Bilinear values at every pair of fractional `rows` and `columns`. Edges repeat."""
    height, width, channels = image.shape
    rows, columns = (dense(each, float).clip(0, side - 1) for each, side in ((rows, height), (columns, width)))
    out = roomy_empty(len(rows), len(columns), channels)
    _resample(dense(image), rows, columns, np.zeros((2, len(columns) + LANES, channels), np.float32), out)
    return out


def enlarge(image: Array, factor: int, shape: tuple[int, ...]) -> Array:
    """Undo the geometry of shrinking an image of `shape` by `factor`."""
    rows, columns = ((np.arange(side) + 0.5) / factor - 0.5 for side in shape[:2])
    return resample(image, rows, columns)
