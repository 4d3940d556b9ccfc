"""Zeiss's CZI, through czifile. Each scene is a series, with its tiles laid where the stage had them."""

import contextlib
import logging
from collections.abc import Iterator
from functools import partial
from pathlib import Path
from typing import Any
from xml.etree import ElementTree

import czifile
import numpy as np

from gdl_denoise.engine.arrays import Array
from gdl_denoise.files.axes import CHANNELS, DEPTH, TIME
from gdl_denoise.files.formats.dimensions import COLUMNS, ROWS, SAMPLES, Dimension
from gdl_denoise.files.formats.microscopes import zeiss_2019
from gdl_denoise.files.formats.microscopes.series import Contents, Series, parsing
from gdl_denoise.files.limits import Limits

logging.getLogger("czifile").addHandler(logging.NullHandler())

_APART = {"R": "rotation", "I": "illumination", "B": "block", "H": "phase", "V": "view"}
_DIMENSIONS = "Metadata/Information/Image/Dimensions"


def _dimension(said: ElementTree.Element, letter: str, start: int, length: int) -> Dimension:
    if letter in (COLUMNS, ROWS, DEPTH):
        metres = said.findtext(f"Metadata/Scaling/Items/Distance[@Id='{letter}']/Value")
        return Dimension(letter, length, float(metres or 0) * 1e6, "µm")
    if letter == TIME:
        return Dimension(TIME, length, float(said.findtext(f"{_DIMENSIONS}/T/Positions/Interval/Increment") or 0), "s")
    if letter == CHANNELS:
        names = tuple(each.get("Name", "") for each in said.iterfind(f"{_DIMENSIONS}/Channels/Channel"))
        return Dimension(CHANNELS, length, labels=names[start : start + length])
    # A fourth sample is only padding.
    return Dimension(SAMPLES, min(length, 3)) if letter == SAMPLES else Dimension(_APART.get(letter, letter), length)


def _values(scene: Any) -> Array:
    return scene.asarray()[..., :3]


def _cover(scene: Any) -> tuple[bool, bool]:
    """Whether its tiles leave gaps, and whether they overlap."""
    tiles = {(*entry.start[-3:-1], *entry.shape[-3:-1]) for entry in scene.directory_entries}
    # Between the edges of the tiles, each cell is covered whole or not at all.
    rows, columns = (np.unique([(tile[at], tile[at] + tile[at + 2]) for tile in tiles]) for at in (0, 1))
    counts = np.zeros((len(rows) - 1, len(columns) - 1), np.uint16)
    for top, left, height, width in tiles:
        counts[slice(*rows.searchsorted([top, top + height])), slice(*columns.searchsorted([left, left + width]))] += 1
    return not counts.all(), bool(counts.max() > 1)


def _series(file: Any, scenes: dict[int, Any], lost: list[str]) -> Iterator[Series]:
    said = ElementTree.fromstring(file.metadata() or "<none/>")
    for number, scene in scenes.items():
        named = said.find(f"{_DIMENSIONS}/S/Scenes/Scene[@Index='{number}'][@Name]")
        name = f"scene {number + 1}" * (len(scenes) > 1) if named is None else named.attrib["Name"]
        dimensions = [_dimension(said, *each) for each in zip(scene.dims, scene.start, scene.shape, strict=True)]
        has_gaps, overlaps = _cover(scene)
        lost += ["the parts of tiles that others cover"] * overlaps
        yield Series(name, dimensions, scene.dtype, partial(_values, scene), has_gaps, tuple(_APART.values()))


@contextlib.contextmanager
def opened(path: Path, limits: Limits) -> Iterator[Contents]:
    # Given a name, the old library would open the other files of a set.
    with path.open("rb") as stream:
        is_old = not hasattr(czifile.CziFile, "scenes")
        with czifile.CziFile(stream) if is_old else czifile.CziFile(stream, squeeze=False) as file:
            # Without its directory, the library would give whichever planes it still finds.
            if not 0 < file.header.directory_position < path.stat().st_size:
                raise ValueError("the file is cut short")
            with parsing("directory"):
                entries = file.subblock_directory
            if file.header.file_part or any(entry.file_part for entry in entries):
                raise ValueError("it is one of several files; save the set as one CZI")
            scenes = zeiss_2019.scenes_of(file) if is_old else dict(file.scenes)
            lost = ["the lower resolutions"] * any(entry.pyramid_type for entry in entries)
            lost += ["the attachments"] * bool(file.header.attachment_directory_position and file.attachment_directory)
            yield Contents(_series(file, scenes, lost), lost)
