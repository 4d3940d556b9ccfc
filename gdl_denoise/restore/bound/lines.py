"""Straight lines in what was removed, each too faint to be seen at any one place.

The few sums along lines that stand out are followed to their ends, and judged along their whole length.
"""

import numpy as np

from gdl_denoise.engine.arrays import Array
from gdl_denoise.engine.filters import box_mean
from gdl_denoise.engine.jit import helper, kernel
from gdl_denoise.restore.bound.radon import SHORTEST, steep_suspects

# In deviations: a line is believed from here, which noise reaches about once in 200 megapixels.
_CLEAR = 6.7
# Deviations that a line may still gain for each pixel by which its place is in doubt.
_NEARLY = 3.0
# No one pixel counts for more deviations than this, so that a few specks in a row are no line.
_MOST = 3.0
# Lines stand out from the mean within so many pixels.
_SURROUNDINGS = 12
# Of the suspects, so many are followed, and one more for so many pixels. That bounds the time on any picture.
_FEWEST_FOLLOWED, _PIXELS_A_SUSPECT = 40, 8000
# A line is given up once its log likelihood has fallen so far from its best.
_HOPELESS = 8.0


@helper
def _at(plane: Array, row: int, column: float) -> tuple[float, float]:
    """The value between two columns, and the variance that white noise has there."""
    left = int(column)
    share = column - left
    return plane[row, left] * (1 - share) + plane[row, left + 1] * share, 1 - 2 * share * (1 - share)


@helper
def _extent(plane: Array, row: int, column: float, slope: float, depth: float, step: int) -> tuple[float, float, int]:
    """Follow a line of about this depth up or down. Gives its sum, the variance of that, and its last row."""
    total = variance = best = best_total = best_variance = 0.0
    at = row if step > 0 else row - 1
    end = at - step
    while 0 <= at < len(plane) and 0 <= column + slope * (at - row) < plane.shape[1] - 1:
        value, noise = _at(plane, at, column + slope * (at - row))
        total, variance = total + value, variance + noise
        likelihood = depth * (total - depth / 2 * variance)
        if likelihood > best:
            best, best_total, best_variance, end = likelihood, total, variance, at
        elif likelihood < best - _HOPELESS:
            break
        at += step
    return best_total, best_variance, end


@kernel
def _take_out(plane: Array, suspects: Array) -> int:
    """Subtract the suspects that prove to be lines, and return their number."""
    found = 0
    for i in range(len(suspects)):
        row, length, noise = int(suspects[i, 1]), suspects[i, 4], suspects[i, 5]
        depth, best = suspects[i, 0] * noise / np.sqrt(length), 0.0
        column = suspects[i, 2] + suspects[i, 3] * (row - suspects[i, 1])
        slope, first, last = suspects[i, 3], 0, 0
        for fineness in (0.6, 0.3, 0.15):
            around, about = column, slope
            for trial in range(9):
                x, tilt = around + fineness * (trial // 3 - 1), about + fineness * 2.5 * (trial % 3 - 1) / length
                above, below = _extent(plane, row, x, tilt, depth, -1), _extent(plane, row, x, tilt, depth, 1)
                clarity = abs(above[0] + below[0]) / np.sqrt(above[1] + below[1] + 1) / noise
                if clarity > best:
                    best, column, slope, first, last = clarity, x, tilt, above[2], below[2]
            if best < _CLEAR - _NEARLY * fineness:
                break
        if best < _CLEAR or last - first < SHORTEST // 2:
            continue
        total = variance = 0.0
        for at in range(first, last + 1):
            value, weight = _at(plane, at, column + slope * (at - row))
            total, variance = total + value, variance + weight
        for at in range(first, last + 1):
            x = column + slope * (at - row)
            plane[at, int(x)] -= total / variance * (1 - x + int(x))
            plane[at, int(x) + 1] -= total / variance * (x - int(x))
        found += 1
    return found


def find_lines(removed: Array) -> Array | None:
    """The lines in a (height, width, 1) picture whose noise has a deviation of one."""
    if min(removed.shape[:2]) < 3 * SHORTEST:
        return None
    held = removed.clip(-_MOST, _MOST)
    held -= box_mean(held, _SURROUNDINGS)
    plane, found = held[..., 0], 0
    for _ in range(2):
        plane = plane.T.copy()
        found += _take_out(plane, steep_suspects(plane)[: _FEWEST_FOLLOWED + plane.size // _PIXELS_A_SUSPECT])
    # The mean of the surroundings holds a share of the line.
    return (held - plane[..., None]) * np.float32(1 + 1 / (2 * _SURROUNDINGS)) if found else None
