"""The pages of a raw file that is built like a TIFF."""

import struct
from typing import BinaryIO

from gdl_denoise.files.metadata.directories import Directory, Field, Layout, Reader, Tag

# The photometric interpretations of a page of raw values.
MOSAIC, LINEAR = 32803, 34892
_MOST_PAGES = 16


def pages(stream: BinaryIO) -> tuple[Layout, list[Directory]]:
    """The first directory of a TIFF or of a maker's variant of it, and then those that hang from it."""
    start = stream.read(8)
    layout = Layout("<" if start.startswith(b"II") else ">")
    if start[:2] not in (b"II", b"MM") or len(start) < 8 or b"+" in start[2:4]:
        return layout, [{}]
    reader = Reader(stream, layout)
    top = reader.directory(*layout.offset.unpack(start[4:]))
    below = top.get(Tag.SUB_IFDS)
    places = below.data[: 4 * min(len(below.data) // 4, _MOST_PAGES)] if isinstance(below, Field) else b""
    return layout, [top, *(reader.directory(at) for (at,) in struct.iter_unpack(f"{layout.order}I", places))]
