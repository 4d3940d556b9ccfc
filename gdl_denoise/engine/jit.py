"""Compile kernels with numba, and keep the machine code on disk.

numba's own cache fails where no folder is writable, trusts damaged files, shares one index between
racing processes and misses edits to the helpers that a kernel calls. This one keeps a checksummed
file per kernel, named after everything that the code depends on.
"""

import contextlib
import functools
import hashlib
import importlib.util
import inspect
import os
import pickle
import re
import sys
import tempfile
import uuid
from collections.abc import Callable, Iterator
from pathlib import Path
from typing import Any

import numba

from gdl_denoise.engine.compiling import Compiler
from gdl_denoise.engine.internals import caching, compiler, serialize

if numba.config.DISABLE_JIT:
    raise ImportError("NUMBA_DISABLE_JIT is set, but these kernels run only when compiled; unset it")

# numba checks the types of a compiled function's arguments, which are machine numbers rather than Python's.
Function = Callable[..., Any]

# Called before each compilation, so that a front end can explain the wait.
compile_listeners: list[Callable[[], None]] = []


_OPTIONS = {
    "pipeline_class": Compiler,
    "nogil": True,
    # Full fastmath would also assume that no value is infinite.
    "fastmath": {"reassoc", "contract", "nsz", "arcp"},
    "error_model": "numpy",
    # Kernels allocate nothing, so they can skip numba's atomic reference counts.
    "_nrt": False,
    # They serve array expressions, of which kernels have none.
    "no_rewrites": True,
    "no_cfunc_wrapper": True,
}
_SHAPE_THE_CODE = ("OPT", "BOUNDSCHECK", "DEBUGINFO_DEFAULT", "EXTEND_VARIABLE_LIFETIMES", "ENABLE_AVX", "DEBUG_JIT")
_ENGINE = Path(__file__).parent
_CHECKSUM_BYTES = hashlib.sha256().digest_size
# Parsing the files in earnest would add a tenth of a second to every start.
_IMPORT = re.compile(r"^[ \t]*(?:from +([\w.]+) +)?import +(\([^)]*\)|.*)", re.MULTILINE)
_NEVER_RUN = re.compile(r"^if TYPE_CHECKING:\n(?: .*\n|\n)*", re.MULTILINE)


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


def _imported_names(source: str, package: str) -> Iterator[str]:
    """Every dotted name that could be a module which this source imports."""
    for origin, names in _IMPORT.findall(_NEVER_RUN.sub("", source)):
        with contextlib.suppress(ImportError):
            origin = origin and importlib.util.resolve_name(origin, package)
            yield origin
            yield from (f"{origin}.{name}".lstrip(".") for name in re.findall(r"[\w.]+", names))


@functools.cache
def _scan(module: str, file: Path) -> tuple[str, dict[str, Path]]:
    """A module's source, and the modules that it imports from its own package or from this one."""
    source, is_package = file.read_text("utf-8"), file.stem == "__init__"
    roots = {
        module.split(".")[0]: file.parents[module.count(".") + is_package],
        _ENGINE.parent.name: _ENGINE.parents[1],
    }
    imported = {}
    for name in _imported_names(source, module if is_package else module.rpartition(".")[0]):
        if root := roots.get(name.split(".")[0]):
            stem = root.joinpath(*name.split("."))
            for path in filter(Path.is_file, (Path(f"{stem}.py"), stem / "__init__.py")):
                imported[name] = path
    return source, imported


@functools.cache
def _source_digest(module: str, file: Path) -> str:
    """Of a module and all that it imports, however indirectly: their helpers and constants get compiled in."""
    sources, waiting = {}, {module: file}
    while waiting:
        name, path = waiting.popitem()
        sources[name], imported = _scan(name, path)
        waiting |= {name: path for name, path in imported.items() if name not in sources}
    return hashlib.sha256("\0".join(name + sources[name] for name in sorted(sources)).encode()).hexdigest()


class _KernelCache(caching.NullCache):
    def __init__(self, function: Callable[..., Any]) -> None:
        self._name = function.__name__
        # Taken at import, so that a later edit cannot lend its name to the old code. It covers the modules' names,
        # which the stored code refers to.
        self._sources = _source_digest(function.__module__, Path(inspect.getfile(function)))

    def _file_name(self, signature: Any, context: Any) -> str:
        settings = [str(getattr(numba.config, name, None)) for name in _SHAPE_THE_CODE]
        key = repr(
            (self._sources, settings, signature, context.codegen().magic_tuple(), numba.__version__, sys.version)
        )
        return f"{self._name}-{hashlib.sha256(key.encode()).hexdigest()[:24]}.kernel"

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
    """A serial loop that Python calls, compiled on first use and cached."""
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
