"""The steps that a DNG asks of its developer. LibRaw carries out none, so a developed picture has to name them."""

import struct
from collections.abc import Iterator

from gdl_denoise.files.formats.raw.dng import Dng
from gdl_denoise.files.metadata.directories import Directory, Field

LENS, CURVE = "the lens corrections", "the tone curve of its raw values"
_NAMES = {
    **dict.fromkeys((1, 2, 3, 14), LENS),
    **dict.fromkeys((4, 5), "the list of bad pixels"),
    6: "the trimming of its edges",
    **dict.fromkeys((7, 8), CURVE),
    9: "the gain map (GainMap) that evens out lens shading",
}
_LISTS = (Dng.STEPS_BEFORE_LEVELS, Dng.STEPS_AFTER_LEVELS, Dng.STEPS_AFTER_DEMOSAICING)
# After the count, each opcode has its number, a version, flags, and the length of the rest. All are big-endian.
_HEAD = struct.Struct(">I8xI")


def names_in(field: Field | Directory | None) -> Iterator[str]:
    at, data = 4, field.data if isinstance(field, Field) else b""
    while at + _HEAD.size <= len(data):
        number, length = _HEAD.unpack_from(data, at)
        yield _NAMES.get(number, "other corrections of its raw values (opcodes)")
        at += _HEAD.size + length


def names(tags: Directory) -> list[str]:
    has_table = bool(tags.keys() & {Dng.GAIN_TABLE, Dng.SECOND_GAIN_TABLE})
    return [name for code in _LISTS for name in names_in(tags.get(code))] + ["the local tone mapping"] * has_table
