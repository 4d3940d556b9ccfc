"""The pixels of a PNG, still or animated. libpng codes them."""

import struct
from collections.abc import Iterator
from fractions import Fraction
from typing import NamedTuple

import numpy as np

from gdl_denoise.engine.arrays import Array
from gdl_denoise.files.formats.png.chunks import Chunk, as_file, parse
from gdl_denoise.files.problems import FileProblem

_CONTROL = struct.Struct(">IIIIIHHBB")
_RESTORE = 2  # as a way to dispose of a frame


class Frame(NamedTuple):
    number: int
    width: int
    height: int
    left: int
    top: int
    ticks: int
    ticks_per_second: int
    dispose: int
    blend: int
    data: list[bytes]

    @property
    def milliseconds(self) -> float:
        return 1000 * self.ticks / (self.ticks_per_second or 100)


def listed(chunks: list[Chunk]) -> list[Frame]:
    """Empty for a still."""
    width, height = struct.unpack_from(">II", chunks[0].data)
    frames: list[Frame] = []
    for kind, data in chunks if b"acTL" in dict(chunks) else ():
        if kind == b"fcTL":
            frames.append(frame := Frame._make([*_CONTROL.unpack(data), []]))
            if frame.left + frame.width > width or frame.top + frame.height > height:
                raise FileProblem("damaged PNG: a frame lies outside the picture")
        elif kind in (b"IDAT", b"fdAT") and frames:
            frames[-1].data.append(data if kind == b"IDAT" else data[4:])
    if not all(frame.data for frame in frames):
        raise FileProblem("damaged PNG: a frame has no pixel data")
    return frames


def _decoded(header: bytes, tables: list[Chunk], data: list[bytes]) -> Array:
    import imagecodecs

    content = as_file([Chunk(b"IHDR", header), *tables, *(Chunk(b"IDAT", each) for each in data)])
    return np.atleast_3d(imagecodecs.png_decode(content))


def _over(top: Array, bottom: Array) -> Array:
    """Alpha compositing."""
    opaque = np.iinfo(top.dtype).max
    upper = top[..., -1:] / opaque
    lower = bottom[..., -1:] / opaque * (1 - upper)
    colours = (top[..., :-1] * upper + bottom[..., :-1] * lower) / np.maximum(upper + lower, 1e-12)
    return np.rint(np.concatenate([colours, (upper + lower) * opaque], axis=-1)).astype(top.dtype)


def _played(header: bytes, tables: list[Chunk], frames: list[Frame], like: Array) -> Iterator[Array]:
    canvas = np.zeros_like(like)
    for frame in frames:
        area = canvas[frame.top : frame.top + frame.height, frame.left : frame.left + frame.width]
        before = area.copy()
        pixels = _decoded(struct.pack(">II", frame.width, frame.height) + header[8:], tables, frame.data)
        area[:] = _over(pixels, area) if frame.blend and canvas.shape[2] % 2 == 0 else pixels
        yield canvas.copy()
        if frame.dispose:
            area[:] = before if frame.dispose == _RESTORE else 0


def shown(chunks: list[Chunk], frames: list[Frame], has_cover: bool) -> Array:
    """(planes, height, width, samples), each as a viewer shows it."""
    import imagecodecs

    header, tables = chunks[0].data, [chunk for chunk in chunks if chunk.kind in (b"PLTE", b"tRNS")]
    first = _decoded(header, tables, [data for kind, data in chunks if kind == b"IDAT"])
    if not frames:
        return first[None]
    if any(frame.blend or frame.dispose == _RESTORE for frame in frames):
        # imagecodecs and Pillow both blend partial alpha wrongly, and neither always restores the right frame.
        return np.stack([*[first] * has_cover, *_played(header, tables, frames, first)])
    # The count of frames that was admitted stands in for the one that the file claims.
    count = Chunk(b"acTL", struct.pack(">II", len(frames), 0))
    rest = (chunk for chunk in chunks if chunk.kind in (b"fcTL", b"IDAT", b"fdAT"))
    return imagecodecs.apng_decode(as_file([chunks[0], count, *tables, *rest])).reshape(-1, *first.shape)


def coded(planes: Array, durations: tuple[float, ...], plays: int, has_cover: bool) -> Iterator[Chunk]:
    """The header, then the chunks of all planes."""
    import imagecodecs

    # On smooth pictures, run lengths after the Paeth filter pack as well as zlib's default, in a fifth of the time.
    options = {"strategy": imagecodecs.PNG.STRATEGY.RLE, "filter": imagecodecs.PNG.FILTER.PAETH}
    sequence = 0
    for index, plane in enumerate(planes):
        chunks = parse(imagecodecs.png_encode((plane if plane.shape[2] > 1 else plane[..., 0]).copy(), **options), [])
        header = next(chunks)
        if index == 0:
            yield header
        if len(planes) > 1:
            if index == 0:
                yield Chunk(b"acTL", struct.pack(">II", len(planes) - has_cover, plays))
            if index or not has_cover:
                seconds = Fraction(durations[index] / 1000)
                delay = seconds.limit_denominator(max(1, int(65535 / max(float(seconds), 1)))).as_integer_ratio()
                yield Chunk(b"fcTL", _CONTROL.pack(sequence, *plane.shape[1::-1], 0, 0, *delay, 0, 0))
                sequence += 1
        for chunk in chunks:
            if chunk.kind == b"IDAT":
                yield Chunk(b"fdAT", sequence.to_bytes(4) + chunk.data) if index else chunk
                sequence += index > 0
