"""Write files so that each appears whole or not at all."""

import contextlib
import os
import re
import socket
import tempfile
import threading
import uuid
import zlib
from collections.abc import Iterator
from pathlib import Path
from typing import BinaryIO

from gdl_denoise.files.problems import FileProblem, explain

_HOST = f"{zlib.crc32(socket.gethostname().encode()):08x}"
_PARTIAL = re.compile(rf"\.gdl-{_HOST}-(\d+)-\w+\.partial")
_lock = threading.RLock()
_unfinished: set[Path] = set()


@contextlib.contextmanager
def _blaming(target: Path) -> Iterator[None]:
    try:
        yield
    except OSError as error:
        raise FileProblem(f"cannot write {target}: {explain(error)}") from error


class Outputs:
    """Files that replace their targets together, in the order written, once the block ends without error."""

    def __init__(self) -> None:
        self._partials: dict[Path, Path] = {}

    def __enter__(self) -> "Outputs":
        return self

    @contextlib.contextmanager
    def open(self, target: Path) -> Iterator[BinaryIO]:
        partial = target.parent / f".gdl-{_HOST}-{os.getpid()}-{uuid.uuid4().hex[:12]}.partial"
        with _blaming(target):
            with _lock:
                _unfinished.add(partial)
                self._partials[target] = partial
                stream = partial.open("xb")
            with stream:
                yield stream
                stream.flush()
                # Some file systems report a full disk only now.
                os.fsync(stream.fileno())

    def __exit__(self, kind: object, *_: object) -> None:
        with _lock:
            try:
                for target, partial in self._partials.items() if kind is None else ():
                    with _blaming(target):
                        partial.replace(target)
            finally:
                for partial in self._partials.values():
                    with contextlib.suppress(OSError):
                        partial.unlink()
                    _unfinished.discard(partial)


def check_writable(*targets: Path, make_folder: bool = False) -> None:
    """Raise FileProblem now if these files, all in one folder, could not be written later."""
    with _blaming(targets[0]):
        if make_folder and not targets[0].parent.exists():
            targets[0].parent.mkdir(parents=True, exist_ok=True)
        tempfile.TemporaryFile(dir=targets[0].parent, prefix=".gdl-").close()
    for target in targets:
        with _blaming(target):
            if target.exists() and not target.is_file():
                raise FileProblem(f"cannot write {target}: it is a folder or a device")


def abandon_unfinished() -> None:
    """Delete what is half written and let no thread write more. For a process that is about to exit."""
    _lock.acquire()
    for partial in _unfinished:
        with contextlib.suppress(OSError):
            partial.unlink()


def remove_leftovers(folder: Path) -> None:
    """Delete the half-written files of processes that were killed on this machine."""
    if os.name != "posix":
        return
    with contextlib.suppress(OSError):
        for path in folder.iterdir():
            if match := _PARTIAL.fullmatch(path.name):
                try:
                    os.kill(int(match[1]), 0)
                except ProcessLookupError:
                    path.unlink(missing_ok=True)
