"""Read the full-size level of every image in a store."""

from pathlib import Path, PurePosixPath
from typing import NamedTuple

from gdl_denoise.engine.arrays import Array
from gdl_denoise.files.formats import volumes
from gdl_denoise.files.formats.zarr.store import Pyramid, look_into, open_level
from gdl_denoise.files.limits import Limits
from gdl_denoise.files.meaning.calibration import UNSCALED, Calibration
from gdl_denoise.files.meaning.canvas import empty_areas
from gdl_denoise.files.picture import Colour, Metadata, Picture


class Native(NamedTuple):
    root: Path
    files: list[str]  # all of the store's
    pyramid: Pyramid
    original: Array


def read(path: Path, limits: Limits) -> list[Picture]:
    root, files, pyramids = look_into(path)
    layouts = [volumes.admit(limits, each.shape, each.dtype.itemsize) for each in pyramids]
    has_labels = any("labels" in PurePosixPath(name).parts for name in files)
    own = ("the lower levels and other attributes", *["the labels"] * has_labels)
    pictures = []
    for pyramid, layout in zip(pyramids, layouts, strict=True):
        pixels = volumes.in_our_order(open_level(root, pyramid.levels[0])[...]).reshape(layout)
        has_canvas = pyramid.fill is not None and empty_areas(pixels, pyramid.fill) is not None
        picture = Picture(
            pixels,
            Colour.GREY,
            calibration=Calibration(scales=UNSCALED, fill=pyramid.fill if has_canvas else None),
            metadata=Metadata(spacing=dict(pyramid.spacing), native_only=own),
            axes=pyramid.axes,
            native=Native(root, files, pyramid, pixels),
        )
        pictures.append(picture)
    return pictures
