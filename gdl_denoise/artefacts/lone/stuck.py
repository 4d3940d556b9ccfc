"""Proof by a stuck value: one that turns up at random all over the frame, as in salt and pepper.

A pixel that holds it is an impulse if it has no more neighbours of that value than chance explains.
"""

import math

import numpy as np

from gdl_denoise.engine.arrays import Array, sample_rows
from gdl_denoise.engine.filters import box_mean
from gdl_denoise.engine.grid import Grid
from gdl_denoise.engine.threads import run_all, spans

# Neighbours of the same value prove structure when chance would gather so many less often than this.
_CHANCE = 1e-4
# In noise-free graphics, single dots are more often meant than not, unless they are this frequent.
_LEAST_RATE_IN_GRAPHICS = 2e-3
# A value that passes more than this share of its height on to two pixels beside it is part of something larger.
_LIFT = 0.1
_BAND_ROWS = 64
_REACH = 3


def _chance_limit(neighbours: int, rate: float) -> int:
    """The fewest neighbours with the stuck value that chance does not explain."""
    tail = 0.0
    for count in range(neighbours, 0, -1):
        tail += math.comb(neighbours, count) * rate**count * (1 - rate) ** (neighbours - count)
        if tail > _CHANCE:
            return count + 1
    return 1


def _isolated(holds: Array, rate: float) -> Array:
    """The pixels of a boolean image that are no part of a line, a blob or a cloud."""
    framed = np.pad(holds, ((_REACH, _REACH), (_REACH, _REACH), (0, 0)), mode="reflect")
    places = np.flatnonzero(framed)
    row, column = framed.shape[1] * framed.shape[2], framed.shape[2]
    steps = range(-_REACH, _REACH + 1)
    same = {(y, x): framed.take(places + y * row + x * column, mode="clip") for y in steps for x in steps if y or x}
    shapes = [list(same), [(y, x) for y, x in same if max(abs(y), abs(x)) == 1]]
    shapes += [[(i * y, i * x) for i in steps if i] for y, x in ((0, 1), (1, 0), (1, 1), (1, -1))]
    for shape in shapes:
        counts = np.sum([same[offset] for offset in shape], axis=0, dtype=np.uint8)
        # Never fewer than 2: at the frame's edge, and at low rates, pairs are common enough.
        framed.flat[places[counts >= max(_chance_limit(len(shape), rate), 2)]] = False
    return framed[_REACH:-_REACH, _REACH:-_REACH]


def _stuck_rates(image: Array, values: list[float], least_deviation: float, least_hits: int) -> list[float]:
    """How often each value turns up where neither the picture nor its other noise could have made it."""
    grid = Grid.spread(image.shape, 5, 20000 // image.shape[2])
    windows = grid.windows(image).reshape(*grid.shape, image.shape[2], 25)
    centres, around = windows[..., 12], np.ascontiguousarray(np.moveaxis(np.delete(windows, 12, -1), -1, 0))
    matches = [around == value for value in values]
    free = ~np.any(matches, axis=0)
    pairs = free[1:] & free[:-1]
    squares = (np.square(around[1:] - around[:-1]) * pairs).sum(axis=0)
    # Pooled over nearby windows: one window's own deviation is too often low by chance.
    deviation = np.sqrt(box_mean(squares, 3) / (2 * box_mean(pairs.sum(axis=0), 3) + 1e-6))
    counts = free.sum(axis=0)
    means = np.where(counts > 0, (around * free).sum(axis=0) / np.maximum(counts, 1), around[0])
    rates = []
    for value, match in zip(values, matches, strict=True):
        distance = np.abs(value - means) / np.maximum(deviation, least_deviation)
        fair = ~match.any(axis=0) & (distance > 3.5)
        hits = fair & (centres == value)
        beside = (around[[7, 11, 12, 16]][:, hits] - means[hits]) * free[[7, 11, 12, 16]][:, hits]
        shares = beside / (value - means[hits])
        found = np.count_nonzero(((shares > _LIFT) & (np.abs(beside) > 1.5 * deviation[hits])).sum(axis=0) < 2)
        # As many defects lift the pixels beside them as lower them. Stars that are burnt out all lift them.
        lifted, count = np.count_nonzero((shares.sum(axis=0) > 0) & (value > means[hits])), shares.shape[1]
        found = found if lifted <= count / 2 + count**0.5 else min(found, 2 * (count - lifted))
        by_noise = np.exp(-0.5 * np.square(np.minimum(distance[fair], 10))).sum()
        rates.append(found / np.count_nonzero(fair) if found >= least_hits + 2 * by_noise else 0.0)
    return rates


def stuck_values(image: Array, lone: Array, least_deviation: float, is_drawn: bool) -> dict[float, float]:
    """Each with the share of the values that stick at it. `lone` are the values that stand out clearly."""
    sample, (values, counts) = sample_rows(image), np.unique(lone, return_counts=True)
    ends = [end for end in (sample.min(), sample.max()) if np.mean(sample == end) > 2e-4]
    suspects = sorted({*ends, *values[counts > max(4, 0.15 * len(lone))]})
    # Dense print leaves few fair places, and a handful of full stops among them proves nothing.
    rates = _stuck_rates(image, suspects, least_deviation, 30 if is_drawn else 5) if suspects else []
    least_rate = _LEAST_RATE_IN_GRAPHICS if is_drawn else 0.0
    return {value: rate for value, rate in zip(suspects, rates, strict=True) if rate > least_rate}


def mark_stuck(image: Array, stuck: dict[float, float], found: Array) -> None:
    def mark(band: slice) -> None:
        first = max(band.start - _REACH, 0)
        for value, rate in stuck.items():
            isolated = _isolated(image[first : band.stop + _REACH] == value, rate)
            found[band] |= isolated[band.start - first : band.stop - first]

    run_all(mark, spans(len(image), _BAND_ROWS))
