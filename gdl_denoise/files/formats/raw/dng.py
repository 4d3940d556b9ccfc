"""Write a DNG of one page, in one strip."""

import zlib
from enum import IntEnum
from typing import BinaryIO, NamedTuple

import numpy as np

from gdl_denoise.engine.arrays import Array
from gdl_denoise.files.metadata import exif, records
from gdl_denoise.files.metadata.directories import Directory, Field, Layout, Tag, Type
from gdl_denoise.files.metadata.previews import Remover
from gdl_denoise.files.picture import Metadata, Picture, left_out

FLOATS = 3  # as a sample format
_UNCOMPRESSED, _LOSSLESS_JPEG, _DEFLATE = 1, 7, 8
_FLOAT_PREDICTOR = 3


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
    EXPOSURE = 50730
    ILLUMINANT = 50778
    DATA_ID = 50781
    ORIGINAL_FILE = 50828
    MORE_PROFILES = 50933
    FIRST_PREVIEW = 50966
    LAST_PREVIEW = 50971
    DIGEST = 50972
    ROW_INTERLEAVE = 50975
    STEPS_BEFORE_LEVELS = 51008
    STEPS_AFTER_LEVELS = 51009
    STEPS_AFTER_DEMOSAICING = 51022
    NOISE_PROFILE = 51041
    EXPOSURE_OFFSET = 51109
    NEW_DIGEST = 51111
    GAIN_TABLE = 52525
    SECOND_GAIN_TABLE = 52544
    COLUMN_INTERLEAVE = 52547
    FIRST_JPEG_XL = 52553
    LAST_JPEG_XL = 52555


class Native(NamedTuple):
    layout: Layout
    tags: Directory  # all but those on how the values are stored
    frame: Array  # (height, width, channels), with any masked margins
    corner: tuple[int, int]  # of the picture in the frame
    ceiling: int | None = None  # where the sensor filled up, if that is below the stated white

    def without_previews(self, remover: Remover, metadata: Metadata) -> "Native":
        return self._replace(tags=remover.directory(self.tags))


def _compressed(frame: Array) -> tuple[bytes, dict[Tag, int]]:
    """Without loss, in the one way that DNG has for each type of value; and the tags that say so."""
    import imagecodecs

    if frame.dtype.kind == "f":
        differences = imagecodecs.floatpred_encode(np.ascontiguousarray(frame, np.float32), axis=-2)
        return zlib.compress(differences.tobytes()), {Tag.COMPRESSION: _DEFLATE, Tag.PREDICTOR: _FLOAT_PREDICTOR}
    height, width, channels = frame.shape
    # As two components, each site of a mosaic is predicted from the last of its own colour.
    components = 2 if channels == 1 and width % 2 == 0 else channels
    values = np.ascontiguousarray(frame, np.uint16).reshape(height, -1, components)
    # darktable knows only the first predictor.
    coded = imagecodecs.jpeg8_encode(values, lossless=True, predictor=1, bitspersample=16)
    return bytes(coded), {Tag.COMPRESSION: _LOSSLESS_JPEG}


def write_frame(stream: BinaryIO, layout: Layout, tags: Directory, frame: Array, compress: bool = False) -> list[str]:
    is_float = frame.dtype.kind == "f"
    frame = frame.astype(layout.order + ("f4" if is_float else "u2"), copy=False)
    content, coding = _compressed(frame) if compress else (frame.tobytes(), {Tag.COMPRESSION: _UNCOMPRESSED})
    height, width, channels = frame.shape
    longs = {Tag.SUBFILE_TYPE: 0, Tag.WIDTH: width, Tag.LENGTH: height, Tag.ROWS_PER_STRIP: height}
    shorts = coding | {Tag.SAMPLES_PER_PIXEL: channels, Tag.PLANAR_CONFIGURATION: 1}
    tags = tags | {code: layout.field(Type.SHORT, value) for code, value in shorts.items()}
    tags[Tag.BITS_PER_SAMPLE] = layout.field(Type.SHORT, *[8 * frame.itemsize] * channels)
    if is_float:
        tags[Tag.SAMPLE_FORMAT] = layout.field(Type.SHORT, *[FLOATS] * channels)

    def head(start: int) -> tuple[bytes, list[str]]:
        strip = longs | {Tag.STRIP_OFFSETS: start, Tag.STRIP_BYTE_COUNTS: len(content)}
        return exif.pack(tags | {code: layout.field(Type.LONG, value) for code, value in strip.items()}, layout.order)

    start = -(-len(head(0)[0]) // 4) * 4
    block, dropped = head(start)
    stream.write(block.ljust(start, b"\0"))
    stream.write(content)
    return left_out(dropped, "DNG")


def frame_of(picture: Picture) -> Array:
    """Its pixels within their margins."""
    frame, (top, left) = picture.native.frame.copy(), picture.native.corner
    frame[top : top + picture.pixels.shape[1], left : left + picture.pixels.shape[2]] = picture.pixels[0]
    return frame


def write(stream: BinaryIO, picture: Picture) -> list[str]:
    tags = picture.native.tags | ({Tag.XMP: Field(Type.BYTE, packet)} if (packet := records.to_xmp(picture)) else {})
    return write_frame(stream, picture.native.layout, tags, frame_of(picture), compress=True)
