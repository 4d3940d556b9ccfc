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
from gdl_denoise.engine.matrix import multiply
from gdl_denoise.engine.simd import (
    HALF,
    LANES,
    aligned_zeros,
    load,
    load_half,
    padded,
    root,
    splat,
    splat_at,
    store,
    store_half,
    transpose_square,
)
from gdl_denoise.engine.threads import in_order
from gdl_denoise.groups.wiener import Factors, Noise, factorise

# The noise level of a group is the mean over this many of its patches.
LEVEL_PATCHES = 8
# The usual gain of the filter, along the directions that it passes at all.
_USUAL_GAIN = 0.7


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
    """Each has rows up to a whole number of vectors, for transposing."""

    noisy: Array  # (patches, values)
    pilot: Array
    transposed: Array  # (values, patches)
    rows: Array  # (2, values): the mean noisy patch, and the noise deviation
    amounts: Array  # (rank, the side that is not mixed)
    weights: Array  # (patches,)
    factors: Factors


def _scratch(count: int, values: int, mix_patches: bool, noise: Noise) -> _Scratch:
    side, other = (count, values) if mix_patches else (values, count)
    noisy, pilot = aligned_zeros(2, padded(count + 1), padded(values))
    by_value, rows = aligned_zeros(padded(values), padded(count)), aligned_zeros(2, padded(values))
    amounts, weights = aligned_zeros(side, padded(other)), np.ones(padded(count), np.float32)
    return _Scratch(noisy, pilot, by_value, rows, amounts, weights, Factors.room(noise))


@helper
def _gather(image: Array, corners: Array, count: int, run: int, lines: Array, out: Array) -> None:
    """`lines` says where each row of a patch starts, and `run` is its length."""
    # Backwards, so that what a row's last piece spills is overwritten.
    for j in range((run - 1) // HALF * HALF, -1, -HALF):
        for member in range(count):
            source, target = corners[member] * image.shape[3] + j, member * out.shape[1] + j
            for line in range(len(lines)):
                store_half(out, target + line * run, load_half(image, source + lines[line], run - j))


@helper
def _scatter(patches: Array, weights: Array, corners: Array, run: int, lines: Array, sums: Array) -> None:
    """The reverse of `_gather`, added to the sums."""
    for j in range(0, run, HALF):
        for member in range(len(corners)):
            source, target = member * patches.shape[1] + j, corners[member] * sums.shape[3] + j
            weight = splat_at(weights, member)
            for line in range(len(lines)):
                at = target + lines[line]
                store_half(sums, at, load(sums, at) + weight * load_half(patches, source + line * run, run - j))


def _lines(patch: Patch, shape: tuple[int, ...]) -> Array:
    _, height, width, channels = shape
    return np.add.outer(np.arange(patch.depth) * height, np.arange(patch.size)).ravel() * width * channels


@helper
def _find_deviations(variances: Array, count: int, rows: Array) -> None:
    width = rows.shape[1]
    for j in range(0, width, LANES):
        total = splat(1e-30)
        for at in range(j, count * width, width):
            total += load(variances, at)
        store(rows, width + j, root(total / splat(count)))


@helper
def _standardise(noisy: Array, pilot: Array, count: int, rows: Array) -> None:
    width = rows.shape[1]
    for j in range(0, width, LANES):
        noisy_mean = pilot_mean = splat(0.0)
        for member in range(count):
            noisy_mean, pilot_mean = (
                noisy_mean + load(noisy, member * width + j),
                pilot_mean + load(pilot, member * width + j),
            )
        noisy_mean, pilot_mean = noisy_mean / splat(count), pilot_mean / splat(count)
        gain = splat(1.0) / load(rows, width + j)
        for member in range(count):
            at = member * width + j
            store(noisy, at, (load(noisy, at) - noisy_mean) * gain)
            store(pilot, at, (load(pilot, at) - pilot_mean) * gain)
        store(rows, j, noisy_mean)


@helper
def _restore(patches: Array, count: int, rows: Array) -> None:
    """The reverse of `_standardise`."""
    width = rows.shape[1]
    for j in range(0, width, LANES):
        mean, deviation = load(rows, j), load(rows, width + j)
        for member in range(count):
            store(patches, member * width + j, load(patches, member * width + j) * deviation + mean)


@helper
def _transpose(source: Array, rows: int, columns: int, target: Array) -> None:
    width, height = source.shape[1], target.shape[1]
    for row in range(0, rows, HALF):
        for column in range(0, columns, HALF):
            transpose_square(source, row * width + column, width, target, column * height + row, height)


@helper
def _weigh(directions: Array, rank: int, count: int, weights: Array) -> None:
    """A patch counts in inverse proportion to the noise that its row of the filter lets through."""
    for j in range(0, count, LANES):
        own_share = splat(0.0)
        for k in range(rank):
            own_share += load(directions, k * directions.shape[1] + j) * load(directions, k * directions.shape[1] + j)
        store(weights, j, splat(1.0) / (own_share * splat(_USUAL_GAIN) + splat(1 / count)))


@kernel
def _filter_groups(
    images: Images,
    corners: Array,
    run: int,
    lines: Array,
    noise: Noise,
    mix_patches: bool,
    work: _Scratch,
    box: _Box,
) -> None:
    count, values, factors = corners.shape[1], len(lines) * run, work.factors
    levels = LEVEL_PATCHES if count > LEVEL_PATCHES else count
    # The side that is mixed runs along the rows of `samples`, and down the columns of `data`.
    samples, data = (work.transposed, work.noisy) if mix_patches else (work.pilot, work.transposed)
    by_patch, by_value = (factors.synthesis, work.amounts) if mix_patches else (work.amounts, factors.synthesis)
    side, other = (count, values) if mix_patches else (values, count)
    for group in range(len(corners)):
        _gather(images.variance, corners[group], levels, run, lines, work.noisy)
        _find_deviations(work.noisy, levels, work.rows)
        _gather(images.noisy, corners[group], count, run, lines, work.noisy)
        _gather(images.pilot, corners[group], count, run, lines, work.pilot)
        _standardise(work.noisy, work.pilot, count, work.rows)
        _transpose(work.pilot if mix_patches else work.noisy, count, values, work.transposed)
        rank = factorise(samples, other, noise, factors)
        if mix_patches:
            _weigh(factors.analysis, rank, count, work.weights)
        # Otherwise the pilot stands.
        if rank >= 0:
            multiply(factors.analysis, (0, samples.shape[1], 1), rank, data, side, work.amounts)
            multiply(by_patch, (0, 1, by_patch.shape[1]), count, by_value, rank, work.pilot)
        _restore(work.pilot, count, work.rows)
        _scatter(work.pilot, work.weights, box.corners[group], run, box.lines, box.sums)
        for member in range(count):
            box.weights[box.corners[group, member]] += work.weights[member]


def filter_groups(
    images: Images,
    bands: list[Array],
    patch: Patch,
    covariance: Array | None,
    mix_patches: bool,
    pilot_weight: float = 0.0,
    least_power: float = 1e-3,
) -> Array:
    """The weighted mean of all filtered patches and of the pilot, which stands alone where there are none.

    Each of `bands` lists the corners of some groups' patches.
    `covariance` is that of one flattened patch of unit noise, or None for white noise.
    Whatever has under `least_power` times the noise's power in the pilot is removed.
    """
    noisy, pilot, _ = images = Images(*map(dense, images))
    _, height, width, channels = noisy.shape
    count, values = bands[0].shape[1], patch.depth * patch.size**2 * channels
    noise = Noise.of(None, count, least_power) if mix_patches else Noise.of(covariance, values, least_power)

    def filter_band(corners: Array) -> tuple[tuple[slice, slice], Array, Array]:
        area = height * width
        plane = corners // area
        within = corners - plane * area
        planes = slice(int(plane.min()), int(plane.max()) + patch.depth)
        rows = slice(int(within.min()) // width, int(within.max()) // width + patch.size)
        sums = aligned_zeros(planes.stop - planes.start, rows.stop - rows.start, width, channels)
        within += ((plane - planes.start) * sums.shape[1] - rows.start) * width
        box = _Box(sums, np.zeros(sums.size // channels, np.float32), within, _lines(patch, sums.shape))
        layout, work = (patch.size * channels, _lines(patch, noisy.shape)), _scratch(count, values, mix_patches, noise)
        _filter_groups(images, corners, *layout, noise, mix_patches, work, box)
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
