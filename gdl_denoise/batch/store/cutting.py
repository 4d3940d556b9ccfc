"""Cut an array of any number of axes into boxes that fit in memory."""

import functools
import itertools
import math
from collections.abc import Iterable, Sequence

import numpy as np

from gdl_denoise.engine.arrays import Array
from gdl_denoise.region import Box, Shape, overlap, whole

# What it costs to start on a box, in values.
_OVERHEAD = 100_000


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
