"""Cutting images into patches, and averaging rebuilt patches into images.

Images are C-ordered float32 of shape (height, width, channels); a patch is flattened in that order too.
"""

from typing import NamedTuple

import numpy as np

from gdl_denoise.engine.arrays import Array, dense
from gdl_denoise.engine.filters import box_sum
from gdl_denoise.engine.grid import Grid
from gdl_denoise.engine.jit import helper, kernel
from gdl_denoise.engine.matrix import add_row
from gdl_denoise.engine.simd import LANES, aligned_zeros, load, load_first, padded, splat, store
from gdl_denoise.sparse.codes import Codes


class Patches(NamedTuple):
    """Patch i is signals[i] × scales[i] + means[i], with one scale and one mean for each channel."""

    signals: Array
    means: Array
    scales: Array


@helper
def _repeat_channels(values: Array, patch: int, run: int, pattern: Array) -> None:
    """Fill `pattern` with a patch's value for each channel, as they alternate along a row of pixels."""
    channels = values.shape[1]
    if channels == 1:
        for j in range(0, run, LANES):
            store(pattern, j, splat(values[patch, 0]))
    else:
        for j in range(0, run, channels):
            for channel in range(channels):
                pattern[j + channel] = values[patch, channel]


@kernel
def _means(image: Array, grid: Grid, line: Array, means: Array) -> None:
    _, width, channels = image.shape
    length = width * channels
    share = np.float32(1 / (grid.size * grid.size))
    for i in range(len(grid.rows)):
        for j in range(0, length, LANES):
            column_sums = splat(0.0)
            for row in range(grid.rows[i], grid.rows[i] + grid.size):
                column_sums += load_first(image, row * length + j, length - j)
            store(line, j, column_sums)
        for j in range(len(grid.columns)):
            for channel in range(channels):
                total = np.float32(0.0)
                for column in range(grid.columns[j], grid.columns[j] + grid.size):
                    total += line[column * channels + channel]
                means[i, j, channel] = total * share


def patch_means(image: Array, grid: Grid) -> Array:
    """(rows, columns, channels)."""
    means = np.empty((*grid.shape, image.shape[2]), np.float32)
    _means(image, grid, aligned_zeros(padded(image.shape[1] * image.shape[2])), means)
    return means


@kernel
def _cut(image: Array, grid: Grid, patches: Patches, mean: Array, scale: Array) -> None:
    _, width, channels = image.shape
    run, patch = grid.size * channels, 0
    for top in grid.rows:
        for left in grid.columns:
            _repeat_channels(patches.means, patch, run, mean)
            _repeat_channels(patches.scales, patch, run, scale)
            # Backwards, so that what a row's last vector spills is overwritten: a masked store is slow.
            for j in range((run - 1) // LANES * LANES, -1, -LANES):
                offset, gain = load(mean, j), splat(1.0) / load(scale, j)
                for row in range(grid.size):
                    pixels = load_first(image, ((top + row) * width + left) * channels + j, run - j)
                    store(patches.signals, (patch * grid.size + row) * run + j, (pixels - offset) * gain)
            patch += 1


def cut(image: Array, grid: Grid, means: Array, scales: Array) -> Patches:
    """The patches, less `means` and over `scales`, both (rows, columns, channels)."""
    run = grid.size * image.shape[2]
    signals = np.empty(grid.total * grid.size * run + LANES, np.float32)[:-LANES].reshape(grid.total, -1)
    patches = Patches(signals, dense(means).reshape(grid.total, -1), dense(scales).reshape(grid.total, -1))
    _cut(image, grid, patches, *np.ones((2, padded(run)), np.float32))
    return patches


def cut_mask(mask: Array, grid: Grid) -> Array:
    """The patches of a boolean image, flattened like those of `cut`."""
    return np.moveaxis(grid.windows(mask), 2, -1).reshape(grid.total, -1)


@kernel
def _paste(
    codes: Codes,
    synthesis: Array,
    grid: Grid,
    patches: Patches,
    weights: Array,
    rebuilt: Array,
    mean: Array,
    scale: Array,
    sums: Array,
) -> None:
    _, width, channels = sums.shape
    run, patch, at = grid.size * channels, 0, 0
    for top in grid.rows:
        for left in grid.columns:
            for j in range(0, rebuilt.shape[1], LANES):
                store(rebuilt, j, splat(0.0))
            while at < len(codes.signals) and codes.signals[at] == patch:
                add_row(rebuilt, 0, codes.values[at], synthesis, np.intp(codes.atoms[at]))
                at += 1
            _repeat_channels(patches.means, patch, run, mean)
            _repeat_channels(patches.scales, patch, run, scale)
            weight = splat(weights[patch])
            for j in range(0, run, LANES):
                offset, gain = load_first(mean, j, run - j) * weight, load(scale, j) * weight
                for row in range(grid.size):
                    target = ((top - grid.rows[0] + row) * width + left) * channels + j
                    store(
                        sums, target, load(sums, target) + load_first(rebuilt, row * run + j, run - j) * gain + offset
                    )
            patch += 1


class Strip(NamedTuple):
    """The weighted sum of one band's rebuilt patches."""

    grid: Grid
    sums: Array
    weights: Array  # per patch
    counts: Array  # atoms per patch


def paste(codes: Codes, synthesis: Array, grid: Grid, patches: Patches, weights: Array, width: int) -> Array:
    """The weighted sum of the patches `codes @ synthesis`, over the rows of pixels that the grid covers.

    `codes` is ordered by patch, and the rows of `synthesis` are padded to whole vectors.
    """
    channels = patches.means.shape[1]
    sums = aligned_zeros(grid.rows[-1] - grid.rows[0] + grid.size, width, channels)
    patterns = np.ones((2, padded(grid.size * channels)), np.float32)
    _paste(codes, synthesis, grid, patches, dense(weights), aligned_zeros(1, synthesis.shape[1]), *patterns, sums)
    return sums


class Canvas:
    """Collects strips into an image and its usage map."""

    def __init__(self, shape: tuple[int, ...], size: int) -> None:
        self._size = size
        self._sums = np.zeros(shape, np.float32)
        # At each patch's corner: its weight, its atoms and a one.
        self._corners = np.zeros((3, *shape[:2], 1), np.float32)

    def add(self, strip: Strip) -> None:
        rows, columns = strip.grid.rows, strip.grid.columns
        self._sums[rows[0] : rows[0] + len(strip.sums)] += strip.sums
        for layer, values in zip(self._corners, (strip.weights, strip.counts, np.ones(strip.grid.total)), strict=True):
            layer[rows[:, None], columns, 0] = values.reshape(strip.grid.shape)

    def finish(self) -> tuple[Array, Array]:
        """The weighted mean of the patches, and for each pixel the mean number of atoms of those covering it."""
        weights, atoms, patches = (box_sum(layer, self._size - 1, 0) for layer in self._corners)
        self._sums /= weights
        return self._sums, (atoms / patches)[..., 0]
