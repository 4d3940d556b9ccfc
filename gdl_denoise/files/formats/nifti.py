"""NIfTI-1 and NIfTI-2. nibabel reads the header, and its bytes go back as they were."""

import io
from pathlib import Path
from typing import Any, BinaryIO, NamedTuple

from gdl_denoise.files import axes
from gdl_denoise.files.format import Extra, Format, ImageFile, Planes, Signature
from gdl_denoise.files.formats import volumes
from gdl_denoise.files.limits import Limits
from gdl_denoise.files.meaning.calibration import Calibration, Data, Scale
from gdl_denoise.files.meaning.layers import by_values
from gdl_denoise.files.picture import Colour, Length, Metadata, Picture
from gdl_denoise.files.problems import FileProblem

_LABEL_INTENTS = (1002, 1003)
# By intent. Pictures have none, or are estimates, time series or colours.
_DATA_INTENTS = {
    **dict.fromkeys(range(2, 25), "statistics"),
    **dict.fromkeys((1004, 1005), "matrices"),
    **dict.fromkeys((1006, 1007, *range(2006, 2010), *range(2016, 2019)), "vectors or a warp field"),
    **dict.fromkeys((1008, 1009, 1010, 2002, 2005), "geometry"),
}
_LONGEST_IN_VERSION_1 = 32767
# After the two of a plane. The fifth holds the values that one voxel has at one time.
_AXES = "ZTCQQ"
_UNITS = {1: "meter", 2: "millimeter", 3: "micrometer", 8: "second", 16: "millisecond", 24: "microsecond"}


class _Native(NamedTuple):
    head: bytes  # the header and its extensions
    order: str


def _spacing(header: Any) -> dict[str, Length]:
    codes = int(header["xyzt_units"])
    units = [_UNITS.get(codes & 0o7, "")] * 3 + [_UNITS.get(codes & 0o70, "")]
    return volumes.spacing(zip("XYZT", header.get_zooms(), units, strict=False))


def _read(path: Path, limits: Limits) -> ImageFile:
    import nibabel

    with volumes.opened(path) as stream:
        head = volumes.exactly(stream, 8)
        kind = nibabel.Nifti2Header if head[4:5] == b"n" else nibabel.Nifti1Header
        head += volumes.exactly(stream, kind.sizeof_hdr - len(head))
        header = kind(bytes(head), check=False)
        if header["magic"].item() != kind.single_magic:
            raise FileProblem("its values are in another file, which is never opened; save it as one .nii")
        if int(header["intent_code"]) in _LABEL_INTENTS:
            raise FileProblem("it holds labels, which denoising would falsify")
        head += volumes.exactly(stream, max(header.get_data_offset(), kind.single_vox_offset) - len(head))
        # The first axis varies fastest.
        shape = (1, *header.get_data_shape()[::-1])
        pixels = volumes.read_values(stream, limits, shape, header.get_data_dtype())
    scale = Scale.stated(float(header["scl_slope"]), float(header["scl_inter"]))
    lengths = header.get_data_shape()[2:]
    names = ("the affine", *["its extensions"] * bool(head[kind.sizeof_hdr]))
    held = _DATA_INTENTS.get(int(header["intent_code"]))
    data = Data(f"its intent is {held}", is_stated=True) if held else by_values(pixels, is_alone=True)
    picture = Picture(
        pixels,
        {1: Colour.GREY, 3: Colour.RGB}.get(pixels.shape[-1], Colour.CHANNELS),
        calibration=Calibration(scales=(scale,), data=data),
        metadata=Metadata(spacing=_spacing(header), native_only=names),
        axes=axes.named(_AXES[: len(lengths)], lengths)[::-1],
        native=_Native(bytes(head), header.endianness),
    )
    return ImageFile(NIFTI, [picture])


def _fresh(picture: Picture) -> _Native:
    import nibabel

    shape = picture.pixels.shape[2::-1]
    header = nibabel.Nifti2Header() if max(shape) > _LONGEST_IN_VERSION_1 else nibabel.Nifti1Header()
    header.set_data_dtype(picture.pixels.dtype)
    header.set_data_shape(shape)
    header.write_to(head := io.BytesIO())
    return _Native(head.getvalue(), header.endianness)


def _for_float32(head: bytes, channels: int) -> bytes:
    import nibabel

    kind = nibabel.Nifti2Header if head[4:5] == b"n" else nibabel.Nifti1Header
    header = kind(head[: kind.sizeof_hdr], check=False)
    header.set_data_dtype("float32" if channels == 1 else "complex64")
    return bytes(header.binaryblock) + head[kind.sizeof_hdr :]


def _write(stream: BinaryIO, pictures: list[Picture]) -> None:
    (picture,) = pictures
    head, order = picture.native or _fresh(picture)
    is_retyped = picture.native and picture.pixels.dtype == "float32"
    stream.write(_for_float32(head, picture.pixels.shape[-1]) if is_retyped else head)
    volumes.write_values(stream, picture.pixels, order)


NIFTI = Format(
    "NIfTI",
    (".nii",),
    Signature(rb"(\x5c\x01\0\0|\0\0\x01\x5c).{340}n[+i]1\0|(\x1c\x02\0\0|\0\0\x02\x1c)n[+i]2\0"),
    _read,
    _write,
    dtypes=("uint8", "int8", "uint16", "int16", "uint32", "int32", "uint64", "int64", "float32", "float64"),
    colours=None,
    planes=Planes.ALIKE,
    sidecars=(".bval", ".bvec", ".bvals", ".bvecs", ".json"),
    extra=Extra("science", "nibabel"),
)
GZIPPED = volumes.gzipped(NIFTI)
