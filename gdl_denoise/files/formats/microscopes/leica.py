"""Leica's LIF, through liffile. Each image of the project, and each tile or position of one, is a series."""

import contextlib
import logging
import math
from collections.abc import Iterator
from functools import partial
from pathlib import Path
from typing import Any

import liffile
import numpy as np

from gdl_denoise.engine.arrays import Array
from gdl_denoise.files.axes import CHANNELS, DEPTH, TIME
from gdl_denoise.files.formats.dimensions import COLUMNS, ROWS, SAMPLES, Dimension, as_spectrum
from gdl_denoise.files.formats.microscopes.series import Contents, Series, parsing
from gdl_denoise.files.limits import Limits

logging.getLogger("liffile").addHandler(logging.NullHandler())

_POSITION = "M"
_WAVELENGTHS = ("λ", "Λ")
_APART = {_POSITION: "position", "A": "rotation", "L": "loop"}
_CHANNELS = "Data/Image/ImageDescription/Channels/ChannelDescription"


def _elements(parent: Any, folder: str = "") -> Iterator[tuple[str, Any]]:
    """The library's own list goes by name, and has only one of the images that share a name."""
    for element in parent.iterfind("Children/Element"):
        name = folder + element.get("Name", "")
        yield name, element
        yield from _elements(element, f"{name}/")


def _channel_names(image: Any) -> tuple[str, ...]:
    """The dye where the file has it, and otherwise the colour in which Leica's program shows the channel."""
    channels = sorted(image.xml_element.iterfind(_CHANNELS), key=lambda each: int(each.get("BytesInc")))
    return tuple(
        each.findtext("ChannelProperty[Key='DyeName']/Value", "").removeprefix("Leica/") or each.get("LUTName", "")
        for each in channels
    )


def _dimension(image: Any, letter: str, length: int) -> Dimension:
    if letter == SAMPLES and length == 3:
        return Dimension(SAMPLES, length)
    if letter.startswith((CHANNELS, SAMPLES)):
        return Dimension(CHANNELS, length, labels=_channel_names(image))
    places = image.coords.get(letter, ())
    step = float(places[-1] - places[0]) / (length - 1) if len(places) > 1 else 0
    if letter in _WAVELENGTHS:
        return as_spectrum(Dimension(letter, length, step * 1e9, "nm"), places[0] * 1e9 if step else 0)
    if letter in (COLUMNS, ROWS, DEPTH):
        return Dimension(letter, length, step * 1e6, "µm")
    return Dimension(TIME, length, step, "s") if letter == TIME else Dimension(_APART.get(letter, "slice"), length)


def _by_position(image: Any) -> Array:
    """With the positions first. Each time has a run of bytes for each, and sorting those later would take a copy."""
    axis, stream = image.dims.index(_POSITION), image.parent.filehandle
    runs = np.empty((image.shape[axis], math.prod(image.shape[:axis]), *image.shape[axis + 1 :]), image.dtype)
    stream.seek(image.memory_block.offset)
    for time, position in np.ndindex(runs.shape[1::-1]):
        stream.readinto(runs[position, time, ...])
    return runs


def _of_image(image: Any) -> Series:
    dimensions, load = [_dimension(image, *each) for each in image.sizes.items()], image.asarray
    # Colour and padded rows are not stored as the library gives them.
    if _POSITION in image.dims[1:] and SAMPLES not in image.dims and image.nbytes == image.memory_block.size:
        dimensions.insert(0, dimensions.pop(image.dims.index(_POSITION)))
        load = partial(_by_position, image)
    if len(names := _channel_names(image)) == 1:
        dimensions.insert(0, Dimension(CHANNELS, 1, labels=names))
    return Series(image.path, dimensions, image.dtype, load, apart=tuple(_APART.values()))


def _series(file: Any, size: int, lost: list[str]) -> Iterator[Series]:
    root = file.xml_element.find("Element")
    for name, element in [(root.get("Name", ""), root), *_elements(root)]:
        if element.find("Data/SingleMoleculeDetection") is not None:
            lost.append(f"{name} (photon events)")
        elif element.find("Data/Image") is not None:
            block = file.memory_blocks.get(element.find("Memory").get("MemoryBlockID"))
            if block is None or block.offset + block.size > size:
                raise ValueError("the file is cut short")
            if block.size:
                yield _of_image(liffile.LifImage(file, element, name))
            else:
                lost.append(f"{name} (not recorded)")


@contextlib.contextmanager
def opened(path: Path, limits: Limits) -> Iterator[Contents]:
    with parsing("header"):
        file = liffile.LifFile(path)
    with file:
        # Leica's other kinds of file only point to their pictures.
        if file.type is not liffile.LifFileType.LIF:
            raise ValueError(f"it is Leica's {file.type.name}; save the project as LIF")
        lost: list[str] = []
        yield Contents(_series(file, path.stat().st_size, lost), lost)
