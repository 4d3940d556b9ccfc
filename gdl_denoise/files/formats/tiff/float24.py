"""A page's values, even where they are floats of 24 bits behind a predictor, which tifffile cannot undo."""

from typing import Any

import imagecodecs
import numpy as np
from tifffile import PREDICTOR, TIFF

from gdl_denoise.engine.arrays import Array

# How many pixels back each predictor looks.
_DISTANCES = {PREDICTOR.FLOATINGPOINT: 1, PREDICTOR.FLOATINGPOINTX2: 2, PREDICTOR.FLOATINGPOINTX4: 4}
_BYTES = 3


def _floats(differences: bytes, width: int, samples: int, distance: int) -> Array:
    """Each row has the high bytes of all its values, then the middle ones, then the low ones."""
    rows = np.frombuffer(differences, np.uint8).reshape(-1, _BYTES * width * samples).copy()
    for start in range(step := distance * samples):
        rows[:, start::step] = rows[:, start::step].cumsum(axis=1, dtype=np.uint8)
    packed = rows.reshape(len(rows), _BYTES, -1).swapaxes(1, 2).tobytes()
    return np.asarray(imagecodecs.float24_decode(packed, byteorder=">")).reshape(-1, width, samples)


def values_of(page: Any, **options: Any) -> Array:
    """In the shape of `page.shaped`. The options are for `asarray`."""
    if page.bitspersample != 8 * _BYTES or page.dtype.kind != "f" or page.predictor not in _DISTANCES:
        return np.asarray(page.asarray(squeeze=False, **options))
    separate, _, height, width, samples = page.shaped
    rows, columns = (page.tilelength, page.tilewidth) if page.is_tiled else (min(page.rowsperstrip, height), width)
    if rows * columns > 4 * max(height * width, 2**20):
        raise ValueError("its tiles are far larger than its picture")
    values, grid = np.zeros(page.shaped, np.float32), (separate, -(-height // rows), -(-width // columns))
    for data, index in page.parent.filehandle.read_segments(page.dataoffsets, page.databytecounts):
        plane, down, across = np.unravel_index(index, grid)
        part = values[plane, 0, down * rows : (down + 1) * rows, across * columns : (across + 1) * columns]
        unpacked = TIFF.DECOMPRESSORS[page.compression](data, out=_BYTES * rows * columns * samples)
        part[...] = _floats(unpacked, columns, samples, _DISTANCES[page.predictor])[: len(part), : part.shape[1]]
    return values
