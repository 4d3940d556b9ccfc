"""PNG and animated PNG. libpng codes the pixels; the chunks around them are handled here."""

import struct
import zlib
from collections.abc import Iterator
from fractions import Fraction
from pathlib import Path
from typing import BinaryIO, NamedTuple

import imagecodecs
import numpy as np

from gdl_denoise.engine.arrays import Array
from gdl_denoise.files import exif
from gdl_denoise.files.limits import Limits
from gdl_denoise.files.picture import ImageFile, Metadata, Picture
from gdl_denoise.files.problems import FileProblem

_SIGNATURE = b"\x89PNG\r\n\x1a\n"
# Chunks marked unsafe to copy once pixels change, but which still hold after denoising.
_STILL_TRUE = {
    b"iCCP",
    b"sRGB",
    b"gAMA",
    b"cHRM",
    b"cICP",
    b"mDCV",
    b"cLLI",
    b"tIME",
    b"sCAL",
    b"pCAL",
    b"sTER",
}
_XMP = "XML:com.adobe.xmp"
_INCHES_PER_METRE = 1 / 0.0254
_FRAME = struct.Struct(">IIIIIHHBB")
# A compressed text or profile may not unpack to more than this.
_LONGEST_TEXT = 1 << 26


class Chunk(NamedTuple):
    kind: bytes
    data: bytes

    def packed(self) -> bytes:
        checksum = zlib.crc32(self.data, zlib.crc32(self.kind))
        return b"".join([struct.pack(">I", len(self.data)), self.kind, self.data, struct.pack(">I", checksum)])


class _Native(NamedTuple):
    chunks: list[Chunk]
    has_cover: bool  # the first plane is a still for old viewers, and no part of the animation


def _chunks(content: bytes) -> Iterator[Chunk]:
    at = len(_SIGNATURE)
    while True:
        end = at + 12 + int.from_bytes(content[at : at + 4])
        if end > len(content):
            raise FileProblem("damaged PNG: the file is cut short")
        chunk = Chunk(content[at + 4 : at + 8], content[at + 8 : end - 4])
        if zlib.crc32(chunk.data, zlib.crc32(chunk.kind)) != int.from_bytes(content[end - 4 : end]):
            raise FileProblem(f"damaged PNG: wrong checksum in its {chunk.kind.decode('latin-1')!r} chunk")
        if chunk.kind == b"IEND":
            return
        yield chunk
        at = end


def _inflated(data: bytes) -> bytes:
    try:
        return zlib.decompressobj().decompress(data, _LONGEST_TEXT)
    except zlib.error:
        return b""


def _metadata(chunks: list[Chunk], durations: tuple[float, ...], plays: int) -> Metadata:
    text, by_kind = {}, dict(chunks)
    for kind, data in chunks:
        key, _, value = data.partition(b"\0")
        if kind in (b"tEXt", b"zTXt"):
            text[key.decode("latin-1")] = (value if kind == b"tEXt" else _inflated(value[1:])).decode("latin-1")
        elif kind == b"iTXt":
            body = value[2:].split(b"\0", 2)[-1]
            text[key.decode("latin-1")] = (_inflated(body) if value[:1] == b"\1" else body).decode(errors="replace")
    dpi = None
    if by_kind.get(b"pHYs", b"")[8:] == b"\1":
        across, down = struct.unpack(">II", by_kind[b"pHYs"][:8])
        dpi = (across / _INCHES_PER_METRE, down / _INCHES_PER_METRE)
    icc = _inflated(by_kind.get(b"iCCP", b"").partition(b"\0")[2][1:])
    own_colours = not icc and b"sRGB" not in by_kind and by_kind.keys() & {b"gAMA", b"cHRM", b"cICP"}
    return Metadata(
        icc or None,
        by_kind.get(b"eXIf", b"").removeprefix(exif.PREFIX) or None,
        text.pop(_XMP, "").encode() or None,
        dpi,
        text,
        durations,
        plays,
        ("gamma and primaries",) if own_colours else (),
    )


def _decode(header: bytes, tables: list[Chunk], data: list[bytes]) -> Array:
    parts = [Chunk(b"IHDR", header), *tables, *(Chunk(b"IDAT", each) for each in data), Chunk(b"IEND", b"")]
    return np.atleast_3d(imagecodecs.png_decode(b"".join([_SIGNATURE, *(part.packed() for part in parts)])))


def _over(top: Array, bottom: Array) -> Array:
    """Alpha compositing."""
    opaque = np.iinfo(top.dtype).max
    upper = top[..., -1:] / opaque
    lower = bottom[..., -1:] / opaque * (1 - upper)
    colours = (top[..., :-1] * upper + bottom[..., :-1] * lower) / np.maximum(upper + lower, 1e-12)
    return np.rint(np.concatenate([colours, (upper + lower) * opaque], axis=-1)).astype(top.dtype)


def _play(header: bytes, tables: list[Chunk], frames: list[tuple[bytes, list[bytes]]], like: Array) -> Iterator[Array]:
    """Each frame of an animation as it is shown."""
    canvas = np.zeros_like(like)
    for control, data in frames:
        _, width, height, left, top, _, _, dispose, blend = _FRAME.unpack(control)
        area = canvas[top : top + height, left : left + width]
        if area.shape[:2] != (height, width):
            raise FileProblem("damaged PNG: a frame lies outside the picture")
        before, pixels = area.copy(), _decode(struct.pack(">II", width, height) + header[8:], tables, data)
        area[:] = _over(pixels, area) if blend and canvas.shape[2] % 2 == 0 else pixels
        yield canvas.copy()
        if dispose:
            area[:] = before if dispose == 2 else 0


def read(path: Path, limits: Limits) -> ImageFile:
    chunks: list[Chunk] = []
    for chunk in _chunks(path.read_bytes()):
        if not chunks:
            if chunk.kind != b"IHDR":
                raise FileProblem("damaged PNG: it has no header")
            width, height, depth, colour_type = struct.unpack(">IIBB", chunk.data[:10])
            if depth not in {0: (1, 2, 4, 8, 16), 3: (1, 2, 4, 8), 2: (8, 16), 4: (8, 16), 6: (8, 16)}.get(
                colour_type, ()
            ):
                raise FileProblem(f"damaged PNG: there is no colour type {colour_type} with {depth} bits")
            layout = (height, width, {0: 1, 4: 2, 2: 3}.get(colour_type, 4), -(-depth // 8))
            limits.admit(1, *layout)
        chunks.append(chunk)
    kinds = [chunk.kind for chunk in chunks]
    if b"IDAT" not in kinds:
        raise FileProblem("damaged PNG: it has no pixel data")
    frames: list[tuple[bytes, list[bytes]]] = []
    for kind, data in chunks if b"acTL" in kinds else ():
        if kind == b"fcTL":
            frames.append((data, []))
        elif kind in (b"IDAT", b"fdAT") and frames:
            frames[-1][1].append(data if kind == b"IDAT" else data[4:])
    if len(frames) > 1:
        limits.admit(len(frames) - 1, *layout)
    header, tables = chunks[0].data, [chunk for chunk in chunks if chunk.kind in (b"PLTE", b"tRNS")]
    samples = _decode(header, tables, [data for kind, data in chunks if kind == b"IDAT"])[None]
    has_cover = bool(frames) and kinds.index(b"fcTL") > kinds.index(b"IDAT")
    if frames:
        samples = np.stack([*samples[:has_cover], *_play(header, tables, frames, samples[0])])
    delays = [_FRAME.unpack(control)[5:7] for control, _ in frames]
    durations = (0.0,) * has_cover + tuple(1000 * top / (bottom or 100) for top, bottom in delays)
    same_samples = depth >= 8 and colour_type != 3
    kept = [
        chunk
        for chunk in chunks
        if chunk.kind in _STILL_TRUE
        or (chunk.kind[:1].islower() and chunk.kind[3:].islower())
        or (chunk.kind == b"bKGD" and same_samples)
    ]
    metadata = _metadata(kept, durations, int.from_bytes(dict(chunks).get(b"acTL", b"")[4:]))
    return ImageFile("PNG", [Picture.from_samples(samples, metadata=metadata, native=_Native(kept, has_cover))])


def _metadata_chunks(metadata: Metadata) -> Iterator[Chunk]:
    if metadata.icc:
        yield Chunk(b"iCCP", b"ICC profile\0\0" + zlib.compress(metadata.icc))
    if metadata.exif:
        yield Chunk(b"eXIf", metadata.exif)
    if metadata.dpi:
        yield Chunk(
            b"pHYs",
            struct.pack(">IIB", *(min(round(dpi * _INCHES_PER_METRE), 2**31 - 1) for dpi in metadata.dpi), 1),
        )
    texts = {key: value.encode() for key, value in metadata.text.items()} | (
        {_XMP: metadata.xmp} if metadata.xmp else {}
    )
    for key, value in texts.items():
        yield Chunk(b"iTXt", key.encode("latin-1", "replace")[:79] + bytes(5) + value)


def write(stream: BinaryIO, pictures: list[Picture]) -> None:
    (picture,) = pictures
    native = picture.native or _Native(list(_metadata_chunks(picture.metadata)), False)
    planes, durations = picture.samples, picture.metadata.durations or (100.0,) * len(picture.pixels)
    sequence = 0
    stream.write(_SIGNATURE)
    for index, plane in enumerate(planes):
        # On smooth pictures, run lengths after the Paeth filter pack as well as zlib's default, in a fifth of the time.
        options = {"strategy": imagecodecs.PNG.STRATEGY.RLE, "filter": imagecodecs.PNG.FILTER.PAETH}
        coded = _chunks(imagecodecs.png_encode((plane if plane.shape[2] > 1 else plane[..., 0]).copy(), **options))
        header = next(coded)
        if index == 0:
            stream.writelines(chunk.packed() for chunk in (header, *native.chunks))
        if len(planes) > 1:
            if index == 0:
                counts = struct.pack(">II", len(planes) - native.has_cover, picture.metadata.plays)
                stream.write(Chunk(b"acTL", counts).packed())
            if index or not native.has_cover:
                seconds = Fraction(min(durations[index] / 1000, 65535))
                delay = seconds.limit_denominator(max(1, int(65535 / max(float(seconds), 1)))).as_integer_ratio()
                stream.write(Chunk(b"fcTL", _FRAME.pack(sequence, *plane.shape[1::-1], 0, 0, *delay, 0, 0)).packed())
                sequence += 1
        for chunk in coded:
            if chunk.kind == b"IDAT":
                stream.write((Chunk(b"fdAT", sequence.to_bytes(4) + chunk.data) if index else chunk).packed())
                sequence += index > 0
    stream.write(Chunk(b"IEND", b"").packed())
