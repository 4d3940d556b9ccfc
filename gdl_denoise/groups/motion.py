"""Where the things in one plane have gone in the next, and whether it shows the same things at all."""

from typing import NamedTuple

import numpy as np

from gdl_denoise.engine.arrays import Array
from gdl_denoise.engine.grid import Grid
from gdl_denoise.groups.matching import WINDOW, Guide, Search, match

# Blocks of this side are followed, on a copy that is small enough for one window to cover quick motion.
BLOCK = 8
# A block has moved only if that lowers its squared difference by this share, and by this much of the noise's.
_CLEARLY_BETTER, _BEYOND_CHANCE = 0.3, 0.6


class Comparison(NamedTuple):
    """For each block of a grid: its mean squared difference from its match, and how far away that lies."""

    errors: Array  # (rows, columns)
    shifts: Array  # (rows, columns, 2)


def compare(first: Array, second: Array, noise: float) -> Comparison:
    """Of two (height, width, 1) pictures. `noise` is the variance of their difference where nothing changed."""
    grid, (height, width, _) = Grid.strided(first.shape, BLOCK, BLOCK // 2), first.shape
    guide = Guide.of(np.stack([first, second]) / np.float32(np.sqrt(noise)), WINDOW // 2)
    search = Search(0, 1, np.array([1]), np.full((1, 2), -WINDOW // 2))
    own, found = np.stack(np.divmod(match(guide, grid, search, 2).T % (height * width), width), axis=2)
    blocks = grid.windows(first).reshape(grid.total, -1)
    candidates = np.lib.stride_tricks.sliding_window_view(second[..., 0], (BLOCK, BLOCK))
    still, moved = (np.square(candidates[*at.T].reshape(blocks.shape) - blocks).mean(axis=1) for at in (own, found))
    has_moved = moved < (1 - _CLEARLY_BETTER) * still - _BEYOND_CHANCE * noise
    return Comparison(moved.reshape(grid.shape), ((found - own) * has_moved[:, None]).reshape(*grid.shape, 2))


class Motion(NamedTuple):
    """How far each part of the picture has come in each plane, on a coarse grid."""

    travelled: Array  # (planes, rows, columns, 2), in pixels
    spacing: float  # of that grid
    origin: tuple[float, float]  # the row and column of its first point

    @classmethod
    def of(cls, steps: list[Array], factor: int) -> "Motion":
        """From the `Comparison.shifts` of each plane and the next, on copies that are smaller by `factor`."""
        travelled = np.cumsum([np.zeros_like(steps[0]), *steps], axis=0) * factor
        return cls(travelled, factor * BLOCK / 2, (factor * BLOCK / 2, factor * BLOCK / 2))

    def within(self, place: tuple[slice, slice], factor: int) -> "Motion":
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
