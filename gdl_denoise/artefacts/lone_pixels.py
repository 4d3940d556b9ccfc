"""Find salt and pepper, and hot and dead pixels, while sparing lines, text, highlights and stars.

Two kinds are told apart from the picture. An *outlier* stands far from all its neighbours, which it does
not lift as a star would. A *stuck* pixel holds a value that turns up at random all over the frame, and
has no more neighbours of that value than chance explains.
"""

import math

import numpy as np

from gdl_denoise.engine.arrays import Array, median, sample_rows
from gdl_denoise.engine.filters import box_mean
from gdl_denoise.engine.grid import Grid
from gdl_denoise.engine.jit import helper, kernel
from gdl_denoise.engine.simd import LANES, Vector, aligned_zeros, at_least, load, lowest_bit, maximum, splat
from gdl_denoise.engine.threads import run_all, spans

# Distances from the neighbours, in their deviations. Gaussian noise passes _CLEAR about once in 100,000
# pixels. Where outliers are common, the bar drops to _SUSPECT; otherwise only _CERTAIN ones count.
_SUSPECT, _CLEAR, _CERTAIN = 4, 7, 12
_COMMON = 1e-3
# A star of any real optics passes more than this share of its height on to the four pixels beside it.
_STAR_LIFT = 0.1
# Neighbours of the same value prove structure when chance would gather so many less often than this.
_CHANCE = 1e-4
# In noise-free graphics, single dots are more often meant than not, unless they are this frequent.
_LEAST_RATE_IN_GRAPHICS = 2e-3
_BAND_ROWS = 64
_REACH = 3
LEAST_SIDE = 2 * _REACH + 1


@helper
def _outlier_score(image: Array, y: int, x: int, channel: int, least_deviation: float) -> float:
    mean, deviation = 0.0, np.inf
    # Later rounds leave out the other outliers nearby.
    for _ in range(3):
        count = total = squares = 0.0
        for row in range(y - 2, y + 3):
            for column in range(x - 2, x + 3):
                if 0 <= row < image.shape[0] and 0 <= column < image.shape[1] and (row != y or column != x):
                    offset = image[row, column, channel] - mean
                    if abs(offset) <= 2.5 * deviation:
                        count, total, squares = count + 1, total + offset, squares + offset * offset
        mean += total / count
        deviation = np.sqrt(abs(squares / count - (total / count) ** 2))
        deviation = deviation if deviation > least_deviation else least_deviation
    height = image[y, x, channel] - mean
    lifted = 0
    for row, column in ((y - 1, x), (y + 1, x), (y, x - 1), (y, x + 1)):
        if 0 <= row < image.shape[0] and 0 <= column < image.shape[1]:
            lift = (image[row, column, channel] - mean) / height
            lifted += lift > _STAR_LIFT and lift * abs(height) > 1.5 * deviation
    return abs(height) / deviation if lifted < 2 else 0.0


@helper
def _size(vector: Vector) -> Vector:
    return maximum(vector, splat(0.0) - vector)


@helper
def _suspects(lines: Array, at: int, channels: int, least_deviation: float) -> int:
    """A quick test that nearly every value fails, as bits for a vector of them.

    Each pair of opposite neighbours agrees far better than the value does with them: it is no part of a line.
    """
    up, down = at - lines.shape[1], at + lines.shape[1]
    twice = load(lines, at) * splat(2.0)
    a, b, d, e = load(lines, up), load(lines, down), load(lines, at - channels), load(lines, at + channels)
    up_left, down_right = load(lines, up - channels), load(lines, down + channels)
    up_right, down_left = load(lines, up + channels), load(lines, down - channels)
    spread = _size(up_left - a) + _size(down_right - b) + _size(up_right - e) + _size(down_left - d)
    spread = maximum(spread, splat(_SUSPECT * least_deviation))
    vertical, horizontal = _size(twice - a - b), _size(twice - d - e)
    falling, rising = _size(twice - up_left - down_right), _size(twice - up_right - down_left)
    slanting = vertical * splat(0.4)
    fails = at_least(spread, vertical) | at_least(spread, horizontal) | at_least(slanting, falling)
    return (fails | at_least(slanting, rising)) ^ ((1 << LANES) - 1)


@kernel
def _score_outliers(image: Array, first: int, lines: Array, least_deviation: float, scores: Array) -> None:
    """`lines` are the rows from `first` on, flat and in a frame of one pixel."""
    _, width, channels = image.shape
    for line in range(1, len(lines) - 1):
        for start in range(0, width * channels, LANES):
            bits = _suspects(lines, line * lines.shape[1] + channels + start, channels, least_deviation)
            while bits:
                x, channel = divmod(start + lowest_bit(bits), channels)
                bits &= bits - 1
                if x < width:
                    score = _outlier_score(image, first + line - 1, x, channel, least_deviation)
                    scores[first + line - 1, x, channel] = score if score < 255 else 255


def _framed_lines(image: Array, band: slice) -> Array:
    height, width, channels = image.shape
    lines = aligned_zeros(band.stop - band.start + 2, width + 2, channels)
    lines[1:-1, 1:-1] = image[band]
    lines[0, 1:-1], lines[-1, 1:-1] = image[abs(band.start - 1)], image[band.stop if band.stop < height else -2]
    lines[:, 0], lines[:, -1] = lines[:, 2], lines[:, -3]
    return lines.reshape(len(lines), -1)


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
        beside = around[[7, 11, 12, 16]][:, hits] - means[hits]
        lifted = (beside / (value - means[hits]) > _STAR_LIFT) & (np.abs(beside) > 1.5 * deviation[hits])
        found = np.count_nonzero(lifted.sum(axis=0) < 2)
        by_noise = np.exp(-0.5 * np.square(np.minimum(distance[fair], 10))).sum()
        rates.append(found / np.count_nonzero(fair) if found >= least_hits + 2 * by_noise else 0.0)
    return rates


def rough_deviation(image: Array) -> float:
    """The pixel-to-pixel deviation in the rougher parts of the image."""
    blocks = Grid.spread(image.shape, 2 * _REACH + 1, 2048, stride=4).windows(image)
    twists = np.abs(np.diff(np.diff(blocks, axis=-1), axis=-2))
    return float(np.quantile(median(twists.reshape(-1, 4 * _REACH**2), axis=1), 0.9)) / (2 * 0.6745)


def find_lone_pixels(image: Array, least_deviation: float, rough: float, graphics: bool) -> tuple[Array, list[float]]:
    """Which values of a (height, width, channels) image are outliers or stuck, and the values that pixels stick at.

    `rough` is the image's `rough_deviation`, and `graphics` says that it is drawn rather than measured.
    """
    sample = sample_rows(image)
    bands = spans(len(image), _BAND_ROWS)
    scores = np.zeros(image.shape, np.uint8)
    # A lone photon towers over a dark floor, but not over the noise of the lit parts.
    least = max(least_deviation, 0.8 * rough)
    run_all(lambda band: _score_outliers(image, band.start, _framed_lines(image, band), least, scores), bands)
    clear = np.concatenate([image[band][scores[band] >= _CLEAR] for band in bands])
    least_rate = _LEAST_RATE_IN_GRAPHICS if graphics else 0.0
    # Small print is full of lone pixels of every shade, so graphics have no outliers.
    bar = np.inf if graphics else _SUSPECT if len(clear) > _COMMON * image.size else _CERTAIN
    impulses = np.greater_equal(scores, bar, out=scores.view(bool))

    values, counts = np.unique(clear, return_counts=True)
    ends = [end for end in (sample.min(), sample.max()) if np.mean(sample == end) > 2e-4]
    suspects = sorted({*ends, *values[counts > max(4, 0.15 * len(clear))]})
    # Dense print leaves few fair places, and a handful of full stops among them proves nothing.
    rates = _stuck_rates(image, suspects, least_deviation, 30 if graphics else 5) if suspects else []
    stuck = [(value, rate) for value, rate in zip(suspects, rates, strict=True) if rate > least_rate]

    def mark(band: slice) -> None:
        first = max(band.start - _REACH, 0)
        for value, rate in stuck:
            isolated = _isolated(image[first : band.stop + _REACH] == value, rate)
            impulses[band] |= isolated[band.start - first : band.stop - first]

    run_all(mark, bands)
    return impulses, [value for value, _ in stuck]
