"""Values that stand out from the ring two pixels away, and how far they lift the pixels between.

Hot pixels are among them, and so are stars, specks and full stops. Nothing is judged here.
"""

from typing import NamedTuple, Self

import numpy as np

from gdl_denoise.engine.arrays import Array, median
from gdl_denoise.engine.grid import Grid
from gdl_denoise.engine.jit import helper, kernel
from gdl_denoise.engine.neighbours import mirrored
from gdl_denoise.engine.simd import LANES, absolute, aligned_zeros, at_least, load, lowest_bit, maximum, splat
from gdl_denoise.engine.threads import run_all, spans

# In deviations of the ring. Noise passes the first about once in 10,000 values, and the second all but never.
SUSPECT, CLEAR = 4, 7
# In RGB, a value that is this share of the range above the ring is also judged against the other two colours.
_LEAST_TINT = 0.1
# Values of the ring beyond this many deviations are other impulses.
_TRIMMED = 2.5
_BAND_ROWS = 64
LEAST_SIDE = 7


class Suspects(NamedTuple):
    """Each field has one number for each. Shares are of the height."""

    places: Array  # in the flattened image
    heights: Array  # above the ring, or below it
    deviations: Array  # of the ring
    lifts: Array  # the share by which the four pixels beside it are raised, in the mean
    tilts: Array  # the share by which two opposite ones of those differ, at most
    leaks: Array  # the share by which another colour of its pixel is raised, at most; NaN if that was not looked at
    tints: Array  # by how many deviations its colour stands out; 0 if that was not looked at

    def where(self, chosen: Array) -> Self:
        return type(self)(*(each[chosen] for each in self))


@helper
def _may_stand_out(band: Array, at: int, least: float, least_tint: float) -> int:
    """A quick test that nearly every value fails, as bits for a vector of them."""
    across, down = 2 * band.shape[2], 2 * band.shape[1] * band.shape[2]
    above, below = load(band, at - down), load(band, at + down)
    left, right = load(band, at - across), load(band, at + across)
    height = load(band, at) - (above + below + left + right) * splat(0.25)
    spread = absolute(load(band, at - down - across) - above) + absolute(load(band, at + down + across) - below)
    spread += absolute(load(band, at - down + across) - right) + absolute(load(band, at + down - across) - left)
    bar = maximum(spread * splat(0.5), splat(0.9 * SUSPECT * least))
    return at_least(absolute(height), bar) | at_least(height, splat(least_tint))


@helper
def _ring(band: Array, y: int, x: int, channel: int, against: float, rounds: int) -> tuple[float, float]:
    """The mean and the deviation of the 16 pixels two away, less `against` times the other colours."""
    mean, deviation = 0.0, np.inf
    for _ in range(rounds):
        count = total = squares = 0.0
        for row in range(y - 2, y + 3):
            for column in range(x - 2, x + 3, 1 if abs(row - y) == 2 else 4):
                offset = band[row, column, channel] - mean
                if against:
                    offset -= against * (band[row, column, (channel + 1) % 3] + band[row, column, (channel + 2) % 3])
                if abs(offset) <= _TRIMMED * deviation:
                    count, total, squares = count + 1, total + offset, squares + offset * offset
        mean += total / count
        deviation = np.sqrt(abs(squares / count - (total / count) ** 2)) + 1e-7
    return mean, deviation


@helper
def _measure(band: Array, y: int, x: int, c: int, least: float, least_tint: float, out: Array) -> bool:
    value, up, down, left, right = (
        band[y, x, c],
        band[y - 1, x, c],
        band[y + 1, x, c],
        band[y, x - 1, c],
        band[y, x + 1, c],
    )
    ground, deviation = _ring(band, y, x, c, 0.0, 3)
    height, leak, tint = value - ground, np.nan, 0.0
    if height > least_tint and value >= up and value >= down and value >= left and value >= right:
        first, second = (c + 1) % 3, (c + 2) % 3
        hue, roughness = _ring(band, y, x, c, 0.5, 1)
        tint = (value - (band[y, x, first] + band[y, x, second]) / 2 - hue) / roughness
        leak = band[y, x, first] - _ring(band, y, x, first, 0.0, 1)[0]
        other = band[y, x, second] - _ring(band, y, x, second, 0.0, 1)[0]
        leak = other if other > leak else leak
    if abs(height) < SUSPECT * (deviation if deviation > least else least) and tint < SUSPECT:
        return False
    tilt = abs(up - down) if abs(up - down) > abs(left - right) else abs(left - right)
    out[0], out[1], out[2] = height, deviation, ((up + down + left + right) / 4 - ground) / height
    out[3], out[4], out[5] = tilt / abs(height), leak / height, tint
    return True


@kernel
def _scan(band: Array, least: float, least_tint: float, places: Array, measures: Array) -> int:
    """`band` has a frame of two pixels, which `places` do not count. Returns the number of suspects."""
    height, width, channels = band.shape
    found, length = 0, (width - 4) * channels
    for y in range(2, height - 2):
        for start in range(0, length, LANES):
            bits = _may_stand_out(band, (y * width + 2) * channels + start, least, least_tint)
            while bits and found < len(places):
                at, bits = start + lowest_bit(bits), bits & (bits - 1)
                if at < length and _measure(
                    band, y, at // channels + 2, at % channels, least, least_tint, measures[found]
                ):
                    places[found] = (y - 2) * length + at
                    found += 1
    return found


def rough_deviation(image: Array) -> float:
    """The pixel-to-pixel deviation in the rougher parts of the image."""
    blocks = Grid.spread(image.shape, LEAST_SIDE, 2048, stride=4).windows(image)
    twists = np.abs(np.diff(np.diff(blocks, axis=-1), axis=-2))
    return float(np.quantile(median(twists.reshape(-1, (LEAST_SIDE - 1) ** 2), axis=1), 0.9)) / (2 * 0.6745)


def find_suspects(image: Array, least: float) -> Suspects:
    """In a (height, width, channels) image. No ring is taken to deviate by less than `least`."""
    height, width, channels = image.shape
    least_tint = max(_LEAST_TINT, CLEAR * least / 0.8) if channels == 3 else np.inf

    def scan(rows: slice) -> tuple[Array, Array]:
        band = aligned_zeros(rows.stop - rows.start + 4, width + 4, channels)
        band[:, 2:-2] = image[mirrored(np.arange(rows.start - 2, rows.stop + 2), height)]
        band[:, :2], band[:, -2:] = band[:, 4:2:-1], band[:, -4:-6:-1]
        # No more than one value in four can stand out from all around it.
        places, measures = np.empty(band.size // 4, np.int64), np.empty((band.size // 4, 6), np.float32)
        found = _scan(band, least, least_tint, places, measures)
        return places[:found] + rows.start * width * channels, measures[:found].copy()

    places, measures = map(np.concatenate, zip(*run_all(scan, spans(height, _BAND_ROWS)), strict=True))
    return Suspects(places, *measures.T)
