"""Leica's LIF, through liffile. Each image of the project, and each tile or position of one, is a series."""

import contextlib
import logging
from collections.abc import Iterator
from functools import partial
from pathlib import Path
from typing import Any

import liffile

from gdl_denoise.engine.arrays import Array
from gdl_denoise.files.axes import CHANNELS, DEPTH, TIME
from gdl_denoise.files.formats.dimensions import COLUMNS, ROWS, SAMPLES, Dimension, as_spectrum
from gdl_denoise.files.formats.microscopes.series import Contents, Series, parsing
from gdl_denoise.files.limits import Limits

logging.getLogger("liffile").addHandler(logging.NullHandler())

_POSITION = "M"
_WAVELENGTHS = ("λ", "Λ")
_APART = {"A": "rotation", "L": "loop"}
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


def _at(image: Any, position: int) -> Array:
    frames = image.frames(**{_POSITION: position})
    order = [frames.dims.index(letter) for letter in image.dims if letter in frames.dims]
    return frames.asarray().transpose(order)


def _series(file: Any, size: int, lost: list[str]) -> Iterator[Series]:
    root = file.xml_element.find("Element")
    for name, element in [(root.get("Name", ""), root), *_elements(root)]:
        if element.find("Data/SingleMoleculeDetection") is not None:
            lost.append(f"{name} (photon events)")
        elif element.find("Data/Image") is not None:
            image = liffile.LifImage(file, element, name)
            dimensions = [_dimension(image, *each) for each in image.sizes.items() if each[0] != _POSITION]
            if len(names := _channel_names(image)) == 1:
                dimensions.insert(0, Dimension(CHANNELS, 1, labels=names))
            whole = Series(name, dimensions, image.dtype, image.asarray, apart=tuple(_APART.values()))
            block = file.memory_blocks.get(element.find("Memory").get("MemoryBlockID"))
            if block is None or block.offset + block.size > size:
                raise ValueError("the file is cut short")
            if not block.size:
                lost.append(f"{name} (not recorded)")
            elif _POSITION not in image.sizes:
                yield whole
            else:
                for index in range(image.sizes[_POSITION]):
                    yield whole._replace(name=f"{name}, position {index + 1}", load=partial(_at, image, index))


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
