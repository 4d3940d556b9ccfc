"""Offsets of whole columns or rows, as infrared sensors, sCMOS cameras and scanners leave them.

Three things tell them from a picture's lines. They are the same from one end of the frame to the other, unlike
poles and bricks. Every line has one, unlike a horizon or ruled paper. And they have all frequencies, unlike blinds.
"""

from collections.abc import Callable
from dataclasses import dataclass
from typing import Self

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view

from gdl_denoise.engine.arrays import Array, median, middle
from gdl_denoise.engine.filters import box_mean
from gdl_denoise.frame import Frame
from gdl_denoise.settings import Settings
from gdl_denoise.steps import Repair

_LEAST_SIDE = 64
_PARTS = 4
# Enough to measure an offset to a fifteenth of the other noise, and to find out whether there are any.
_MOST_LINES, _LINES_TO_DETECT = 512, 96
# The power of the offsets over that of their disagreement between the parts of the frame.
_LEAST_EVIDENCE = 4.0
# Optics soften a picture's own lines. Offsets keep at least this share of their middle frequencies' power.
_LEAST_SHARPNESS = 0.15
# Lines up to so many apart are compared, in runs of so many pixels.
_LAGS, _RUN = 3, 4
# A picture's slopes persist along a line, so however many runs it has, they count as about one over the first number.
# Bands wider than the second, in lines, are mostly the picture's.
_CAUTION, _WIDE = 0.1, 8
# A step of more deviations than this is an edge.
_EDGE = 4.5
# Sensors read their lines through two or four amplifiers in turn, whose offsets repeat as blinds do.
_AMPLIFIERS = 4
# Those offsets drift across the frame, but little within so many turns.
_DRIFT = 10
# An offset that wanders holds for about twice this many pixels.
_STREAK = 10
# A picture's own streaks may have this much more power in one direction than in the other.
_UPRIGHT = 1.5
# Of a standard normal value.
_MEDIAN_SQUARE = 0.45


def _deviation(values: Array) -> float:
    return float(median(np.abs(values))) / 0.6745


def _power(profiles: Array) -> Array:
    """The spectrum along the last axis, mirrored so that the ends make no step."""
    return np.square(np.abs(np.fft.rfft(np.concatenate([profiles, profiles[..., ::-1]], axis=-1))))


def _profiles(steps: Array, bar: float) -> Array:
    """The offsets whose differences are `steps`, without the edges."""
    plain = np.where(np.abs(steps) > bar, 0, steps)
    return np.cumsum(np.insert(plain - plain.mean(axis=-1, keepdims=True), 0, 0, axis=-1), axis=-1)


def _smoothed(values: Array, reach: int, average: Callable[..., Array] = np.mean) -> Array:
    """Along the last axis."""
    padded = np.pad(values, [(0, 0)] * (values.ndim - 1) + [(reach, reach)], mode="reflect")
    return average(sliding_window_view(padded, 2 * reach + 1, axis=-1), axis=-1)


def _repeating(steps: Array, typical: Callable[[Array], Array]) -> Array:
    """The part of the steps that the amplifiers explain. It is removed with other stripes, but is no sign of them."""
    turns = np.pad(steps, (0, -len(steps) % _AMPLIFIERS), mode="median").reshape(-1, _AMPLIFIERS)
    usual = np.stack([np.resize(typical(each), len(each)) for each in turns.T], axis=1)
    return (usual - usual.mean(axis=1, keepdims=True)).ravel()[: len(steps)]


def _is_striped(plane: Array) -> bool:
    steps = np.diff(plane[:: max(len(plane) // _LINES_TO_DETECT, 1), :2048], axis=1)
    parts = np.array([median(part, axis=0) for part in np.array_split(steps, _PARTS)])
    parts -= _repeating(median(parts, axis=0), median)
    spread = _deviation(median(parts, axis=0))
    if spread <= _LEAST_EVIDENCE**0.5 * _deviation(parts[0] - parts[-1]) / np.sqrt(2 * _PARTS):
        return False
    # The median over frequencies passes over the few that a periodic pattern has.
    profiles = _profiles(parts, _EDGE * spread)
    eighths = np.array_split(_power(profiles.mean(axis=0)), 8)
    fine, medium = median(np.concatenate(eighths[5:])), median(np.concatenate(eighths[1:3]))
    discord = _power(profiles - profiles.mean(axis=0)).mean(axis=0) / (_PARTS - 1)
    # White offsets with steps of this spread would have this median power.
    expected = _MEDIAN_SQUARE * spread**2 * steps.shape[1]
    unsure = median(discord[-len(discord) * 3 // 8 :])
    return bool(fine > max(_LEAST_EVIDENCE * unsure, _LEAST_SHARPNESS * max(medium, expected)))


def _likeliest(runs: Array, shown: Array, start: Array, spread: float) -> Array:
    """The offsets, of about this deviation, without which neighbouring lines differ least where they are plain.

    `runs` are short means along the lines, (lines, runs). This is reweighted least squares, from offsets near `start`.
    """
    # Late, since few pictures have stripes.
    from scipy.linalg import solveh_banded

    offsets = start
    for _ in range(3):
        bands, even = np.zeros((_LAGS + 1, len(runs))), runs - offsets[:, None]
        # Caution draws only the wide bands toward zero.
        bands[0] = _CAUTION * runs.shape[1] / spread**2
        pulls = bands[0] * (offsets - _smoothed(_smoothed(offsets, _WIDE), _WIDE))
        for lag in range(1, _LAGS + 1):
            both = np.minimum(shown[lag:], shown[:-lag])
            rough = box_mean(np.square(even[lag:] - even[:-lag])[..., None], 1)[..., 0].astype(float)
            plain = float(np.quantile(rough[both >= median(both)], 0.2)) + 1e-4 * spread**2
            weights = both * (plain / (rough + 0.2 * plain)) ** 1.5 / (1.2 * plain)
            totals, steps = weights.sum(axis=1), (weights * (runs[lag:] - runs[:-lag])).sum(axis=1)
            bands[0] += np.pad(totals, (lag, 0)) + np.pad(totals, (0, lag))
            bands[lag, :-lag] = -totals
            pulls += np.pad(steps, (lag, 0)) - np.pad(steps, (0, lag))
        offsets = solveh_banded(bands, pulls, lower=True)
    return offsets


def _offsets(plane: Array) -> Array:
    rows = np.s_[:: len(plane) // _MOST_LINES + 1]
    common = median(np.diff(plane[rows], axis=1), axis=0)
    repeating = _repeating(common, lambda each: _smoothed(each, _DRIFT, median))
    regular = np.cumsum(np.insert(repeating, 0, 0))
    regular -= _smoothed(_smoothed(regular, _AMPLIFIERS), _AMPLIFIERS)
    step = _deviation(common - repeating) + 1e-9
    # Clipped pixels do not show the offsets.
    runs, shown = (
        each[: len(each) // _RUN * _RUN].reshape(-1, _RUN, plane.shape[1]).mean(axis=1).T
        for each in (plane[rows] - regular, (plane[rows] > plane.min()) & (plane[rows] < plane.max()))
    )
    irregular = _likeliest(runs, shown + 1e-6, _profiles(common - repeating, _EDGE * step), step / 2**0.5)
    return (irregular + regular).astype(np.float32)


def _streaks(plane: Array) -> Array:
    """What is narrow across the columns and changes slowly along them."""
    narrow = plane - _smoothed(_smoothed(plane, 2), 2)
    streaks = _smoothed(_smoothed(narrow.T, _STREAK), _STREAK).T
    return streaks - streaks.mean(axis=0)


def _wandering(plane: Array) -> Array | float:
    """How the offsets change along their columns. It shows as streaks that are sharper than any along the rows."""
    sample = middle(plane, _MOST_LINES)
    along, across = _streaks(sample), _streaks(sample.T)
    # The variance of white offsets with such second differences.
    sharp, usual = (_deviation(np.diff(each, 2)) ** 2 / 6 for each in (along, across))
    if sharp <= _UPRIGHT * usual:
        return 0.0
    # Where there is much more than that, it is the picture's.
    streaks = along if sample.shape == plane.shape else _streaks(plane)
    nearby = box_mean(np.square(streaks)[..., None], 4)[..., 0]
    return streaks * np.float32(1 - _UPRIGHT * usual / sharp) / np.square(np.maximum(nearby / (2 * sharp), 1))


@dataclass(frozen=True)
class ColumnStripes(Repair):
    share: float  # that is taken out

    @staticmethod
    def _planes(frame: Frame) -> Array:
        """A view of each channel, in which the stripes run down."""
        return np.moveaxis(frame.pixels, 2, 0)

    @classmethod
    def find(cls, frame: Frame, settings: Settings) -> Self | None:
        may_have = settings.looks_for_patterns and min(frame.pixels.shape[:2]) >= _LEAST_SIDE
        return cls(min(settings.strength, 1)) if may_have and any(map(_is_striped, cls._planes(frame))) else None

    @property
    def words(self) -> tuple[str, ...]:
        return ("column stripes",)

    def forward(self, frame: Frame) -> Frame:
        for plane in self._planes(frame):
            low, high = plane.min(), plane.max()
            is_cut_off = (plane == low) | (plane == high)
            # Amid other clipped values, one has lost its offset with the rest. Alone, it is cut off because of it.
            kept = 1 - np.square(box_mean(is_cut_off[..., None], 2)[..., 0])
            even = np.clip(plane - kept * _offsets(plane), low, high)
            plane += np.float32(self.share) * (np.clip(even - kept * _wandering(even), low, high) - plane)
        return frame


class RowStripes(ColumnStripes):
    @staticmethod
    def _planes(frame: Frame) -> Array:
        return frame.pixels.T

    @property
    def words(self) -> tuple[str, ...]:
        return ("row stripes",)
