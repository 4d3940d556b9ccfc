"""Directories of tagged fields, as TIFF defines them and EXIF borrows them.

Fields stay the bytes that they were. Pillow and tifffile would decode them, which alters types and any text
outside ASCII.
"""

import io
import struct
from collections.abc import Container, Iterator
from enum import IntEnum
from typing import BinaryIO, NamedTuple

SIGNATURE = rb"II[*+]\0|MM\0[*+]"
# The bytes of one value, by the number of its type.
_SIZES = {1: 1, 2: 1, 3: 2, 4: 4, 5: 8, 6: 1, 7: 1, 8: 2, 9: 4, 10: 8, 11: 4, 12: 8, 13: 4, 16: 8, 17: 8, 18: 8, 129: 1}

# For `struct`, by the same numbers. A fraction is two of them.
_LETTERS = {1: "B", 3: "H", 4: "I", 5: "I", 6: "b", 8: "h", 9: "i", 10: "i", 11: "f", 12: "d"}


class Type(IntEnum):
    BYTE = 1
    ASCII = 2
    SHORT = 3
    LONG = 4
    RATIONAL = 5
    UNDEFINED = 7
    SIGNED_RATIONAL = 10
    DIRECTORY = 13
    LONG8 = 16
    DIRECTORY8 = 18
    UTF8 = 129


class Tag(IntEnum):
    """Those that we look at."""

    SUBFILE_TYPE = 254
    OLD_SUBFILE_TYPE = 255
    WIDTH = 256
    LENGTH = 257
    BITS_PER_SAMPLE = 258
    COMPRESSION = 259
    PHOTOMETRIC = 262
    FILL_ORDER = 266
    DESCRIPTION = 270
    MAKE = 271
    MODEL = 272
    STRIP_OFFSETS = 273
    ORIENTATION = 274
    SAMPLES_PER_PIXEL = 277
    ROWS_PER_STRIP = 278
    STRIP_BYTE_COUNTS = 279
    MIN_SAMPLE = 280
    MAX_SAMPLE = 281
    X_RESOLUTION = 282
    Y_RESOLUTION = 283
    PLANAR_CONFIGURATION = 284
    FREE_OFFSETS = 288
    FREE_BYTE_COUNTS = 289
    T4_OPTIONS = 292
    T6_OPTIONS = 293
    RESOLUTION_UNIT = 296
    TRANSFER_FUNCTION = 301
    SOFTWARE = 305
    DATE_TIME = 306
    ARTIST = 315
    HOST_COMPUTER = 316
    PREDICTOR = 317
    COLOUR_MAP = 320
    TILE_WIDTH = 322
    TILE_LENGTH = 323
    TILE_OFFSETS = 324
    TILE_BYTE_COUNTS = 325
    SUB_IFDS = 330
    EXTRA_SAMPLES = 338
    SAMPLE_FORMAT = 339
    SIGNED_MIN_SAMPLE = 340
    SIGNED_MAX_SAMPLE = 341
    JPEG_TABLES = 347
    FAX_PARAMETERS = 400
    FIRST_OLD_JPEG = 512
    LAST_OLD_JPEG = 521
    YCBCR_COEFFICIENTS = 529
    YCBCR_SUBSAMPLING = 530
    YCBCR_POSITIONING = 531
    REFERENCE_BLACK_WHITE = 532
    XMP = 700
    RATING = 18246
    IMAGE_DEPTH = 32997
    TILE_DEPTH = 32998
    COPYRIGHT = 33432
    OLYMPUS_INI = 33471
    PIXEL_SCALE = 33550
    OLYMPUS_SIS = 33560
    FIRST_METAMORPH = 33628
    LAST_METAMORPH = 33631
    IPTC = 33723
    TIE_POINTS = 33922
    MODEL_TRANSFORMATION = 34264
    PHOTOSHOP_RESOURCES = 34377
    ZEISS_LSM = 34412
    EXIF = 34665
    ICC = 34675
    FIRST_GEO_KEYS = 34735
    LAST_GEO_KEYS = 34737
    GPS = 34853
    COMPONENTS = 37121
    COMPRESSED_BITS = 37122
    MAKER_NOTE = 37500
    PHOTOSHOP_LAYERS = 37724
    FIRST_WINDOWS_TEXT = 40091
    LAST_WINDOWS_TEXT = 40095
    COLOUR_SPACE = 40961
    PIXEL_WIDTH = 40962
    PIXEL_HEIGHT = 40963
    INTEROPERABILITY = 40965
    FILTER_PATTERN = 41730
    GDAL_METADATA = 42112
    GDAL_NO_DATA = 42113
    PICTURE_LIST = 45058
    DNG_VERSION = 50706
    DNG_PRIVATE = 50740
    IMAGEJ_BYTE_COUNTS = 50838
    IMAGEJ_METADATA = 50839
    CONTENT_CREDENTIALS = 52545


# Which directories may hang from which. Following no others leaves no room for a loop.
CHILDREN: dict[int | None, tuple[int, ...]] = {None: (Tag.EXIF, Tag.GPS), Tag.EXIF: (Tag.INTEROPERABILITY,)}
# These makers count the offsets inside their notes from the note itself. The rest count from the file's header.
_MOVABLE_NOTES = (b"Nikon\0\2", b"OLYMPUS\0", b"OM SYSTEM\0", b"FUJIFILM", b"Apple iOS\0", b"PENTAX \0", b"HDRP")
# Where the directory inside a note may begin, after the maker's name.
_NOTE_STARTS = (0, 6, 8, 12)
# A note is not worth more padding than a JPEG's whole EXIF block.
_FARTHEST_NOTE = 1 << 16


def between(first: int, last: int) -> range:
    return range(first, last + 1)


class Field(NamedTuple):
    type: int
    data: bytes
    at: int = 0  # where the data lay, if apart from the directory
    pinned: tuple["Field", ...] = ()  # what must stay at its place for the offsets in the data to hold

    @property
    def length(self) -> int:
        return len(self.data) // _SIZES[self.type]


Directory = dict[int, "Field | Directory"]


class Layout(NamedTuple):
    order: str = "<"
    is_big: bool = False  # BigTIFF's offsets of 64 bits

    @property
    def offset(self) -> struct.Struct:
        return struct.Struct(self.order + ("Q" if self.is_big else "I"))

    @property
    def size(self) -> struct.Struct:
        return struct.Struct(self.order + ("Q" if self.is_big else "H"))

    @property
    def entry(self) -> struct.Struct:
        return struct.Struct(self.order + ("HHQ8s" if self.is_big else "HHI4s"))

    def field(self, kind: Type, *numbers: int) -> Field:
        """Of shorts, longs, or the two halves of rationals."""
        return Field(kind, struct.pack(f"{self.order}{len(numbers)}{'H' if kind == Type.SHORT else 'I'}", *numbers))

    def fractions(self, kind: Type, *values: float) -> Field:
        """To six decimals, of values under 2,000."""
        halves = [half for value in values for half in (round(value * 10**6), 10**6)]
        return Field(kind, struct.pack(f"{self.order}{len(halves)}i", *halves))

    def numbers(self, field: "Field | Directory | None") -> list[float]:
        """Empty unless it is a field of numbers."""
        if not isinstance(field, Field) or field.type not in _LETTERS:
            return []
        values = [value for (value,) in struct.iter_unpack(self.order + _LETTERS[field.type], field.data)]
        if field.type not in (Type.RATIONAL, Type.SIGNED_RATIONAL):
            return values
        return [above / (below or 1) for above, below in zip(values[::2], values[1::2], strict=True)]

    def number(self, field: "Field | Directory | None") -> int | None:
        if not isinstance(field, Field) or field.length != 1:
            return None
        return int.from_bytes(field.data, "little" if self.order == "<" else "big")


class Reader:
    """Skips what is damaged, and says so in `is_damaged`."""

    def __init__(self, stream: BinaryIO, layout: Layout) -> None:
        self._stream, self.layout = stream, layout
        self._end = stream.seek(0, io.SEEK_END)
        # Fields may overlap, which would let a small file claim any amount of memory.
        self._allowance = 2 * self._end
        self.is_damaged = False
        self.next: int | None = None  # where the last directory read leads on: 0 for nowhere, None if cut off

    def _bytes(self, at: int, size: int) -> bytes | None:
        if at < 8 or at + size > self._end or size > self._allowance:
            self.is_damaged = True
            return None
        self._allowance -= size
        self._stream.seek(at)
        return self._stream.read(size)

    def _field(self, kind: int, length: int, slot: bytes) -> Field | None:
        if kind not in _SIZES:
            self.is_damaged = True
            return None
        if (size := length * _SIZES[kind]) <= len(slot):
            return Field(kind, slot[:size])
        (at,) = self.layout.offset.unpack(slot)
        data = self._bytes(at, size)
        return None if data is None else Field(kind, data, at)

    def fields(self, at: int, ignored: Container[int] = ()) -> Iterator[tuple[int, Field]]:
        """Those of one directory, by their tags, of which some may come twice."""
        layout = self.layout
        head = self._bytes(at, layout.size.size)
        table = head and self._bytes(at + len(head), layout.size.unpack(head)[0] * layout.entry.size)
        link = self._stream.read(layout.offset.size) if table else b""
        for code, *entry in layout.entry.iter_unpack(table or b""):
            if code not in ignored and (field := self._field(*entry)):
                yield code, field
        # Set last, so that it is not that of a directory further down.
        self.next = layout.offset.unpack(link)[0] if len(link) == layout.offset.size else None

    def below(self, code: int, pointer: Field) -> Directory:
        return self.directory(self.layout.number(pointer) or 0, code)

    def directory(self, at: int, parent: int | None = None) -> Directory:
        """With the directories that hang from it."""
        found: Directory = {}
        for code, field in self.fields(at):
            if code in found:
                continue
            if code not in CHILDREN.get(parent, ()):
                found[code] = self._with_pins(field) if code == Tag.MAKER_NOTE else field
            elif child := self.below(code, field):
                found[code] = child
        return found

    def _with_pins(self, note: Field) -> Field:
        if not note.at or note.data.startswith(_MOVABLE_NOTES):
            return note
        for start in _NOTE_STARTS:
            # It may point beyond itself, as to a thumbnail.
            guess = Reader(self._stream, Layout(self.layout.order))
            apart = [field for _, field in guess.fields(note.at + start) if field.at]
            if apart and not guess.is_damaged:
                return note._replace(pinned=(note, *apart))
        return note._replace(pinned=(note,))


class Packer:
    """Lays out directories in `content`, which is to stand at `start` in its file."""

    def __init__(self, layout: Layout, start: int) -> None:
        self._layout, self._start, self._next = layout, start, start
        self._reserved: list[range] = []
        self.content = bytearray()
        self.dropped: list[str] = []

    def _put(self, at: int, data: bytes) -> None:
        at -= self._start
        self.content += bytes(max(at + len(data) - len(self.content), 0))
        self.content[at : at + len(data)] = data

    def _room(self, size: int) -> int:
        at = self._next + self._next % 2
        for taken in self._reserved:
            if at < taken.stop and taken.start < at + size:
                at = taken.stop + taken.stop % 2
        self._next = at + size
        return at

    def settled(self, top: Directory) -> Directory:
        """With its maker note given the place where its own offsets hold, or else left out. Call before `add`."""
        exif = top.get(Tag.EXIF)
        if not isinstance(exif, dict) or not isinstance(note := exif.get(Tag.MAKER_NOTE), Field):
            return top
        pinned = sorted(note.pinned, key=lambda field: field.at)
        if not all(self._start <= field.at < _FARTHEST_NOTE for field in pinned):
            self.dropped.append("the camera maker's notes")
            return top | {Tag.EXIF: {code: each for code, each in exif.items() if code != Tag.MAKER_NOTE}}
        for field in pinned:
            self._reserved.append(range(field.at, field.at + len(field.data)))
            self._put(field.at, field.data)
        return top

    def add(self, directory: Directory) -> int:
        """Returns where the directory stands."""
        layout = self._layout
        at = self._room(layout.size.size + len(directory) * layout.entry.size + layout.offset.size)
        table = [layout.size.pack(len(directory))]
        for code, field in sorted(directory.items()):
            if isinstance(field, dict):
                field = layout.field(Type.LONG, self.add(field))
            slot = field.data
            if len(slot) > layout.offset.size:
                place = field.at if field.pinned else self._room(len(slot))
                self._put(place, slot)
                slot = layout.offset.pack(place)
            table.append(layout.entry.pack(code, field.type, field.length, slot))
        self._put(at, b"".join([*table, layout.offset.pack(0)]))
        return at
