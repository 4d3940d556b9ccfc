"""From a noisy image to its noise model."""

from dataclasses import replace

import numpy as np

from gdl_denoise.engine.arrays import Array
from gdl_denoise.noise.blocks import sample_blocks
from gdl_denoise.noise.clipping import Clipping
from gdl_denoise.noise.level import fit_correlated_level, fit_white_level
from gdl_denoise.noise.model import BLOCK, Level, NoiseModel, Spectrum, across_channels
from gdl_denoise.noise.spectrum import fit_spectrum

# With fewer usable blocks than this, the picture is drawn, and the rest are its curves and gradients.
_LEAST_USABLE = 0.04
_SAMPLE_VALUES = 1 << 17
# Steps wider than this share of the range are coarser than 8 bits, and more likely photons than grey levels.
_FEW_LEVELS_STEP = 0.007


def sample_rows(image: Array) -> Array:
    """Evenly spread rows: enough for statistics of single values."""
    return image[:: max(1, min(image.size // _SAMPLE_VALUES, len(image) // 16))]


def value_step(values: Array) -> float:
    """The usual gap between the values that occur: a grey level, or a photon."""
    gaps = np.diff(np.unique(values))
    return float(np.median(gaps)) if len(gaps) else 0.0


def even_noise(sigma: float, spectrum: Spectrum, clipping: Clipping) -> NoiseModel:
    """Noise of one known level."""
    return NoiseModel(Level.even(np.full(len(spectrum.mixing), sigma * sigma)), spectrum, clipping, sigma)


def _sliver_sigma(image: Array) -> float:
    """For images too thin for a block: from the median second difference along the longer side."""
    bends = np.diff(image, 2, axis=int(image.shape[1] > image.shape[0]))
    return float(np.median(np.abs(bends))) / (0.6745 * np.sqrt(6)) if bends.size else 0.0


def estimate_noise(image: Array, missing: Array | None, step: float) -> NoiseModel:
    """Model the noise of a (height, width, channels) image whose `missing` values have been filled.

    `step` is its `value_step`.
    """
    white = Spectrum.white(image.shape[2])
    sample = sample_rows(image)
    clipping = Clipping.find(sample, float(image.min()), float(image.max()))
    if min(image.shape[:2]) < BLOCK:
        return even_noise(_sliver_sigma(image), white, Clipping(clipping.low, clipping.high))
    blocks = sample_blocks(image, missing, clipping)
    if blocks.usable.mean() < _LEAST_USABLE:
        return even_noise(0.0, white, Clipping(clipping.low, clipping.high))

    level = fit_white_level(blocks, clipping.high)
    if clipping.at_low:
        darkest = np.full((*blocks.grid.shape, image.shape[2]), clipping.low, np.float32)
        # Counts of photons pile up at zero without having been cut off: their noise there is a few steps at most.
        steps = 4 if step > _FEW_LEVELS_STEP else 2
        if np.median(level.at(darkest[::4, ::4], *(each[::4] for each in blocks.centres))) < (steps * step) ** 2:
            clipping = replace(clipping, at_low=False)
            blocks = sample_blocks(image, missing, clipping)
            level = fit_white_level(blocks, clipping.high)

    without_field = replace(level, field=np.ones_like(level.field))
    spectrum = fit_spectrum(blocks, without_field.at(blocks.means, *blocks.centres))
    if not spectrum.is_white:
        rough = fit_correlated_level(blocks, spectrum.by_channel, clipping.high)
        spectrum = fit_spectrum(blocks, across_channels(rough.at(blocks.means, *blocks.centres)))
        if not spectrum.is_white:
            level = fit_correlated_level(blocks, spectrum.by_channel, clipping.high)
    sigma = float(np.sqrt(level.at(blocks.means, *blocks.centres).mean()))
    return NoiseModel(level, spectrum, clipping, sigma)
