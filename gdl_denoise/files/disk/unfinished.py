"""The hidden folders in which long work waits for a later run: their names, and who may take one over."""

import contextlib
import hashlib
import os
from collections.abc import Iterator
from pathlib import Path

from gdl_denoise import system

SUFFIX = ".unfinished"


def _digest(text: str) -> str:
    return hashlib.sha256(os.fsencode(text)).hexdigest()[:16]


def hold(folder: Path, held: contextlib.ExitStack) -> bool:
    """Lock a folder until `held` is closed or the process ends. False if another has it, or if it is another user's."""
    try:
        return system.try_lock(folder, held) and system.is_ours(folder)
    except PermissionError:
        return False
    except OSError:
        # Some file systems have no locks.
        return True


def folder_for(target: Path, work: str) -> Path:
    """Other work gets another name, so that a cluster's stray worker cannot write into it."""
    return target.with_name(f".gdl-{_digest(target.name)}-{_digest(work)}{SUFFIX}")


def abandoned(target: Path, held: contextlib.ExitStack) -> Iterator[Path]:
    """The target's folders in which no process is at work. They are locked from now on."""
    found = sorted(target.parent.glob(f".gdl-{_digest(target.name)}-*{SUFFIX}"))
    return (folder for folder in found if not system.is_link(folder) and hold(folder, held))
