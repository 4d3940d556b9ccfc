"""OpenEXR. Each layer of light in each part is a picture; all other channels go back as they were."""

import io
from dataclasses import replace
from pathlib import Path
from typing import Any, BinaryIO, NamedTuple

import numpy as np

from gdl_denoise.files.conversion.losses import COLOUR_SPACE
from gdl_denoise.files.disk.stdio import suppressed_output
from gdl_denoise.files.format import Extra, Format, ImageFile, Signature
from gdl_denoise.files.formats.exr import attributes, colours
from gdl_denoise.files.formats.exr.layers import Layer, Part, candidates, the_rest
from gdl_denoise.files.limits import Limits
from gdl_denoise.files.meaning.calibration import Crop
from gdl_denoise.files.meaning.layers import OF_THE_INPUT, by_values, describes_noise
from gdl_denoise.files.meaning.primaries import SRGB, points_of
from gdl_denoise.files.metadata import records
from gdl_denoise.files.picture import Colour, Metadata, Picture, unless_square
from gdl_denoise.files.problems import FileProblem

_LOSSY = ("PXR24", "B44", "DWA", "LJ2K")
# The attributes with our records, and with the channels that they have outdated.
_HISTORY, _OF_THE_INPUT = "gdl-denoise:history", "gdl-denoise:note"
_REQUIRED = {"channels", "compression", "lineOrder", "pixelAspectRatio", "screenWindowCenter", "screenWindowWidth"}
_STORAGE = _REQUIRED | {
    "dataWindow",
    "displayWindow",
    "type",
    "tiles",
    "chunkCount",
    "version",
    "name",
    "chromaticities",
    "colorInteropID",
    _HISTORY,
    _OF_THE_INPUT,
}


class _Native(NamedTuple):
    parts: list[Part]  # all of the file's
    part: int
    names: list[str]


def _crop(header: dict[str, Any]) -> Crop | None:
    (first, last), (start, end) = (np.array(header[key], int)[:, ::-1] for key in ("dataWindow", "displayWindow"))
    return Crop.inside((last - first + 1).tolist(), *(start - first).tolist(), *(end - start + 1).tolist())


def _admit(header: dict[str, Any], limits: Limits) -> None:
    if "deep" in str(header.get("type")):
        raise FileProblem("deep OpenEXR is not supported; flatten it first")
    if any(channel.xSampling * channel.ySampling > 1 for channel in header["channels"]):
        raise FileProblem("OpenEXR with subsampled chroma is not supported; save it as RGB first")
    (left, top), (right, bottom) = (map(int, corner) for corner in header["dataWindow"])
    limits.admit(1, bottom - top + 1, right - left + 1, len(header["channels"]), 4)


def _parts(path: Path, limits: Limits) -> list[Part]:
    import OpenEXR

    with suppressed_output(), io.BytesIO(attributes.disguised(path.read_bytes())) as stream:
        try:
            headers = [part.header for part in OpenEXR.File(stream, header_only=True).parts]
        except RuntimeError as error:
            raise ValueError("its header cannot be read") from error
        for header in headers:
            _admit(header, limits)
        stream.seek(0)
        file = OpenEXR.File(stream, separate_channels=True)
    # The library leaves out a part that it cannot read, and goes on.
    if len(file.parts) < len(headers):
        raise ValueError("the file is cut short, or its pixels cannot be decoded")
    return [Part(part.name(), dict(part.header), dict(part.channels)) for part in file.parts]


def _picture(parts: list[Part], index: int, layer: Layer, has_more: bool) -> Picture:
    header, channels = parts[index].header, parts[index].channels
    pixels = np.stack([channels[name].pixels for name in layer.channels], axis=-1)[None]
    (first, last), (start, end) = (np.array(header[key]) for key in ("dataWindow", "displayWindow"))
    own = ["the attributes"] * bool(header.keys() - _STORAGE)
    own += ["the windows"] * bool((start < first).any() or (end > last).any())
    own += ["the channels that are not light"] * has_more
    own += unless_square(header["pixelAspectRatio"], 1) + [COLOUR_SPACE] * colours.is_unknown(header, parts[0].header)
    stated = colours.calibration_of(header, parts[0].header)
    data = stated.data or by_values(pixels, is_alone=layer.is_named_as_light, is_render=True)
    return Picture(
        pixels,
        Colour.RGB if layer.channels[1:] else Colour.GREY,
        channels[layer.alpha].pixels[None, ..., None].astype(pixels.dtype) if layer.alpha else None,
        premultiplied=bool(layer.alpha),
        calibration=replace(stated, crop=_crop(header), data=data),
        metadata=Metadata(native_only=tuple(own), records=tuple(records.in_text(str(header.get(_HISTORY))))),
        name=layer.name,
        is_primary=layer.is_beauty,
        wraps=getattr(header.get("envmap"), "name", "") == "ENVMAP_LATLONG",
        native=_Native(parts, index, layer.channels),
    )


def _read(path: Path, limits: Limits) -> ImageFile:
    parts, dropped, unread = _parts(path, limits), [], []
    found: list[tuple[int, Layer]] = []
    for index, part in enumerate(parts):
        header, layers = part.header, list(candidates(part, parts))
        dropped += ["the preview"] * (header.pop("preview", None) is not None)
        dropped += ["reduced-size copies (mipmaps)"] * ("tiles" in header and header["tiles"].mode.name != "ONE_LEVEL")
        unread += the_rest(part, layers)
        found += [(index, layer) for layer in layers]
    if not found:
        raise FileProblem("it has no channels of light (R, G, B or Y), only data such as depth, normals or IDs")
    # In a format of pages, the finished picture comes first.
    found.sort(key=lambda each: not each[1].is_beauty)
    pictures = [_picture(parts, index, layer, has_more=bool(unread)) for index, layer in found]
    return ImageFile(EXR, pictures, tuple(dropped), unread=tuple(unread))


def records_in(path: Path) -> list[str]:
    return records.in_text(attributes.text_of(path.read_bytes(), _HISTORY))


def _fresh(picture: Picture) -> Picture:
    """For a picture from another format."""
    import OpenEXR

    names = [*("Y" if picture.pixels.shape[-1] == 1 else "RGB"), *"A" * (picture.alpha is not None)]
    planes = np.moveaxis(picture.samples[0], -1, 0)
    channels = {name: OpenEXR.Channel(plane.copy()) for name, plane in zip(names, planes, strict=True)}
    header: dict[str, Any] = {"compression": OpenEXR.ZIP_COMPRESSION}
    if (points := points_of(picture.calibration.primaries)) not in (None, SRGB):
        header["chromaticities"] = tuple(np.ravel(points or SRGB).tolist())
    part = Part("", header, channels)
    return replace(picture, native=_Native([part], 0, []))


def _write(stream: BinaryIO, pictures: list[Picture]) -> list[str]:
    import OpenEXR

    pictures = [picture if picture.native else _fresh(picture) for picture in pictures]
    cleaned = {
        (picture.native.part, name): picture.pixels[0, ..., place].copy()
        for picture in pictures
        for place, name in enumerate(picture.native.names)
    }
    histories = {picture.native.part: records.as_lines(picture) for picture in pictures if picture.records}
    light = {(it.native.part, name) for it in pictures if not it.calibration.data for name in it.native.names}
    parts, notes, is_denoised = [], [], records.is_denoising(pictures[0].history)
    for index, (title, old_header, old_channels) in enumerate(pictures[0].native.parts):
        header = {key: value for key, value in old_header.items() if key not in ("channels", "chunkCount")}
        if (compression := header["compression"].name).startswith(_LOSSY):
            # A second loss would reach the channels that are to stay as they are.
            header["compression"] = OpenEXR.ZIP_COMPRESSION
            notes = [f"written with lossless ZIP, in place of {compression.removesuffix('_COMPRESSION')}"]
        if index in histories:
            header[_HISTORY] = histories[index]
        stale = [name for name in old_channels if (index, name) not in light and describes_noise(f"{title} {name}")]
        if is_denoised and stale:
            header[_OF_THE_INPUT] = f"{', '.join(stale)}: {OF_THE_INPUT}"
        if "tiles" in header:
            header["tiles"].mode = OpenEXR.ONE_LEVEL
        channels = {
            name: OpenEXR.Channel(name, cleaned.get((index, name), old.pixels), 1, 1, bool(old.pLinear))
            for name, old in old_channels.items()
        }
        parts.append(OpenEXR.Part(header, channels, title))
    # By way of memory, because the library writes its last bytes where it cannot report a failure.
    OpenEXR.File(parts).write(content := io.BytesIO())
    stream.write(attributes.revealed(content.getvalue()))
    return notes


EXR = Format(
    "OpenEXR",
    (".exr",),
    Signature(rb"v/1\x01"),
    _read,
    _write,
    dtypes=("float16", "float32"),
    extra=Extra("photo", "OpenEXR"),
    states=("primaries",),
    is_linear=True,
)
