"""DICOM, through pydicom. The result is a derived image in a series of its own."""

from pathlib import Path
from typing import BinaryIO

from gdl_denoise.files.format import Extra, Format, ImageFile, Place, Planes, Signature
from gdl_denoise.files.limits import Limits
from gdl_denoise.files.picture import Picture

# The list of a disc's files, which is itself in this format.
INDEX = "DICOMDIR"


def _read(path: Path, limits: Limits) -> ImageFile:
    from gdl_denoise.files.formats.dicom.reading import read

    picture, dropped = read(path, limits)
    # Even a slice that does not change must join the new series. A dose is no image, and nothing is derived from it.
    data = picture.calibration.data
    return ImageFile(DICOM, [picture], dropped, can_be_copied=data is not None and data.is_stated)


def _write(stream: BinaryIO, pictures: list[Picture]) -> list[str]:
    from gdl_denoise.files.formats.dicom.writing import write

    return write(stream, *pictures)


def records_in(path: Path) -> list[str]:
    from gdl_denoise.files.formats.dicom import writing

    return writing.records_in(path)


def _place(path: Path) -> Place:
    from gdl_denoise.files.formats.dicom.geometry import place

    return place(path)


DICOM = Format(
    "DICOM",
    (".dcm", ".dicom", ".ima"),
    # Old files have no preamble, and begin with one of the first elements of group 8.
    Signature(rb".{128}DICM|\x08\0[\0\5\x08]\0(UL|CS|.\0\0\0).{0,400}1\.2\.840\.10008\."),
    _read,
    _write,
    dtypes=None,
    colours=None,
    planes=Planes.ALIKE,
    extra=Extra("science", "pydicom"),
    takes_others=False,
    keeps_dtype=True,
    has_any_name=True,
    place=_place,
)
