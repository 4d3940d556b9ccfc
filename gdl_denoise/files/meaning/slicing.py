"""Which two axes of an instrument's volume make a plane. A slab may be stored on its edge."""

from dataclasses import replace

import numpy as np

from gdl_denoise.files import axes
from gdl_denoise.files.meaning.calibration import BOTTOM_UP
from gdl_denoise.files.picture import Picture

# A plane narrower than a patch has too little in it to denoise.
_THIN = 8


def _moved(picture: Picture, source: int, destination: int, thin_axis: int | None) -> Picture:
    """Counting the last axis of the planes as 1, rows as 2 and columns as 3."""
    *outer, inner = picture.axes
    volumes = np.moveaxis(picture.pixels.reshape(-1, inner.length, *picture.pixels.shape[1:]), source, destination)
    pixels = volumes.reshape(-1, *volumes.shape[2:])
    return replace(picture, pixels=pixels, axes=(*outer, inner._replace(length=volumes.shape[1])), thin_axis=thin_axis)


def along_long_axes(picture: Picture) -> Picture:
    """With a thin side of its planes exchanged for a long axis of depth."""
    (planes, *size, _), calibration = picture.pixels.shape, picture.calibration
    if len(calibration.scales) != 1 or not picture.axes or axes.count(picture.axes) != planes or picture.continues:
        return picture
    is_plain = picture.alpha is None and calibration.mosaic is None and calibration.orientation in (1, BOTTOM_UP)
    has_depth = picture.axes[-1].name in (axes.DEPTH, axes.UNKNOWN) and picture.axes[-1].length > _THIN
    if not (is_plain and has_depth and min(size) < _THIN):
        return picture
    thin = 2 + size.index(min(size))
    return _moved(picture, thin, 1, thin)


def as_stored(picture: Picture) -> Picture:
    if picture.thin_axis is None:
        return picture
    stored = _moved(picture, 1, picture.thin_axis, None)
    return replace(stored, pixels=np.ascontiguousarray(stored.pixels))
