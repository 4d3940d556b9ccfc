"""Denoise with cosines in place of learned atoms. They are orthogonal and separable, so this takes a tenth of the time.

A vector's lanes are sixteen patches side by side, two pixels apart.
"""

from typing import NamedTuple

import numpy as np

from gdl_denoise.coding.aggregation import average
from gdl_denoise.coding.noisy_image import NoisyImage
from gdl_denoise.coding.patches import Strip
from gdl_denoise.engine.arrays import Array, dense
from gdl_denoise.engine.grid import Grid, cosine_waves
from gdl_denoise.engine.jit import helper, kernel
from gdl_denoise.engine.simd import LANES, aligned_zeros, if_larger, load, maximum, padded, splat, splat_at, store
from gdl_denoise.engine.threads import in_order
from gdl_denoise.noise.spectrum import Spectrum, opponent_colours

# The transforms below are written out for this side.
_SIZE = 8
_LINE, _BLOCK = _SIZE * LANES, _SIZE * _SIZE * LANES
# The first value of each wave of the orthonormal DCT. All its other values are these too, but for their signs.
_C4, _C1, _C2, _C3, _, _C5, _C6, _C7 = cosine_waves(_SIZE)[:, 0].tolist()


@helper
def _analyse(source: Array, at: int, step: int, pair_step: int, target: Array, to: int, to_step: int) -> None:
    """The DCT of eight vectors, of which number i lies at `at + i % 2 * step + i // 2 * pair_step`."""
    x0, x7 = load(source, at), load(source, at + step + 3 * pair_step)
    x1, x6 = load(source, at + step), load(source, at + 3 * pair_step)
    x2, x5 = load(source, at + pair_step), load(source, at + step + 2 * pair_step)
    x3, x4 = load(source, at + step + pair_step), load(source, at + 2 * pair_step)
    a, b, c, d = x0 + x7, x1 + x6, x2 + x5, x3 + x4
    store(target, to, (a + d + (b + c)) * splat(_C4))
    store(target, to + 2 * to_step, (a - d) * splat(_C2) + (b - c) * splat(_C6))
    store(target, to + 4 * to_step, (a + d - (b + c)) * splat(_C4))
    store(target, to + 6 * to_step, (a - d) * splat(_C6) - (b - c) * splat(_C2))
    a, b, c, d = x0 - x7, x1 - x6, x2 - x5, x3 - x4
    store(target, to + to_step, a * splat(_C1) + b * splat(_C3) + c * splat(_C5) + d * splat(_C7))
    store(target, to + 3 * to_step, a * splat(_C3) - b * splat(_C7) - c * splat(_C1) - d * splat(_C5))
    store(target, to + 5 * to_step, a * splat(_C5) - b * splat(_C1) + c * splat(_C7) + d * splat(_C3))
    store(target, to + 7 * to_step, a * splat(_C7) - b * splat(_C5) + c * splat(_C3) - d * splat(_C1))


@helper
def _synthesise(source: Array, at: int, at_step: int, target: Array, to: int, step: int, pair_step: int) -> None:
    """The reverse of `_analyse`, added to the target."""
    first, fifth = load(source, at) * splat(_C4), load(source, at + 4 * at_step) * splat(_C4)
    third, seventh = load(source, at + 2 * at_step), load(source, at + 6 * at_step)
    outer, inner = third * splat(_C2) + seventh * splat(_C6), third * splat(_C6) - seventh * splat(_C2)
    a, b = load(source, at + at_step), load(source, at + 3 * at_step)
    c, d = load(source, at + 5 * at_step), load(source, at + 7 * at_step)
    evens = (first + fifth + outer, first - fifth + inner, first - fifth - inner, first + fifth - outer)
    odds = (
        a * splat(_C1) + b * splat(_C3) + c * splat(_C5) + d * splat(_C7),
        a * splat(_C3) - b * splat(_C7) - c * splat(_C1) - d * splat(_C5),
        a * splat(_C5) - b * splat(_C1) + c * splat(_C7) + d * splat(_C3),
        a * splat(_C7) - b * splat(_C5) + c * splat(_C3) - d * splat(_C1),
    )
    for i in range(4):
        near, far = to + i % 2 * step + i // 2 * pair_step, to + (7 - i) % 2 * step + (7 - i) // 2 * pair_step
        store(target, near, load(target, near) + (evens[i] + odds[i]))
        store(target, far, load(target, far) + (evens[i] - odds[i]))


@helper
def _mix(source: Array, factors: Array, target: Array) -> None:
    """Block k of the target becomes the sum of the source's blocks c, each times the vector factors[k, c]."""
    channels = len(factors)
    for k in range(channels):
        for j in range(0, _BLOCK, 4 * LANES):
            s0 = s1 = s2 = s3 = splat(0.0)
            for c in range(channels):
                factor, at = load(factors, (k * channels + c) * LANES), c * _BLOCK + j
                s0, s1 = s0 + factor * load(source, at), s1 + factor * load(source, at + LANES)
                s2, s3 = s2 + factor * load(source, at + 2 * LANES), s3 + factor * load(source, at + 3 * LANES)
            store(target, k * _BLOCK + j, s0)
            store(target, k * _BLOCK + j + LANES, s1)
            store(target, k * _BLOCK + j + 2 * LANES, s2)
            store(target, k * _BLOCK + j + 3 * LANES, s3)


class _Scratch(NamedTuple):
    lines: Array  # (rows of pixels, channels, frequencies across, LANES)
    sums: Array  # the same, of what is kept
    blocks: Array  # (channels, frequencies across, frequencies down, LANES)
    opponent: Array
    factors: Array  # (channels, channels, LANES)


@kernel
def _threshold(
    planes: Array, scales: Array, colours: Array, bars: Array, work: _Scratch, out: Array, counts: Array
) -> None:
    height, _, channels, half = planes.shape
    _, rows, columns = scales.shape
    one, zero, line_step = splat(1.0), splat(0.0), channels * _LINE
    for left in range(0, columns, LANES):
        # A row of pixels is transformed once, for all the patches that it runs through.
        for line in range(height * channels):
            at = (line + line // channels * channels) * half + left
            _analyse(planes, at, channels * half, 1, work.lines, line * _LINE, LANES)
        for j in range(0, work.sums.size, LANES):
            store(work.sums, j, zero)
        for row in range(rows):
            for i in range(channels * _SIZE):
                at = 2 * row * line_step + i * LANES
                _analyse(work.lines, at, line_step, 2 * line_step, work.blocks, i * _LINE, LANES)
            for c in range(channels):
                gain = one / maximum(load(scales, (c * rows + row) * columns + left), splat(1e-9))
                for k in range(channels):
                    store(work.factors, (k * channels + c) * LANES, gain * splat(colours[c, k]))
            _mix(work.blocks, work.factors, work.opponent)
            count = zero
            for i in range(bars.size):
                value = load(work.opponent, i * LANES)
                kept = if_larger(value * value, splat_at(bars, i), one, zero)
                store(work.opponent, i * LANES, value * kept)
                count += kept
            store(counts, row * columns + left, count)
            for c in range(channels):
                gain = load(scales, (c * rows + row) * columns + left) / (one + count)
                for k in range(channels):
                    store(work.factors, (c * channels + k) * LANES, gain * splat(colours[c, k]))
            _mix(work.opponent, work.factors, work.blocks)
            for i in range(channels * _SIZE):
                to = 2 * row * line_step + i * LANES
                _synthesise(work.blocks, i * _LINE, LANES, work.sums, to, line_step, 2 * line_step)
        for line in range(height * channels):
            to = (line + line // channels * channels) * half + left
            _synthesise(work.sums, line * _LINE, LANES, out, to, channels * half, 1)


def threshold_cosines(noisy: NoisyImage, spectrum: Spectrum, price: float) -> tuple[Array, Array]:
    """Keep the cosines that are worth `price`, and average. Returns the image and its usage map."""
    pixels, (height, width, channels) = noisy.pixels, noisy.pixels.shape
    if height % 2 or width % 2:
        pixels = np.pad(pixels, ((0, height % 2), (0, width % 2), (0, 0)), mode="reflect")
    noisy, grid = NoisyImage(pixels, None, noisy.variance), Grid.strided(pixels.shape, _SIZE, 2)
    bars = dense(price * spectrum.cosine_variances(_SIZE).mT)
    # The means are kept apart.
    bars[:, 0, 0] = np.inf
    colours, columns, half = dense(opponent_colours(channels)), len(grid.columns), pixels.shape[1] // 2

    def threshold_band(band: Grid) -> Strip:
        strip = Strip.flat(band, noisy.levels(band)[0], 2 * half)
        lines = len(strip.sums)
        # Even and odd columns lie apart, so that patches two pixels apart fill a vector.
        planes, out = aligned_zeros(2, lines, 2, channels, padded(columns) + LANES)
        planes[..., :half] = pixels[band.rows[0] :][:lines].reshape(lines, half, 2, channels).transpose(0, 2, 3, 1)
        # Lanes beyond the last patch have no scale, and so add nothing.
        scales = np.zeros((channels, len(band.rows), padded(columns)), np.float32)
        scales[..., :columns] = strip.levels.scales.T.reshape(channels, *band.shape)
        counts = np.empty(scales.shape[1:], np.float32)
        by_line, sums = aligned_zeros(2, lines, channels, _SIZE, LANES)
        blocks, opponent = aligned_zeros(2, channels, _SIZE, _SIZE, LANES)
        work = _Scratch(by_line, sums, blocks, opponent, aligned_zeros(channels, channels, LANES))
        _threshold(planes, scales, colours, bars, work, out, counts)
        for parity, channel in np.ndindex(2, channels):
            strip.sums[:, parity::2, channel] = out[:, parity, channel, :half]
        counts = counts[:, :columns].ravel()
        return strip._replace(weights=1 / (1 + counts), counts=counts)

    image, usage = average(in_order(threshold_band, grid.bands(8192)), grid, pixels.shape)
    return dense(image[:height, :width]), usage[:height, :width]
