"""What raw files need beyond the layout of their mosaic."""

import numpy as np

from gdl_denoise.engine.arrays import Array

# In pixels: just enough to reach every colour from every site of X-Trans.
_COLOUR_BLUR = 1.2


def colour_offsets(mosaic: Array, pattern: Array) -> Array:
    """How far each site's colour lies, thereabouts, above the mean of all colours."""
    from scipy.ndimage import gaussian_filter

    height, width = mosaic.shape
    colours = np.tile(pattern, (height // len(pattern) + 1, width // len(pattern) + 1))[:height, :width]
    offsets, present = np.zeros(mosaic.shape, np.float32), np.unique(colours)
    for colour in present:
        here = (colours == colour).astype(np.float32)
        level = gaussian_filter(mosaic * here, _COLOUR_BLUR) / np.maximum(gaussian_filter(here, _COLOUR_BLUR), 1e-9)
        offsets += level * (here - 1 / len(present))
    return offsets


def highlights(pixels: Array, saturation: float) -> Array:
    """What a developer must go on knowing as clipped. A clipped value with no other near it is a hot pixel."""
    from scipy.ndimage import uniform_filter

    clipped = pixels >= saturation
    return np.asarray(clipped & (uniform_filter(clipped.astype(np.float32), (1, 5, 5, 1), mode="constant") > 1.5 / 25))
