"""The scenes of a CZI as later versions of czifile give them. Python 3.11 can only have the version of 2019.

That one lays all scenes on one canvas, however far apart they are, and lacks Zstandard, which ZEN now saves with.
"""

from collections import defaultdict
from typing import Any

import imagecodecs
import numpy as np

from gdl_denoise.engine.arrays import Array
from gdl_denoise.files.formats.dimensions import SAMPLES

_SCENE = "S"
_ZSTD, _ZSTD_WITH_HEADER = 5, 6
# The header that says that the low bytes of all values come before their high bytes.
_BYTES_APART = b"\3\1\1"


def _tile(entry: Any) -> Array:
    if entry.compression not in (_ZSTD, _ZSTD_WITH_HEADER):
        return entry.data_segment().data()
    coded, part = entry.data_segment().data(raw=True), np.dtype(entry.dtype).base
    header = coded[: coded[0] * (entry.compression == _ZSTD_WITH_HEADER)]
    content = np.empty(np.prod(entry.shape) * part.itemsize, np.uint8)
    if len(imagecodecs.zstd_decode(coded[len(header) :], out=content)) != content.size:
        raise ValueError("a tile is cut short")
    if header == _BYTES_APART and part.itemsize == 2:
        content = np.stack(np.split(content, 2), axis=-1)
    # From blue first to red first.
    return content.view(part).reshape(entry.shape)[..., 2::-1]


class Scene:
    def __init__(self, entries: list[Any]) -> None:
        self.directory_entries = entries
        self.dims = [*entries[0].axes[:-1].replace(_SCENE, "?"), SAMPLES]
        self.dtype = np.result_type(*{np.dtype(entry.dtype).base for entry in entries})
        starts, shapes = np.array([entry.start for entry in entries]), np.array([entry.shape for entry in entries])
        self.start = starts.min(axis=0).tolist()
        self.shape = ((starts + shapes).max(axis=0) - self.start).tolist()

    def asarray(self) -> Array:
        values = np.zeros((*self.shape[:-1], min(self.shape[-1], 3)), self.dtype)
        for entry in self.directory_entries:
            ends = zip(entry.start[:-1], self.start, entry.shape, strict=False)
            place = tuple(slice(start - origin, start - origin + length) for start, origin, length in ends)
            values[place] = _tile(entry)[..., :3]
        return values


def scenes_of(file: Any) -> dict[int, Scene]:
    """At full resolution. Of tiles that overlap, the later lies on top."""
    entries = [entry for entry in file.subblock_directory if entry.stored_shape == entry.shape]
    if not entries:
        raise ValueError("its tiles are all resampled, which takes Python 3.12 or later")
    found = defaultdict(list)
    for entry in sorted(entries, key=lambda entry: entry.mosaic_index or 0):
        found[dict(zip(entry.axes, entry.start, strict=True)).get(_SCENE, 0)].append(entry)
    return {number: Scene(found[number]) for number in sorted(found)}
