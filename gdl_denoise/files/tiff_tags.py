"""Which TIFF tags are carried over, and how they map to the metadata of other formats."""

import re
from typing import Any, NamedTuple

from gdl_denoise.files import exif
from gdl_denoise.files.picture import Metadata

_DESCRIPTION, _COLORMAP, _XMP, _ICC, _IPTC = 270, 320, 700, 34675, 33723
_ASCII, _BYTE, _SHORT, _UNDEFINED = 2, 1, 3, 7
# Tags on how the pixels are stored, which the writer sets itself.
_STORAGE = {
    254,
    255,
    256,
    257,
    258,
    259,
    262,
    266,
    273,
    277,
    278,
    279,
    282,
    283,
    284,
    288,
    289,
    292,
    293,
    296,
    317,
}
_STORAGE |= {322, 323, 324, 325, 338, 339, 347, *range(512, 522), 530, 531, 32997, 32998}
# Tags that point to other places in the file, and so cannot be copied as bytes.
_POINTERS = {
    330: "reduced-size copies (SubIFDs)",
    **dict.fromkeys((34665, 34853, 40965), "the EXIF and GPS sub-directories"),
    **dict.fromkeys((400, 33471, 33560, 33628, 33629, 33630, 33631, 34412), "the instrument's private directories"),
}
_RATIONALS = (5, 10)
# JPEG-compressed pages are decoded to RGB, and these no longer apply.
_YCBCR = (529, 532)
_FIRST_PAGE_ONLY = {_DESCRIPTION, 305, 306, 50838, 50839}
_OWN_FILE = re.compile(rb"<(\w+:)?UUID\b[^>]*>([^<]*)</(\w+:)?UUID>")


class Tag(NamedTuple):
    """As tifffile's `extratags` wants it."""

    code: int
    dtype: int
    length: int | None
    value: Any
    first_page_only: bool


def _is_part_of_a_set(description: bytes) -> bool:
    return len({match[2] for match in _OWN_FILE.finditer(description)}) > 1


def copied(page: Any) -> list[Tag]:
    tags = []
    for tag in page.tags:
        if tag.code in _STORAGE or tag.code in _POINTERS or tag.dtype in (13, 18):
            continue
        if tag.code == _COLORMAP and page.photometric == 3:
            continue
        if tag.code in _YCBCR and page.compression in (6, 7):
            continue
        code, dtype, length, value, _ = tag.astuple()
        if dtype in _RATIONALS:
            # Given as bytes, tifffile would count each half of a fraction.
            length, value = tag.count, tag.value
        elif code == _DESCRIPTION and page.is_shaped:
            value = value.replace(b', "truncated": true', b"")
        elif code == _DESCRIPTION and page.is_ome:
            if _is_part_of_a_set(value):
                continue
            # These elements name the old file, and would send readers back to its noisy planes.
            value = _OWN_FILE.sub(b"", value)
        tags.append(Tag(code, dtype, None if dtype == _ASCII else length, value, code in _FIRST_PAGE_ONLY))
    return tags


def continues(page: Any, tags: list[Tag], first: Any, first_tags: list[Tag]) -> bool:
    """Whether a page says nothing that the first of its run has not, and so can be written with it."""
    is_new_series = page.is_shaped or page.photometric != first.photometric or resolution(page) != resolution(first)
    same_palette = page.colormap is None or (first.colormap is not None and (page.colormap == first.colormap).all())
    lasting = {tag.code for tag in first_tags if not tag.first_page_only}
    is_plain = first.is_imagej or (
        all(tag in first_tags and not tag.first_page_only for tag in tags) and lasting <= {tag.code for tag in tags}
    )
    return bool(same_palette and is_plain and (first.is_imagej or not is_new_series))


def for_widened(tags: list[Tag], page: Any) -> list[Tag]:
    """Without those that describe the samples as they were: their range, and tifffile's note of their shape."""
    stale = {280, 281, 301, 340, 341} | ({_DESCRIPTION} if page.is_shaped else set())
    return [tag for tag in tags if tag.code not in stale]


def resolution(page: Any) -> dict[str, Any]:
    """As options for `TiffWriter.write`."""
    values = [page.tags.valueof(code) for code in (282, 283)]
    if not all(isinstance(value, tuple) and len(value) == 2 and value[1] for value in values):
        return {}
    return {"resolution": tuple(values), "resolutionunit": page.resolutionunit}


def losses(tiff: Any, pages: list[Any]) -> tuple[str, ...]:
    lost = {what for page in pages for code, what in _POINTERS.items() if code in page.tags}
    if tiff.is_ome and _is_part_of_a_set(pages[0].description.encode()):
        lost.add("the OME description, which is of a set of several files,")
    return tuple(f"{what} cannot be carried over" for what in sorted(lost))


def metadata(tiff: Any, page: Any) -> Metadata:
    def value(code: int, kind: type) -> Any:
        found = page.tags.valueof(code)
        return found if isinstance(found, kind) else None

    fields = {code: text for code in exif.TEXT_TAGS if (text := value(code, str)) and text != "tifffile.py"}
    if value(exif.ORIENTATION, int) in range(2, 9):
        fields[exif.ORIENTATION] = int(value(exif.ORIENTATION, int))
    per_inch = {2: 1.0, 3: 2.54}.get(page.resolutionunit)
    dpi = [per_inch * top / bottom for top, bottom in resolution(page).get("resolution", ())] if per_inch else []
    own = {"ImageJ calibration": tiff.is_imagej, "OME metadata": tiff.is_ome, "IPTC data": _IPTC in page.tags}
    own["georeferencing"] = page.is_geotiff
    is_prose = page.description and not (page.is_shaped or tiff.is_imagej or tiff.is_ome)
    return Metadata(
        icc=value(_ICC, bytes),
        exif=exif.block(fields),
        xmp=value(_XMP, bytes),
        dpi=(dpi[0], dpi[1]) if dpi and min(dpi) > 0 else None,
        text={"Comment": page.description} if is_prose else {},
        native_only=tuple(name for name, present in own.items() if present),
    )


def from_metadata(metadata: Metadata) -> dict[str, Any]:
    """As options for `TiffWriter.write`."""
    fields = exif.fields(metadata.exif) | ({_DESCRIPTION: metadata.comment} if metadata.text else {})
    tags = [
        Tag(code, _ASCII, None, fields[code].encode() + b"\0", True)
        for code in (_DESCRIPTION, *exif.TEXT_TAGS)
        if isinstance(fields.get(code), str)
    ]
    if (orientation := exif.orientation(metadata.exif)) > 1:
        tags.append(Tag(exif.ORIENTATION, _SHORT, 1, orientation, False))
    for code, dtype, data in ((_ICC, _UNDEFINED, metadata.icc), (_XMP, _BYTE, metadata.xmp)):
        if data:
            tags.append(Tag(code, dtype, len(data), data, False))
    return {"extratags": tags} | ({"resolution": metadata.dpi, "resolutionunit": "inch"} if metadata.dpi else {})
