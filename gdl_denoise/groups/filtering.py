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
    HALF,
    LANES,
    aligned_zeros,
    load,
    load_first,
    load_square,
    pad_columns,
    padded,
    root,
    splat,
    store,
    store_half,
    store_square,
    transposed,
)
from gdl_denoise.engine.threads import in_order

# The noise level of a group is the mean over this many of its patches.
LEVEL_PATCHES = 8
# Added to the diagonal, as a share of it: twice the least pivot that `invert` takes, however faint the noise.
STABILISER = 2e-5


class Patch(NamedTuple):
    """Its values run through depth, rows, columns and channels, in that order."""

    size: int
    depth: int = 1


class Images(NamedTuple):
    """Each is (planes, height, width, channels)."""

    noisy: Array
    pilot: Array
    variance: Array


class _Box(NamedTuple):
    """The part of the image that some groups add to."""

    sums: Array
    weights: Array  # flat; a patch's weight stands at its corner
    corners: Array  # of the groups' patches, within the box
    lines: Array


class _Scratch(NamedTuple):
    noisy: Array  # (patches + 4, values); the spare rows are for `_gather` and `_transpose`
    pilot: Array
    removed: Array
    rows: Array  # (2, values): the mean noisy patch, and the noise deviation
    transposed: Array  # (values, patches)
    gram: Array  # square, over the side that is mixed
    factor: Array
    wide: Array
    weights: Array  # (patches,)


def _scratch(count: int, values: int, side: int) -> _Scratch:
    noisy, pilot, removed = aligned_zeros(3, count + 4, padded(values))
    gram, factor = aligned_zeros(2, side, padded(side))
    rows, by_value = aligned_zeros(2, padded(values)), aligned_zeros(values + 4, padded(count))
    wide = aligned_zeros(side, 2 * padded(side))
    return _Scratch(noisy, pilot, removed, rows, by_value, gram, factor, wide, np.ones(count, np.float32))


@helper
def _gather(image: Array, corners: Array, count: int, run: int, lines: Array, out: Array) -> None:
    """`lines` says where each row of a patch starts, and `run` is its length."""
    # Backwards, so that what a row's last piece spills is overwritten.
    for j in range((run - 1) // HALF * HALF, -1, -HALF):
        for member in range(count):
            source, target = corners[member] * image.shape[3] + j, member * out.shape[1] + j
            for line in range(len(lines)):
                store_half(out, target + line * run, load_first(image, source + lines[line], run - j))


@helper
def _scatter(patches: Array, corners: Array, run: int, lines: Array, sums: Array) -> None:
    """The reverse of `_gather`, added to the sums."""
    for j in range(0, run, HALF):
        for member in range(len(corners)):
            source, target = member * patches.shape[1] + j, corners[member] * sums.shape[3] + j
            for line in range(len(lines)):
                at = target + lines[line]
                store_half(sums, at, load(sums, at) + load_first(patches, source + line * run, run - j))


def _lines(patch: Patch, shape: tuple[int, ...]) -> Array:
    _, height, width, channels = shape
    return np.add.outer(np.arange(patch.depth) * height, np.arange(patch.size)).ravel() * width * channels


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
def _transpose(source: Array, rows: int, columns: int, target: Array) -> None:
    """Both need room up to a multiple of four rows."""
    for row in range(0, rows, 4):
        for column in range(0, columns, 4):
            square = load_square(source, row * source.shape[1] + column, source.shape[1])
            store_square(target, column * target.shape[1] + row, target.shape[1], transposed(square))


@helper
def _invert_gram(work: _Scratch, samples: Array, count: int, size: int, covariance: Array) -> None:
    """gram = (samples[:count]ᵀ samples[:count] / count + covariance)⁻¹."""
    width = samples.shape[1]
    multiply(samples, (0, 1, width), size, samples, count, work.gram, UPPER)
    share = splat(1 / count)
    for row in range(size):
        for at in range(row * width + row // LANES * LANES, (row + 1) * width, LANES):
            store(work.gram, at, load(work.gram, at) * share + load(covariance, at))
        work.gram[row, row] *= np.float32(1 + STABILISER)
    invert(work.gram, size, work.wide, work.factor)


@kernel
def _filter_groups(
    images: Images,
    corners: Array,
    run: int,
    lines: Array,
    covariance: Array,
    mix_patches: bool,
    white: bool,
    work: _Scratch,
    box: _Box,
) -> None:
    count, stride, values = corners.shape[1], work.noisy.shape[1], len(lines) * run
    levels = LEVEL_PATCHES if count > LEVEL_PATCHES else count
    for group in range(len(corners)):
        _gather(images.noisy, corners[group], count, run, lines, work.noisy)
        _gather(images.pilot, corners[group], count, run, lines, work.pilot)
        _gather(images.variance, corners[group], levels, run, lines, work.removed)
        _standardise(work, count, levels)
        if mix_patches:
            _transpose(work.pilot, count, values, work.transposed)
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
            box.weights[box.corners[group, member]] += work.weights[member]
        _scatter(work.noisy, box.corners[group], run, box.lines, box.sums)


def filter_groups(
    images: Images,
    bands: list[Array],
    patch: Patch,
    covariance: Array | None,
    mix_patches: bool,
    pilot_weight: float = 0.0,
) -> Array:
    """The weighted mean of all filtered patches and of the pilot, which stands alone where there are none.

    Each of `bands` lists the corners of some groups' patches.
    `covariance` is that of one flattened patch of unit noise, or None for white noise.
    """
    noisy, pilot, _ = images = Images(*map(dense, images))
    _, height, width, channels = noisy.shape
    count, values = bands[0].shape[1], patch.depth * patch.size**2 * channels
    side = count if mix_patches else values
    noise = pad_columns(np.eye(side) if covariance is None or mix_patches else covariance)

    def filter_band(corners: Array) -> tuple[tuple[slice, slice], Array, Array]:
        area = height * width
        plane = corners // area
        within = corners - plane * area
        planes = slice(int(plane.min()), int(plane.max()) + patch.depth)
        rows = slice(int(within.min()) // width, int(within.max()) // width + patch.size)
        sums = aligned_zeros(planes.stop - planes.start, rows.stop - rows.start, width, channels)
        within += ((plane - planes.start) * sums.shape[1] - rows.start) * width
        box = _Box(sums, np.zeros(sums.size // channels, np.float32), within, _lines(patch, sums.shape))
        layout, work = (patch.size * channels, _lines(patch, noisy.shape)), _scratch(count, values, side)
        _filter_groups(images, corners, *layout, noise, mix_patches, covariance is None, work, box)
        return (planes, rows), sums, box.weights.reshape(*sums.shape[:3], 1)

    total, corner_weights = np.zeros(noisy.shape, np.float32), np.zeros((*noisy.shape[:3], 1), np.float32)
    for box, sums, weights in in_order(filter_band, bands):
        total[box] += sums
        corner_weights[box] += weights
    return averaged(total, corner_weights, pilot, patch, pilot_weight)


def averaged(total: Array, corner_weights: Array, pilot: Array, patch: Patch, pilot_weight: float) -> Array:
    """Turn the weighted `total` of patches into a mean, in place. Each patch's weight stands at its corner."""
    for plane, sums in enumerate(total):
        weights = box_sum(corner_weights[max(plane + 1 - patch.depth, 0) : plane + 1].sum(axis=0), patch.size - 1, 0)
        share = np.where(weights > 0, np.float32(pilot_weight), np.float32(1))
        sums += share * pilot[plane]
        sums /= weights + share
        # Where there is next to no noise, a solve can overflow.
        np.copyto(sums, pilot[plane], where=~np.isfinite(sums))
    return total
