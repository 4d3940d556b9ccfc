"""Compile kernels with numba, and keep the machine code on disk.

numba's own cache fails where no folder is writable, trusts damaged files, shares one index between
racing processes and misses edits to the helpers that a kernel calls. This one keeps a checksummed
file per kernel, named after everything that the code depends on.
"""

import contextlib
import functools
import hashlib
import inspect
import os
import pickle
import sys
import tempfile
import uuid
from collections.abc import Callable, Iterator
from pathlib import Path
from typing import Any

import numba
from numba.core import caching, compiler, serialize

# numba checks the types of a compiled function's arguments, which are machine numbers rather than Python's.
Function = Callable[..., Any]

# Called before each compilation, so that a front end can explain the wait.
compile_listeners: list[Callable[[], None]] = []

_OPTIONS = {
    "nogil": True,
    # Full fastmath would also assume that no value is infinite.
    "fastmath": {"reassoc", "contract", "nsz", "arcp"},
    "error_model": "numpy",
    # Kernels allocate nothing, so they can skip numba's atomic reference counts.
    "_nrt": False,
    "no_cfunc_wrapper": True,
}
_ENGINE = Path(__file__).parent
_CHECKSUM_BYTES = hashlib.sha256().digest_size


def _cache_folders() -> Iterator[Path]:
    if chosen := os.environ.get("NUMBA_CACHE_DIR"):
        yield Path(chosen) / "gdl-denoise"
        return
    yield _ENGINE / "__pycache__"
    with contextlib.suppress(RuntimeError):
        yield Path(os.environ.get("XDG_CACHE_HOME") or Path.home() / ".cache") / "gdl-denoise"
    if hasattr(os, "getuid"):
        with contextlib.suppress(OSError):
            folder = Path(tempfile.gettempdir()) / f"gdl-denoise-{os.getuid()}"
            folder.mkdir(mode=0o700, exist_ok=True)
            status = folder.lstat()
            # The cache holds code: never read one that another user could have written.
            if status.st_uid == os.getuid() and not status.st_mode & 0o077:
                yield folder


@functools.cache
def _source_digest(source: str) -> str:
    files = [Path(source), *(_ENGINE / name for name in ("jit.py", "simd.py", "matrix.py"))]
    return hashlib.sha256(b"".join(file.read_bytes() for file in files)).hexdigest()


class _KernelCache(caching.NullCache):
    def __init__(self, function: Callable[..., Any]) -> None:
        self._function = function

    def _file_name(self, signature: Any, context: Any) -> str:
        source = _source_digest(inspect.getfile(self._function))
        # The stored code names its module, so it does not survive a move of an unchanged file.
        module = self._function.__module__
        key = repr((source, module, signature, context.codegen().magic_tuple(), numba.__version__, sys.version))
        return f"{self._function.__name__}-{hashlib.sha256(key.encode()).hexdigest()[:24]}.kernel"

    def load_overload(self, sig: Any, target_context: Any) -> Any:
        # numba would refresh the context first, which imports SciPy. Kernels without its runtime load without that.
        name = self._file_name(sig, target_context)
        for folder in _cache_folders():
            with contextlib.suppress(OSError):
                stored = (folder / name).read_bytes()
                checksum, payload = stored[:_CHECKSUM_BYTES], stored[_CHECKSUM_BYTES:]
                if hashlib.sha256(payload).digest() == checksum:
                    return compiler.CompileResult._rebuild(target_context, *pickle.loads(payload))
        for listener in compile_listeners:
            listener()
        return None

    def save_overload(self, sig: Any, data: Any) -> None:
        payload = serialize.dumps(data._reduce())
        for folder in _cache_folders():
            partial = folder / f"{uuid.uuid4().hex}.partial"
            try:
                folder.mkdir(parents=True, exist_ok=True)
                partial.write_bytes(hashlib.sha256(payload).digest() + payload)
                partial.replace(folder / self._file_name(sig, data.target_context))
                return
            except OSError:
                with contextlib.suppress(OSError):
                    partial.unlink()


def kernel(function: Function) -> Function:
    """A serial loop that Python calls, compiled on first use and cached.

    It may call helpers from its own file and from `engine`; the cache watches no others.
    """
    dispatcher = numba.njit(**_OPTIONS)(function)
    dispatcher._cache = _KernelCache(function)
    return dispatcher


def helper(function: Function) -> Function:
    """A function that only kernels call. Its code is cached as part of theirs."""
    dispatcher = numba.njit(no_cpython_wrapper=True, **_OPTIONS)(function)
    template = dispatcher.get_call_template
    # numba would compile a separate copy for each constant that a caller passes.
    dispatcher.get_call_template = lambda args, named: template(tuple(map(numba.types.unliteral, args)), named)
    return dispatcher
