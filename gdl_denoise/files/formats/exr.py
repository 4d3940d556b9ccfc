"""OpenEXR. Each layer of light in each part is a picture; all other channels go back as they were."""

import io
import re
from collections.abc import Iterator
from dataclasses import replace
from pathlib import Path
from typing import Any, BinaryIO, NamedTuple

import numpy as np

from gdl_denoise.files.disk.stdio import suppressed_output
from gdl_denoise.files.format import Extra, Format, ImageFile, Signature
from gdl_denoise.files.limits import Limits
from gdl_denoise.files.meaning.calibration import LINEAR, Calibration, Chromaticities, Crop
from gdl_denoise.files.meaning.layers import by_name
from gdl_denoise.files.picture import Colour, Metadata, Picture
from gdl_denoise.files.problems import FileProblem

# Renderers put these in channels named R, G and B too. Matched against the words of a layer's or a part's name.
_NOT_LIGHT = re.compile(
    r"\b(z|depth|zdepth|mist|n[gsw]?|normals?|p|pref|pw|pos|position|motion|motionvectors?|mv|velocity|vectors?|forward"
    r"|backward|flow|disparity|uv|st|ids?|objectid|materialid|index|crypto\w*|mask|matte|variance|samples?)\b"
)
_COLOURS = (("r", "g", "b"), ("red", "green", "blue"))
_REC_709 = (0.64, 0.33, 0.3, 0.6, 0.15, 0.06, 0.3127, 0.329)
_LOSSY = ("PXR24", "B44", "DWA", "LJ2K")
_REQUIRED = {"channels", "compression", "lineOrder", "pixelAspectRatio", "screenWindowCenter", "screenWindowWidth"}
_STORAGE = _REQUIRED | {"dataWindow", "displayWindow", "type", "tiles", "chunkCount", "version", "name"}


class _Part(NamedTuple):
    title: str
    header: dict[str, Any]
    channels: dict[str, Any]


class _Native(NamedTuple):
    parts: list[_Part]  # all of the file's
    part: int
    names: list[str]


def _calibration(header: dict[str, Any]) -> Calibration:
    (first, last), (start, end) = (np.array(header[key], int)[:, ::-1] for key in ("dataWindow", "displayWindow"))
    crop = Crop.inside((last - first + 1).tolist(), *(start - first).tolist(), *(end - start + 1).tolist())
    points = np.ravel(header.get("chromaticities", ()))
    is_own = len(points) == 8 and not np.allclose(points, _REC_709, atol=1e-3)
    primaries = Chromaticities(*map(tuple, points.reshape(4, 2).tolist())) if is_own else None
    return Calibration(transfer=LINEAR, primaries=primaries, crop=crop)


def _layers(part: _Part) -> Iterator[tuple[list[str], str | None]]:
    """The channels that are denoised together, and their alpha. The unnamed layer comes first."""
    layers: dict[str, dict[str, str]] = {}
    for name, channel in part.channels.items():
        layer, _, role = name.rpartition(".")
        if channel.pixels.dtype.kind == "f" and not by_name(f"{part.title} {layer}", _NOT_LIGHT):
            layers.setdefault(layer, {})[role.lower()] = name
    for _, roles in sorted(layers.items()):
        # Beside an X, Y is a coordinate.
        lone = [*_COLOURS[0], *["y"] * ("x" not in roles)]
        whole = [[roles[role] for role in each] for each in _COLOURS if roles.keys() >= set(each)]
        is_alike = whole and len({part.channels[name].pixels.dtype for name in whole[0]}) == 1
        for names in whole[:1] if is_alike else [[roles[role]] for role in lone if role in roles]:
            yield names, roles.get("a", roles.get("alpha"))


def _admit(header: dict[str, Any], limits: Limits) -> None:
    if "deep" in str(header.get("type")):
        raise FileProblem("deep OpenEXR is not supported; flatten it first")
    if any(channel.xSampling * channel.ySampling > 1 for channel in header["channels"]):
        raise FileProblem("OpenEXR with subsampled chroma is not supported; save it as RGB first")
    (left, top), (right, bottom) = (map(int, corner) for corner in header["dataWindow"])
    limits.admit(1, bottom - top + 1, right - left + 1, len(header["channels"]), 4)


def _parts(path: Path, limits: Limits) -> list[_Part]:
    import OpenEXR

    with suppressed_output(), path.open("rb") as stream:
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
    return [_Part(part.name(), dict(part.header), dict(part.channels)) for part in file.parts]


def _read(path: Path, limits: Limits) -> ImageFile:
    parts, pictures, dropped = _parts(path, limits), [], []
    for index, part in enumerate(parts):
        header, layers = part.header, list(_layers(part))
        dropped += ["the preview"] * (header.pop("preview", None) is not None)
        dropped += ["reduced-size copies (mipmaps)"] * ("tiles" in header and header["tiles"].mode.name != "ONE_LEVEL")
        used = {name for names, alpha in layers for name in (*names, alpha)}
        own = ["the attributes"] * bool(header.keys() - _STORAGE)
        own += ["the windows"] * (not np.array_equal(header["dataWindow"], header["displayWindow"]))
        own += ["the channels that are not light"] * bool(part.channels.keys() - used or parts[1:])
        for names, alpha in layers:
            pixels = np.stack([part.channels[name].pixels for name in names], axis=-1)[None]
            picture = Picture(pixels, Colour.RGB if names[1:] else Colour.GREY, calibration=_calibration(header))
            picture = replace(picture, name=f"{part.title} {names[0].rpartition('.')[0]}".strip())
            if alpha:
                opacity = part.channels[alpha].pixels[None, ..., None].astype(pixels.dtype)
                picture = replace(picture, alpha=opacity, premultiplied=True)
            metadata = Metadata(native_only=tuple(own))
            pictures.append(replace(picture, metadata=metadata, native=_Native(parts, index, names)))
    if not pictures:
        raise FileProblem("it has no channels of light (R, G, B or Y), only data such as depth, normals or IDs")
    return ImageFile(EXR, pictures, tuple(dropped))


def _fresh(picture: Picture) -> Picture:
    """For a picture from another format."""
    import OpenEXR

    names = [*("Y" if picture.pixels.shape[-1] == 1 else "RGB"), *"A" * (picture.alpha is not None)]
    planes = np.moveaxis(picture.samples[0], -1, 0)
    channels = {name: OpenEXR.Channel(plane.copy()) for name, plane in zip(names, planes, strict=True)}
    part = _Part("", {"compression": OpenEXR.ZIP_COMPRESSION}, channels)
    return replace(picture, native=_Native([part], 0, []))


def _write(stream: BinaryIO, pictures: list[Picture]) -> list[str]:
    import OpenEXR

    pictures = [picture if picture.native else _fresh(picture) for picture in pictures]
    cleaned = {
        (picture.native.part, name): picture.pixels[0, ..., place].copy()
        for picture in pictures
        for place, name in enumerate(picture.native.names)
    }
    parts, notes = [], []
    for index, (title, old_header, old_channels) in enumerate(pictures[0].native.parts):
        header = {key: value for key, value in old_header.items() if key not in ("channels", "chunkCount")}
        if (compression := header["compression"].name).startswith(_LOSSY):
            # A second loss would reach the channels that are to stay as they are.
            header["compression"] = OpenEXR.ZIP_COMPRESSION
            notes = [f"written with lossless ZIP, in place of {compression.removesuffix('_COMPRESSION')}"]
        if "tiles" in header:
            header["tiles"].mode = OpenEXR.ONE_LEVEL
        channels = {
            name: OpenEXR.Channel(name, cleaned.get((index, name), old.pixels), 1, 1, bool(old.pLinear))
            for name, old in old_channels.items()
        }
        parts.append(OpenEXR.Part(header, channels, title))
    # By way of memory, because the library writes its last bytes where it cannot report a failure.
    OpenEXR.File(parts).write(content := io.BytesIO())
    stream.write(content.getbuffer())
    return notes


EXR = Format(
    "OpenEXR",
    (".exr",),
    Signature(rb"v/1\x01"),
    _read,
    _write,
    dtypes=("float16", "float32"),
    extra=Extra("photo", "OpenEXR"),
    is_linear=True,
)
