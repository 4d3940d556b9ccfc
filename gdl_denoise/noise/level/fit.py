"""The noise level by brightness and place.

Each block gives a reading at the frequencies where noise best outweighs pictures, and a weight from other
frequencies, which say how flat it is. Weights and readings being independent, the weighted mean is fair.
The level starts out even and bends only as far as the readings prove.
"""

import functools

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view

from gdl_denoise.engine.arrays import Array, channel_mean, dense, median
from gdl_denoise.engine.filters import box_mean
from gdl_denoise.engine.grid import cosine_basis
from gdl_denoise.noise.level.dct_blocks import RADIUS, Blocks
from gdl_denoise.noise.model import BLOCK, LEAST_VARIANCE, Level

_READ, _PROBED = 24, 20
# The relative variance of one block's reading: that of a mean of _READ squared normal values.
_SCATTER = 2 / _READ
# Texture can only raise a reading. So a rise of the log level must be larger than a fall to be believed.
_DOUBT_RISE, _DOUBT_FALL, _DOUBT_GROWTH = 0.15, 0.08, 1.6
_PLAINLY_UNEVEN = 0.3
# A block full of soft shapes is read fairly if the frequencies just below the read ones are quiet. That is less sure
# than a flat block, by this log of its weight; but thin, bright things lie in no other blocks.
_DOUBT_SOFT = 2.0
# Of readings this many times the usual one, those are left out whose strongest pixel has so many times the mean
# power. In noise it has about 7 times, so a lower bar drops noisy ground too.
_HIGH, _ONE_PLACE = 3, 9.5
_BINS, _KNOTS = 32, 1024
# The narrowest Gaussian over which the field is averaged, in pixels.
_FINEST = 8
# Up to this many cells a side, a matrix smooths quicker than the FFT. But it grows with the square of the side.
_LONGEST_MATRIX = 256


def _readings(blocks: Blocks) -> tuple[Array, Array]:
    """Each block's noise variance, and how much of an independent, flat block it is worth."""
    # Pictures fall off with the frequency. The two slopes tell of shading alone.
    order = [f for f in np.argsort(RADIUS, kind="stable") if RADIUS[f] > 1]
    read, probed, between = np.zeros((3, len(RADIUS)), np.float32)
    read[order[-_READ:]], probed[order[:_PROBED]] = 1 / _READ, 1 / _PROBED
    between[order[_PROBED:-_READ]] = 1 / len(order[_PROBED:-_READ])
    sizes = np.abs(blocks.coefficients).reshape(-1, len(RADIUS))
    typical = np.square(sizes @ read).reshape(blocks.means.shape) * (np.pi / 2)
    np.square(sizes, out=sizes)
    readings, probes, beside = ((sizes @ each).reshape(blocks.means.shape) for each in (read, probed, between))
    peaks = readings / (typical + LEAST_VARIANCE)
    usable = blocks.usable.astype(np.float32)
    around = box_mean(readings * usable, blocks.apart) / (box_mean(usable, blocks.apart) + 1e-6)
    texture, sharpness = (each / (np.minimum(around, 2 * readings) + LEAST_VARIANCE) for each in (probes, beside))
    flattest = max(1.0, float(np.quantile(texture[blocks.usable], 0.1)))
    doubt = np.minimum(np.maximum(texture / flattest - 1, 0) / 0.4, _DOUBT_SOFT + np.maximum(sharpness - 1, 0) / 0.1)
    # Fine stripes raise a few of the read frequencies and none of the probed ones.
    doubt += np.maximum(peaks - 1.15, 0) / 0.05
    overlap = min(1.0, (1.5 * blocks.grid.stride / blocks.grid.size) ** 2)
    weights = usable * overlap * np.exp(-np.minimum(doubt, 20))
    # A sharp star has all frequencies, and raises a reading by more than a weight lowers it. But it lies in one place.
    is_high = readings > _HIGH * median(readings[blocks.usable])
    finest = np.square(blocks.coefficients[is_high][:, order[-_READ:]] @ cosine_basis(BLOCK)[order[-_READ:]])
    weights[is_high] *= finest.max(axis=1) < _ONE_PLACE * finest.mean(axis=1)
    return readings / blocks.variance_left + LEAST_VARIANCE, weights


def _bell(length: int, width: float) -> Array:
    """A Gaussian at every lag that a line of this length has."""
    return np.exp(-0.5 * np.minimum(np.square(np.arange(1 - length, length) / width), 100))


@functools.lru_cache(32)
def _gaussian(length: int, width: float) -> Array:
    return sliding_window_view(_bell(length, width), length)[::-1].copy()


def _smoothed(table: Array, width: float) -> Array:
    """The sums of a table that is nowhere negative, under a Gaussian around each cell."""
    for length in table.shape:
        if length <= _LONGEST_MATRIX:
            table = (_gaussian(length, width) @ table).T
        else:
            size = 1 << (2 * length).bit_length()
            waves = np.fft.rfft(table.T, size) * np.fft.rfft(_bell(length, width), size)
            table = np.maximum(np.fft.irfft(waves)[:, length - 1 : 2 * length - 1], 0)
    return table


def _believed(ratios: Array, counts: Array, doubt: float, rise: float) -> Array:
    """Each ratio, drawn toward one unless `counts` blocks prove it (a nonnegative garrote on its log)."""
    logs = np.log(np.maximum(ratios, 1e-3))
    bar = 9 * _SCATTER / (counts + 1e-9) + np.square(np.where(logs > 0, rise, _DOUBT_FALL))
    return np.exp(logs * np.maximum(1 - doubt * bar / (logs * logs + 1e-12), 0))


def _bend(sums: Array, weights: Array, finest: float) -> Array:
    """A smooth table near sums / weights, built from one by corrections at ever finer scales."""
    fitted = _corrected(np.ones(sums.shape), sums, weights, finest, 1)
    if np.log(fitted).std() > _PLAINLY_UNEVEN:
        # Doubt has held every correction back a little. Once the table is known to vary, it need not.
        fitted = _corrected(fitted, sums, weights, 2 * finest, 0.2)
    return fitted


def _corrected(fitted: Array, sums: Array, weights: Array, finest: float, doubt: float) -> Array:
    width, rise = max(sums.shape) / 4, _DOUBT_RISE
    while width >= finest:
        counts = _smoothed(weights, width)
        fitted *= _believed(_smoothed(sums / fitted, width) / (counts + 1e-12), counts, doubt, rise)
        # The smaller a patch of raised readings, the likelier that it is texture.
        width, rise = width / 1.7, rise * _DOUBT_GROWTH**doubt
    return fitted


def _fit_curve(brightness: Array, readings: Array, weights: Array, knots: Array) -> tuple[Array, float]:
    """Variance at the knots: even, or a Poisson-Gaussian line, then bent as by a tone curve. Also the line's slope."""
    if not weights.any():
        return np.full(len(knots), LEAST_VARIANCE), 0.0
    # Half by rank and half by value: a few bright blocks then get bins of their own.
    ranked = np.quantile(brightness[:: len(brightness) // 2048 + 1], np.linspace(0, 1, _BINS // 2))
    edges = np.sort(np.concatenate([ranked, np.linspace(ranked[0], ranked[-1], _BINS // 2)]))
    bins = np.searchsorted(edges, brightness)
    counts = np.bincount(bins, weights)
    centres, means = (
        np.bincount(bins, weights * each)[counts > 0] / counts[counts > 0] for each in (brightness, readings)
    )
    counts = counts[counts > 0]
    even = np.average(means, weights=counts)
    fitted, line, gain = np.full(len(means), even), np.full(len(knots), even), 0.0
    errors = _SCATTER / counts + _DOUBT_FALL**2
    for _ in range(3):
        trust = 1 / (errors * fitted**2)
        middle, height = np.average(centres, weights=trust), np.average(means, weights=trust)
        leverage = np.sum(trust * (centres - middle) ** 2)
        slope = np.sum(trust * (centres - middle) * (means - height)) / (leverage + 1e-30)
        # A line must rise, and by five standard errors.
        if slope * np.sqrt(leverage) < 5:
            break
        gain, floor = float(slope), 0.5 * means[np.argmax(counts > min(1, counts.max() / 2))]
        fitted, line = (np.maximum(height + slope * (x - middle), floor) for x in (centres, knots))
    bent = _bend((counts * means / fitted)[None], counts[None], 1.0)[0]
    return line * np.interp(knots, centres, bent), gain


class _Fitter:
    """Fits the curves and the field in turn, each with the other held."""

    def __init__(self, blocks: Blocks, brightest: float) -> None:
        self._blocks = blocks
        self.readings, self.weights = _readings(blocks)
        self._starts = blocks.means.min(axis=(0, 1)).astype(float)
        # Stars are far brighter than any block, so the curves reach beyond the blocks.
        ends = np.minimum(brightest, 3 * blocks.means.max(axis=(0, 1)) - 2 * self._starts)
        self._steps = np.maximum(ends - self._starts, 1e-6) / (_KNOTS - 1)
        self._nearest = np.minimum(np.rint((blocks.means - self._starts) / self._steps), _KNOTS - 1).astype(np.intp)
        self.field = np.ones(blocks.grid.shape)
        self.fit_curves()

    @property
    def expected(self) -> Array:
        return self.by_brightness * self.field[..., None]

    def fit_curves(self) -> None:
        knots = self._starts[:, None] + self._steps[:, None] * np.arange(_KNOTS)
        means, readings = self._blocks.means, self.readings / self.field[..., None]
        channels = np.arange(len(knots))
        fits = [
            _fit_curve(means[..., c].ravel(), readings[..., c].ravel(), self.weights[..., c].ravel(), knots[c])
            for c in channels
        ]
        self._curves, self._gains = map(np.array, zip(*fits, strict=True))
        self.by_brightness = self._curves[channels, self._nearest]

    def field_under(self, variances: Array, finest: float) -> Array:
        sums = np.einsum("ijc,ijc->ij", self.weights, self.readings / variances)
        return _bend(sums, np.einsum("ijc->ij", self.weights), finest)

    def misfit(self, variances: Array) -> float:
        """The deviance of the readings."""
        ratios = self.readings / variances
        return float(np.sum(self.weights * (ratios - np.log(ratios))))

    def surroundings(self, variances: Array) -> Array:
        """The mean ratio of readings to `variances` around each block."""
        return box_mean(channel_mean(self.readings / variances), self._blocks.apart)

    def level(self) -> Level:
        # Where no block is flat, the field is a guess. Still, noise cannot exceed all that the blocks hold.
        held = np.pad(self.surroundings(self.by_brightness)[..., 0], 1)
        rows, columns = self.field.shape
        ceiling = np.max([held[y : y + rows, x : x + columns] for y in range(3) for x in range(3)], axis=0)
        field = dense(np.minimum(self.field, 1.25 * ceiling))
        return Level(dense(self._curves), self._starts, self._steps, self._gains, field, *self._blocks.centres)


def fit_white_level(blocks: Blocks, brightest: float) -> Level:
    """The level of noise that is independent from pixel to pixel."""
    fitter = _Fitter(blocks, brightest)
    finest = max(_FINEST / blocks.grid.stride, 1.0)
    weights = fitter.weights + 1e-30
    even = np.average(fitter.readings, axis=(0, 1), weights=weights)
    # Bright things lie in certain places, so either factor can mimic the other. The better one goes first.
    field = fitter.field_under(even, finest)
    if fitter.misfit(even * field[..., None]) < fitter.misfit(fitter.by_brightness):
        fitter.field = field
        fitter.fit_curves()
    fitter.field = fitter.field_under(fitter.by_brightness, finest)
    return fitter.level()
