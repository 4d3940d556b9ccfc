"""Where a sensor fills up, which is often below the white that its file states."""

from typing import Any

import numpy as np

from gdl_denoise.engine.arrays import Array

# A sensor may fill up this far below the stated white. The share is LibRaw's own.
_LOWEST = 0.75
# Where every colour stops at one level, that is no colour of the scene, and it is believed further down.
_LOWEST_FOR_ALL = 0.4
# Hot pixels may lie above the level: this many, or this share of all.
_FEWEST_HOT, _HOT_SHARE = 8, 2e-5
# Clipped values pile up in a band this narrow, as a share of their level, and outnumber the next band so many times.
_BAND, _PILE = 0.005, 4


def ceiling(pixels: Array, white: float) -> int | None:
    """The level below white at which the values of (1, height, width, channels) pile up, if there is one."""
    hot = max(_FEWEST_HOT, int(_HOT_SHARE * pixels.size))
    bright = pixels[pixels > _LOWEST_FOR_ALL * white]
    if bright.size <= 2 * hot or (top := int(np.partition(bright, -hot)[-hot])) >= white:
        return None
    edge = top * (1 - _BAND)
    pile, below = bright[bright >= edge], np.count_nonzero((bright < edge) & (bright >= edge * (1 - _BAND)))
    if pile.size <= 2 * hot + _PILE * below:
        return None
    full = (pixels[0] >= edge).all(axis=-1)
    has_all_colours = (full[1:, 1:] & full[:-1, 1:] & full[1:, :-1] & full[:-1, :-1]).any()
    return int(np.quantile(pile, 0.1)) if has_all_colours or top > _LOWEST * white else None


def level(raw: Any, pixels: Array, white: float) -> float:
    """From here up, values may be clipped. Floats go on beyond white."""
    if pixels.dtype.kind == "f":
        return float(pixels.max(initial=white, where=np.isfinite(pixels)))
    stated = [each for each in raw.camera_white_level_per_channel or () if each > _LOWEST * white]
    return int(min(white, *stated, max(int(pixels.max()), _LOWEST * white)))
