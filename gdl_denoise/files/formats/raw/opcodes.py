"""The steps that a DNG asks of its developer. LibRaw carries out none: we apply the curves, and name the rest."""

import struct
from collections.abc import Container, Iterator

import numpy as np

from gdl_denoise.engine.arrays import Array
from gdl_denoise.files.formats.raw.dng import Dng
from gdl_denoise.files.metadata.directories import Directory, Field

LENS, CURVE = "the lens corrections", "the tone curve of its raw values"
_TABLE, _POLYNOMIAL = 7, 8
_TABLE_TOP = 65535
_NAMES = {
    **dict.fromkeys((1, 2, 3, 14), LENS),
    **dict.fromkeys((4, 5), "the list of bad pixels"),
    6: "the trimming of its edges",
    **dict.fromkeys((_TABLE, _POLYNOMIAL), CURVE),
    9: "the gain map (GainMap) that evens out lens shading",
}
_LISTS = (Dng.STEPS_BEFORE_LEVELS, Dng.STEPS_AFTER_LEVELS, Dng.STEPS_AFTER_DEMOSAICING)
# After the count, each opcode has its number, a version, flags, and the length of the rest. All are big-endian.
_HEAD = struct.Struct(">I8xI")
# A curve begins with its rectangle, its planes, its steps down and across, and its length or degree.
_AREA = struct.Struct(">9I")


def _opcodes(field: Field | Directory | None) -> Iterator[tuple[int, bytes]]:
    at, data = 4, field.data if isinstance(field, Field) else b""
    while at + _HEAD.size <= len(data):
        number, length = _HEAD.unpack_from(data, at)
        at += _HEAD.size + length
        yield number, data[at - length : at]


def names_in(field: Field | Directory | None) -> Iterator[str]:
    return (_NAMES.get(number, "other corrections of its raw values (opcodes)") for number, _ in _opcodes(field))


def left_undone(tags: Directory, lists: Container[int]) -> list[str]:
    """The names of all steps but the curves of these lists."""
    has_table = bool(tags.keys() & {Dng.GAIN_TABLE, Dng.SECOND_GAIN_TABLE})
    names = [name for code in _LISTS for name in names_in(tags.get(code)) if name != CURVE or code not in lists]
    return names + ["the local tone mapping"] * has_table


def has_curves(field: Field | Directory | None) -> bool:
    return CURVE in names_in(field)


def apply_curves(field: Field | Directory | None, values: Array, top: float) -> None:
    """Those of one list, in place, on (height, width, channels) floats whose range ends at `top`."""
    for number, data in _opcodes(field):
        if number not in (_TABLE, _POLYNOMIAL):
            continue
        first_row, left, bottom, right, plane, planes, down, across, count = _AREA.unpack_from(data)
        # An empty rectangle stands for the whole picture.
        area = values[first_row:bottom, left:right] if bottom > first_row and right > left else values
        part = area[:: down or 1, :: across or 1, plane : plane + planes]
        if number == _TABLE:
            table = np.frombuffer(data, ">u2", count, _AREA.size)
            part[...] = table.take(np.rint(part * (_TABLE_TOP / top)).astype(int), mode="clip") * (top / _TABLE_TOP)
        else:
            coefficients = np.frombuffer(data, ">f8", count + 1, _AREA.size)
            part[...] = np.clip(np.polynomial.polynomial.polyval(part, coefficients), 0, top)
