"""FITS, through astropy. Stored values are denoised, so that BZERO, BSCALE and BLANK stay true."""

import io
import math
import re
from collections.abc import Iterator
from pathlib import Path
from typing import Any, BinaryIO, NamedTuple

import numpy as np

from gdl_denoise.files import axes
from gdl_denoise.files.format import Extra, Format, ImageFile, Planes, Signature
from gdl_denoise.files.formats import volumes
from gdl_denoise.files.limits import Limits
from gdl_denoise.files.meaning.calibration import BOTTOM_UP, Calibration, Scale
from gdl_denoise.files.meaning.layers import OF_THE_INPUT, by_name, by_values, describes_noise
from gdl_denoise.files.metadata import records
from gdl_denoise.files.picture import Colour, Metadata, Picture
from gdl_denoise.files.problems import FileProblem

# The words by which pipelines name planes about the picture, besides its noise: quality, exposure, distortion.
_NOT_A_PICTURE = re.compile(
    r"\b((pixel|group)?dq|qual(ity)?|flags?|(bp|bad|pix)?ma?sk|bpm|bad(pix(els?)?)?|ctx|con|samp|time|exp(osure)?|area"
    r"|cov(erage)?|wave(length)?|psf|wcsdvarr|d imarr|seg(mentation)?)(map|ima?ge?)?\b"
)
# These are pictures whatever their values look like.
_PICTURE_NAMES = ("SCI", "IMAGE", "FLUX")
_TOP_DOWN = "TOP-DOWN"
_STALE = f"gdl-denoise: this {OF_THE_INPUT}"
_EXTENSION = b"XTENSION"
_HISTORY_WIDTH = 72
# How CTYPE begins, by the standard's lists of spectral coordinates and of time scales.
_AXIS_TYPES = {
    axes.CHANNELS: ("FREQ", "ENER", "WAV", "AWAV", "VRAD", "VOPT", "ZOPT", "VELO", "FELO", "BETA", "STOKES", "RGB"),
    axes.TIME: ("TIME", "UTC", "TAI", "TT", "TDB"),
}


class _Native(NamedTuple):
    content: bytes  # the whole file
    unit: int


def _opened(stream: BinaryIO, **options: bool) -> Any:
    from astropy.io import fits

    return fits.open(stream, memmap=False, do_not_scale_image_data=True, **options)


def _in_turn(units: Any) -> Iterator[Any]:
    """After a negative size, astropy would step back and read the same headers for ever."""
    last = -1
    for unit in units:
        place = unit.fileinfo()
        if place["hdrLoc"] <= last or place["datSpan"] < 0:
            raise ValueError("a header gives a negative size")
        last = place["hdrLoc"]
        yield unit


def _is_image(unit: Any) -> bool:
    shape = getattr(unit, "shape", ()) if unit.is_image else ()
    return len(shape) > 1 and min(shape) > 0


def _role(unit: Any) -> str:
    return " ".join(str(unit.header.get(key, "")) for key in ("EXTNAME", "HDUCLAS2"))


def _is_named_as_data(unit: Any) -> bool:
    return describes_noise(_role(unit)) or by_name(_role(unit), _NOT_A_PICTURE) is not None


def _name(unit: Any, index: int) -> str:
    return str(unit.name) or f"HDU {index}"


def _said(units: Any, index: int, key: str) -> str:
    """What the camera's program wrote may be in the first header only."""
    return str(units[index].header.get(key, units[0].header.get(key, ""))).strip().upper()


def _mosaic(pattern: str, layout: tuple[int, ...]) -> tuple[tuple[int, ...], ...] | None:
    """Bayer's or X-Trans. An offset or the row order changes which colour a site has, but not which sites are alike."""
    side = math.isqrt(len(pattern))
    if len(pattern) not in (4, 36) or set(pattern) != set("RGB") or min(layout[1:3]) < 2 * side:
        return None
    return tuple(tuple(map("RGB".index, pattern[start : start + side])) for start in range(0, len(pattern), side))


def _is_rgb(header: Any, shape: tuple[int, ...]) -> bool:
    """Astrophotographers' programs store red, green and blue along a third axis, which they seldom name."""
    return shape[:-2] == (3,) and str(header.get("CTYPE3", "")).strip().upper() in ("", "RGB")


def _axes(header: Any, shape: tuple[int, ...]) -> axes.Axes:
    kinds = [str(header.get(f"CTYPE{number}", "")).strip().upper() for number in range(len(shape), 2, -1)]
    if _is_rgb(header, shape):
        kinds = ["RGB"]
    names = (next((name for name, words in _AXIS_TYPES.items() if kind.startswith(words)), "") for kind in kinds)
    return axes.named(names, shape[:-2])


def _pictures(content: bytes, chosen: dict[int, tuple[int, ...]]) -> Iterator[Picture]:
    with _opened(io.BytesIO(content)) as units:
        last = units.fileinfo(len(units) - 1)
        end = last["datLoc"] + last["datSpan"]
        # astropy takes a cut header for the end of the file. The padding of the last block is often left out.
        if len(content) <= end - 2880 or (content[end:] and _EXTENSION.startswith(content[end : end + 8])):
            raise ValueError("the file is cut short")
        others = ["the other HDUs"] * (sum(bool(unit.header.get("NAXIS")) for unit in units) > len(chosen))
        for index, layout in chosen.items():
            unit, header = units[index], units[index].header
            pixels, is_rgb = volumes.in_our_order(unit.data).reshape(layout), _is_rgb(header, unit.shape)
            blank = header["BLANK"] if header["BITPIX"] > 0 and isinstance(header.get("BLANK"), int) else None
            is_first = index == min(chosen)
            calibration = Calibration(
                scales=(Scale.stated(float(header.get("BSCALE", 1)) or 1, float(header.get("BZERO", 0))),),
                orientation=1 if _said(units, index, "ROWORDER") == _TOP_DOWN else BOTTOM_UP,
                # Programs leave the card in place when they demosaic.
                mosaic=None if is_rgb else _mosaic(_said(units, index, "BAYERPAT"), layout),
                no_data=blank,
                data=None if unit.name in _PICTURE_NAMES else by_values(pixels, blank, is_alone=is_first),
            )
            yield Picture(
                pixels,
                Colour.GREY,
                calibration=calibration,
                metadata=Metadata(native_only=("the FITS header, with any WCS", *others)),
                axes=_axes(header, unit.shape),
                name=_name(unit, index),
                is_planar_rgb=is_rgb,
                native=_Native(content, index),
            )


def _read(path: Path, limits: Limits) -> ImageFile:
    with volumes.opened(path) as stream, _opened(stream) as units:
        images = {index: unit for index, unit in enumerate(_in_turn(units)) if _is_image(unit)}
        unread = {index: _name(unit, index) for index, unit in images.items() if _is_named_as_data(unit)}
        chosen: dict[int, tuple[int, ...]] = {
            index: volumes.admit(limits, unit.shape, abs(unit.header["BITPIX"]) // 8)
            for index, unit in images.items()
            if index not in unread
        }
    with volumes.opened(path) as stream:
        pictures = list(_pictures(stream.read(), chosen))
    if not pictures:
        raise FileProblem("it holds no image, only tables, spectra, or planes of errors and quality")
    return ImageFile(FITS, pictures, unread=tuple(unread.values()))


def records_in(path: Path) -> list[str]:
    """Those of the HDU that has the most, which no run has passed over."""
    with volumes.opened(path) as stream, _opened(stream) as units:
        return max((records.in_cards(unit.header.get("HISTORY", ())) for unit in _in_turn(units)), key=len)


def _as_floats(unit: Any, picture: Picture) -> Any:
    """Floats need no scale and no BLANK, and many readers expect neither."""
    from astropy.io import fits

    (slope, intercept), header = picture.calibration.scale_of(0), unit.header.copy()
    for key in ("BSCALE", "BZERO", "BLANK"):
        header.remove(key, ignore_missing=True)
    values = picture.pixels * np.float32(slope) + np.float32(intercept)
    if picture.calibration.no_data is not None:
        values[picture.pixels == picture.calibration.no_data] = np.nan
    is_compressed = isinstance(unit, fits.CompImageHDU)
    lossless = {"compression_type": "GZIP_2", "quantize_level": 0} if is_compressed else {}
    return type(unit)(values.reshape(unit.shape), header, **lossless)


def _updated(unit: Any, picture: Picture) -> Any:
    if picture.pixels.dtype.name == unit.data.dtype.name:
        unit.data[...] = picture.pixels.reshape(unit.data.shape)
    else:
        unit = _as_floats(unit, picture)
    known = picture.pixels[picture.measured(picture.pixels)]
    if known.size:
        slope, intercept = picture.calibration.scale_of(0)
        ends = sorted(float(each) * slope + intercept for each in (known.min(), known.max()))
        unit.header.update(
            {key: end for key, end in zip(("DATAMIN", "DATAMAX"), ends, strict=True) if key in unit.header}
        )
    return unit


def _is_as_it_was(unit: Any, picture: Picture) -> bool:
    """Data stays in its type even under --float."""
    is_same_type = picture.calibration.data is not None or picture.pixels.dtype.name == unit.data.dtype.name
    return is_same_type and np.array_equal(unit.data.ravel(), picture.pixels.ravel(), equal_nan=True)


def _is_quantized(table: Any) -> bool:
    """Of a compressed image as it is stored."""
    return "ZSCALE" in table.header or "ZSCALE" in table.columns.names


def _add_history(unit: Any, lines: list[str]) -> None:
    # It is of the header as it was before compression.
    unit.header.remove("ZHECKSUM", ignore_missing=True)
    for card in records.to_cards(lines, _HISTORY_WIDTH):
        unit.header.add_history(card)


def _rewritten(pictures: list[Picture]) -> Any:
    """HDUs that did not change stay as they are stored, since compressing floats again would quantize them again."""
    from astropy.io import fits

    content = pictures[0].native.content
    units, stored = _opened(io.BytesIO(content)), _opened(io.BytesIO(content), disable_image_compression=True)
    for picture in pictures:
        unit = units[index := picture.native.unit]
        if not _is_as_it_was(unit, picture):
            if isinstance(unit, fits.CompImageHDU) and unit.data.dtype.kind == "f" and not _is_quantized(stored[index]):
                # fpack states no level for lossless floats, and astropy then takes its own default.
                unit.quantize_level = 0
            stored[index] = _updated(unit, picture)
        elif picture.calibration.data is not None:
            continue
        _add_history(stored[index], picture.records)
    if records.is_denoising(pictures[0].history):
        for index, unit in enumerate(units):
            if _is_image(unit) and describes_noise(_role(unit)) and _STALE not in unit.header.get("HISTORY", ()):
                _add_history(stored[index], [_STALE])
    return stored


def _fresh(pictures: list[Picture]) -> Any:
    """For pictures from another format, whose rows stay in their order."""
    from astropy.io import fits

    units = fits.HDUList()
    for picture in pictures:
        values = picture.pixels[..., 0] if len(picture.pixels) > 1 else picture.pixels[0, ..., 0]
        unit = (fits.ImageHDU if units else fits.PrimaryHDU)(values.copy())
        unit.header["ROWORDER"] = "BOTTOM-UP" if picture.calibration.orientation == BOTTOM_UP else _TOP_DOWN
        _add_history(unit, picture.records)
        units.append(unit)
    return units


def _write(stream: BinaryIO, pictures: list[Picture]) -> None:
    units = (_rewritten if pictures[0].native else _fresh)(pictures)
    # By way of memory, because astropy asks a file for its descriptor.
    units.writeto(content := io.BytesIO(), output_verify="ignore", checksum=True)
    stream.write(content.getbuffer())


FITS = Format(
    "FITS",
    (".fits", ".fit", ".fts", ".fits.fz", ".fz"),
    Signature(rb"SIMPLE  ="),
    _read,
    _write,
    dtypes=("uint8", "int16", "uint16", "int32", "uint32", "int64", "float32", "float64"),
    colours=None,
    planes=Planes.ANY,
    states=("orientation",),
    unscales_floats=True,
    extra=Extra("science", "astropy"),
)
GZIPPED = volumes.gzipped(FITS)
