"""Premultiplied colour holds the noise of its alpha. Alpha is kept as it is, so the colour must keep that part too."""

from dataclasses import replace

import numpy as np

from gdl_denoise.engine.arrays import Array, in_dtype
from gdl_denoise.files.picture import Picture
from gdl_denoise.restore.stack import denoise_stack
from gdl_denoise.settings import Settings

# Below this coverage, colour over alpha says little, as in a flame that covers nothing.
_LEAST_COVERAGE = 0.02


def steady_alpha(picture: Picture, settings: Settings) -> Array | None:
    """The alpha that the denoised colour belongs to. None where that is the picture's own."""
    alpha = picture.alpha
    if alpha is None or not picture.premultiplied or not settings.looks_for_patterns:
        return None
    if not ((alpha > 0) & (alpha < picture.white)).any():
        return None
    # What was told of the noise and the budget concerns the colour.
    own = replace(settings, budget=None, sigma=None, noise_region=None, rician=False)
    return denoise_stack(alpha.astype(np.float32), None, own).image


def with_own_alpha(colour: Array, steady: Array, picture: Picture) -> Array:
    """Denoised colour, premultiplied by the picture's alpha in place of the steady one."""
    least = _LEAST_COVERAGE * picture.white
    with np.errstate(invalid="ignore"):
        gain = np.nan_to_num(1 + (picture.alpha - steady) / np.maximum(steady, least), nan=1, posinf=1, neginf=1)
        return np.where(gain == 1, colour, in_dtype(colour * gain.astype(float), colour.dtype))
