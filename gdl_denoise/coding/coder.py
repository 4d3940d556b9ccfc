"""Rebuild an image from sparse codes of its patches."""

from typing import NamedTuple

import numpy as np

from gdl_denoise.coding.aggregation import average
from gdl_denoise.coding.noisy_image import NoisyImage
from gdl_denoise.coding.patches import Strip, Synthesis, cut_into, paste, paste_into, scratch_patterns
from gdl_denoise.engine.arrays import Array, dense, unit_rows
from gdl_denoise.engine.filters import box_sum
from gdl_denoise.engine.grid import Grid
from gdl_denoise.engine.jit import kernel
from gdl_denoise.engine.simd import aligned_zeros, pad_columns
from gdl_denoise.engine.threads import in_order
from gdl_denoise.noise.spectrum import Spectrum
from gdl_denoise.sparse.codes import Codes
from gdl_denoise.sparse.pursuit import BATCH, Coder, Limits, Scratch, Tables, pursue

# In units of the noise variance: an atom that gains so much is seldom noise.
_CLEAR_FIND = 12.5


class Whitener:
    """Takes patches to where their means are gone and their noise is white, and back."""

    def __init__(self, spectrum: Spectrum, size: int) -> None:
        self.size, self.channels, self.is_white = size, spectrum.channels, spectrum.is_white
        self.with_means, self.backward = map(dense, spectrum.transforms(size))
        self.forward = self.with_means.copy()
        self.forward[:, : self.channels] = 0


class Rebuilt(NamedTuple):
    image: Array
    usage: Array  # (height, width): mean atoms per covering patch
    atom_counts: Array  # patches that use each atom


class _Batch(NamedTuple):
    """Room for the few patches that are on their way from the image to a strip."""

    signals: Array
    gaps: Array
    limits: Limits
    pursuit: Scratch
    codes: Codes
    gains: Array
    patterns: Array
    rebuilt: Array


@kernel
def _rebuild(
    image: Array,
    gaps: Array,
    which: Array,
    tables: Tables,
    synthesis: Synthesis,
    batch: _Batch,
    strip: Strip,
    finds: Array,
    atom_counts: Array,
) -> None:
    """Cut, code and paste some of a strip's patches, a batch at a time, so that nothing leaves the cache."""
    codes = batch.codes
    for first in range(0, len(which), BATCH):
        some = which[first : first + BATCH]
        cut_into(image, strip.grid, strip.levels, some, batch.patterns, batch.signals)
        for i in range(len(some)):
            for feature in range(gaps.shape[1]):
                batch.gaps[i, feature] = gaps[some[i], feature]
        size = pursue(batch.signals, len(some), batch.gaps, tables, batch.limits, batch.pursuit, codes, batch.gains)
        paste_into(codes, size, some, synthesis, batch.patterns, batch.rebuilt, strip)
        for i in range(size):
            atom_counts[codes.atoms[i]] += 1
            finds[some[codes.signals[i]]] |= batch.gains[i] > _CLEAR_FIND


def _scouts(band: Grid) -> Array:
    rows, columns = ((np.arange(side) % 2 == 0) | (np.arange(side) == side - 1) for side in band.shape)
    return np.logical_and.outer(rows, columns)


class PatchCoder:
    """Codes patches with one dictionary, whose atoms are patterns of pixels.

    `plain` is the paper's way: classic OMP, and every patch counts alike in the average.
    """

    def __init__(self, dictionary: Array, whitener: Whitener, *, with_missing: bool, plain: bool = False) -> None:
        self.size = whitener.size
        atoms = unit_rows(dictionary @ whitener.forward)
        features, offsets = atoms.shape[1], whitener.channels if with_missing else 0
        whitening = whitener.with_means if with_missing else whitener.forward
        self._coder = Coder(atoms, whitening, by_gain=not plain, with_missing=with_missing, n_offsets=offsets)
        synthesis = np.zeros((self._coder.first_free + offsets, features), np.float32)
        synthesis[: len(atoms)] = atoms @ whitener.backward
        synthesis[self._coder.first_free :] = whitener.backward[:offsets]
        self._synthesis = Synthesis(pad_columns(synthesis), len(atoms), 0.0 if plain else 1.0)
        # Beyond half the features, further atoms fit only noise or rounding.
        self._most_atoms = max(1, min(features // 2 + 8, 64))

    def code(self, signals: Array, gaps: Array | None, price: float) -> tuple[Codes, Array]:
        """The codes, and the gain of each nonzero. That of a free atom, which mends the mean, is infinite."""
        return self._coder.code(signals, self._most_atoms, price, gaps)

    def _batch(self, grid: Grid, channels: int, gap_width: int, price: float) -> _Batch:
        room = BATCH * (self._most_atoms + channels)
        return _Batch(
            aligned_zeros(BATCH, grid.size**2 * channels),
            np.zeros((BATCH, gap_width), bool),
            self._coder.limits(BATCH, self._most_atoms, price),
            self._coder.scratch(),
            Codes.empty(room),
            np.empty(room, np.float32),
            scratch_patterns(grid, channels),
            aligned_zeros(self._synthesis.patterns.shape[1]),
        )

    def rebuild(self, noisy: NoisyImage, grid: Grid, price: float, *, skip_flat: bool = False) -> Rebuilt:
        """Give the patches of the grid the atoms that are worth `price`, and average.

        With `skip_flat`, every second row and column is coded first, and of the rest only those beside a clear find.
        Where values are missing, nothing is skipped.
        """
        (_, width, channels), counted = noisy.pixels.shape, []

        def code_band(band: Grid) -> Strip:
            levels, gaps = noisy.levels(band)
            first = _scouts(band) if skip_flat and gaps is None else np.ones(band.shape, bool)
            gaps = np.zeros((band.total, 0), bool) if gaps is None else dense(gaps, bool)
            strip, finds = Strip.flat(band, levels, width), np.zeros(band.total, bool)
            atom_counts = np.zeros(len(self._synthesis.patterns), np.int64)
            tools = (self._coder.tables, self._synthesis, self._batch(band, channels, gaps.shape[1], price))
            _rebuild(noisy.pixels, gaps, np.flatnonzero(first), *tools, strip, finds, atom_counts)
            rest = (box_sum(finds.reshape(*band.shape, 1), 1, 1)[..., 0] > 0) & ~first
            _rebuild(noisy.pixels, gaps, np.flatnonzero(rest), *tools, strip, finds, atom_counts)
            counted.append(atom_counts[: self._synthesis.n_atoms])
            return strip

        # Few enough bands that Python's share is small, and enough for the threads.
        bands = grid.bands(int(np.clip(grid.total // 8, 2048, 16384)))
        return Rebuilt(*average(in_order(code_band, bands), grid, noisy.pixels.shape), np.sum(counted, axis=0))

    def rebuild_from(self, noisy: NoisyImage, grid: Grid, codes: Codes) -> Rebuilt:
        """Average the patches of the grid as `codes`, which is ordered by patch, describes them."""

        def paste_band(band: Grid) -> Strip:
            first = int(np.searchsorted(grid.rows, band.rows[0])) * len(grid.columns)
            part = codes.take(slice(*np.searchsorted(codes.signals, [first, first + band.total])))
            strip = Strip.flat(band, noisy.levels(band)[0], noisy.pixels.shape[1])
            return paste(part._replace(signals=part.signals - first), self._synthesis, strip)

        image, usage = average(in_order(paste_band, grid.bands()), grid, noisy.pixels.shape)
        return Rebuilt(image, usage, np.bincount(codes.atoms, minlength=self._synthesis.n_atoms))
