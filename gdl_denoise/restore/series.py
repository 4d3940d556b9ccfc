"""A series of volumes: diffusion weightings, echoes, or times. One anatomy under many contrasts is of low rank.

So its volumes are taken as the bands of a spectral cube are: the principal components above the noise are denoised,
each as a volume, and what lies outside them is dropped unless it stands out.
"""

from dataclasses import replace

import numpy as np

from gdl_denoise.engine.arrays import Array
from gdl_denoise.frame import Frame
from gdl_denoise.restore.sample import spread
from gdl_denoise.settings import Settings
from gdl_denoise.transforms.subspace import Subspace


def series_axis(stack: Array, mask: Array | None, settings: Settings) -> int | None:
    """Of a grey stack with several leading axes: the one along which least is left above the noise, if any is low."""
    lengths = stack.shape[:-3]
    if stack.shape[-1] > 1 or sum(length > 1 for length in lengths) < 2 or not settings.joins_planes:
        return None
    shares = {}
    for axis in range(len(lengths)):
        cubes, flags = (None if each is None else np.moveaxis(each[..., 0], axis, -1) for each in (stack, mask))
        assert cubes is not None
        places = [np.unravel_index(index, cubes.shape[:-3]) for index in spread(int(np.prod(cubes.shape[:-3])))]
        sample = [Frame(cubes[place], None if flags is None else flags[place]) for place in places]
        if found := Subspace.find(sample, 1, replace(settings, sigma=None)):
            shares[axis] = len(found) / lengths[axis]
    return min(shares, key=shares.__getitem__, default=None)
