"""Numbered backups, named as `cp --backup=numbered` names them."""

import os
import re
from collections.abc import Callable
from pathlib import Path

_BACKUP = re.compile(r"(.+)\.~([1-9][0-9]*)~", re.DOTALL)


def is_backup(path: Path) -> bool:
    return _BACKUP.fullmatch(path.name) is not None


def _numbered(path: Path, number: int) -> Path:
    return path.with_name(f"{path.name}.~{number}~")


def back_up(path: Path, is_same: Callable[[Path], bool]) -> Path:
    """Move a file or a folder to its next backup, and return that. Raises OSError.

    A file takes the place of a backup that `is_same`, so that two results which take turns at a name make no pile.
    """
    names = (name for name in os.listdir(path.parent) if name.startswith(path.name))  # noqa: PTH208 (thrice as fast)
    numbers = [int(found[2]) for name in names if (found := _BACKUP.fullmatch(name)) and found[1] == path.name]
    backup = _numbered(path, max(numbers, default=0) + 1)
    if path.is_dir():
        return path.rename(backup)
    for older in (_numbered(path, number) for number in sorted(numbers)):
        if older.is_file() and older.stat().st_size == path.stat().st_size and is_same(older):
            return path.replace(older)
    # A rename would replace a backup that another process has just made.
    backup.touch(exist_ok=False)
    try:
        return path.replace(backup)
    except OSError:
        backup.unlink()
        raise
