"""AVIF. Stills go through imagecodecs, which has every depth but no metadata, and animations through Pillow."""

import io
import re
import struct
from dataclasses import replace
from pathlib import Path
from typing import TYPE_CHECKING, BinaryIO

import numpy as np

from gdl_denoise.files.conversion.colour import to_image
from gdl_denoise.files.conversion.geometry import upright
from gdl_denoise.files.format import Format, ImageFile, Planes, Signature
from gdl_denoise.files.formats import pillow
from gdl_denoise.files.limits import Limits
from gdl_denoise.files.meaning.calibration import UNSPECIFIED, Crop, from_cicp
from gdl_denoise.files.metadata import exif, records
from gdl_denoise.files.metadata.boxes import Box, boxes, exif_in, packed
from gdl_denoise.files.picture import PIXEL_SHAPE, Metadata, Picture, peak_of

if TYPE_CHECKING:
    from gdl_denoise.files.metadata.items import Item

# A lossy file does not say at what quality it was made.
_QUALITY = 90
_SPEED = 8
# An animation states its colours for its track, and again for the still that stands for it.
_CICP, _HEADERS = re.compile(rb"(?<=colrnclx)....", re.DOTALL), (b"meta", b"moov")
# By EXIF's orientation: quarter turns anticlockwise, and then a flip of top and bottom (0) or of left and right (1).
_TURNS = {1: (0, None), 2: (0, 1), 3: (2, None), 4: (0, 0), 5: (1, 0), 6: (3, None), 7: (3, 0), 8: (1, None)}
_CARRIED = {
    b"pasp": PIXEL_SHAPE,
    **dict.fromkeys((b"clli", b"mdcv", b"cclv", b"amve", b"reve", b"ndwt"), "the HDR light levels"),
    b"clap": "the crop",
}


def _orientation(item: "Item") -> int:
    turns, flip = (item.property(b"irot") or b"\0")[0] % 4, item.property(b"imir")
    # A flip one way is half a turn and a flip the other way.
    ways = [(turns, None)] if flip is None else [(turns, flip[0] % 2), ((turns + 2) % 4, 1 - flip[0] % 2)]
    return next(code for code, way in _TURNS.items() if way in ways)


def _crop(item: "Item", height: int, width: int) -> Crop | None:
    """The clean aperture gives its size, and how far its middle lies from the picture's, as fractions."""
    aperture = item.property(b"clap") or b""
    parts = list(struct.iter_unpack(">iI", aperture)) if len(aperture) == 32 else [(0, 0)]
    if not all(below for _, below in parts):
        return None
    wide, high, across, down = (above / below for above, below in parts)
    sides = (down + (height - high) / 2, across + (width - wide) / 2, high, wide)
    return Crop.inside((height, width), *map(round, sides))


def _read_animation(path: Path, limits: Limits) -> ImageFile:
    with pillow.opened(path, "AVIF") as image:
        samples, metadata = pillow.read_frames(image, limits, image.n_frames)
    content = path.read_bytes()
    is_deep = content[content.index(b"av1C") + 6] & 0x40
    headers = b"".join(box.content for box in boxes(content) if box.name in _HEADERS)
    stated = [struct.unpack(">2H", each) for each in _CICP.findall(headers)] or [(UNSPECIFIED, UNSPECIFIED)]
    picture = Picture.from_samples(
        samples, calibration=from_cicp(*stated[-1]), quality=_QUALITY, metadata=replace(metadata, plays=0)
    )
    dropped = ["the animation's depth beyond 8 bits"] * bool(is_deep)
    dropped += [name for kind, name in _CARRIED.items() if re.search(rb"\0\0\0." + kind, headers, re.DOTALL)]
    return ImageFile(AVIF, [picture], tuple(dropped))


def _read(path: Path, limits: Limits) -> ImageFile:
    import imagecodecs

    from gdl_denoise.files.metadata import items

    content = path.read_bytes()
    if content[8:12] == b"avis":
        return _read_animation(path, limits)
    found = items.Items.parse(content)
    main, coding = found.main, (found.coded.property(b"av1C") or bytes(3))[2]
    bits = 12 if coding & 0x20 else 10 if coding & 0x40 else 8
    width, height = struct.unpack(">4xII", main.property(b"ispe") or b"")
    limits.admit(1, height, width, 4, 1 + (bits > 8))
    samples = imagecodecs.avif_decode(content, index=0).reshape(1, height, width, -1)
    primaries, transfer, matrix = struct.unpack(">3H", (main.property(b"colr", b"nclx") or b"\0\2" * 3)[:6])
    notes = found.attached(b"cdsc")
    carried = [box for name in _CARRIED for box in main.properties if box.name == name]
    metadata = Metadata(
        icc=main.property(b"colr", b"prof") or main.property(b"colr", b"rICC"),
        exif=exif.oriented(next((exif_in(it.data) for it in notes if it.kind == b"Exif"), None), _orientation(main)),
        xmp=found.xmp,
        native_only=tuple(_CARRIED[box.name] for box in carried if box.name != b"clap"),
    )
    calibration = from_cicp(primaries, transfer, peak_of(bits, samples.dtype))
    # Grey has no matrix to tell by, and costs little.
    is_lossless = matrix == items.IDENTITY or samples.shape[-1] < 3
    picture = Picture.from_samples(
        samples,
        calibration=replace(calibration, crop=_crop(main, height, width)),
        quality=None if is_lossless else _QUALITY,
        metadata=metadata,
        native=carried,
    )
    others = ["pictures other than the primary one"] * (len(found.pictures) > 1)
    return ImageFile(AVIF, [picture], (*found.companions(), *others))


def _write_animation(stream: BinaryIO, picture: Picture) -> list[str]:
    from gdl_denoise.files.metadata.items import cicp_for

    # Pillow's encoder crashes on an animation with an orientation.
    picture = upright(picture)
    first, *rest = map(to_image, np.rint(picture.samples * np.float32(255 / picture.white)).astype(np.uint8))
    options = pillow.embedded(picture) | pillow.animated(rest, picture.metadata)
    first.save(
        coded := io.BytesIO(), "AVIF", quality=picture.quality or 100, subsampling="4:4:4", speed=_SPEED, **options
    )
    # Pillow cannot be told the numbers. Those of the container outrank those in the coded frames.
    numbers = struct.pack(">2H", *cicp_for(picture))
    for name, content in boxes(coded.getvalue()):
        stream.write(packed([(name, _CICP.sub(lambda _: numbers, content) if name in _HEADERS else content)]))
    is_as_asked = picture.quality and picture.bits == 8
    return [] if is_as_asked else ["an AVIF animation has 8 bits, and is not quite lossless"]


def _write(stream: BinaryIO, pictures: list[Picture]) -> list[str] | None:
    import imagecodecs

    from gdl_denoise.files.metadata import items

    (picture,) = pictures
    if len(picture.pixels) > 1:
        return _write_animation(stream, picture)
    metadata = picture.metadata
    primaries, transfer = items.cicp_for(picture)
    coded = imagecodecs.avif_encode(
        np.ascontiguousarray(picture.samples[0]),
        level=picture.quality or 100,
        speed=_SPEED,
        bitspersample=picture.bits,
        pixelformat="yuv444",
        primaries=primaries,
        transfer=transfer,
    )
    file = items.Items.parse(bytes(coded))
    file.main.properties += [Box(b"colr", b"prof" + metadata.icc)] if metadata.icc else []
    turns, flip = _TURNS[exif.orientation(metadata.exif)]
    moves = [Box(b"irot", bytes([turns]))] * bool(turns) + ([] if flip is None else [Box(b"imir", bytes([flip]))])
    for item in file.by_number.values():
        item.properties += (picture.native or []) + moves
    if block := exif.beyond_orientation(metadata.exif):
        file.describe(items.Item(b"Exif", data=bytes(4) + block))
    if packet := records.to_xmp(picture):
        file.describe(items.Item(b"mime", items.XMP_TYPE, packet))
    stream.write(file.packed())
    return None


AVIF = Format(
    "AVIF",
    (".avif",),
    Signature(rb"....ftyp(avi[fs]|(mif1|msf1)....(....){0,4}avif)"),
    _read,
    _write,
    dtypes=("uint8", "uint16"),
    depths=(10, 12),
    planes=Planes.ALIKE,
    keeps=("icc", "exif", "xmp", "durations"),
    states=("transfer", "primaries"),
    can_be_lossy=True,
    longest_side=32768,
)
