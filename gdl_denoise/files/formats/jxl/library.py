"""The C interface of the libjxl that imagecodecs carries. Its own binding gives no header, profile or timing."""

import contextlib
import ctypes
import ctypes.util
import functools
from collections.abc import Callable, Iterator
from ctypes import Structure, c_float, c_size_t, c_uint8, c_uint32, c_void_p
from typing import Any

# What the decoder and the encoder report.
SUCCESS, MORE_INPUT, MORE_OUTPUT, NEEDS_BUFFER = 0, 2, 2, 5
BASIC_INFO, COLOUR, FRAME = 0x40, 0x100, 0x400
FULL_IMAGE = 0x1000
# The colour space that the file was made from, and that of the decoded pixels.
OF_ORIGINAL, OF_PIXELS = 0, 1
TYPES = {"float32": 0, "uint8": 2, "uint16": 3, "float16": 5}
EFFORT = 0
# The structures below, and the calls, are as they have been since this version.
_OLDEST = 9000
# Room for a structure of which we read only a few words, such as `JxlColorEncoding`.
Words = c_uint32 * 64


def _words(names: str) -> list[tuple[str, Any]]:
    return [(name, c_uint32) for name in names.split()]


class BasicInfo(Structure):
    _fields_ = (
        *_words("have_container width height bits exponent_bits"),
        ("intensity_target", c_float),
        ("min_nits", c_float),
        ("relative_to_max_display", c_uint32),
        ("linear_below", c_float),
        *_words("uses_original_profile have_preview have_animation orientation colours extras"),
        *_words("alpha_bits alpha_exponent_bits alpha_premultiplied preview_width preview_height"),
        *_words("ticks per_seconds plays have_timecodes intrinsic_width intrinsic_height"),
        ("padding", c_uint8 * 100),
    )


class FrameHeader(Structure):
    _fields_ = (*_words("duration timecode name_length is_last"), ("layer", c_uint32 * 10))


class PixelFormat(Structure):
    _fields_ = (*_words("channels type endianness"), ("align", c_size_t))


class BitDepth(Structure):
    _fields_ = tuple(_words("type bits exponent_bits"))


# Integers run up to the largest value of the file's depth, not to that of their type.
AS_IN_THE_FILE = BitDepth(1)


@functools.cache
def library() -> Any:
    """None where there is none to call: imagecodecs' wheels for Windows have it built in, and export nothing of it."""
    from imagecodecs import _jpegxl

    # A library's handle also finds the functions of those that it is linked to.
    for path in (lambda: _jpegxl.__file__, lambda: ctypes.util.find_library("jxl")):
        with contextlib.suppress(OSError, AttributeError, TypeError):
            found = ctypes.CDLL(path())
            if found.JxlDecoderVersion() >= _OLDEST:
                for name in ("JxlDecoderCreate", "JxlEncoderCreate", "JxlEncoderFrameSettingsCreate"):
                    getattr(found, name).restype = c_void_p
                found.JxlEncoderDistanceFromQuality.restype = c_float
                return found
    return None


@contextlib.contextmanager
def created(kind: str) -> Iterator[c_void_p]:
    """A "Decoder" or an "Encoder"."""
    handle = c_void_p(getattr(library(), f"Jxl{kind}Create")(None))
    if not handle:
        raise MemoryError
    try:
        yield handle
    finally:
        getattr(library(), f"Jxl{kind}Destroy")(handle)


def checked(function: Callable[..., int], *arguments: Any) -> None:
    if function(*arguments) != SUCCESS:
        raise ValueError(f"libjxl refuses it ({function.__name__})")
