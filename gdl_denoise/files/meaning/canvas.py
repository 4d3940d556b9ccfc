"""The empty canvas around a picture, where its fill value, often zero, can also be a real value."""

import numpy as np

from gdl_denoise.engine.arrays import Array

# Noise hardly ever leaves a square of this side at one value.
_EMPTY_SIDE = 15
# A canvas leaves solid pictures. A dark field, whose zeros were measured, leaves specks, or mostly more zeros.
_SOLID_SIDE, _MOST_SPECKS = 3, 0.03


def _in_squares(flags: Array, side: int) -> Array:
    """The morphological opening: those that belong to a square of nothing but flags."""
    from scipy.ndimage import maximum_filter, minimum_filter

    return np.asarray(maximum_filter(minimum_filter(flags, side), side))


def empty_areas(planes: Array, fill: float) -> Array | None:
    """Of (planes, height, width, channels). None if there are none."""
    found = None
    for index, plane in enumerate(planes):
        is_fill = (plane == fill).all(axis=-1)
        if not is_fill[:: _EMPTY_SIDE // 2, :: _EMPTY_SIDE // 2].any():
            continue
        rest = ~_in_squares(is_fill, _EMPTY_SIDE)
        if rest.all() or 2 * (rest & is_fill).sum() > rest.sum():
            continue
        if (rest & ~_in_squares(rest, _SOLID_SIDE)).sum() <= _MOST_SPECKS * rest.sum():
            found = np.zeros(planes.shape, bool) if found is None else found
            found[index] = ~rest[..., None]
    return found
