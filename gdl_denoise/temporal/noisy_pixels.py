"""Noisy pixels: in an sCMOS camera each pixel has its own amplifier, and some are many times noisier than the rest.

The filter would keep their outliers as specks. Over time they show themselves, by a flicker that their neighbours do
not share. Whatever came through a lens is wider than a pixel.
"""

from dataclasses import replace
from typing import NamedTuple

import numpy as np

from gdl_denoise.engine.arrays import Array, median
from gdl_denoise.engine.filters import box_sum
from gdl_denoise.region import Box, centre, whole
from gdl_denoise.temporal.window import Window

# The constants were chosen on simulated sensors.
_LEAST_PLANES, _SAMPLE_SIDE = 6, 128
# The pixels that flicker most in the early planes must do so in the late ones too: with this correlation, and by so
# many standard errors more.
_LEAST_CORRELATION, _CHANCE = 0.08, 4.0
# Beyond this many times the noise's variance, the usual flicker is that of a picture that moves.
_STILL = 1.5
# Standard errors by which flicker may have moved a pixel's mean. A sharp star stands out by more.
_MOST_SPECK = 2.0
# Detail as fine as a pixel flickers by up to this share of its power, when it twinkles or moves a little.
_TREMBLING = 0.5


def _around(image: Array) -> Array:
    """The mean of each pixel's neighbours."""
    return (box_sum(image, 1, 1) - image) / (box_sum(np.ones_like(image[..., :1]), 1, 1) - 1)


class _Flicker(NamedTuple):
    """How the pixels of some planes vary over time, in the window's common units."""

    mean: Array
    slope: Array  # of each pixel's changes on those of its neighbours
    variance: Array  # of the changes that its neighbours do not explain
    expected: Array  # what the noise model and a trembling picture would give it

    @classmethod
    def of(cls, window: Window, indices: range, place: Box) -> "_Flicker":
        def plane(index: int) -> Array:
            return window.to_common(index, window.frames[index].pixels[place])

        mean = sum(map(plane, indices[1:]), plane(indices[0])) / np.float32(len(indices))
        noise = window.frames[0].known_noise.variance(mean, *(np.arange(side.start, side.stop) for side in place))
        own, shared, theirs = np.zeros((3, *mean.shape), np.float32)
        for index in indices:
            change = plane(index) - mean
            around = _around(change)
            own, shared, theirs = own + change**2, shared + change * around, theirs + around**2
        # Damped by twice the noise that the neighbours' mean has, which would give a slope by chance.
        slope = shared / (theirs + np.float32(len(indices) / 4) * noise)
        variance = np.maximum(own - slope * (2 * shared - slope * theirs), 0) / np.float32(len(indices) - 1)
        detail = np.maximum(np.square(mean - _around(mean)) - np.float32(_MOST_SPECK**2 / len(indices)) * variance, 0)
        return cls(mean, slope, variance, noise + np.float32(_TREMBLING) * box_sum(detail, 1, 1))

    @property
    def excess(self) -> Array:
        """The log of the factor by which the variance is beyond what is expected, or 0."""
        return np.log(np.maximum(self.variance / self.expected, 1))


def _has_noisy_pixels(window: Window) -> bool:
    place, count = centre(window.frames[0].pixels.shape, _SAMPLE_SIDE), len(window.frames)
    halves = [_Flicker.of(window, half, place).excess for half in (range(count // 2), range(count // 2, count))]
    # Against the pixel beside it, since motion or an error of the noise model raises both.
    early, late = (np.diff(each, axis=1) for each in halves)
    correlation = np.vdot(early, late) / np.sqrt(np.vdot(early, early) * np.vdot(late, late) + 1e-20)
    return bool(correlation > _LEAST_CORRELATION + _CHANCE / np.sqrt(early.size) and median(halves) < np.log(_STILL))


def calm_noisy_pixels(window: Window, strength: float) -> Window:
    """With their flicker scaled down, as a Wiener filter would."""
    count = len(window.frames)
    if count < _LEAST_PLANES or not _has_noisy_pixels(window):
        return window
    mean, slope, variance, _ = flicker = _Flicker.of(window, range(count), whole(window.frames[0].pixels.shape[:2]))
    surplus = np.float32(min(strength, 1)) * np.maximum(1 - np.exp(_around(flicker.excess) - flicker.excess), 0)
    # Some of the flicker is left in the mean, where it would be a speck in every plane.
    peak, left = mean - _around(mean), surplus * variance / np.float32(count)
    most = np.float32(_MOST_SPECK) * np.sqrt(left)
    speck = np.clip(peak * left / (left + _around(np.square(peak)) + np.float32(1e-20)), -most, most)
    frames = []
    for index, frame in enumerate(window.frames):
        pixels = window.to_common(index, frame.pixels)
        calm = pixels - speck - surplus * (pixels - mean - slope * _around(pixels - mean))
        frames.append(replace(frame, pixels=window.from_common(index, calm)))
    return window._replace(frames=frames)
