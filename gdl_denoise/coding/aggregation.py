"""Average the strips of rebuilt patches into an image."""

from collections.abc import Iterable

import numpy as np

from gdl_denoise.coding.patches import Strip
from gdl_denoise.engine.arrays import Array
from gdl_denoise.engine.grid import Grid
from gdl_denoise.engine.jit import kernel
from gdl_denoise.engine.simd import LANES, aligned_zeros, load, splat, store


@kernel
def _add_means(
    totals: Array, down: Array, across: Array, column: Array, line: Array, image: Array, usage: Array
) -> None:
    height, width, channels = image.shape
    fields, length = totals.shape[2], totals.shape[1] * totals.shape[2]
    for y in range(height):
        # Neighbouring rows often lie under the same patches.
        if y == 0 or down[0, y] != down[0, y - 1] or down[1, y] != down[1, y - 1]:
            for j in range(0, length, LANES):
                total = splat(0.0)
                for row in range(down[0, y], down[1, y]):
                    total += load(totals, row * length + j)
                store(column, j, total)
            for x in range(width):
                for j in range(0, fields, LANES):
                    total = splat(0.0)
                    for patch in range(across[0, x], across[1, x]):
                        total += load(column, patch * fields + j)
                    store(line, x * fields + j, total)
            for x in range(width):
                line[x, channels] = 1 / line[x, channels]
                line[x, channels + 1] /= np.float32((down[1, y] - down[0, y]) * (across[1, x] - across[0, x]))
        for x in range(width):
            usage[y, x] = line[x, channels + 1]
        for channel in range(channels):
            for x in range(width):
                image[y, x, channel] = (image[y, x, channel] + line[x, channel]) * line[x, channels]


def _covering(starts: Array, size: int, length: int) -> Array:
    """For each pixel along a side, the first patch that covers it and the first after those: (2, length)."""
    return np.searchsorted(starts, np.arange(length) - [[size], [0]], side="right")


def average(strips: Iterable[Strip], grid: Grid, shape: tuple[int, ...]) -> tuple[Array, Array]:
    """The weighted mean of the grid's patches, and for each pixel the mean number of atoms of those covering it."""
    (height, width, channels), done = shape, 0
    image, usage = np.zeros(shape, np.float32), np.empty(shape[:2], np.float32)
    # For each patch: its weighted means, its weight and its atoms.
    totals = aligned_zeros(grid.total, channels + 2)
    for strip in strips:
        image[strip.grid.rows[0] :][: len(strip.sums)] += strip.sums
        part, done = totals[done : done + strip.grid.total], done + strip.grid.total
        for channel in range(channels):
            np.multiply(strip.levels.means[:, channel], strip.weights, out=part[:, channel])
        part[:, -2], part[:, -1] = strip.weights, strip.counts
    down, across = _covering(grid.rows, grid.size, height), _covering(grid.columns, grid.size, width)
    column, line = aligned_zeros(len(grid.columns) * (channels + 2) + LANES), aligned_zeros(width, channels + 2)
    _add_means(totals.reshape(*grid.shape, -1), down, across, column, line, image, usage)
    return image, usage
