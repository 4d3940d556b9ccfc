"""Which segments are carried over, and how they map to the metadata of other formats."""

import contextlib
import re
import struct
from dataclasses import replace
from hashlib import md5

from gdl_denoise.files.formats.jpeg.segments import APP0, COMMENT, LONGEST, PICTURE_LIST, Parts, Segment
from gdl_denoise.files.metadata import exif, records, xmp
from gdl_denoise.files.metadata.previews import PREVIEWS, Remover
from gdl_denoise.files.picture import Metadata, Picture, as_text, unless_square

_XMP, _MORE_XMP = b"http://ns.adobe.com/xap/1.0/\0", b"http://ns.adobe.com/xmp/extension/\0"
_JFIF, _ICC = b"JFIF\0", b"ICC_PROFILE\0"
# Where JFIF gives the size of its thumbnail, which the pixels follow.
_JFIF_THUMBNAIL = 12
# IPTC's records are one of Photoshop's resources, which has a number and an empty name.
_PHOTOSHOP, _IPTC = b"Photoshop 3.0\0", b"8BIM\4\4\0\0"
# Says how the colours were coded, which is for the encoder to say anew.
ADOBE = (14, b"Adobe")
_GAIN_MAP, _CLIP = "the HDR gain map", "the motion clip"
# By application number and prefix. None has a field of `Metadata`, or is named with the trailer.
_NAMES = {
    **dict.fromkeys([(0, _JFIF), (1, exif.PREFIX), (1, _XMP), (1, _MORE_XMP), (2, _ICC), (2, PICTURE_LIST)]),
    (0, b"JFXX"): "the thumbnail",
    (2, b"urn:iso:std:iso:ts:21496"): _GAIN_MAP,
    (13, b"Photoshop"): "IPTC data and Photoshop's settings",
}
_TRAILER_MARKS = {
    _GAIN_MAP: rb"hdr-gain-map|HDRGainMap|urn:iso:std:iso:ts:21496",
    _CLIP: rb"ftyp(mp4|iso|qt)",
}
# XMP properties that tell of what follows the picture, by namespace and name.
_OF_THE_TRAILER = re.compile(
    r"hdr-gain-map|photos/1\.0/container|photos/dd/1\.0|photos/1\.0/camera/(Motion|MicroVideo)"
)


def _without_own_length(packet: bytes) -> bytes:
    """Google's list of a file's parts may give the picture's length, or 0 to have readers find it."""

    def rewritten(element: re.Match[bytes]) -> bytes:
        is_primary = re.search(rb":Semantic=.Primary", element[0])
        return re.sub(rb"(:Length=.)\d+", rb"\g<1>0", element[0]) if is_primary else element[0]

    return re.sub(rb"<[^<>]*+>", rewritten, packet)


def kept(segments: list[Segment]) -> tuple[list[Segment], tuple[str, ...]]:
    """The segments of the result, and the names of the rest."""
    # They are signed over the old pixels. Their pieces share the first bytes, which number the box.
    signed = {each.data[:4] for each in segments if each.is_of(11, b"JP") and b"c2pa" in each.data[:80]}
    still_true = [
        each._replace(data=_without_own_length(each.data)) if each.is_of(1, _XMP) else each
        for each in segments
        if not each.is_of(*ADOBE) and not (each.is_of(11, b"JP") and each.data[:4] in signed)
    ]
    return still_true, ("the content credentials (C2PA)",) if signed else ()


def _name(segment: Segment) -> str | None:
    unknown = f"its APP{segment.marker - APP0} segment"
    return next((name for application, name in _NAMES.items() if segment.is_of(*application)), unknown)


def _whole_xmp(segments: list[Segment], names: list[str]) -> bytes | None:
    """One packet that is true of the picture alone. Adds to `names` what cannot go into it."""
    packets = [each.data[len(_XMP) :] for each in segments if each.is_of(1, _XMP)]
    # Each piece begins with the digest of the whole, its length, and the piece's place in it.
    pieces = sorted(each.data[len(_MORE_XMP) :] for each in segments if each.is_of(1, _MORE_XMP))
    packet = packets[0] if packets else b""
    extension = b"".join(piece[40:] for piece in pieces if piece[:32] in packet)
    is_whole = len(packets) < 2 and not pieces
    if extension or re.search(rb"hdr-gain-map|google\.com/photos", packet):
        with contextlib.suppress(ValueError):
            packet = xmp.without(packet, lambda space, name: bool(_OF_THE_TRAILER.search(space + name)))
            if extension:
                packet, is_whole = xmp.joined(packet, extension), len(packets) < 2
    names += [] if is_whole else ["part of its XMP"]
    return packet or None


def comment_in(segments: list[Segment]) -> str:
    return "\n".join(as_text(each.data).rstrip("\0") for each in segments if each.marker == COMMENT)


def with_records(segments: list[Segment], picture: Picture) -> list[Segment]:
    """Each is a comment of its own. They come before the owner's, since of several, readers keep the last."""
    theirs = [each for each in segments if not records.is_record(comment_in([each]))]
    at = next((index for index, each in enumerate(theirs) if each.marker == COMMENT), len(theirs))
    return [*theirs[:at], *(Segment(COMMENT, record.encode()) for record in picture.records), *theirs[at:]]


def _names(parts: Parts) -> list[str]:
    """Of all that has no field of `Metadata`."""
    names = [name for each in parts.segments if each.marker != COMMENT and (name := _name(each))]
    if parts.trailer.strip(b"\0\xff"):
        known = [name for name, mark in _TRAILER_MARKS.items() if re.search(mark, parts.trailer)]
        names += known or ["the pictures or data after its end"]
    return names


def from_segments(parts: Parts, found: Metadata) -> Metadata:
    """Completes what Pillow `found`."""
    names = _names(parts)
    for head in (each.data for each in parts.segments if each.is_of(0, _JFIF) and each.data[7:8] == b"\0"):
        # Without a unit, the two densities give only a ratio.
        names += unless_square(int.from_bytes(head[10:12]), int.from_bytes(head[8:10]))
    comment, packet = comment_in(parts.segments), _whole_xmp(parts.segments, names)
    return replace(found, xmp=packet, text={"Comment": comment} if comment else {}, native_only=tuple(names))


def _cut(data: bytes, longest: int) -> dict[int, bytes]:
    return {at: data[at : at + longest] for at in range(0, len(data), longest)}


def _xmp_segments(packet: bytes) -> list[bytes]:
    if len(_XMP + packet) <= LONGEST:
        return [_XMP + packet]
    first, rest = xmp.cut(packet, LONGEST - len(_XMP))
    head = _MORE_XMP + md5(rest, usedforsecurity=False).hexdigest().upper().encode() + len(rest).to_bytes(4)
    return [_XMP + first, *(head + at.to_bytes(4) + piece for at, piece in _cut(rest, LONGEST - len(head) - 4).items())]


def _photoshop_segments(resources: bytes) -> list[Segment]:
    return [Segment(APP0 + 13, _PHOTOSHOP + piece) for piece in _cut(resources, LONGEST - len(_PHOTOSHOP)).values()]


def without_previews(parts: Parts, remover: Remover, metadata: Metadata) -> Parts:
    """Only what we understand stays: a maker's segment, a gain map or a clip may show the scene as well."""
    made, lost = to_segments(Metadata(exif=metadata.exif, xmp=metadata.xmp), is_cmyk=True)
    heads = [each for each in parts.segments if each.is_of(0, _JFIF)]
    resources = [each for each in parts.segments if each.is_of(13, _PHOTOSHOP)]
    plain = [it for it in parts.segments if it.is_of(2, _ICC) or (it.marker == COMMENT and not remover.finds(it.data))]
    remover.dropped += lost + _names(parts._replace(segments=[it for it in parts.segments if it not in resources]))
    remover.dropped += [PREVIEWS for each in heads if any(each.data[_JFIF_THUMBNAIL:])]
    heads = [each._replace(data=each.data[:_JFIF_THUMBNAIL] + bytes(2)) for each in heads]
    kept = remover.resources(b"".join(each.data.removeprefix(_PHOTOSHOP) for each in resources))
    return Parts([*heads, *made, *_photoshop_segments(kept), *plain], b"")


def to_segments(metadata: Metadata, is_cmyk: bool) -> tuple[list[Segment], list[str]]:
    """For a picture from another format; and the names of what JPEG has no room for."""
    segments, dropped = [], []
    density = [round(each) for each in metadata.dpi or ()]
    has_density = bool(density) and min(density) > 0 and max(density) < 1 << 16
    dropped += ["the resolution"] * (bool(density) and not has_density)
    if has_density or not is_cmyk:
        unit_and_density = (1, *density) if has_density else (0, 1, 1)
        segments.append(Segment(APP0, _JFIF + struct.pack(">2BB2H2x", 1, 1, *unit_and_density)))
    if metadata.exif and len(exif.PREFIX + metadata.exif) > LONGEST:
        dropped += exif.names(metadata.exif)
    elif metadata.exif:
        segments.append(Segment(APP0 + 1, exif.PREFIX + metadata.exif))
    try:
        segments += [Segment(APP0 + 1, data) for data in _xmp_segments(metadata.xmp)] if metadata.xmp else []
    except ValueError:
        dropped.append("XMP")
    if iptc := metadata.iptc:
        segments += _photoshop_segments(_IPTC + len(iptc).to_bytes(4) + iptc + bytes(len(iptc) % 2))
    profile = _cut(metadata.icc or b"", LONGEST - len(_ICC) - 2).values()
    if len(profile) > 255:
        dropped.append("the ICC profile")
    else:
        segments += [Segment(APP0 + 2, _ICC + bytes([n, len(profile)]) + data) for n, data in enumerate(profile, 1)]
    # By characters, of at most four bytes each, so that none is cut in two.
    comment, step = metadata.comment, LONGEST // 4
    segments += [Segment(COMMENT, comment[at : at + step].encode()) for at in range(0, len(comment), step)]
    return segments, dropped
