"""Edge strength from the usage map."""

import numpy as np
from numpy.typing import ArrayLike

from gdl_denoise.analysis.plane import working_plane
from gdl_denoise.engine.arrays import Array
from gdl_denoise.restore.api import denoise


def edges(image: ArrayLike, channel_axis: int | None = None, seed: int = 0) -> Array:
    """Edge strength from 0 to 1, (height, width), that noise hardly disturbs.

    The budget goes to patches with edges, but their usage is as wide as a patch. The slope of the rebuilt
    image says where in those patches the edge runs, so the strength is the slope weighted by the usage.
    """
    pixels, _ = working_plane(image, channel_axis)
    # A trace of noise is assumed in any image, so that a clean drawing gets a budget too.
    result = denoise(pixels, preset="fast", channel_axis=2, seed=seed)
    if result.noise.sigma < 0.01:
        result = denoise(pixels, preset="fast", sigma=0.01, channel_axis=2, seed=seed)
    slope = np.sqrt(np.square(np.gradient(result.image, axis=(0, 1))).sum(axis=(0, 3)))
    # The outer root keeps faint edges visible beside strong ones.
    strength = np.sqrt(slope * np.sqrt(np.minimum(result.usage, 2)))
    return strength / (strength.max() or 1)
