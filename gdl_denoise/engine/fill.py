"""A smooth first guess at missing pixels, for the stages that need a value everywhere."""

import numpy as np

from gdl_denoise.engine.arrays import Array
from gdl_denoise.engine.filters import binomial_sum, enlarge, halve
from gdl_denoise.engine.threads import run_all, spans

_RELAXATIONS = 3
# Bands of about this many pixels bound the memory; their overlap hides where they meet.
_BAND_PIXELS = 1 << 20
_OVERLAP = 32


def _filled(values: Array, known: Array) -> Array:
    """`values` holds zero where `known` does. Wide holes take their start from a coarser scale."""
    if max(values.shape[:2]) == 1:
        return values
    support = binomial_sum(known)
    guess = binomial_sum(values) / np.maximum(support, 1e-6)
    if not support.all():
        weights = halve(known)
        coarse = _filled(halve(values) / np.maximum(weights, 1e-6), (weights > 0).astype(np.float32))
        guess = np.where(support > 0, guess, enlarge(coarse, 2, values.shape))
    share = (1 - known) / binomial_sum(np.ones_like(known))
    result = values + (1 - known) * guess
    for _ in range(_RELAXATIONS):
        result = values + share * binomial_sum(result)
    return result


def fill_missing(image: Array, missing: Array) -> None:
    """Overwrite the missing values of a (height, width, channels) image. What they held has no effect."""

    def fill_band(band: slice) -> None:
        if missing[band].any():
            first = max(band.start - _OVERLAP, 0)
            around = slice(first, band.stop + _OVERLAP)
            filled = _filled(np.where(missing[around], 0, image[around]), (~missing[around]).astype(np.float32))
            np.copyto(image[band], filled[band.start - first : band.stop - first], where=missing[band])

    run_all(fill_band, spans(len(image), max(_BAND_PIXELS // image.shape[1], 4 * _OVERLAP)))
