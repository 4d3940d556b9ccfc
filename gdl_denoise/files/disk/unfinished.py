"""The hidden folders in which long work waits for a later run: their names, and who may take one over."""

import contextlib
import hashlib
import os
from collections.abc import Iterator
from pathlib import Path

SUFFIX = ".unfinished"


def _digest(text: str) -> str:
    return hashlib.sha256(os.fsencode(text)).hexdigest()[:16]


def hold(folder: Path, held: contextlib.ExitStack) -> bool:
    """Lock a folder until `held` is closed or the process ends. False if another has it, or if it is another user's."""
    try:
        import fcntl

        held.callback(os.close, descriptor := os.open(folder, os.O_RDONLY))
        fcntl.flock(descriptor, fcntl.LOCK_EX | fcntl.LOCK_NB)
    except (BlockingIOError, PermissionError):
        return False
    except (OSError, ImportError):
        # Some systems have no locks.
        return True
    return os.geteuid() in (0, os.fstat(descriptor).st_uid)


def folder_for(target: Path, work: str) -> Path:
    """Other work gets another name, so that a cluster's stray worker cannot write into it."""
    return target.with_name(f".gdl-{_digest(target.name)}-{_digest(work)}{SUFFIX}")


def abandoned(target: Path, held: contextlib.ExitStack) -> Iterator[Path]:
    """The target's folders in which no process is at work. They are locked from now on."""
    found = sorted(target.parent.glob(f".gdl-{_digest(target.name)}-*{SUFFIX}"))
    return (folder for folder in found if not folder.is_symlink() and hold(folder, held))
