"""What noise cannot explain in the removed part of a tile, at every size. On a smaller copy, a blob is a point."""

import numpy as np

from gdl_denoise.engine.arrays import Array, channel_mean
from gdl_denoise.engine.filters import enlarge, halve
from gdl_denoise.noise.spectrum import FREQUENCIES, Spectrum, opponent_colours
from gdl_denoise.restore.bound.lines import find_lines
from gdl_denoise.restore.bound.points import LEAST_SIDE, Expected, Removed

# What `soften` leaves of each frequency's power.
_SOFTENED = np.outer(*[np.cos(np.pi * FREQUENCIES) ** 4] * 2)
# Colour is judged on copies that are so many times smaller. Lenses, mosaics and JPEG leave little of it that is finer.
_COLOUR_SHRINKING = 4


class Colour:
    """One opponent colour of a removed part that is in deviations of its noise. The first is brightness."""

    def __init__(self, removed: Array, spectrum: Spectrum, expected: Expected, index: int = 0) -> None:
        self._is_smooth = spectrum.smoothness == 1
        power, channels = spectrum.power[index], removed.shape[2]
        deviation, axis = np.sqrt(power.mean()), opponent_colours(channels)[:, index]
        self._axis, self._is_brightness = (axis * deviation).astype(np.float32), index == 0
        # The deviation of the channels' mean. Their skew falls by as much, and a difference of colours has none.
        self._share = np.float32(deviation / channels**0.5 * self._is_brightness)
        weights = (axis / deviation).astype(np.float32)
        self._values = removed * weights if channels == 1 else removed @ weights[:, None]
        softened = float(np.sqrt((power * _SOFTENED).mean()) / deviation)
        self.removed = Removed(self._values, expected._replace(softened=softened, skew=expected.skew * self._share))

    def unexplained(self, noisy: Array | None = None, deviation: Array | float = 1.0) -> Array:
        """Its points, and the lines of brightness. The `noisy` tile, whose noise has this deviation, adds its own."""
        if noisy is None:
            found = self.removed.points()
        else:
            found = self.removed.points_of(channel_mean(noisy), channel_mean(np.asarray(deviation)) * self._share)
        # Smooth noise has streaks a pixel wide, as in CT, and hides no line that the smaller copies do not show.
        has_lines = self._is_brightness and not (noisy is not None and self._is_smooth)
        if has_lines and (lines := find_lines(self._values - found)) is not None:
            found += lines
        return found * self._axis if found.any() else np.zeros((*found.shape[:2], len(self._axis)), np.float32)


def on_smaller_copies(removed: Array, spectrum: Spectrum, expected: Expected, shrinking: int = 2) -> Array | float:
    """The unexplained part, from the half size down. `shrinking` is that of the first copy, over the full size."""
    if min(removed.shape[:2]) < 2 * LEAST_SIDE:
        return 0.0
    half, spectrum, expected = halve(removed), spectrum.halved(), expected._replace(skew=halve(expected.skew))
    colours = range(half.shape[2] if shrinking >= _COLOUR_SHRINKING else 1)
    found = sum((Colour(half, spectrum, expected, index).unexplained() for index in colours), np.zeros_like(half))
    found += on_smaller_copies(half - found, spectrum, expected, 2 * shrinking)
    return enlarge(found, 2, removed.shape) if found.any() else 0.0
