"""What `denoise` returns."""

from dataclasses import dataclass, field, replace

import numpy as np

from gdl_denoise.coding.patches import patch_means
from gdl_denoise.engine.arrays import Array
from gdl_denoise.engine.grid import Grid
from gdl_denoise.restore.survey import Survey

_MAP_CELLS = 16384


def _map_grid(shape: tuple[int, ...]) -> Grid:
    return Grid.spread(shape, min(8, *shape[:2]), _MAP_CELLS, stride=4)


@dataclass(frozen=True)
class Noise:
    """The noise of an image, in its own units, before `strength` is applied."""

    sigma: float
    """The deviation: its root mean square over the image."""
    impulse_fraction: float
    """The share of values taken for salt and pepper, or hot or dead pixels."""
    estimated_sigma: float
    """What was measured. It differs from `sigma` only where that was given."""
    correlation: float
    """Between the noise of neighbouring pixels; 0 for white noise."""
    sigma_map: Array = field(repr=False)
    """The deviation across the frame, on an even grid of at most 16,384 cells."""
    kinds: tuple[str, ...] = ()
    """What was found, in words."""

    @classmethod
    def of(cls, found: Survey, shape: tuple[int, ...]) -> "Noise":
        model, grid = found.noise, _map_grid(shape)
        means = patch_means(found.pixels, grid)
        variances = model.level.at(means, grid.rows + 3.5, grid.columns + 3.5)
        scale, stretch = found.units.scale, found.units.stretch
        if stretch is not None:
            stretched = variances * np.square(stretch.slope(means), dtype=float)
            gain = stretched.mean() / variances.mean()
            variances, scale = stretched / gain, scale * float(np.sqrt(gain))
        sigma_map = np.sqrt(variances.mean(axis=2), dtype=float) * (scale if model.sigma else 0)
        sigmas = model.sigma * scale, found.estimated_sigma * scale
        correlation = model.spectrum.neighbour_correlation()
        return cls(sigmas[0], found.impulse_fraction, sigmas[1], correlation, sigma_map, found.kinds)

    def over(self, shape: tuple[int, ...]) -> "Noise":
        """With the map that an image of this shape has."""
        rows, columns = (
            np.arange(wanted) * side // wanted
            for side, wanted in zip(self.sigma_map.shape, _map_grid(shape).shape, strict=True)
        )
        return replace(self, sigma_map=self.sigma_map[rows[:, None], columns])

    @classmethod
    def pooled(cls, planes: "list[Noise]", weights: list[int] | None = None) -> "Noise":
        """Of several planes of one size."""
        shares = np.divide(weights or [1] * len(planes), sum(weights or [len(planes)]))

        def root_mean_square(name: str) -> Array:
            values = [getattr(plane, name) for plane in planes]
            # Unlike a sum of squares, hypot cannot overflow.
            pooled = np.hypot.reduce([value * share**0.5 for value, share in zip(values, shares, strict=True)])
            return np.clip(pooled, np.min(values, axis=0), np.max(values, axis=0))

        return cls(
            float(root_mean_square("sigma")),
            float(shares @ [plane.impulse_fraction for plane in planes]),
            float(root_mean_square("estimated_sigma")),
            float(shares @ [plane.correlation for plane in planes]),
            root_mean_square("sigma_map"),
            tuple(dict.fromkeys(kind for plane in planes for kind in plane.kinds)),
        )


@dataclass(frozen=True)
class Result:
    """A denoised image, and how it came about."""

    image: Array = field(repr=False)
    """In the input's shape, dtype and units."""
    dictionary: Array = field(repr=False)
    """(n_atoms, n_features), unit rows. A row is a flattened (patch_size, patch_size, channels) pattern."""
    usage: Array = field(repr=False)
    """(height, width): the mean number of atoms in the patches that cover each pixel."""
    K: int
    """The budget of nonzeros over the training patches: as given, or as the noise suggested."""
    noise: Noise
    suggested_K: int | None
    """The budget that the noise suggests, where that was worked out."""
    atom_counts: Array = field(repr=False)
    """(n_atoms,): how many coded patches use each atom."""
