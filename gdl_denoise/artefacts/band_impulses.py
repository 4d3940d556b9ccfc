"""Impulses in a spectral cube: single values that the other bands of their pixel contradict."""

import numpy as np

from gdl_denoise.engine.arrays import Array
from gdl_denoise.engine.filters import box_mean

# In deviations: a value this far from what the other bands predict is no noise.
STANDS_OUT = 4.5


def mend_sample(squares: Array, errors: Array, deviations: Array) -> None:
    """Give each 2×2 square that holds an impulse its median, in place. Impulses would pass for components.

    `squares` is (squares, 4, bands), and `errors`, (squares, bands), is what the other bands do not predict of each.
    """
    by_band, has_impulse = squares.swapaxes(1, 2), np.abs(errors) > STANDS_OUT * deviations
    by_band[has_impulse] = np.median(by_band[has_impulse], axis=1, keepdims=True)


def find_band_impulses(unpredicted: Array) -> Array:
    """Given what the other bands do not predict of each value of a cube, in units of its noise."""
    sizes = np.abs(unpredicted)
    far = sizes > np.maximum(STANDS_OUT * 1.25 * sizes.mean(axis=2, keepdims=True), STANDS_OUT)
    # A rare material is more than one pixel wide.
    return far & (box_mean(sizes, 1) < sizes / STANDS_OUT + 1) if far.any() else far
