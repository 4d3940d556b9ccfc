"""Pictures as float32 in their own units, so that a result keeps its fractions."""

from dataclasses import replace

import numpy as np

from gdl_denoise.files.conversion.measurements import in_true_units
from gdl_denoise.files.format import Format, ImageFile
from gdl_denoise.files.picture import Colour, Picture
from gdl_denoise.files.problems import FileProblem

# Up to here float32 has every whole number.
_WHOLE_FLOATS = 2**24


def cast(picture: Picture) -> Picture:
    """Its white stays where it was."""
    is_whole = picture.pixels.dtype.kind in "ui" and not picture.calibration.is_measurement
    with np.errstate(over="ignore"):
        return replace(
            picture,
            pixels=picture.pixels.astype(np.float32, copy=False),
            alpha=None if picture.alpha is None else picture.alpha.astype(np.float32, copy=False),
        ).meaning(white=int(picture.white) if is_whole else picture.calibration.white)


def _unshifted(picture: Picture) -> Picture:
    """Beside a large offset, as for the unsigned integers of FITS, float32 would have no room for the low digits."""
    slope, intercept = picture.calibration.scale_of(0)
    return in_true_units(picture, []) if slope == 1 and abs(intercept) > _WHOLE_FLOATS else picture


def as_floats(image: ImageFile, kind: Format) -> ImageFile:
    """For writing in that format. A sensor's values stay whole, as they have yet to be developed."""
    if all(picture.pixels.dtype == np.float32 for picture in image.pictures):
        return image
    # Such a format knows colour only as a type of value, which is made of bytes.
    is_grey_only = kind.is_like(image.format) and kind.colours is None and kind.dtypes is not None
    for picture in image.pictures:
        if picture.colour is Colour.LAB:
            raise FileProblem("Lab has no floats in the same units; leave out --float")
        if is_grey_only and picture.pixels.shape[-1] > 2:
            raise FileProblem(f"{kind.name} cannot hold colour as floats; write TIFF instead")
    pictures = image.pictures
    if kind.unscales_floats or not kind.is_like(image.format):
        pictures = [_unshifted(picture) for picture in pictures]
    pictures = [picture if picture.sensor else cast(picture) for picture in pictures]
    return replace(image, pictures=pictures, can_be_copied=False)


def with_unit_opacity(picture: Picture) -> Picture:
    """For formats in which a float of 1 is opaque, whatever the units of the colours."""
    if picture.pixels.dtype.kind != "f" or picture.calibration.white is None or picture.sensor:
        return picture
    alpha = None if picture.alpha is None else picture.alpha / np.float32(picture.white)
    return replace(picture, alpha=alpha).meaning(white=None)
