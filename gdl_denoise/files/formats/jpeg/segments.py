"""A JPEG as its segments, and whatever follows its end: gain maps, depth maps, a motion photo's clip."""

import re
import struct
from typing import NamedTuple

from gdl_denoise.files.metadata import exif
from gdl_denoise.files.metadata.directories import Field, Tag
from gdl_denoise.files.problems import FileProblem

APP0, COMMENT = 0xE0, 0xFE
LONGEST = 65533
PICTURE_LIST = b"MPF\0"
_START, _END = 0xD8, 0xD9
# Stuffed zeros, restarts and fill bytes belong to the coded data, and stray bytes are passed over as libjpeg does.
_MARKER = re.compile(rb"\xff[^\0\1\xd0-\xd7\xff]")
# A listed picture's kind and flags, its length, and its offset from the list's header.
_LISTED = "III4s"
_PREVIEW, _VIEW = 1, 2


class Segment(NamedTuple):
    marker: int
    data: bytes
    at: int = 0  # where the data began in the file

    def packed(self) -> bytes:
        return struct.pack(">BBH", 0xFF, self.marker, len(self.data) + 2) + self.data

    def is_of(self, number: int, prefix: bytes) -> bool:
        """Whether it is that application's segment."""
        return self.marker == APP0 + number and self.data.startswith(prefix)


class Parts(NamedTuple):
    segments: list[Segment]  # of applications, and comments
    coded: bytes  # the tables and scans, with the end mark
    trailer: bytes = b""
    end: int = 0  # where the trailer began


def split(content: bytes) -> Parts:
    segments, coded, at, start = [], [], 2, 2
    end = len(content)
    while found := _MARKER.search(content, at):
        marker, at = content[found.end() - 1], found.end()
        if marker in (_START, _END):
            end = at if marker == _END else found.start()
            break
        stop = at + max(int.from_bytes(content[at : at + 2]), 2)
        if stop > len(content):
            raise FileProblem("damaged JPEG: the file is cut short")
        if APP0 <= marker < APP0 + 16 or marker == COMMENT:
            segments.append(Segment(marker, content[at + 2 : stop], at + 2))
            coded.append(content[start : found.start()])
            start = stop
        at = stop
    return Parts(segments, b"".join([*coded, content[start:end]]), content[end:], end)


def _listed(segment: Segment) -> tuple[struct.Struct, range]:
    """How the pictures of a multi-picture file are listed, and where in the segment."""
    block = segment.data[len(PICTURE_LIST) :]
    layout, top, *_ = exif.parse(block)
    entry, field = struct.Struct(layout.order + _LISTED), top.get(Tag.PICTURE_LIST)
    if not segment.is_of(2, PICTURE_LIST) or not isinstance(field, Field):
        return entry, range(0)
    first = len(PICTURE_LIST) + field.at
    return entry, range(first, first + len(field.data) - entry.size + 1, entry.size)


def has_other_views(segments: list[Segment]) -> bool:
    """Whether it embeds the scene again, as a preview or for stereo. A gain map is no such picture."""
    for segment in segments:
        entry, places = _listed(segment)
        if any(entry.unpack_from(segment.data, at)[0] >> 16 & 0xFF in (_PREVIEW, _VIEW) for at in places[1:]):
            return True
    return False


def join(parts: Parts) -> list[bytes]:
    """The pieces of a file. A list of pictures is set right for the place that the trailer now has."""
    end = 2 + sum(4 + len(segment.data) for segment in parts.segments) + len(parts.coded)
    pieces, at = [bytes([0xFF, _START])], 2
    for segment in parts.segments:
        data, (entry, places) = bytearray(segment.data), _listed(segment)
        shift = (end - at - 4) - (parts.end - segment.at)
        for place in places:
            kind, length, offset, rest = entry.unpack_from(data, place)
            # The first picture is this one, and has no offset.
            entry.pack_into(data, place, kind, *((length, (offset + shift) % 2**32) if offset else (end, 0)), rest)
        pieces.append(Segment(segment.marker, bytes(data)).packed())
        at += len(pieces[-1])
    return [*pieces, parts.coded, parts.trailer]
