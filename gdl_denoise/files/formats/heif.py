"""HEIC and other HEIF files, through pillow-heif. libheif turns the pixels upright as it decodes them."""

import io
import struct
from collections.abc import Iterator
from pathlib import Path
from typing import Any, BinaryIO

import numpy as np

from gdl_denoise.files.format import Extra, Format, ImageFile, Planes, Signature
from gdl_denoise.files.limits import Limits
from gdl_denoise.files.meaning.calibration import UNSPECIFIED, from_cicp
from gdl_denoise.files.metadata import exif, records
from gdl_denoise.files.metadata.boxes import Box
from gdl_denoise.files.metadata.previews import Remover
from gdl_denoise.files.picture import PIXEL_SHAPE, Metadata, Picture, peak_of

# A lossy file does not say at what quality it was made. On x265's scale, this is finer than what phones write.
_QUALITY = 70
_LOSSLESS = -1
_CARRIED = {
    **dict.fromkeys(
        (
            "content_light_level",
            "mastering_display_colour_volume",
            "ambient_viewing_environment",
            "nominal_diffuse_white_luminance",
        ),
        "the HDR light levels",
    ),
    "pixel_aspect_ratio": PIXEL_SHAPE,
    "metadata": "its other metadata",
}
# How it is stored, which nobody misses in another format.
_STORAGE = ("primary", "thumbnails", "chroma", "nclx_profile")
_NUMBERS = ("color_primaries", "transfer_characteristics", "matrix_coefficients")
_FULL_RANGE = 0x80
_PICTURE_PARAMETERS = 34


class _Native(dict[str, Any]):
    """Part of pillow-heif's `info`. Of thumbnails it has only the sizes, at which they are made anew."""

    def without_previews(self, remover: Remover, metadata: Metadata) -> "_Native":
        return _Native(self, metadata=[each for each in self.get("metadata", ()) if not remover.finds(each["data"])])


def _units(configuration: bytes) -> Iterator[bytes]:
    """The parameter sets in an `hvcC` property."""
    stream = io.BytesIO(configuration[23:])
    while head := stream.read(3):
        yield from (stream.read(int.from_bytes(stream.read(2))) for _ in range(int.from_bytes(head[1:])))


def _is_lossless(configuration: bytes) -> bool:
    """Whether HEVC's picture parameters let blocks bypass the transform and the quantiser."""
    unit = next((each for each in _units(configuration) if each and each[0] >> 1 == _PICTURE_PARAMETERS), b"")
    bits = "".join(f"{byte:08b}" for byte in unit[2:])

    def skip(flags: int, numbers: int) -> None:
        nonlocal bits
        bits = bits[flags:]
        for _ in range(numbers):
            # A number has as many digits after its first one as zeros before it.
            bits = bits[2 * bits.find("1") + 1 :]

    skip(0, 2)
    skip(7, 3)
    skip(3, bits[2:3] == "1")
    skip(0, 2)
    return bits[3:4] == "1"


def _picture(image: Any, is_lossless: bool, nclx: bytes | None) -> Picture:
    import pillow_heif

    info, samples = dict(image.info), np.asarray(image)[None, :, : image.size[0]]
    pillow_heif.set_orientation(info)
    if nclx and "nclx_profile" not in info:
        # Beside a profile, pillow-heif neither reads nor writes the numbers.
        info["nclx_profile"] = dict(zip(_NUMBERS, struct.unpack_from(">3H", nclx), strict=True))
    numbers = info.get("nclx_profile") or {}
    primaries, transfer = (numbers.get(key, UNSPECIFIED) for key in _NUMBERS[:2])
    metadata = Metadata(
        icc=info.get("icc_profile"),
        exif=(info["exif"] or b"").removeprefix(exif.PREFIX) or None,
        xmp=info.get("xmp"),
        native_only=tuple(name for key, name in _CARRIED.items() if info.get(key)),
    )
    return Picture.from_samples(
        samples,
        premultiplied=image.premultiplied_alpha,
        calibration=from_cicp(primaries, transfer, peak_of(info["bit_depth"], samples.dtype)),
        quality=None if is_lossless else _QUALITY,
        metadata=metadata,
        is_primary=bool(info.get("primary")),
        native=_Native({key: info[key] for key in (*_CARRIED, *_STORAGE) if key in info}),
    )


def _read(path: Path, limits: Limits) -> ImageFile:
    import pillow_heif

    from gdl_denoise.files.metadata.items import Items

    content = path.read_bytes()
    items = Items.parse(content)
    images = pillow_heif.open_heif(content, convert_hdr_to_8bit=False, hdr_to_16bit=False)
    for image in images:
        limits.admit(1, image.size[1], image.size[0], 4, 1 + (image.info["bit_depth"] > 8))
    is_lossless = _is_lossless(items.coded.property(b"hvcC") or b"")
    numbers = items.pictures
    if len(numbers) != len(images):
        numbers = [items.primary] * len(images)
    pictures = [
        _picture(image, is_lossless, items.colour(at, b"nclx")) for image, at in zip(images, numbers, strict=True)
    ]
    return ImageFile(HEIF, pictures, tuple(items.companions()))


def _info(picture: Picture) -> dict[str, Any]:
    from gdl_denoise.files.metadata.items import BT601, IDENTITY, cicp_for

    metadata, native = picture.metadata, picture.native or {}
    primaries, transfer = cicp_for(picture)
    is_exact = not picture.quality and picture.pixels.shape[-1] > 1
    own = native.get("nclx_profile", {})
    primaries, transfer = own.get(_NUMBERS[0], primaries), own.get(_NUMBERS[1], transfer)
    return {key: value for key, value in native.items() if key != "nclx_profile"} | {
        "bit_depth": picture.bits,
        "icc_profile": metadata.icc,
        "exif": metadata.exif and exif.PREFIX + metadata.exif,
        "xmp": records.to_xmp(picture),
        "color_primaries": primaries,
        "transfer_characteristics": transfer,
        "matrix_coefficients": IDENTITY if is_exact else own.get(_NUMBERS[2]) or BT601,
        "full_range_flag": 1,
    }


def _with_numbers(content: bytes, infos: list[dict[str, Any]]) -> bytes:
    """With the CICP numbers of those pictures that have a profile too."""
    from gdl_denoise.files.metadata.items import Items

    # A profile does not give the matrix, but the coded picture does.
    lacking = [bool(info["icc_profile"]) and any(info[key] != UNSPECIFIED for key in _NUMBERS[:2]) for info in infos]
    if not any(lacking):
        return content
    file = Items.parse(content)
    for number, info, lacks in zip(file.pictures, infos, lacking, strict=True):
        if lacks and not file.colour(number, b"nclx"):
            numbers = struct.pack(">3HB", *(info[key] for key in _NUMBERS), _FULL_RANGE)
            file.by_number[number].properties.insert(1, Box(b"colr", b"nclx" + numbers))
    return file.packed()


def _write(stream: BinaryIO, pictures: list[Picture]) -> None:
    import pillow_heif

    file, first = pillow_heif.HeifFile(), pictures[0]
    for picture in pictures:
        mode = "L" if picture.pixels.shape[-1] == 1 else "RGB"
        mode += "" if picture.alpha is None else "a" if picture.premultiplied else "A"
        mode += f";{picture.bits}" * (picture.bits > 8)
        for plane in picture.samples:
            file.add_frombytes(mode, plane.shape[1::-1], plane.tobytes()).info.update(_info(picture))
    chroma = (first.native or {}).get("chroma", 420) if first.quality else 444
    file.save(coded := io.BytesIO(), quality=first.quality or _LOSSLESS, chroma=chroma, enc_params={"preset": "fast"})
    stream.write(_with_numbers(coded.getvalue(), [image.info for image in file]))


HEIF = Format(
    "HEIF",
    (".heic", ".heif", ".hif"),
    Signature(rb"....ftyp(hei|hev|mif1|msf1)"),
    _read,
    _write,
    dtypes=("uint8", "uint16"),
    depths=(10, 12),
    planes=Planes.ANY,
    keeps=("icc", "exif", "xmp"),
    states=("transfer", "primaries"),
    can_be_lossy=True,
    longest_side=16384,
    extra=Extra("photo", "pillow_heif"),
    is_read_upright=True,
)
