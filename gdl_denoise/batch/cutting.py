"""Cut an array of any number of axes into boxes that fit in memory."""

import functools
import itertools
import math
from collections.abc import Iterable, Sequence

import numpy as np

from gdl_denoise.engine.arrays import Array

Box = tuple[slice, ...]
Shape = tuple[int, ...]
# What it costs to start on a box, in values.
_OVERHEAD = 100_000


def whole(shape: Shape) -> Box:
    return tuple(slice(0, length) for length in shape)


def shape_of(box: Box) -> Shape:
    return tuple(side.stop - side.start for side in box)


def widened(box: Box, margins: Shape, shape: Shape) -> Box:
    sides = zip(box, margins, shape, strict=True)
    return tuple(slice(max(side.start - margin, 0), min(side.stop + margin, end)) for side, margin, end in sides)


def within(box: Box, outer: Box) -> Box:
    """Counted from the corner of `outer`."""
    return tuple(slice(side.start - at.start, side.stop - at.start) for side, at in zip(box, outer, strict=True))


def overlap(first: Box, second: Box) -> Box:
    """Its sides are empty where there is none."""
    starts = [max(a.start, b.start) for a, b in zip(first, second, strict=True)]
    return tuple(
        slice(start, max(start, min(a.stop, b.stop))) for start, a, b in zip(starts, first, second, strict=True)
    )


def cells_touching(boxes: Iterable[Box], cell: Shape, shape: Shape) -> list[Box]:
    """Of a grid of such cells over the shape, in order."""
    found: set[Shape] = set()
    for box in boxes:
        sides = zip(box, cell, strict=True)
        found.update(itertools.product(*(range(side.start // step * step, side.stop, step) for side, step in sides)))
    cells = (tuple(slice(at, at + step) for at, step in zip(corner, cell, strict=True)) for corner in sorted(found))
    return [overlap(each, whole(shape)) for each in cells]


def _lengths(length: int, grain: int) -> Array:
    """That cut an axis into near-equal parts: up to eight, and then ever more at a time."""
    counts = [*range(1, 9), *(round(8 * 1.5**power) for power in range(1, math.ceil(math.log(length, 1.5)) + 1))]
    return np.array(sorted({min(-(-length // (count * grain)) * grain, length) for count in counts}), float)


def best_cell(shape: Shape, margins: Sequence[int], grains: Sequence[int], most: float) -> tuple[Shape, float]:
    """The cell of the grid that costs least, and that cost in values.

    Its sides are multiples of `grains`, or whole. With its margins it holds at most `most` values; if no cell does,
    this is the smallest, at an infinite cost.
    """
    choices = [_lengths(*each) for each in zip(shape, grains, strict=True)]
    sizes, works, counts = [], [], []
    for length, margin, sides in zip(shape, margins, np.ix_(*choices), strict=True):
        counts.append(np.ceil(length / sides))
        sizes.append(np.minimum(sides + margin * np.minimum(counts[-1] - 1, 2), length))
        works.append(length + 2 * margin * (counts[-1] - 1))
    size, work, count = (functools.reduce(np.multiply, each) for each in (sizes, works, counts))
    cost = np.where(size <= max(most, size.min()), work + _OVERHEAD * count, np.inf)
    best = np.unravel_index(np.argmin(cost), cost.shape)
    cell = tuple(int(sides[index]) for sides, index in zip(choices, best, strict=True))
    return cell, float(cost[best]) if size[best] <= most else math.inf
