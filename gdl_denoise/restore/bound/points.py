"""Points that noise cannot explain: in what was removed, and in the picture itself.

The bar for a point is high where points are rare, so that an empty sky gets no specks. It falls where they are common,
as far as a fixed share of false ones allows (Benjamini and Hochberg's false discovery rate).
"""

import functools
import math
from typing import Any, NamedTuple, Self

import numpy as np

from gdl_denoise.engine.arrays import Array
from gdl_denoise.engine.filters import box_mean, box_sum, enlarge, soften
from gdl_denoise.engine.neighbours import offsets, values_around

# The spread is measured in blocks of this side, and averaged over three a side.
_BLOCK = 12
# The skew takes larger blocks: three a side of these tell it to about 0.05.
_SKEW_BLOCK = 48
# A block from which less than this share of the noise was removed is clipped or empty, and says nothing.
_SILENT = 0.05
# The spread is believed up to this many times the model's. Beyond that, more than noise was removed.
_MOST_SPREAD = 1.5
# In deviations. Noise passes the highest bar once in 500 megapixels.
_BARS = np.linspace(3.25, 6, 12)
_TAILS = np.array([math.erfc(bar / 2**0.5) / 2 for bar in _BARS])
# A point comes back by degrees over so many deviations around its bar, so that nothing flips.
_RAMP = 0.5
# The false discovery rate among common points.
_FALSE_SHARE = 0.2
# Points count toward the density from so many deviations. Noise gets there once in 500,000 pixels.
_PLAIN = 4.6
# They are counted in cells of this side, and within so many cells.
_CELL, _NEARBY = 16, 5
# From this many a pixel, points are common, and what skews the removed part is taken to be they.
_COMMON = 3e-4
# Most of the ring at three pixels lies under this share of a point's height. That of an edge or a line does not.
_COMPACT = 0.5
# The shape of a point comes back too, where the power that it lost is this many times the noise's.
_SHAPE_LOST = 2.3
# Or where the point has this many times more above the blur than in it, as one of under 1.3 pixels has.
_SHARP = 1.2
# Between these skews, smooth noise ends and the picture begins.
_ONE_WAY = (0.55, 0.9)
# The model's skew of speckle is that of an intensity. An amplitude has about this share of it.
_SPECKLE_SKEW = 0.5
# Among scatterers only this share counts. That keeps the faint ones, at the cost of some peaks of speckle.
_AMONG_SCATTERERS = 0.1
LEAST_SIDE = 2 * _BLOCK


class Expected(NamedTuple):
    """What the noise model says of a picture whose noise it has scaled to a deviation of one."""

    softened: float  # the deviation after `soften`
    least: float  # the share of that below which no measured spread is believed
    skew: Array  # of single values, on a copy of half the size
    few: int  # so many plain points within eleven cells a side prove nothing
    is_speckle: bool  # its long tail is that of the clutter, which a steady scatterer does not have


def _quantiles(values: Array, side: int, shares: list[float]) -> Array:
    """(shares, rows, columns, 1): of every second value in each block of this side, or in a smaller picture."""
    side = min(side, *values.shape[:2]) // 2
    height, width = (length // 2 // side for length in values.shape[:2])
    blocks = values[: 2 * height * side : 2, : 2 * width * side : 2].reshape(height, side, width, side)
    ordered = np.sort(blocks.swapaxes(1, 2).reshape(height, width, -1))
    return np.moveaxis(ordered[..., [int(share * side**2) for share in shares], None], 2, 0)


def _spread(values: Array) -> Array:
    """For each block, the deviation that the median size of its values shows."""
    # Of 36 sizes, the 19th is 0.694 deviations.
    return np.asarray(_quantiles(np.abs(values), _BLOCK, [0.5])[0] / np.float32(0.694))


def _skews(values: Array) -> Array:
    """For each block. It is read from the outer twentieths (Cornish and Fisher), so that a few points do not count."""
    low, middle, high = _quantiles(values, _SKEW_BLOCK, [0.05, 0.5, 0.95])
    # Blocks that were left alone have no say.
    lean, width = (box_mean(each, 1) for each in (high + low - 2 * middle, high - low))
    return np.float32(6 / 1.645) * lean / (width + np.float32(0.1))


def _as_normal(heights: Array, skews: Array) -> Array:
    """The deviations at which normal noise is as rare as skewed noise is at these heights (Wilson and Hilferty)."""
    skews = np.maximum(skews * np.sign(heights), 1e-3)
    return np.asarray(6 / skews * (np.cbrt(1 + skews * np.abs(heights) / 2) - 1) + skews / 6)


class _Peaks(NamedTuple):
    rows: Array
    columns: Array
    heights: Array  # in deviations, up or down

    @classmethod
    def of(cls, scores: Array) -> Self:
        rows, columns = np.divmod(np.flatnonzero(np.abs(scores) > _BARS[0] - _RAMP / 2), scores.shape[1])
        high = cls(rows, columns, scores[rows, columns, 0])
        return high.where(high.around(scores, 1).max(axis=1) <= 1)

    def where(self, chosen: Array) -> Self:
        return type(self)(*(each[chosen] for each in self))

    def around(self, scores: Array, distance: int) -> Array:
        """The ring at this distance from each peak, as shares of its height."""
        ring = values_around(scores, (self.rows, self.columns, 0 * self.rows), offsets(distance, distance))
        return np.asarray(ring / self.heights[:, None])

    @property
    def cells(self) -> Any:
        return self.rows // _CELL, self.columns // _CELL, 0


class Removed:
    """A (height, width, 1) picture of what the filter removed, in deviations of the noise."""

    def __init__(self, values: Array, expected: Expected) -> None:
        self._values, self._expected, smooth = values, expected, soften(values)
        spread = _spread(smooth) / np.float32(expected.softened)
        live = spread[spread > _SILENT]
        # The filter takes all the noise from flat ground and less from detail, so the larger spreads are the noise's.
        self._usual = float(np.clip(np.quantile(live, 0.75) if live.size else 0, expected.least, 1))
        self._scores = self._over(smooth, box_mean(spread, 1).clip(self._usual, _MOST_SPREAD))
        self._density = np.zeros((len(values) // _CELL + 1, values.shape[1] // _CELL + 1, 1), np.float32)

    @functools.cached_property
    def _skew(self) -> Array:
        return enlarge(_skews(self._scores), _SKEW_BLOCK // _CELL, self._density.shape)

    def _over(self, values: Array, spread: Array) -> Array:
        return values * enlarge(1 / (spread * np.float32(self._expected.softened)), _BLOCK, values.shape)

    def _skews_at(self, peaks: _Peaks) -> tuple[Array, Array]:
        """Of the noise at each peak: the most that it may have, and what is left of that among common points."""
        # The skew of a weighted sum falls as its deviation does. For `soften`, the ratio is 1.23.
        skews = self._expected.skew[peaks.rows // 2, peaks.columns // 2, 0] * min(1.23 * self._expected.softened, 1)
        if self._expected.is_speckle:
            return skews, _AMONG_SCATTERERS * skews
        return np.maximum(skews, self._skew[peaks.cells]), skews

    def _marks(self, peaks: _Peaks) -> Array:
        """A picture that is 1 at the peaks that are surely no noise."""
        density = np.maximum(self._density[peaks.cells] * np.sign(peaks.heights), 1e-12)
        bars = np.interp(-np.log(_FALSE_SHARE * density), -np.log(_TAILS), _BARS)
        (most, least), marks = self._skews_at(peaks), np.zeros_like(self._values)
        clarity = _as_normal(peaks.heights, most + np.minimum(density / _COMMON, 1) * (least - most))
        marks[peaks.rows, peaks.columns, 0] = np.clip((clarity - bars) / _RAMP + 0.5, 0, 1)
        return marks

    def _count(self, peaks: _Peaks) -> None:
        """Find the density of plain points. Bright and dark ones cancel, since long tails and photographs have both."""
        skews = self._skews_at(peaks)[0] * (_SPECKLE_SKEW if self._expected.is_speckle else 1)
        plain, signs = peaks.where(_as_normal(peaks.heights, skews) > _PLAIN), np.zeros_like(self._density)
        np.add.at(signs, plain.cells, np.sign(plain.heights))
        counts, areas = (box_sum(each, _NEARBY, _NEARBY) for each in (signs, np.full_like(signs, _CELL**2)))
        few = self._expected.few
        self._density = (counts - counts.clip(-few, few)) / areas

    def _at(self, marks: Array, sharp: Array | float = 0.0) -> Array:
        """The light of each mark's 3×3 square: as a smooth spot, or as it was if `sharp` or plainly out of shape."""
        if not marks.any():
            return marks
        lost = box_mean(np.square(self._values), 1) / np.float32(self._usual**2) - np.float32(_SHAPE_LOST)
        whole = self._values * np.minimum(box_sum(marks * np.maximum(lost, sharp).clip(0, 1), 1, 1), 1)
        # Where squares overlap, they share its light.
        return whole + soften(marks * box_sum((self._values - whole) / np.maximum(box_sum(marks, 1, 1), 1), 1, 1))

    def points(self) -> Array:
        """What was removed around those of its peaks that noise cannot explain."""
        if max(self._scores.max(), -self._scores.min()) < _BARS[-1] - _RAMP / 2:
            return np.zeros_like(self._values)
        return self._at(self._marks(_Peaks.of(self._scores)))

    def points_of(self, picture: Array, deviation: Array) -> Array:
        """As `points`, and whatever was taken from the plain points of the picture itself, whose noise is given."""
        smooth = soften(picture)
        detail = (smooth - box_mean(smooth, 3)) / box_mean(deviation, 3)
        scores = self._over(detail, box_mean(_spread(detail) / self._expected.softened, 1).clip(self._usual))
        peaks = _Peaks.of(scores)
        if self._expected.is_speckle:
            # Scatterers are bright, and often stand in rows.
            self._count(peaks := peaks.where(peaks.heights > 0))
            return self._at(self._marks(peaks))
        ring = peaks.around(scores, 3)
        edge, line = np.sort(ring, axis=1)[:, -3], np.minimum(ring, ring[:, ::-1]).max(axis=1)
        self._count(peaks := peaks.where(np.maximum(edge, line) < _COMPACT))
        marks = np.maximum(self._marks(peaks), self._marks(_Peaks.of(self._scores)))
        sharp = (picture - smooth) / (detail * deviation + np.float32(1e-20)) - np.float32(_SHARP) if marks.any() else 0
        return self._at(marks, sharp)

    def one_way(self, up: bool, down: bool) -> Array | None:
        """From 0 to 1 at each pixel: how surely what was removed leans one of these ways, as smooth noise does not."""
        shares = np.interp(np.maximum(self._skew * up, -self._skew * down), _ONE_WAY, (0, 1)).astype(np.float32)
        return enlarge(shares, _CELL, self._values.shape) if shares.any() else None
