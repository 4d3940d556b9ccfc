"""Read back how a file was made, from the place where its format's writer says so."""

import contextlib
from collections.abc import Callable
from pathlib import Path

from gdl_denoise.files.formats import (
    avif,
    dicom,
    exr,
    fits,
    gif,
    heif,
    identify,
    jpeg,
    jpeg2000,
    jxl,
    mrc,
    png,
    pnm,
    raw,
    tiff,
    webp,
)
from gdl_denoise.files.metadata import items, records


def _in_items(path: Path) -> list[str]:
    return records.in_xmp(items.Items.parse(path.read_bytes()).xmp)


# By the name of a format or of its family. Each gives a file's records, the oldest first.
_READERS: dict[str, Callable[[Path], list[str]]] = {
    **dict.fromkeys((avif.AVIF.name, heif.HEIF.name), _in_items),
    **dict.fromkeys((tiff.TIFF.name, raw.RAW.name), tiff.records_in),
    **dict.fromkeys((jpeg2000.JP2.name, jpeg2000.CODESTREAM.name), jpeg2000.records_in),
    **dict.fromkeys((pnm.PBM.name, pnm.PGM.name, pnm.PPM.name), pnm.records_in),
    dicom.DICOM.name: dicom.records_in,
    exr.EXR.name: exr.records_in,
    fits.FITS.name: fits.records_in,
    gif.GIF.name: gif.records_in,
    jpeg.JPEG.name: jpeg.records_in,
    jxl.JXL.name: jxl.records_in,
    mrc.MRC.name: mrc.records_in,
    png.PNG.name: png.records_in,
    webp.WEBP.name: webp.records_in,
}


def history_of(path: Path) -> str | None:
    """Our latest record in a file, if it has one. Decodes no pixels, and never raises.

    It begins "Denoised by gdl-denoise", or "Written by gdl-denoise" if no pixel changed (see `records.as_unchanged`).
    """
    # Parsers meet damage with almost any kind of exception.
    with contextlib.suppress(Exception):
        kind = identify(path)
        return _READERS[kind.family or kind.name](path)[-1]
    return None
