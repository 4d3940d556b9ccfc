"""Between linear light, as renderers store it, and the sRGB values of ordinary pictures."""

from dataclasses import replace

import numpy as np

from gdl_denoise.engine.arrays import Array
from gdl_denoise.files.picture import Picture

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
    return replace(picture, pixels=pixels, alpha=alpha, premultiplied=False, is_linear=False)


def decoded(picture: Picture) -> Picture:
    """From integers with straight alpha."""
    values = picture.pixels / np.float32(picture.white)
    light = np.where(values <= _KNEE * _SLOPE, values / _SLOPE, ((values + _LIFT) / (1 + _LIFT)) ** _POWER)
    alpha = None if picture.alpha is None else picture.alpha / np.float32(picture.white)
    pixels = light if alpha is None else light * alpha
    return replace(picture, pixels=pixels, alpha=alpha, premultiplied=alpha is not None, peak=None, is_linear=True)
