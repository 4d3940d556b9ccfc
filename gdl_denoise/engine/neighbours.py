"""The values around a few chosen places of a (height, width, channels) image."""

import numpy as np

from gdl_denoise.engine.arrays import Array


def offsets(nearest: int, farthest: int) -> Array:
    """(offsets, 2): of the pixels in the square rings at these distances, and between them."""
    steps = np.argwhere(np.ones((2 * farthest + 1,) * 2)) - farthest
    return np.asarray(steps[np.abs(steps).max(axis=1) >= nearest])


def mirrored(indices: Array, length: int) -> Array:
    """Those beyond either end of an axis, reflected in its first or last pixel."""
    return np.asarray(length - 1 - np.abs(length - 1 - np.abs(indices)))


def values_around(image: Array, places: tuple[Array, ...], steps: Array) -> Array:
    """(places, steps), in the channel of each place. The edges are mirrors."""
    rows, columns = (
        mirrored(at[:, None] + step, side) for at, step, side in zip(places, steps.T, image.shape, strict=False)
    )
    return np.asarray(image[rows, columns, places[2][:, None]])
