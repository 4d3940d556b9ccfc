"""Write a DNG of one uncompressed page, and develop one."""

import io
from dataclasses import replace
from enum import IntEnum
from typing import BinaryIO, NamedTuple

import numpy as np
import rawpy

from gdl_denoise.engine.arrays import Array
from gdl_denoise.files.disk.stdio import suppressed_output
from gdl_denoise.files.metadata import exif
from gdl_denoise.files.metadata.directories import Directory, Layout, Tag, Type
from gdl_denoise.files.picture import Picture, left_out
from gdl_denoise.files.problems import FileProblem

_SRGB_CURVE = (2.4, 12.92)
# LibRaw's usual method for X-Trans refuses a picture that is smaller than this.
_TILE = 512


class Dng(IntEnum):
    """The tags that we set or leave out."""

    PATTERN_SIZE = 33421
    PATTERN = 33422
    BACKWARD_VERSION = 50707
    CAMERA = 50708
    PLANE_COLOURS = 50710
    LINEARIZATION = 50712
    BLACK_SIZE = 50713
    BLACK = 50714
    BLACK_BY_COLUMN = 50715
    BLACK_BY_ROW = 50716
    WHITE = 50717
    SCALE = 50718
    CROP_ORIGIN = 50719
    CROP_SIZE = 50720
    MATRIX = 50721
    NEUTRAL = 50728
    PRIVATE = 50740
    ILLUMINANT = 50778
    DATA_ID = 50781
    ORIGINAL_FILE = 50828
    MORE_PROFILES = 50933
    FIRST_PREVIEW = 50966
    LAST_PREVIEW = 50971
    DIGEST = 50972
    ROW_INTERLEAVE = 50975
    STEPS_AFTER_LEVELS = 51009
    NOISE_PROFILE = 51041
    NEW_DIGEST = 51111


class Native(NamedTuple):
    layout: Layout
    tags: Directory  # all but those on how the values are stored
    frame: Array  # (height, width, channels), with any masked margins
    corner: tuple[int, int]  # of the picture in the frame


def write(stream: BinaryIO, picture: Picture) -> list[str]:
    layout, tags, frame, (top, left) = picture.native
    frame = frame.astype(f"{layout.order}u2")
    frame[top : top + picture.pixels.shape[1], left : left + picture.pixels.shape[2]] = picture.pixels[0]
    height, width, channels = frame.shape
    longs = {Tag.SUBFILE_TYPE: 0, Tag.WIDTH: width, Tag.LENGTH: height, Tag.ROWS_PER_STRIP: height}
    shorts = {Tag.COMPRESSION: 1, Tag.SAMPLES_PER_PIXEL: channels, Tag.PLANAR_CONFIGURATION: 1}
    tags = tags | {code: layout.field(Type.SHORT, value) for code, value in shorts.items()}
    tags[Tag.BITS_PER_SAMPLE] = layout.field(Type.SHORT, *[16] * channels)

    def head(start: int) -> tuple[bytes, list[str]]:
        strip = longs | {Tag.STRIP_OFFSETS: start, Tag.STRIP_BYTE_COUNTS: frame.nbytes}
        return exif.pack(tags | {code: layout.field(Type.LONG, value) for code, value in strip.items()}, layout.order)

    start = -(-len(head(0)[0]) // 4) * 4
    block, dropped = head(start)
    stream.write(block.ljust(start, b"\0"))
    stream.write(frame.tobytes())
    return left_out(dropped, "DNG")


def develop(picture: Picture) -> Picture:
    """As 16-bit sRGB, with the camera's white balance and the exposure as shot. It is not turned upright."""
    write(stream := io.BytesIO(), picture)
    stream.seek(0)
    try:
        with suppressed_output(), rawpy.imread(stream) as raw:
            raw.unpack()
            options = {"gamma": _SRGB_CURVE, "no_auto_bright": True, "adjust_maximum_thr": 0, "user_flip": 0}
            is_small = min(picture.pixels.shape[1:3]) < _TILE and len(np.atleast_1d(raw.raw_pattern)) > 2
            method = rawpy.DemosaicAlgorithm.VNG if is_small else None
            pixels = raw.postprocess(use_camera_wb=True, output_bps=16, demosaic_algorithm=method, **options)
    except rawpy.LibRawError as error:
        raise FileProblem("LibRaw cannot develop it; write a DNG instead") from error
    metadata = replace(picture.metadata, native_only=("the crop",) * bool(picture.calibration.crop))
    shown = Picture.from_samples(np.atleast_3d(pixels)[None], metadata=metadata, history=picture.history)
    return shown.meaning(orientation=picture.calibration.orientation)
