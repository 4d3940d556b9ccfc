"""An instrument's values, for formats that know nothing of its scale."""

from dataclasses import replace

import numpy as np

from gdl_denoise.files.conversion.depth import rescaled
from gdl_denoise.files.format import Format
from gdl_denoise.files.meaning.calibration import UNSCALED
from gdl_denoise.files.picture import Colour, Picture
from gdl_denoise.transforms.marks import values_at


def in_true_units(picture: Picture, notes: list[str]) -> Picture:
    calibration = picture.calibration
    if not calibration.is_scaled:
        return picture
    # Only the header's mark becomes NaN. The others are scaled, and stay marks.
    values, is_known = calibration.true_values(picture.pixels), replace(picture, marks=()).measured(picture.pixels)
    dtype = np.result_type(picture.pixels, np.float32)
    if picture.pixels.dtype.kind != "f" and not np.mod(calibration.scales, 1).any() and is_known.all():
        ranges = (np.iinfo(name) for name in ("uint16", "int16", "int32"))
        dtype = next((each.dtype for each in ranges if each.min <= values.min() <= values.max() <= each.max), dtype)
    (slope, intercept), *others = set(calibration.scales)
    how = "each by its frame's slope and intercept" if others else f"by {slope:g} and shifted by {intercept:g}"
    notes.append(f"the values were scaled {how}, as the header asks")
    pixels = np.where(is_known, values, np.nan).astype(dtype)
    marks = values_at(pixels, is_known & ~picture.measured(picture.pixels)) if picture.marks else ()
    return replace(picture, pixels=pixels, marks=marks).meaning(scales=UNSCALED, white=None, no_data=None)


def stretched(picture: Picture, kind: Format, notes: list[str]) -> Picture:
    """Measurements have no black and white of their own. Where they do not fit, they get those that show them."""
    held, pixels, white = kind.dtypes or (), picture.pixels, picture.calibration.white
    if not picture.calibration.is_measurement or pixels.dtype == np.uint8 or (pixels.dtype.name in held and not white):
        return picture
    if pixels.dtype.name in held and not kind.depths:
        return picture.meaning(white=white if kind.states_white or picture.colour is Colour.INVERTED else None)
    low, high = picture.shown_range()
    notes.append(f"{kind.name} cannot hold these values: {low:.6g} to {high:.6g} became black to white")
    shifted = replace(picture, pixels=np.where(picture.measured(pixels), np.clip(pixels, low, high) - low, 0))
    return rescaled(shifted, high - low, max(kind.depths, default=16 if "uint16" in held else 8))
