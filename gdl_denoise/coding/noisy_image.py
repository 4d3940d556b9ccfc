"""An image together with its gaps and its noise level, from which patches are cut."""

from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from gdl_denoise.coding.patches import Levels, cut, cut_mask, patch_means
from gdl_denoise.engine.arrays import Array, dense
from gdl_denoise.engine.grid import Grid
from gdl_denoise.region import Box

# The noise variance for an array of brightness, at every pair of rows and columns.
Variance = Callable[[Array, Array, Array], Array]
# A patch with less than this share of known values says little, and its smooth filling is coded instead.
_LEAST_KNOWN = 0.2
# Times the share of missing values, this is added to the noise variance. An exact fit to the known values of
# a clean image would predict the missing ones badly.
GAP_VARIANCE = 0.02**2


class NoisyImage(NamedTuple):
    """An image or a tile of one, with its missing values filled and marked. No `variance` means one."""

    pixels: Array
    missing: Array | None = None
    variance: Variance | None = None
    gap_variance: float = GAP_VARIANCE

    def cropped(self, place: Box) -> "NoisyImage":
        missing, variance, (top, left) = self.missing, self.variance, (side.start for side in place)
        return NoisyImage(
            np.ascontiguousarray(self.pixels[place]),
            missing[place] if missing is not None and missing[place].any() else None,
            variance and (lambda brightness, rows, columns: variance(brightness, rows + top, columns + left)),
            self.gap_variance,
        )

    def variance_at(self, brightness: Array, rows: Array, columns: Array) -> Array:
        return np.ones_like(brightness) if self.variance is None else self.variance(brightness, rows, columns)

    def levels(self, grid: Grid) -> tuple[Levels, Array | None]:
        """Each patch's means and noise deviations, and the values that coding leaves out."""
        means, gaps, lost = patch_means(self.pixels, grid), None, np.zeros(1, np.float32)
        if self.missing is not None:
            gaps = cut_mask(self.missing, grid)
            lost = np.count_nonzero(gaps, axis=1).reshape(*grid.shape, 1) / gaps.shape[1]
            gaps[lost.ravel() > 1 - _LEAST_KNOWN] = False
        middle = (grid.size - 1) / 2
        variance = self.variance_at(means, grid.rows + middle, grid.columns + middle)
        scales = variance if self.variance is None else np.sqrt(variance + self.gap_variance * lost)
        return Levels(means.reshape(grid.total, -1), dense(scales).reshape(grid.total, -1)), gaps

    def signals(self, grid: Grid) -> Array:
        """The patches without their means, and in units of their noise."""
        return cut(self.pixels, grid, self.levels(grid)[0])
