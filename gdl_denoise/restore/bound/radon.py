"""Sums along all straight lines, by Brady's fast Radon transform, and those of them that stand out."""

import numpy as np

from gdl_denoise.engine.arrays import Array, median
from gdl_denoise.engine.jit import kernel
from gdl_denoise.engine.simd import LANES, absolute, at_least, lane_sum, load, lowest_bit, padded, splat, store

# By length in pixels, the deviations from which a sum is worth following up. A short line must be nearly clear as it
# is, while a long sum may hold only part of its line.
_BARS = {16: 5.5, 32: 5.0, 64: 4.3, 128: 3.8}
SHORTEST, _LONGEST = min(_BARS), max(_BARS)
# The deviation of white noise after the blur across the lines.
_OF_WHITE = 0.375**0.5
# A slope's own spread is believed at this share, since it is measured on few sums.
_OWN_SHARE = 0.8


@kernel
def _double(sums: Array, step: int, inside: Array, bar: float, out: Array, sizes: Array, hits: Array) -> int:
    """From sums over strips, (strips, slopes, starts), make those over every `step`-th pair of neighbouring strips.

    Adds up their sizes between the starts `inside`, by slope. Lists those beyond the bar, and returns their number.
    """
    _, slopes, width = sums.shape
    found = 0
    for strip in range(len(out)):
        for slope in range(2 * slopes):
            upper, at = (strip * step * slopes + slope // 2) * width, (strip * 2 * slopes + slope) * width
            lower, total = upper + slopes * width + (slope + 1) // 2, splat(0.0)
            # What is read beyond the end of a row is the next row's margin of zeros.
            for x in range(0, width, LANES):
                value = load(sums, upper + x) + load(sums, lower + x)
                size = absolute(value)
                store(out, at + x, value)
                if inside[0] <= x < inside[1]:
                    total += size
                bits = at_least(size, splat(bar))
                while bits and found < len(hits):
                    hits[found] = at + x + lowest_bit(bits)
                    bits, found = bits & (bits - 1), found + 1
            sizes[slope] += lane_sum(total)
    return found


def _falling(smooth: Array) -> Array:
    """`steep_suspects` that run down to the right."""
    height, width = smooth.shape
    longest = min(_LONGEST, 1 << (min(height, 2 * width // 3).bit_length() - 1))
    # Lines enter from the left by their length, and the kernel reads on by half of it.
    rows, margin = -(-2 * height // longest) * longest // 2, 3 * longest // 2
    starts = padded(margin + width)
    room = [np.zeros((2 * rows + 1) * starts, np.float32) for _ in range(2)]
    sums = room[0][: rows * starts].reshape(rows, 1, starts)
    sums[:height, 0, margin : margin + width] = smooth
    hits, found, noise = np.empty(smooth.size // 64, np.int64), [np.zeros((0, 6))], 1.0
    while (length := 2 * sums.shape[1]) <= longest:
        # The longest strips overlap, so that one of them holds most of any long line.
        step = 1 if length == longest else 2
        strips, room = (len(sums) - 2) // step + 1, room[::-1]
        out = room[0][: strips * length * starts].reshape(strips, length, starts)
        inside = np.array([padded(margin), padded(margin + width - length)])
        sizes, of_white, bar = np.zeros(length), _OF_WHITE * length**0.5, _BARS.get(length, np.inf)
        count = _double(sums, step, inside, bar * noise * of_white, out, sizes, hits)
        # Stripes are noise too, so each slope has a spread of its own.
        spreads = sizes * np.sqrt(np.pi / 2) / (strips * np.ptp(inside) * of_white)
        sums, noise = out, max(float(median(spreads)), 1.0)
        if not count:
            continue
        strip, slope, start = np.unravel_index(hits[:count], sums.shape)
        noises = np.maximum(_OWN_SHARE * spreads[slope], noise)
        clarity = sums[strip, slope, start] / (noises * of_white)
        middle = ((strip * step * length + length - 1) / 2, start - margin + slope / 2)
        columns = (clarity, *middle, slope / (length - 1), np.full(count, length), noises)
        found.append(np.column_stack(columns)[np.abs(clarity) > bar])
    return np.concatenate(found)


def steep_suspects(plane: Array) -> Array:
    """Lines within 45° of upright whose sums stand out, in a (height, width) picture with noise of deviation one.

    A row for each, the clearest first: its deviations, the row and the column of its middle, its columns a row, its
    length, and the deviation of the noise along it over that of white noise.
    """
    # The transform's lines stray by up to a pixel.
    smooth = (plane[:, :-2] + plane[:, 2:]) * np.float32(0.25) + plane[:, 1:-1] * np.float32(0.5)
    falling, rising = _falling(smooth), _falling(smooth[:, ::-1])
    falling[:, 2], rising[:, 2], rising[:, 3] = falling[:, 2] + 1, smooth.shape[1] - rising[:, 2], -rising[:, 3]
    suspects = np.concatenate([falling, rising])
    return suspects[np.argsort(-np.abs(suspects[:, 0]), kind="stable")]
