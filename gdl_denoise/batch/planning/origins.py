"""The record of what a result was made from, and how. It holds digests, and never a path or a name.

It lists the digest of each file that was delivered, so it speaks only for those that are still as we wrote them, and
it does not matter where it is found. The image's own metadata is the user's, so the image has it as a label. Each side
picture holds a copy, which outlasts a move to another disk.
"""

import contextlib
import hashlib
import os
import re
from collections.abc import Iterable
from pathlib import Path
from typing import NamedTuple

from gdl_denoise import system
from gdl_denoise.batch.job import SIDE_ROLES
from gdl_denoise.files.disk import labels
from gdl_denoise.files.formats.png.chunks import SIGNATURE, Chunk

# Our side pictures carry this text, which tells them from a user's own `disk_usage.png`.
SIDE_PICTURE_MARK = "gdl-denoise side picture"
# The first release wrote neither a recipe nor files.
_TAG = re.compile(rb"made from ([0-9a-f]{32}) at ([0-9a-f]{6})(?: by ([0-9a-f]{32}) as ([0-9a-f+]+))?((?:, [a-z ]+)*)")
_FLAGS = ("merged", "named", "in doubt")
# A PNG's signature and header, which must come first.
_PNG_START = 33


class Origin(NamedTuple):
    content: str  # of the input, or of a burst's first shot
    place: str  # tells an input that was edited from another one with the same outputs
    recipe: str  # all else that decides the outputs
    files: tuple[str, ...] = ()
    is_merged: bool = False
    is_named: bool = False  # with -o
    is_doubted: bool = False

    @property
    def tag(self) -> bytes:
        flags = zip(_FLAGS, (self.is_merged, self.is_named, self.is_doubted), strict=True)
        words = "".join(f", {word}" for word, is_set in flags if is_set)
        return f"made from {self.content} at {self.place} by {self.recipe} as {'+'.join(self.files)}{words}".encode()

    @classmethod
    def parsed(cls, text: bytes) -> "Origin | None":
        if (found := _TAG.search(text)) is None:
            return None
        content, place, recipe, files, words = (each.decode() for each in found.groups(b""))
        is_merged, is_named, is_doubted = (word in words for word in _FLAGS)
        return cls(content, place, recipe, tuple(filter(None, files.split("+"))), is_merged, is_named, is_doubted)

    def has_input_of(self, earlier: "Origin") -> bool:
        """Whether it is the same input, edited or moved but not both."""
        return earlier.content == self.content or earlier.place == self.place

    def supersedes(self, earlier: "Origin") -> bool:
        return self.has_input_of(earlier) and (self.is_merged or not earlier.is_merged)

    def repeats(self, earlier: "Origin") -> bool:
        return (earlier.content, earlier.recipe) == (self.content, self.recipe)


def place_of(source: Path, result: Path) -> str:
    """Relative, so that a tree can be moved or copied; and too short to give a name away."""
    folder = os.path.realpath(source.parent)
    # Between two drives there is no relative path.
    with contextlib.suppress(ValueError):
        folder = os.path.relpath(folder, os.path.realpath(result.parent))
    return hashlib.sha256(os.fsencode(Path(folder, source.name).as_posix())).hexdigest()[:6]


def _digest(members: Iterable[tuple[Path, bytes]]) -> str:
    return hashlib.sha256(b"".join(os.fsencode(name) + digest for name, digest in members)).hexdigest()[:32]


def digest_of_bytes(content: bytes) -> str:
    """That of a file which holds them."""
    return _digest([(Path(), hashlib.sha256(content).digest())])


def digest_of(path: Path, parts: Iterable[str] = ("",)) -> str:
    """Of a file, or of a store or some `parts` of it. A side picture's leaves out its record. Raises OSError."""

    def member(file: Path) -> tuple[Path, bytes]:
        with file.open("rb") as stream:
            return file.relative_to(path), hashlib.file_digest(stream, "sha256").digest()

    if origin := origin_in(path):
        return digest_of_bytes(path.read_bytes().replace(_chunk(origin), b"", 1))
    # An empty file, such as a pipeline's mark that a step is done, adds nothing to a store.
    files = (file for part in parts for file in system.files_in(path / part) if file.stat().st_size)
    return _digest(map(member, sorted(files)))


def digest_if_any(path: Path) -> str | None:
    """None for what is missing or cannot be read."""
    with contextlib.suppress(OSError):
        if path.is_file() or path.is_dir():
            return digest_of(path)
    return None


def _chunk(origin: Origin) -> bytes:
    return Chunk(b"tEXt", b"Source\0" + origin.tag + b".").packed()


def with_origin(side_picture: bytes, origin: Origin) -> bytes:
    return side_picture[:_PNG_START] + _chunk(origin) + side_picture[_PNG_START:]


def _side_picture_start(path: Path) -> bytes:
    """Empty for any other file."""
    with contextlib.suppress(OSError):
        if path.is_file():
            with path.open("rb") as stream:
                start = stream.read(labels.LONGEST)
            return start if start.startswith(SIGNATURE) and SIDE_PICTURE_MARK.encode() in start else b""
    return b""


def is_side_picture(path: Path) -> bool:
    """Under whatever name."""
    return bool(_side_picture_start(path))


def origin_in(side_picture: Path) -> Origin | None:
    return Origin.parsed(_side_picture_start(side_picture))


def recorded(result: Path, stems: Iterable[str], side_pictures: Iterable[Path] = ()) -> list[Origin]:
    """All that may speak for a result: its labels, these side pictures, and those of these stems beside it."""
    beside = (result.with_name(f"{stem}_{role}.png") for stem in stems for role in SIDE_ROLES)
    found = [*map(Origin.parsed, labels.labels_of(result)), *map(origin_in, dict.fromkeys([*side_pictures, *beside]))]
    return list(dict.fromkeys(filter(None, found)))
