"""Still pictures through imagecodecs' own binding, where libjxl cannot be called directly, as on Windows."""

from dataclasses import replace
from typing import Any

import imagecodecs
import numpy as np

from gdl_denoise.files.conversion import geometry, losses
from gdl_denoise.files.formats.jxl.header import linear_as_srgb, read_header
from gdl_denoise.files.limits import Limits
from gdl_denoise.files.meaning.calibration import SRGB_PRIMARIES, SRGB_TRANSFER, from_cicp
from gdl_denoise.files.metadata import exif
from gdl_denoise.files.metadata.boxes import boxes
from gdl_denoise.files.picture import Picture, left_out, peak_of
from gdl_denoise.files.problems import FileProblem

_EFFORT = 5
_SRGB = (SRGB_PRIMARIES, SRGB_TRANSFER)
# libjxl has one number for P3's primaries. H.273 has another for them under daylight.
_H273 = {11: 12}


def _refusal(what: str, remedy: str) -> FileProblem:
    return FileProblem(f"JPEG XL with {what} needs libjxl 0.9 or later as a shared library; install it, or {remedy}")


def _codestream(content: bytes) -> bytes:
    if content.startswith(b"\xff\x0a"):
        return content
    # Each part of a divided codestream begins with its number.
    skipped = {b"jxlc": 0, b"jxlp": 4}
    return b"".join(box.content[skipped[box.name] :] for box in boxes(content) if box.name in skipped)


def decode(content: bytes, limits: Limits) -> tuple[Picture, int, bool, list[str]]:
    """As `codestream.decode`."""
    header = read_header(_codestream(content))
    if header.obstacle:
        raise _refusal(header.obstacle, "convert with djxl")
    if header.is_lossy and header.has_profile:
        # Its pixels would come in other colours than the profile's.
        raise _refusal("lossy coding and an ICC profile", "convert with djxl")
    shape = (header.height, header.width, (1 if header.is_grey else 3) + header.has_alpha)
    limits.admit(1, *shape, 4 if header.bits > 16 else 2 if header.bits > 8 else 1)
    samples = imagecodecs.jpegxl_decode(content, index=0, keeporientation=True, numthreads=1).reshape(1, *shape)
    primaries, transfer = header.numbers or _SRGB
    calibration = from_cicp(_H273.get(primaries, primaries), transfer, peak_of(header.bits, samples.dtype))
    if header.is_float:
        # Floats that state no curve would be taken for light.
        calibration = replace(calibration, transfer=transfer)
    dropped = [] if header.numbers else [losses.PROFILE if header.has_profile else losses.COLOUR_SPACE]
    picture = Picture.from_samples(samples, calibration=calibration, native=header.numbers)
    return picture, header.orientation, header.is_lossy, dropped


def fit(picture: Picture) -> tuple[Picture, list[str]]:
    """The binding can state neither an orientation nor a profile."""
    if len(picture.pixels) > 1 or picture.premultiplied:
        raise _refusal("premultiplied alpha" if picture.premultiplied else "several frames", "write TIFF instead")
    notes = left_out([losses.PROFILE] * bool(picture.metadata.icc), "JPEG XL without libjxl as a shared library")
    if (turn := exif.orientation(picture.metadata.exif)) > 1:
        notes.append("without libjxl as a shared library, JPEG XL has no orientation: the pixels were turned upright")
        picture = geometry.upright(picture.meaning(orientation=turn))
    return picture, notes


def encode(picture: Picture) -> bytes:
    """Of what `fit` gave."""
    # With an axis of frames, or the binding would take the rows of a grey picture for those.
    samples, numbers = np.ascontiguousarray(picture.samples), picture.native or _SRGB
    options: dict[str, Any] = {
        "photometric": "gray" if picture.pixels.shape[-1] == 1 else "rgb",
        "bitspersample": None if samples.dtype.kind == "f" else picture.bits,
        "lossless": picture.quality in (None, 100),
    }
    options |= {"planar": False, "effort": _EFFORT, "numthreads": 1}
    quality = None if options["lossless"] else picture.quality
    stated = {"primaries": numbers[0], "transfer": numbers[1], "hasalpha": picture.alpha is not None}
    try:
        coded = bytes(imagecodecs.jpegxl_encode(samples, quality, **stated, **options))
    except TypeError:
        # The releases for Python 3.11 take no colour space, and call deep colours linear.
        coded = bytes(imagecodecs.jpegxl_encode(samples, quality, **options))
        if numbers == _SRGB:
            coded = coded.replace(bare := _codestream(coded), linear_as_srgb(bare))
    header = read_header(_codestream(coded))
    if header.obstacle or (header.height, header.width, header.numbers) != (*samples.shape[1:3], numbers):
        raise _refusal("this colour space and depth", "write TIFF instead")
    return coded
