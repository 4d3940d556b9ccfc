"""TIFF in all its kinds, through tifffile.

Pages are written back in their order with their tags. ImageJ, OME and tifffile describe axes and calibration
in those tags and by page number, so their descriptions stay true without being rewritten.
"""

from dataclasses import replace
from functools import partial
from pathlib import Path
from typing import BinaryIO

from gdl_denoise.files.format import Format, ImageFile, Planes, Signature
from gdl_denoise.files.limits import Limits
from gdl_denoise.files.metadata import records
from gdl_denoise.files.metadata.directories import SIGNATURE, Tag
from gdl_denoise.files.picture import Colour, Picture, left_out


def _read(path: Path, limits: Limits) -> ImageFile:
    from gdl_denoise.files.formats.tiff.reading import read

    return ImageFile(TIFF, *read(path, limits))


def records_in(path: Path) -> list[str]:
    import tifffile

    with tifffile.TiffFile(path, is_ome=False) as tiff:
        return records.in_xmp(tiff.pages.first.tags.valueof(Tag.XMP))


def _write(stream: BinaryIO, pictures: list[Picture], as_ome: bool = False) -> list[str]:
    from gdl_denoise.files.formats.tiff.writing import write

    return left_out(write(stream, pictures, as_ome), TIFF.name)


TIFF = Format(
    "TIFF",
    (".tif", ".tiff", ".btf", ".ome.tif", ".ome.tiff", ".ome.btf"),
    Signature(SIGNATURE),
    _read,
    _write,
    dtypes=None,
    colours=tuple(Colour),
    planes=Planes.ANY,
    keeps=("icc", "exif", "xmp", "iptc", "dpi", "text"),
    sidecars=(".tfw", ".tifw", ".wld", ".prj"),
)
# What another format becomes under such a name. Once written, it is read as any TIFF.
OME_TIFF = replace(
    TIFF,
    name="OME-TIFF",
    family=TIFF.name,
    extensions=(".ome.tif", ".ome.tiff", ".ome.btf"),
    recognises=Signature(rb"(?!)"),
    write=partial(_write, as_ome=True),
    keeps=(*TIFF.keeps, "spacing", "channels"),
)
