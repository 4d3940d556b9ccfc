"""Premultiplied colour holds the noise of its alpha. Alpha is kept as it is, so the colour must keep that part too."""

import numpy as np

from gdl_denoise.engine.arrays import Array, in_dtype
from gdl_denoise.files.picture import Picture
from gdl_denoise.restore.stack import denoise_stack
from gdl_denoise.settings import Settings

# Below this coverage, colour over alpha says little, as in a flame that covers nothing.
_LEAST_COVERAGE = 0.005


def alpha_noise(picture: Picture, settings: Settings) -> Array | None:
    """The factor by which noise has changed the alpha of premultiplied colour. None where there is no such alpha."""
    alpha = picture.alpha
    if alpha is None or not picture.premultiplied or not settings.looks_for_patterns:
        return None
    if not ((alpha > 0) & (alpha < picture.white)).any():
        return None
    # Too much smoothing does no harm here, since the factor is put back.
    own = Settings.checked(preset="fast", strength=2)
    steady, least = denoise_stack(alpha.astype(np.float32), None, own).image, _LEAST_COVERAGE * picture.white
    with np.errstate(invalid="ignore"):
        return np.nan_to_num((alpha.clip(0) + least) / (steady.clip(0) + least), nan=1, posinf=1).astype(float)


def scaled(colour: Array, factors: Array) -> Array:
    return np.where((factors == 1) | ~np.isfinite(colour), colour, in_dtype(colour * factors, colour.dtype))
