"""Hot pixels that demosaicing has spread into small crosses of one colour. Stars shine in all three, and stay."""

import numpy as np

from gdl_denoise.engine.arrays import Array, dense
from gdl_denoise.engine.jit import helper, kernel
from gdl_denoise.engine.simd import LANES, at_least, load, lowest_bit, splat
from gdl_denoise.engine.threads import run_all, spans

# Above the ring two pixels away: in the picture's range, and in that ring's deviations.
_LEAST_HEIGHT, _LEAST_SCORE = 0.1, 7.0
# The share of its height that a hot pixel may leak into the other colours.
_MOST_LEAK = 0.55
# Noise passes this many of its deviations about once in a billion pixels.
_NOISE_DEVIATIONS = 7
# A picture has coloured specks of its own, among its detail. A sensor has hot pixels anywhere, in every colour. So
# several must be plain to see, on ground this many times smoother than they are high, and a good share of them all.
_PLAIN, _FEWEST_PLAIN, _LEAST_PLAIN_SHARE = 15.0, 4, 0.3
_BAND_ROWS = 64


@helper
def _ring(image: Array, y: int, x: int, channel: int, against: float) -> tuple[float, float]:
    """The mean and the mean deviation of the 16 pixels two away, less `against` times the other colours."""
    mean = deviation = 0.0
    for turn in range(2):
        total = 0.0
        for row in range(y - 2, y + 3):
            for column in range(x - 2, x + 3, 1 if abs(row - y) == 2 else 4):
                others = image[row, column, (channel + 1) % 3] + image[row, column, (channel + 2) % 3]
                value = image[row, column, channel] - against * others
                total += abs(value - mean) if turn else value
        mean, deviation = (mean, total / 16) if turn else (total / 16, 0.0)
    return mean, deviation


@helper
def _mark_cross(image: Array, y: int, x: int, c: int, least_height: float, marks: Array, plain: Array) -> bool:
    value = image[y, x, c]
    up, down, left, right = image[y - 1, x, c], image[y + 1, x, c], image[y, x - 1, c], image[y, x + 1, c]
    if value < up or value < down or value < left or value < right:
        return False
    ground, texture = _ring(image, y, x, c, 0.0)
    height, spill = value - ground, (up + down + left + right) / 4 - ground
    tint, roughness = _ring(image, y, x, c, 0.5)
    colour = value - (image[y, x, (c + 1) % 3] + image[y, x, (c + 2) % 3]) / 2 - tint
    leak = 0.0
    for other in ((c + 1) % 3, (c + 2) % 3):
        lift = image[y, x, other] - _ring(image, y, x, other, 0.0)[0]
        leak = lift if lift > leak else leak
    stands_out = height > least_height and colour > _LEAST_SCORE * roughness
    if not (stands_out and 0.12 * height < spill < 0.62 * height and leak < _MOST_LEAK * height):
        return False
    plain[c] += height > _PLAIN * texture
    for channel in range(3):
        if channel == c or leak > 0.15 * height:
            for row in range(y - 1, y + 2):
                for column in range(x - 1, x + 2):
                    marks[row, column, channel] = True
    return True


@kernel
def _mark_crosses(image: Array, first: int, stop: int, least_height: float, marks: Array, plain: Array) -> int:
    found, length = 0, 3 * image.shape[1]
    for y in range(first, stop):
        # The two rows below leave room for a row's last vector.
        for start in range(6, length - 6, LANES):
            at = y * length + start
            # A quick test that nearly every value fails.
            bend = load(image, at) - (load(image, at - 6) + load(image, at + 6)) * splat(0.5)
            bits = at_least(bend, splat(least_height))
            while bits:
                x, channel = divmod(start + lowest_bit(bits), 3)
                bits &= bits - 1
                if x < image.shape[1] - 2:
                    found += _mark_cross(image, y, x, channel, least_height, marks, plain)
    return found


def find_demosaiced_pixels(image: Array, deviation: float) -> Array | None:
    """Which values of a (height, width, channels) image such crosses cover, given about how strong its noise is."""
    if image.shape[2] != 3:
        return None
    image = dense(image)
    marks, least_height = np.zeros(image.shape, bool), max(_LEAST_HEIGHT, _NOISE_DEVIATIONS * deviation)

    def search(band: slice) -> Array:
        counts = np.zeros(4, np.int64)
        counts[3] = _mark_crosses(image, band.start + 2, band.stop + 2, least_height, marks, counts)
        return counts

    *plain, found = np.sum(run_all(search, spans(len(image) - 4, _BAND_ROWS)), axis=0)
    is_sensor = sum(plain) >= max(_FEWEST_PLAIN, _LEAST_PLAIN_SHARE * found) and np.count_nonzero(plain) > 1
    return marks if is_sensor else None
