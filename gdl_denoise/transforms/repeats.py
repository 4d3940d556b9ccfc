"""Pictures whose pixels are not plain samples, and how to rearrange them so that they are."""

from dataclasses import dataclass
from typing import ClassVar

import numpy as np

from gdl_denoise.coding.dictionary import PatchDictionary
from gdl_denoise.engine.arrays import Array
from gdl_denoise.engine.grid import Grid
from gdl_denoise.settings import Settings

_LEAST_SIDE = 32
# Enlarged by 1.25, a quarter of the rows are repeated. Longer runs than _LONGEST_RUN are borders or drawing.
_LEAST_REPEATED, _LONGEST_RUN = 0.2, 8
# Without a mosaic, the sites of a 2×2 square differ on average about as much as they vary. With one, far more.
_MOSAIC_CONTRAST = 8


def _starts_run(lines: Array) -> Array:
    return np.append(True, (lines[1:] != lines[:-1]).any(axis=(1, 2)))


def _is_enlarged(starts: Array) -> bool:
    runs = np.diff(np.flatnonzero(starts), append=len(starts))
    is_regular = np.mean(runs > 1) >= _LEAST_REPEATED and np.quantile(runs, 0.98) <= _LONGEST_RUN
    return len(runs) >= _LEAST_SIDE and bool(is_regular)


@dataclass(frozen=True)
class Repeats:
    """Enlarged by repeating rows and columns, by any factor."""

    name: ClassVar[str] = "repeated pixels"
    sites_a_side: ClassVar[int] = 1
    rows: Array  # whether each differs from the one before
    columns: Array

    @classmethod
    def find(cls, plane: Array) -> "Repeats | None":
        # A few columns rule out nearly every picture.
        if np.mean(_starts_run(plane[:, :: plane.shape[1] // 16 + 1])) > 1 / (1 + _LEAST_REPEATED):
            return None
        rows, columns = _starts_run(plane), _starts_run(plane.swapaxes(0, 1))
        return cls(rows, columns) if _is_enlarged(rows) and _is_enlarged(columns) else None

    def pack(self, plane: Array) -> Array:
        return plane[self.rows][:, self.columns]

    def unpack(self, packed: Array) -> Array:
        return packed[np.cumsum(self.rows) - 1][:, np.cumsum(self.columns) - 1]

    def spread(self, values: Array) -> Array:
        """A value for each packed pixel, at the size of the plane."""
        return self.unpack(values)

    def pack_atoms(self, dictionary: PatchDictionary) -> PatchDictionary:
        return dictionary

    unpack_atoms = pack_atoms


@dataclass(frozen=True)
class Mosaic:
    """A sensor's colour filters, saved as grey. The four sites of each 2×2 square become channels."""

    name: ClassVar[str] = "Bayer mosaic"
    sites_a_side: ClassVar[int] = 2
    height: int
    width: int

    @classmethod
    def find(cls, plane: Array, mask: Array | None) -> "Mosaic | None":
        if plane.shape[2] > 1 or min(plane.shape[:2]) < _LEAST_SIDE:
            return None
        grid = Grid.spread(plane.shape, 16, 256, stride=16)
        grid = Grid(grid.rows & ~1, grid.columns & ~1, 16)
        squares = np.where(mask is not None and grid.windows(mask), np.nan, grid.windows(plane).astype(float))
        squares = squares.reshape(-1, 8, 2, 8, 2)
        squares = squares[np.isfinite(squares).all(axis=(1, 2, 3, 4))]
        if not squares.any():
            return None
        signs = np.array([[[1, -1], [1, -1]], [[1, 1], [-1, -1]], [[1, -1], [-1, 1]]])
        differences = np.einsum("nyixj,kij->knyx", squares / np.abs(squares).max(), signs)
        across, down, diagonal = np.square(differences.mean(axis=(2, 3))) * 64 / (differences.var(axis=(2, 3)) + 1e-12)
        # The greens lie on a diagonal, so red less blue shows both across and down. Stripes show in one of the two.
        contrast = np.median(np.maximum(np.minimum(across, down), diagonal))
        return cls(*plane.shape[:2]) if contrast > _MOSAIC_CONTRAST else None

    def pack(self, plane: Array) -> Array:
        return _sites_as_channels(np.pad(plane, ((0, self.height % 2), (0, self.width % 2), (0, 0)), mode="reflect"))

    def unpack(self, packed: Array) -> Array:
        return _channels_as_sites(packed)[: self.height, : self.width]

    def spread(self, values: Array) -> Array:
        return values.repeat(2, axis=0).repeat(2, axis=1)[: self.height, : self.width]

    def pack_atoms(self, dictionary: PatchDictionary) -> PatchDictionary:
        atoms = _sites_as_channels(dictionary.patterns).reshape(dictionary.atoms.shape)
        return PatchDictionary(atoms, dictionary.size // 2, 4)

    def unpack_atoms(self, dictionary: PatchDictionary) -> PatchDictionary:
        atoms = _channels_as_sites(dictionary.patterns).reshape(dictionary.atoms.shape)
        return PatchDictionary(atoms, dictionary.size * 2, 1)


def find_layout(plane: Array, mask: Array | None, settings: Settings) -> Repeats | Mosaic | None:
    if not settings.looks_for_patterns:
        return None
    # What a mask hides must have no effect, not even on what is found.
    hidden = mask is not None and mask.any()
    if not hidden and (repeats := Repeats.find(plane)):
        return repeats
    if settings.patch_size % 2 or settings.patch_size < 4:
        return None
    return Mosaic.find(plane, mask if hidden else None)


def _sites_as_channels(grey: Array) -> Array:
    """From (..., height, width, 1) to (..., height / 2, width / 2, 4)."""
    *rest, height, width, _ = grey.shape
    return grey.reshape(*rest, height // 2, 2, width // 2, 2).swapaxes(-3, -2).reshape(*rest, height // 2, -1, 4)


def _channels_as_sites(packed: Array) -> Array:
    *rest, height, width, _ = packed.shape
    return packed.reshape(*rest, height, width, 2, 2).swapaxes(-3, -2).reshape(*rest, 2 * height, -1, 1)
