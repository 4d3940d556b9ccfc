"""A sensor's raw values in shapes that can be denoised. None is interpolated, so the noise stays white."""

from dataclasses import dataclass
from typing import Self

import numpy as np

from gdl_denoise.coding.dictionary import PatchDictionary
from gdl_denoise.engine.arrays import Array
from gdl_denoise.engine.grid import Grid
from gdl_denoise.frame import Frame
from gdl_denoise.region import Box
from gdl_denoise.settings import Settings
from gdl_denoise.steps import Layout

_LEAST_SIDE = 32
# Without a mosaic, the sites of a 2×2 square differ on average about as much as they vary. With one, far more.
_MOSAIC_CONTRAST = 8


def _sites_as_channels(values: Array, side: int) -> Array:
    """From (..., height, width) to (..., height / side, width / side, side²)."""
    *rest, height, width = values.shape
    squares = values.reshape(*rest, height // side, side, width // side, side).swapaxes(-3, -2)
    return squares.reshape(*rest, height // side, -1, side**2)


def _channels_as_sites(squares: Array, side: int) -> Array:
    *rest, rows, columns, _ = squares.shape
    return squares.reshape(*rest, rows, columns, side, side).swapaxes(-3, -2).reshape(*rest, rows * side, -1)


def _site_contrast(pixels: Array, missing: Array | None) -> float:
    """How much more the sites of 2×2 squares differ than they vary."""
    grid = Grid.spread(pixels.shape, 16, 128, stride=16)
    grid = Grid(grid.rows & ~1, grid.columns & ~1, 16)
    squares = np.where(missing is not None and grid.windows(missing), np.nan, grid.windows(pixels).astype(float))
    squares = squares.reshape(-1, 8, 2, 8, 2)
    squares = squares[np.isfinite(squares).all(axis=(1, 2, 3, 4))]
    if not squares.any():
        return 0.0
    signs = np.array([[[1, -1], [1, -1]], [[1, 1], [-1, -1]], [[1, -1], [-1, 1]]])
    differences = np.einsum("nyixj,kij->knyx", squares / np.abs(squares).max(), signs)
    # A steep, even slope makes the sites differ too, but also the squares.
    sums = squares.sum(axis=(2, 4)) / np.abs(squares).max()
    for index, axis in enumerate((2, 1)):
        differences[index] += np.diff(sums, axis=axis).mean(axis=(1, 2), keepdims=True) / 4
    across, down, diagonal = np.square(differences.mean(axis=(2, 3))) * 64 / (differences.var(axis=(2, 3)) + 1e-12)
    # The greens lie on a diagonal, so red less blue shows both across and down. Stripes show in one of the two.
    return float(np.median(np.maximum(np.minimum(across, down), diagonal)))


def _mended(length: int, before: int, period: int) -> Array:
    """Indices that fill whole periods. Those beyond an edge take the nearest site of their colour."""
    places = np.arange(-before, length + -(length + before) % period)
    places = np.where(places < 0, places + period, np.where(places < length, places, places - period))
    return np.clip(places, 0, length - 1)


@dataclass(frozen=True)
class Mosaic(Layout):
    """A mosaic as a small picture of many channels.

    It is cut into the smallest squares that all have the same colours, and each site of a square becomes a channel.
    Bayer's pattern gives four channels at half size, and X-Trans nine at a third. A raw file states its pattern
    (`of`); a Bayer mosaic that was saved as grey is recognised (`find`).
    """

    shape: tuple[int, ...]  # of the mosaic
    period: int
    side: int
    margins: tuple[int, int]  # rows and columns to add before the first, so that squares begin there
    sites: Array  # for each square of one period, the site that each channel takes

    @classmethod
    def find(cls, frame: Frame, settings: Settings) -> Self | None:
        shape, size = frame.pixels.shape[:2], settings.patch_size
        if not settings.looks_for_patterns or size % 2 or size < 4 or frame.channels > 1 or min(shape) < _LEAST_SIDE:
            return None
        is_mosaic = _site_contrast(frame.pixels, frame.missing) > _MOSAIC_CONTRAST
        return cls(shape, 2, 2, (0, 0), np.arange(4).reshape(1, 1, 4)) if is_mosaic else None

    @classmethod
    def of(cls, pattern: Array, shape: tuple[int, ...]) -> Self:
        """`pattern` is square, and has the colour at each site of one period."""
        period = len(pattern)
        sides = [side for side in range(2, period + 1) if period % side == 0]
        for side, top, left in ((each, *margins) for each in sides for margins in np.ndindex(each, each)):
            colours = _sites_as_channels(np.roll(pattern, (top, left), (0, 1)), side)
            if (np.sort(colours) == np.sort(colours)[0, 0]).all():
                break
        # The first of each colour, then the second: channels are denoised in runs, and each run should see colour.
        earlier = np.tril(colours[..., :, None] == colours[..., None, :], -1).sum(axis=-1)
        return cls(shape, period, side, (top, left), np.lexsort((colours, earlier)))

    def _sites_over(self, squares: Array) -> Array:
        return np.tile(self.sites, (len(squares) // len(self.sites), squares.shape[1] // len(self.sites), 1))

    def _cropped(self, values: Array) -> Array:
        (top, left), (height, width) = self.margins, self.shape
        return values[top : top + height, left : left + width]

    def _packed(self, mosaic: Array) -> Array:
        rows, columns = (_mended(*each, self.period) for each in zip(self.shape, self.margins, strict=True))
        squares = _sites_as_channels(mosaic[..., 0][np.ix_(rows, columns)], self.side)
        return np.take_along_axis(squares, self._sites_over(squares), axis=-1)

    @property
    def words(self) -> tuple[str, ...]:
        return ("Bayer mosaic",)

    def forward(self, frame: Frame) -> Frame:
        missing = None if frame.missing is None else self._packed(frame.missing)
        return frame.rearranged(self._packed(frame.pixels), missing)

    def join(self, image: Array) -> Array:
        np.put_along_axis(squares := np.empty_like(image), self._sites_over(image), image, axis=-1)
        return self._cropped(_channels_as_sites(squares, self.side))[..., None]

    def spread(self, values: Array) -> Array:
        return self._cropped(values.repeat(self.side, 0).repeat(self.side, 1))

    def place(self, box: Box) -> Box:
        sides = zip(box, self.margins, strict=True)
        return tuple(
            slice(-(-(at.start + margin) // self.side), (at.stop + margin) // self.side) for at, margin in sides
        )

    def patch_size(self, given: int) -> int:
        """A picture that came as grey keeps grey atoms of the size that was asked for."""
        return given // self.side

    def pack_atoms(self, dictionary: PatchDictionary) -> PatchDictionary:
        atoms = _sites_as_channels(dictionary.patterns[..., 0], self.side).reshape(dictionary.atoms.shape)
        return PatchDictionary(atoms, dictionary.size // self.side, self.side**2)

    def unpack_atoms(self, dictionary: PatchDictionary) -> PatchDictionary:
        atoms = _channels_as_sites(dictionary.patterns, self.side).reshape(dictionary.atoms.shape)
        return PatchDictionary(atoms, dictionary.size * self.side, 1)
