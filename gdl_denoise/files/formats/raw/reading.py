"""Read a raw file's values as the sensor gave them, with all that a developer needs to know about them."""

import contextlib
import io
from collections.abc import Iterator
from pathlib import Path
from typing import Any

import numpy as np
import rawpy

from gdl_denoise.engine.arrays import Array
from gdl_denoise.files.disk.stdio import suppressed_output
from gdl_denoise.files.formats.raw import calibration, dng, shot
from gdl_denoise.files.formats.raw.container import LINEAR, MOSAIC, pages
from gdl_denoise.files.formats.raw.dng import Dng
from gdl_denoise.files.formats.tiff.tags import STORAGE, YCBCR
from gdl_denoise.files.limits import Limits
from gdl_denoise.files.metadata import exif
from gdl_denoise.files.metadata.directories import Directory, Field, Layout, Tag, between
from gdl_denoise.files.picture import Colour, Metadata, Picture, Sensor
from gdl_denoise.files.problems import FileProblem

# LibRaw has applied these, or they identify the old values.
_SPENT = {Dng.LINEARIZATION, Dng.DATA_ID, Dng.NEW_DIGEST, *between(Dng.DIGEST, Dng.ROW_INTERLEAVE)}
_OF_PREVIEWS = {Tag.SUB_IFDS, *between(Dng.FIRST_PREVIEW, Dng.LAST_PREVIEW)} | YCBCR
_DROPPED = {
    Dng.ORIGINAL_FILE: "the embedded original",
    Dng.MORE_PROFILES: "camera profiles after the first",
    Dng.NOISE_PROFILE: "the noise profile",
    Tag.CONTENT_CREDENTIALS: "the content credentials (C2PA)",
}
_LOSSY_JPEG, _FLOATS = 34892, 3
# A sensor may fill up this far below the stated white. The share is LibRaw's own.
_LOWEST_SATURATION = 0.75


@contextlib.contextmanager
def _unpacked(content: bytes, limits: Limits) -> Iterator[Any]:
    try:
        with rawpy.RawPy() as raw:
            with suppressed_output():
                # Given a name, LibRaw would look for a JPEG beside the file.
                raw.open_buffer(io.BytesIO(content))
                limits.admit(1, raw.sizes.raw_height, raw.sizes.raw_width, 3, 2)
                raw.unpack()
            yield raw
    except rawpy.LibRawFileUnsupportedError as error:
        raise ValueError("LibRaw does not know this camera or coding, or the file is cut short") from error
    except rawpy.LibRawError as error:
        raise ValueError("the file is cut short, or its values cannot be decoded") from error


def _carried(raw: Any, layout: Layout, found: list[Directory]) -> tuple[Directory, Array, list[str]]:
    """A DNG's own tags say more than LibRaw passes on: two illuminants, profiles, lens corrections."""
    fulls = [page for page in found if not layout.number(page.get(Tag.SUBFILE_TYPE))]
    page = next((page for page in fulls if layout.number(page.get(Tag.PHOTOMETRIC)) in (MOSAIC, LINEAR)), None)
    if page is None:
        raise FileProblem("this DNG has no full-size raw page")
    tags, unwanted = found[0] | page, {*_SPENT, *_OF_PREVIEWS, *_DROPPED, *STORAGE - {Tag.PHOTOMETRIC}}
    dropped = [name for code, name in _DROPPED.items() if code in tags]
    private, kind = tags.get(Dng.PRIVATE), page.get(Tag.SAMPLE_FORMAT)
    if isinstance(private, Field) and not private.data.startswith(b"Adobe\0"):
        # Only Adobe's are sure to hold at another place in the file.
        unwanted.add(Dng.PRIVATE)
        dropped.append("the camera maker's notes")
    is_float = isinstance(kind, Field) and _FLOATS in kind.data
    if is_float or layout.number(page.get(Tag.COMPRESSION)) == _LOSSY_JPEG:
        # LibRaw brings these to 16 bits on a scale of its own.
        tags |= calibration.levels(raw, layout)
        unwanted |= {Dng.BLACK_BY_COLUMN, Dng.BLACK_BY_ROW, Dng.STEPS_AFTER_LEVELS}
        dropped += ["its floating point, for 16-bit integers"] * is_float
    frame = raw.raw_image[: layout.number(page.get(Tag.LENGTH)), : layout.number(page.get(Tag.WIDTH))]
    return {code: field for code, field in tags.items() if code not in unwanted}, frame, dropped


def _camera(tags: Directory) -> Field:
    names = (field.data for code in (Tag.MAKE, Tag.MODEL) if isinstance(field := tags.get(code), Field))
    words = b" ".join(names).replace(b"\0", b" ").decode("latin-1").split()
    return shot.text(" ".join(dict.fromkeys(words)) or "Unknown camera")


def _saturation(raw: Any, pixels: Array) -> int:
    highest = int(pixels.max())
    stated = [each for each in raw.camera_white_level_per_channel or () if each > _LOWEST_SATURATION * raw.white_level]
    return int(min(raw.white_level, *stated, max(highest, _LOWEST_SATURATION * raw.white_level)))


def _has_preview(raw: Any) -> bool:
    with contextlib.suppress(rawpy.LibRawError), suppressed_output():
        return bool(raw.extract_thumb())
    return False


def read(path: Path, limits: Limits) -> tuple[list[Picture], tuple[str, ...], bool]:
    """The fields of an `ImageFile`."""
    content = path.read_bytes()
    layout, found = pages(io.BytesIO(content))
    is_dng = Tag.DNG_VERSION in found[0]
    with _unpacked(content, limits) as raw:
        sizes, pattern = raw.sizes, calibration.pattern_of(raw)
        if raw.raw_image_visible.shape[:2] != (sizes.height, sizes.width):
            raise FileProblem("a sensor with diagonal rows is not supported; develop it to a 16-bit TIFF first")
        channels = raw.num_colors if pattern is None else 1
        layout, about_shot, dropped = shot.tags_of(raw, content, layout, found[0])
        if is_dng:
            (tags, frame, dropped), corner = _carried(raw, layout, found), (sizes.top_margin, sizes.left_margin)
        else:
            tags = about_shot | calibration.described(raw, content, layout) | {Dng.CAMERA: _camera(about_shot)}
            tags |= {code: found[0][code] for code in found[0].keys() & {Tag.XMP}}
            frame, corner = raw.raw_image_visible, (0, 0)
        frame = np.atleast_3d(frame)[..., :channels].copy()
        pixels = frame[None, corner[0] : corner[0] + sizes.height, corner[1] : corner[1] + sizes.width]
        sensor, meaning = Sensor(_saturation(raw, pixels), dng.develop), calibration.meaning_of(raw)
        dropped += ["the previews"] * (len(found) > 1 or _has_preview(raw))
    packet = tags.get(Tag.XMP)
    picture = Picture(
        pixels,
        {1: Colour.GREY, 3: Colour.RGB}.get(channels, Colour.CHANNELS),
        calibration=meaning,
        sensor=sensor,
        metadata=Metadata(
            exif=exif.pack(about_shot, layout.order)[0], xmp=packet.data if isinstance(packet, Field) else None
        ),
        native=dng.Native(layout, tags, frame, corner),
    )
    return [picture], tuple(dropped), is_dng
