"""Read the full-size level of every image in a store: one, or the many of a well or a plate."""

import json
import math
import os
from collections.abc import Iterator
from pathlib import Path, PurePosixPath
from typing import Any, NamedTuple

import zarr
from zarr.storage import LocalStore

from gdl_denoise.engine.arrays import Array
from gdl_denoise.files.formats import volumes
from gdl_denoise.files.limits import Limits, memory_at_hand
from gdl_denoise.files.picture import UNSCALED, Colour, Metadata, Picture
from gdl_denoise.files.problems import FileProblem

ARRAY_FILES = ("zarr.json", ".zarray", ".zattrs")
# A store names its own codecs, and others than these could run its content as code, as "pickle" does.
_CODECS = """adler32 bitround blosc bytes bz2 crc32 crc32c delta fixedscaleoffset fletcher32 gzip lz4 lzma quantize
    sharding_indexed shuffle transpose zlib zstd""".split()  # noqa: SIM905


class Native(NamedTuple):
    root: Path
    files: list[str]  # all of the store's
    levels: list[str]  # the largest first
    original: Array


def _files(root: Path) -> Iterator[str]:
    def refuse(error: OSError) -> None:
        raise error

    for folder, folders, names in os.walk(root, onerror=refuse):
        for path in (Path(folder, name) for name in folders + names):
            key = path.relative_to(root).as_posix()
            if path.is_symlink() and (path.is_dir() or not path.resolve().is_relative_to(root)):
                raise FileProblem(f"{key} is a link to a folder or out of the store, which is never followed")
            if path.is_file():
                yield key
            elif not path.is_dir():
                raise FileProblem(f"{key} is not a regular file")


def _pyramids(root: Path, files: list[str]) -> Iterator[list[str]]:
    for file in map(PurePosixPath, files):
        if file.name in ("zarr.json", ".zattrs") and "labels" not in file.parts:
            content = json.loads((root / file).read_bytes())
            said = content.get("attributes", {}) if file.name == "zarr.json" else content
            said = said.get("ome", said)
            for pyramid in () if "image-label" in said else said.get("multiscales", ()):
                yield [str(file.parent / level["path"]) for level in pyramid["datasets"]]


def _codecs(value: Any) -> Iterator[str]:
    if isinstance(value, dict):
        yield from (value[key] for key in ("id", "name") if key in value)
    for each in value.values() if isinstance(value, dict) else value if isinstance(value, list) else ():
        yield from _codecs(each)


def _array(root: Path, files: set[str], level: str) -> Any:
    described = [name for name in (f"{level}/zarr.json", f"{level}/.zarray") if name in files]
    if not described:
        raise FileProblem(f"its level {level} is not in the store")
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


def read(path: Path, limits: Limits) -> list[Picture]:
    root = path.resolve()
    files = sorted(_files(root))
    known, found = set(files), []
    for levels in _pyramids(root, files):
        full, *lower = (_array(root, known, level) for level in levels)
        if any(small > large for each in lower for small, large in zip(each.shape, full.shape, strict=True)):
            raise ValueError("its first level is not the largest")
        found.append((levels, full, volumes.admit(limits, full.shape, full.dtype.itemsize)))
    if not found:
        raise FileProblem("it holds no OME-Zarr image: no group but labels has multiscales")
    has_labels = any("labels" in PurePosixPath(name).parts for name in files)
    metadata = Metadata(native_only=("the axes, scales and lower levels", *["the labels"] * has_labels))
    pictures = []
    for levels, full, layout in found:
        pixels = volumes.in_our_order(full[...]).reshape(layout)
        native = Native(root, files, levels, pixels)
        pictures.append(Picture(pixels, Colour.GREY, scale=UNSCALED, metadata=metadata, native=native))
    return pictures
