"""Which pages of a TIFF make one stack, and the axes that ImageJ, OME or tifffile gave it.

A description that cannot be understood, or does not fit the pages, only leaves the axes unknown.
"""

import contextlib
import itertools
import json
from collections.abc import Iterator
from dataclasses import replace
from typing import Any
from xml.etree import ElementTree

from gdl_denoise.files import axes
from gdl_denoise.files.axes import Axes, Axis
from gdl_denoise.files.metadata.directories import Tag
from gdl_denoise.files.picture import Picture, stacks_of

_NOT_UNDERSTOOD = (ValueError, TypeError, LookupError, AttributeError, ArithmeticError, RecursionError, SyntaxError)


def _imagej(said: dict[str, Any]) -> Axes:
    sizes = {"T": said.get("frames", 1), "Z": said.get("slices", 1), "C": said.get("channels", 1)}
    order = said.get("order", "czt").upper()[::-1]
    return axes.named(order, [sizes[name] for name in order])


def _shaped(description: str, planes: int) -> Axes:
    said = json.loads(description)
    whole = axes.named(said.get("axes", axes.UNKNOWN * len(said["shape"])), said["shape"])
    return next((whole[:end] for end in range(len(whole)) if axes.count(whole[:end]) == planes), ())


def _ome_image(pixels: ElementTree.Element) -> Axes:
    sizes = {name: int(pixels.attrib[f"Size{name}"]) for name in "TZC"}
    channel = pixels.find("{*}Channel")
    sizes["C"] //= 1 if channel is None else int(channel.get("SamplesPerPixel", 1))

    def fits(order: tuple[str, ...]) -> bool:
        starts = set()
        for pages in pixels.iterfind("{*}TiffData"):
            place = 0
            for name in order:
                place = place * sizes[name] + int(pages.get(f"First{name}", 0))
            starts.add(int(pages.get("IFD", 0)) - place)
        return len(starts) < 2

    # Where each page is listed with its place, that counts for more than the stated order.
    order = next(filter(fits, itertools.permutations(pixels.attrib["DimensionOrder"][:1:-1][:3])), ())
    return axes.named(order or axes.UNKNOWN, [sizes[name] for name in order] or [sizes["T"] * sizes["Z"] * sizes["C"]])


def _ome(description: bytes, lengths: list[int]) -> Iterator[Axes]:
    """For stacks of these lengths. Images of one size, such as the positions of a stage, have run into one stack."""
    images = map(_ome_image, ElementTree.fromstring(description.rstrip(b"\0")).iterfind("{*}Image/{*}Pixels"))
    for planes in lengths:
        taken = []
        while planes > 0 and (image := next(images, None)):
            taken.append(image)
            planes -= axes.count(image)
        yield (Axis(axes.UNKNOWN, len(taken)), *taken[0]) if len(set(taken)) == 1 else ()


def _kind(picture: Picture, page: Any) -> object:
    pixels = picture.pixels
    of_values = (pixels.dtype, picture.colour, picture.calibration, picture.premultiplied)
    return pixels.shape[1:], of_values, picture.alpha is None, page.is_reduced


def with_axes(tiff: Any, pictures: list[Picture], pages: list[Any]) -> list[Picture]:
    """`pages` are the first of each picture. A page with a tag of its own, such as a time, begins a picture."""
    pictures = list(pictures)
    for index in range(1, len(pictures)):
        before, here = pictures[index - 1 : index + 1]
        is_own_series = pages[index].is_shaped and max(len(before.pixels), len(here.pixels)) > 1
        if _kind(before, pages[index - 1]) == _kind(here, pages[index]) and not is_own_series:
            pictures[index] = replace(here, continues=True)
    stacks = stacks_of(pictures)
    lengths = [sum(len(each.pixels) for each in pictures[stack]) for stack in stacks]
    found: list[Axes] = []
    with contextlib.suppress(*_NOT_UNDERSTOOD):
        if pages[0].is_ome:
            found = list(_ome(pictures[0].native.says.value(Tag.DESCRIPTION), lengths))
        elif tiff.is_imagej:
            found = [_imagej(tiff.imagej_metadata)]
        elif pages[0].is_shaped:
            found = [_shaped(pages[at.start].description, planes) for at, planes in zip(stacks, lengths, strict=True)]
    for stack, own in zip(stacks, found, strict=False):
        pictures[stack.start] = replace(pictures[stack.start], axes=own)
    return pictures
