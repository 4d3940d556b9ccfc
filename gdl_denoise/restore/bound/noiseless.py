"""Areas that show no noise at all. They keep their exact bits."""

import numpy as np

from gdl_denoise.engine.arrays import Array
from gdl_denoise.engine.filters import box_sum
from gdl_denoise.noise.clipping import Clipping


def noiseless_areas(noisy: Array, clipping: Clipping) -> Array:
    """The pixels, (height, width, 1), of 5×5 squares of one colour: borders, paper and burnt-out highlights."""
    changes = np.zeros(noisy.shape, bool)
    np.not_equal(noisy[1:], noisy[:-1], out=changes[:-1])
    if np.count_nonzero(changes[:-1]) > changes[:-1].size - 12:
        return np.zeros((*noisy.shape[:2], 1), bool)
    changes[:, :-1] |= noisy[:, 1:] != noisy[:, :-1]
    if not clipping.at_low:
        # Among sparse photon counts, a square of zeros is luck; keeping it would darken the picture.
        changes |= noisy <= clipping.low
    uneven = box_sum(changes.astype(np.float32) @ np.ones((noisy.shape[2], 1), np.float32), 2, 1)
    return box_sum(uneven == 0, 2, 2) > 0
