"""Whether a difference is more than noise. It is judged at every size, since a faint one shows only when it is wide."""

import numpy as np

from gdl_denoise.engine.arrays import Array, channel_mean, median
from gdl_denoise.engine.filters import box_mean, enlarge, halve, tent_blur, tent_response
from gdl_denoise.noise.spectrum import FREQUENCIES, Spectrum

# On a copy of half the size.
_RADII = (1, 2, 5)
# In deviations: a difference counts from the first bar, and fully from the second.
_BARS = (4.0, 5.5)
_SPREAD = 1.5
# The noise model may be too low by this factor of the variance.
_MODEL_ERROR = 2.0


def _over_usual(powers: Array, typical: float) -> Array:
    """`typical` is the median that noise alone would give."""
    return powers / np.float32(np.clip(median(powers[::3, ::3]) / typical, 1, _MODEL_ERROR))


def ramp(values: Array, bars: tuple[float, float]) -> Array:
    """From 0 at the first bar to 1 at the second."""
    return np.clip((values - bars[0]) / (bars[1] - bars[0]), 0, 1)


def disagreement(excess: Array, spectrum: Spectrum) -> Array:
    """From 0 to 1, (height, width, 1): how surely a difference, given in deviations of its noise, is not that noise."""
    channels, half, halved = excess.shape[2], halve(excess), spectrum.halved()
    # Texture that does not match raises the power, whatever its mean.
    power = _over_usual(box_mean(halve(channel_mean(np.square(excess))), 1), 1)
    freedom = max(36 * channels * spectrum.variance**2 / np.square(spectrum.power).mean(), 4)
    clarity = (np.cbrt(power) - 1) * np.float32(0.85 * np.sqrt(4.5 * freedom))
    sure = ramp(clarity, _BARS)
    views = [(channel_mean(half), halved.power[0] / channels)]
    if channels > 1:
        views.append((half - views[0][0], halved.power[1:].sum(axis=0) / channels))
    for radius in _RADII:
        response = np.square(tent_response(radius, FREQUENCIES))
        for view, noise in views:
            # What is already found must not spill into the wider blurs.
            squares = np.square(tent_blur(view * (1 - sure), radius)) @ np.ones((view.shape[2], 1), np.float32)
            squares /= np.float32(view.shape[2] * (noise * np.outer(response, response)).mean() + 1e-12)
            sure = np.maximum(sure, ramp(np.sqrt(_over_usual(squares, 0.45 if view.shape[2] == 1 else 0.7)), _BARS))
    # A change reaches a little beyond where it is clearest.
    return enlarge(np.maximum(sure, np.minimum(_SPREAD * box_mean(sure, 1), 1)), 2, excess.shape)
