"""TGA, SGI, PCX and QOI, through imageio: one picture of 8 bits, and next to no metadata."""

import functools
import io
import struct
from dataclasses import replace
from pathlib import Path
from typing import Any, BinaryIO, NamedTuple

import numpy as np

from gdl_denoise.engine.arrays import Array
from gdl_denoise.files.format import Format, ImageFile, Signature
from gdl_denoise.files.formats import pillow
from gdl_denoise.files.limits import Limits
from gdl_denoise.files.picture import Colour, Metadata, Picture, is_grey_palette
from gdl_denoise.files.problems import FileProblem


def decoded(content: bytes, limits: Limits) -> tuple[Array, dict[str, Any]]:
    """(1, height, width, samples), and what imageio knows of the file.

    It is given bytes, because it would take some names for URLs or for members of an archive.
    """
    import imageio.v3 as imageio

    pillow.lift_limit()
    file: Any
    with imageio.imopen(content, "r", plugin="pillow") as file:
        found = file.metadata(index=0)
        width, height = found["shape"]
        limits.admit(1, height, width, 4, 1)
        samples = np.atleast_3d(file.read(index=0, mode={"1": "L", "P": "RGBA"}.get(found["mode"])))
    if found["mode"] == "P" and (samples[..., 3] == 255).all():
        samples = samples[..., : 1 if is_grey_palette(samples[..., :3].tobytes()) else 3]
    return samples[None], found


def encoded(picture: Picture, name: str, **options: Any) -> bytes:
    import imageio.v3 as imageio

    samples = picture.samples[0]
    # SGI as Pillow writes it has no grey with alpha.
    samples = samples[..., [0, 0, 0, 1]] if samples.shape[2] == 2 and name == SGI.name else samples
    samples = samples[..., 0] if samples.shape[2] == 1 else samples
    return imageio.imwrite("<bytes>", samples, plugin="pillow", extension=f".{name.lower()}", is_batch=False, **options)


class _Header(NamedTuple):
    """The one stretch of a format's header that holds metadata."""

    place: slice
    name: str


_HEADERS = {
    "SGI": _Header(slice(24, 104), "its name"),
    "PCX": _Header(slice(12, 16), "the resolution"),
    "QOI": _Header(slice(13, 14), "the mark of linear colour"),
}
# Before version 13, Pillow garbles colour PCX of these widths. So it is given the byte that pads each row as a column.
_NARROW_PCX = (1, 3)


def _read(kind: Format, content: bytes, limits: Limits) -> ImageFile:
    place, name = _HEADERS[kind.name]
    metadata = Metadata(native_only=(name,) if any(content[place]) else ())
    return ImageFile(
        kind, [Picture.from_samples(decoded(content, limits)[0], metadata=metadata, native=content[place])]
    )


def _write(name: str, stream: BinaryIO, pictures: list[Picture]) -> None:
    (picture,) = pictures
    content, place = bytearray(encoded(picture, name)), _HEADERS[name].place
    content[place] = picture.native or bytes(len(content[place]))
    stream.write(content)


def _read_sgi(path: Path, limits: Limits) -> ImageFile:
    content = path.read_bytes()
    if content[3] > 1:
        raise FileProblem("SGI with 16 bits would lose 8 of them; convert it to TIFF or PNG first")
    return _read(SGI, content, limits)


def _with_width(content: bytes, width: int) -> bytes:
    """A PCX's header has its first and its last column."""
    return (
        content[:8]
        + ((int.from_bytes(content[4:6], "little") + width - 1) % 2**16).to_bytes(2, "little")
        + content[10:]
    )


def _read_pcx(path: Path, limits: Limits) -> ImageFile:
    content = path.read_bytes()
    first, last, planes, row_bytes = struct.unpack_from("<4xH2xH55xBH", content)
    if planes != 3 or (width := last - first + 1) not in _NARROW_PCX or row_bytes == width:
        return _read(PCX, content, limits)
    (picture,) = _read(PCX, _with_width(content, width + 1), limits).pictures
    return ImageFile(PCX, [replace(picture, pixels=picture.pixels[:, :, :width].copy())])


def _write_pcx(stream: BinaryIO, pictures: list[Picture]) -> None:
    (picture,) = pictures
    width = picture.pixels.shape[2]
    padded = np.pad(picture.pixels, [(0, 0), (0, 0), (0, int(width in _NARROW_PCX)), (0, 0)])
    _write("PCX", coded := io.BytesIO(), [replace(picture, pixels=padded)])
    stream.write(_with_width(coded.getvalue(), width))


def _read_qoi(path: Path, limits: Limits) -> ImageFile:
    return _read(QOI, path.read_bytes(), limits)


def _read_tga(path: Path, limits: Limits) -> ImageFile:
    content = path.read_bytes()
    samples, found = decoded(content, limits)
    options = {key: found[key] for key in ("compression", "orientation", "id_section") if key in found}
    metadata = Metadata(native_only=("its identifying text",) if "id_section" in options else ())
    # The footer begins with the offsets of two optional areas.
    has_areas = content.endswith(b"TRUEVISION-XFILE.\0") and any(content[-26:-18])
    dropped = ("its extension area (author, date, gamma)",) if has_areas else ()
    return ImageFile(TGA, [Picture.from_samples(samples, metadata=metadata, native=options)], dropped)


def _write_tga(stream: BinaryIO, pictures: list[Picture]) -> None:
    (picture,) = pictures
    stream.write(encoded(picture, TGA.name, **picture.native or {}))


SGI = Format(
    "SGI",
    (".sgi", ".rgb"),
    Signature(rb"\x01\xda[\x00\x01][\x01\x02]"),
    _read_sgi,
    functools.partial(_write, "SGI"),
    longest_side=65535,
)
PCX = Format(
    "PCX",
    (".pcx",),
    Signature(rb"\x0a[\x00\x02\x03\x05]\x01[\x01\x02\x04\x08]"),
    _read_pcx,
    _write_pcx,
    alpha=False,
    longest_side=65534,
)
QOI = Format("QOI", (".qoi",), Signature(rb"qoif"), _read_qoi, functools.partial(_write, "QOI"), colours=(Colour.RGB,))
# TGA has no signature. These are the headers that make sense, without a palette and with one.
TGA = Format(
    "TGA",
    (".tga",),
    Signature(
        rb".(\x00[\x02\x03\x0a\x0b]\x00{4}.|\x01[\x01\x09].{4}[\x0f\x10\x18\x20]).{8}[\x01\x08\x10\x18\x20][\x00-\x3f]"
    ),
    _read_tga,
    _write_tga,
    longest_side=65535,
)
