"""The items of a HEIF or AVIF file: pictures and metadata, their properties, and how they refer to each other."""

import io
import struct
from collections.abc import Iterator
from dataclasses import dataclass, field
from typing import NamedTuple

from gdl_denoise.files.meaning.calibration import SRGB_PRIMARIES, SRGB_TRANSFER, UNSPECIFIED
from gdl_denoise.files.metadata.boxes import Box, boxes, packed
from gdl_denoise.files.picture import Picture
from gdl_denoise.files.problems import FileProblem

# The matrix that leaves red, green and blue as they are, which lossless coding needs; and that of JPEG.
IDENTITY, BT601 = 0, 6
XMP_TYPE = b"application/rdf+xml\0"
# A decoder that does not know one of these may not show the picture.
_ESSENTIAL = (b"av1C", b"hvcC", b"clap", b"irot", b"imir")
_VERSION_0 = bytes(4)
_GROUPS = {b"ster": "the pairing of its stereo views"}
_AUXILIARIES = {
    b"gainmap": "the HDR gain map",
    b"auxid:2": "the depth map",
    b"depth": "the depth map",
    b"matte": "the portrait mattes",
}


@dataclass
class Item:
    kind: bytes
    mime: bytes = b""
    data: bytes = b""
    properties: list[Box] = field(default_factory=list)

    def property(self, name: bytes, start: bytes = b"") -> bytes | None:
        """What follows `start` in the first such property."""
        found = (box.content for box in self.properties if box.name == name and box.content.startswith(start))
        return next((content[len(start) :] for content in found), None)


class Reference(NamedTuple):
    kind: bytes
    origin: int
    targets: tuple[int, ...]


class _Numbers(io.BytesIO):
    """The content of a box that begins with a version and flags."""

    def __init__(self, content: bytes, has_version: bool = True) -> None:
        super().__init__(content)
        self.version, self.flags = (self.take(1), self.take(3)) if has_version else (0, 0)

    def take(self, size: int) -> int:
        if len(data := self.read(size)) < size:
            raise ValueError("its list of items is cut short")
        return int.from_bytes(data)


def _locations(table: _Numbers, whole: bytes, inner: bytes) -> Iterator[tuple[int, bytes]]:
    offset_size, length_size = divmod(table.take(1), 16)
    base_size, index_size = divmod(table.take(1), 16)
    # Extents may overlap, which would let a small file claim any amount of memory.
    id_size, allowance = 4 if table.version == 2 else 2, 2 * len(whole)
    for _ in range(table.take(id_size)):
        number, source = table.take(id_size), inner if table.version and table.take(2) else whole
        if table.take(2):
            raise FileProblem("its picture lies in another file, which is never opened")
        base, parts = table.take(base_size), []
        for _ in range(table.take(2)):
            table.take(index_size if table.version else 0)
            start = base + table.take(offset_size)
            length = table.take(length_size) or len(source) - start
            allowance -= length
            if not 0 <= length <= len(source) - start or allowance < 0:
                raise ValueError("the file is cut short")
            parts.append(source[start : start + length])
        yield number, b"".join(parts)


@dataclass
class Items:
    brands: bytes
    primary: int
    by_number: dict[int, Item]
    references: list[Reference]
    others: list[Box]  # beside the items, at the top of the file
    groups: list[bytes] = field(default_factory=list)  # the kinds of those that its items form

    @classmethod
    def parse(cls, content: bytes) -> "Items":
        top = list(boxes(content))
        meta = dict(boxes(dict(top).get(b"meta", b"")[4:]))
        if not {b"iinf", b"iloc", b"iprp", b"pitm"} <= meta.keys():
            raise ValueError("it has no still picture")
        items = {}
        for box in boxes(meta[b"iinf"][8 if meta[b"iinf"][0] else 6 :]):
            entry = _Numbers(box.content)
            number, _ = entry.take(4 if entry.version > 2 else 2), entry.take(2)
            items[number] = Item(entry.read(4), entry.read().partition(b"\0")[2])
        for number, data in _locations(_Numbers(meta[b"iloc"]), content, meta.get(b"idat", b"")):
            items[number].data = data
        properties = list(boxes(dict(boxes(meta[b"iprp"]))[b"ipco"]))
        for table in (_Numbers(box.content) for box in boxes(meta[b"iprp"]) if box.name == b"ipma"):
            size = 1 + table.flags % 2
            for _ in range(table.take(4)):
                item = items[table.take(4 if table.version else 2)]
                places = [table.take(size) % 2 ** (8 * size - 1) for _ in range(table.take(1))]
                item.properties += [properties[place - 1] for place in places if place]
        listing, references = _Numbers(meta.get(b"iref", _VERSION_0)), []
        for box in boxes(listing.read()):
            entry, size = _Numbers(box.content, has_version=False), 4 if listing.version else 2
            origin = entry.take(size)
            references.append(Reference(box.name, origin, tuple(entry.take(size) for _ in range(entry.take(2)))))
        others = [box for box in top if box.name not in (b"ftyp", b"meta", b"mdat", b"free", b"skip")]
        groups = [box.name for box in boxes(meta.get(b"grpl", b""))]
        return cls(top[0].content, int.from_bytes(meta[b"pitm"][4:]), items, references, others, groups)

    @property
    def main(self) -> Item:
        return self.by_number[self.primary]

    @property
    def coded(self) -> Item:
        """The main picture, or the first tile of its grid."""
        tiles = (each.targets[0] for each in self.references if each[:2] == (b"dimg", self.primary))
        return self.by_number[next(tiles, self.primary)]

    @property
    def pictures(self) -> list[int]:
        """Those that are shown by themselves, in the order of their numbers."""
        helpers = {each.origin for each in self.references if each.kind in (b"thmb", b"auxl")}
        helpers |= {tile for each in self.references if each.kind == b"dimg" for tile in each.targets}
        sized = (number for number, item in self.by_number.items() if item.property(b"ispe") and item.kind != b"tmap")
        return sorted({self.primary, *(number for number in sized if number not in helpers)})

    def colour(self, number: int, kind: bytes) -> bytes | None:
        """A picture's `colr` property of this kind. A grid may leave it to its tiles."""
        tiles = [each.targets[0] for each in self.references if each[:2] == (b"dimg", number)]
        return next(filter(None, (self.by_number[at].property(b"colr", kind) for at in (number, *tiles))), None)

    def attached(self, kind: bytes) -> list[Item]:
        """The items that refer to the main picture in this way."""
        return [self.by_number[at] for how, at, targets in self.references if how == kind and self.primary in targets]

    @property
    def xmp(self) -> bytes | None:
        return next((item.data for item in self.attached(b"cdsc") if item.mime.startswith(XMP_TYPE)), None)

    def describe(self, item: Item) -> None:
        """Attach metadata to the main picture."""
        number = max(self.by_number) + 1
        self.by_number[number] = item
        self.references.append(Reference(b"cdsc", number, (self.primary,)))

    def companions(self) -> list[str]:
        """The names of what accompanies the main picture, other than alpha and metadata."""
        roles = [item.property(b"auxC") or b"" for item in self.attached(b"auxl")]
        names = [
            next((name for word, name in _AUXILIARIES.items() if word in role), "an auxiliary picture")
            for role in roles
            if not role.rstrip(b"\0").endswith(b"alpha") and b"auxid:1" not in role
        ]
        names += [_AUXILIARIES[b"gainmap"] for item in self.by_number.values() if item.kind == b"tmap"]
        # Alternatives only pair a picture with its gain map, or with another coding of it.
        names += [_GROUPS.get(kind, "the grouping of its pictures") for kind in self.groups if kind != b"altr"]
        return names + ["the motion clip" if box.name in (b"mpvd", b"moov") else box.label for box in self.others]

    def _meta(self, data_start: int) -> bytes:
        entries, places, links = [], [], []
        properties: list[Box] = []
        for number, item in self.by_number.items():
            entries.append((b"infe", struct.pack(">B3xH2x4sx", 2, number, item.kind) + item.mime))
            places.append(struct.pack(">H2xHII", number, 1, data_start, len(item.data)))
            data_start += len(item.data)
            properties += [box for box in dict.fromkeys(item.properties) if box not in properties]
            marks = [properties.index(box) + 1 | 0x8000 * (box.name in _ESSENTIAL) for box in item.properties]
            links += [struct.pack(f">HB{len(marks)}H", number, len(marks), *marks)] if marks else []
        references = [
            (kind, struct.pack(f">{2 + len(targets)}H", origin, len(targets), *targets))
            for kind, origin, targets in self.references
        ]
        # The flag says that each mark has 16 bits.
        associations = b"\0\0\0\1" + len(links).to_bytes(4) + b"".join(links)
        parts = [
            (b"hdlr", bytes(8) + b"pict" + bytes(13)),
            (b"pitm", _VERSION_0 + self.primary.to_bytes(2)),
            (b"iloc", _VERSION_0 + b"\x44\0" + len(places).to_bytes(2) + b"".join(places)),
            (b"iinf", _VERSION_0 + len(entries).to_bytes(2) + packed(entries)),
            *([(b"iref", _VERSION_0 + packed(references))] if references else []),
            (b"iprp", packed([(b"ipco", packed(properties)), (b"ipma", associations)])),
        ]
        return packed([(b"ftyp", self.brands), (b"meta", _VERSION_0 + packed(parts))])

    def packed(self) -> bytes:
        """As a file. For the items that an encoder has just made."""
        data = packed([(b"mdat", b"".join(item.data for item in self.by_number.values()))])
        return self._meta(len(self._meta(0)) + 8) + data


def cicp_for(picture: Picture) -> tuple[int, int]:
    """The numbers to write, which must not contradict a profile."""
    stated = picture.calibration.primaries, picture.calibration.transfer
    usual = (UNSPECIFIED, UNSPECIFIED) if picture.metadata.icc else (SRGB_PRIMARIES, SRGB_TRANSFER)
    primaries, transfer = (own if isinstance(own, int) else other for own, other in zip(stated, usual, strict=True))
    return primaries, transfer
