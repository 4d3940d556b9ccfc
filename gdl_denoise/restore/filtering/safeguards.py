"""Give back what cannot have been noise."""

import numpy as np

from gdl_denoise.engine.arrays import Array
from gdl_denoise.engine.filters import box_mean, box_sum
from gdl_denoise.noise.clipping import Clipping

# What was removed is noise while its local energy stays below this many times the noise variance.
_EXPLAINED = 3.0


def keep_unexplained(
    noisy: Array, estimate: Array, variance: Array, missing: Array | None, explained: float = _EXPLAINED
) -> Array:
    """Return part of what was removed wherever it is more than the noise can account for."""
    removed = noisy - estimate
    if missing is not None:
        removed[missing] = 0
    excess = box_mean(np.square(removed) / variance, 3)
    removed *= 1 - explained / np.maximum(excess, explained, out=excess)
    return estimate + removed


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
