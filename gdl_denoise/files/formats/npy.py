"""NumPy's .npy, never with pickles."""

import math
from pathlib import Path
from typing import BinaryIO

import numpy as np

from gdl_denoise.files import axes
from gdl_denoise.files.format import Format, ImageFile, Planes, Signature
from gdl_denoise.files.limits import Limits
from gdl_denoise.files.picture import Colour, Picture
from gdl_denoise.files.problems import FileProblem


def _read(path: Path, limits: Limits) -> ImageFile:
    with path.open("rb") as stream:
        is_first_version = np.lib.format.read_magic(stream) == (1, 0)
        header = np.lib.format.read_array_header_1_0 if is_first_version else np.lib.format.read_array_header_2_0
        shape, _, dtype = header(stream)
        if dtype.hasobject:
            raise FileProblem("it holds pickled objects, which are never loaded; save a plain array of numbers")
        if dtype.kind not in "buif" or len(shape) < 2:
            raise FileProblem(f"not an image: it holds an array of {dtype} with shape {shape}")
        # A short last axis is taken for channels; any other leading axes are planes.
        full = shape if len(shape) > 2 and shape[-1] <= 4 else (*shape, 1)
        layout = (math.prod(full[:-3]), *full[-3:])
        limits.admit(*layout, dtype.itemsize)  # type: ignore[call-arg]
        stream.seek(0)
        pixels = np.load(stream, allow_pickle=False).astype(dtype.newbyteorder("="), copy=False).reshape(layout)
    colour = {1: Colour.GREY, 3: Colour.RGB}.get(layout[-1], Colour.CHANNELS)
    leading = axes.named(axes.UNKNOWN * len(full[:-3]), full[:-3])
    return ImageFile(NPY, [Picture(pixels, colour, axes=leading, native=(shape, dtype))])


def _write(stream: BinaryIO, pictures: list[Picture]) -> None:
    (picture,) = pictures
    samples = picture.samples
    planes, height, width, channels = samples.shape
    plain = ((planes,) * (planes > 1) + (height, width) + (channels,) * (channels > 1), samples.dtype)
    shape, dtype = picture.native or plain
    dtype = dtype if dtype.name == samples.dtype.name else samples.dtype
    np.save(stream, samples.reshape(shape).astype(dtype, copy=False), allow_pickle=False)


NPY = Format(
    "NumPy", (".npy",), Signature(rb"\x93NUMPY"), _read, _write, dtypes=None, colours=None, planes=Planes.ALIKE
)
