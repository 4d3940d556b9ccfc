"""Metadata without the pictures that are embedded in it, which would still show what a mask had filled in.

Those in their documented places are taken out. Anything else that holds a coded picture goes as a whole.
"""

import re
from collections.abc import Callable
from dataclasses import replace
from typing import Any, Protocol, runtime_checkable

from gdl_denoise.files.metadata import exif, xmp
from gdl_denoise.files.metadata.directories import Directory, Field, Tag, Type
from gdl_denoise.files.picture import Metadata, Picture

PREVIEWS = "the previews, which show what was filled in"
# JPEG is known by the start of its quantization tables, since some makers spoil its first bytes. Then PNG, and
# both in base64.
_CODED = re.compile(rb"\xff\xdb\0[\x43\x83\x84\xc5]|\x89PNG\r\n|/9j/[247]|iVBORw0KGgo")
# A maker's note has no public layout, but one that is shorter has no room for bare pixels of 80×60.
_LONGEST_PLAIN_NOTE = 4800
_NOTES = (Tag.MAKER_NOTE, Tag.DNG_PRIVATE)
_XMP_PREVIEWS = ("Thumbnails", "PageInfo")
# An IPTC dataset's mark, record and number; then its length, unless that is long and gives its own size first.
_DATASET = re.compile(rb"\x1c(..)(?:([\0-\x7f].)|\x80(?:\x02(..)|\x04(....)))", re.DOTALL)
_IPTC_PREVIEW = (b"\2\xc8", b"\2\xc9", b"\2\xca")
# A Photoshop resource's mark, its number, and the length of its name.
_RESOURCE = re.compile(rb"8BIM(..)(.)", re.DOTALL)
_THUMBNAILS, _IPTC_RESOURCE = (b"\4\x09", b"\4\x0c"), b"\4\4"
# ImageMagick and Exiv2 store blocks in PNG's texts: a name, a length, and hexadecimal digits.
_RAW_PROFILE = re.compile(r"\n(.*)\n *\d+\n((?:[0-9a-fA-F]{2}|\s)++)")


class Remover:
    """Each method returns its argument without previews, and adds to `dropped` the names of what it took out."""

    def __init__(self) -> None:
        self.dropped: list[str] = []

    def finds(self, data: bytes) -> bool:
        """Whether this holds a coded picture, and so must be left out."""
        is_found = _CODED.search(data) is not None
        self.dropped += [PREVIEWS] * is_found
        return is_found

    def _unless_found(self, data: bytes) -> bytes:
        return b"" if self.finds(data) else data

    def iptc(self, data: bytes) -> bytes:
        kept, at = [], 0
        while head := _DATASET.match(data, at):
            start, at = at, head.end() + int.from_bytes(head[2] or head[3] or head[4])
            if head[1] in _IPTC_PREVIEW:
                self.dropped.append(PREVIEWS)
            else:
                kept.append(data[start:at])
        return self._unless_found(b"".join([*kept, data[at:]]))

    def resources(self, data: bytes) -> bytes:
        """Photoshop's, in which a name and the content are each padded to an even length."""
        kept, at = [], 0
        while head := _RESOURCE.match(data, at):
            start = head.end() + (ord(head[2]) | 1) + 4
            size = int.from_bytes(data[start - 4 : start])
            label, content, at = data[at : start - 4], data[start : start + size], start + size + size % 2
            content = self.iptc(content) if head[1] == _IPTC_RESOURCE else content
            if head[1] in _THUMBNAILS or self.finds(content):
                self.dropped.append(PREVIEWS)
            else:
                kept.append(label + len(content).to_bytes(4) + content + bytes(len(content) % 2))
        return b"".join([*kept, self._unless_found(data[at:])])

    def xmp(self, packet: bytes) -> bytes:
        def is_preview(name: str, content: bytes) -> bool:
            self.dropped += [PREVIEWS] * (name in _XMP_PREVIEWS)
            return name in _XMP_PREVIEWS or self.finds(content)

        return self._unless_found(xmp.without_content(packet, is_preview))

    def field(self, code: int, data: bytes) -> bytes:
        """Of a TIFF tag. Empty if nothing of it can stay."""
        parsers: dict[int, Callable[[bytes], bytes]] = {
            Tag.ICC: bytes,
            Tag.XMP: self.xmp,
            Tag.IPTC: self.iptc,
            Tag.PHOTOSHOP_RESOURCES: self.resources,
        }
        return parsers.get(code, self._unless_found)(data)

    def directory(self, old: Directory) -> Directory:
        new: Directory = {}
        for code, field in old.items():
            if isinstance(field, dict):
                new[code] = self.directory(field)
            elif code in _NOTES:
                whole = b"".join(each.data for each in field.pinned or [field])
                if len(whole) >= _LONGEST_PLAIN_NOTE or _CODED.search(whole):
                    self.dropped.append("the camera maker's notes, which may show what was filled in")
                else:
                    new[code] = field
            elif (data := self.field(code, field.data)) == field.data:
                new[code] = field
            elif data:
                new[code] = Field(Type.BYTE, data)
        return new

    def exif(self, block: bytes) -> bytes:
        """Packed anew, which leaves behind the thumbnail and all else that no field points to."""
        layout, top, has_thumbnail, _ = exif.parse(block)
        kept = self.directory(top)
        if not (has_thumbnail or self.finds(block)) and kept == top:
            return block
        packed, lost = exif.pack(kept, layout.order)
        self.dropped += [PREVIEWS] * has_thumbnail + lost
        return packed if kept else b""

    def text(self, text: str) -> str:
        if not (profile := _RAW_PROFILE.fullmatch(text)):
            return "" if self.finds(text.encode()) else text
        name, old = profile[1], bytes.fromhex(profile[2])
        block = old.removeprefix(exif.PREFIX)
        # By their first bytes, since programs disagree on the names.
        parsers = {b"I": self.exif, b"M": self.exif, b"<": self.xmp, b"\x1c": self.iptc, b"8": self.resources}
        new = old.removesuffix(block) + parsers.get(block[:1], self._unless_found)(block)
        return text if new == old else f"\n{name}\n{len(new):8}\n{new.hex()}\n" * bool(new)

    def metadata(self, old: Metadata) -> Metadata:
        return replace(
            old,
            exif=old.exif and (self.exif(old.exif) or None),
            xmp=old.xmp and (self.xmp(old.xmp) or None),
            iptc=old.iptc and (self.iptc(old.iptc) or None),
            text={key: new for key, value in old.text.items() if (new := self.text(value)) or not value},
        )


@runtime_checkable
class HoldsPreviews(Protocol):
    """A `Picture.native` that may hold them too."""

    def without_previews(self, remover: Remover, metadata: Metadata) -> Any:
        """`metadata` is the picture's, and has none any more."""


def without_previews(picture: Picture, keeps_native: bool, dropped: list[str]) -> Picture:
    remover, native = Remover(), picture.native
    metadata = remover.metadata(picture.metadata)
    if keeps_native and isinstance(native, HoldsPreviews):
        native = native.without_previews(remover, metadata)
    dropped += remover.dropped
    return replace(picture, metadata=metadata, native=native)
