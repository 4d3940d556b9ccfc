"""Write a store as an archive: each pyramid from its picture, and all else as it was."""

import zipfile
from pathlib import PurePosixPath
from typing import Any, BinaryIO

import numpy as np
import zarr
from zarr.core.buffer import default_buffer_prototype
from zarr.storage import MemoryStore

from gdl_denoise.files.formats.zarr.descriptions import as_float32
from gdl_denoise.files.formats.zarr.reading import Native
from gdl_denoise.files.formats.zarr.shrinking import shrunk
from gdl_denoise.files.formats.zarr.store import ARRAY_FILES
from gdl_denoise.files.picture import Picture


def _described(native: Native, level: str, retyped: dict[str, bytes]) -> dict[str, Any]:
    """A store in memory that has only this level's description, and so its chunks and codecs."""
    names = [name for name in (f"{level}/{each}" for each in ARRAY_FILES) if (native.root / name).is_file()]
    contents = {name: retyped.get(name) or (native.root / name).read_bytes() for name in names}
    return {name: default_buffer_prototype().buffer.from_bytes(content) for name, content in contents.items()}


def write(stream: BinaryIO, pictures: list[Picture]) -> None:
    rebuilt: set[PurePosixPath] = set()
    root, files, *_ = pictures[0].native
    floats = {
        level
        for each in pictures
        if each.pixels.dtype != each.native.original.dtype
        for level in each.native.pyramid.levels
    }
    retyped = as_float32(root, files, floats)
    with zipfile.ZipFile(stream, "w", strict_timestamps=False) as archive:
        for picture in pictures:
            if picture.native.pyramid.levels[0] not in floats and np.array_equal(
                picture.pixels, picture.native.original, equal_nan=True
            ):
                continue
            full = None
            for level in picture.native.pyramid.levels:
                array = zarr.open_array(
                    MemoryStore(content := _described(picture.native, level, retyped)), path=level, mode="r+"
                )
                full = picture.pixels.reshape(array.shape) if full is None else full
                if PurePosixPath(level) not in rebuilt:
                    rebuilt.add(PurePosixPath(level))
                    pyramid = picture.native.pyramid
                    array[...] = shrunk(full, array.shape, pyramid.factors(pyramid.levels[0], level), picture.marks)
                    for name, buffer in content.items():
                        archive.writestr(name, buffer.to_bytes())
        for name in (each for each in files if rebuilt.isdisjoint(PurePosixPath(each).parents)):
            if name in retyped:
                archive.writestr(name, retyped[name])
            else:
                archive.write(root / name, name)
