"""Filter groups of similar patches together.

A group is a matrix with a patch in each row: B from the noisy image, A from the pilot (the estimate so
far), both less their mean row and in units of the noise. The filter is the linear map that would best
recover A from A plus noise. It can mix either side of B:

- patches, as in NL-Ridge (Herbreteau and Kervrann): B − (A Aᵀ / values + I)⁻¹ B, for white noise;
- values, as in NL-Bayes (Lebrun, Buades and Morel): B − B (Aᵀ A / patches + N)⁻¹ N, for any covariance N.
"""

from typing import NamedTuple

import numpy as np

from gdl_denoise.engine.arrays import Array, dense
from gdl_denoise.engine.filters import box_sum
from gdl_denoise.engine.jit import helper, kernel
from gdl_denoise.engine.matrix import FULL, UPPER, dot, invert, multiply
from gdl_denoise.engine.simd import (
    LANES,
    aligned_zeros,
    load,
    load_first,
    pad_columns,
    padded,
    root,
    splat,
    store,
)
from gdl_denoise.engine.threads import in_order

# The noise level of a group is the mean over this many of its patches.
_LEVEL_PATCHES = 8
# Added to the diagonal, as a share of it, to keep float32 solves stable where noise is faint.
_STABILISER = 2e-5


class Patch(NamedTuple):
    """Its values run through depth, rows, columns and channels, in that order."""

    size: int
    depth: int = 1


class _Images(NamedTuple):
    noisy: Array
    pilot: Array
    variance: Array


class _Scratch(NamedTuple):
    noisy: Array  # (patches + 1, values); the spare row takes what `_gather` spills
    pilot: Array
    removed: Array
    rows: Array  # (2, values): the mean noisy patch, and the noise deviation
    transposed: Array  # (values, patches)
    gram: Array  # square, over the side that is mixed
    factor: Array
    wide: Array
    weights: Array  # (patches,)


def _scratch(count: int, values: int, side: int) -> _Scratch:
    noisy, pilot, removed = aligned_zeros(3, count + 1, padded(values))
    gram, factor = aligned_zeros(2, side, padded(side))
    rows, transposed = aligned_zeros(2, padded(values)), aligned_zeros(values, padded(count))
    wide = aligned_zeros(side, 2 * padded(side))
    return _Scratch(noisy, pilot, removed, rows, transposed, gram, factor, wide, np.ones(count, np.float32))


@helper
def _gather(image: Array, corners: Array, group: int, count: int, patch: Patch, out: Array) -> None:
    _, height, width, channels = image.shape
    run = patch.size * channels
    for member in range(count):
        target = member * out.shape[1]
        for layer in range(patch.depth):
            source = (corners[group, member] + layer * height * width) * channels
            for _ in range(patch.size):
                for j in range(0, run, LANES):
                    store(out, target + j, load_first(image, source + j, run - j))
                source, target = source + width * channels, target + run


@helper
def _standardise(work: _Scratch, count: int, levels: int) -> None:
    width = work.noisy.shape[1]
    for j in range(0, width, LANES):
        variance, noisy_mean, pilot_mean = splat(1e-30), splat(0.0), splat(0.0)
        for member in range(levels):
            variance += load(work.removed, member * width + j)
        for at in range(j, count * width, width):
            noisy_mean, pilot_mean = noisy_mean + load(work.noisy, at), pilot_mean + load(work.pilot, at)
        deviation = root(variance / splat(levels))
        noisy_mean, pilot_mean, gain = (
            noisy_mean / splat(count),
            pilot_mean / splat(count),
            splat(1.0) / deviation,
        )
        for at in range(j, count * width, width):
            store(work.noisy, at, (load(work.noisy, at) - noisy_mean) * gain)
            store(work.pilot, at, (load(work.pilot, at) - pilot_mean) * gain)
        store(work.rows, j, noisy_mean)
        store(work.rows, width + j, deviation)


@helper
def _invert_gram(work: _Scratch, samples: Array, count: int, size: int, covariance: Array) -> None:
    """gram = (samples[:count]ᵀ samples[:count] / count + covariance)⁻¹."""
    width = samples.shape[1]
    multiply(samples, (0, 1, width), size, samples, count, work.gram, UPPER)
    share = splat(1 / count)
    for row in range(size):
        for at in range(row * width + row // LANES * LANES, (row + 1) * width, LANES):
            store(work.gram, at, load(work.gram, at) * share + load(covariance, at))
        work.gram[row, row] *= np.float32(1 + _STABILISER)
    invert(work.gram, size, work.wide, work.factor)


@kernel
def _filter_groups(
    images: _Images,
    corners: Array,
    patch: Patch,
    covariance: Array,
    mix_patches: bool,
    white: bool,
    first: int,
    work: _Scratch,
    sums: Array,
    weights: Array,
) -> None:
    _, height, width, channels = sums.shape
    # `sums` is a box cut from the image, so its planes are smaller by this.
    area, cut_off = images.noisy.shape[1] * width, (images.noisy.shape[1] - height) * width
    count, run, stride = corners.shape[1], patch.size * channels, work.noisy.shape[1]
    values, levels = patch.depth * patch.size * run, _LEVEL_PATCHES if count > _LEVEL_PATCHES else count
    for group in range(len(corners)):
        _gather(images.noisy, corners, group, count, patch, work.noisy)
        _gather(images.pilot, corners, group, count, patch, work.pilot)
        _gather(images.variance, corners, group, levels, patch, work.removed)
        _standardise(work, count, levels)
        if mix_patches:
            for member in range(count):
                for value in range(values):
                    work.transposed[value, member] = work.pilot[member, value]
            _invert_gram(work, work.transposed, values, count, covariance)
            multiply(work.gram, (0, work.gram.shape[1], 1), count, work.noisy, count, work.removed, FULL)
            # A patch counts in inverse proportion to the noise that its row of the filter lets through.
            for i in range(count):
                work.weights[i] = 1 / (1 - 2 * work.gram[i, i] + dot(work.gram, i, work.gram, i) + 1 / count)
        else:
            _invert_gram(work, work.pilot, count, values, covariance)
            if not white:
                multiply(work.gram, (0, stride, 1), values, covariance, values, work.factor, FULL)
            multiply(
                work.noisy,
                (0, stride, 1),
                count,
                work.gram if white else work.factor,
                values,
                work.removed,
                FULL,
            )
        for member in range(count):
            weight = splat(work.weights[member])
            for j in range(0, stride, LANES):
                kept = load(work.noisy, member * stride + j) - load(work.removed, member * stride + j)
                store(
                    work.noisy,
                    member * stride + j,
                    (kept * load(work.rows, stride + j) + load(work.rows, j)) * weight,
                )
        for member in range(count):
            source, corner = member * stride, corners[group, member]
            corner -= corner // area * cut_off + first
            weights[corner] += work.weights[member]
            for layer in range(patch.depth):
                target = (corner + layer * height * width) * channels
                for _ in range(patch.size):
                    for j in range(0, run, LANES):
                        store(sums, target + j, load(sums, target + j) + load_first(work.noisy, source + j, run - j))
                    source, target = source + run, target + width * channels


def filter_groups(
    noisy: Array,
    pilot: Array,
    variance: Array,
    bands: list[Array],
    patch: Patch,
    covariance: Array | None,
    mix_patches: bool,
    pilot_weight: float = 0.0,
) -> Array:
    """The weighted mean of all filtered patches and of the pilot, which stands alone where there are none.

    The images are (planes, height, width, channels). Each of `bands` lists the corners of some groups' patches.
    `variance` is per value, and `covariance` that of one flattened patch of unit noise, or None for white noise.
    """
    images = _Images(dense(noisy), dense(pilot), dense(variance))
    _, height, width, channels = noisy.shape
    count, values = bands[0].shape[1], patch.depth * patch.size**2 * channels
    side = count if mix_patches else values
    noise = pad_columns(np.eye(side) if covariance is None or mix_patches else covariance)

    def filter_band(corners: Array) -> tuple[tuple[slice, slice], Array, Array]:
        lines, area = corners // width % height, height * width
        planes = slice(int(corners.min()) // area, int(corners.max()) // area + patch.depth)
        rows = slice(int(lines.min()), int(lines.max()) + patch.size)
        sums = aligned_zeros(planes.stop - planes.start, rows.stop - rows.start, width, channels)
        weights = np.zeros(sums.size // channels, np.float32)
        work = _scratch(count, values, side)
        first = (planes.start * sums.shape[1] + rows.start) * width
        _filter_groups(images, corners, patch, noise, mix_patches, covariance is None, first, work, sums, weights)
        return (planes, rows), sums, weights.reshape(*sums.shape[:3], 1)

    total, corner_weights = np.zeros(noisy.shape, np.float32), np.zeros((*noisy.shape[:3], 1), np.float32)
    for box, sums, weights in in_order(filter_band, bands):
        total[box] += sums
        corner_weights[box] += weights
    for plane, sums in enumerate(total):
        weights = box_sum(corner_weights[max(plane + 1 - patch.depth, 0) : plane + 1].sum(axis=0), patch.size - 1, 0)
        share = np.where(weights > 0, np.float32(pilot_weight), np.float32(1))
        sums += share * pilot[plane]
        sums /= weights + share
        # Where there is next to no noise, a solve can overflow.
        np.copyto(sums, pilot[plane], where=~np.isfinite(sums))
    return total
