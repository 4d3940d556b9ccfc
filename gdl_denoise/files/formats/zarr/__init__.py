"""OME-Zarr 0.4 and 0.5, through zarr. Large stores go through `parts`, and the rest are read whole."""

from pathlib import Path
from typing import BinaryIO

from gdl_denoise.files.disk.stores import is_store
from gdl_denoise.files.format import Extra, Format, ImageFile, Planes
from gdl_denoise.files.limits import Limits
from gdl_denoise.files.picture import Picture


def _recognises(path: Path, start: bytes) -> bool:
    return is_store(path)


def _read(path: Path, limits: Limits) -> ImageFile:
    from gdl_denoise.files.formats.zarr.reading import read

    return ImageFile(ZARR, read(path, limits), can_be_copied=False)


def _write(stream: BinaryIO, pictures: list[Picture]) -> None:
    from gdl_denoise.files.formats.zarr.writing import write

    write(stream, pictures)


ZARR = Format(
    "OME-Zarr",
    (".ome.zarr", ".zarr"),
    _recognises,
    _read,
    _write,
    dtypes=None,
    colours=None,
    planes=Planes.ANY,
    extra=Extra("science", "zarr"),
    takes_others=False,
    is_folder=True,
    has_any_name=True,
)
