"""What a store holds, from its descriptions alone: one image, or the many of a well or a plate."""

import contextlib
import json
import math
import os
from collections.abc import Iterator, Mapping, Sequence
from pathlib import Path, PurePosixPath
from typing import Any, NamedTuple

import numpy as np
import zarr
from zarr.storage import LocalStore

from gdl_denoise import system
from gdl_denoise.files import axes
from gdl_denoise.files.formats import volumes
from gdl_denoise.files.limits import memory_at_hand
from gdl_denoise.files.picture import Length
from gdl_denoise.files.problems import FileProblem

ARRAY_FILES = ("zarr.json", ".zarray", ".zattrs")
# A store names its own codecs, and others than these could run its content as code, as "pickle" does.
_CODECS = """adler32 bitround blosc bytes bz2 crc32 crc32c delta fixedscaleoffset fletcher32 gzip lz4 lzma quantize
    sharding_indexed shuffle transpose zlib zstd""".split()  # noqa: SIM905
_AXIS_TYPES = {"time": axes.TIME, "channel": axes.CHANNELS, "space": axes.DEPTH}


class Pyramid(NamedTuple):
    levels: list[str]  # the largest first
    shape: tuple[int, ...]
    dtype: np.dtype[Any]
    axes: axes.Axes  # all but the last two
    scales: Mapping[str, Sequence[float]] = {}  # the voxel's sides, for each level that states them
    spacing: Mapping[str, Length] = {}
    fill: float | None = None  # unless it is NaN

    def factors(self, large: str, small: str) -> list[float]:
        """By which one level is said to be smaller than another. Empty if that is not said."""
        return [a / b for a, b in zip(self.scales.get(small, ()), self.scales.get(large, ()), strict=False)]


class Store(NamedTuple):
    root: Path
    files: list[str]  # sorted
    pyramids: list[Pyramid]

    @property
    def pixels(self) -> int:
        return sum(math.prod(each.shape) for each in self.pyramids)


def _files(root: Path) -> Iterator[str]:
    def refuse(error: OSError) -> None:
        raise error

    for folder, folders, names in os.walk(root, onerror=refuse):
        for path in (Path(folder, name) for name in folders + names):
            key = path.relative_to(root).as_posix()
            if system.is_link(path) and (path.is_dir() or not path.resolve().is_relative_to(root)):
                raise FileProblem(f"{key} is a link to a folder or out of the store, which is never followed")
            if path.is_file():
                yield key
            elif not path.is_dir():
                raise FileProblem(f"{key} is not a regular file")


def _multiscales(root: Path, files: list[str]) -> Iterator[tuple[list[str], Any]]:
    """The levels of each image, and its description."""
    for file in map(PurePosixPath, files):
        if file.name in ("zarr.json", ".zattrs") and "labels" not in file.parts:
            content = json.loads((root / file).read_bytes())
            said = content.get("attributes", {}) if file.name == "zarr.json" else content
            said = said.get("ome", said)
            for pyramid in () if "image-label" in said else said.get("multiscales", ()):
                yield [str(file.parent / level["path"]) for level in pyramid["datasets"]], pyramid


def _codecs(value: Any) -> Iterator[str]:
    if isinstance(value, dict):
        yield from (value[key] for key in ("id", "name") if key in value)
    for each in value.values() if isinstance(value, dict) else value if isinstance(value, list) else ():
        yield from _codecs(each)


def open_level(root: Path, level: str) -> Any:
    """For reading."""
    described = [name for name in (f"{level}/zarr.json", f"{level}/.zarray") if (root / name).is_file()]
    for content in (json.loads((root / name).read_bytes()) for name in described):
        for name in _codecs([content.get(key) for key in ("codecs", "compressor", "filters")]):
            if name.removeprefix("numcodecs.") not in _CODECS:
                raise FileProblem(f"the codec {name} is not supported")
    array = zarr.open_array(LocalStore(root, read_only=True), path=level, mode="r")
    if array.dtype.kind not in "buif" or array.ndim < 2:
        raise FileProblem(f"not an image: it holds an array of {array.dtype} with shape {array.shape}")
    if 3 * math.prod(array.shards or array.chunks) * array.dtype.itemsize > memory_at_hand():
        raise FileProblem("one of its chunks is too large for the memory at hand")
    return array


def _axes(said: Any, shape: tuple[int, ...]) -> axes.Axes:
    """Early versions give bare names, or none and always have five axes."""
    if not isinstance(said, list) or len(said) != len(shape):
        said = "tczyx" if len(shape) == 5 else "?" * len(shape)
    entries = (each if isinstance(each, dict) else {"name": each} for each in said[:-2])
    names = (_AXIS_TYPES.get(str(each.get("type")), str(each.get("name")).upper()) for each in entries)
    return axes.named(names, shape[:-2])


def _scale(said: Any, count: int) -> list[float]:
    """Of a level, or of all levels together. Empty unless it makes sense."""
    with contextlib.suppress(TypeError, ValueError, LookupError):
        (sides,) = (list(map(float, it["scale"])) for it in said["coordinateTransformations"] if it["type"] == "scale")
        if len(sides) == count and all(1e-100 < side < 1e100 for side in sides):
            return sides
    return []


def _spacing(said: Any, leading: axes.Axes, scale: Sequence[float]) -> dict[str, Length]:
    entries, names = said.get("axes"), [*(axis.name for axis in leading), "Y", "X"]
    if not scale or not isinstance(entries, list) or len(entries) != len(names):
        return {}
    units = (str(each.get("unit", "")) if isinstance(each, dict) else "" for each in entries)
    steps = zip(names, np.multiply(scale, _scale(said, len(names)) or 1), units, strict=True)
    return volumes.spacing(step for step in steps if step[0] in "XYZT")


def look_into(path: Path) -> Store:
    root = path.resolve()
    files = sorted(_files(root))
    known, pyramids = set(files), []
    for levels, said in _multiscales(root, files):
        for level in levels:
            if known.isdisjoint((f"{level}/zarr.json", f"{level}/.zarray")):
                raise FileProblem(f"its level {level} is not in the store")
        full, *lower = (open_level(root, level) for level in levels)
        if any(small > large for each in lower for small, large in zip(each.shape, full.shape, strict=True)):
            raise ValueError("its first level is not the largest")
        stated = zip(levels, (_scale(each, full.ndim) for each in said["datasets"]), strict=True)
        scales, own = {level: scale for level, scale in stated if scale}, _axes(said.get("axes"), full.shape)
        fill = (
            None if full.fill_value is None or not np.isfinite(full.fill_value) else np.asarray(full.fill_value).item()
        )
        spacing = _spacing(said, own, scales.get(levels[0], ()))
        pyramids.append(Pyramid(levels, full.shape, full.dtype.newbyteorder("="), own, scales, spacing, fill))
    if not pyramids:
        raise FileProblem("it holds no OME-Zarr image: no group but labels has multiscales")
    return Store(root, files, pyramids)
