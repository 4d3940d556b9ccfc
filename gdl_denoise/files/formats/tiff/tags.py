"""Which TIFF tags are carried over, and how they map to the metadata of other formats."""

import re
import struct
from typing import Any, NamedTuple

from tifffile import COMPRESSION, PHOTOMETRIC, RESUNIT, TIFF

from gdl_denoise.files.metadata import exif, ome, records
from gdl_denoise.files.metadata.directories import CHILDREN, Directory, Field, Layout, Reader, Tag, Type, between
from gdl_denoise.files.metadata.previews import Remover
from gdl_denoise.files.picture import Metadata, Picture, as_text, unless_square


def _named(names: str) -> set[int]:
    return {Tag[name] for name in names.split()}


# On how the pixels are stored, which the writer sets itself.
STORAGE = _named(
    """SUBFILE_TYPE OLD_SUBFILE_TYPE WIDTH LENGTH IMAGE_DEPTH BITS_PER_SAMPLE SAMPLES_PER_PIXEL EXTRA_SAMPLES
    SAMPLE_FORMAT PHOTOMETRIC PLANAR_CONFIGURATION FILL_ORDER X_RESOLUTION Y_RESOLUTION RESOLUTION_UNIT
    STRIP_OFFSETS STRIP_BYTE_COUNTS ROWS_PER_STRIP FREE_OFFSETS FREE_BYTE_COUNTS
    TILE_WIDTH TILE_LENGTH TILE_DEPTH TILE_OFFSETS TILE_BYTE_COUNTS
    COMPRESSION PREDICTOR T4_OPTIONS T6_OPTIONS JPEG_TABLES YCBCR_SUBSAMPLING YCBCR_POSITIONING"""
) | {*between(Tag.FIRST_OLD_JPEG, Tag.LAST_OLD_JPEG)}
# JPEG-compressed pixels are decoded to RGB, and these no longer apply.
YCBCR = _named("YCBCR_COEFFICIENTS REFERENCE_BLACK_WHITE")
# EXIF's fields on how a JPEG is stored, which it forbids in a TIFF.
_JPEG_STORAGE = _named("COMPONENTS COMPRESSED_BITS PIXEL_WIDTH PIXEL_HEIGHT")
_DIRECTORIES = set(CHILDREN[None])
_PRIVATE = "the instrument's private directories"
# They point to other places in the file, or hold or vouch for the old pixels.
_DROPPED = {
    Tag.SUB_IFDS: "reduced-size copies or layers (SubIFDs)",
    Tag.PHOTOSHOP_LAYERS: "Photoshop's layers",
    Tag.CONTENT_CREDENTIALS: "the content credentials (C2PA)",
    **dict.fromkeys(_named("FAX_PARAMETERS OLYMPUS_INI OLYMPUS_SIS ZEISS_LSM INTEROPERABILITY"), _PRIVATE),
    **dict.fromkeys(between(Tag.FIRST_METAMORPH, Tag.LAST_METAMORPH), _PRIVATE),
}
_OF_THE_OLD_SAMPLES = _named("MIN_SAMPLE MAX_SAMPLE SIGNED_MIN_SAMPLE SIGNED_MAX_SAMPLE TRANSFER_FUNCTION GDAL_NO_DATA")
_FIRST_PAGE_ONLY = _named("DESCRIPTION SOFTWARE DATE_TIME IMAGEJ_BYTE_COUNTS IMAGEJ_METADATA")
ALSO_IN_EXIF = _named("MAKE MODEL ORIENTATION SOFTWARE DATE_TIME ARTIST HOST_COMPUTER RATING COPYRIGHT") | {
    *between(Tag.FIRST_WINDOWS_TEXT, Tag.LAST_WINDOWS_TEXT)
}
_PORTABLE = ALSO_IN_EXIF | _named("DESCRIPTION ICC XMP IPTC")
_NAMES = {
    Tag.IPTC: "IPTC data",
    Tag.PHOTOSHOP_RESOURCES: "Photoshop's settings",
    Tag.GDAL_NO_DATA: "the no-data value",
    **dict.fromkeys(_named("IMAGEJ_BYTE_COUNTS IMAGEJ_METADATA"), "ImageJ calibration"),
    **dict.fromkeys(_named("PIXEL_SCALE TIE_POINTS MODEL_TRANSFORMATION"), "georeferencing"),
    **dict.fromkeys(between(Tag.FIRST_GEO_KEYS, Tag.LAST_GEO_KEYS), "georeferencing"),
}
OME_OF_A_SET = "the OME description of other files"
_STATISTIC = re.compile(rb'<Item name="STATISTICS_[^<]*</Item>')


class Extra(NamedTuple):
    """A tag as tifffile's `extratags` wants it."""

    code: int | str
    type: int
    length: int | None
    value: Any
    first_page_only: bool


class Carried(NamedTuple):
    """What a page says besides its pixels."""

    tags: list[Extra]
    directories: Directory  # EXIF and GPS
    dropped: list[str]

    def value(self, code: int) -> bytes | None:
        return next((tag.value for tag in self.tags if tag.code == code and isinstance(tag.value, bytes)), None)

    def over(self, other: "Carried") -> "Carried":
        """With what only the other says."""
        own = {tag.code for tag in self.tags}
        tags = self.tags + [tag for tag in other.tags if tag.code not in own]
        return Carried(tags, other.directories | self.directories, other.dropped + self.dropped)


def _extra(code: int, field: Field, order: str) -> Extra:
    value: Any = field.data
    if field.type in (Type.RATIONAL, Type.SIGNED_RATIONAL):
        # Given as bytes, tifffile would count each half of a fraction.
        value = struct.unpack(f"{order}{2 * field.length}{'I' if field.type == Type.RATIONAL else 'i'}", value)
    kind = Type.ASCII if field.type == Type.UTF8 else field.type
    is_once = code in _FIRST_PAGE_ONLY or (code == Tag.XMP and records.fills_xmp(value))
    return Extra(code, kind, None if kind == Type.ASCII else field.length, value, is_once)


def _name(code: Any) -> str:
    return _NAMES.get(code, f"the tag {TIFF.TAGS.get(code, code)}")


def _loss(code: int, kind: int) -> str | None:
    return _DROPPED.get(code, _PRIVATE if kind in (Type.DIRECTORY, Type.DIRECTORY8) else None)


def _rewritten(code: int, value: bytes, page: Any, dropped: list[str]) -> bytes | None:
    if code == Tag.DESCRIPTION and page.is_shaped:
        return value.replace(b', "truncated": true', b"")
    if code == Tag.DESCRIPTION and ome.is_ome(value):
        if not ome.is_of_a_set(value):
            return ome.without_file_names(value)
        dropped.append(OME_OF_A_SET)
        return ome.for_one_file(value, page.parent.filename, len(page.parent.pages))
    if code == Tag.GDAL_METADATA and _STATISTIC.search(value):
        dropped.append("GDAL's statistics of the old values")
        return _STATISTIC.sub(b"", value)
    return value


def carried(page: Any, reader: Reader) -> Carried:
    ignored = STORAGE | ({Tag.COLOUR_MAP} if page.photometric == PHOTOMETRIC.PALETTE else set())
    ignored |= YCBCR if page.compression in (COMPRESSION.JPEG, COMPRESSION.OJPEG) else set()
    says = Carried([], {}, [])
    for code, field in reader.fields(page.offset, ignored):
        if code in _DIRECTORIES:
            says.directories.update({code: found} if (found := reader.below(code, field)) else {})
        elif name := _loss(code, field.type):
            says.dropped.append(name)
        elif data := _rewritten(code, field.data, page, says.dropped):
            says.tags.append(_extra(code, field._replace(data=data), reader.layout.order))
    says.dropped.extend(["its damaged tags"] * reader.is_damaged)
    return says


def continues(page: Any, says: Carried, first: Any, first_says: Carried) -> bool:
    """Whether a page says nothing that the first of its run has not, and so can be written with it."""
    is_new_series = page.is_shaped or page.photometric != first.photometric or resolution(page) != resolution(first)
    same_palette = page.colormap is None or (first.colormap is not None and (page.colormap == first.colormap).all())
    lasting = [tag for tag in first_says.tags if not tag.first_page_only]
    says_the_same = says.tags == lasting and not says.directories
    return bool(same_palette and (first.is_imagej or (says_the_same and not is_new_series)))


def for_widened(says: Carried, page: Any) -> Carried:
    """Without the tags that describe the samples as they were, such as their range and their shape."""
    stale = _OF_THE_OLD_SAMPLES | ({Tag.DESCRIPTION} if page.is_shaped else set())
    # No-data becomes alpha, and a note of the shape tells nothing that the page does not.
    codes = [tag.code for tag in says.tags if tag.code in _OF_THE_OLD_SAMPLES - {Tag.GDAL_NO_DATA}]
    return Carried([tag for tag in says.tags if tag.code not in stale], says.directories, [*map(_name, codes)])


def for_floats(says: Carried) -> Carried:
    """For samples that became float32. An OME description names their type, and may speak for later pages too."""

    def retyped(tag: Extra) -> Extra:
        if tag.code != Tag.DESCRIPTION or not isinstance(tag.value, bytes) or not ome.is_ome(tag.value):
            return tag
        return tag._replace(value=ome.for_floats(tag.value))

    stale = _OF_THE_OLD_SAMPLES - {Tag.GDAL_NO_DATA}
    dropped = [_name(tag.code) for tag in says.tags if tag.code in stale]
    return Carried([retyped(tag) for tag in says.tags if tag.code not in stale], says.directories, dropped)


def with_records(says: Carried, picture: Picture) -> Carried:
    """They go into XMP, since programs parse the description and the software tag, and know no other."""
    if (packet := records.to_xmp(picture)) in (None, says.value(Tag.XMP)):
        return says
    others = [tag for tag in says.tags if tag.code != Tag.XMP]
    return says._replace(tags=[*others, _extra(Tag.XMP, Field(Type.BYTE, packet or b""), "")])


def without_previews(says: Carried, remover: Remover) -> Carried:
    tags = []
    for tag in says.tags:
        if not isinstance(tag.value, bytes) or (data := remover.field(int(tag.code), tag.value)) == tag.value:
            tags.append(tag)
        elif data:
            tags.append(tag._replace(type=Type.BYTE, length=len(data), value=data))
    return says._replace(tags=tags, directories=remover.directory(says.directories))


def resolution(page: Any) -> dict[str, Any]:
    """As options for `TiffWriter.write`."""
    values = [page.tags.valueof(code) for code in (Tag.X_RESOLUTION, Tag.Y_RESOLUTION)]
    if not all(isinstance(value, tuple) and len(value) == 2 and value[1] for value in values):
        return {}
    unit = page.resolutionunit if page.resolutionunit in tuple(RESUNIT) else RESUNIT.NONE
    return {"resolution": tuple(values), "resolutionunit": unit}


def _exif(page: Any, says: Carried, layout: Layout, dpi: list[float]) -> tuple[bytes | None, list[str]]:
    top: Directory = {
        int(tag.code): Field(tag.type, tag.value)
        for tag in says.tags
        if tag.code in ALSO_IN_EXIF and isinstance(tag.value, bytes) and tag.value != b"tifffile.py\0"
    }
    top |= says.directories
    if top in ({}, {Tag.ORIENTATION: layout.field(Type.SHORT, 1)}):
        return None, []
    # Outside a TIFF, EXIF requires these. 72 is its word for an unknown resolution.
    for code, density in zip((Tag.X_RESOLUTION, Tag.Y_RESOLUTION), dpi or (72, 72), strict=True):
        top[code] = layout.field(Type.RATIONAL, min(round(100 * density), 2**32 - 1), 100)
    top[Tag.RESOLUTION_UNIT] = layout.field(Type.SHORT, RESUNIT.INCH)
    top[Tag.YCBCR_POSITIONING] = layout.field(Type.SHORT, 1)
    if isinstance(details := top.get(Tag.EXIF), dict):
        top[Tag.EXIF] = details | {
            Tag.COMPONENTS: Field(Type.UNDEFINED, b"\1\2\3\0"),
            Tag.PIXEL_WIDTH: layout.field(Type.LONG, page.imagewidth),
            Tag.PIXEL_HEIGHT: layout.field(Type.LONG, page.imagelength),
        }
    return exif.pack(top, layout.order)


def metadata(page: Any, says: Carried, layout: Layout) -> Metadata:
    per_inch = {RESUNIT.INCH: 1.0, RESUNIT.CENTIMETER: 2.54}.get(page.resolutionunit)
    across, down = [top / bottom for top, bottom in resolution(page).get("resolution", ())] or (0, 0)
    dpi = [per_inch * across, per_inch * down] if per_inch and min(across, down) > 0 else []
    block, names = _exif(page, says, layout, dpi)
    names += [] if dpi else unless_square(down, across)
    described = {"ImageJ calibration": page.is_imagej, "OME metadata": page.is_ome}
    names += [name for name, present in described.items() if present]
    names += [_name(tag.code) for tag in says.tags if tag.code not in _PORTABLE]
    is_prose = not page.is_shaped and not any(described.values())
    comment = as_text(says.value(Tag.DESCRIPTION) or b"").strip("\0 ") if is_prose else ""
    return Metadata(
        icc=says.value(Tag.ICC),
        exif=block,
        xmp=says.value(Tag.XMP),
        iptc=says.value(Tag.IPTC),
        dpi=(dpi[0], dpi[1]) if dpi else None,
        text={"Comment": comment} if comment else {},
        native_only=tuple(names),
    )


def from_metadata(metadata: Metadata) -> tuple[Carried, str]:
    """For a picture from another format; and the byte order that these tags are in."""
    layout, top, has_thumbnail, is_damaged = exif.parse(metadata.exif)
    dropped = ["the EXIF thumbnail"] * has_thumbnail + ["damaged EXIF fields"] * is_damaged
    if isinstance(details := top.get(Tag.EXIF), dict):
        # Apart from JPEG's file rules, the interoperability directory can say one thing: "R03", for Adobe RGB.
        rules = details.get(Tag.INTEROPERABILITY)
        is_adobe_rgb = isinstance(rules, dict) and Field(Type.ASCII, b"R03\0") in rules.values()
        ignored = _JPEG_STORAGE | (set() if is_adobe_rgb else {Tag.INTEROPERABILITY})
        top[Tag.EXIF] = {code: field for code, field in details.items() if code not in ignored}
    if metadata.text:
        old = top.get(Tag.DESCRIPTION)
        lines = (old.data.strip(b"\0 ") if isinstance(old, Field) else b"", metadata.comment.encode())
        top[Tag.DESCRIPTION] = Field(Type.ASCII, b"\n".join(filter(None, lines)))
    for code, kind, data in (
        (Tag.ICC, Type.UNDEFINED, metadata.icc),
        (Tag.XMP, Type.BYTE, metadata.xmp),
        (Tag.IPTC, Type.UNDEFINED, metadata.iptc),
    ):
        if data:
            top[code] = Field(kind, data)
    tags = []
    for number, field in top.items():
        if isinstance(field, Field) and field.data and number not in STORAGE | YCBCR | {Tag.COLOUR_MAP}:
            if name := _loss(number, field.type):
                dropped.append(name)
            else:
                tags.append(_extra(number, field, layout.order))
    return Carried(tags, {code: top[code] for code in _DIRECTORIES & top.keys()}, dropped), layout.order
