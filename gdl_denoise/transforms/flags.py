"""A detector's flags: the negative numbers that it writes among its counts for gaps and bad pixels.

Counts are never negative, but noise about a subtracted bias is. So a few whole negative values are flags unless they
pass for the tail of the noise, which lies beside the lowest other values both in the picture and in the histogram.
"""

import math

import numpy as np

from gdl_denoise.engine.arrays import Array
from gdl_denoise.transforms.marks import zeroed

# Detectors have two or three flags. A tail with more values than this needs no closer look.
_MOST_FLAGS = 8
_SAMPLE_VALUES, _SAMPLE_PLACES = 1 << 18, 4096
# Fewer places than this say nothing of how they are spread.
_LEAST_PLACES = 32
_REACH = 2
_STANDARD_ERRORS = 4
# Where nothing has spoken for flags, this many standard errors are enough to speak against them.
_HINT = 2
_UNLIKELY = 1e-4
# Noise puts a negative value beside a low one nearly as often as beside another negative one.
_CLUMPED = 4
# A detector with more scattered bad pixels than this share is of little use.
_MOST_BAD_PIXELS = 0.03
# Read noise of a quarter of a count gives -1 alone, and nothing else tells it from flags. More would show as specks.
_MOST_LIKE_A_TAIL = 0.005
# Read noise that never reaches -2 is under 0.4 counts, which turns at most this share of the zeros into -1.
_MOST_PUSHED_DOWN = 0.1
# A tail that ends at its second value falls to that by more than this factor.
_STEEP = 3
# Faint texture adds this much to the variance of counts over their mean.
_TEXTURE = 0.04


def _thinned(values: Array, most: int) -> Array:
    return values[:: len(values) // most + 1]


def _sample(stack: Array) -> Array:
    """Whole rows, as (rows, width, channels)."""
    lengths = stack.shape[:-2]
    rows = _thinned(np.arange(math.prod(lengths)), max(_SAMPLE_VALUES // math.prod(stack.shape[-2:]), 1))
    return stack[np.unravel_index(rows, lengths)]


def _could_be_flags(negatives: Array) -> bool:
    values = np.unique(negatives)
    return len(values) <= _MOST_FLAGS and not np.mod(values, 1).any()


def _squares(stack: Array, known: Array, chosen: Array) -> Array:
    """(places, side, side): the values about some of the chosen places, with NaN for those that are not known."""
    places = np.unravel_index(_thinned(np.flatnonzero(chosen), _SAMPLE_PLACES), stack.shape)
    *planes, rows, columns, channels = (each[:, None, None] for each in places)
    (height, width), offsets = stack.shape[-3:-1], np.arange(-_REACH, _REACH + 1)
    y, x = rows + offsets[:, None], columns + offsets
    around = (*planes, y % height, x % width, channels)
    return np.where(known[around] & (y == y % height) & (x == x % width), stack[around].astype(float), np.nan)


def _neighbours(squares: Array) -> Array:
    return np.delete(squares.reshape(len(squares), -1), squares[0].size // 2, axis=1)


def _levels(squares: Array) -> Array:
    """The mean of the neighbours that are not negative, where there are any."""
    around = _neighbours(squares)
    counts = (around >= 0).sum(axis=1)
    return np.asarray(np.where(around >= 0, around, 0).sum(axis=1)[counts > 0] / counts[counts > 0])


def _darkest(squares: Array) -> Array:
    """The least of the same neighbours. Unlike their mean, it stays low beside an edge."""
    around = _neighbours(squares)
    least = np.where(around >= 0, around, np.inf).min(axis=1)
    return np.asarray(least[np.isfinite(least)])


def _brighter(squares: Array, others: Array) -> float:
    """By how many standard errors the first places are the brighter, in Mann and Whitney's test."""
    levels, ordered = _levels(squares), np.sort(_levels(others))
    if not (levels.size and ordered.size):
        return 0.0
    rank = sum(np.searchsorted(ordered, levels, side).mean() for side in ("left", "right")) / (2 * len(ordered))
    return float(rank - 0.5) / math.sqrt((1 / len(levels) + 1 / len(ordered)) / 12)


def _are_off_the_grid(negatives: Array, others: Array) -> bool:
    """Noise leaves the same kind of number below zero as above: fractions, or multiples of a gain."""
    positive = others[others > 0]
    if 2 * np.count_nonzero(positive % 1) > len(positive):
        return True
    gain = math.gcd(*map(int, np.unique(positive)))
    return len(positive) >= _LEAST_PLACES and bool((negatives.astype(float) % gain).any())


def _form_gaps(squares: Array, lowest: Array) -> bool:
    """Whether many lie in straight runs, and seldom beside the lowest other values."""
    in_runs = (squares[:, _REACH] < 0).all(axis=1) | (squares[..., _REACH] < 0).all(axis=1)
    keep_apart = np.mean(_neighbours(squares) < 0) > _CLUMPED * np.mean(_neighbours(lowest) < 0)
    return len(squares) >= _LEAST_PLACES and bool(in_runs.mean() > 1 / 3 and keep_apart)


def _lie_in_the_light(squares: Array, lowest: Array) -> bool:
    """Whether they lie in brighter places than the lowest other values do: a little for many, or plainly for a few."""
    for level_of in (_levels, _darkest):
        levels = level_of(squares)
        usual = level_of(lowest)
        beyond = np.count_nonzero(levels > usual.max(initial=0))
        # If both kinds of place were alike, each of the brightest would be of the first kind with this chance.
        chance = len(levels) / max(len(levels) + len(usual), 1)
        if 3 * beyond > len(levels) or chance**beyond < _UNLIKELY:
            return True
    return _brighter(squares, lowest) > _STANDARD_ERRORS


def _stand_apart(negatives: Array, others: Array, share: float) -> bool:
    """Whether a gap or a valley in the histogram parts them from the others, which are sorted and this share of all."""
    lowest = others[:_LEAST_PLACES]
    if lowest[0] - float(negatives.max()) > max(2 * np.ptp(lowest), 1) and np.ptp(lowest):
        return True
    values, counts = np.unique(others, return_counts=True)
    step = max(math.gcd(*map(int, np.diff(values))), 1)
    # No tail falls from so many zeros to nothing, and then goes on.
    if len(lowest) == _LEAST_PLACES and not lowest.any() and negatives.max() < -step:
        return True
    valley = counts[values < step].sum()
    peak = min(share * np.unique(negatives, return_counts=True)[1].max(), counts.max())
    return bool(peak - valley > _STANDARD_ERRORS * math.sqrt(peak + valley))


def _most_bad_pixels(negatives: Array, share: float, others: Array) -> float:
    """The share of all values that these may have as scattered flags: the less, the more they look like a tail."""
    values, counts = np.unique(negatives, return_counts=True)
    if len(values) > 2 or _STEEP * counts[0] < counts[-1]:
        return 0
    zeros, ones = np.mean(others == 0), np.mean(others == 1)
    # A tail falls to -1 by a greater factor than it fell to 0.
    is_too_high = share * ones > zeros**2 or (len(negatives) >= _LEAST_PLACES and share > _MOST_PUSHED_DOWN * zeros)
    return _MOST_LIKE_A_TAIL if values[0] == -1 and not is_too_high else _MOST_BAD_PIXELS


def _are_bare_counts(sample: Array) -> bool:
    """Whether the darkest places have just Poisson's noise, which leaves none that could go below zero."""
    before, left, right, after = (sample[:, start : start - 3 or None] for start in range(4))
    pairs = (left >= 0) & (right >= 0) & (before >= 0) & (after >= 0)
    sums, differences, flanks = (left + right)[pairs], (left - right)[pairs], (before + after)[pairs]
    # A place is judged dark by the pixels beside the pair, which the slope of a bright spot gives away.
    # One count between two pixels is shared in the same way under any noise.
    dark = (sums >= 2) & (flanks <= np.median(flanks)) if sums.size else pairs
    if not dark.any():
        return True
    dispersion = np.mean(np.square(differences[dark]) / sums[dark])
    return bool(abs(dispersion - 1) < _TEXTURE + 3 / math.sqrt(dark.sum()))


def find_flags(stack: Array, missing: Array | None = None) -> Array | None:
    """Where (..., height, width, channels) holds flags, if it does. Then no other value is negative."""
    if stack.dtype.kind not in "if" or not np.fmin.reduce(stack, axis=None) < 0:
        return None
    sample = _sample(stack).astype(float)
    sample[~np.isfinite(sample) | (missing is not None and _sample(np.broadcast_to(missing, stack.shape)))] = np.nan
    if not _could_be_flags(sample[sample < 0]):
        return None
    known = np.isfinite(stack) if missing is None else np.isfinite(stack) & ~missing
    flags, others = known & (stack < 0), np.sort(sample[sample >= 0])
    if not (flags.any() and others.size and _could_be_flags(stack[flags])):
        return None
    # A mark far below must not speak for a tail beside zero.
    nearest = flags & (stack >= float(stack[flags].max()) - _MOST_FLAGS)
    negatives = stack[nearest]
    if _are_off_the_grid(negatives, others) or _stand_apart(negatives, others, sample.size / stack.size):
        return flags
    as_many = min(max(int(np.count_nonzero(sample < 0)), _LEAST_PLACES), _SAMPLE_PLACES, len(others))
    squares, lowest = (_squares(stack, known, at) for at in (nearest, known & ~flags & (stack <= others[as_many - 1])))
    if _form_gaps(squares, lowest) or _lie_in_the_light(squares, lowest):
        return flags
    # Among a few photons, bad pixels lie as near to the other values as a tail would.
    share = len(negatives) / int(np.count_nonzero(known))
    if share > _most_bad_pixels(negatives, share, others):
        return None
    seek_the_dark = _brighter(squares, _squares(stack, known, known)) < -_HINT
    return flags if not seek_the_dark and _are_bare_counts(sample) else None


def unflagged(denoised: Array) -> Array:
    """Denoised counts, of which none passes for a flag."""
    return zeroed(denoised, (denoised < 0) & np.isfinite(denoised))
