"""JPEG. Only the coded picture is replaced: the segments before it and the data after it stay."""

import functools
import io
from pathlib import Path
from typing import Any, BinaryIO, NamedTuple

import numpy as np

from gdl_denoise.files.format import Format, ImageFile, Signature
from gdl_denoise.files.formats import pillow
from gdl_denoise.files.formats.jpeg import metadata, segments
from gdl_denoise.files.limits import Limits
from gdl_denoise.files.metadata import records
from gdl_denoise.files.metadata.previews import Remover
from gdl_denoise.files.picture import Colour, Metadata, Picture, left_out

# Below this, a second coding would add as much error as light noise has.
_LEAST_QUALITY = 90
# For pictures that were no JPEG. They get full chroma.
_QUALITY = 95
# By how many pixels, across and down, share a chroma value.
_SUBSAMPLINGS = {(1, 1): "444", (2, 1): "422", (2, 2): "420", (1, 2): "440", (4, 1): "411"}


class _Native(NamedTuple):
    parts: segments.Parts
    subsampling: str

    def without_previews(self, remover: Remover, said: Metadata) -> "_Native":
        return self._replace(parts=metadata.without_previews(self.parts, remover, said))


def _coarseness(image: Any) -> int:
    return sum(image.quantization.get(image.layer[0][3], ()))


@functools.cache
def _coarseness_at(quality: int) -> int:
    import imagecodecs

    with pillow.opened(io.BytesIO(imagecodecs.jpeg8_encode(np.zeros((8, 8), np.uint8), quality)), "JPEG") as image:
        return _coarseness(image)


def _quality(image: Any) -> int:
    """The nearest on libjpeg's scale, since cameras and editors have tables of their own."""
    return min(range(_LEAST_QUALITY, 101), key=lambda quality: abs(_coarseness_at(quality) - _coarseness(image)))


def _subsampling(image: Any) -> str:
    if image.mode != "RGB":
        return _SUBSAMPLINGS[1, 1]
    (_, across, down, _), (_, chroma_across, chroma_down, _), _ = image.layer
    return _SUBSAMPLINGS.get((across // chroma_across, down // chroma_down), _SUBSAMPLINGS[1, 1])


def _read(path: Path, limits: Limits) -> ImageFile:
    with pillow.opened(path, "JPEG") as image:
        samples, found = pillow.read_frames(image, limits)
        colour = {"L": Colour.GREY, "CMYK": Colour.CMYK}.get(image.mode, Colour.RGB)
        quality, subsampling = _quality(image), _subsampling(image)
    parts = segments.split(path.read_bytes())
    kept, dropped = metadata.kept(parts.segments)
    parts = parts._replace(segments=kept, coded=b"")
    picture = Picture(
        samples.reshape(*samples.shape[:3], -1),
        colour,
        quality=quality,
        metadata=metadata.from_segments(parts, found),
        native=_Native(parts, subsampling),
    )
    return ImageFile(JPEG, [picture], dropped)


def records_in(path: Path) -> list[str]:
    return records.in_text(metadata.comment_in(segments.split(path.read_bytes()).segments))


def _write(stream: BinaryIO, pictures: list[Picture]) -> list[str]:
    import imagecodecs

    (picture,) = pictures
    pixels, native, is_cmyk, notes = picture.pixels[0], picture.native, picture.colour is Colour.CMYK, []
    if native is None:
        made, dropped = metadata.to_segments(picture.metadata, is_cmyk)
        native, notes = _Native(segments.Parts(made, b""), _SUBSAMPLINGS[1, 1]), left_out(dropped, JPEG.name)
    if segments.has_other_views(native.parts.segments):
        notes.append("the previews or further views embedded in it are kept as they are, with their noise")
    # Adobe's way, which readers expect, is to store the inks inverted.
    inks = {"colorspace": "CMYK", "outcolorspace": "CMYK"} if is_cmyk else {}
    pixels = np.ascontiguousarray(~pixels if is_cmyk else pixels if pixels.shape[2] > 1 else pixels[..., 0])
    fresh = segments.split(
        imagecodecs.jpeg8_encode(
            pixels, picture.quality or _QUALITY, subsampling=native.subsampling, optimize=True, **inks
        )
    )
    carried = native.parts.segments + [each for each in fresh.segments if each.is_of(*metadata.ADOBE)]
    carried = metadata.with_records(carried, picture)
    stream.writelines(segments.join(native.parts._replace(segments=carried, coded=fresh.coded)))
    return notes


JPEG = Format(
    "JPEG",
    (".jpg", ".jpeg", ".jpe", ".jfif"),
    Signature(rb"\xff\xd8\xff"),
    _read,
    _write,
    colours=(Colour.GREY, Colour.RGB, Colour.CMYK),
    alpha=False,
    keeps=("icc", "exif", "xmp", "iptc", "dpi", "text"),
    sidecars=(".jgw", ".jpgw", ".wld", ".prj"),
    can_be_lossy=True,
    usual_quality=_QUALITY,
    longest_side=65500,
)
