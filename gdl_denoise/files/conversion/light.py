"""Between linear light, as renderers store it, and the sRGB values of ordinary pictures."""

from dataclasses import replace

import numpy as np

from gdl_denoise.engine.arrays import Array
from gdl_denoise.files.conversion.colour import displayable
from gdl_denoise.files.conversion.depth import in_a_held_type, refusal
from gdl_denoise.files.conversion.losses import COLOUR_SPACE
from gdl_denoise.files.format import Format
from gdl_denoise.files.meaning.calibration import LINEAR, SRGB_TRANSFER
from gdl_denoise.files.picture import Colour, Picture, left_out

# sRGB's curve is straight up to this light, and a power above it.
_KNEE, _SLOPE, _POWER, _LIFT = 0.0031308, 12.92, 2.4, 0.055


def encoded(picture: Picture) -> Picture:
    """As floats from 0 to 1. Whatever is brighter than 1 becomes white."""
    light: Array = np.nan_to_num(picture.pixels.astype(np.float32))
    alpha = None if picture.alpha is None else np.clip(np.nan_to_num(picture.alpha.astype(np.float32)), 0, 1)
    if alpha is not None:
        light = np.minimum(light, alpha) / np.where(alpha > 0, alpha, 1)
    light = np.clip(light, 0, 1)
    pixels = np.where(light <= _KNEE, _SLOPE * light, (1 + _LIFT) * light ** (1 / _POWER) - _LIFT)
    return replace(picture, pixels=pixels, alpha=alpha, premultiplied=False).meaning(transfer=None)


def decoded(picture: Picture) -> Picture:
    """From integers with straight alpha."""
    values = picture.pixels / np.float32(picture.white)
    light = np.where(values <= _KNEE * _SLOPE, values / _SLOPE, ((values + _LIFT) / (1 + _LIFT)) ** _POWER)
    alpha = None if picture.alpha is None else picture.alpha / np.float32(picture.white)
    pixels = light if alpha is None else light * alpha
    return replace(picture, pixels=pixels, alpha=alpha, premultiplied=alpha is not None).meaning(
        white=None, transfer=LINEAR
    )


def as_light(picture: Picture, kind: Format, notes: list[str]) -> Picture:
    """Floats and measurements are taken for light as they are."""
    if picture.pixels.dtype.kind in "ub" and not picture.calibration.is_measurement:
        notes.append(f"{kind.name} holds linear light: the values were decoded from sRGB")
        notes += left_out([COLOUR_SPACE] * (picture.calibration.transfer not in (None, SRGB_TRANSFER)), kind.name)
        return decoded(displayable(picture, replace(kind, dtypes=("uint8", "uint16")), notes))
    if picture.colour not in (Colour.GREY, Colour.INVERTED, Colour.RGB):
        raise refusal(kind, f"{picture.colour.value} floats")
    picture = in_a_held_type(picture, kind, notes)
    return (
        picture
        if picture.alpha is None or picture.premultiplied
        else replace(picture, pixels=picture.pixels * picture.alpha)
    )
