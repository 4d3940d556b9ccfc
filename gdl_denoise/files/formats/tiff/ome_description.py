"""The OME description of a TIFF that is written from another format."""

import re
from typing import Any

import tifffile

from gdl_denoise.files import axes
from gdl_denoise.files.metadata.ome import UNIT_SYMBOLS
from gdl_denoise.files.picture import Picture
from gdl_denoise.files.problems import FileProblem

# XML has no way to write these.
_NOT_TEXT = re.compile("[\\x00-\\x1f\\ud800-\\udfff\\ufffe\\uffff]")


def _axes(picture: Picture) -> dict[str, int]:
    """OME has three axes of planes. One of unknown meaning takes a name that is free."""
    longer = [axis for axis in picture.axes if axis.length > 1]
    if axes.count(picture.axes) != len(picture.pixels) or len(longer) > 3:
        return {axes.TIME if picture.metadata.durations else axes.DEPTH: len(picture.pixels)}
    named: dict[str, int] = {}
    for index, (name, length) in reversed(list(enumerate(longer))):
        if name == axes.UNKNOWN or name in named:
            name = next(each for each in "ZTC" if each not in named and each not in dict(longer[:index]))
        named[name] = length
    return dict(reversed(named.items()))


def _sizes(picture: Picture) -> dict[str, Any]:
    found: dict[str, Any] = {}
    for axis, (amount, unit) in picture.metadata.spacing.items():
        key = "TimeIncrement" if axis == axes.TIME else f"PhysicalSize{axis}"
        # Without a unit, OME would assume micrometres or seconds.
        if symbol := UNIT_SYMBOLS.get(unit.removesuffix("s"), None if axis == axes.TIME else "reference frame"):
            found |= {key: amount, f"{key}Unit": symbol}
    return found


def _names(picture: Picture, channels: int) -> dict[str, Any]:
    def named(name: str) -> dict[str, Any]:
        return {"Name": _NOT_TEXT.sub(" ", name)} if name else {}

    names = picture.metadata.channels
    return named(picture.name) | ({"Channel": list(map(named, names))} if len(names) == channels else {})


def of(pictures: list[Picture], is_planar: list[bool]) -> bytes:
    document = tifffile.OmeXml(Creator="gdl-denoise", UUID="")
    for picture, planar in zip(pictures, is_planar, strict=True):
        dtype, (planes, height, width, _), samples = (
            picture.pixels.dtype,
            picture.pixels.shape,
            picture.samples.shape[-1],
        )
        if dtype.name in ("float16", "int64", "uint64"):
            raise FileProblem(f"OME-TIFF cannot hold {dtype}; add --float, or write a plain TIFF")
        plane = {"Y": height, "X": width}
        within = {"S": samples} if samples > 1 else {}
        sizes = _axes(picture) | (within | plane if planar else plane | within)
        stored = (planes, samples if planar else 1, 1, height, width, 1 if planar else samples)
        said = _sizes(picture) | _names(picture, sizes.get(axes.CHANNELS, 1))
        document.addimage(dtype, tuple(sizes.values()), stored, axes="".join(sizes), **said)
    # A random UUID would make each run's file differ, and a file that stands alone needs none.
    return document.tostring(declaration=True).replace(' UUID="urn:uuid:"', "", 1).encode()
