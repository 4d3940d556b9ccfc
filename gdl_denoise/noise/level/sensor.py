"""Raw values, whose noise is known to be white, with a variance on one line for all sites and places.

A mosaic's sites are far apart, so sharp detail aliases and passes for noise. But it only ever adds to that line.
"""

import numpy as np

from gdl_denoise.engine.arrays import Array, dense
from gdl_denoise.noise.level.dct_blocks import RADIUS, sample_blocks
from gdl_denoise.noise.model import Level, NoiseModel
from gdl_denoise.noise.spectrum import Spectrum

_READ = 32
# Three in a hundred of the means of so many squared normal values lie below this.
_QUIETEST, _QUIETEST_POWER = 0.03, 0.585
_BINS, _LEAST_IN_BIN = 12, 70
# The line may lie above this share of the bins, for the sake of chance and of clipping.
_BELOW = 0.15
# An estimate that is less than this factor above the line stands, since it also knows of shading.
_MARGIN = 1.06


def held_to_a_line(found: NoiseModel, image: Array, missing: Array | None) -> NoiseModel:
    """`found`, or the highest line beneath the quietest blocks of each brightness if that is clearly lower."""
    blocks = sample_blocks(image, missing, found.clipping)
    finest = blocks.coefficients[..., np.argsort(RADIUS, kind="stable")[-_READ:]]
    readings = (np.square(finest).mean(axis=-1) / blocks.variance_left)[blocks.usable]
    means = blocks.means[blocks.usable]
    if len(means) < _BINS * _LEAST_IN_BIN or not np.ptp(means):
        return found
    bins = np.array_split(np.argsort(means), _BINS)
    heights = np.array([np.median(means[each]) for each in bins]) - means.min()
    quiet = np.array([np.quantile(readings[each], _QUIETEST) for each in bins]) / _QUIETEST_POWER
    # From photons alone to read noise alone.
    floors = np.ptp(means) * np.geomspace(1e-4, 100, 60)[:, None]
    gains = np.quantile(quiet / (heights + floors), _BELOW, axis=1, keepdims=True)
    best = np.log(gains * (heights + floors) + 1e-30).mean(axis=1).argmax()
    gain, floor = float(gains[best, 0]), float(floors[best, 0])
    sigma = float(np.sqrt(gain * (means.mean() - means.min() + floor)))
    if sigma == 0 or found.sigma < _MARGIN * sigma:
        return found
    ones, span = np.ones(image.shape[2]), float(image.max() - means.min())
    curves = dense(np.outer(ones, gain * (floor + np.array([0, span]))))
    level = Level(curves, ones * means.min(), ones * span, ones * gain, np.ones((1, 1), np.float32), *np.zeros((2, 1)))
    return NoiseModel(level, Spectrum.white(len(ones)), found.clipping, sigma)
