"""Boxes, as JPEG 2000, JPEG XL, HEIF and AVIF nest them: a length, a name of four letters, and content."""

from collections.abc import Iterable, Iterator
from typing import NamedTuple

_HEAD = 8


class Box(NamedTuple):
    name: bytes
    content: bytes

    @property
    def label(self) -> str:
        """For a warning."""
        is_signed = b"c2pa" in self.content[:64]
        return "the content credentials (C2PA)" if is_signed else f"its {self.name.decode('latin-1').strip()} box"


def boxes(data: bytes) -> Iterator[Box]:
    """Those of one level. Raises ValueError if one is cut short."""
    at = 0
    while at + _HEAD <= len(data):
        size, start = int.from_bytes(data[at : at + 4]) or len(data) - at, at + _HEAD
        if size == 1:
            size, start = int.from_bytes(data[start : start + 8]), start + 8
        if not start <= at + size <= len(data):
            raise ValueError("the file is cut short")
        yield Box(data[at + 4 : at + _HEAD], data[start : at + size])
        at += size


def packed(many: Iterable[tuple[bytes, bytes]]) -> bytes:
    return b"".join((len(content) + _HEAD).to_bytes(4) + name + content for name, content in many)


def exif_in(content: bytes) -> bytes:
    """HEIF and JPEG XL put the distance to EXIF's header before it."""
    return content[4 + int.from_bytes(content[:4]) :]
