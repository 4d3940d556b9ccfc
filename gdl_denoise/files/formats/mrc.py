"""MRC and CCP4 maps. mrcfile knows the header, which goes back with fresh statistics and our record as labels."""

import re
from pathlib import Path
from typing import Any, BinaryIO, NamedTuple

import numpy as np

from gdl_denoise.files import axes
from gdl_denoise.files.format import Extra, Format, ImageFile, Planes
from gdl_denoise.files.formats import volumes
from gdl_denoise.files.limits import Limits
from gdl_denoise.files.meaning.calibration import UNSCALED, Calibration
from gdl_denoise.files.meaning.layers import by_values
from gdl_denoise.files.metadata import records
from gdl_denoise.files.picture import Colour, Metadata, Picture, as_text

_EXTENSIONS = (".mrc", ".map", ".mrcs", ".ccp4", ".rec", ".st", ".ali")
_LABELS, _LABEL_WIDTH = 10, 80
_FLOAT_MODE = 2
_VOLUME_STACKS = range(401, 631)
_IMOD_STAMP = 1146047817


class _Native(NamedTuple):
    header: Any
    extended: bytes


def _recognises(path: Path, start: bytes) -> bool:
    """Files from before the year 2000 have no mark, only three sizes and a mode."""
    is_plausible = re.match(rb"(..\0\0){3}[\0-\6\x0c]\0\0\0|(\0\0..){3}\0\0\0[\0-\6\x0c]", start, re.DOTALL)
    is_marked = start[208:211] == b"MAP" and b"\0" in start[12:16]
    return is_marked or bool(is_plausible and {*_EXTENSIONS} & {each.lower() for each in path.suffixes})


def _has_unsigned_bytes(header: Any) -> bool:
    """IMOD's are, unless a flag after its stamp says otherwise."""
    stamp, flags = np.frombuffer(header.tobytes(), header["mode"].dtype, 2, offset=152)
    return bool(header["mode"] == 0 and stamp == _IMOD_STAMP and not flags & 1)


def _axes(header: Any) -> axes.Axes:
    """The space group tells a stack of images from a volume, and from a stack of volumes."""
    planes, depth, group = (int(header[name]) for name in ("nz", "mz", "ispg"))
    if group in _VOLUME_STACKS and depth > 0 and planes % depth == 0:
        return axes.named((axes.UNKNOWN, axes.DEPTH), (planes // depth, depth))
    return axes.named(axes.DEPTH if group else axes.UNKNOWN, [planes])


def _header(stream: BinaryIO) -> Any:
    from mrcfile.dtypes import HEADER_DTYPE

    head = volumes.exactly(stream, HEADER_DTYPE.itemsize)
    # The stamp for the byte order is often wrong. Read the right way, the mode and the first axis are small.
    order: Any = "<" if any(head[12:14] + head[64:66]) or not any(head[14:16] + head[66:68]) else ">"
    return np.frombuffer(head, HEADER_DTYPE.newbyteorder(order)).reshape(())


def records_in(path: Path) -> list[str]:
    with volumes.opened(path) as stream:
        return records.in_cards(map(as_text, _header(stream)["label"]))


def _read(path: Path, limits: Limits) -> ImageFile:
    from mrcfile.utils import dtype_from_mode

    with volumes.opened(path) as stream:
        header = _header(stream)
        extended = bytes(volumes.exactly(stream, int(header["nsymbt"])))
        dtype = np.dtype(np.uint8) if _has_unsigned_bytes(header) else dtype_from_mode(header["mode"])
        shape = [int(header[name]) for name in ("nz", "ny", "nx")]
        pixels = volumes.read_values(stream, limits, shape, dtype.newbyteorder(header["mode"].dtype.byteorder))
    steps = ((axis.upper(), header["cella"][axis] / max(int(header[f"m{axis}"]), 1), "angstrom") for axis in "xyz")
    # The cell's axes may be stored in any order.
    order_of_axes = {
        "XYZ"[(int(header[key]) - 1) % 3]: axis for key, axis in zip(("mapc", "mapr", "maps"), "XYZ", strict=True)
    }
    metadata = Metadata(
        spacing=volumes.spacing((order_of_axes.get(axis, axis), step, unit) for axis, step, unit in steps),
        native_only=("the origin", *["the extended header"] * bool(extended)),
    )
    calibration = Calibration(scales=UNSCALED, data=by_values(pixels, is_alone=True))
    colour = Colour.GREY if pixels.shape[-1] == 1 else Colour.CHANNELS
    native = _Native(header, extended)
    return ImageFile(
        MRC, [Picture(pixels, colour, calibration=calibration, metadata=metadata, axes=_axes(header), native=native)]
    )


def _fresh(picture: Picture) -> _Native:
    from mrcfile.dtypes import HEADER_DTYPE
    from mrcfile.utils import machine_stamp_from_byte_order, mode_from_dtype

    header, sizes = np.zeros((), HEADER_DTYPE), picture.pixels.shape[2::-1]
    fields = dict(
        zip(("nx", "ny", "nz", "mx", "my", "mz", "mapc", "mapr", "maps"), (*sizes, *sizes, 1, 2, 3), strict=True)
    )
    fields |= {"mode": mode_from_dtype(picture.pixels.dtype), "ispg": int(sizes[2] > 1), "nversion": 20141}
    for name, value in (fields | {"cellb": 90, "map": b"MAP ", "machst": machine_stamp_from_byte_order("=")}).items():
        header[name] = value
    return _Native(header, b"")


def _write(stream: BinaryIO, pictures: list[Picture]) -> None:
    (picture,) = pictures
    pixels, native = picture.pixels, picture.native or _fresh(picture)
    header = native.header.copy()
    if pixels.dtype == np.float32 and pixels.shape[-1] == 1:
        header["mode"] = _FLOAT_MODE
    # These are the format's marks for "not determined", as for complex values.
    header["dmin"], header["dmax"], header["dmean"], header["rms"] = 0, -1, -2, -1
    if pixels.shape[-1] == 1 and np.isfinite(pixels).all():
        mean = pixels.mean(dtype=float)
        header["dmin"], header["dmax"], header["dmean"] = pixels.min(), pixels.max(), mean
        header["rms"] = np.sqrt(np.mean([np.square(plane - mean, dtype=float).mean() for plane in pixels]))
    for label in records.to_cards(picture.records, _LABEL_WIDTH):
        if 0 <= (used := int(header["nlabl"])) < _LABELS:
            header["label"][used], header["nlabl"] = label.encode(), used + 1
    stream.write(header.tobytes() + native.extended)
    volumes.write_values(stream, pixels, header["mode"].dtype.byteorder)


MRC = Format(
    "MRC",
    _EXTENSIONS,
    _recognises,
    _read,
    _write,
    dtypes=("int8", "uint16", "int16", "float32"),
    colours=None,
    planes=Planes.ALIKE,
    sidecars=(".mdoc", ".rawtlt", ".tlt"),
    extra=Extra("science", "mrcfile"),
)
GZIPPED = volumes.gzipped(MRC)
