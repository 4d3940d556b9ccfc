"""WebP, still or animated, through Pillow."""

from collections.abc import Iterator
from pathlib import Path
from typing import Any, BinaryIO

from gdl_denoise.files.conversion.colour import to_image
from gdl_denoise.files.format import Format, ImageFile, Planes, Signature
from gdl_denoise.files.formats import pillow
from gdl_denoise.files.limits import Limits
from gdl_denoise.files.metadata import records
from gdl_denoise.files.picture import Colour, Picture

# A lossy file does not say at what quality it was made.
_QUALITY = 95
_LOSSY = "VP8 "
_KNOWN = {_LOSSY, "VP8L", "VP8X", "ALPH", "ANIM", "ANMF", "ICCP", "EXIF", "XMP "}


def _chunk_names(content: bytes) -> Iterator[str]:
    at, end = 12, min(len(content), 8 + int.from_bytes(content[4:8], "little"))
    while at + 8 <= end:
        name, size = content[at : at + 4].decode("latin-1"), int.from_bytes(content[at + 4 : at + 8], "little")
        yield name
        # A frame's own chunks follow 16 bytes of placement.
        at += 8 + (16 if name == "ANMF" else size + size % 2)


def _read(path: Path, limits: Limits) -> ImageFile:
    with pillow.opened(path, "WEBP") as image:
        samples, metadata = pillow.read_frames(image, limits, image.n_frames)
        background = image.info.get("background")
    names = list(_chunk_names(path.read_bytes()))
    quality = _QUALITY if next((name for name in names if name in (_LOSSY, "VP8L")), None) == _LOSSY else None
    picture = Picture.from_samples(samples, quality=quality, metadata=metadata, native=background)
    return ImageFile(WEBP, [picture], tuple(f"its {name} chunk" for name in names if name not in _KNOWN))


def records_in(path: Path) -> list[str]:
    with pillow.opened(path, "WEBP") as image:
        return records.in_xmp(image.info.get("xmp"))


def _write(stream: BinaryIO, pictures: list[Picture]) -> None:
    (picture,) = pictures
    metadata = picture.metadata
    first, *rest = map(to_image, picture.samples)
    options: dict[str, Any] = {"quality": picture.quality} if picture.quality else {"lossless": True}
    options |= pillow.embedded(picture)
    if rest:
        options |= pillow.animated(rest, metadata) | {"background": picture.native or (0, 0, 0, 0)}
    first.save(stream, "WEBP", exact=True, **options)


WEBP = Format(
    "WebP",
    (".webp",),
    Signature(rb"RIFF....WEBP"),
    _read,
    _write,
    colours=(Colour.RGB,),
    planes=Planes.ALIKE,
    keeps=("icc", "exif", "xmp", "durations"),
    can_be_lossy=True,
    longest_side=16383,
    most_plays=65535,
    longest_frame=2**24 - 1,
)
