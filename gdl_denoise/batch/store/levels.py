"""Fill one level of a store from another that is as large or larger, a few files at a time."""

import math
from collections.abc import Sequence
from functools import partial

import numpy as np

from gdl_denoise.batch.job import Spread
from gdl_denoise.batch.store import cutting
from gdl_denoise.engine.arrays import Array, in_dtype
from gdl_denoise.files.formats.zarr.parts import Level
from gdl_denoise.files.formats.zarr.shrinking import Shrink, block_means, shrinks_between
from gdl_denoise.files.problems import FileProblem
from gdl_denoise.region import Box, shape_of, whole
from gdl_denoise.transforms.flags import find_flags
from gdl_denoise.transforms.marks import as_marks, clear_of, either, marked

# With a level this many times smaller than the one before, a single voxel would stand for more than fits in memory.
_STEEPEST = 1 << 24


def _means_of_data(values: Array, edges: list[Array], named: tuple[float, ...]) -> Array:
    """As `block_means`, but without marks and flags. A block that holds nothing else keeps its first."""
    means, marks = block_means(values, edges), as_marks(named, values.dtype)
    if means is values:
        return means
    found = marked(values[..., None], marks)
    found = either(found, find_flags(values[..., None], found))
    is_data = np.ones(values.shape, bool) if found is None else ~found[..., 0]
    if found is not None:
        share = block_means(is_data.astype(np.float32), edges)
        total = block_means(np.where(is_data, values, 0).astype(float), edges)
        first = values[np.ix_(*(own[:-1] - own[0] for own in edges))]
        means = np.where(share > 0, in_dtype(total / np.where(share > 0, share, 1), values.dtype), first)
    if not (marks.size and is_data.any()):
        return means
    # A mean that falls on a mark moves towards any value that is data.
    towards = np.full_like(means, values.flat[np.argmax(is_data)])
    return clear_of(marks, means, towards if found is None else np.where(share > 0, towards, first))


def _fill_region(
    source: Level, target: Level, shrinks: list[Shrink], most: float, named: tuple[float, ...], region: Box
) -> None:
    shape, values = shape_of(region), None
    # One file of the target may stand for more of the source than fits.
    cell, _ = cutting.best_cell(shape, [0] * len(shape), [1] * len(shape), most)
    for part in cutting.cells_touching([whole(shape)], cell, shape):
        sides = (slice(at.start + side.start, at.start + side.stop) for at, side in zip(region, part, strict=True))
        edges = [shrink.edges(side) for shrink, side in zip(shrinks, sides, strict=True)]
        means = _means_of_data(source.read(tuple(slice(int(own[0]), int(own[-1])) for own in edges)), edges, named)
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
