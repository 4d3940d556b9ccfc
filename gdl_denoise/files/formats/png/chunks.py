"""A PNG as its list of chunks."""

import struct
import zlib
from collections.abc import Iterable, Iterator
from typing import NamedTuple

from gdl_denoise.files.problems import FileProblem

SIGNATURE = b"\x89PNG\r\n\x1a\n"
# Optional chunks without which the pixels would come out otherwise.
_OF_THE_PIXELS = {b"tRNS", b"acTL", b"fcTL", b"fdAT"}


class Chunk(NamedTuple):
    kind: bytes
    data: bytes

    @property
    def checksum(self) -> bytes:
        return zlib.crc32(self.data, zlib.crc32(self.kind)).to_bytes(4)

    @property
    def is_metadata(self) -> bool:
        return self.kind.isalpha() and self.kind[:1].islower() and self.kind not in _OF_THE_PIXELS

    def packed(self) -> bytes:
        return b"".join([struct.pack(">I", len(self.data)), self.kind, self.data, self.checksum])


def parse(content: bytes, dropped: list[str]) -> Iterator[Chunk]:
    """Up to the end mark. Like viewers, passes over damaged metadata, whose names it adds to `dropped`."""
    at = len(SIGNATURE)
    while True:
        end = at + 12 + int.from_bytes(content[at : at + 4])
        if end > len(content):
            raise FileProblem("damaged PNG: the file is cut short")
        chunk = Chunk(content[at + 4 : at + 8], content[at + 8 : end - 4])
        if chunk.kind == b"IEND":
            dropped += ["the data after its end"] * bool(content[end:].strip(b"\0\r\n"))
            return
        if chunk.checksum == content[end - 4 : end]:
            yield chunk
        elif chunk.is_metadata:
            dropped.append(f"its {chunk.kind.decode()} chunk, which has a wrong checksum")
        else:
            raise FileProblem(f"damaged PNG: wrong checksum in its {chunk.kind.decode('latin-1')!r} chunk")
        at = end


def as_file(chunks: Iterable[Chunk]) -> bytes:
    return b"".join([SIGNATURE, *(chunk.packed() for chunk in chunks), Chunk(b"IEND", b"").packed()])
