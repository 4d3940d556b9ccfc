"""A lower level of a pyramid, as the means of blocks of a higher one."""

import math
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from gdl_denoise.engine.arrays import Array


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


def block_means(values: Array, edges: list[Array]) -> Array:
    """`values` begin at the first edge of each axis."""
    means = values
    for axis, own in reversed(list(enumerate(edges))):
        if len(own) - 1 < values.shape[axis]:
            kept = means[(slice(None),) * axis + (slice(own[-1] - own[0]),)]
            means = np.add.reduceat(kept, own[:-1] - own[0], axis, dtype=np.result_type(values, np.float32))
            means /= np.diff(own).reshape(-1, *[1] * (values.ndim - axis - 1))
    return (means if values.dtype.kind == "f" or means is values else np.rint(means)).astype(values.dtype, copy=False)


def shrinks_between(large: tuple[int, ...], small: tuple[int, ...], stated: Sequence[float] = ()) -> list[Shrink]:
    return [Shrink(*each) for each in zip(large, small, stated or [0] * len(large), strict=True)]


def shrunk(values: Array, shape: tuple[int, ...], stated: Sequence[float] = ()) -> Array:
    return block_means(
        values, [each.edges(slice(0, each.small)) for each in shrinks_between(values.shape, shape, stated)]
    )
