"""What a picture's stored numbers mean. Readers fill it in, and everything else goes by it."""

import math
from dataclasses import dataclass
from typing import Any, NamedTuple

import numpy as np

from gdl_denoise.engine.arrays import Array, in_dtype
from gdl_denoise.files.meaning.canvas import empty_areas

# Transfer curves and primaries go by their numbers in ITU-T H.273 (CICP).
LINEAR, SRGB_TRANSFER, SRGB_PRIMARIES, UNSPECIFIED = 8, 13, 1, 2
# EXIF's number for rows that run upwards.
BOTTOM_UP = 4
_HALF_RANGE = 2**63
# FITS has only signed types, and stores an unsigned one less half its range.
_UNSIGNING = (2**15, 2**31, _HALF_RANGE)


class Scale(NamedTuple):
    """What an instrument measured is slope × stored value + intercept."""

    slope: float = 1.0
    intercept: float = 0.0

    @classmethod
    def stated(cls, slope: float, intercept: float) -> "Scale":
        """Headers write a slope of zero, or NaN, for no scale at all."""
        return cls(float(slope), float(intercept)) if slope and math.isfinite(slope + intercept) else cls()

    def _only_unsigns(self, dtype: np.dtype[Any]) -> bool:
        """FITS stores uint64 as int64, less half its range. At that size, floats have lost all low digits."""
        return self == (1, _HALF_RANGE) and (dtype.kind, dtype.itemsize) == ("i", 8)

    def applied(self, stored: Array) -> Array:
        """As float64."""
        if self._only_unsigns(stored.dtype):
            return (stored.astype(np.uint64) ^ np.uint64(_HALF_RANGE)).astype(np.float64)
        return np.asarray(stored * np.float64(self.slope) + self.intercept)

    def undone(self, values: Array, dtype: np.dtype[Any], most: float = np.inf) -> Array:
        """As stored values, of which none exceeds the most."""
        if self._only_unsigns(dtype):
            return (in_dtype(values.astype(float), np.dtype(np.uint64)) ^ np.uint64(_HALF_RANGE)).astype(dtype)
        return in_dtype(np.minimum((values - np.float64(self.intercept)) / self.slope, most), dtype)

    def within(self, other: "Scale") -> "Scale":
        """From values stored on this scale to values stored on the other."""
        return Scale(self.slope / other.slope, (self.intercept - other.intercept) / other.slope)


# `Calibration.scales` for measurements that are stored as they are.
UNSCALED = (Scale(),)


class Gamma(NamedTuple):
    """A transfer curve that is a plain power: light is the value to this exponent."""

    exponent: float


class Chromaticities(NamedTuple):
    """Primaries that have no number, each as CIE x and y."""

    red: tuple[float, float]
    green: tuple[float, float]
    blue: tuple[float, float]
    white: tuple[float, float]


class Crop(NamedTuple):
    """The part of the stored pixels that is meant to be seen."""

    top: int
    left: int
    height: int
    width: int

    @classmethod
    def inside(cls, size: tuple[int, ...], top: int, left: int, height: int, width: int) -> "Crop | None":
        """What a plane of this size has of the rectangle. None if that is all of it, or nothing."""
        bottom, right, top, left = min(top + height, size[0]), min(left + width, size[1]), max(top, 0), max(left, 0)
        crop = cls(top, left, bottom - top, right - left)
        return crop if min(crop[2:]) > 0 and crop[2:] != tuple(size) else None


class Data(NamedTuple):
    """Why a layer is taken for data, such as labels or weights, which denoising would falsify."""

    reason: str
    is_stated: bool  # by a name or a header, and not only judged from the values


@dataclass(frozen=True)
class Calibration:
    """The defaults describe an ordinary upright sRGB picture.

    On conversion each field is applied to the pixels, stated in the new file (`Format.states`), or named in a warning.
    """

    scales: tuple[Scale, ...] = ()  # an instrument's: one for all planes, or one for each
    black: float = 0  # the stored value of no light
    white: int | None = None  # that of full brightness, unless it is the dtype's largest value
    transfer: int | Gamma | None = None  # an ICC profile in the metadata outranks this
    primaries: int | Chromaticities | None = None  # and this
    orientation: int = 1  # how to turn the stored pixels upright, by EXIF's numbers
    crop: Crop | None = None
    mosaic: tuple[tuple[int, ...], ...] | None = None  # the colour at each site of one period
    no_data: float | None = None  # the stored value that marks where nothing was measured
    fill: float | None = None  # the same, but only where it covers whole areas: elsewhere it is a value like any other
    data: Data | None = None  # None for light

    @property
    def is_measurement(self) -> bool:
        """Whether the values are an instrument's, which have no black and white of their own."""
        return bool(self.scales)

    @property
    def is_scaled(self) -> bool:
        return any(scale != Scale() for scale in self.scales)

    def scale_of(self, plane: int) -> Scale:
        return self.scales[plane % len(self.scales)] if self.scales else Scale()

    def as_stored(self, value: float) -> float:
        """A value that the user names. Of unsigned integers that are stored as signed, either form will do."""
        slope, intercept = self.scale_of(0)
        return value - int(intercept) if slope == 1 and intercept in _UNSIGNING and value >= 0 else value

    def true_values(self, stored: Array) -> Array:
        """Of (planes, height, width, channels), as float64."""
        return np.stack([self.scale_of(index).applied(plane) for index, plane in enumerate(stored)])

    def unmeasured(self, stored: Array) -> Array | None:
        """Where (planes, height, width, channels) hold a mark in place of a value. NaN speaks for itself."""
        empty = None if self.fill is None else empty_areas(stored, self.fill)
        if self.no_data is None:
            return empty
        return np.asarray(stored == self.no_data if empty is None else empty | (stored == self.no_data))


def from_cicp(primaries: int, transfer: int, white: int | None = None) -> Calibration:
    """Viewers take what is unspecified for sRGB."""
    is_plain = primaries in (SRGB_PRIMARIES, UNSPECIFIED) and transfer in (SRGB_TRANSFER, UNSPECIFIED)
    return Calibration(white=white) if is_plain else Calibration(white=white, primaries=primaries, transfer=transfer)
