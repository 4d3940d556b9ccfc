"""Write files so that each appears whole or not at all."""

import contextlib
import io
import os
import re
import shutil
import socket
import tempfile
import threading
import uuid
import zlib
from collections.abc import Container, Iterable, Iterator
from pathlib import Path
from typing import Any, BinaryIO

from gdl_denoise import system
from gdl_denoise.files.disk import permissions, unfinished
from gdl_denoise.files.disk.stores import is_store
from gdl_denoise.files.problems import FileProblem, explain

_HOST = f"{zlib.crc32(socket.gethostname().encode()):08x}"
_PARTIAL = re.compile(rf"\.gdl-{_HOST}-(\d+)-\w+\.partial")
_lock = threading.RLock()
_half_written: set[Path] = set()


@contextlib.contextmanager
def blaming(target: Path) -> Iterator[None]:
    try:
        yield
    except OSError as error:
        raise FileProblem(f"cannot write {target}: {explain(error)}") from error


def _claim(folder: Path) -> Path:
    """A name for something that must not outlive this process."""
    path = folder / f".gdl-{_HOST}-{os.getpid()}-{uuid.uuid4().hex[:12]}.partial"
    _half_written.add(path)
    return path


def _remove(path: Path) -> None:
    with _lock:
        shutil.rmtree(path, ignore_errors=True)
        with contextlib.suppress(OSError):
            path.unlink()
        _half_written.discard(path)


def behind_links(target: Path) -> Path:
    return Path(os.path.realpath(target))


def _flush(path: Path) -> None:
    with open(path, "r+b", opener=system.open_removable) as file:
        os.fsync(file.fileno())


def _put_in_place(partial: Path, target: Path) -> None:
    if not (partial.is_dir() and target.exists()):
        partial.replace(target)
        return
    # A folder cannot take another's name in one step.
    older = target.replace(_claim(target.parent))
    try:
        partial.replace(target)
    except OSError:
        older.replace(target)
        raise
    finally:
        _remove(older)


class _Guarded(io.FileIO):
    """A file that every byte reaches through Python, which takes up a short write where it stopped.

    Given a descriptor, encoders write to it themselves, and some take a short write for a whole one.
    """

    failure: OSError | None = None

    def fileno(self) -> int:
        raise io.UnsupportedOperation("fileno")

    def write(self, data: Any) -> int:
        try:
            return super().write(data)
        except OSError as error:
            self.failure = error
            raise


class Outputs:
    """Files that replace their targets together, in the order written, once the block ends without error.

    None is more readable than any of the `sources` that it was made from.
    """

    def __init__(self, sources: Iterable[Path] = ()) -> None:
        self._sources = list(sources)
        self._partials: dict[Path, Path] = {}
        self._held = contextlib.ExitStack()

    def __enter__(self) -> "Outputs":
        return self

    @contextlib.contextmanager
    def open(self, target: Path, is_folder: bool = False, sources: Iterable[Path] = ()) -> Iterator[BinaryIO]:
        """For a folder, the stream takes a ZIP archive of it. `sources` are those of this file alone."""
        with blaming(target):
            with _lock:
                self._partials[target] = partial = _claim(behind_links(target).parent)
                descriptor = permissions.create(partial, target, [*self._sources, *sources])
            file = _Guarded(descriptor, "r+b")
            file.name = str(partial)
            try:
                with io.BufferedRandom(file) as stream:
                    yield stream
                    stream.flush()
                    # Some file systems report a full disk only now.
                    os.fsync(descriptor)
            finally:
                # An encoder may have swallowed the error, or put another in its place.
                if file.failure:
                    raise file.failure
            if is_folder:
                self._unpack(partial, target)

    @contextlib.contextmanager
    def folder(self, target: Path, work: str, resumes: bool = False) -> Iterator[Path]:
        """A hidden folder, to be filled under `undisturbed`. It counts as written when the block ends.

        `work` stands for all that decides its content. A process that is killed leaves the folder, and one that
        `resumes` leaves it however it fails. One that `resumes` the same work gets it as it was; else it is empty.
        """
        with self.open(target):
            model = self._partials[target]
        with blaming(target):
            try:
                with _lock:
                    folder = self._take_over(model, behind_links(target), work, resumes)
            finally:
                _remove(model)
            if resumes and folder.suffix == unfinished.SUFFIX:
                del self._partials[target]
            else:
                self._partials[target] = folder
                _half_written.add(folder)
            yield folder
            for path in filter(Path.is_file, folder.rglob("*")):
                _flush(path)
        # It takes its name last.
        self._partials.pop(target, None)
        self._partials[target] = folder

    def _take_over(self, model: Path, target: Path, work: str, resumes: bool) -> Path:
        """What other work for this target has left is cleared away, unless that is still going on."""
        folder = unfinished.folder_for(target, work)
        for left in unfinished.abandoned(target, self._held):
            if left == folder and resumes:
                return folder
            _remove(left)
        try:
            permissions.create_folder(folder, model)
        except FileExistsError:
            # Another process is at the same work.
            return self._folder_like(model, target)
        unfinished.hold(folder, self._held)
        return folder

    def _folder_like(self, file: Path, target: Path) -> Path:
        with _lock:
            self._partials[target] = folder = _claim(file.parent)
            permissions.create_folder(folder, file)
        return folder

    def _unpack(self, archive: Path, target: Path) -> None:
        import zipfile

        try:
            folder = self._folder_like(archive, target)
            with open(archive, "rb", opener=system.open_removable) as stream, zipfile.ZipFile(stream) as members:
                for name in members.namelist():
                    with _lock:
                        written = members.extract(name, folder)
                    _flush(Path(written))
        finally:
            _remove(archive)

    def _make_way(self) -> None:
        """Called when all is written, just before the targets are replaced."""

    def __exit__(self, kind: object, *_: object) -> None:
        with _lock, self._held:
            try:
                finished = self._partials if kind is None else {}
                # All are asked first, so that a refusal leaves the older outputs as one set.
                for target in finished:
                    with blaming(target):
                        system.check_replaceable(behind_links(target))
                if finished:
                    self._make_way()
                for target, partial in finished.items():
                    with blaming(target):
                        _put_in_place(partial, behind_links(target))
            finally:
                for partial in self._partials.values():
                    _remove(partial)


@contextlib.contextmanager
def scratch_folder() -> Iterator[Path]:
    """A private temporary folder, cleared away like a half-written file."""
    with blaming(Path("a temporary folder")):
        remove_leftovers(Path(tempfile.gettempdir()))
        with _lock:
            folder = _claim(Path(tempfile.gettempdir()))
            folder.mkdir(mode=0o700)
    try:
        yield folder
    finally:
        _remove(folder)


def check_writable(*targets: Path, make_folder: bool = False, backed_up: Container[Path] = ()) -> set[Path]:
    """Raise FileProblem now if these files could not be written later. Returns the folders that would be written in.

    A write-protected file is refused, unless it would be `backed_up`.
    """
    folders = set()
    for target in targets:
        with blaming(target):
            if make_folder and not target.parent.exists():
                target.parent.mkdir(parents=True, exist_ok=True)
            if (folder := behind_links(target).parent) not in folders:
                tempfile.TemporaryFile(dir=folder, prefix=".gdl-").close()
                folders.add(folder)
            if target.exists() and not target.is_file() and not is_store(target):
                raise FileProblem(f"cannot write {target}: it is a folder or a device")
            system.check_replaceable(behind_links(target))
            if target not in backed_up and permissions.is_write_protected(target):
                raise FileProblem(f"cannot write {target}: it is write-protected")
    return folders


def undisturbed() -> contextlib.AbstractContextManager[bool]:
    """Holds off `abandon_unfinished`, which a writer that makes its own folders would undo."""
    return _lock


def abandon_unfinished() -> None:
    """Delete what is half written and let no thread write more. For a process that is about to exit."""
    _lock.acquire()
    for path in list(_half_written):
        _remove(path)


def remove_leftovers(folder: Path) -> None:
    """Delete the half-written files of processes that were killed on this machine."""
    with contextlib.suppress(OSError):
        for path in folder.iterdir():
            if (match := _PARTIAL.fullmatch(path.name)) and system.has_ended(int(match[1])):
                _remove(path)
