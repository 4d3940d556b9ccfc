"""A line of text that belongs to a file but is not in it: an extended attribute, or else a hidden file."""

import contextlib
import hashlib
import os
from pathlib import Path

from gdl_denoise import system
from gdl_denoise.files.disk.atomic import Outputs
from gdl_denoise.files.problems import FileProblem

_ATTRIBUTE = "user.gdl-denoise.origin"
_FOLDER = ".gdl-denoise"
LONGEST = 2048


def _hidden_file(path: Path) -> Path:
    """Its name is no picture's, so that `find` passes it by."""
    return path.parent / _FOLDER / hashlib.sha256(os.fsencode(path.name)).hexdigest()[:32]


def attach(path: Path, label: bytes) -> bool:
    """As an attribute, which follows the file through a rename. False where there are none."""
    return system.set_attribute(path, _ATTRIBUTE, label)


def put_beside(path: Path, label: bytes) -> None:
    """As a hidden file, if one can be written."""
    hidden = _hidden_file(path)
    with contextlib.suppress(OSError, FileProblem):
        hidden.parent.mkdir(exist_ok=True)
        with Outputs([path]) as outputs, outputs.open(hidden) as stream:
            stream.write(label)


def labels_of(path: Path) -> list[bytes]:
    """Of both kinds. The file may have changed since."""
    found = [system.attribute(path, _ATTRIBUTE)]
    with contextlib.suppress(OSError):
        if (hidden := _hidden_file(path)).is_file():
            with hidden.open("rb") as stream:
                found.append(stream.read(LONGEST))
    return found
