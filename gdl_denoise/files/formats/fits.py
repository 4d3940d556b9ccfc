"""FITS, through astropy. Stored values are denoised, so that BZERO, BSCALE and BLANK stay true."""

import io
import re
from collections.abc import Iterator
from pathlib import Path
from typing import Any, BinaryIO, NamedTuple

import numpy as np

from gdl_denoise.files import axes
from gdl_denoise.files.format import Extra, Format, ImageFile, Planes, Signature
from gdl_denoise.files.formats import volumes
from gdl_denoise.files.limits import Limits
from gdl_denoise.files.picture import UNSCALED, Colour, Metadata, Picture
from gdl_denoise.files.problems import FileProblem

# The words by which pipelines name planes about the picture: errors, weights, quality, exposure, distortion.
_NOT_A_PICTURE = re.compile(
    r"(?<![A-Z])(ERR(ORS?)?|UNC(ERT(AINTY)?)?|SIG(MA)?|STD(DEV)?|STAT|RMS|NOISE|I?VAR(IANCE)?|INVVAR|WHT|WEIGHTS?"
    r"|(PIXEL|GROUP)?DQ|QUAL(ITY)?|FLAGS?|MASK|BPM|CTX|CON|SAMP|TIME|EXP(OSURE|MAP)?|AREA|COV(ERAGE)?|WAVE(LENGTH)?"
    r"|PSF|WCSDVARR|D2IMARR)(?![A-Z])"
)
_EXTENSION = b"XTENSION"
# How CTYPE begins, by the standard's lists of spectral coordinates and of time scales.
_AXIS_TYPES = {
    axes.CHANNELS: ("FREQ", "ENER", "WAV", "AWAV", "VRAD", "VOPT", "ZOPT", "VELO", "FELO", "BETA", "STOKES", "RGB"),
    axes.TIME: ("TIME", "UTC", "TAI", "TT", "TDB"),
}


class _Native(NamedTuple):
    content: bytes  # the whole file
    unit: int


def _opened(stream: BinaryIO) -> Any:
    from astropy.io import fits

    return fits.open(stream, memmap=False, do_not_scale_image_data=True)


def _in_turn(units: Any) -> Iterator[Any]:
    """After a negative size, astropy would step back and read the same headers for ever."""
    last = -1
    for unit in units:
        place = unit.fileinfo()
        if place["hdrLoc"] <= last or place["datSpan"] < 0:
            raise ValueError("a header gives a negative size")
        last = place["hdrLoc"]
        yield unit


def _is_picture(unit: Any) -> bool:
    role = " ".join(str(unit.header.get(key, "")) for key in ("EXTNAME", "HDUCLAS2")).upper()
    shape = getattr(unit, "shape", ()) if unit.is_image else ()
    return len(shape) > 1 and min(shape) > 0 and not _NOT_A_PICTURE.search(role)


def _axes(header: Any, shape: tuple[int, ...]) -> axes.Axes:
    kinds = [str(header.get(f"CTYPE{number}", "")).strip().upper() for number in range(len(shape), 2, -1)]
    if shape[:-2] == (3,) and kinds == [""]:
        # This is how astrophotographers' programs store red, green and blue.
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
            header = units[index].header
            scale = (float(header.get("BSCALE", 1)) or 1.0, float(header.get("BZERO", 0)))
            blank = header.get("BLANK") if header["BITPIX"] > 0 else None
            yield Picture(
                volumes.in_our_order(units[index].data).reshape(layout),
                Colour.GREY,
                no_data=blank if isinstance(blank, int) else None,
                scale=scale,
                metadata=Metadata(native_only=("the FITS header, with any WCS", *others)),
                axes=_axes(header, units[index].shape),
                native=_Native(content, index),
            )


def _read(path: Path, limits: Limits) -> ImageFile:
    with volumes.opened(path) as stream, _opened(stream) as units:
        chosen: dict[int, tuple[int, ...]] = {
            index: volumes.admit(limits, unit.shape, abs(unit.header["BITPIX"]) // 8)
            for index, unit in enumerate(_in_turn(units))
            if _is_picture(unit)
        }
    with volumes.opened(path) as stream:
        pictures = list(_pictures(stream.read(), chosen))
    if not pictures:
        raise FileProblem("it holds no image, only tables, spectra, or planes of errors and quality")
    return ImageFile(FITS, pictures)


def _as_floats(unit: Any, picture: Picture) -> Any:
    """Floats need no scale and no BLANK, and many readers expect neither."""
    from astropy.io import fits

    (slope, intercept), header = picture.scale or UNSCALED, unit.header.copy()
    for key in ("BSCALE", "BZERO", "BLANK"):
        header.remove(key, ignore_missing=True)
    values = picture.pixels * np.float32(slope) + np.float32(intercept)
    if picture.no_data is not None:
        values[picture.pixels == picture.no_data] = np.nan
    is_compressed = isinstance(unit, fits.CompImageHDU)
    lossless = {"compression_type": "GZIP_2", "quantize_level": 0} if is_compressed else {}
    return type(unit)(values.reshape(unit.shape), header, **lossless)


def _updated(unit: Any, picture: Picture) -> Any:
    if picture.pixels.dtype.name == unit.data.dtype.name:
        unit.data[...] = picture.pixels.reshape(unit.data.shape)
    else:
        unit = _as_floats(unit, picture)
    known = picture.pixels[picture.measured(picture.pixels)]
    if picture.scale and known.size:
        slope, intercept = picture.scale
        ends = sorted(float(each) * slope + intercept for each in (known.min(), known.max()))
        unit.header.update(
            {key: end for key, end in zip(("DATAMIN", "DATAMAX"), ends, strict=True) if key in unit.header}
        )
    return unit


def _write(stream: BinaryIO, pictures: list[Picture]) -> None:
    from astropy.io import fits

    if pictures[0].native:
        units = _opened(io.BytesIO(pictures[0].native.content))
        for picture in pictures:
            old = units[picture.native.unit]
            if (new := _updated(old, picture)) is not old:
                units[picture.native.unit] = new
    else:
        arrays = [each.pixels[..., 0] if len(each.pixels) > 1 else each.pixels[0, ..., 0] for each in pictures]
        units = fits.HDUList([fits.PrimaryHDU(arrays[0].copy()), *(fits.ImageHDU(each.copy()) for each in arrays[1:])])
    for index, picture in enumerate(pictures):
        units[picture.native.unit if picture.native else index].header.add_history(picture.history)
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
    extra=Extra("science", "astropy"),
)
GZIPPED = volumes.gzipped(FITS)
