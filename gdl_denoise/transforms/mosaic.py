"""A sensor's raw values in shapes that can be denoised. None is interpolated, so the noise stays white."""

from dataclasses import dataclass

import numpy as np

from gdl_denoise.engine.arrays import Array

# In pixels: just enough to reach every colour from every site of X-Trans.
_COLOUR_BLUR = 1.2


def _squares(values: Array, side: int) -> Array:
    """(rows, columns, side²)"""
    height, width = values.shape
    return values.reshape(height // side, side, width // side, side).swapaxes(1, 2).reshape(height // side, -1, side**2)


def _mended(length: int, before: int, period: int) -> Array:
    """Indices that fill whole periods. Those beyond an edge take the nearest site of their colour."""
    places = np.arange(-before, length + -(length + before) % period)
    places = np.where(places < 0, places + period, np.where(places < length, places, places - period))
    return np.clip(places, 0, length - 1)


@dataclass(frozen=True)
class Cells:
    """A mosaic as a small picture of many channels.

    It is cut into the smallest squares that all have the same colours, and each site of a square becomes a channel.
    Bayer's pattern gives four channels at half size, and X-Trans nine at a third.
    """

    shape: tuple[int, ...]  # of the mosaic
    period: int
    side: int
    margins: tuple[int, int]  # rows and columns to add before the first, so that squares begin there
    sites: Array  # for each square of one period, the site that each channel takes

    @classmethod
    def of(cls, pattern: Array, shape: tuple[int, ...]) -> "Cells":
        """`pattern` is square, and has the colour at each site of one period."""
        period = len(pattern)
        sides = [side for side in range(2, period + 1) if period % side == 0]
        for side, top, left in ((each, *margins) for each in sides for margins in np.ndindex(each, each)):
            colours = _squares(np.roll(pattern, (top, left), (0, 1)), side)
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

    def split(self, mosaic: Array) -> Array:
        """From (height, width) to (rows, columns, channels)."""
        rows, columns = (_mended(*each, self.period) for each in zip(self.shape, self.margins, strict=True))
        squares = _squares(mosaic[np.ix_(rows, columns)], self.side)
        return np.take_along_axis(squares, self._sites_over(squares), axis=-1)

    def joined(self, channels: Array) -> Array:
        np.put_along_axis(squares := np.empty_like(channels), self._sites_over(channels), channels, axis=-1)
        rows, columns, _ = squares.shape
        mosaic = squares.reshape(rows, columns, self.side, self.side).swapaxes(1, 2)
        return self._cropped(mosaic.reshape(rows * self.side, -1))

    def spread(self, per_square: Array) -> Array:
        """A map of the squares, in the mosaic's size."""
        return self._cropped(per_square.repeat(self.side, 0).repeat(self.side, 1))


def colour_offsets(mosaic: Array, pattern: Array) -> Array:
    """How far each site's colour lies, thereabouts, above the mean of all colours."""
    from scipy.ndimage import gaussian_filter

    height, width = mosaic.shape
    colours = np.tile(pattern, (height // len(pattern) + 1, width // len(pattern) + 1))[:height, :width]
    offsets, present = np.zeros(mosaic.shape, np.float32), np.unique(colours)
    for colour in present:
        here = (colours == colour).astype(np.float32)
        level = gaussian_filter(mosaic * here, _COLOUR_BLUR) / np.maximum(gaussian_filter(here, _COLOUR_BLUR), 1e-9)
        offsets += level * (here - 1 / len(present))
    return offsets


def highlights(pixels: Array, saturation: int) -> Array:
    """What a developer must go on knowing as clipped. A clipped value with no other near it is a hot pixel."""
    from scipy.ndimage import uniform_filter

    clipped = pixels >= saturation
    return np.asarray(clipped & (uniform_filter(clipped.astype(np.float32), (1, 5, 5, 1), mode="constant") > 1.5 / 25))
