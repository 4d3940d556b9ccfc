"""Read and write a store part by part, for those that do not fit in memory."""

import math
import re
import shutil
from bisect import bisect_left
from collections.abc import Collection, Iterator
from pathlib import Path, PurePosixPath
from typing import Any, NamedTuple

import zarr
from zarr.storage import LocalStore

from gdl_denoise.engine.arrays import Array
from gdl_denoise.files.disk import atomic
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
            zarr.create_array(LocalStore(self.root), name=self.path, **options)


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


def begin_copy(store: Store, folder: Path, rebuilt: Collection[str], floats: Collection[str]) -> None:
    """All of the store but the values of the `rebuilt` levels. Those among the `floats` become float32."""
    retyped = as_float32(store.root, store.files, floats)
    for name in store.files:
        file = PurePosixPath(name)
        if file.name in ARRAY_FILES or not any(str(parent) in rebuilt for parent in file.parents):
            with atomic.undisturbed():
                (folder / name).parent.mkdir(parents=True, exist_ok=True)
                if name in retyped:
                    (folder / name).write_bytes(retyped[name])
                else:
                    shutil.copyfile(store.root / name, folder / name)


def sweep(level: Level) -> None:
    """Delete what a writer that was killed left of a file."""
    for path in list((level.root / level.path).rglob("*.partial")):
        path.unlink()
