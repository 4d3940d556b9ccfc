"""A part of an array with a margin of context: a tile, a window of planes, a piece of a sequence, a store's block."""

from collections.abc import Sequence
from typing import NamedTuple

Box = tuple[slice, ...]
Shape = tuple[int, ...]


def whole(shape: Shape) -> Box:
    return tuple(slice(0, length) for length in shape)


def centre(shape: Shape, side: int) -> Box:
    """The central rows and columns, at most `side` of each."""
    return tuple(slice(max(length - side, 0) // 2, min((length + side) // 2, length)) for length in shape[:2])


def halved(place: Box) -> Box:
    """Where a tile, which starts on even rows and columns, lies in a copy of half the size."""
    return tuple(slice(side.start // 2, (side.stop + 1) // 2) for side in place)


def shape_of(box: Box) -> Shape:
    return tuple(side.stop - side.start for side in box)


def within(box: Box, outer: Box) -> Box:
    """Counted from the corner of `outer`."""
    return tuple(slice(side.start - at.start, side.stop - at.start) for side, at in zip(box, outer, strict=True))


def overlap(first: Box, second: Box) -> Box:
    """Its sides are empty where there is none."""
    starts = [max(a.start, b.start) for a, b in zip(first, second, strict=True)]
    return tuple(
        slice(start, max(start, min(a.stop, b.stop))) for start, a, b in zip(starts, first, second, strict=True)
    )


class Region(NamedTuple):
    """`outer` is worked on, and `core` is kept. Both are places in the whole array."""

    core: Box
    outer: Box

    @classmethod
    def around(cls, core: Box, margins: Sequence[int], shape: Shape) -> "Region":
        """With a margin on each side, as far as an array of this shape has room for it."""
        sides = zip(core, margins, shape, strict=True)
        return cls(core, tuple(slice(max(at.start - by, 0), min(at.stop + by, end)) for at, by, end in sides))

    @classmethod
    def all_of(cls, shape: Shape) -> "Region":
        return cls(whole(shape), whole(shape))

    @property
    def inner(self) -> Box:
        """The core's place within `outer`."""
        return within(self.core, self.outer)
