"""PNG and animated PNG."""

import itertools
import re
import struct
from dataclasses import replace
from pathlib import Path
from typing import BinaryIO, NamedTuple

import numpy as np

from gdl_denoise.files.format import Format, ImageFile, Planes, Signature
from gdl_denoise.files.formats.png import frames, metadata
from gdl_denoise.files.formats.png.chunks import SIGNATURE, Chunk, parse
from gdl_denoise.files.limits import Limits
from gdl_denoise.files.metadata import records
from gdl_denoise.files.metadata.previews import Remover
from gdl_denoise.files.picture import FRAME_MILLISECONDS, Metadata, Picture, is_grey_palette
from gdl_denoise.files.problems import FileProblem

# By colour type: the depths that exist, and the most channels once decoded.
_TYPES = {0: ((1, 2, 4, 8, 16), 1), 2: ((8, 16), 3), 3: ((1, 2, 4, 8), 4), 4: ((8, 16), 2), 6: ((8, 16), 4)}


class _Native(NamedTuple):
    chunks: list[Chunk]
    has_cover: bool  # the first plane is a still for old viewers, and no part of the animation

    def without_previews(self, remover: Remover, said: Metadata) -> "_Native":
        return self._replace(chunks=metadata.without_previews(self.chunks, remover, said))


def _layout(header: Chunk | None) -> tuple[int, int, int, int]:
    if header is None or header.kind != b"IHDR" or len(header.data) != 13:
        raise FileProblem("damaged PNG: it has no header")
    width, height, depth, colour_type = struct.unpack_from(">IIBB", header.data)
    depths, channels = _TYPES.get(colour_type, ((), 0))
    if depth not in depths:
        raise FileProblem(f"damaged PNG: there is no colour type {colour_type} with {depth} bits")
    return height, width, channels, -(-depth // 8)


def _read(path: Path, limits: Limits) -> ImageFile:
    dropped: list[str] = []
    rest = parse(path.read_bytes(), dropped)
    chunks = list(itertools.islice(rest, 1))
    layout = _layout(chunks[0] if chunks else None)
    limits.admit(1, *layout)
    chunks += rest
    is_sound = not dropped
    kinds = [chunk.kind for chunk in chunks]
    if b"IDAT" not in kinds:
        raise FileProblem("damaged PNG: it has no pixel data")
    moving = frames.listed(chunks)
    has_cover = bool(moving) and kinds.index(b"fcTL") > kinds.index(b"IDAT")
    if len(moving) + has_cover > 1:
        limits.admit(len(moving) + has_cover - 1, *layout)
    samples = frames.shown(chunks, moving, has_cover)
    named = dict(chunks)
    if chunks[0].data[9] == metadata.PALETTE and is_grey_palette(named.get(b"PLTE", b""), named.get(b"iCCP")):
        samples = np.delete(samples, (1, 2), axis=-1)
    kept = list(metadata.kept(chunks, samples.shape[-1], dropped))
    found = replace(
        metadata.from_chunks(kept),
        durations=(0.0,) * has_cover + tuple(frame.milliseconds for frame in moving),
        plays=int.from_bytes(named.get(b"acTL", b"")[4:8]),
    )
    picture = Picture.from_samples(
        samples, calibration=metadata.calibration_of(kept), metadata=found, native=_Native(kept, has_cover)
    )
    return ImageFile(PNG, [picture], tuple(dropped), can_be_copied=is_sound)


def records_in(path: Path) -> list[str]:
    chunks = [chunk for chunk in parse(path.read_bytes(), []) if chunk.is_metadata]
    return records.in_text(metadata.from_chunks(chunks).text.get(metadata.HISTORY, ""))


def _write(stream: BinaryIO, pictures: list[Picture]) -> None:
    (picture,) = pictures
    native = picture.native or _Native(list(metadata.to_chunks(picture.metadata)), False)
    durations = picture.metadata.durations or (FRAME_MILLISECONDS,) * len(picture.pixels)
    coded = frames.coded(picture.samples, durations, picture.metadata.plays, native.has_cover)
    stream.write(SIGNATURE)
    said = metadata.with_records(native.chunks, picture)
    stream.writelines(map(Chunk.packed, itertools.chain([next(coded)], said, coded, [Chunk(b"IEND", b"")])))


PNG = Format(
    "PNG",
    (".png", ".apng"),
    Signature(re.escape(SIGNATURE)),
    _read,
    _write,
    dtypes=("uint8", "uint16"),
    planes=Planes.ALIKE,
    keeps=("icc", "exif", "xmp", "dpi", "text", "durations"),
    sidecars=(".pgw", ".pngw", ".wld", ".prj"),
)
