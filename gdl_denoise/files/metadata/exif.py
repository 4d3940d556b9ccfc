"""EXIF blocks: what they say, and making one. Where a format can take a block whole, it is copied as bytes."""

import io
from typing import NamedTuple

from gdl_denoise.engine.arrays import Array
from gdl_denoise.files.metadata.directories import Directory, Field, Layout, Packer, Reader, Tag, Type

PREFIX = b"Exif\0\0"
_HEADERS = {"<": b"II*\0", ">": b"MM\0*"}
_HEADER_BYTES = 8


class Exif(NamedTuple):
    layout: Layout
    top: Directory
    has_thumbnail: bool = False
    is_damaged: bool = False


def parse(block: bytes | None) -> Exif:
    """As much as can be read."""
    block = block or b""
    order = next((order for order, header in _HEADERS.items() if block.startswith(header)), None)
    if order is None or len(block) < _HEADER_BYTES:
        return Exif(Layout(), {}, is_damaged=bool(block))
    reader = Reader(io.BytesIO(block), Layout(order))
    top = reader.directory(*reader.layout.offset.unpack(block[4:_HEADER_BYTES]))
    return Exif(reader.layout, top, bool(reader.next), reader.is_damaged)


def pack(top: Directory, order: str) -> tuple[bytes, list[str]]:
    """A block of these fields, and the names of what could not go into it."""
    layout = Layout(order)
    packer = Packer(layout, _HEADER_BYTES)
    first = packer.add(packer.settled(top))
    return _HEADERS[order] + layout.offset.pack(first) + packer.content, packer.dropped


def names(block: bytes | None) -> list[str]:
    """What to call a block that is left out. Where a picture was taken matters enough to be named by itself."""
    return ["EXIF"] * bool(block) + ["GPS data"] * (Tag.GPS in parse(block).top)


def orientation(block: bytes | None) -> int:
    layout, top, *_ = parse(block)
    code = layout.number(top.get(Tag.ORIENTATION)) or 1
    return code if code <= 8 else 1


def turned(code: int) -> bytes | None:
    """A block that gives only this orientation, unless that would say nothing."""
    return None if code == 1 else pack({Tag.ORIENTATION: Layout().field(Type.SHORT, code)}, Layout().order)[0]


def _overwritten(block: bytes, layout: Layout, code: int, old: Field, field: Field) -> bytes | None:
    """With one number changed in place, so that no offset moves. None if its entry cannot be found."""
    at = block.find(layout.entry.pack(code, old.type, old.length, old.data)[: 8 + len(old.data)])
    new = layout.entry.pack(code, field.type, 1, field.data)
    return block[:at] + new + block[at + len(new) :] if at > 0 else None


def oriented(block: bytes | None, code: int) -> bytes | None:
    """Made to say this orientation. For formats where the container decides, and EXIF may disagree."""
    layout, top, *_ = parse(block)
    if orientation(block) == code:
        return block
    field = layout.field(Type.SHORT, code)
    old = top.get(Tag.ORIENTATION)
    if block and isinstance(old, Field) and (new := _overwritten(block, layout, Tag.ORIENTATION, old, field)):
        return new
    return pack(top | {Tag.ORIENTATION: field}, layout.order)[0]


def resized(block: bytes | None, height: int, width: int) -> bytes | None:
    """With this size, if it gives one."""
    layout, top, *_ = parse(block)
    details = top.get(Tag.EXIF)
    for code, size in ((Tag.PIXEL_WIDTH, width), (Tag.PIXEL_HEIGHT, height)):
        if block and isinstance(details, dict) and isinstance(old := details.get(code), Field):
            block = _overwritten(block, layout, code, old, layout.field(Type.LONG, size)) or block
    return block


def beyond_orientation(block: bytes | None) -> bytes | None:
    """The block, unless it says no more than such a container does."""
    return None if block == turned(orientation(block)) else block


def upright(pixels: Array, code: int) -> Array:
    """A view of (..., height, width, channels) pixels as a viewer would show them."""
    if code > 4:
        pixels = pixels.swapaxes(-3, -2)
    return pixels[..., :: -1 if code in (3, 4, 7, 8) else 1, :: -1 if code in (2, 3, 6, 7) else 1, :]
