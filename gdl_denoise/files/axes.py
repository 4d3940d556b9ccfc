"""The axes that a picture's planes were flattened from."""

import math
from collections.abc import Iterable
from typing import NamedTuple

# As OME and tifffile name them.
DEPTH, TIME, CHANNELS, UNKNOWN = "Z", "T", "C", "Q"


class Axis(NamedTuple):
    name: str
    length: int


Axes = tuple[Axis, ...]  # the slowest first


def named(names: Iterable[str], lengths: Iterable[int]) -> Axes:
    """Any name but the three that mean something here becomes `UNKNOWN`."""
    known = (name if name in (DEPTH, TIME, CHANNELS) else UNKNOWN for name in names)
    return tuple(Axis(name, int(length)) for name, length in zip(known, lengths, strict=True))


def count(axes: Axes) -> int:
    """How many planes they make."""
    return math.prod(max(axis.length, 0) for axis in axes)
