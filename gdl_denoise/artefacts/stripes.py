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
# Wide bands may be this much stronger than the finest stripes. What is wider and stronger still is shading.
_WIDE_BANDS = 12.0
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


def _offsets(plane: Array) -> Array:
    steps = np.diff(plane[:: len(plane) // _MOST_LINES + 1], axis=1)
    common = median(steps, axis=0)
    # Clipped pixels do not show the offsets, and pixels in texture show them badly.
    ends = (plane == plane.min()) | (plane == plane.max())
    shown = ~(ends[:, 1:] | ends[:, :-1])[:: len(plane) // _MOST_LINES + 1] + np.float32(1e-6)
    for _ in range(3):
        errors = np.square(steps - common)
        weights = shown / (box_mean(errors[..., None], 3)[..., 0] + 0.1 * median(errors) + 1e-10) ** 1.5
        common = (weights * steps).sum(axis=0) / weights.sum(axis=0)
    totals, sums = (
        np.array([part.sum(axis=0) for part in np.array_split(each, _PARTS)]) for each in (weights, weights * steps)
    )
    repeating = _repeating(common, lambda each: _smoothed(each, _DRIFT, median))
    bar = _EDGE * _deviation(common - repeating)
    profile = _profiles(common - repeating, bar)
    # Each part's disagreement, as far as it went into the mean, shows how much of the profile is picture.
    discord = _power(_profiles((sums - totals * common) / totals.sum(axis=0), bar)).sum(axis=0) * _PARTS / (_PARTS - 1)

    power = _power(profile)
    reach = max(len(power) // 32, 4)
    finest, picture = median(power[len(power) // 2 :]) / _MEDIAN_SQUARE, _smoothed(discord, 3)
    stripes = np.clip(
        _smoothed(power, reach, median) / _MEDIAN_SQUARE - 2 * _smoothed(discord, reach),
        finest,
        _WIDE_BANDS * finest,
    )
    # A frequency that stands far above its neighbours is a pattern in the picture.
    gain = stripes / np.maximum(stripes + picture, _smoothed(power, 1) - 4 * stripes)
    gain[0] = 0
    irregular = np.fft.irfft(np.fft.rfft(np.concatenate([profile, profile[::-1]])) * gain)[: len(profile)]
    regular = np.cumsum(np.insert(repeating, 0, 0))
    return (irregular + regular - _smoothed(_smoothed(regular, _AMPLIFIERS), _AMPLIFIERS)).astype(np.float32)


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
