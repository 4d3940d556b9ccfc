"""JPEG 2000, as a JP2 file or a bare codestream. imagecodecs codes the pixels, and the boxes are ours."""

import struct
from collections.abc import Iterator
from dataclasses import replace
from pathlib import Path
from typing import BinaryIO, NamedTuple

import numpy as np

from gdl_denoise.files.conversion.losses import COLOUR_SPACE
from gdl_denoise.files.format import Format, ImageFile, Signature
from gdl_denoise.files.limits import Limits
from gdl_denoise.files.meaning.calibration import Calibration
from gdl_denoise.files.metadata import exif, records
from gdl_denoise.files.metadata.boxes import Box, boxes, packed
from gdl_denoise.files.metadata.previews import Remover
from gdl_denoise.files.picture import Colour, Metadata, Picture, as_text, peak_of

# A lossy file does not say at what quality it was made.
_QUALITY = 90
_START, _CODING_STYLE, _FIRST_TILE = b"\xff\x4f\xff\x51", b"\xff\x52", b"\xff\x90"
# A comment's marker, and the two bytes by which it says that it is text.
_COMMENT, _TEXT = b"\xff\x64", b"\0\1"
_XMP, _EXIF = bytes.fromhex("be7acfcb97a942e89c71999491e3afac"), b"JpgTiffExif->JP2"
_GEO_TIFF = bytes.fromhex("b14bf8bd083d4b43a5ae8cd7d5a6ce03")
_STRUCTURE = (b"jP  ", b"ftyp", b"rreq", b"jp2h", b"jp2c", b"free")
# These say nothing about the coded pixels, and hold no offsets.
_PORTABLE = (b"xml ", b"uuid", b"uinf", b"asoc", b"jp2i", b"lbl ")
_CMYK, _SRGB, _GREY = 12, 16, 17
# The decoder turns these kinds of YCC into RGB.
_YCC = (18, 24)
_OPACITY, _PREMULTIPLIED = 1, 2
_INCH = 0.0254


class _Native(NamedTuple):
    resolution: bytes | None
    boxes: list[Box]
    space: int | None = None  # its colour space, if that goes by a number

    def without_previews(self, remover: Remover, metadata: Metadata) -> "_Native":
        return self._replace(boxes=[box for box in self.boxes if not remover.finds(box.content)])


def _main_header(codestream: bytes) -> Iterator[bytes]:
    """Its segments, each with its marker and its length."""
    at = 2
    while codestream[at : at + 2] not in (_FIRST_TILE, b""):
        start, at = at, at + 2 + int.from_bytes(codestream[at + 2 : at + 4])
        yield codestream[start:at]


def _is_reversible(codestream: bytes) -> bool:
    return any(each.startswith(_CODING_STYLE) and each[13] == 1 for each in _main_header(codestream))


def _records(codestream: bytes) -> list[str]:
    comments = (as_text(each[6:]) for each in _main_header(codestream) if each.startswith(_COMMENT))
    return records.in_text("\n".join(comments))


def records_in(path: Path) -> list[str]:
    content = path.read_bytes()
    return _records(content if content.startswith(_START) else dict(boxes(content))[b"jp2c"])


def _decoded(content: bytes, codestream: bytes, limits: Limits) -> Picture:
    import imagecodecs

    if not codestream.startswith(_START) or b"\xff\xd9" not in codestream[-16:]:
        raise ValueError("the file is cut short")
    right, bottom, left, top, count, depth = struct.unpack_from(">4I16xHB", codestream, 8)
    bits = depth % 128 + 1
    # The decoder holds every value in 32 bits.
    limits.admit(1, bottom - top, right - left, count, 4)
    samples = imagecodecs.jpeg2k_decode(content, planar=False)
    samples = samples.reshape(1, *samples.shape[:2], -1)
    quality = None if _is_reversible(codestream) else _QUALITY
    # A palette's colours have a depth of their own.
    peak = peak_of(bits, samples.dtype) if samples.shape[-1] == count else None
    colour = {1: Colour.GREY, 3: Colour.RGB}.get(samples.shape[-1], Colour.CHANNELS)
    metadata = Metadata(records=tuple(_records(codestream)))
    return Picture(samples, colour, calibration=Calibration(white=peak), quality=quality, metadata=metadata)


def _read_codestream(path: Path, limits: Limits) -> ImageFile:
    content = path.read_bytes()
    return ImageFile(CODESTREAM, [_decoded(content, content, limits)])


def _dpi(resolution: bytes) -> tuple[float, float] | None:
    for box in boxes(resolution):
        rows, per_rows, columns, per_columns, row_power, column_power = struct.unpack(">4H2b", box.content)
        dpi = (_INCH * columns / (per_columns or 1) * 10**column_power, _INCH * rows / (per_rows or 1) * 10**row_power)
        if all(0 < each < 65536 for each in dpi):
            return dpi
    return None


def _without_profile(top: list[Box]) -> bytes:
    """Given a profile, the decoder would convert the values to sRGB. It leaves those of an unknown space alone."""
    first = dict(reversed(top))
    header = [box for box in boxes(first[b"jp2h"]) if box.name != b"colr"]
    header.insert(1, Box(b"colr", b"\1\0\0" + bytes(4)))
    return packed([*top[:2], (b"jp2h", packed(header)), (b"jp2c", first.get(b"jp2c", b""))])


def _read(path: Path, limits: Limits) -> ImageFile:
    content = path.read_bytes()
    top = list(boxes(content))
    # Of several boxes of one name, the first counts.
    first = dict(reversed(top))
    header = dict(reversed(list(boxes(first.get(b"jp2h", b"")))))
    space = header.get(b"colr", b"\1")
    number = int.from_bytes(space[3:7]) if space[0] == 1 else None
    picture = _decoded(_without_profile(top) if number is None else content, first.get(b"jp2c", b""), limits)
    samples, number = picture.pixels, _SRGB if number in _YCC else number
    roles = {role for _, role, _ in struct.iter_unpack(">3H", header.get(b"cdef", b"")[2:])}
    if number == _CMYK and samples.shape[-1] == 4:
        picture = replace(picture, colour=Colour.CMYK)
    elif samples.shape[-1] in (2, 4) and roles & {_OPACITY, _PREMULTIPLIED}:
        fields = {
            "calibration": picture.calibration,
            "quality": picture.quality,
            "metadata": picture.metadata,
            "premultiplied": _PREMULTIPLIED in roles,
        }
        picture = Picture.from_samples(samples, **fields)
    known = {box.content[:16]: box.content[16:] for box in top if box.name == b"uuid"}
    rest = [box for box in top if box.name not in _STRUCTURE and box.content[:16] not in (_XMP, _EXIF)]
    carried = [box for box in rest if box.name in _PORTABLE]
    own = ["georeferencing" if box.content[:16] == _GEO_TIFF else box.label for box in carried]
    own += [COLOUR_SPACE] * (bool(number) and number not in (_CMYK, _SRGB, _GREY))
    metadata = replace(
        picture.metadata,
        icc=space[3:] if space[0] in (2, 3) else None,
        exif=known.get(_EXIF, b"").removeprefix(exif.PREFIX) or None,
        xmp=known.get(_XMP),
        dpi=_dpi(header.get(b"res ", b"")),
        native_only=tuple(own),
    )
    picture = replace(picture, metadata=metadata, native=_Native(header.get(b"res "), carried, number))
    dropped = [box.label for box in rest if box.name not in _PORTABLE]
    dropped += ["pictures after the first"] * (sum(box.name == b"jp2c" for box in top) > 1)
    return ImageFile(JP2, [picture], tuple(dropped))


def _bits(picture: Picture) -> int:
    return picture.bits + (picture.pixels.dtype.kind == "i")


def _coded(picture: Picture) -> bytes:
    import imagecodecs

    samples = np.ascontiguousarray(picture.samples[0])
    # The encoder aims at a PSNR. This line gives about what JPEG's qualities do: 48 dB at 90.
    lossy = {"level": round(21 + 0.3 * picture.quality), "reversible": False} if picture.quality else {}
    options = {"codecformat": "j2k", "planar": False, "bitspersample": _bits(picture), "reversible": True} | lossy
    coded = bytes(imagecodecs.jpeg2k_encode(samples, mct=picture.colour is Colour.RGB, **options))
    comments = (_COMMENT + (len(text) + 4).to_bytes(2) + _TEXT + text for text in map(str.encode, picture.records))
    end = 2 + sum(map(len, _main_header(coded)))
    return b"".join([coded[:end], *comments, coded[end:]])


def _write_codestream(stream: BinaryIO, pictures: list[Picture]) -> None:
    stream.write(_coded(*pictures))


def _resolution(dpi: tuple[float, float]) -> bytes:
    # Dots an inch, over 254, times 10 to the 4, are dots a metre.
    return packed([(b"resc", struct.pack(">4H2b", round(dpi[1]) or 1, 254, round(dpi[0]) or 1, 254, 4, 4))])


def _write(stream: BinaryIO, pictures: list[Picture]) -> None:
    (picture,) = pictures
    metadata, (_, height, width, colours) = picture.metadata, picture.pixels.shape
    native = picture.native or _Native(metadata.dpi and _resolution(metadata.dpi), [])
    depth = _bits(picture) - 1 + 128 * (picture.pixels.dtype.kind == "i")
    space = native.space or {Colour.RGB: _SRGB, Colour.CMYK: _CMYK}.get(picture.colour, _GREY)
    header = [
        (b"ihdr", struct.pack(">IIHBB2x", height, width, colours + (picture.alpha is not None), depth, 7)),
        (b"colr", b"\2\0\0" + metadata.icc if metadata.icc else b"\1\0\0" + space.to_bytes(4)),
    ]
    if picture.alpha is not None:
        roles = [(index, 0, index + 1) for index in range(colours)]
        roles.append((colours, _PREMULTIPLIED if picture.premultiplied else _OPACITY, 0))
        header.append((b"cdef", len(roles).to_bytes(2) + b"".join(struct.pack(">3H", *each) for each in roles)))
    header += [(b"res ", native.resolution)] if native.resolution else []
    notes = [(b"uuid", mark + data) for mark, data in ((_EXIF, metadata.exif), (_XMP, metadata.xmp)) if data]
    start = [(b"jP  ", b"\r\n\x87\n"), (b"ftyp", b"jp2 \0\0\0\0jp2 "), (b"jp2h", packed(header))]
    stream.write(packed([*start, *notes, *native.boxes, (b"jp2c", _coded(picture))]))


CODESTREAM = Format(
    "JPEG 2000 codestream",
    (".j2k", ".j2c", ".jpc"),
    Signature(_START),
    _read_codestream,
    _write_codestream,
    dtypes=("uint8", "uint16", "int16"),
    depths=tuple(range(9, 17)),
    alpha=False,
    can_be_lossy=True,
)
JP2 = replace(
    CODESTREAM,
    name="JPEG 2000",
    extensions=(".jp2", ".jpf", ".jpx"),
    recognises=Signature(rb"\0\0\0\x0cjP  "),
    read=_read,
    write=_write,
    alpha=True,
    keeps=("icc", "exif", "xmp", "dpi"),
)
