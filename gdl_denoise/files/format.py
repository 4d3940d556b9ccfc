"""What a format's module declares: how to know its files, how to read and write them, and what they can hold."""

import re
from collections.abc import Callable
from dataclasses import dataclass, field
from enum import Enum, auto
from pathlib import Path
from typing import BinaryIO

from gdl_denoise.files.limits import Limits
from gdl_denoise.files.picture import Colour, ImageFile, Picture

# Given a file and its first bytes.
Recogniser = Callable[[Path, bytes], bool]


class Planes(Enum):
    ONE = auto()
    ALIKE = auto()  # frames of one size and depth
    ANY = auto()


@dataclass(frozen=True)
class Signature:
    """Recognises a file whose first bytes match a pattern."""

    pattern: bytes

    def __call__(self, path: Path, start: bytes) -> bool:
        return re.match(self.pattern, start, re.DOTALL) is not None


@dataclass(frozen=True)
class Format:
    """`read` and `write` import the format's library, so that declaring a format costs nothing.

    `read` calls `Limits.admit` before it decodes, and sorts all that the file holds besides pixels as `Metadata`
    describes. `write` gets pictures that fit the fields below, and returns warnings about anything else that
    it had to give up.
    """

    name: str
    extensions: tuple[str, ...]  # the usual one first; they may be double, as ".ome.tif"
    recognises: Recogniser
    read: Callable[[Path, Limits], ImageFile] = field(compare=False)
    write: Callable[[BinaryIO, list[Picture]], list[str] | None] = field(compare=False)
    dtypes: tuple[str, ...] | None = ("uint8",)  # None holds any
    states_white: bool = False  # so that white need not be the dtype's largest value
    depths: tuple[int, ...] = ()  # the numbers of bits that it can state, where white must be the largest value of one
    colours: tuple[Colour, ...] | None = (Colour.GREY, Colour.RGB)  # None holds any channels, as bare values
    alpha: bool = True
    planes: Planes = Planes.ONE
    keeps: tuple[str, ...] = ()  # fields of `Metadata`
    can_be_lossy: bool = False
    longest_side: int = 2**31 - 1
    most_plays: int = 2**31 - 1
    longest_frame: float = 65_535_000  # in milliseconds

    @property
    def keeps_pixels_as_stored(self) -> bool:
        """False for formats of pictures that have no orientation tag, and so must be turned upright."""
        return "exif" in self.keeps or self.colours is None
