"""Which chunks are carried over, and how they map to the metadata of other formats."""

import struct
import zlib
from collections.abc import Iterator

from gdl_denoise.files.formats.png.chunks import Chunk
from gdl_denoise.files.meaning.calibration import Calibration, Chromaticities, Gamma, from_cicp
from gdl_denoise.files.metadata import exif, records
from gdl_denoise.files.metadata.previews import Remover
from gdl_denoise.files.picture import Metadata, Picture, unless_square

PALETTE = 3  # as a colour type
# Marked unsafe to copy once pixels change, but they still hold after denoising.
_STILL_TRUE = set(b"iCCP sRGB gAMA cHRM cICP mDCV cLLI tIME sCAL pCAL sTER sPLT".split())
# Apple's index of the compressed data is about storage, and says nothing of the picture.
_STORAGE = {b"iDOT"}
_MAY_HOLD_PREVIEWS = set(b"eXIf tEXt zTXt iTXt".split())
_PORTABLE = _MAY_HOLD_PREVIEWS | {b"iCCP", b"sRGB", b"pHYs"}
_OWN_COLOURS = {b"gAMA", b"cHRM", b"cICP"}
_NAMES = {
    **dict.fromkeys(_OWN_COLOURS, "gamma and primaries"),
    b"sBIT": "the significant bits (sBIT)",
    b"bKGD": "the background colour",
    b"tIME": "the time of the last change",
    b"hIST": "the palette's histogram",
    b"caBX": "the content credentials (C2PA)",
}
_UNIT = 100_000  # of gamma and primaries
_XMP = "XML:com.adobe.xmp"
# The keyword of our records. Under "Software" they would hide the owner's from readers that keep one text for each.
HISTORY = "History"
_INCHES_PER_METRE = 1 / 0.0254
# All compressed texts and profiles together may not unpack to more than this.
_MOST_UNPACKED = 1 << 26


def _name(kind: bytes) -> str:
    return _NAMES.get(kind, f"its {kind.decode()} chunk")


def _rewritten(chunk: Chunk, header: bytes, palette: bytes, channels: int) -> bytes | None:
    """A chunk's data for the result, which has this many channels of 8 or 16 bits; None if it cannot hold there."""
    (kind, data), (depth, colour_type) = chunk, header[8:10]
    is_widened_grey = depth < 8 and colour_type != PALETTE
    if kind == b"sBIT":
        data = data[:1] if colour_type == PALETTE and channels < 3 else data
        # A colour key has become alpha, of which every bit counts.
        return None if is_widened_grey else data.ljust(channels, bytes([max(depth, 8)]))
    if kind == b"bKGD" and colour_type == PALETTE:
        colour = palette[3 * int.from_bytes(data) :][:3]
        return struct.pack(">3H", *colour)[: 2 if channels < 3 else 6] if len(colour) == 3 else None
    if kind == b"bKGD":
        return min(int.from_bytes(data) * 255 // (2**depth - 1), 255).to_bytes(2) if is_widened_grey else data
    return data if kind in _STILL_TRUE or kind[3:].islower() else None


def kept(chunks: list[Chunk], channels: int, dropped: list[str]) -> Iterator[Chunk]:
    """The metadata of the result. The names of the rest are added to `dropped`."""
    palette = dict(chunks).get(b"PLTE", b"")
    for chunk in chunks:
        if chunk.is_metadata and chunk.kind not in _STORAGE:
            if (data := _rewritten(chunk, chunks[0].data, palette, channels)) is None:
                dropped.append(_name(chunk.kind))
            else:
                yield Chunk(chunk.kind, data)


class _Inflater:
    def __init__(self) -> None:
        self._room = _MOST_UNPACKED
        self.has_failed = False

    def __call__(self, data: bytes) -> bytes:
        stream = zlib.decompressobj()
        try:
            unpacked = stream.decompress(data, max(self._room, 1))
        except zlib.error:
            unpacked = b""
        self._room -= len(unpacked)
        self.has_failed |= not stream.eof
        return unpacked if stream.eof else b""


def from_chunks(chunks: list[Chunk]) -> Metadata:
    by_kind, inflate = dict(chunks), _Inflater()
    icc = inflate(by_kind[b"iCCP"].partition(b"\0")[2][1:]) if b"iCCP" in by_kind else None
    texts: dict[str, list[str]] = {}
    for kind, data in chunks:
        key, _, value = data.partition(b"\0")
        if kind in (b"tEXt", b"zTXt"):
            words = (value if kind == b"tEXt" else inflate(value[1:])).decode("latin-1")
        elif kind == b"iTXt":
            body = value[2:].split(b"\0", 2)[-1]
            words = (inflate(body) if value[:1] == b"\1" else body).decode(errors="replace")
        else:
            continue
        texts.setdefault(key.decode("latin-1"), []).append(words)
    across, down, unit = struct.unpack_from(">IIB", by_kind.get(b"pHYs", b"").ljust(9, b"\0"))
    dpi = (across / _INCHES_PER_METRE, down / _INCHES_PER_METRE) if across and down and unit == 1 else None
    native_only = [_name(kind) for kind in by_kind if kind not in _PORTABLE | _OWN_COLOURS]
    native_only += [] if dpi else unless_square(down, across)
    return Metadata(
        icc=icc or None,
        exif=by_kind.get(b"eXIf", b"").removeprefix(exif.PREFIX) or None,
        xmp=texts.pop(_XMP, [""])[0].encode() or None,
        dpi=dpi,
        text={key: "\n".join(values) for key, values in texts.items()},
        native_only=(*native_only, *["compressed text that cannot be unpacked"] * inflate.has_failed),
    )


def calibration_of(chunks: list[Chunk]) -> Calibration:
    by_kind = dict(chunks)
    if len(numbers := by_kind.get(b"cICP", b"")) == 4:
        return from_cicp(numbers[0], numbers[1])
    if by_kind.keys() & {b"iCCP", b"sRGB"}:
        # Beside these, gamma and primaries are only a fallback for old viewers.
        return Calibration()
    gamma, points, primaries = int.from_bytes(by_kind.get(b"gAMA", b"")[:4]), by_kind.get(b"cHRM", b""), None
    if len(points) == 32:
        white, red, green, blue = ((x / _UNIT, y / _UNIT) for x, y in struct.iter_unpack(">II", points))
        primaries = Chromaticities(red, green, blue, white)
    return Calibration(transfer=Gamma(_UNIT / gamma) if gamma else None, primaries=primaries)


def with_records(chunks: list[Chunk], picture: Picture) -> list[Chunk]:
    """Ours comes first, since of two texts with one keyword, readers keep the last."""
    start, text = f"{HISTORY}\0".encode(), records.as_lines(picture).encode()
    theirs = [it for it in chunks if not records.is_record(it.data.removeprefix(start)[:80].decode("latin-1"))]
    return [Chunk(b"tEXt", start + text)] * bool(text) + theirs


def without_previews(chunks: list[Chunk], remover: Remover, metadata: Metadata) -> list[Chunk]:
    """Only what we understand stays: an editor's private chunks may hold the picture again."""
    plain = _STILL_TRUE | {b"pHYs", b"sBIT", b"bKGD", b"oFFs"}
    remover.dropped += [_name(kind) for kind, _ in chunks if kind not in plain | _MAY_HOLD_PREVIEWS]
    found = from_chunks(texts := [chunk for chunk in chunks if chunk.kind in _MAY_HOLD_PREVIEWS])
    is_clear = remover.metadata(found) == found and not found.native_only
    made = texts if is_clear else to_chunks(Metadata(exif=metadata.exif, xmp=metadata.xmp, text=metadata.text))
    return [*(chunk for chunk in chunks if chunk.kind in plain), *made]


def to_chunks(metadata: Metadata) -> Iterator[Chunk]:
    if metadata.icc:
        yield Chunk(b"iCCP", b"ICC profile\0\0" + zlib.compress(metadata.icc))
    if metadata.exif:
        yield Chunk(b"eXIf", metadata.exif)
    if metadata.dpi:
        densities = (min(round(dpi * _INCHES_PER_METRE), 2**31 - 1) for dpi in metadata.dpi)
        yield Chunk(b"pHYs", struct.pack(">IIB", *densities, 1))
    texts = {key: value.encode() for key, value in metadata.text.items()}
    for key, value in (texts | ({_XMP: metadata.xmp} if metadata.xmp else {})).items():
        yield Chunk(b"iTXt", key.encode("latin-1", "replace")[:79] + bytes(5) + value)
