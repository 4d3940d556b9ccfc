"""The formats of microscopes' makers. Their libraries read them, and the result is an OME-TIFF."""

import copy
import importlib
from functools import partial
from pathlib import Path

from gdl_denoise.files.format import Extra, Format, ImageFile, Recogniser, Signature
from gdl_denoise.files.formats.hdf5 import HDF5
from gdl_denoise.files.formats.microscopes.series import pictures_in
from gdl_denoise.files.formats.tiff import OME_TIFF
from gdl_denoise.files.limits import Limits


def _read(name: str, adapter: str, path: Path, limits: Limits) -> ImageFile:
    # Where a library decodes as it opens, its adapter checks the headers first. That must not count twice.
    with importlib.import_module(f"{__name__}.{adapter}").opened(path, copy.copy(limits)) as contents:
        return ImageFile(_BY_NAME[name], *pictures_in(contents, limits))


def _declared(name: str, extensions: str, recognises: Recogniser, adapter: str, library: str) -> Format:
    """The adapter is a module beside this one, whose `opened` gives a file's `series.Contents`."""
    return Format(
        name,
        (),
        recognises,
        partial(_read, name, adapter),
        OME_TIFF.write,
        read_only_extensions=tuple(extensions.split()),
        becomes=OME_TIFF,
        extra=Extra("microscopy", library),
        takes_others=False,
    )


def _is_emd(path: Path, start: bytes) -> bool:
    return path.suffix.lower() == ".emd" and HDF5.recognises(path, start)


def _is_nd2(path: Path, start: bytes) -> bool:
    """The oldest are JPEG 2000 inside, and begin as such."""
    return start.startswith(b"\xda\xce\xbe\x0a") or (path.suffix.lower() == ".nd2" and start[4:8] == b"jP  ")


MICROSCOPES = (
    _declared("ND2", ".nd2", _is_nd2, "nikon", "nd2"),
    _declared("CZI", ".czi", Signature(rb"ZISRAWFILE"), "zeiss", "czifile"),
    _declared("LIF", ".lif", Signature(rb"p\0\0\0....\*....<\0L\0M\0S\0"), "leica", "liffile"),
    _declared("SER", ".ser", Signature(rb"II\x97\x01"), "tia", "rsciio"),
    _declared("EMD", ".emd", _is_emd, "emd", "rsciio"),
    # The version, the length, the byte order, the two flags and the count of the root's tags, and the first tag's kind.
    _declared("DM3", ".dm3", Signature(rb"\0\0\0\x03.{4}\0\0\0[\0\x01]{3}\0\0..[\x14\x15]"), "gatan", "rsciio"),
    _declared("DM4", ".dm4", Signature(rb"\0\0\0\x04.{8}\0\0\0[\0\x01]{3}\0{6}..[\x14\x15]"), "gatan", "rsciio"),
)
_BY_NAME = {each.name: each for each in MICROSCOPES}
