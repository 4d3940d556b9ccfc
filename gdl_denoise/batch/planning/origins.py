"""Which input an output was made from, and if it was in doubt. Outputs hold digests, and never a path or a name."""

import contextlib
import glob
import hashlib
import os
import re
from collections.abc import Sequence
from pathlib import Path
from typing import NamedTuple

from gdl_denoise import system
from gdl_denoise.batch.job import Targets
from gdl_denoise.files.formats import split_name

# Our side pictures carry this text, which tells them from a user's own `disk_usage.png`.
SIDE_PICTURE_MARK = "gdl-denoise side picture"
_SIDE_ENDINGS = tuple(f"_{role}.png" for role in Targets._fields[1:])
_TAG = re.compile(rb"made from ([0-9a-f]{32}) at ([0-9a-f]{6})(, in doubt)?")
# The image's own metadata is the user's, so its tag is an extended attribute, where the file system has those.
_ATTRIBUTE = "user.gdl-denoise.origin"


class Origin(NamedTuple):
    content: str
    # Tells an input that has changed from another one with the same outputs.
    place: str
    is_doubted: bool = False

    @classmethod
    def of(cls, sources: Sequence[Path], image: Path, *, is_piped: bool) -> "Origin":
        """The place is the first source's, and relative, so that a tree can be moved or copied. Raises OSError."""
        source = sources[0]
        folder = os.path.realpath(source.parent)
        # Between two drives there is no relative path.
        with contextlib.suppress(ValueError):
            folder = os.path.relpath(folder, os.path.realpath(image.parent))
        place = b"" if is_piped else os.fsencode(f"{folder}/{source.suffix}")
        return cls(_content_digest(sources), hashlib.sha256(place).hexdigest()[:6])

    @property
    def tag(self) -> str:
        return f"made from {self.content} at {self.place}" + ", in doubt" * self.is_doubted

    def is_another(self, recorded: "Origin") -> bool:
        return recorded.content != self.content and recorded.place != self.place

    def is_changed_from(self, recorded: "Origin") -> bool:
        return recorded.content != self.content and recorded.place == self.place


def _content_digest(sources: Sequence[Path]) -> str:
    digest = hashlib.sha256()
    for source in sources:
        for path in sorted(system.files_in(source)):
            with path.open("rb") as stream:
                digest.update(os.fsencode(path.relative_to(source)) + hashlib.file_digest(stream, "sha256").digest())
    return digest.hexdigest()[:32]


def _side_picture_start(path: Path) -> bytes:
    """Empty for any other file."""
    with contextlib.suppress(OSError):
        if path.name.endswith(_SIDE_ENDINGS) and path.is_file():
            with path.open("rb") as stream:
                return start if SIDE_PICTURE_MARK.encode() in (start := stream.read(512)) else b""
    return b""


def is_side_picture(path: Path) -> bool:
    return bool(_side_picture_start(path))


def _attribute(path: Path) -> bytes:
    with contextlib.suppress(OSError):
        if hasattr(os, "getxattr"):
            return os.getxattr(path, _ATTRIBUTE)
    return b""


def tag_image(image: Path, origin: Origin) -> None:
    with contextlib.suppress(OSError):
        if hasattr(os, "setxattr"):
            os.setxattr(image, _ATTRIBUTE, origin.tag.encode())


def recorded_in(output: Path) -> Origin | None:
    found = _TAG.search(_side_picture_start(output) or _attribute(output))
    return Origin(found[1].decode(), found[2].decode(), bool(found[3])) if found else None


def _all_recorded(targets: Targets) -> list[Origin]:
    return list(filter(None, map(recorded_in, targets.paths)))


def was_doubted(targets: Targets) -> bool | None:
    """None if these outputs have no tag."""
    return any(each.is_doubted for each in recorded) if (recorded := _all_recorded(targets)) else None


def is_outdated(targets: Targets, sources: Sequence[Path], origin: Origin) -> bool:
    """Whether the input has changed since these outputs, which exist, were made. Raises OSError."""
    if recorded := _all_recorded(targets):
        return any(map(origin.is_changed_from, recorded))
    # Without a tag, only the times can tell.
    changed, written = (
        max((path.stat().st_mtime_ns for each in side for path in system.files_in(each)), default=0)
        for side in (sources, [targets.denoised])
    )
    return changed > written


def _has_result(image: Path) -> bool:
    """In any format: `a.jpg` and `a.nef` share their side pictures."""
    return image.exists() or any(image.parent.glob(glob.escape(split_name(image)[0]) + ".*"))


def clash_warnings(targets: Targets, origin: Origin, fate: str) -> list[str]:
    """If what is at these targets was made from another input."""
    taken = [path for path in targets.paths if (recorded := recorded_in(path)) and origin.is_another(recorded)]
    if not taken or not _has_result(targets.denoised):
        return []
    remedy = "for a result of each, give their common folder in one call, with -r"
    return [f"the result of another input has the same name, and {fate}: {taken[0]}; {remedy}"]
