"""The EXIF of a raw file, from wherever its maker puts it."""

import re
from typing import Any

from gdl_denoise.files.formats.tiff.tags import ALSO_IN_EXIF
from gdl_denoise.files.metadata import exif
from gdl_denoise.files.metadata.directories import Directory, Field, Layout, Tag, Type

_EXPOSURE, _F_NUMBER, _ISO, _VERSION, _TAKEN, _FOCAL_LENGTH = 33434, 33437, 34855, 36864, 36867, 37386
_LENS_MAKE, _LENS_MODEL, _LENS_RANGE = 42035, 42036, 42034
_NIKON_LENS = 0x84
# By LibRaw's code for the same turn.
_ORIENTATIONS = (1, 2, 4, 3, 5, 8, 6, 7)
# Metadata lies this near the start, if not in a directory.
_SEARCHED = 1 << 18


def text(value: str) -> Field:
    return Field(Type.ASCII, value.encode() + b"\0")


def _elsewhere(content: bytes) -> tuple[Layout, Directory]:
    """For containers that are no TIFF."""
    start = content[:_SEARCHED]
    if b"CMT1" in start:
        # CR3 has each directory in a box of its own.
        first, details, place = (exif.parse(start.partition(name)[2]) for name in (b"CMT1", b"CMT2", b"CMT4"))
        return first.layout, first.top | {
            code: it.top for code, it in ((Tag.EXIF, details), (Tag.GPS, place)) if it.top
        }
    if b"HEAPCCDR" in start[:16] and (names := re.search(rb"(Canon\0)(Canon [ -~]+\0)", content)):
        return Layout(), {Tag.MAKE: Field(Type.ASCII, names[1]), Tag.MODEL: Field(Type.ASCII, names[2])}
    # Others leave it to their JPEG preview.
    return exif.parse(start.partition(exif.PREFIX)[2])[:2]


def _nikon_lens(own: Field | Directory | None) -> list[float]:
    """Its focal lengths and apertures, which rawpy does not pass on."""
    note = own.get(Tag.MAKER_NOTE) if isinstance(own, dict) else None
    if not isinstance(note, Field) or not note.data.startswith(b"Nikon\0\2"):
        return []
    layout, top, *_ = exif.parse(note.data[10:])
    return layout.numbers(top.get(_NIKON_LENS))


def _from_the_notes(raw: Any, layout: Layout, own: Field | Directory | None) -> Directory:
    """What some makers say only in their notes, which a DNG cannot keep."""
    lens, speed = raw.lens, raw.other.iso_speed
    details: Directory = {code: text(it) for code, it in ((_LENS_MAKE, lens.make), (_LENS_MODEL, lens.model)) if it}
    if len(numbers := _nikon_lens(own)) == 4 and all(0 < each < 2000 for each in numbers):
        details[_LENS_RANGE] = layout.fractions(Type.RATIONAL, *numbers)
    elif 0 < lens.min_focal <= lens.max_focal < 2000:
        # The apertures follow, and 0/0 stands for unknown.
        lengths = layout.fractions(Type.RATIONAL, lens.min_focal, lens.max_focal)
        details[_LENS_RANGE] = Field(Type.RATIONAL, lengths.data + bytes(16))
    if speed > 0:
        details[_ISO] = layout.field(Type.SHORT, round(min(speed, 65535)))
    return details


def _as_libraw_read_it(raw: Any, layout: Layout) -> Directory:
    shot = raw.other
    amounts = {_EXPOSURE: shot.shutter_speed, _F_NUMBER: shot.aperture, _FOCAL_LENGTH: shot.focal_length}
    details: Directory = {code: layout.fractions(Type.RATIONAL, it) for code, it in amounts.items() if 0 < it < 2000}
    details[_VERSION] = Field(Type.UNDEFINED, b"0230")
    if shot.timestamp.year > 1970:
        details[_TAKEN] = text(f"{shot.timestamp:%Y:%m:%d %H:%M:%S}")
    return details


def tags_of(raw: Any, content: bytes, layout: Layout, top: Directory) -> tuple[Layout, Directory, list[str]]:
    """`top` is the file's first directory. Returns the byte order of the tags too, and the names of those left out."""
    if Tag.MAKE not in top and Tag.DNG_VERSION not in top:
        layout, top = _elsewhere(content)
    tags = {code: top[code] for code in (*ALSO_IN_EXIF, Tag.DESCRIPTION, Tag.GPS) if code in top}
    own = top.get(Tag.EXIF)
    details = _from_the_notes(raw, layout, own) | (own if isinstance(own, dict) else _as_libraw_read_it(raw, layout))
    # A developer would apply what these say about the maker's own coding to values that no longer have it.
    dropped = ["the camera maker's notes"] * (details.pop(Tag.MAKER_NOTE, None) is not None)
    orientation = layout.field(Type.SHORT, _ORIENTATIONS[raw.sizes.flip % 8])
    return layout, tags | {Tag.EXIF: details, Tag.ORIENTATION: orientation}, dropped
