"""The formats, a module each, and how a file's content or name leads to one."""

from pathlib import Path

from gdl_denoise.files.format import Format
from gdl_denoise.files.formats import (
    avif,
    bmp,
    foreign,
    gif,
    ico,
    jpeg,
    jpeg2000,
    jxl,
    npy,
    plain,
    png,
    pnm,
    tiff,
    webp,
)
from gdl_denoise.files.problems import FileProblem

# Of those that recognise a file or share an extension, the first has it.
_IN_ORDER = (
    png.PNG,
    tiff.TIFF,
    jpeg.JPEG,
    webp.WEBP,
    avif.AVIF,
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
    ico.ICO,
    plain.SGI,
    plain.PCX,
    plain.QOI,
    plain.TGA,
)
FORMATS = {each.name: each for each in _IN_ORDER}
EXTENSIONS = {
    extension: next(first for first in _IN_ORDER if extension in first.extensions)
    for each in _IN_ORDER
    for extension in each.extensions
}
# Enough for any signature.
START_BYTES = 1024


def split_name(path: Path) -> tuple[str, str]:
    """The stem and the extension. Readers go by a double extension, so it stays in one piece."""
    inner = Path(path.stem)
    double = inner.suffix + path.suffix
    return (inner.stem, double) if double.lower() in EXTENSIONS else (path.stem, path.suffix)


def named_by(path: Path) -> Format | None:
    """The format that a name promises."""
    return EXTENSIONS.get(split_name(path)[1].lower())


def identify(path: Path) -> Format:
    """A file's format, by its content."""
    if path.exists() and not path.is_file():
        raise FileProblem("not a regular file")
    with path.open("rb") as stream:
        start = stream.read(START_BYTES)
    if not start:
        raise FileProblem("the file is empty")
    if foreign.is_raw_in_tiff(path, start):
        raise FileProblem(foreign.CAMERA_RAW)
    found = next((each for each in _IN_ORDER if each.recognises(path, start)), None)
    if found is None:
        raise FileProblem(foreign.advice(path, start) or f"not an image in a supported format ({', '.join(FORMATS)})")
    return found
