"""Raw values that LibRaw's unpacking does not give as they are meant: floats, JPEG XL, and Phase One's."""

import io
import re
from typing import Any

import numpy as np
import rawpy
import tifffile

from gdl_denoise.engine.arrays import Array
from gdl_denoise.files.disk.stdio import suppressed_output
from gdl_denoise.files.formats.raw.dng import FLOATS, Dng
from gdl_denoise.files.formats.tiff.float24 import values_of
from gdl_denoise.files.limits import Limits
from gdl_denoise.files.metadata.directories import Directory, Layout, Tag
from gdl_denoise.files.problems import FileProblem, explain

_JPEG_XL = 52546


def _in_order(values: Array, axis: int, fields: int) -> Array:
    """An interleaved page has every so-many-th row or column first, and then those after each of them."""
    return (
        values
        if fields < 2
        else values.take(np.argsort(np.argsort(np.arange(values.shape[axis]) % fields, kind="stable")), axis)
    )


def own_frame(content: bytes, layout: Layout, page: Directory, limits: Limits) -> Array | None:
    """A DNG's raw page as (height, width, channels), if LibRaw would rescale it or cannot decode it."""
    is_float = FLOATS in layout.numbers(page.get(Tag.SAMPLE_FORMAT))
    is_jpeg_xl = layout.number(page.get(Tag.COMPRESSION)) == _JPEG_XL
    if not is_float and not is_jpeg_xl:
        return None
    starts = layout.numbers(page.get(Tag.TILE_OFFSETS, page.get(Tag.STRIP_OFFSETS)))
    with tifffile.TiffFile(io.BytesIO(content)) as file:
        first = file.pages.first
        for stored in (first, *(first.pages or ()), *file.pages[1:]):
            if list(stored.dataoffsets) == starts:
                break
        else:
            raise ValueError("its raw page cannot be found")
        limits.admit(1, stored.imagelength, stored.imagewidth, 3, 4)
        if any(at + size > len(content) for at, size in zip(starts, stored.databytecounts, strict=True)):
            raise ValueError("the file is cut short")
        try:
            values = values_of(stored, maxworkers=1)
        except (ValueError, RuntimeError) as error:
            coding = "JPEG XL" if is_jpeg_xl else "floating-point"
            raise FileProblem(f"the {coding} values of this DNG cannot be decoded: {explain(error)}") from error
    values = np.moveaxis(values[:, 0], 0, -1).reshape(stored.imagelength, stored.imagewidth, -1)
    for axis, code in enumerate((Dng.ROW_INTERLEAVE, Dng.COLUMN_INTERLEAVE)):
        values = _in_order(values, axis, layout.number(page.get(code)) or 1)
    return values.astype(np.float32 if is_float else np.uint16)


def is_phase_one(content: bytes) -> bool:
    return re.search(rb"IIII.waR|MMMMRaw", content[:40], re.DOTALL) is not None


def corrected(content: bytes, colours: Array) -> Array:
    """A mosaic with these colours, less its black and with its sensor's calibration applied.

    For Phase One, LibRaw does both only while it develops. Interpolation leaves each site's own colour as it is.
    """
    options: dict[str, Any] = {"gamma": (1, 1), "no_auto_bright": True, "no_auto_scale": True, "user_flip": 0}
    with suppressed_output(), rawpy.imread(io.BytesIO(content)) as raw:
        method, space = rawpy.DemosaicAlgorithm.LINEAR, rawpy.ColorSpace.raw
        values = raw.postprocess(demosaic_algorithm=method, output_color=space, output_bps=16, **options)
    height, width = values.shape[:2]
    sites = np.tile(colours, (height // len(colours) + 1, width // len(colours) + 1))[:height, :width, None]
    return np.take_along_axis(values, sites, axis=-1)
