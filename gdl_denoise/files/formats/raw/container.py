"""The pages of a raw file that is built like a TIFF."""

import struct
from typing import BinaryIO

from gdl_denoise.files.metadata.directories import Directory, Field, Layout, Reader, Tag
from gdl_denoise.files.problems import FileProblem

# The photometric interpretations of a page of raw values.
MOSAIC, LINEAR = 32803, 34892
_MOST_PAGES = 16
PREVIEWS, FRAMES = "the previews", "its raw frames after the first"
_ONE_OF_SEVERAL = 2  # as a NewSubFileType
# By NewSubFileType. Reduced copies of any of these count as previews.
_PAGES = {
    4: "the transparency mask",
    8: "the depth map",
    16: "the enhanced picture",
    32: "the HDR gain map",
    0x10004: "the semantic masks",
}


def pages(stream: BinaryIO) -> tuple[Layout, list[Directory]]:
    """The first directory of a TIFF or of a maker's variant of it, those that hang from it, and a DNG's later ones."""
    start = stream.read(8)
    layout = Layout("<" if start.startswith(b"II") else ">")
    if start[:2] not in (b"II", b"MM") or len(start) < 8 or b"+" in start[2:4]:
        return layout, [{}]
    reader = Reader(stream, layout)
    top = reader.directory(*layout.offset.unpack(start[4:]))
    below, following = top.get(Tag.SUB_IFDS), reader.next
    places = below.data[: 4 * min(len(below.data) // 4, _MOST_PAGES)] if isinstance(below, Field) else b""
    found = [top, *(reader.directory(at) for (at,) in struct.iter_unpack(f"{layout.order}I", places))]
    while Tag.DNG_VERSION in top and following and len(found) < 2 * _MOST_PAGES:
        found.append(reader.directory(following))
        following = reader.next
    return layout, found


def _is_raw(layout: Layout, page: Directory) -> bool:
    is_full = (layout.number(page.get(Tag.SUBFILE_TYPE)) or 0) in (0, _ONE_OF_SEVERAL)
    return is_full and layout.number(page.get(Tag.PHOTOMETRIC)) in (MOSAIC, LINEAR)


def raw_page(layout: Layout, found: list[Directory]) -> Directory:
    """Of a DNG."""
    for page in found:
        if _is_raw(layout, page):
            return page
    raise FileProblem("this DNG has no full-size raw page")


def other_pages(layout: Layout, found: list[Directory]) -> list[str]:
    """The names of what lies beside the raw values."""
    kinds = [layout.number(page.get(Tag.SUBFILE_TYPE)) or 0 for page in found if not _is_raw(layout, page)]
    return [FRAMES] * (len(found) - len(kinds) > 1) + [_PAGES.get(kind, PREVIEWS) for kind in kinds if kind]
