"""Which blocks of an unfinished store are done, so that a later run can go on from them."""

import dataclasses
import enum
import hashlib
import io
import pickle
from pathlib import Path
from typing import Any, NamedTuple

from gdl_denoise.files.disk import atomic
from gdl_denoise.files.formats.zarr.parts import Level
from gdl_denoise.region import Box
from gdl_denoise.restore.change import Change
from gdl_denoise.restore.result import Result

# Within the unfinished store. It is deleted before the store takes its name.
FOLDER = ".gdl-journal"
_OF_NUMPY = ("_reconstruct", "_frombuffer", "scalar", "ndarray", "dtype")
_OF_OURS = tuple(f"gdl_denoise.{name}." for name in ("restore", "noise", "transforms", "artefacts", "temporal"))


class _PlainValues(pickle.Unpickler):
    """Builds arrays and the denoiser's own records, and nothing that could run another's code."""

    def find_class(self, module: str, name: str) -> Any:
        if module.partition(".")[0] == "numpy" and name in _OF_NUMPY:
            return super().find_class(module, name)
        found = super().find_class(module, name) if module.startswith(_OF_OURS) and "." not in name else None
        if isinstance(found, type) and (dataclasses.is_dataclass(found) or issubclass(found, enum.Enum | tuple)):
            return found
        raise pickle.UnpicklingError(f"{module}.{name} is no plain value")


def _digest(level: Level, core: Box) -> bytes:
    return hashlib.sha256(level.read(core).tobytes()).digest()


class Journal(NamedTuple):
    """An entry holds a block's result and a digest of its values, so it counts only if those reached the disk."""

    folder: Path

    @classmethod
    def of(cls, level: Level) -> "Journal":
        folder = level.root / FOLDER / hashlib.sha256(level.path.encode(errors="replace")).hexdigest()[:16]
        with atomic.undisturbed():
            folder.parent.mkdir(exist_ok=True)
            folder.mkdir(exist_ok=True)
        return cls(folder)

    def _entry(self, core: Box) -> Path:
        return self.folder / "_".join(f"{side.start}-{side.stop}" for side in core)

    def record(self, level: Level, core: Box, result: Result, change: Change) -> None:
        entry = pickle.dumps((_digest(level, core), result, change))
        with atomic.undisturbed():
            self._entry(core).write_bytes(hashlib.sha256(entry).digest() + entry)

    def finished(self, level: Level, core: Box) -> tuple[Result, Change] | None:
        """None unless the level holds this block as it was recorded."""
        try:
            content = self._entry(core).read_bytes()
            if hashlib.sha256(content[32:]).digest() != content[:32]:
                return None
            digest, result, change = _PlainValues(io.BytesIO(content[32:])).load()
            return (result, change) if digest == _digest(level, core) and isinstance(result, Result) else None
        except Exception:
            # Whatever an interruption has left, the block is simply done again.
            return None
