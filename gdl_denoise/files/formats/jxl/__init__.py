"""JPEG XL: its container here, and its codestream through libjxl."""

from dataclasses import replace
from pathlib import Path
from typing import BinaryIO

from gdl_denoise.files.format import Format, ImageFile, Planes, Signature
from gdl_denoise.files.limits import Limits
from gdl_denoise.files.metadata import exif, records
from gdl_denoise.files.metadata.boxes import Box, boxes, exif_in, packed
from gdl_denoise.files.picture import Picture

# A lossy file does not say at what quality it was made.
_QUALITY = 95
_BARE = b"\xff\x0a"
_START = [Box(b"JXL ", b"\r\n\x87\n"), Box(b"ftyp", b"jxl \0\0\0\0jxl ")]
_STRUCTURE = (b"JXL ", b"ftyp", b"jxll", b"jxli", b"jxlc", b"jxlp", b"free")
_FROM_JPEG = b"jbrd"
_NAMES = {_FROM_JPEG: "the means to rebuild the JPEG that it was made from", b"jhgm": "the HDR gain map"}
_LARGEST_BOX = 1 << 26


def _unpacked(box: Box) -> Box:
    import imagecodecs

    if box.name != b"brob":
        return box
    return Box(box.content[:4], bytes(imagecodecs.brotli_decode(box.content[4:], out=_LARGEST_BOX)))


def _notes(content: bytes) -> list[Box]:
    return [] if content.startswith(_BARE) else [_unpacked(it) for it in boxes(content) if it.name not in _STRUCTURE]


def records_in(path: Path) -> list[str]:
    return records.in_xmp(dict(reversed(_notes(path.read_bytes()))).get(b"xml "))


def _read(path: Path, limits: Limits) -> ImageFile:
    from gdl_denoise.files.formats.jxl import codestream, library, stills

    decode = codestream.decode if library.library() else stills.decode
    content = path.read_bytes()
    found = _notes(content)
    named = dict(reversed(found))
    picture, orientation, is_lossy, dropped = decode(content, limits)
    block = exif.oriented(exif_in(named.get(b"Exif", b"")) or None, orientation)
    picture = replace(
        picture,
        quality=_QUALITY if is_lossy or _FROM_JPEG in named else None,
        metadata=replace(picture.metadata, exif=block, xmp=named.get(b"xml ")),
    )
    dropped += [_NAMES.get(box.name, box.label) for box in found if box.name not in (b"Exif", b"xml ")]
    return ImageFile(JXL, [picture], tuple(dropped))


def _write(stream: BinaryIO, pictures: list[Picture]) -> list[str]:
    from gdl_denoise.files.formats.jxl import codestream, library, stills

    (picture,) = pictures
    if library.library():
        coded, warnings = codestream.encode(picture, exif.orientation(picture.metadata.exif)), list[str]()
    else:
        picture, warnings = stills.fit(picture)
        coded = stills.encode(picture)
    block, packet = exif.beyond_orientation(picture.metadata.exif), records.to_xmp(picture)
    notes = [Box(name, data) for name, data in ((b"Exif", block and bytes(4) + block), (b"xml ", packet)) if data]
    if notes:
        # Deep pictures come in a container already, which states their level.
        parts = [*_START, Box(b"jxlc", coded)] if coded.startswith(_BARE) else list(boxes(coded))
        coded = packed([*parts[:-1], *notes, parts[-1]])
    stream.write(coded)
    return warnings


JXL = Format(
    "JPEG XL",
    (".jxl",),
    Signature(rb"\xff\x0a|\0\0\0\x0cJXL "),
    _read,
    _write,
    dtypes=("uint8", "uint16", "float16", "float32"),
    depths=tuple(range(9, 17)),
    planes=Planes.ALIKE,
    keeps=("icc", "exif", "xmp", "durations"),
    can_be_lossy=True,
    longest_side=2**30,
)
