"""The temporal average. Where nothing changes through a window, its mean is the best picture of every plane.

Groups gain about 3 dB from nine such planes, and denoising their mean 5 or 6.
"""

from dataclasses import replace
from itertools import pairwise
from typing import NamedTuple

import numpy as np

from gdl_denoise.engine.arrays import Array, channel_mean
from gdl_denoise.engine.filters import box_mean, tent_blur, tent_response
from gdl_denoise.engine.threads import in_order
from gdl_denoise.frame import Frame
from gdl_denoise.noise.estimate import estimate_noise
from gdl_denoise.noise.spectrum import FREQUENCIES
from gdl_denoise.temporal.alignment import LEAST_SIDE, Aligner
from gdl_denoise.temporal.change import ramp
from gdl_denoise.temporal.noise import READING_ERROR
from gdl_denoise.temporal.warping import Warp
from gdl_denoise.temporal.window import Window

# Change is looked for between each of these blurs and the next. Anything broader is always kept.
_RADII = (1, 3, 7)
# In deviations: lasting change counts from the first bar and fully from the second, and so does change in one plane.
_LASTING, _BRIEF = (2.0, 4.0), (4.3, 5.0)
# The noise model may be this far off at these scales.
_MODEL_ERROR = 1.3
# With less of the frame standing still, denoising the mean is not worth its time.
_LEAST_STILL = 0.25
# Planes are aligned if they have this share of the correlation that their noise allows, and move by so many pixels.
_SAME_PICTURE, _LEAST_REACH = 0.9, 0.5


class TemporalAverage(NamedTuple):
    mean: Frame  # in the units and the geometry of the window's first plane
    weights: Array  # (height, width, 1): 1 where nothing changes
    warps: list[Warp] | None  # from the first plane to each, if the whole picture moves

    def for_plane(self, index: int, denoised: Array) -> tuple[Array, Array]:
        """The denoised mean and the weights, where that plane has them."""
        if not self.warps or not index:
            return denoised, self.weights
        both, is_inside = self.warps[index].inverse().pull(np.dstack([denoised, self.weights]))
        return both[..., :-1], both[..., -1:].clip(0, 1) * is_inside


def blend(estimate: Array, of_mean: Array, weights: Array) -> Array:
    """A better estimate of a tile of one plane."""
    gap = weights * (of_mean - estimate)
    return estimate + gap - weights * tent_blur(gap, _RADII[-1]) / (tent_blur(weights, _RADII[-1]) + np.float32(1e-6))


def _warps(window: Window) -> list[Warp] | None:
    """None unless all planes show the first one's picture, and some show it elsewhere."""
    first, count = window.frames[0], len(window.frames)
    if min(first.pixels.shape[:2]) < LEAST_SIDE:
        return None
    aligner, warps = Aligner(first.pixels), {0: Warp.still(first.pixels.shape)}
    clearness = aligner.clearness(first.known_noise)
    # The last and the middle plane soon tell whether it is worth going on.
    for done, index in enumerate(sorted(range(1, count), key=lambda index: index not in (count - 1, count // 2))):
        if done == 2 and max(each.reach for each in warps.values()) < _LEAST_REACH:
            return None
        found = aligner(window.to_common(index, window.frames[index].pixels))
        if found.likeness < _SAME_PICTURE * max(clearness, 0.5):
            return None
        warps[index] = found.warp
    return (
        [warps[index] for index in range(count)] if max(each.reach for each in warps.values()) > _LEAST_REACH else None
    )


def _aligned(frame: Frame, warp: Warp) -> Frame:
    pixels, is_inside = warp.pull(frame.pixels)
    missing = ~is_inside if frame.missing is None else ~is_inside | (warp.pull(frame.missing)[0] > 0.3)
    return frame.rearranged(pixels, np.broadcast_to(missing, pixels.shape))


def _mean_of(window: Window) -> tuple[Array, Array]:
    """Of the known values, and how many there are."""
    total, counts = np.zeros((2, *window.frames[0].pixels.shape), np.float32)
    for index, frame in enumerate(window.frames):
        # Filled-in values decide only where there is nothing else.
        weights = np.float32(1) if frame.missing is None else np.where(frame.missing, np.float32(1e-4), 1)
        total += weights * window.to_common(index, frame.pixels)
        counts += weights
    return total / counts, counts


def _change(window: Window, mean: Array, fresh: float) -> Array:
    """From 0 to 1 at each pixel: how surely the planes differ there. `fresh` is the noise's share that differs."""
    first, count = window.frames[0], len(window.frames)
    responses = [tent_response(radius, FREQUENCIES) for radius in _RADII]
    passed = [
        first.known_noise.spectrum.power.mean(axis=0) * np.square(np.outer(a, a) - np.outer(b, b))
        for a, b in pairwise(responses)
    ]

    def powers(index: int) -> Array:
        frame = window.frames[index]
        expected = window.from_common(index, mean)
        variance = frame.known_noise.variance(box_mean(expected, 1), *map(np.arange, mean.shape[:2]))
        excess = (frame.pixels - expected) / np.sqrt(variance * np.float32(fresh))
        blurs = [tent_blur(excess if frame.missing is None else excess * ~frame.missing, radius) for radius in _RADII]
        bands = zip(blurs, blurs[1:], passed, strict=False)
        return np.array([channel_mean(np.square(a - b)) / np.float32(p.mean()) for a, b, p in bands])

    total, peak = np.zeros((2, len(passed), *mean.shape[:2], 1), np.float32)
    for each in in_order(powers, range(count)):
        total += each
        np.maximum(peak, each, out=peak)
    change = np.zeros_like(total[0])
    for power, highest, radius, band in zip(total / count, peak, _RADII, passed, strict=False):
        lasting, reach = box_mean(power, 2 * radius + 1), 4 * radius + 3
        usual = float(np.clip(np.median(lasting[::4, ::4]), 1, _MODEL_ERROR))
        freedom = (count - 1) * max(reach**2 * band.mean() ** 2 / np.square(band).mean(), 1)
        evidence = np.maximum(
            ramp((lasting / usual - 1) * np.float32(np.sqrt(freedom / 2)), _LASTING),
            ramp(np.sqrt(highest / usual), _BRIEF),
        )
        # A change reaches a little beyond where it is clearest.
        change = np.maximum(change, np.minimum(6 * tent_blur(evidence, radius + 1), 1))
    return change


def find_temporal_average(window: Window) -> TemporalAverage | None:
    count = len(window.frames)
    if count == 1:
        return None
    lags = np.abs(np.subtract.outer(np.arange(count), np.arange(count)))
    share = float(np.array([1, *window.persistence]).take(lags, mode="clip").mean())
    if warps := _warps(window):
        window = window._replace(frames=[window.frames[0], *map(_aligned, window.frames[1:], warps[1:])])
    mean, counts = _mean_of(window)
    missing = counts < 0.5 if (counts < 0.5).any() else None
    weights = 1 - _change(window, mean, max(1 - share, 0.05))
    if weights.mean() < _LEAST_STILL:
        return None
    first = window.frames[0]
    # Levels may drift, so the first plane's is only a measure for the others.
    variances = [(frame.known_noise.sigma * window.conversion(i)[0]) ** 2 for i, frame in enumerate(window.frames)]
    # A faint fixed pattern hides in the error of one plane's reading, and stands out in the mean.
    seen = estimate_noise(mean, missing, 0.0).sigma ** 2 / np.mean(variances) * (1 - READING_ERROR / 2)
    noise = first.known_noise.scaled(
        float(np.clip(seen, share, share + READING_ERROR) * np.mean(variances) / variances[0])
    )
    if warps:
        # Near the edges, fewer planes have seen the picture.
        noise = replace(noise, level=noise.level.times(count / counts.mean(axis=2, keepdims=True).clip(1)))
    # Most of the first plane's holes are seen by others, and are none in the mean.
    no_data = None if missing is None or first.no_data is None else missing & first.no_data
    return TemporalAverage(replace(first, pixels=mean, missing=missing, no_data=no_data, noise=noise), weights, warps)
