"""The few EXIF fields that we read or make. Whole EXIF blocks are copied as bytes."""

import struct
from typing import Any

from gdl_denoise.engine.arrays import Array

ORIENTATION = 274
# Fields that EXIF and a TIFF page share: make, model, software, date, artist and copyright.
TEXT_TAGS = (271, 272, 305, 306, 315, 33432)
PREFIX = b"Exif\0\0"


def fields(exif: bytes | None) -> dict[int, Any]:
    """The first directory; empty if it cannot be parsed."""
    if not exif:
        return {}
    from PIL import Image

    parsed = Image.Exif()
    try:
        parsed.load(exif)
        return dict(parsed)
    except (SyntaxError, ValueError, TypeError, OSError, struct.error):
        return {}


def orientation(exif: bytes | None) -> int:
    value = fields(exif).get(ORIENTATION, 1)
    return int(value) if value in range(1, 9) else 1


def block(values: dict[int, Any]) -> bytes | None:
    """An EXIF block with these fields, unless they would say nothing."""
    if not values or values == {ORIENTATION: 1}:
        return None
    from PIL import Image

    exif = Image.Exif()
    exif.update(values)
    return exif.tobytes().removeprefix(PREFIX)


def upright(pixels: Array, code: int) -> Array:
    """A view of (..., height, width, channels) pixels as a viewer would show them."""
    if code > 4:
        pixels = pixels.swapaxes(-3, -2)
    return pixels[..., :: -1 if code in (3, 4, 7, 8) else 1, :: -1 if code in (2, 3, 6, 7) else 1, :]
