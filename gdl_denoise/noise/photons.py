"""Counts of so few photons that most pixels hold none. Their noise need not be measured: its variance is the mean."""

import numpy as np

from gdl_denoise.engine.arrays import Array, dense
from gdl_denoise.noise.clipping import Clipping
from gdl_denoise.noise.model import Level, NoiseModel
from gdl_denoise.noise.spectrum import Spectrum

# Photons a pixel. Below the first, blocks look drawn rather than noisy; below the second, plain rounding loses light.
_SPARSE, _FEW = 1.0, 20.0


def _light(sample: Array) -> float:
    return float(sample.mean() - sample.min())


def sparse_photon_noise(sample: Array, step: float, clipping: Clipping) -> NoiseModel | None:
    """The model, if these rows of an image are such counts and `step` is one photon."""
    light, channels = _light(sample), sample.shape[2]
    # Two levels are a dither or a drawing.
    if not 0 < light < _SPARSE * step or clipping.high - clipping.low < 1.5 * step or sample.shape[1] < 8:
        return None
    # Lines and letters change less often between neighbours, and their steps are larger than the least one.
    if not 0.75 < np.square(np.diff(sample, axis=1)).mean() / (2 * light * step) < 1.4:
        return None
    # A patch that caught no photon had some chance of one.
    least, span, each = 0.2 * light, clipping.high - clipping.low, np.ones(channels)
    curves = dense(np.tile(step * np.hypot(np.linspace(0, span, 1024), least), (channels, 1)))
    even = Level.even(each)
    level = Level(curves, each * clipping.low, each * span / 1023, each * step, even.field, even.rows, even.columns)
    white, uncut = Spectrum.white(channels), Clipping(clipping.low, clipping.high)
    return NoiseModel(level, white, uncut, float(np.sqrt(light * step)), prominence=0 * white.power)


def counts_few_photons(noise: NoiseModel, sample: Array, step: float) -> bool:
    """Whether one step of the values is one photon, and there are so few that plain rounding would lose light."""
    light = _light(sample)
    return noise.whiteness > 0.5 and light < _FEW * step and 0.5 * light * step < noise.sigma**2 < 1.6 * light * step
