"""Read a raw file's values as the sensor gave them, with all that a developer needs to know about them."""

import contextlib
import io
from collections.abc import Iterator
from dataclasses import replace
from pathlib import Path
from typing import Any

import numpy as np
import rawpy

from gdl_denoise.files.disk.stdio import suppressed_output
from gdl_denoise.files.formats.raw import calibration, decoding, dng, opcodes, saturation, shot
from gdl_denoise.files.formats.raw.container import FRAMES, PREVIEWS, other_pages, pages, raw_page
from gdl_denoise.files.formats.raw.developing import develop
from gdl_denoise.files.formats.raw.dng import Dng
from gdl_denoise.files.formats.tiff.tags import STORAGE, YCBCR
from gdl_denoise.files.limits import Limits
from gdl_denoise.files.metadata import exif
from gdl_denoise.files.metadata.directories import Directory, Field, Layout, Tag, Type, between
from gdl_denoise.files.picture import Colour, Metadata, Picture, Sensor
from gdl_denoise.files.problems import FileProblem

# These say how the old values were stored, or identify them.
_SPENT = {
    Dng.DATA_ID,
    Dng.NEW_DIGEST,
    Dng.COLUMN_INTERLEAVE,
    *between(Dng.DIGEST, Dng.ROW_INTERLEAVE),
    *between(Dng.FIRST_JPEG_XL, Dng.LAST_JPEG_XL),
    *STORAGE - {Tag.PHOTOMETRIC},
}
_OF_PREVIEWS = {Tag.SUB_IFDS, *between(Dng.FIRST_PREVIEW, Dng.LAST_PREVIEW)} | YCBCR
_DROPPED = {
    Dng.ORIGINAL_FILE: "the embedded original",
    Dng.MORE_PROFILES: "camera profiles after the first",
    Dng.NOISE_PROFILE: "the noise profile",
    Tag.CONTENT_CREDENTIALS: "the content credentials (C2PA)",
}
_LOSSY_JPEG = 34892
# Sony's tables for vignetting, colour fringes and distortion, in the raw page.
_LENS_TABLES = {0x7032, 0x7035, 0x7037}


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


def _own_tags(layout: Layout, found: list[Directory]) -> tuple[Directory, list[str]]:
    """A DNG's own tags say more than LibRaw passes on: two illuminants, profiles, lens corrections."""
    tags, unwanted = found[0] | raw_page(layout, found), {*_SPENT, *_OF_PREVIEWS, *_DROPPED}
    dropped = [name for code, name in _DROPPED.items() if code in tags]
    private = tags.get(Tag.DNG_PRIVATE)
    if isinstance(private, Field) and not private.data.startswith(b"Adobe\0"):
        # Only Adobe's are sure to hold at another place in the file.
        unwanted.add(Tag.DNG_PRIVATE)
        dropped.append("the camera maker's notes")
    return {code: field for code, field in tags.items() if code not in unwanted}, dropped


def _for_unpacked(raw: Any, layout: Layout, page: Directory, tags: Directory) -> tuple[Directory, list[str]]:
    """A DNG's tags, made true of the 16-bit integers that LibRaw gives."""
    levels, applied, dropped = calibration.levels(raw, layout), {Dng.LINEARIZATION}, []
    if layout.number(page.get(Tag.COMPRESSION)) == _LOSSY_JPEG:
        # LibRaw brings these to a scale of its own, by the curve among their opcodes.
        tags = tags | levels
        applied |= {Dng.BLACK_BY_COLUMN, Dng.BLACK_BY_ROW, Dng.STEPS_AFTER_LEVELS}
        dropped = [name for name in opcodes.names_in(tags.get(Dng.STEPS_AFTER_LEVELS)) if name != opcodes.CURVE]
    # Where no white is stated, it is the largest value of the old depth.
    white: Directory = {Dng.WHITE: levels[Dng.WHITE]}
    return white | {code: field for code, field in tags.items() if code not in applied}, dropped


def _camera(tags: Directory) -> Field:
    names = (field.data for code in (Tag.MAKE, Tag.MODEL) if isinstance(field := tags.get(code), Field))
    words = b" ".join(names).replace(b"\0", b" ").decode("latin-1").split()
    return shot.text(" ".join(dict.fromkeys(words)) or "Unknown camera")


def _has_preview(raw: Any) -> bool:
    with contextlib.suppress(rawpy.LibRawError), suppressed_output():
        return bool(raw.extract_thumb())
    return False


def _has_more_frames(content: bytes) -> bool:
    """As from pixel shift or dual pixels. rawpy does not give their number."""
    with contextlib.suppress(rawpy.LibRawError), suppressed_output(), rawpy.RawPy() as raw:
        raw.set_unpack_params(shot_select=1)
        raw.open_buffer(io.BytesIO(content))
        raw.unpack()
        return True
    return False


def _bytes(tags: Directory, code: int) -> bytes | None:
    return field.data if isinstance(field := tags.get(code), Field) else None


def _picture(raw: Any, native: dng.Native, about_shot: Directory) -> Picture:
    layout, tags, (top, left), sizes = native.layout, native.tags, native.corner, raw.sizes
    if raw.raw_image_visible.shape[:2] != (sizes.height, sizes.width):
        raise FileProblem("a sensor with diagonal rows is not supported; develop it to a 16-bit TIFF first")
    channels = raw.num_colors if calibration.pattern_of(raw) is None else 1
    frame = np.atleast_3d(native.frame)[..., :channels].copy()
    pixels = frame[None, top : top + sizes.height, left : left + sizes.width]
    # The tags that will be written are true of these values, which LibRaw's own levels need not be.
    black = float(np.mean(layout.numbers(tags.get(Dng.BLACK)) or 0))
    white = int(min(layout.numbers(tags.get(Dng.WHITE)), default=1)) or 1
    meaning = replace(calibration.geometry_of(raw), black=black, white=white)
    ceiling = None if frame.dtype.kind == "f" else saturation.ceiling(pixels, white)
    block = exif.pack(about_shot, layout.order)[0]
    return Picture(
        pixels,
        {1: Colour.GREY, 3: Colour.RGB}.get(channels, Colour.CHANNELS),
        calibration=meaning,
        sensor=Sensor(ceiling or saturation.level(raw, pixels, white), develop),
        metadata=Metadata(exif=block, xmp=_bytes(tags, Tag.XMP), iptc=_bytes(tags, Tag.IPTC)),
        native=native._replace(frame=frame, ceiling=ceiling),
    )


def _read_dng(content: bytes, layout: Layout, found: list[Directory], limits: Limits) -> tuple[Picture, list[str]]:
    page, (tags, dropped) = raw_page(layout, found), _own_tags(layout, found)
    if (frame := decoding.own_frame(content, layout, page, limits)) is not None:
        if frame.dtype.kind != "f":
            (bits, *_) = layout.numbers(page.get(Tag.BITS_PER_SAMPLE))
            tags.setdefault(Dng.WHITE, layout.field(Type.LONG, *[2 ** int(bits) - 1] * frame.shape[2]))
        # LibRaw reads all the rest from an uncompressed copy.
        dng.write_frame(plain := io.BytesIO(), layout, tags, frame)
        content = plain.getvalue()
    with _unpacked(content, limits) as raw:
        if frame is None or frame.dtype.kind != "f":
            frame = raw.raw_image[: layout.number(page.get(Tag.LENGTH)), : layout.number(page.get(Tag.WIDTH))]
            tags, lost = _for_unpacked(raw, layout, page, tags)
            dropped += lost
        _, about_shot, only_in_dng = shot.tags_of(raw, content, layout, found[0])
        picture = _picture(
            raw, dng.Native(layout, tags, frame, (raw.sizes.top_margin, raw.sizes.left_margin)), about_shot
        )
        others = other_pages(layout, found)
        # LibRaw would offer a further frame as a preview.
        dropped += others + [PREVIEWS] * (FRAMES not in others and _has_preview(raw))
    return replace(picture, metadata=replace(picture.metadata, native_only=tuple(only_in_dng))), dropped


def _read_makers(content: bytes, layout: Layout, found: list[Directory], limits: Limits) -> tuple[Picture, list[str]]:
    with _unpacked(content, limits) as raw:
        layout, about_shot, dropped = shot.tags_of(raw, content, layout, found[0])
        tags = about_shot | calibration.described(raw, content, layout) | {Dng.CAMERA: _camera(about_shot)}
        tags |= {code: found[0][code] for code in found[0].keys() & {Tag.XMP, Tag.IPTC}}
        frame, pattern = raw.raw_image_visible, calibration.pattern_of(raw)
        if pattern is not None and decoding.is_phase_one(content):
            frame = decoding.corrected(content, calibration.colours_of(raw, pattern))
            tags |= calibration.levels(raw, layout, subtracted=max(raw.black_level_per_channel))
        dropped += [opcodes.LENS] * any(page.keys() & _LENS_TABLES for page in found)
        dropped += [FRAMES] * _has_more_frames(content) + [PREVIEWS] * (len(found) > 1 or _has_preview(raw))
        return _picture(raw, dng.Native(layout, tags, frame, (0, 0)), about_shot), dropped


def read(path: Path, limits: Limits) -> tuple[list[Picture], tuple[str, ...], bool]:
    """The fields of an `ImageFile`."""
    content = path.read_bytes()
    layout, found = pages(io.BytesIO(content))
    is_dng = Tag.DNG_VERSION in found[0]
    picture, dropped = (_read_dng if is_dng else _read_makers)(content, layout, found, limits)
    return [picture], tuple(dropped), is_dng
