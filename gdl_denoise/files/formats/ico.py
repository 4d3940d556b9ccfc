"""Windows icons, through imageio. It sees only an icon's largest size, so each size is handed to it alone."""

import struct
from pathlib import Path
from typing import BinaryIO

from gdl_denoise.files.format import Format, ImageFile, Signature
from gdl_denoise.files.formats import plain
from gdl_denoise.files.formats.png import PNG
from gdl_denoise.files.limits import Limits
from gdl_denoise.files.picture import Colour, Picture
from gdl_denoise.files.problems import FileProblem

_MARK = b"\0\0\1\0"
# Size and depth; then the length and the offset of the data.
_ENTRY = struct.Struct("<8sII")
_FIRST_ENTRY = 6


def _split(content: bytes) -> list[tuple[bytes, slice]]:
    table = content[_FIRST_ENTRY:][: int.from_bytes(content[4:_FIRST_ENTRY], "little") * _ENTRY.size]
    return [(head, slice(at, at + length)) for head, length, at in _ENTRY.iter_unpack(table)]


def _joined(entries: list[tuple[bytes, bytes]]) -> bytes:
    table, at = [], _FIRST_ENTRY + len(entries) * _ENTRY.size
    for head, data in entries:
        table.append(_ENTRY.pack(head, len(data), at))
        at += len(data)
    return b"".join([_MARK, len(entries).to_bytes(2, "little"), *table, *(data for _, data in entries)])


def _read(path: Path, limits: Limits) -> ImageFile:
    content, pictures = path.read_bytes(), []
    for head, place in _split(content):
        data = content[place]
        if place.stop > len(content):
            raise FileProblem("damaged ICO: the file is cut short")
        # Pillow decodes an icon on opening it, so the size is checked before. A bitmap's height counts its mask too.
        is_png = PNG.recognises(path, data)
        width, height = struct.unpack_from(">II", data, 16) if is_png else struct.unpack_from("<II", data, 4)
        if max(width, height if is_png else height // 2) > ICO.longest_side:
            raise FileProblem(f"damaged ICO: an icon has at most {ICO.longest_side} pixels a side")
        pictures.append(Picture.from_samples(plain.decoded(_joined([(head, data)]), limits)[0]))
    return ImageFile(ICO, pictures)


def _write(stream: BinaryIO, pictures: list[Picture]) -> None:
    icons = [plain.encoded(each, ICO.name, sizes=[each.pixels.shape[2:0:-1]]) for each in pictures]
    stream.write(_joined([(head, icon[place]) for icon in icons for head, place in _split(icon)]))


ICO = Format("ICO", (".ico",), Signature(_MARK + rb"[^\0]\0"), _read, _write, colours=(Colour.RGB,), longest_side=256)
