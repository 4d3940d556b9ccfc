"""OME-XML, which describes the axes and voxels of a TIFF or a store."""

import itertools
import math
import re
from collections.abc import Iterator
from typing import Any

_PIXELS = re.compile(rb"<(\w+:)?Pixels\b[^<>]*>")
_FILE = re.compile(rb"<(\w+:)?UUID\b[^<>]*>([^<]*)</(\w+:)?UUID>")
_Place = dict[str, int]  # along Z, C and T
_PREFIXES = {"": "", "kilo": "k", "centi": "c", "milli": "m", "micro": "µ", "nano": "n", "pico": "p"}
# For each unit as OME-NGFF spells it.
UNIT_SYMBOLS = {
    **{word + unit: letter + unit[0] for word, letter in _PREFIXES.items() for unit in ("meter", "second")},
    **{"angstrom": "Å", "minute": "min", "hour": "h", "day": "d"},
}


def is_ome(description: bytes) -> bool:
    return description.rstrip(b"\0 \t\r\n").endswith(b"OME>")


def is_of_a_set(description: bytes) -> bool:
    """Whether it describes the planes of several files, or leaves the describing to another."""
    return (
        bool(re.search(rb"<(\w+:)?BinaryOnly\b", description)) or len({it[2] for it in _FILE.finditer(description)}) > 1
    )


def without_file_names(description: bytes) -> bytes:
    """They name the old file, and would send readers back to its noisy planes."""
    return _FILE.sub(b"", description)


def for_floats(description: bytes) -> bytes:
    def retyped(found: re.Match[bytes]) -> bytes:
        element = re.sub(rb"""\sSignificantBits\s*=\s*["']\d*["']""", b"", found[0])
        return re.sub(rb"""(\s(Pixel)?Type\s*=\s*["'])[\w-]*""", rb"\1float", element)

    return _PIXELS.sub(retyped, description)


def _below(element: Any, name: str) -> list[Any]:
    return list(element.getElementsByTagNameNS("*", name))


def _remove(element: Any) -> None:
    element.parentNode.removeChild(element)


def _number(element: Any, name: str, usual: int = 0) -> int:
    return int(element.getAttribute(name) or usual)


def _samples(pixels: Any) -> int:
    return next((_number(each, "SamplesPerPixel", 1) for each in _below(pixels, "Channel")), 1)


def _pages(pixels: Any, runs: list[Any], most: int) -> Iterator[tuple[int, _Place]]:
    """The number and the place of each page in these runs."""
    sizes = {name: _number(pixels, f"Size{name}") for name in pixels.getAttribute("DimensionOrder")[2:]}
    sizes["C"] //= _samples(pixels)
    for run in runs:
        place = {name: _number(run, f"First{name}") for name in sizes}
        for step in range(min(_number(run, "PlaneCount", 1 if run.hasAttribute("IFD") else most), most)):
            yield _number(run, "IFD") + step, dict(place)
            for name, size in sizes.items():
                place[name] = (place[name] + 1) % size
                if place[name]:
                    break


def _narrow(pixels: Any, own: list[Any], most: int) -> None:
    """To the channels, depths and times that these runs of pages hold."""
    pages = list(itertools.islice(_pages(pixels, own, most), most))
    kept = {name: sorted({place[name] for _, place in pages}) for name in "ZCT"}
    if math.prod(map(len, kept.values())) != len(pages):
        raise ValueError("its planes make no stack")
    for name, places in kept.items():
        pixels.setAttribute(f"Size{name}", str(len(places) * (_samples(pixels) if name == "C" else 1)))
    for index, channel in enumerate(_below(pixels, "Channel")):
        if index not in kept["C"]:
            _remove(channel)
    for plane in _below(pixels, "Plane"):
        if all(_number(plane, f"The{name}") in places for name, places in kept.items()):
            for name, places in kept.items():
                plane.setAttribute(f"The{name}", str(places.index(_number(plane, f"The{name}"))))
        else:
            _remove(plane)
    old = _below(pixels, "TiffData")
    for number, place in pages:
        run = pixels.insertBefore(own[0].cloneNode(False), old[0])
        firsts = {f"First{name}": kept[name].index(index) for name, index in place.items()}
        for key, value in {"IFD": number, "PlaneCount": 1, **firsts}.items():
            run.setAttribute(key, str(value))
    for run in old:
        _remove(run)


def _keep_own(root: Any, name: str, pages: int) -> None:
    identity, gone = root.getAttribute("UUID"), set()

    def is_own(run: Any) -> bool:
        files = _below(run, "UUID")
        if not files or not identity:
            return not files or files[0].getAttribute("FileName") == name
        return "".join(part.nodeValue or "" for part in files[0].childNodes).strip() == identity

    for pixels in _below(root, "Pixels"):
        runs = _below(pixels, "TiffData")
        if not (own := list(filter(is_own, runs))):
            gone.add(pixels.parentNode.getAttribute("ID"))
            _remove(pixels.parentNode)
        elif len(own) < len(runs):
            _narrow(pixels, own, pages)
    for element in _below(root, "ImageRef"):
        if element.getAttribute("ID") in gone:
            _remove(element)
    for element in _below(root, "UUID"):
        _remove(element)
    if identity:
        # By this the set's other files know the original.
        root.removeAttribute("UUID")


def for_one_file(description: bytes, name: str, pages: int) -> bytes | None:
    """A set's description, cut down to the planes in the file of this name. None if it says nothing of them."""
    # Unlike ElementTree, minidom keeps the prefixes of namespaces, which some readers go by.
    from xml.dom import minidom
    from xml.parsers.expat import ExpatError

    try:
        document = minidom.parseString(description.rstrip(b"\0"))
        _keep_own(document.documentElement, name, pages)
    except (ExpatError, ValueError, LookupError, ArithmeticError, RecursionError):
        return None
    return document.toxml("UTF-8") if _below(document, "Pixels") else None
