"""The sample of DCT blocks on which noise is measured."""

from dataclasses import dataclass

import numpy as np

from gdl_denoise.engine.arrays import Array, channel_mean
from gdl_denoise.engine.fill import fill_missing
from gdl_denoise.engine.grid import Grid, cosine_basis, frequency_radii
from gdl_denoise.engine.threads import run_all
from gdl_denoise.noise.clipping import Clipping
from gdl_denoise.noise.model import BLOCK

# At most enough for a map of 128×128 cells. Blocks closer than half their side would add nothing new, and only a
# small picture needs them that close.
_COUNTS, _STRIDES = (8192, 16384), (4, 5)
RADIUS = frequency_radii(BLOCK)
_ROUGH = 0.2


@dataclass(frozen=True)
class Blocks:
    """Arrays lead with the grid's rows and columns, then the channel."""

    grid: Grid
    coefficients: Array  # (..., BLOCK²)
    means: Array
    usable: Array  # whether the block can tell anything about the noise
    variance_left: Array  # after clipping

    @property
    def centres(self) -> tuple[Array, Array]:
        return self.grid.rows + (BLOCK - 1) / 2, self.grid.columns + (BLOCK - 1) / 2

    @property
    def apart(self) -> int:
        """How many grid steps lead to a block that shares no pixel."""
        return -(-BLOCK // self.grid.stride)

    def usable_near(self, rows: Array, columns: Array) -> Array:
        """For each pair of places, whether the block there is usable in some channel."""
        down, across = (
            np.minimum(np.searchsorted(centres, places), len(centres) - 1)
            for centres, places in zip(self.centres, (rows, columns), strict=True)
        )
        return np.asarray(self.usable[down[:, None], across].any(axis=2))

    @staticmethod
    def left_by(clipped: Array) -> Array:
        """The share of variance left where this share of values is cut off: for Gaussian noise, to 1%."""
        kept = 1 - np.minimum(clipped, 0.8)
        return kept ** (1.5 + 0.3 * kept**3)


def _share(flags: Array) -> Array:
    """The mean of the last axis."""
    return channel_mean(flags.astype(np.float32, copy=False))[..., 0]


def _rough_share(pixels: Array) -> Array:
    """The share of a flattened block's 3×3 squares in which no pixel equals the next along its row."""
    squares = pixels.reshape(-1, BLOCK, BLOCK)
    differs = squares[..., 1:] != squares[..., :-1]
    differs = differs[..., 1:] & differs[..., :-1]
    return (differs[:, 2:] & differs[:, 1:-1] & differs[:, :-2]).mean(axis=(1, 2))


def _effect_of_filling(share: float) -> Array:
    """By frequency, the factor by which filling this share of pixels changes the variance of white noise."""
    rng = np.random.default_rng(0)
    noise = rng.standard_normal((128, 128, 1), np.float32)
    filled = noise.copy()
    fill_missing(filled, rng.random(noise.shape) < share)
    grid = Grid.strided(noise.shape, BLOCK, 3)
    before, after = (
        np.square(grid.windows(each).reshape(-1, BLOCK * BLOCK) @ cosine_basis(BLOCK).T).mean(axis=0)
        for each in (noise, filled)
    )
    return after / before


def sample_blocks(image: Array, missing: Array | None, clipping: Clipping, step: float = 0.0) -> Blocks:
    """Measure an image whose missing pixels have been filled. `step` is the gap between the values that it can hold."""
    grid = Grid.sampling(image.shape, BLOCK, _COUNTS, _STRIDES)
    low, high = (((RADIUS > 0) & (RADIUS < 4.5)), (RADIUS > 6))

    def measure(band: Grid) -> tuple[Array, ...]:
        pixels = band.windows(image).reshape(*band.shape, image.shape[2], -1)
        means = _share(pixels)
        coefficients = (pixels - means[..., None]).reshape(-1, BLOCK * BLOCK) @ cosine_basis(BLOCK).T
        energies = np.square(coefficients)
        slow, quick = ((energies @ (part / part.sum()).astype(np.float32)).reshape(means.shape) for part in (low, high))
        ties = _share(pixels[..., 1:] == pixels[..., :-1])
        # Strong, smooth shapes among runs of equal pixels are drawn or burnt out: noise leaves no such runs.
        drawn = (ties > 0.15) & (slow > 2 * quick) & (slow > 0.03**2)
        # Unless it was cut off, or the ground is too dark for photons. Then what lies between the runs is rough.
        drawn[drawn] = _rough_share(pixels[drawn]) < _ROUGH
        clipped = np.zeros_like(means)
        if clipping:
            # Values that were merely rounded to an end are half as many as those one step inside it.
            clipped = 1.5 * _share(clipping.touches(pixels)) - 0.5 * _share(clipping.touches(pixels, 1.5 * step))
        lost = np.zeros_like(means) if missing is None else _share(band.windows(missing).reshape(pixels.shape))
        return coefficients.reshape(pixels.shape), means, ties, drawn, clipped, lost

    parts = zip(*run_all(measure, grid.bands(2048)), strict=True)
    coefficients, means, ties, drawn, clipped, lost = (np.concatenate(part) for part in parts)
    usable = (ties < 0.999) & ~drawn & (clipped < 0.8) & (lost < 0.9)
    if drawn.sum() > np.count_nonzero(usable & (ties > 0.15)):
        usable &= ties <= 0.15
    # In every channel, since one that is left without blocks would pass for free of noise.
    if ((usable & (lost == 0)).sum(axis=(0, 1)) >= 0.3 * usable.sum(axis=(0, 1))).all():
        usable &= lost == 0
    else:
        typical = float(np.median(lost[usable]))
        fewest = np.where(usable, lost, 1).min(axis=(0, 1))
        usable &= lost < np.maximum(typical, fewest) + 0.15
        coefficients /= np.sqrt(_effect_of_filling(typical))
    return Blocks(grid, coefficients, means, usable, Blocks.left_by(clipped.clip(0)))
