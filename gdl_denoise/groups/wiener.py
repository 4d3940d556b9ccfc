"""The Wiener filter (C + N)⁻¹ C of a group, where C is the covariance of its pilot and N that of the noise.

Similar patches differ in few ways, so C is of low rank: 8 is usual, of 48. A Cholesky factorisation that takes the
strongest direction first finds those few, and stops where the rest is far below the noise. Each then updates the
inverse by Sherman and Morrison's formula. So a plain group costs little, and none needs a full solve.
"""

from typing import NamedTuple

import numpy as np

from gdl_denoise.engine.arrays import Array
from gdl_denoise.engine.jit import helper
from gdl_denoise.engine.matrix import add_rows, dot
from gdl_denoise.engine.simd import (
    LANES,
    Vector,
    aligned_zeros,
    at_least,
    lane_max,
    load,
    lowest_bit,
    maximum,
    pad_columns,
    padded,
    splat,
    store,
)

# Beside a picture of this many times its power, the noise is lost in float32's rounding.
_MOST_POWER = 1e7


class Noise(NamedTuple):
    precision: Array  # N⁻¹
    diagonal: Array  # of that, as one row
    is_white: bool
    least_power: float  # a direction with less than this share of the noise's power is taken to hold nothing

    @classmethod
    def of(cls, covariance: Array | None, side: int, least_power: float) -> "Noise":
        precision = np.eye(side) if covariance is None else np.linalg.inv(covariance)
        return cls(pad_columns(precision), pad_columns(np.diagonal(precision)[None]), covariance is None, least_power)


class Factors(NamedTuple):
    """Up to their rank, the filter is analysisᵀ @ synthesis. For white noise, the two are one array."""

    analysis: Array
    synthesis: Array
    cholesky: Array
    left: Array  # the power that is not yet explained, over the noise's
    overlaps: Array

    @classmethod
    def room(cls, noise: Noise) -> "Factors":
        side = len(noise.precision)
        analysis, synthesis, cholesky = aligned_zeros(3, side, padded(side))
        return cls(analysis, analysis if noise.is_white else synthesis, cholesky, *aligned_zeros(2, padded(side)))


@helper
def _powers(samples: Array, count: int, noise: Noise, out: Array) -> Vector:
    """Of each column, over the noise's. Returns the largest in each lane."""
    width, top = samples.shape[1], splat(0.0)
    for j in range(0, width, LANES):
        some = others = splat(0.0)
        for row in range(count):
            values = load(samples, row * width + j)
            # Two sums take turns, so that neither waits for the last multiply-add.
            some, others = others, some + values * values
        power = (some + others) * splat(1 / count) * load(noise.diagonal, j)
        store(out, j, power)
        top = maximum(top, power)
    return top


@helper
def factorise(samples: Array, count: int, noise: Noise, out: Factors) -> int:
    """For C = samples[:count]ᵀ samples[:count] / count. Returns the rank, or −1 if there is next to no noise."""
    analysis, synthesis, cholesky, left = out.analysis, out.synthesis, out.cholesky, out.left
    side, width = noise.precision.shape
    top, one = _powers(samples, count, noise, left), np.float32(1)
    if not lane_max(top) < _MOST_POWER:
        return -1
    for rank in range(side):
        most, pivot, row = lane_max(top), 0, rank * width
        if most < noise.least_power:
            return rank
        for j in range(0, width, LANES):
            bits = at_least(load(left, j), splat(most))
            pivot = j + lowest_bit(bits) if bits else pivot
            store(cholesky, row + j, splat(0.0))
            store(analysis, row + j, splat(0.0))
        # The pivot's row of C, less what the earlier directions explain of it.
        scale = np.sqrt(noise.diagonal[0, pivot] / most)
        add_rows(cholesky, rank, np.float32(scale / count), samples, (pivot, width), samples, count)
        add_rows(cholesky, rank, -scale, cholesky, (pivot, width), cholesky, rank)
        top = splat(0.0)
        for j in range(0, width, LANES):
            direction = load(cholesky, row + j)
            power = load(left, j) - direction * direction * load(noise.diagonal, j)
            store(left, j, power)
            store(synthesis, row + j, direction)
            top = maximum(top, power)
        # The filter gains only what it does not pass of this direction already.
        for earlier in range(rank):
            out.overlaps[earlier] = dot(analysis, earlier, cholesky, rank)
        add_rows(synthesis, rank, -one, out.overlaps, (0, 1), synthesis, rank)
        if not noise.is_white:
            add_rows(analysis, rank, one, synthesis, (row, 1), noise.precision, side)
        gain = splat(one / np.sqrt(one + abs(dot(analysis, rank, cholesky, rank))))
        for j in range(row, row + width, LANES):
            reads, writes = load(analysis, j) * gain, load(synthesis, j) * gain
            store(analysis, j, reads)
            store(synthesis, j, writes)
    return side
