"""Read and write a store part by part, for those that do not fit in memory."""

import math
import re
import shutil
from bisect import bisect_left
from collections.abc import Collection, Iterable, Iterator
from pathlib import Path, PurePosixPath
from typing import Any, NamedTuple

import zarr
from zarr.storage import LocalStore

from gdl_denoise.engine.arrays import Array
from gdl_denoise.files.disk import atomic
from gdl_denoise.files.disk.stores import GROUP_FILES
from gdl_denoise.files.format import reading
from gdl_denoise.files.formats import volumes
from gdl_denoise.files.formats.zarr import ZARR
from gdl_denoise.files.formats.zarr.descriptions import as_float32
from gdl_denoise.files.formats.zarr.store import ARRAY_FILES, Store, open_level

_Box = tuple[slice, ...]
# zarr works on several files at once, and holds each whole.
_BYTES_AT_ONCE, _FILES_AT_ONCE = 1 << 25, 10


def _one_at_a_time(array: Any) -> Any:
    """Or as many as are small."""
    size = math.prod(array.shards or array.chunks) * array.dtype.itemsize
    return zarr.config.set({"async.concurrency": min(_BYTES_AT_ONCE // size + 1, _FILES_AT_ONCE)})


class Level(NamedTuple):
    """Where an array is. It is opened for each use, so that this can go to another process."""

    root: Path
    path: str

    def _opened(self) -> Any:
        with reading(ZARR):
            return open_level(self.root, self.path)

    @property
    def shape(self) -> tuple[int, ...]:
        return tuple(self._opened().shape)

    @property
    def unit(self) -> tuple[int, ...]:
        """What one file holds. No two writers may share one."""
        array = self._opened()
        return tuple(array.shards or array.chunks)

    def read(self, box: _Box) -> Array:
        array = self._opened()
        with reading(ZARR), _one_at_a_time(array):
            return volumes.in_our_order(array[box])

    def write(self, box: _Box, values: Array) -> None:
        """Fails once the store has been cleared away, which zarr would otherwise begin anew."""
        with atomic.undisturbed():
            if not (self.root / self.path).is_dir():
                raise FileNotFoundError("its unfinished copy is gone")
            array = zarr.open_array(LocalStore(self.root), path=self.path, mode="r+")
            with _one_at_a_time(array):
                array[box] = values

    def create(self, shape: tuple[int, ...], unit: tuple[int, ...], like: "Level") -> None:
        """With the other's type and fill value."""
        model = like._opened()
        with atomic.undisturbed():
            options = {"shape": shape, "chunks": unit, "dtype": model.dtype, "fill_value": model.fill_value}
            zarr.create_array(LocalStore(self.root), name=self.path, overwrite=True, **options)


def stored_units(store: Store, level: str) -> Iterator[_Box]:
    """Those that have a file. All else is the fill value, however large the array claims to be."""
    array, prefix = Level(store.root, level), f"{level}/"
    shape, unit = array.shape, array.unit
    # The names are sorted, and "0" is what follows a slash.
    for name in store.files[bisect_left(store.files, prefix) : bisect_left(store.files, f"{level}0")]:
        if key := re.fullmatch(r"(?:c[./])?([0-9]+(?:[./][0-9]+)*)", name[len(prefix) :]):
            starts = [int(index) * side for index, side in zip(re.split("[./]", key[1]), unit, strict=False)]
            if len(starts) == len(shape) and all(at < end for at, end in zip(starts, shape, strict=True)):
                yield tuple(slice(at, min(at + side, end)) for at, side, end in zip(starts, unit, shape, strict=True))


def _copy(store: Store, folder: Path, names: Iterable[str], floats: Collection[str]) -> None:
    retyped = as_float32(store.root, store.files, floats)
    for name in names:
        with atomic.undisturbed():
            (folder / name).parent.mkdir(parents=True, exist_ok=True)
            if name in retyped:
                (folder / name).write_bytes(retyped[name])
            else:
                shutil.copyfile(store.root / name, folder / name)


def _is_within(name: str, levels: Collection[str]) -> bool:
    return any(str(parent) in levels for parent in PurePosixPath(name).parents)


def begin_copy(store: Store, folder: Path, rebuilt: Collection[str], floats: Collection[str]) -> None:
    """The descriptions of the `rebuilt` levels, of which the `floats` become float32. No reader sees an image yet."""
    described = (name for name in store.files if PurePosixPath(name).name in ARRAY_FILES)
    _copy(store, folder, (name for name in described if _is_within(name, rebuilt)), floats)


def finish_copy(store: Store, folder: Path, rebuilt: Collection[str], floats: Collection[str]) -> None:
    """All else. The files that make the folder a store come last."""
    rest = (name for name in store.files if not _is_within(name, rebuilt))
    _copy(store, folder, sorted(rest, key=lambda name: (-name.count("/"), name in GROUP_FILES)), floats)


def sweep(level: Level) -> None:
    """Delete what a writer that was killed left of a file."""
    for path in list((level.root / level.path).rglob("*.partial")):
        path.unlink()
