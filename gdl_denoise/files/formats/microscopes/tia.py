"""The SER files of FEI's program TIA, through RosettaSciIO."""

import contextlib
import math
from collections.abc import Iterator
from pathlib import Path

import numpy as np
from rsciio.tia import _api as tia

from gdl_denoise.files.formats.microscopes.rosetta import series_of
from gdl_denoise.files.formats.microscopes.series import Contents, parsing
from gdl_denoise.files.limits import Limits

_LAST_WITH_SHORT_OFFSETS = 0x210
# In bytes. One follows each picture, with its time.
_SHORTEST_TAG = 8
# In nanometres: a metre. Only the .emi file says which are diffraction patterns, whose steps are per metre.
_LARGEST_PIXEL = 1e9


def _admit(path: Path, limits: Limits) -> bool:
    """The library's reader decodes even when it is asked to be lazy. Returns whether the series was stopped short."""
    with path.open("rb") as stream, parsing("header"):
        (header,) = np.fromfile(stream, tia.get_header_dtype_list(stream), 1)
        stream.seek(header["OffsetArrayOffset"])
        first = (tia.readLELong if header["SeriesVersion"] <= _LAST_WITH_SHORT_OFFSETS else tia.readLELongLong)(stream)
        element = np.dtype(tia.get_data_dtype_list(stream, first, tia.guess_record_by(header["DataTypeID"]))[0])
    valid, array = int(header["ValidNumberElements"]), element["Array"]
    planned = [int(header[name]) for name in header.dtype.names if name.endswith("DimensionSize")]
    # A map is filled up with zeros, and a plain series is cut to what was recorded.
    count = max(valid, math.prod(planned) * (len(planned) > 1))
    limits.admit(count, math.prod(array.shape[:-1]), array.shape[-1], 1, array.base.itemsize)
    if first + valid * (element.itemsize + _SHORTEST_TAG) > path.stat().st_size:
        raise ValueError("the file is cut short")
    return count > valid


@contextlib.contextmanager
def opened(path: Path, limits: Limits) -> Iterator[Contents]:
    has_gaps = _admit(path, limits)
    (signal,) = tia.ser_reader(str(path))
    for axis in signal["axes"]:
        if axis["units"] == "nm" and abs(axis["scale"]) > _LARGEST_PIXEL:
            axis |= {"scale": axis["scale"] / 1e18, "units": "1/nm"}
    yield Contents([series_of(signal)._replace(has_gaps=has_gaps)], [])
