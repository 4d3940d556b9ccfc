"""Cutting images into patches, and pasting rebuilt patches into strips.

Images are C-ordered float32 of shape (height, width, channels); a patch is flattened in that order too.
"""

from typing import NamedTuple

import numpy as np

from gdl_denoise.engine.arrays import Array
from gdl_denoise.engine.grid import Grid
from gdl_denoise.engine.jit import helper, kernel
from gdl_denoise.engine.simd import LANES, aligned_zeros, load, load_first, padded, roomy_empty, splat, splat_at, store
from gdl_denoise.sparse.codes import Codes


class Levels(NamedTuple):
    """A patch is its signal × scales + means. Both are (patches, channels)."""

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
def cut_into(image: Array, grid: Grid, levels: Levels, which: Array, patterns: Array, signals: Array) -> None:
    """Write the signals of some of the grid's patches. They need a vector of room after them."""
    _, width, channels = image.shape
    run, mean, scale = grid.size * channels, patterns[0], patterns[1]
    for i in range(len(which)):
        patch = which[i]
        corner = grid.rows[patch // len(grid.columns)] * width + grid.columns[patch % len(grid.columns)]
        _repeat_channels(levels.means, patch, run, mean)
        _repeat_channels(levels.scales, patch, run, scale)
        # Backwards, so that what a row's last vector spills is overwritten: a masked store is slow.
        for j in range((run - 1) // LANES * LANES, -1, -LANES):
            offset, gain = load(mean, j), splat(1.0) / load(scale, j)
            for row in range(grid.size):
                pixels = load_first(image, (corner + row * width) * channels + j, run - j)
                store(signals, (i * grid.size + row) * run + j, (pixels - offset) * gain)


def scratch_patterns(grid: Grid, channels: int) -> Array:
    """Room for `cut_into` and `paste_into` to repeat a patch's levels in."""
    return np.ones((2, padded(grid.size * channels)), np.float32)


def cut(image: Array, grid: Grid, levels: Levels) -> Array:
    """The signals of all the grid's patches."""
    signals = roomy_empty(grid.total, grid.size**2 * image.shape[2])
    cut_into(image, grid, levels, np.arange(grid.total), scratch_patterns(grid, image.shape[2]), signals)
    return signals


def cut_mask(mask: Array, grid: Grid) -> Array:
    """The patches of a boolean image, flattened like those of `cut`."""
    return np.moveaxis(grid.windows(mask), 2, -1).reshape(grid.total, -1)


class Strip(NamedTuple):
    """One band's rebuilt patches, over the rows of pixels that they cover."""

    grid: Grid
    sums: Array  # weighted, and without the patches' means
    levels: Levels
    weights: Array  # per patch
    counts: Array  # atoms per patch

    @classmethod
    def flat(cls, grid: Grid, levels: Levels, width: int) -> "Strip":
        """With no atom in any patch yet."""
        sums = aligned_zeros(grid.rows[-1] - grid.rows[0] + grid.size, width, levels.means.shape[1])
        return cls(grid, sums, levels, np.ones(grid.total, np.float32), np.zeros(grid.total, np.float32))


class Synthesis(NamedTuple):
    """How codes become patches."""

    patterns: Array  # a row for each atom, padded to whole vectors
    n_atoms: int  # the rest are free, and are not counted
    # A patch's weight is 1 / (1 + this × its atoms). Each atom, and the mean, lets through one dimension of the noise.
    doubt: float


@kernel
def paste_into(
    codes: Codes, size: int, which: Array, synthesis: Synthesis, patterns: Array, rebuilt: Array, strip: Strip
) -> None:
    """Add the first `size` nonzeros, which are ordered by signal. Signal i is the strip's patch which[i]."""
    grid, sums, (_, width, channels) = strip.grid, strip.sums, strip.sums.shape
    run, at, scale = grid.size * channels, 0, patterns[1]
    while at < size:
        first, count, patch = at, 0, which[codes.signals[at]]
        while at < size and codes.signals[at] == codes.signals[first]:
            count, at = count + (codes.atoms[at] < synthesis.n_atoms), at + 1
        for j in range(0, len(rebuilt), LANES):
            total = splat(0.0)
            for i in range(first, at):
                total += splat_at(codes.values, i) * load(synthesis.patterns, codes.atoms[i] * len(rebuilt) + j)
            store(rebuilt, j, total)
        strip.counts[patch], strip.weights[patch] = count, 1 / (1 + synthesis.doubt * count)
        _repeat_channels(strip.levels.scales, patch, run, scale)
        top, left = grid.rows[patch // len(grid.columns)] - grid.rows[0], grid.columns[patch % len(grid.columns)]
        for j in range(0, run, LANES):
            gain = load(scale, j) * splat_at(strip.weights, patch)
            for row in range(grid.size):
                target = ((top + row) * width + left) * channels + j
                store(sums, target, load(sums, target) + load_first(rebuilt, row * run + j, run - j) * gain)


def paste(codes: Codes, synthesis: Synthesis, strip: Strip) -> Strip:
    """Add codes of the strip's patches, ordered by patch."""
    patterns, rebuilt = scratch_patterns(strip.grid, strip.sums.shape[2]), aligned_zeros(synthesis.patterns.shape[1])
    paste_into(codes, codes.size, np.arange(strip.grid.total), synthesis, patterns, rebuilt, strip)
    return strip
