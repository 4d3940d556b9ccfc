"""How a search for similar patches follows things from plane to plane."""

from typing import NamedTuple

import numpy as np

from gdl_denoise.engine.arrays import Array
from gdl_denoise.engine.grid import Grid
from gdl_denoise.groups.matching import Search
from gdl_denoise.region import Box

# Motion is given for blocks of this side, half a side apart.
BLOCK = 8


class Motion(NamedTuple):
    """How far each part of the picture has come in each plane, on a coarse grid."""

    travelled: Array  # (planes, rows, columns, 2), in pixels
    spacing: float  # of that grid
    origin: tuple[float, float]  # the row and column of its first point

    @classmethod
    def of(cls, steps: list[Array], factor: int) -> "Motion":
        """From the shift of each block between one plane and the next, on copies that are smaller by `factor`."""
        travelled = np.cumsum([np.zeros_like(steps[0]), *steps], axis=0) * factor
        return cls(travelled, factor * BLOCK / 2, (factor * BLOCK / 2, factor * BLOCK / 2))

    def within(self, place: Box, factor: int) -> "Motion":
        """For a tile of a copy that is smaller by `factor`."""
        top, left = (start / factor - side.start for start, side in zip(self.origin, place, strict=True))
        return Motion(self.travelled // factor, self.spacing / factor, (top, left))

    def shifts(self, grid: Grid, search: Search) -> Array:
        """What `match` takes."""
        rows, columns = (
            np.clip(np.rint((places + grid.size / 2 - start) / self.spacing), 0, length - 1).astype(int)
            for places, start, length in zip(grid[:2], self.origin, self.travelled.shape[1:], strict=False)
        )
        moves = self.travelled[search.planes] - self.travelled[search.plane]
        return np.moveaxis(moves[:, rows[:, None], columns].reshape(len(moves), -1, 2), 0, 1)
