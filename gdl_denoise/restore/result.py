"""What `denoise` returns."""

from dataclasses import dataclass, field, replace
from typing import Any

import numpy as np

from gdl_denoise.coding.patches import patch_means
from gdl_denoise.engine.arrays import Array
from gdl_denoise.engine.grid import Grid
from gdl_denoise.frame import Frame
from gdl_denoise.region import Box, Shape, shape_of
from gdl_denoise.restore.pickles import name_former_steps
from gdl_denoise.restore.plan import Plan
from gdl_denoise.steps import Repair, ValueTransform

_MAP_CELLS = 16384

# A pickled result imports this module before it looks for anything else.
name_former_steps()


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
    def of(cls, plan: Plan, frame: Frame, shape: tuple[int, ...]) -> "Noise":
        """Of a frame that the plan has made ready. `shape` is the frame's, without any padding."""
        model, grid, scale = frame.known_noise, _map_grid(shape), 1.0
        means = patch_means(frame.pixels, grid)
        variances = model.level.at(means, grid.rows + 3.5, grid.columns + 3.5)
        for transform in reversed(plan.all(ValueTransform)):
            slope = transform.slope(means)
            if isinstance(slope, np.ndarray):
                stored = variances * np.square(slope, dtype=float)
                gain = stored.mean() / variances.mean()
                variances, slope = stored / gain, float(np.sqrt(gain))
            scale *= slope
        sigma_map = np.sqrt(variances.mean(axis=2), dtype=float) * (scale if model.sigma else 0)
        measured = plan.noise.measured_sigma if plan.asked.is_told else model.sigma
        impulses = sum((step.impulse_fraction for step in plan.all(Repair)), 0.0)
        correlation = model.spectrum.neighbour_correlation()
        return cls(model.sigma * scale, impulses, measured * scale, correlation, sigma_map, plan.words)

    def scaled(self, gain: float) -> "Noise":
        sigma, estimated = self.sigma * gain, self.estimated_sigma * gain
        return replace(self, sigma=sigma, estimated_sigma=estimated, sigma_map=self.sigma_map * gain)

    def over(self, shape: tuple[int, ...]) -> "Noise":
        """With the map that an image of this shape has."""
        rows, columns = (
            np.arange(wanted) * side // wanted
            for side, wanted in zip(self.sigma_map.shape, _map_grid(shape).shape, strict=True)
        )
        return replace(self, sigma_map=self.sigma_map[rows[:, None], columns])

    def placed(self, place: Box, size: Shape) -> "Noise":
        """Of a part that lies at this place in a frame of this size, with a map of the frame that is NaN elsewhere."""
        if shape_of(place) == size:
            return self
        grid, cells, inside = _map_grid(size), [], []
        for starts, at, count in zip(grid[:2], place, self.sigma_map.shape, strict=True):
            shares = (starts + grid.size // 2 - at.start) / (at.stop - at.start)
            cells.append(np.clip(shares * count, 0, count - 1).astype(int))
            inside.append((shares >= 0) & (shares < 1))
        return replace(self, sigma_map=np.where(np.outer(*inside), self.sigma_map[np.ix_(*cells)], np.nan))

    @classmethod
    def pooled(cls, planes: "list[Noise]", weights: list[int] | None = None) -> "Noise":
        """Of several planes of one size, or of the `placed` parts of one."""
        shares = np.divide(weights or [1] * len(planes), sum(weights or [len(planes)]))

        maps = np.array([plane.sigma_map for plane in planes])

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
            np.fmax.reduce(maps) if np.isnan(maps).any() else root_mean_square("sigma_map"),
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
    doubts: tuple[str, ...] = ()
    """Why this result may be wrong, in a few fixed phrases. It is empty if there is no reason to think so."""
    removed: float | None = None
    """The root mean square of the change to the values that are data. None only in a pickle of version 0.1.0."""
    # The names of their classes. The classes themselves would tie a pickle to today's modules.
    _steps: frozenset[str] = field(default=frozenset(), repr=False, compare=False)

    def __setstate__(self, state: dict[str, Any]) -> None:
        steps = frozenset(getattr(step, "__name__", step) for step in state.get("_steps", ()))
        vars(self).update({"doubts": (), "removed": None} | state, _steps=steps)
