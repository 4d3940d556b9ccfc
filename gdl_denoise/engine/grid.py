"""Where patches lie in an image, and the cosine basis that describes them."""

import functools
import math
from typing import NamedTuple

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view

from gdl_denoise.engine.arrays import Array

# The paper's grids: every patch of a 256² image, every second row and column of a 512² one.
TRAINING_PATCHES = 65536


class Grid(NamedTuple):
    """Square patches with their top left corners at every pair of `rows` and `columns`."""

    rows: Array
    columns: Array
    size: int

    @classmethod
    def strided(cls, shape: tuple[int, ...], size: int, stride: int) -> "Grid":
        """Every `stride`-th patch, and always the last row and column."""
        rows, columns = (np.append(np.arange(0, side - size, stride), side - size) for side in shape[:2])
        return cls(rows, columns, size)

    @classmethod
    def spread(cls, shape: tuple[int, ...], size: int, most: int = TRAINING_PATCHES, stride: int = 1) -> "Grid":
        """The densest even grid of at most `most` patches, at least `stride` apart."""
        while math.prod(max(-((size - side) // stride), 0) + 1 for side in shape[:2]) > most:
            stride += 1
        return cls.strided(shape, size, stride)

    @classmethod
    def sampling(cls, shape: tuple[int, ...], size: int, counts: tuple[int, int], strides: tuple[int, int]) -> "Grid":
        """Between the two `strides`, about the first of `counts` patches; beyond them, up to the second."""
        stride = cls.spread(shape, size, counts[0], strides[0]).stride
        return cls.spread(shape, size, counts[1], max(min(stride, strides[1]), strides[0]))

    @property
    def shape(self) -> tuple[int, int]:
        return len(self.rows), len(self.columns)

    @property
    def total(self) -> int:
        return len(self.rows) * len(self.columns)

    @property
    def stride(self) -> int:
        return int(max(np.diff(self.rows).max(initial=1), np.diff(self.columns).max(initial=1)))

    def bands(self, most: int = 4096) -> "list[Grid]":
        """Consecutive groups of rows with about `most` patches each: the unit of work for a thread."""
        step = max(1, most // len(self.columns))
        return [self._replace(rows=self.rows[i : i + step]) for i in range(0, len(self.rows), step)]

    def samples(self, least: int) -> "list[Grid]":
        """Interleaved grids of about `least` patches or more, which together are this one. None is empty."""
        count = max(math.isqrt(self.total // least), 1)
        # The golden ratio deals rows and columns out evenly but with no period, which could be that of JPEG's blocks.
        down, across = ((np.arange(side) * 0.6180339887 % 1 * count).astype(int) for side in self.shape)
        picks = ((y, (y + turn) % count) for turn in range(count) for y in range(count))
        parts = (Grid(self.rows[down == y], self.columns[across == x], self.size) for y, x in picks)
        return [part for part in parts if part.total]

    def windows(self, image: Array) -> Array:
        """A copy of the patches of a (height, width, channels) array: (rows, columns, channels, size, size)."""
        return sliding_window_view(image, (self.size, self.size), (0, 1))[self.rows[:, None], self.columns]


def cosine_waves(size: int) -> Array:
    """The orthonormal DCT of a line, a frequency to a row."""
    waves = np.cos(np.pi * np.outer(np.arange(size), np.arange(size) + 0.5) / size)
    return waves / np.linalg.norm(waves, axis=1, keepdims=True)


@functools.cache
def cosine_basis(size: int) -> Array:
    """The orthonormal 2-D DCT: row u × size + v is the flattened pattern of frequency (u, v)."""
    return np.kron(cosine_waves(size), cosine_waves(size)).astype(np.float32)


def frequency_radii(size: int) -> Array:
    """For each row of `cosine_basis`, its distance from frequency zero."""
    return np.hypot(*np.divmod(np.arange(size * size), size))
