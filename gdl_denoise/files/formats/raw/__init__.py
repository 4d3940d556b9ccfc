"""Camera raw. LibRaw reads any maker's file, and the denoised mosaic is written as a DNG."""

from pathlib import Path
from typing import BinaryIO

from gdl_denoise.files.format import Extra, Format, ImageFile, Signature
from gdl_denoise.files.formats.raw.container import LINEAR, MOSAIC, pages
from gdl_denoise.files.limits import Limits
from gdl_denoise.files.metadata.directories import SIGNATURE, Tag
from gdl_denoise.files.picture import Picture

_MAKERS = "3fr arw cr2 cr3 crw dcr erf fff iiq k25 kdc mef mos mrw nef nrw orf pef raf rw2 rwl sr2 srf srw x3f"
_EXTENSIONS = tuple(f".{name}" for name in _MAKERS.split())
_OWN_CONTAINERS = Signature(
    rb"....ftypcrx |FUJIFILMCCD-RAW|IIR[OS]|MMOR|IIU\0|IIII.waR|MMMMRaw"
    rb"|FOVb|\0MRM|II\x1a\0\0\0HEAPCCDR|II\*\0....CR\x02"
)


def _recognises(path: Path, start: bytes) -> bool:
    if _OWN_CONTAINERS(path, start):
        return True
    if not Signature(SIGNATURE)(path, start):
        return False
    with path.open("rb") as stream:
        layout, found = pages(stream)
    is_raw = any(layout.number(page.get(Tag.PHOTOMETRIC)) in (MOSAIC, LINEAR) for page in found)
    return is_raw or Tag.DNG_VERSION in found[0] or path.suffix.lower() in _EXTENSIONS


def _read(path: Path, limits: Limits) -> ImageFile:
    from gdl_denoise.files.formats.raw.reading import read

    return ImageFile(RAW, *read(path, limits))


def _write(stream: BinaryIO, pictures: list[Picture]) -> list[str]:
    from gdl_denoise.files.formats.raw.dng import write

    return write(stream, *pictures)


RAW = Format(
    "camera raw",
    (".dng",),
    _recognises,
    _read,
    _write,
    dtypes=None,
    keeps=("exif", "xmp", "iptc"),
    extra=Extra("photo", "rawpy"),
    takes_others=False,
    keeps_dtype=True,
    read_only_extensions=_EXTENSIONS,
)
