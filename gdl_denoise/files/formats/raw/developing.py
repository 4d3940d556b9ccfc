"""Raw values as an ordinary picture, through LibRaw."""

import io
import struct
from dataclasses import replace

import numpy as np
import rawpy

from gdl_denoise.engine.arrays import Array
from gdl_denoise.files.disk.stdio import suppressed_output
from gdl_denoise.files.formats.raw import dng, opcodes, saturation
from gdl_denoise.files.formats.raw.dng import Dng
from gdl_denoise.files.meaning.calibration import Crop
from gdl_denoise.files.metadata import exif, xmp
from gdl_denoise.files.metadata.directories import Directory, Tag, Type
from gdl_denoise.files.picture import Metadata, Picture
from gdl_denoise.files.problems import FileProblem

_SRGB_CURVE = (2.4, 12.92)
# LibRaw's usual method for X-Trans refuses a picture that is smaller than this.
_TILE = 512
_TOP = 65535
_SRGB = 1  # as EXIF's colour space
_OF_BLACK = (Dng.BLACK, Dng.BLACK_SIZE, Dng.BLACK_BY_ROW, Dng.BLACK_BY_COLUMN)
# Beyond this, 16 bits are all black or all white.
_MOST_STOPS = 16
_OF_THE_RAW_VALUES = {Tag.FILTER_PATTERN, Tag.INTEROPERABILITY, Tag.PIXEL_WIDTH, Tag.PIXEL_HEIGHT}
_XMP_OF_THE_RESULT: dict[tuple[str, str], object] = {
    (xmp.EXIF, "ColorSpace"): _SRGB,
    (xmp.EXIF, "CFAPattern"): None,
    **{
        (xmp.TIFF, name): None
        for name in ("BitsPerSample", "Compression", "PhotometricInterpretation", "SamplesPerPixel")
    },
    ("http://ns.adobe.com/photoshop/1.0/", "ICCProfile"): None,
    ("http://purl.org/dc/elements/1.1/", "format"): None,
}


def _numbers(picture: Picture, code: int) -> Array:
    """Those of one of its tags, or else a zero."""
    return np.array(picture.native.layout.numbers(picture.native.tags.get(code)) or [0], np.float32)


def _lists_with_curves(picture: Picture) -> list[int]:
    """Those that we apply. The last is meant for after demosaicing, which linear raw does not need."""
    lists = [Dng.STEPS_BEFORE_LEVELS, Dng.STEPS_AFTER_LEVELS]
    lists += [Dng.STEPS_AFTER_DEMOSAICING] * (picture.calibration.mosaic is None)
    return [code for code in lists if opcodes.has_curves(picture.native.tags.get(code))]


def _blacks(picture: Picture) -> Array:
    """For each of its values: a pattern that repeats, and an amount for each row and column."""
    height, width, channels = picture.pixels.shape[1:]
    rows, columns = np.clip(np.resize(_numbers(picture, Dng.BLACK_SIZE), 2), 1, (height, width)).astype(int)
    pattern = np.resize(_numbers(picture, Dng.BLACK), (rows, columns, channels))
    by_row = np.resize(_numbers(picture, Dng.BLACK_BY_ROW), height)
    by_column = np.resize(_numbers(picture, Dng.BLACK_BY_COLUMN), width)
    blacks = pattern[np.ix_(np.arange(height) % rows, np.arange(width) % columns)]
    return np.asarray(blacks + by_row[:, None, None] + by_column[:, None])


def _linearised(picture: Picture) -> Picture:
    """With the curves undone by which its values were stored, as 16-bit integers from a black of zero."""
    if not (lists := _lists_with_curves(picture)):
        return picture
    native: dng.Native = picture.native
    frame, (top, left), blacks = dng.frame_of(picture).astype(np.float32), native.corner, _blacks(picture)
    opcodes.apply_curves(native.tags.get(Dng.STEPS_BEFORE_LEVELS), frame, _TOP)
    inside = frame[top : top + picture.pixels.shape[1], left : left + picture.pixels.shape[2]]
    values = np.clip(np.nan_to_num((inside - blacks) / (picture.white - blacks.max())), 0, 1)
    for code in (each for each in lists if each != Dng.STEPS_BEFORE_LEVELS):
        opcodes.apply_curves(native.tags[code], values, 1)
    pixels = np.rint(_TOP * values).astype(np.uint16)[None]
    tags = {code: field for code, field in native.tags.items() if code not in _OF_BLACK}
    tags[Dng.WHITE] = native.layout.field(Type.LONG, *[_TOP] * frame.shape[2])
    native = native._replace(
        tags=tags, frame=np.zeros(frame.shape, np.uint16), ceiling=saturation.ceiling(pixels, _TOP)
    )
    return replace(picture, pixels=pixels, native=native).meaning(black=0, white=_TOP)


def _in_integers(picture: Picture) -> tuple[Directory, Array]:
    """Left to itself, LibRaw takes the brightest float for white, which darkens all the rest."""
    layout, tags, frame = picture.native.layout, picture.native.tags, dng.frame_of(picture)
    if frame.dtype.kind != "f":
        return tags, frame
    gain = _TOP / picture.white
    blacks = np.clip(np.rint(gain * np.array(layout.numbers(tags.get(Dng.BLACK)) or [0])), 0, _TOP).astype(int)
    levels = {Dng.BLACK: layout.field(Type.LONG, *blacks), Dng.WHITE: layout.field(Type.LONG, *[_TOP] * frame.shape[2])}
    tags = {code: field for code, field in tags.items() if code not in (Dng.BLACK_BY_COLUMN, Dng.BLACK_BY_ROW)}
    return tags | levels, np.rint(gain * np.clip(np.nan_to_num(frame), 0, picture.white)).astype(np.uint16)


def _exposure(picture: Picture) -> dict[str, float]:
    """As the file states it. Clipping every colour where the first one fills up keeps highlights neutral."""
    stops = _numbers(picture, Dng.EXPOSURE)[0] + _numbers(picture, Dng.EXPOSURE_OFFSET)[0]
    gain = float(2 ** np.clip(np.nan_to_num(stops), -_MOST_STOPS, _MOST_STOPS))
    if (ceiling := picture.native.ceiling) is None:
        return {"bright": gain}
    black = picture.calibration.black
    # LibRaw counts this level from black.
    return {"user_sat": int(ceiling - black), "bright": gain * (ceiling - black) / (picture.white - black)}


def _metadata(picture: Picture) -> Metadata:
    old = picture.metadata
    layout, top, *_ = exif.parse(old.exif)
    if isinstance(details := top.get(Tag.EXIF), dict):
        details = {code: field for code, field in details.items() if code not in _OF_THE_RAW_VALUES}
        top[Tag.EXIF] = details | {Tag.COLOUR_SPACE: layout.field(Type.SHORT, _SRGB)}
    return replace(
        old,
        exif=exif.pack(top, layout.order)[0],
        xmp=xmp.restated(old.xmp, _XMP_OF_THE_RESULT),
        native_only=(*old.native_only, *opcodes.left_undone(picture.native.tags, _lists_with_curves(picture))),
    )


def _crop(picture: Picture, size: tuple[int, ...]) -> Crop | None:
    """LibRaw stretches a picture whose pixels are not square."""
    if (crop := picture.calibration.crop) is None:
        return None
    stretch = np.tile(np.divide(size, picture.pixels.shape[1:3]), 2)
    return Crop.inside(size, *np.rint(stretch * crop).astype(int).tolist())


def develop(picture: Picture) -> Picture:
    """As 16-bit sRGB, with the camera's white balance and the exposure as shot. It is neither cropped nor turned."""
    try:
        picture = _linearised(picture)
    except (ValueError, IndexError, struct.error) as error:
        raise FileProblem("the curve of its raw values is damaged; write a DNG instead") from error
    dng.write_frame(stream := io.BytesIO(), picture.native.layout, *_in_integers(picture))
    stream.seek(0)
    try:
        with suppressed_output(), rawpy.imread(stream) as raw:
            raw.unpack()
            options = {"gamma": _SRGB_CURVE, "no_auto_bright": True, "adjust_maximum_thr": 0, "user_flip": 0}
            options |= _exposure(picture)
            is_small = min(picture.pixels.shape[1:3]) < _TILE and len(np.atleast_1d(raw.raw_pattern)) > 2
            method = rawpy.DemosaicAlgorithm.VNG if is_small else None
            pixels = raw.postprocess(use_camera_wb=True, output_bps=16, demosaic_algorithm=method, **options)
    except rawpy.LibRawError as error:
        raise FileProblem("LibRaw cannot develop it; write a DNG instead") from error
    shown = Picture.from_samples(np.atleast_3d(pixels)[None], metadata=_metadata(picture), history=picture.history)
    return shown.meaning(orientation=picture.calibration.orientation, crop=_crop(picture, pixels.shape[:2]))
