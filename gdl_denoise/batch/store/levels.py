"""Fill one level of a store from another that is as large or larger, a few files at a time."""

import math
from collections.abc import Sequence
from functools import partial

import numpy as np

from gdl_denoise.batch.job import Spread
from gdl_denoise.batch.store import cutting
from gdl_denoise.engine.arrays import Array
from gdl_denoise.files.formats.zarr.parts import Level
from gdl_denoise.files.formats.zarr.shrinking import Shrink, means_of_data, shrinks_between
from gdl_denoise.files.problems import FileProblem
from gdl_denoise.region import Box, shape_of, whole
from gdl_denoise.transforms.flags import find_flags
from gdl_denoise.transforms.marks import as_marks, marked, values_at

# With a level this many times smaller than the one before, a single voxel would stand for more than fits in memory.
_STEEPEST = 1 << 24


def _marks_in(values: Array, named: tuple[float, ...]) -> tuple[float, ...]:
    """Those that the user has named, and a detector's flags."""
    stack = values[..., None]
    return *named, *values_at(stack, find_flags(stack, marked(stack, as_marks(named, values.dtype))))


def _fill_region(
    source: Level, target: Level, shrinks: list[Shrink], most: float, named: tuple[float, ...], region: Box
) -> None:
    shape, values = shape_of(region), None
    # One file of the target may stand for more of the source than fits.
    cell, _ = cutting.best_cell(shape, [0] * len(shape), [1] * len(shape), most)
    for part in cutting.cells_touching([whole(shape)], cell, shape):
        sides = (slice(at.start + side.start, at.start + side.stop) for at, side in zip(region, part, strict=True))
        edges = [shrink.edges(side) for shrink, side in zip(shrinks, sides, strict=True)]
        large = source.read(tuple(slice(int(own[0]), int(own[-1])) for own in edges))
        means = means_of_data(large, edges, _marks_in(large, named))
        values = np.empty(shape, means.dtype) if values is None else values
        values[part] = means
    target.write(region, np.asarray(values))


def fill_level(
    source: Level,
    target: Level,
    written: list[Box],
    voxels: int,
    spread: Spread,
    stated: Sequence[float] = (),
    no_data: tuple[float, ...] = (),
) -> list[Box]:
    """`written` is where the source has values, and the same is returned for the target. Reads `voxels` at a time."""
    shrinks, shape = shrinks_between(source.shape, target.shape, stated), target.shape
    if (factor := math.prod(each.factor for each in shrinks)) > _STEEPEST:
        raise FileProblem(f"its level {target.path} is too many times smaller than the one before")
    cell, _ = cutting.best_cell(shape, [0] * len(shape), target.unit, voxels / factor)
    reached = (tuple(shrink.reach(side) for shrink, side in zip(shrinks, box, strict=True)) for box in written)
    regions = cutting.cells_touching(reached, cell, shape)
    for _ in spread(partial(_fill_region, source, target, shrinks, voxels / factor, no_data), regions):
        pass
    return regions
