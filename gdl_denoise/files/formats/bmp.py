"""BMP."""

import io
import struct
from dataclasses import replace
from pathlib import Path
from typing import BinaryIO

import numpy as np

from gdl_denoise.files.conversion.colour import to_image
from gdl_denoise.files.format import Format, ImageFile, Signature
from gdl_denoise.files.formats import pillow
from gdl_denoise.files.limits import Limits
from gdl_denoise.files.picture import Picture

_RESOLUTION_OFFSET = 38
# The fifth header, which starts at byte 14, may point to an embedded profile.
_HEADER_OFFSET = 14
_FIFTH_HEADER = struct.Struct("<I52x4s52xII4x")


def _profile(path: Path) -> bytes | None:
    with path.open("rb") as stream:
        stream.seek(_HEADER_OFFSET)
        size, space, at, length = _FIFTH_HEADER.unpack(stream.read(_FIFTH_HEADER.size).ljust(_FIFTH_HEADER.size))
        if size != _FIFTH_HEADER.size or space != b"DEBM":
            return None
        stream.seek(_HEADER_OFFSET + at)
        return stream.read(min(length, path.stat().st_size)) or None


def _read(path: Path, limits: Limits) -> ImageFile:
    with pillow.opened(path, "BMP") as image:
        samples, metadata = pillow.read_frames(image, limits)
    return ImageFile(BMP, [Picture.from_samples(samples, metadata=replace(metadata, icc=_profile(path)))])


def _write(stream: BinaryIO, pictures: list[Picture]) -> None:
    import imagecodecs

    (picture,) = pictures
    if picture.alpha is None:
        to_image(picture.pixels[0]).save(coded := io.BytesIO(), "BMP")
        content = bytearray(coded.getbuffer())
    else:
        # Pillow writes the old header, under which readers ignore alpha.
        content = bytearray(imagecodecs.bmp_encode(np.array(to_image(picture.samples[0]).convert("RGBA"))))
    densities = (min(round(dpi / 0.0254), 2**31 - 1) for dpi in picture.metadata.dpi or (0, 0))
    struct.pack_into("<II", content, _RESOLUTION_OFFSET, *densities)
    stream.write(content)


BMP = Format(
    "BMP", (".bmp", ".dib"), Signature(rb"BM.{12}[\x0c\x28\x34\x38\x40\x6c\x7c]\0\0\0"), _read, _write, keeps=("dpi",)
)
