"""HDF5, with NeXus and HyperSpy, through h5py. The result is a copy of the file in which pictures are overwritten."""

from pathlib import Path
from typing import BinaryIO

from gdl_denoise.files.format import Extra, Format, ImageFile, Planes, Signature
from gdl_denoise.files.limits import Limits
from gdl_denoise.files.picture import Picture

_EXTENSIONS = (".h5", ".hdf5", ".hdf", ".he5", ".nxs", ".nx", ".nx5", ".nexus", ".hspy")


def _read(path: Path, limits: Limits) -> ImageFile:
    from gdl_denoise.files.formats.hdf5.reading import read

    pictures, unread = read(path, limits)
    return ImageFile(HDF5, pictures, unread=unread)


def _write(stream: BinaryIO, pictures: list[Picture]) -> list[str]:
    from gdl_denoise.files.formats.hdf5.writing import write

    return write(stream, pictures)


HDF5 = Format(
    "HDF5",
    _EXTENSIONS,
    # A block of the user's own may come first. The signature of a longer one is left for the library to find.
    Signature(rb"(.{512})?\x89HDF\r\n\x1a\n"),
    _read,
    _write,
    dtypes=None,
    colours=None,
    planes=Planes.ANY,
    read_only_extensions=_EXTENSIONS,
    extra=Extra("microscopy", "h5py"),
    takes_others=False,
    keeps_dtype=True,
    is_container=True,
)
