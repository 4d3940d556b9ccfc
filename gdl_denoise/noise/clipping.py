"""Noise that was cut off at black or white: it is weaker there, and pulls the mean inward."""

import functools
import math
from dataclasses import dataclass

import numpy as np

from gdl_denoise.engine.arrays import Array
from gdl_denoise.engine.jit import kernel

# Deviations are tabulated up to this share of the range; beyond it nothing of the picture is left.
_WIDEST = 0.8
_TABLE_SHAPE = (65, 257)
# A smaller pile of pixels at the extreme is just the darkest or brightest spot of the picture.
_LEAST_PILE = 1e-3


@functools.cache
def _tables(at_low: bool, at_high: bool) -> tuple[Array, Array]:
    """By root deviation and observed mean, on a range of 0 to 1: the bias, and the share of variance left."""
    z = np.linspace(-8, 8, 801)
    normal_cdf = np.array([0.5 + 0.5 * math.erf(value / math.sqrt(2)) for value in z])
    deviation = np.maximum(_WIDEST * np.linspace(0, 1, _TABLE_SHAPE[0]) ** 2, 1e-6)[:, None]
    true = np.linspace(0, 1, _TABLE_SHAPE[1])
    a = np.maximum(-true / deviation, -8) if at_low else np.full(_TABLE_SHAPE, -8.0)
    b = np.minimum((1 - true) / deviation, 8) if at_high else np.full(_TABLE_SHAPE, 8.0)
    below, above = np.interp(a, z, normal_cdf), 1 - np.interp(b, z, normal_cdf)
    density_a, density_b = (np.exp(-0.5 * edge**2) / math.sqrt(2 * math.pi) for edge in (a, b))
    first = a * below + b * above + density_a - density_b
    second = a * a * below + b * b * above + 1 - below - above + a * density_a - b * density_b
    observed = true + deviation * first
    bias = [true - np.interp(true, means, true) for means in observed]
    left = [np.interp(true, means, share) for means, share in zip(observed, second - first**2, strict=True)]
    return np.array(bias, np.float32), np.array(left, np.float32)


@kernel
def _look_up(table: Array, means: Array, variances: Array, low: float, span: float, out: Array) -> None:
    # All in single precision, whose roots are twice as quick.
    last_row, last_column = np.float32(table.shape[0] - 1.001), np.float32(table.shape[1] - 1.001)
    down, across, zero = np.float32(last_row / np.sqrt(span * _WIDEST)), np.float32(last_column / span), np.float32(0)
    for i in range(len(out)):
        y, x = np.sqrt(np.sqrt(variances[i])) * down, (means[i] - np.float32(low)) * across
        y = y if y < last_row else last_row
        x = last_column if x > last_column else x if x > zero else zero
        row, column = np.uint32(y), np.uint32(x)
        x, y = x - np.float32(column), y - np.float32(row)
        upper = table[row, column] + x * (table[row, column + 1] - table[row, column])
        lower = table[row + 1, column] + x * (table[row + 1, column + 1] - table[row + 1, column])
        out[i] = upper + y * (lower - upper)


@dataclass(frozen=True)
class Clipping:
    """The range of an image's values, and the ends at which noise was cut off."""

    low: float
    high: float
    at_low: bool = False
    at_high: bool = False

    @classmethod
    def find(cls, values: Array, low: float, high: float) -> "Clipping":
        """From a sample of the values, and the range of them all."""
        at_low, at_high = (low < high and np.mean(values == end) > _LEAST_PILE for end in (low, high))
        return cls(low, high, bool(at_low), bool(at_high))

    def __bool__(self) -> bool:
        return self.at_low or self.at_high

    def touches(self, values: Array, reach: float = 0.0) -> Array:
        """Which values were cut off, or lie within `reach` of an end at which others were."""
        low, high = self.low + reach if self.at_low else -np.inf, self.high - reach if self.at_high else np.inf
        return (values <= low) | (values >= high)

    def _read(self, which: int, means: Array, variances: Array) -> Array:
        out = np.empty(means.shape, np.float32)
        table = _tables(self.at_low, self.at_high)[which]
        _look_up(table, means.ravel(), variances.ravel(), self.low, self.high - self.low, out.ravel())
        return out

    def observed_variance(self, means: Array, variances: Array) -> Array:
        """What is left of `variances` around these observed means."""
        return variances * self._read(1, means, variances) if self else variances

    def true_means(self, means: Array, variances: Array) -> Array:
        """The values that, under this noise, average to `means` once clipped."""
        return means - np.float32(self.high - self.low) * self._read(0, means, variances) if self else means
