"""Printed screens and other patterns that repeat exactly. No noise does, and no natural texture."""

import numpy as np

from gdl_denoise.engine.arrays import Array, middle
from gdl_denoise.engine.fill import fill_missing
from gdl_denoise.engine.filters import box_mean

# The periodic shares between which textures end and screens begin.
HALFTONE_SHARES = (0.3, 0.6)
_SIDE = 256
# In cycles a pixel. Below it lies the picture itself.
_LOWEST = 0.06
# A peak has this many times the geometric mean power of the frequencies within so many steps. Noise reaches 20.
_PEAK, _NEARBY = 40.0, 5


def periodic_share(image: Array) -> float:
    """How much of the fine detail in the middle of a (height, width, channels) image lies in sharp spectral peaks."""
    grey = middle(image, _SIDE).mean(axis=2)
    windowed = (grey - grey.mean()) * np.outer(*map(np.hanning, grey.shape))
    power = np.square(np.abs(np.fft.fftshift(np.fft.fft2(windowed)))) + 1e-20
    is_fine = np.hypot.outer(*(np.fft.fftshift(np.fft.fftfreq(side)) for side in grey.shape)) > _LOWEST
    is_peak = power > _PEAK * np.exp(box_mean(np.log(power)[..., None], _NEARBY)[..., 0])
    return float(power[is_fine & is_peak].sum() / (power[is_fine].sum() + 1e-20))


def are_halftone_dots(image: Array, spots: Array) -> bool:
    """Without its impulses, a screen is more regular. Without some of its dots, it is less so."""
    if (share := periodic_share(image)) < HALFTONE_SHARES[0]:
        return False
    filled = middle(image, _SIDE).copy()
    fill_missing(filled, np.ascontiguousarray(middle(spots, _SIDE)))
    return periodic_share(filled) < share
