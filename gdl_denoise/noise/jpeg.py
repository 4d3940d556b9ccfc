"""JPEG's grid and table, read from the pixels, so that it does not matter how they were saved since."""

import functools

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view

from gdl_denoise.engine.arrays import Array
from gdl_denoise.engine.grid import Grid, cosine_basis, frequency_radii

SIDE = 8
_LUMA = np.array([0.299, 0.587, 0.114], np.float32)
_MOST_BLOCKS, _SCOUTS = 2048, 64
# In grey levels. Finer steps drown in the rounding of the pixels, and do no harm. Larger sizes tell nothing new.
_STEPS, _LARGEST = np.arange(4, 200), 400
# Coefficients lie on a lattice if the mean cosine of their phases passes this, by so many standard errors.
_ON_LATTICE, _SURE = 0.45, 4.0
_LEAST_FOUND = 4
# Ringing shows beside plain blocks, which use no more coefficients than this. Texture from edge to edge hides it.
_PLAIN, _LEAST_PLAIN = 10, 0.05


def _luma(image: Array, grid: Grid) -> Array:
    """(squares, size²)."""
    squares = grid.windows(image).reshape(grid.total, -1, grid.size**2)
    return squares[:, 0] if image.shape[2] == 1 else _LUMA @ squares


@functools.cache
def _phases() -> tuple[Array, Array]:
    """(sizes, steps): the cosine of each size's phase, and whether it is too large to be a rounded zero."""
    sizes = np.arange(_LARGEST)[:, None]
    counts = sizes > np.maximum(_STEPS / 2, 2.5)
    return (np.cos(2 * np.pi * sizes / _STEPS) * counts).astype(np.float32), counts.astype(np.float32)


def _lattices(coefficients: Array) -> Array:
    """For each column, the step on whose multiples it lies, or 0."""
    sizes, columns = np.rint(np.abs(coefficients)).astype(int), coefficients.shape[1]
    places = (sizes + np.arange(columns) * _LARGEST)[sizes < _LARGEST]
    counts = np.bincount(places, minlength=columns * _LARGEST).reshape(columns, -1).astype(np.float32)
    # A drawing repeats one size in many blocks, which must not count as many witnesses.
    sums, totals = (np.sqrt(counts) @ each for each in _phases())
    # The step's divisors fit too, but rounding blurs their phases more.
    scores = np.where(sums > _ON_LATTICE * totals, sums / np.sqrt(totals / 2 + 1), 0)
    return np.where(scores.max(axis=1) > _SURE, _STEPS[scores.argmax(axis=1)], 0)


def _aligned(shape: tuple[int, ...], corner: tuple[int, int]) -> Grid:
    stride = SIDE * int(np.ceil(np.sqrt(shape[0] * shape[1] / _MOST_BLOCKS) / SIDE))
    rows, columns = (np.arange(start, side - SIDE + 1, stride) for start, side in zip(corner, shape, strict=False))
    return Grid(rows, columns, SIDE)


def _corner(image: Array, grey_level: float) -> tuple[int, int]:
    """Of the first whole block: where the coefficients of busy places are sparsest."""
    grid = Grid.spread(image.shape, 2 * SIDE, 3 * _SCOUTS, stride=SIDE)
    squares = _luma(image, Grid(grid.rows // SIDE * SIDE, grid.columns // SIDE * SIDE, grid.size))
    busy = squares[np.argsort(np.abs(np.diff(squares)).sum(axis=1), kind="stable")[-_SCOUTS:]]
    shifted = sliding_window_view(busy.reshape(-1, grid.size, grid.size), (SIDE, SIDE), (1, 2))[:, :SIDE, :SIDE]
    sizes = np.abs(shifted.reshape(-1, SIDE * SIDE) @ cosine_basis(SIDE).T).reshape(len(busy), SIDE * SIDE, -1)
    return divmod(int(np.log(sizes + np.float32(grey_level / 2)).sum(axis=(0, 2)).argmin()), SIDE)


def luma_steps(image: Array, grey_level: float) -> Array | None:
    """JPEG's table, (SIDE, SIDE), for a grey or RGB picture whose last compression shows."""
    if min(image.shape[:2]) < 4 * SIDE:
        return None
    coefficients = _luma(image, _aligned(image.shape, _corner(image, grey_level))) @ cosine_basis(SIDE).T
    steps, radii = _lattices(coefficients / grey_level), frequency_radii(SIDE)
    # Waves of 0 and 4 have values of one size, so any picture of few levels lies on a lattice there.
    found = (steps > 0) & np.logical_or.outer(np.arange(SIDE) % 4, np.arange(SIDE) % 4).ravel()
    if found.sum() < _LEAST_FOUND:
        return None
    # Frequencies that were never used show no step. The usual tables grow about so.
    growth = 1 + np.minimum(radii, 7) ** 2 / 6
    steps = grey_level * np.where(found, steps, np.median((steps / growth)[found]) * growth)
    is_plain = np.count_nonzero(np.abs(coefficients) > steps / 2, axis=1) <= _PLAIN
    return steps.reshape(SIDE, SIDE) if is_plain.mean() > _LEAST_PLAIN else None
