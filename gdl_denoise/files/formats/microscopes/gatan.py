"""Gatan's DM3 and DM4, through RosettaSciIO's parser. Its reader would decode before the sizes can be seen."""

import contextlib
from collections.abc import Iterator
from functools import partial
from pathlib import Path
from typing import Any

import numpy as np
from rsciio.digitalmicrograph._api import DigitalMicrographReader, ImageObject

from gdl_denoise.engine.arrays import Array
from gdl_denoise.files.formats.dimensions import SAMPLES, Dimension
from gdl_denoise.files.formats.microscopes.rosetta import dimensions_of
from gdl_denoise.files.formats.microscopes.series import Contents, Series, parsing
from gdl_denoise.files.limits import Limits

# An old kind of Fourier transform, for which the library states the type of its real part.
_PACKED_COMPLEX = 5


def _values(image: Any, order: str) -> Array:
    values = image.get_data(lazy=False)
    if values.dtype.names:
        # A fourth byte follows red, green and blue, and is only padding.
        return values[..., None].view(np.uint8)[..., :3]
    # The library takes no notice of the order that old Macintoshes wrote.
    return values.view(values.dtype.newbyteorder(order))


def _series(image: Any, order: str) -> Series:
    dtype = np.dtype(np.complex64 if image.imdict.ImageData.DataType == _PACKED_COMPLEX else image.dtype)
    dimensions = dimensions_of(image.get_axes_dict(), image.shape)
    if dtype.names:
        dtype, dimensions = np.dtype(np.uint8), [*dimensions, Dimension(SAMPLES, 3)]
    return Series(str(image.title), dimensions, dtype, partial(_values, image, order))


@contextlib.contextmanager
def opened(path: Path, limits: Limits) -> Iterator[Contents]:
    with path.open("rb") as stream:
        with parsing("list of tags"):
            (parser := DigitalMicrographReader(stream)).parse_file()
        images = [ImageObject(each, stream) for each in parser.get_image_dictionaries() or ()]
        brightness = [each.imdict.ImageData.Calibrations.get("Brightness", {}) for each in images]
        is_scaled = any((each.get("Scale", 1), each.get("Origin", 0)) != (1, 0) for each in brightness)
        yield Contents((_series(each, parser.endian) for each in images), ["the scale of intensities"] * is_scaled)
