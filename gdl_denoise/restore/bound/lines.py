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
# In pixels: the steps by which a line is placed. So many turns take it for a smooth one.
_FINENESS, _SMOOTH_TURNS = (0.6, 0.3, 0.15, 0.15, 0.07), 3
# A row, the line's column there, its columns a row, and whether it is drawn in whole pixels.
Line = tuple[int, float, float, bool]


@helper
def _crossing(line: Line, row: int) -> tuple[int, float]:
    """The column to the left of where a line crosses this row, and the share of it that falls to the next one."""
    column = line[1] + line[2] * (row - line[0])
    left = int(np.floor(column + 0.5 * line[3]))
    return left, 0.0 if line[3] else column - left


@helper
def _extent(plane: Array, line: Line, depth: float, step: int) -> tuple[float, float, int]:
    """Follow a line of about this depth up or down. Gives its sum, that sum's variance in white noise, and its end."""
    total = variance = best = best_total = best_variance = 0.0
    row = line[0] if step > 0 else line[0] - 1
    end = row - step
    while 0 <= row < len(plane):
        left, share = _crossing(line, row)
        if not 0 <= left < plane.shape[1] - 1:
            break
        total += plane[row, left] * (1 - share) + plane[row, left + 1] * share
        variance += 1 - 2 * share * (1 - share)
        likelihood = depth * (total - depth / 2 * variance)
        if likelihood > best:
            best, best_total, best_variance, end = likelihood, total, variance, row
        elif likelihood < best - _HOPELESS:
            break
        row += step
    return best_total, best_variance, end


@kernel
def _take_out(plane: Array, suspects: Array) -> int:
    """Subtract the suspects that prove to be lines, and return their number."""
    found = 0
    for i in range(len(suspects)):
        row, length, noise = int(suspects[i, 1]), suspects[i, 4], suspects[i, 5]
        line = (row, suspects[i, 2] + suspects[i, 3] * (row - suspects[i, 1]), suspects[i, 3], False)
        depth = suspects[i, 0] * noise / np.sqrt(length)
        best, fitted, first, last = 0.0, 0.0, 0, 0
        for turn, fineness in enumerate(_FINENESS):
            column, slope = line[1], line[2]
            for trial in range(9):
                shift, tilt = fineness * (trial // 3 - 1), fineness * 2.5 * (trial % 3 - 1) / length
                # The last turns try a line that is drawn in whole pixels.
                tried = (row, column + shift, slope + tilt, turn >= _SMOOTH_TURNS)
                above, below = _extent(plane, tried, depth, -1), _extent(plane, tried, depth, 1)
                total, variance = above[0] + below[0], above[1] + below[1] + 1
                clarity = abs(total) / np.sqrt(variance) / noise
                if clarity > best:
                    best, line, fitted, first, last = clarity, tried, total / variance, above[2], below[2]
            if best < _CLEAR - (_NEARLY * fineness if turn < _SMOOTH_TURNS - 1 else 0):
                break
        if best >= _CLEAR and last - first >= SHORTEST // 2:
            found += 1
            for at in range(first, last + 1):
                left, share = _crossing(line, at)
                plane[at, left] -= fitted * (1 - share)
                plane[at, left + 1] -= fitted * share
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
