"""What denoising took out, as a picture."""

import numpy as np

from gdl_denoise.engine.arrays import Array
from gdl_denoise.engine.threads import spans

# Three deviations either way just fit.
_MID_GREY, _LEVELS_A_DEVIATION = 128, 40
_SAMPLE_SIDE = 512


def _difference(before: Array, after: Array) -> Array:
    with np.errstate(invalid="ignore", over="ignore"):
        return np.nan_to_num(before.astype(float) - after, posinf=0, neginf=0)


def _deviation(before: Array, after: Array) -> float:
    """Of the values that changed. A quantile, or a few hot pixels would leave all else flat grey."""
    # An odd step meets every site of a mosaic.
    for step in (max(before.shape) // _SAMPLE_SIDE | 1, 1):
        sizes = np.abs(_difference(before[::step, ::step], after[::step, ::step]))
        if sizes.any():
            return float(np.quantile(sizes[sizes > 0], 0.68))
    return 1.0


def removed_picture(before: Array, after: Array) -> Array:
    """From two (height, width, channels) in any units: uint8, lighter than mid-grey where `before` is the higher."""
    out, deviation = np.empty(before.shape, np.uint8), _deviation(before, after)
    for rows in spans(len(out), 256):
        change = np.clip(_difference(before[rows], after[rows]), -4 * deviation, 4 * deviation) / deviation
        out[rows] = np.clip(np.rint(_MID_GREY + _LEVELS_A_DEVIATION * change), 0, 255)
    return out
