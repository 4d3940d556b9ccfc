"""Read an image in any supported format."""

import logging
from dataclasses import replace
from pathlib import Path

from gdl_denoise.files.format import ImageFile, reading
from gdl_denoise.files.formats import identify
from gdl_denoise.files.limits import Limits
from gdl_denoise.files.meaning.slicing import along_long_axes
from gdl_denoise.files.metadata import exif, records, xmp
from gdl_denoise.files.picture import Picture
from gdl_denoise.files.problems import FileProblem, explain
from gdl_denoise.options import MAX_PIXELS

# Libraries remark on harmless things, such as interlacing. What matters, they raise or we check.
for _library in ("imagecodecs", "tifffile", "PIL"):
    logging.getLogger(_library).addHandler(logging.NullHandler())


def _oriented(picture: Picture) -> Picture:
    """Every format with EXIF has its orientation there, or has made EXIF agree with its own."""
    block = picture.metadata.exif
    return picture.meaning(orientation=exif.orientation(block)) if block else picture


def _completed(picture: Picture) -> Picture:
    """With what is the same for all formats."""
    wraps = picture.wraps or xmp.is_full_panorama(picture.metadata.xmp)
    return along_long_axes(_oriented(replace(picture, metadata=records.lifted(picture.metadata), wraps=wraps)))


def read_image(path: Path, max_pixels: int = MAX_PIXELS) -> ImageFile:
    """Raises FileProblem, and nothing else, whatever the file holds."""
    try:
        kind = identify(path)
    except OSError as error:
        raise FileProblem(explain(error)) from error
    with reading(kind):
        image = kind.read(path, Limits(max_pixels))
        return replace(image, pictures=[_completed(picture) for picture in image.pictures])


class _Verdict(FileProblem):
    """Ends a read at the first header."""


def claims_more_than(path: Path, pixels: int) -> bool:
    """Whether a file's first header claims that many pixels. Decodes nothing; False for a bad file."""

    class Probe(Limits):
        def admit(self, planes: int, height: int, width: int, channels: int, value_bytes: int) -> None:
            raise _Verdict(planes * height * width > pixels)

    try:
        # Later pages are not seen, but they show in the file's size.
        if path.stat().st_size > 8 * pixels:
            return True
        identify(path).read(path, Probe())
    except Exception as error:
        return isinstance(error, _Verdict) and error.args[0]
    return False
