"""The bands of frequencies in which noise is measured: a grid over the finest scale, then three for each octave."""

import functools
from typing import NamedTuple

import numpy as np

from gdl_denoise.engine.arrays import Array
from gdl_denoise.engine.grid import cosine_waves
from gdl_denoise.noise.spectrum import BINS, FREQUENCIES


class Band(NamedTuple):
    """A square of `width` DCT coefficients a side, in blocks of `size` pixels of the image halved `scale` times."""

    scale: int
    size: int
    width: int
    row: int  # of the square, among those of its width
    column: int

    @property
    def span(self) -> float:
        """The side of the square in cycles a pixel."""
        return self.width / (2 * self.size * 2**self.scale)

    def along(self, place: int) -> slice:
        return slice(place * self.width, (place + 1) * self.width)


CELL = 16
_CORNER = ((0, 1), (1, 0), (1, 1))
BANDS = [
    *(Band(0, CELL, 4, *place) for place in list(np.ndindex(4, 4))[1:]),
    *(Band(scale, size, 2, *place) for scale, size in ((0, CELL), (2, 8), (3, 8)) for place in _CORNER),
]
# Each band's share of all frequencies.
AREAS = np.array([(2 * band.span) ** 2 for band in BANDS], np.float32)


@functools.cache
def averaging(scale: int) -> Array:
    """(size², bands): takes the squared coefficients of a block at this scale to power, for the bands that it holds."""
    size = next(band.size for band in BANDS if band.scale == scale)
    weights = np.zeros((size, size, len(BANDS)), np.float32)
    for index, band in enumerate(BANDS):
        if band.scale == scale:
            weights[band.along(band.row), band.along(band.column), index] = 4**scale / band.width**2
    return weights.reshape(size * size, -1)


@functools.cache
def leakage() -> Array:
    """(BINS², bands): the power that each band shows of a spectrum. Blocks are short, so frequencies leak."""

    def response(band: Band, place: int) -> Array:
        waves = np.repeat(cosine_waves(band.size)[band.along(place)], 2**band.scale, axis=1)
        gains = np.square(np.abs(np.fft.rfft(waves, 16 * BINS)))[:, :-1].sum(axis=0).reshape(BINS, -1).sum(axis=1)
        return gains / gains.sum()

    columns = [np.outer(response(band, band.row), response(band, band.column)).ravel() for band in BANDS]
    return np.array(columns, np.float32).T


@functools.cache
def interpolation() -> Array:
    """(bands, BINS²): spreads a value for each band smoothly over all frequencies."""

    def nearness(band: Band, place: int) -> Array:
        return np.exp(-0.5 * np.square((FREQUENCIES / band.span - place - 0.5) / 0.45))

    weights = np.array([np.outer(nearness(band, band.row), nearness(band, band.column)).ravel() for band in BANDS])
    weights /= weights.sum(axis=0)
    # Zeros in place of tiny weights, which as denormal floats would slow every product.
    return np.where(weights > 1e-6, weights, 0).astype(np.float32)
