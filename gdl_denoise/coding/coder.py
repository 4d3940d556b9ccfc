"""Rebuild an image from sparse codes of its patches."""

from collections.abc import Callable, Iterable
from typing import NamedTuple

import numpy as np

from gdl_denoise.coding.patches import Canvas, Patches, Strip, cut, cut_mask, paste, patch_means
from gdl_denoise.engine.arrays import Array, dense, unit_rows
from gdl_denoise.engine.filters import box_sum
from gdl_denoise.engine.grid import Grid
from gdl_denoise.engine.simd import pad_columns
from gdl_denoise.engine.threads import in_order
from gdl_denoise.noise.spectrum import Spectrum
from gdl_denoise.sparse.codes import Codes
from gdl_denoise.sparse.pursuit import Coder

# The noise variance for an array of brightness, at every pair of rows and columns.
Variance = Callable[[Array, Array, Array], Array]
# A patch with less than this share of known values says little, and its smooth filling is coded instead.
_LEAST_KNOWN = 0.2
# Times the share of missing values, this is added to the noise variance. An exact fit to the known values of
# a clean image would predict the missing ones badly.
GAP_VARIANCE = 0.02**2
# In units of the noise variance: an atom that gains so much is seldom noise.
_CLEAR_FIND = 12.5


class Scene(NamedTuple):
    """An image or a tile of one, with its missing values filled and marked. No `variance` means one."""

    pixels: Array
    missing: Array | None = None
    variance: Variance | None = None

    def cropped(self, place: tuple[slice, slice]) -> "Scene":
        missing, variance, (top, left) = self.missing, self.variance, (side.start for side in place)
        return Scene(
            np.ascontiguousarray(self.pixels[place]),
            missing[place] if missing is not None and missing[place].any() else None,
            variance and (lambda brightness, rows, columns: variance(brightness, rows + top, columns + left)),
        )

    def variance_at(self, brightness: Array, rows: Array, columns: Array) -> Array:
        return np.ones_like(brightness) if self.variance is None else self.variance(brightness, rows, columns)

    def patches(self, grid: Grid) -> tuple[Patches, Array | None]:
        """Patches without their means and in units of their noise, and the values that coding leaves out."""
        means, gaps, lost = patch_means(self.pixels, grid), None, np.zeros(1)
        if self.missing is not None:
            gaps = cut_mask(self.missing, grid)
            lost = np.count_nonzero(gaps, axis=1).reshape(*grid.shape, 1) / gaps.shape[1]
            gaps[lost.ravel() > 1 - _LEAST_KNOWN] = False
        if self.variance is None:
            return cut(self.pixels, grid, means, np.ones_like(means)), gaps
        middle = (grid.size - 1) / 2
        variance = self.variance(means, grid.rows + middle, grid.columns + middle) + GAP_VARIANCE * lost
        return cut(self.pixels, grid, means, np.sqrt(variance)), gaps


class Whitener:
    """Takes patches to where their means are gone and their noise is white, and back."""

    def __init__(self, spectrum: Spectrum, size: int) -> None:
        self.size, self.channels = size, spectrum.channels
        self.forward, self.backward = map(dense, spectrum.transforms(size))
        self.forward[:, : self.channels] = 0


class Rebuilt(NamedTuple):
    image: Array
    usage: Array  # (height, width): mean atoms per covering patch
    atom_counts: Array  # patches that use each atom


class PatchCoder:
    """Codes patches with one dictionary, whose atoms are patterns of pixels.

    `plain` is the paper's way: classic OMP, and every patch counts alike in the average.
    """

    def __init__(self, dictionary: Array, whitener: Whitener, *, with_missing: bool, plain: bool = False) -> None:
        self.size, self._n_atoms, self._plain = whitener.size, len(dictionary), plain
        atoms = unit_rows(dictionary @ whitener.forward)
        self._coder = Coder(atoms, whitener.forward, by_gain=not plain, with_missing=with_missing)
        features = atoms.shape[1]
        synthesis = np.zeros((self._coder.first_free + features, features), np.float32)
        synthesis[: len(atoms)] = atoms @ whitener.backward
        # What a free atom absorbed of a missing value was also counted into the patch's mean.
        synthesis[self._coder.first_free :] = whitener.forward @ whitener.backward - np.eye(features)
        self._synthesis = pad_columns(synthesis)
        # Beyond half the features, further atoms fit only noise or rounding.
        self._most_atoms = max(1, min(features // 2 + 8, 64))

    def code(self, patches: Patches, gaps: Array | None, price: float) -> tuple[Codes, Array]:
        """The codes, and the gain of each nonzero. That of a missing value's free atom is infinite."""
        return self._coder.code(patches.signals, self._most_atoms, price, gaps)

    def _code_where_scouts_find(self, signals: Array, shape: tuple[int, int], price: float) -> Codes:
        """Code every second row and column of a grid's patches, and of the rest those beside a clear find."""
        is_scout = np.logical_and.outer(*((np.arange(side) % 2 == 0) | (np.arange(side) == side - 1) for side in shape))
        scouted, gains = self._coder.code_some(signals, np.flatnonzero(is_scout), self._most_atoms, price)
        finds = np.zeros((*shape, 1), np.float32)
        finds.flat[scouted.signals[gains > _CLEAR_FIND]] = 1
        wanted = np.flatnonzero((box_sum(finds, 1, 1)[..., 0] > 0) & ~is_scout)
        return Codes.joined([scouted, self._coder.code_some(signals, wanted, self._most_atoms, price)[0]]).by_signal()

    def strip(self, codes: Codes, grid: Grid, patches: Patches, width: int) -> tuple[Strip, Array]:
        """One band's share of the image, and how often it uses each atom."""
        real = codes.take(codes.atoms < self._n_atoms) if codes.atoms.max(initial=0) >= self._n_atoms else codes
        counts = np.bincount(real.signals, minlength=grid.total)
        # Each atom, and the mean, lets through one dimension of the noise.
        weights = np.ones(grid.total) if self._plain else 1 / (1.0 + counts)
        sums = paste(codes, self._synthesis, grid, patches, weights, width)
        return Strip(grid, sums, weights, counts), np.bincount(real.atoms, minlength=self._n_atoms)

    def rebuild(self, scene: Scene, grid: Grid, price: float, *, skip_flat: bool = False) -> Rebuilt:
        """Give the patches of the grid the atoms that are worth `price`, and average.

        With `skip_flat`, a patch whose neighbours show nothing is taken to be flat too.
        """

        def code_band(band: Grid) -> tuple[Strip, Array]:
            patches, gaps = scene.patches(band)
            if skip_flat and gaps is None:
                codes = self._code_where_scouts_find(patches.signals, band.shape, price)
            else:
                codes, _ = self.code(patches, gaps, price)
            return self.strip(codes, band, patches, scene.pixels.shape[1])

        return self._average(scene, grid, in_order(code_band, grid.bands()))

    def rebuild_from(self, scene: Scene, grid: Grid, codes: Codes) -> Rebuilt:
        """Average the patches of the grid as `codes`, which is ordered by patch, describes them."""

        def paste_band(band: Grid) -> tuple[Strip, Array]:
            first = int(np.searchsorted(grid.rows, band.rows[0])) * len(grid.columns)
            part = codes.take(slice(*np.searchsorted(codes.signals, [first, first + band.total])))
            means = patch_means(scene.pixels, band).reshape(band.total, -1)
            patches = Patches(means, means, np.ones_like(means))
            return self.strip(part._replace(signals=part.signals - first), band, patches, scene.pixels.shape[1])

        return self._average(scene, grid, in_order(paste_band, grid.bands()))

    def _average(self, scene: Scene, grid: Grid, strips: Iterable[tuple[Strip, Array]]) -> Rebuilt:
        canvas, atom_counts = Canvas(scene.pixels.shape, grid.size), np.zeros(self._n_atoms, np.int64)
        for strip, counts in strips:
            canvas.add(strip)
            atom_counts += counts
        return Rebuilt(*canvas.finish(), atom_counts)
