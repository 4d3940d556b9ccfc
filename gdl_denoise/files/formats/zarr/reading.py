"""Read the full-size level of every image in a store."""

from pathlib import Path, PurePosixPath
from typing import NamedTuple

from gdl_denoise.engine.arrays import Array
from gdl_denoise.files.formats import volumes
from gdl_denoise.files.formats.zarr.store import look_into, open_level
from gdl_denoise.files.limits import Limits
from gdl_denoise.files.picture import UNSCALED, Colour, Metadata, Picture


class Native(NamedTuple):
    root: Path
    files: list[str]  # all of the store's
    levels: list[str]  # the largest first
    original: Array


def read(path: Path, limits: Limits) -> list[Picture]:
    root, files, pyramids = look_into(path)
    layouts = [volumes.admit(limits, each.shape, each.dtype.itemsize) for each in pyramids]
    has_labels = any("labels" in PurePosixPath(name).parts for name in files)
    metadata = Metadata(native_only=("the axes, scales and lower levels", *["the labels"] * has_labels))
    pictures = []
    for pyramid, layout in zip(pyramids, layouts, strict=True):
        pixels = volumes.in_our_order(open_level(root, pyramid.levels[0])[...]).reshape(layout)
        native = Native(root, files, pyramid.levels, pixels)
        pictures.append(
            Picture(pixels, Colour.GREY, scale=UNSCALED, metadata=metadata, axes=pyramid.axes, native=native)
        )
    return pictures
