"""A lower level of a pyramid, as the means of blocks of a higher one."""

import math
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from gdl_denoise.engine.arrays import Array, in_dtype
from gdl_denoise.transforms.marks import as_marks, clear_of, marked


class Shrink(NamedTuple):
    """Of one axis."""

    large: int
    small: int
    stated: float = 0  # the factor, by the scales of the two levels

    @property
    def factor(self) -> float:
        """A side that its factor does not divide may have been rounded either way."""
        stated = round(self.stated)
        if stated and abs(self.stated - stated) < 0.01 * stated and abs(self.large / stated - self.small) < 1:
            return stated
        whole = round(self.large / self.small)
        return whole if abs(self.large / whole - self.small) < 1 else self.large / self.small

    def edges(self, part: slice) -> Array:
        """On the large side, of the blocks that make this part of the small one."""
        return np.minimum(np.arange(part.start, part.stop + 1) * self.factor, self.large).round().astype(int)

    def reach(self, part: slice) -> slice:
        """What this part of the large side goes into."""
        return slice(int(part.start / self.factor), min(math.ceil(part.stop / self.factor), self.small))


def _block_means(values: Array, edges: list[Array]) -> Array:
    """`values` begin at the first edge of each axis."""
    means = values
    for axis, own in reversed(list(enumerate(edges))):
        if len(own) - 1 < values.shape[axis]:
            kept = means[(slice(None),) * axis + (slice(own[-1] - own[0]),)]
            means = np.add.reduceat(kept, own[:-1] - own[0], axis, dtype=np.result_type(values, np.float32))
            means /= np.diff(own).reshape(-1, *[1] * (values.ndim - axis - 1))
    return (means if values.dtype.kind == "f" or means is values else np.rint(means)).astype(values.dtype, copy=False)


def means_of_data(values: Array, edges: list[Array], no_data: Sequence[float]) -> Array:
    """Of blocks, without the values that mean no data. A block that holds nothing else keeps its first."""
    means, marks = _block_means(values, edges), as_marks(no_data, values.dtype)
    if means is values or not marks.size:
        return means
    if (found := marked(values, marks)) is None:
        return clear_of(marks, means, np.full_like(means, values.flat[0]))
    share = _block_means((~found).astype(np.float32), edges)
    total = _block_means(np.where(found, 0, values).astype(float), edges)
    first = values[np.ix_(*(own[:-1] - own[0] for own in edges))]
    means = np.where(share > 0, in_dtype(total / np.where(share > 0, share, 1), values.dtype), first)
    # A mean that falls on a mark moves towards any value that is data.
    return clear_of(marks, means, np.where(share > 0, values.flat[np.argmin(found)], first))


def shrinks_between(large: tuple[int, ...], small: tuple[int, ...], stated: Sequence[float] = ()) -> list[Shrink]:
    return [Shrink(*each) for each in zip(large, small, stated or [0] * len(large), strict=True)]


def shrunk(values: Array, shape: tuple[int, ...], stated: Sequence[float] = (), no_data: Sequence[float] = ()) -> Array:
    edges = [each.edges(slice(0, each.small)) for each in shrinks_between(values.shape, shape, stated)]
    return means_of_data(values, edges, no_data)
