"""What instruments' formats have in common: a header, then bare values, and perhaps gzip around both."""

import contextlib
import math
import zlib
from collections.abc import Iterable, Sequence
from dataclasses import dataclass, replace
from functools import partial
from pathlib import Path
from typing import Any, BinaryIO, cast

import numpy as np

from gdl_denoise.engine.arrays import Array
from gdl_denoise.files.format import Format, ImageFile, Recogniser
from gdl_denoise.files.limits import Limits
from gdl_denoise.files.picture import Length, Picture

_GZIP = b"\x1f\x8b"
_START_BYTES = 1024
_PIECE = 1 << 24


def opened(path: Path) -> BinaryIO:
    import gzip

    with path.open("rb") as stream:
        is_gzipped = stream.read(2) == _GZIP
    return cast(BinaryIO, gzip.open(path)) if is_gzipped else path.open("rb")


def exactly(stream: BinaryIO, size: int) -> bytearray:
    """Piece by piece, so that a false size costs no memory."""
    content = bytearray()
    while len(content) < size:
        if not (piece := stream.read(min(size - len(content), _PIECE))):
            raise ValueError("the file is cut short")
        content += piece
    return content


def admit(limits: Limits, shape: Sequence[int], value_bytes: int, channels: int = 1) -> tuple[int, int, int, int]:
    """Of an array whose last two axes are a plane. Returns the shape of its `Picture.pixels`."""
    if min(shape) < 0:
        raise ValueError("its header gives a negative size")
    layout = (math.prod(map(int, shape[:-2])), int(shape[-2]), int(shape[-1]), channels)
    limits.admit(*layout, value_bytes)
    return layout


def spacing(steps: Iterable[tuple[str, Any, str]]) -> dict[str, Length]:
    """`Metadata.spacing`, from each axis with its step and unit. A header's zero stands for unknown."""
    found = {}
    for axis, step, unit in steps:
        with contextlib.suppress(TypeError, ValueError):
            if 0 < float(step) < math.inf:
                found[axis] = Length(float(f"{float(step):.7g}"), unit)
    return found


def in_our_order(values: Array) -> Array:
    return values.astype(values.dtype.newbyteorder("="), copy=False)


def read_values(stream: BinaryIO, limits: Limits, shape: Sequence[int], dtype: np.dtype[Any]) -> Array:
    """The rest of the file, as `Picture.pixels`. The parts of a colour or of a complex number are channels."""
    part = dtype[0] if dtype.names else np.empty(0, dtype).real.dtype
    layout = admit(limits, shape, part.itemsize, dtype.itemsize // part.itemsize)
    values = np.frombuffer(exactly(stream, math.prod(layout) * part.itemsize), part)
    # Only at the end is gzip's checksum tested.
    stream.read(1)
    return in_our_order(values).reshape(layout)


def write_values(stream: BinaryIO, pixels: Array, order: str) -> None:
    for plane in pixels:
        stream.write(plane.astype(plane.dtype.newbyteorder(cast(Any, order))).tobytes())


@dataclass(frozen=True)
class _Inside:
    recognises: Recogniser

    def __call__(self, path: Path, start: bytes) -> bool:
        try:
            return start.startswith(_GZIP) and self.recognises(
                path, zlib.decompressobj(31).decompress(start, _START_BYTES)
            )
        except zlib.error:
            return False


def _read_gzipped(plain: Format, path: Path, limits: Limits) -> ImageFile:
    return replace(plain.read(path, limits), format=gzipped(plain))


def _write_gzipped(plain: Format, stream: BinaryIO, pictures: list[Picture]) -> list[str] | None:
    import gzip

    with gzip.GzipFile("", "wb", 6, stream, mtime=0) as inner:
        return plain.write(cast(BinaryIO, inner), pictures)


def gzipped(plain: Format) -> Format:
    """For a format that reads through `opened`, and writes without seeking."""
    return replace(
        plain,
        name=f"gzipped {plain.name}",
        family=plain.name,
        extensions=tuple(f"{each}.gz" for each in plain.extensions if each.count(".") == 1),
        recognises=_Inside(plain.recognises),
        read=partial(_read_gzipped, plain),
        write=partial(_write_gzipped, plain),
    )
