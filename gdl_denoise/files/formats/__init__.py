"""The formats, a module each, and how a file's content or name leads to one."""

import re
from pathlib import Path

from gdl_denoise.files.disk.stores import is_store
from gdl_denoise.files.format import Format
from gdl_denoise.files.formats import (
    avif,
    bmp,
    dicom,
    exr,
    fits,
    foreign,
    gif,
    hdf5,
    heif,
    ico,
    jpeg,
    jpeg2000,
    jxl,
    microscopes,
    mrc,
    nifti,
    npy,
    plain,
    png,
    pnm,
    raw,
    tiff,
    webp,
    zarr,
)
from gdl_denoise.files.problems import FileProblem

# Of those that recognise a file or share an extension, the first has it.
_IN_ORDER = (
    # Its first 128 bytes are free, and may be a TIFF's.
    dicom.DICOM,
    *microscopes.MICROSCOPES,
    hdf5.HDF5,
    png.PNG,
    raw.RAW,
    tiff.OME_TIFF,
    tiff.TIFF,
    jpeg.JPEG,
    webp.WEBP,
    avif.AVIF,
    heif.HEIF,
    exr.EXR,
    jxl.JXL,
    jpeg2000.JP2,
    jpeg2000.CODESTREAM,
    bmp.BMP,
    gif.GIF,
    pnm.PNM,
    pnm.PBM,
    pnm.PGM,
    pnm.PPM,
    npy.NPY,
    fits.FITS,
    fits.GZIPPED,
    nifti.NIFTI,
    nifti.GZIPPED,
    mrc.MRC,
    mrc.GZIPPED,
    zarr.ZARR,
    ico.ICO,
    plain.SGI,
    plain.PCX,
    plain.QOI,
    plain.TGA,
)
# Those that can be written.
FORMATS = {each.name: each for each in _IN_ORDER if each.extensions}
EXTENSIONS = {
    extension: next(first for first in _IN_ORDER if extension in first.extensions)
    for each in _IN_ORDER
    for extension in each.extensions
}
# Other kinds of file have these too.
_AMBIGUOUS = (
    ".map",
    ".map.gz",
    ".rec",
    ".st",
    ".ali",
    ".ima",
    ".fit",
    ".fts",
    ".fz",
    ".ser",
    ".emd",
    ".hdf",
    ".nx",
    ".nexus",
)
# Enough for any signature.
START_BYTES = 1024


def split_name(path: Path) -> tuple[str, str]:
    """The stem and the extension. Readers go by a double extension, so it stays in one piece."""
    if re.search(r"(\.\d+){3}$", path.name):
        # DICOM files are often named by their UID.
        return path.name, ""
    inner = Path(path.stem)
    double = inner.suffix + path.suffix
    return (inner.stem, double) if double.lower() in EXTENSIONS else (path.stem, path.suffix)


def named_by(path: Path) -> Format | None:
    """The format that a name promises."""
    return EXTENSIONS.get(split_name(path)[1].lower())


def _read_only_by(path: Path) -> Format | None:
    return next((each for each in _IN_ORDER if path.suffix.lower() in each.read_only_extensions), None)


def _recognised(path: Path) -> Format:
    if is_store(path):
        return zarr.ZARR
    if path.exists() and not path.is_file():
        raise FileProblem("not a regular file")
    with path.open("rb") as stream:
        start = stream.read(START_BYTES)
    if not start:
        raise FileProblem("the file is empty")
    promised = None if path.suffix.lower() in _AMBIGUOUS else _read_only_by(path)
    found = next((each for each in _IN_ORDER if each.recognises(path, start)), promised)
    if found is None:
        families = ", ".join(dict.fromkeys(each.family or each.name for each in _IN_ORDER))
        raise FileProblem(foreign.advice(path, start) or f"not an image in a supported format ({families})")
    return found


def identify(path: Path) -> Format:
    """A file's format, by its content."""
    found = _recognised(path)
    if found.lack:
        raise FileProblem(found.lack)
    return found


def expected_of(path: Path) -> Format | None:
    """For what turns up in a folder. An image's extension counts even on a damaged file, so that it gets reported."""
    extension, named = split_name(path)[1].lower(), named_by(path) or _read_only_by(path)
    if named and extension not in _AMBIGUOUS:
        return named
    try:
        found = _recognised(path)
    except (FileProblem, OSError):
        return None
    return found if (found == named or not extension or found.has_any_name) and path.name != dicom.INDEX else None
