"""What differs between operating systems, behind one set of names. It loads nothing heavy."""

import contextlib
import errno
import glob
import hashlib
import math
import os
import shlex
import signal
import stat
import sys
import time
import unicodedata
from collections.abc import Iterator
from pathlib import Path
from typing import IO, NoReturn

IS_WINDOWS = sys.platform == "win32"
# Ctrl-Break is Windows' own.
STOP_SIGNALS = tuple(getattr(signal, name) for name in ("SIGINT", "SIGTERM", "SIGBREAK") if hasattr(signal, name))
# Windows takes 0o700 for a list of access rights that shuts others out, which no later `chmod` undoes.
NEW_FOLDER_MODE = 0o777 if IS_WINDOWS else 0o700

if sys.platform == "win32":
    import _winapi
    import ctypes
    import msvcrt
    from ctypes import wintypes

    _kernel = ctypes.WinDLL("kernel32", use_last_error=True)
    _kernel.CreateMutexW.restype = _kernel.CreateFileW.restype = wintypes.HANDLE
    _READ, _WRITE, _DELETE = 0x80000000, 0x40000000, 0x10000
    _SHARE_ALL, _CREATE_NEW, _OPEN_EXISTING = 7, 1, 3
    _ACCESS_DENIED, _SHARING_VIOLATION, _NO_SUCH_PROCESS, _ALREADY_EXISTS = 5, 32, 87, 183
    # Virus scanners and indexers hold a new file for a moment.
    _BUSY_TRIES, _BUSY_PAUSE = 20, 0.05

    class _MemoryStatus(ctypes.Structure):
        _fields_ = (
            *((name, ctypes.c_uint32) for name in ("size", "load")),
            *((name, ctypes.c_uint64) for name in ("physical", "physical_left", "commit", "commit_left")),
            ("address_space", ctypes.c_uint64 * 3),
        )

    def _handle(path: str | Path, access: int, sharing: int, creation: int) -> int:
        handle = _kernel.CreateFileW(os.fspath(path), wintypes.DWORD(access), sharing, None, creation, 0, None)
        if handle == wintypes.HANDLE(-1).value:
            raise ctypes.WinError(ctypes.get_last_error())
        return int(handle)

    def _is_in_use(file: Path) -> bool:
        try:
            _winapi.CloseHandle(_handle(file, _DELETE, 0, _OPEN_EXISTING))
        except OSError as error:
            return error.winerror == _SHARING_VIOLATION
        return False
else:
    import fcntl
    import resource


# Names


def file_key(path: Path) -> str:
    """Equal for paths that are one file, or would be where case and the coding of accents are ignored, as on macOS."""
    return unicodedata.normalize("NFD", unicodedata.normalize("NFD", os.path.realpath(path)).casefold())


def is_same_file(one: Path, other: Path) -> bool:
    """On this file system, however they are spelt. Two hard links count as two files."""
    with contextlib.suppress(OSError):
        return file_key(one) == file_key(other) and one.samefile(other)
    return False


def is_link(path: Path) -> bool:
    """Windows' junctions count too, though Python walks into them."""
    with contextlib.suppress(OSError):
        status = path.lstat()
        if sys.platform == "win32" and status.st_reparse_tag == stat.IO_REPARSE_TAG_MOUNT_POINT:
            return True
        return stat.S_ISLNK(status.st_mode)
    return False


def files_in(path: Path) -> Iterator[Path]:
    """Itself, or all files below it. Links to folders are not followed."""
    if not path.is_dir():
        yield path
    for folder, folders, names in os.walk(path):
        folders[:] = [name for name in folders if not is_link(Path(folder, name))]
        yield from filter(Path.is_file, (Path(folder, name) for name in names))


def named_by(argument: Path) -> list[Path]:
    """Windows' shells leave wildcards to the program. Brackets are none there, and are common in names."""
    if not IS_WINDOWS or os.path.lexists(argument):
        return [argument]
    pattern = os.path.expandvars(os.path.expanduser(argument)).replace("[", "[[]")  # noqa: PTH111 (it never raises)
    return sorted(map(Path, glob.glob(pattern, recursive=True))) or [argument]  # noqa: PTH207 (it may be absolute)


def quoted(path: str) -> str:
    """As the system's shell takes it."""
    if not IS_WINDOWS:
        return shlex.quote(path)
    return f'"{path}"' if set(path) & set(" &()^;,='") else path


# Files


def open_removable(path: str | Path, flags: int, mode: int = 0o666) -> int:
    """As `os.open`, for a file that exists or with O_EXCL. It can be deleted while it is open, on Windows too."""
    if sys.platform == "win32":
        access = _READ | (_WRITE if flags & (os.O_WRONLY | os.O_RDWR) else 0)
        handle = _handle(path, access, _SHARE_ALL, _CREATE_NEW if flags & os.O_EXCL else _OPEN_EXISTING)
        return msvcrt.open_osfhandle(handle, os.O_NOINHERIT)
    return os.open(path, flags, mode)


def attribute(path: Path, name: str) -> bytes:
    """An extended attribute, or nothing. Python has them only on Linux."""
    with contextlib.suppress(OSError):
        if hasattr(os, "getxattr"):
            return os.getxattr(path, name)
    return b""


def set_attribute(path: Path, name: str, value: bytes) -> bool:
    """False where the system or the disk has no extended attributes."""
    with contextlib.suppress(OSError):
        if hasattr(os, "setxattr"):
            os.setxattr(path, name, value)
            return True
    return False


def check_replaceable(target: Path) -> None:
    """Raises OSError for what only Windows will not replace: a file or store in use, or a read-only file."""
    if sys.platform == "win32":
        if target.is_file() and not os.access(target, os.W_OK):
            raise PermissionError(errno.EACCES, "it is read-only")
        for _ in range(_BUSY_TRIES):
            if not any(map(_is_in_use, files_in(target))):
                return
            time.sleep(_BUSY_PAUSE)
        raise PermissionError(errno.EACCES, "it is open in another program")


def try_lock(folder: Path, held: contextlib.ExitStack) -> bool:
    """Lock until `held` is closed or the process ends. False if another has the lock; OSError if there are none."""
    with contextlib.ExitStack() as attempt:
        if sys.platform == "win32":
            # A folder that is held open could not be renamed, so a named object stands for it.
            name = "Global\\gdl-denoise-" + hashlib.sha256(os.fsencode(file_key(folder))).hexdigest()
            handle, failure = _kernel.CreateMutexW(None, False, name), ctypes.get_last_error()
            if handle:
                attempt.callback(_winapi.CloseHandle, handle)
            if failure in (_ALREADY_EXISTS, _ACCESS_DENIED):
                return False
            if not handle:
                raise ctypes.WinError(failure)
        else:
            attempt.callback(os.close, descriptor := os.open(folder, os.O_RDONLY))
            try:
                fcntl.flock(descriptor, fcntl.LOCK_EX | fcntl.LOCK_NB)
            except BlockingIOError:
                return False
        held.push(attempt.pop_all())
    return True


def is_ours(path: Path) -> bool:
    """Whether it is this user's, or the user is root. Windows gives no owner. Raises OSError."""
    return sys.platform == "win32" or os.geteuid() in (0, path.stat().st_uid)


# Standard streams


def is_terminal(stream: IO[str]) -> bool:
    if not stream.isatty():
        return False
    if sys.platform == "win32":
        # There, `isatty` holds for any device, such as NUL.
        handle = wintypes.HANDLE(msvcrt.get_osfhandle(stream.fileno()))
        return bool(_kernel.GetConsoleMode(handle, ctypes.byref(wintypes.DWORD())))
    return True


def plug_closed_streams() -> None:
    """The next file to be opened would get a closed stream's number, and with it whatever a library prints."""
    with contextlib.suppress(OSError):
        while (descriptor := os.open(os.devnull, os.O_RDWR)) <= 2:
            pass
        os.close(descriptor)
        sys.stderr = sys.stderr or Path(os.devnull).open("w")  # noqa: SIM115 (it lasts as long as the process)


# Processes


def has_ended(process: int) -> bool:
    """False where that cannot be told."""
    with contextlib.suppress(OverflowError):
        if sys.platform == "win32":
            try:
                handle = _winapi.OpenProcess(_winapi.SYNCHRONIZE, False, process)
            except OSError as error:
                return error.winerror == _NO_SUCH_PROCESS
            try:
                return _winapi.WaitForSingleObject(handle, 0) == _winapi.WAIT_OBJECT_0
            finally:
                _winapi.CloseHandle(handle)
        try:
            os.kill(process, 0)
        except OSError as error:
            return isinstance(error, ProcessLookupError)
    return False


def end_by(signal_number: int) -> NoReturn:
    # A shell leaves its loop only if the command was ended by the signal itself.
    if not IS_WINDOWS:
        signal.signal(signal_number, signal.SIG_DFL)
        signal.raise_signal(signal_number)
    # A container's first process outlives that. An orderly exit would wait for kernels and decoders.
    os._exit(128 + (signal.SIGINT if IS_WINDOWS else signal_number))


def free_memory() -> float:
    """In bytes, without regard to containers; infinite where the system does not say."""
    bounds = [math.inf]
    if sys.platform == "win32":
        status = _MemoryStatus(ctypes.sizeof(_MemoryStatus))
        # Wine can answer with zeros while another thread is asking.
        if _kernel.GlobalMemoryStatusEx(ctypes.byref(status)) and status.physical:
            bounds += [status.physical_left, status.commit_left]
    else:
        with contextlib.suppress(OSError, ValueError):
            words = Path("/proc/meminfo").read_text().split()
            bounds.append(1024 * int(words[words.index("MemAvailable:") + 1]))
        with contextlib.suppress(OSError, ValueError):
            bounds.append(os.sysconf("SC_PHYS_PAGES") * os.sysconf("SC_PAGE_SIZE"))
        if (address_space := resource.getrlimit(resource.RLIMIT_AS)[0]) != resource.RLIM_INFINITY:
            bounds.append(address_space)
    return min(bounds)
