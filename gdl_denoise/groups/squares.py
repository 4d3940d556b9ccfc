"""The filter of `filtering` that mixes values, for 4×4 patches of one opponent colour at a time.

Such a patch is one vector, and its system a ninth the size of that of three colours together.
"""

from typing import NamedTuple

import numpy as np

from gdl_denoise.engine.arrays import Array, dense
from gdl_denoise.engine.jit import helper, kernel
from gdl_denoise.engine.matrix import multiply
from gdl_denoise.engine.simd import (
    LANES,
    aligned_zeros,
    lane,
    load,
    load_square,
    root,
    splat,
    splat_at,
    store,
    store_square,
)
from gdl_denoise.engine.threads import run_all
from gdl_denoise.groups.filtering import LEVEL_PATCHES, Images, Patch, averaged
from gdl_denoise.noise.spectrum import Spectrum, opponent_colours

SQUARE = Patch(4)
# Added to the diagonal, as a share of it, so that no pivot is mostly rounding error, however faint the noise.
_STABILISER = 2e-5


class _Scratch(NamedTuple):
    noisy: Array  # (patches, LANES)
    pilot: Array
    removed: Array
    gram: Array  # (LANES, LANES)
    noise_share: Array


@helper
def _solve(work: _Scratch, count: int, covariance: Array) -> None:
    """noise_share = (gram / count + covariance)⁻¹ covariance, by Gauss-Jordan elimination."""
    left, right = work.gram, work.noise_share
    for row in range(LANES):
        store(right, row * LANES, load(covariance, row * LANES))
        store(left, row * LANES, load(left, row * LANES) * splat(1 / count) + load(covariance, row * LANES))
        left[row, row] *= np.float32(1 + _STABILISER)
    # Two pivots at a time, which halves the loads and stores.
    for pivot in range(0, LANES, 2):
        first, second = pivot * LANES, (pivot + 1) * LANES
        scale = splat(1.0) / splat_at(left, first + pivot)
        a, b, factor = load(left, first) * scale, load(right, first) * scale, splat_at(left, second + pivot)
        c, d = load(left, second) - factor * a, load(right, second) - factor * b
        scale, factor = splat(np.float32(1) / lane(c, pivot + 1)), splat(lane(a, pivot + 1))
        c, d = c * scale, d * scale
        a, b = a - factor * c, b - factor * d
        for at in range(0, LANES * LANES, LANES):
            one, other = splat_at(left, at + pivot), splat_at(left, at + pivot + 1)
            store(left, at, load(left, at) - one * a - other * c)
            store(right, at, load(right, at) - one * b - other * d)
        store(left, first, a)
        store(right, first, b)
        store(left, second, c)
        store(right, second, d)


@kernel
def _filter_squares(images: Images, corners: Array, covariance: Array, work: _Scratch, sums: Array) -> None:
    width, count = sums.shape[2], corners.shape[1]
    levels = LEVEL_PATCHES if count > LEVEL_PATCHES else count
    for group in range(len(corners)):
        members = corners[group]
        variance, noisy_mean, pilot_mean = splat(1e-30), splat(0.0), splat(0.0)
        for i in range(levels):
            variance += load_square(images.variance, members[i], width)
        for i in range(count):
            noisy, pilot = load_square(images.noisy, members[i], width), load_square(images.pilot, members[i], width)
            store(work.noisy, i * LANES, noisy)
            store(work.pilot, i * LANES, pilot)
            noisy_mean, pilot_mean = noisy_mean + noisy, pilot_mean + pilot
        deviation = root(variance / splat(levels))
        noisy_mean, pilot_mean, gain = noisy_mean / splat(count), pilot_mean / splat(count), splat(1.0) / deviation
        for at in range(0, count * LANES, LANES):
            store(work.noisy, at, (load(work.noisy, at) - noisy_mean) * gain)
            store(work.pilot, at, (load(work.pilot, at) - pilot_mean) * gain)
        multiply(work.pilot, (0, 1, LANES), LANES, work.pilot, count, work.gram)
        _solve(work, count, covariance)
        multiply(work.noisy, (0, LANES, 1), count, work.noise_share, LANES, work.removed)
        for i in range(count):
            kept = load(work.noisy, i * LANES) - load(work.removed, i * LANES)
            store_square(
                sums, members[i], width, load_square(sums, members[i], width) + (kept * deviation + noisy_mean)
            )


def filter_squares(images: Images, bands: list[Array], spectrum: Spectrum, pilot_weight: float) -> Array:
    """Like `filter_groups`, with the noise's spectrum in place of its covariance."""
    images = Images(*map(dense, images))
    corners, (*shape, channels) = np.concatenate(bands), images.noisy.shape
    colours = dense(opponent_colours(channels))
    layers = [
        (mixture.T @ image.reshape(-1, channels).T).reshape(channels, *shape)
        for image, mixture in zip(images, (colours, colours, colours * colours), strict=True)
    ]
    sums = np.zeros_like(layers[0])

    def filter_colour(colour: int) -> None:
        covariance = dense(Spectrum(spectrum.power[colour, None]).covariance(SQUARE.size))
        noisy, pilot, removed = aligned_zeros(3, corners.shape[1], LANES)
        work = _Scratch(noisy, pilot, removed, *aligned_zeros(2, LANES, LANES))
        _filter_squares(Images(*(each[colour] for each in layers)), corners, covariance, work, sums[colour])

    run_all(filter_colour, range(channels))
    weights = dense(np.bincount(corners.ravel(), minlength=sums[0].size)).reshape(*shape, 1)
    with np.errstate(over="ignore", invalid="ignore"):
        total = (sums.reshape(channels, -1).T @ colours.T).reshape(images.noisy.shape)
    return averaged(total, weights, images.pilot, SQUARE, pilot_weight)
