"""Who may read an output: nobody who could not read its inputs."""

import contextlib
import os
import stat
from collections.abc import Iterable
from pathlib import Path

from gdl_denoise import system


def _status(paths: Iterable[Path]) -> list[os.stat_result]:
    found = []
    for path in paths:
        with contextlib.suppress(OSError):
            found.append(path.stat())
    return found


def is_write_protected(path: Path) -> bool:
    """A rename would replace it all the same, and root may write anything, so the mode itself is asked too."""
    return any(not each.st_mode & 0o222 or not os.access(path, os.W_OK) for each in _status([path]))


def create(path: Path, replaces: Path, sources: Iterable[Path]) -> int:
    """Open a new file, with the owner and permissions of the one it replaces, or else the usual ones.

    Either way they are narrowed to what the sources allow.
    """
    old, inputs = _status([replaces]), _status(sources)
    allowed = 0o777
    for each in old + inputs:
        allowed &= ~((0 if each.st_mode & stat.S_IRGRP else 0o070) | (0 if each.st_mode & stat.S_IROTH else 0o007))
    descriptor = system.open_removable(path, os.O_RDWR | os.O_CREAT | os.O_EXCL, 0o666 & allowed)
    if system.IS_WINDOWS:
        # It has the access rights that its folder hands down.
        return descriptor
    # What one group alone may read must not pass to another.
    for_a_group = [each for each in old + inputs if each.st_mode & 0o044 == stat.S_IRGRP]
    owners = [(-1, each.st_gid) for each in (old or for_a_group)[:1]] + [(each.st_uid, -1) for each in old]
    for user, group in owners:
        with contextlib.suppress(OSError):
            os.fchown(descriptor, user, group)
    own = os.fstat(descriptor)
    if any(each.st_gid != own.st_gid for each in for_a_group):
        allowed &= ~0o070
    # Some file systems have no permissions.
    with contextlib.suppress(OSError):
        os.fchmod(descriptor, (old[0] if old else own).st_mode & allowed)
    return descriptor


def create_folder(path: Path, like: Path) -> None:
    """A new folder that only those can enter who may read that file."""
    model = like.stat()
    path.mkdir(mode=system.NEW_FOLDER_MODE)
    if system.IS_WINDOWS:
        return
    with contextlib.suppress(OSError):
        os.chown(path, model.st_uid, model.st_gid)
        path.chmod(0o700 | model.st_mode & 0o066 | (model.st_mode & 0o044) >> 2)
