"""Between a JPEG XL codestream and a picture."""

from collections.abc import Iterator
from ctypes import byref, c_float, c_int64, c_size_t, c_void_p, create_string_buffer
from dataclasses import replace
from typing import Any, NamedTuple

import numpy as np

from gdl_denoise.engine.arrays import Array
from gdl_denoise.files.formats.jxl import library as jxl
from gdl_denoise.files.formats.jxl.library import checked
from gdl_denoise.files.limits import Limits
from gdl_denoise.files.meaning import profiles
from gdl_denoise.files.meaning.calibration import LINEAR, SRGB_PRIMARIES, SRGB_TRANSFER, UNSPECIFIED, from_cicp
from gdl_denoise.files.picture import FRAME_MILLISECONDS, Metadata, Picture, peak_of
from gdl_denoise.files.problems import FileProblem

# Of 1 to 9. Beyond this, files shrink by a few percent for several times the work.
_EFFORT = 5
_BLACK_INK = 4
_OUTPUT_BYTES = 1 << 20


class _Native(NamedTuple):
    info: jxl.BasicInfo
    encoding: Any  # the colour space by its numbers, unless only a profile describes it


def _buffer(plane: Array) -> tuple[Any, c_void_p, c_size_t]:
    layout = jxl.PixelFormat(plane.shape[-1], jxl.TYPES[plane.dtype.name])
    return byref(layout), c_void_p(plane.ctypes.data), c_size_t(plane.nbytes)


def _events(decoder: c_void_p, content: bytes) -> Iterator[int]:
    lib = jxl.library()
    checked(lib.JxlDecoderSubscribeEvents, decoder, jxl.BASIC_INFO | jxl.COLOUR | jxl.FRAME | jxl.FULL_IMAGE)
    checked(lib.JxlDecoderSetKeepOrientation, decoder, 1)
    checked(lib.JxlDecoderSetInput, decoder, content, c_size_t(len(content)))
    while (event := lib.JxlDecoderProcessInput(decoder)) != jxl.SUCCESS:
        if event < jxl.NEEDS_BUFFER:
            raise ValueError("the file is cut short" if event == jxl.MORE_INPUT else "it cannot be decoded")
        yield event


def _profile(decoder: c_void_p, whose: int) -> bytes:
    lib, size = jxl.library(), c_size_t()
    checked(lib.JxlDecoderGetICCProfileSize, decoder, whose, byref(size))
    profile = create_string_buffer(size.value)
    checked(lib.JxlDecoderGetColorAsICCProfile, decoder, whose, profile, size)
    return profile.raw


def _unreached_profile(decoder: c_void_p, info: jxl.BasicInfo) -> bytes | None:
    """A lossy file's own profile, if it has no numbers. The decoder then gives linear light instead."""
    status = jxl.library().JxlDecoderGetColorAsEncodedProfile(decoder, jxl.OF_ORIGINAL, jxl.Words())
    return None if info.uses_original_profile or status == jxl.SUCCESS else _profile(decoder, jxl.OF_ORIGINAL)


def _in_profile(samples: Array, info: jxl.BasicInfo, source: bytes | None, target: bytes) -> Array:
    """From floats to the file's own depth and profile."""
    colours = samples[..., : info.colours]
    if (values := profiles.transformed(colours, source or b"", target)) is None:
        raise ValueError("its ICC profile cannot be applied")
    colours[...], dtype = values, _dtype(info)
    return (samples if dtype.kind == "f" else np.rint(samples.clip(0, 1) * (2 ** max(info.bits, 8) - 1))).astype(dtype)


def _colour_space(decoder: c_void_p, is_grey: bool) -> tuple[Any, bytes | None]:
    """By its numbers if it has any, and as a profile unless it is sRGB."""
    lib, encoding, plain = jxl.library(), jxl.Words(), jxl.Words()
    has_numbers = lib.JxlDecoderGetColorAsEncodedProfile(decoder, jxl.OF_PIXELS, encoding) == jxl.SUCCESS
    lib.JxlColorEncodingSetToSRGB(plain, is_grey)
    # The white point, the primaries and the curve, by their places among its 32-bit words.
    places = [1, 20] if is_grey else [1, 6, 20]
    if has_numbers and all(encoding[place] == plain[place] for place in places):
        return encoding, None
    return encoding if has_numbers else None, _profile(decoder, jxl.OF_PIXELS)


def _numbers(encoding: Any, is_grey: bool) -> tuple[int, int]:
    """Its primaries and curve by H.273, which libjxl follows where that has a number. The profile says the rest."""
    if encoding is None:
        return UNSPECIFIED, UNSPECIFIED
    # By the white point and the primaries. P3 has one number with daylight, and another with a cinema's white.
    primaries = {(1, 1): 1, (1, 9): 9, (1, 11): 12, (11, 11): 11}.get((encoding[1], encoding[6]), UNSPECIFIED)
    return SRGB_PRIMARIES if is_grey else primaries, encoding[20] if encoding[20] < 256 else UNSPECIFIED


def _check_extras(decoder: c_void_p, info: jxl.BasicInfo) -> None:
    for index in range(info.extras):
        # Its first word is the channel's kind.
        checked(jxl.library().JxlDecoderGetExtraChannelInfo, decoder, c_size_t(index), extra := jxl.Words())
        if extra[0] == _BLACK_INK:
            raise FileProblem("JPEG XL in CMYK is not supported; convert it to TIFF first")


def _dtype(info: jxl.BasicInfo) -> np.dtype[Any]:
    if info.exponent_bits or info.bits > 16:
        return np.dtype(np.float16 if (info.bits, info.exponent_bits) == (16, 5) else np.float32)
    return np.dtype(np.uint8 if info.bits <= 8 else np.uint16)


def decode(content: bytes, limits: Limits) -> tuple[Picture, int, bool, list[str]]:
    """The picture, its orientation, whether it is lossy, and the names of what was not read."""
    lib, info, header = jxl.library(), jxl.BasicInfo(), jxl.FrameHeader()
    frames: list[Array] = []
    durations, encoding, profile, own_profile = [], None, None, None
    with jxl.created("Decoder") as decoder:
        for event in _events(decoder, content):
            if event == jxl.BASIC_INFO:
                checked(lib.JxlDecoderGetBasicInfo, decoder, byref(info))
                dtype, shape = _dtype(info), (info.height, info.width, info.colours + bool(info.alpha_bits))
                limits.admit(1, *shape, dtype.itemsize)
                _check_extras(decoder, info)
            elif event == jxl.COLOUR:
                encoding, profile = _colour_space(decoder, info.colours == 1)
                if own_profile := _unreached_profile(decoder, info):
                    dtype = np.dtype(np.float32)
            elif event == jxl.FRAME:
                checked(lib.JxlDecoderGetFrameHeader, decoder, byref(header))
                durations.append(1000 * header.duration * info.per_seconds / (info.ticks or 1))
            elif event == jxl.NEEDS_BUFFER:
                if frames:
                    # No header counts the frames.
                    limits.admit(1, *shape, dtype.itemsize)
                frames.append(np.empty(shape, dtype))
                checked(lib.JxlDecoderSetImageOutBuffer, decoder, *_buffer(frames[-1]))
                if dtype == np.uint16:
                    checked(lib.JxlDecoderSetImageOutBitDepth, decoder, byref(jxl.AS_IN_THE_FILE))
    samples = np.stack(frames)
    if own_profile:
        samples, encoding, profile = _in_profile(samples, info, profile, own_profile), None, own_profile
    calibration = from_cicp(*_numbers(encoding, info.colours == 1), peak_of(max(info.bits, 8), samples.dtype))
    if samples.dtype.kind == "f" and not profile:
        # Floats that state no curve would be taken for light.
        calibration = replace(calibration, transfer=SRGB_TRANSFER)
    elif samples.dtype.kind == "f" and calibration.transfer == LINEAR and calibration.primaries != UNSPECIFIED:
        # The numbers say it all, and unlike the profile that libjxl makes of them, they go on beyond white.
        profile = None
    picture = Picture.from_samples(
        samples,
        premultiplied=bool(info.alpha_premultiplied),
        calibration=calibration,
        metadata=Metadata(icc=profile, durations=tuple(durations) if frames[1:] else (), plays=info.plays),
        native=_Native(info, encoding),
    )
    dropped = ["its extra channels, such as depth"] * (info.extras > bool(info.alpha_bits))
    return picture, info.orientation, not info.uses_original_profile, dropped


def _is_lossless(picture: Picture) -> bool:
    return picture.quality in (None, 100)


def _info(picture: Picture, orientation: int) -> jxl.BasicInfo:
    info, dtype = jxl.BasicInfo(), picture.pixels.dtype
    jxl.library().JxlEncoderInitBasicInfo(byref(info))
    if picture.native:
        for name in ("intensity_target", "min_nits", "relative_to_max_display", "linear_below"):
            setattr(info, name, getattr(picture.native.info, name))
    planes, info.height, info.width, info.colours = picture.pixels.shape
    info.bits, info.exponent_bits = {"float16": (16, 5), "float32": (32, 8)}.get(dtype.name, (picture.bits, 0))
    # Lossy coding would hand back a picture that has only a profile in other colours than the profile's.
    has_only_profile = picture.metadata.icc and not (picture.native and picture.native.encoding)
    info.uses_original_profile, info.orientation = _is_lossless(picture) or bool(has_only_profile), orientation
    if picture.alpha is not None:
        info.extras, info.alpha_premultiplied = 1, picture.premultiplied
        info.alpha_bits, info.alpha_exponent_bits = info.bits, info.exponent_bits
    if planes > 1:
        info.have_animation, info.ticks, info.per_seconds, info.plays = 1, 1000, 1, picture.metadata.plays
    return info


def _set_colour_space(encoder: c_void_p, picture: Picture) -> None:
    lib, profile, encoding = jxl.library(), picture.metadata.icc, picture.native and picture.native.encoding
    if profile and not encoding:
        if lib.JxlEncoderSetICCProfile(encoder, profile, c_size_t(len(profile))) != jxl.SUCCESS:
            raise FileProblem("JPEG XL cannot hold this ICC profile, which may be damaged; write TIFF instead")
        return
    if not encoding:
        lib.JxlColorEncodingSetToSRGB(encoding := jxl.Words(), picture.pixels.shape[-1] == 1)
    checked(lib.JxlEncoderSetColorEncoding, encoder, encoding)


def _output(encoder: c_void_p) -> Iterator[bytes]:
    status, buffer = jxl.MORE_OUTPUT, np.empty(_OUTPUT_BYTES, np.uint8)
    while status == jxl.MORE_OUTPUT:
        at, left = c_void_p(buffer.ctypes.data), c_size_t(buffer.size)
        status = jxl.library().JxlEncoderProcessOutput(encoder, byref(at), byref(left))
        yield buffer[: buffer.size - left.value].tobytes()
    if status != jxl.SUCCESS:
        raise FileProblem("JPEG XL cannot hold this picture; write TIFF instead")


def encode(picture: Picture, orientation: int) -> bytes:
    lib, header = jxl.library(), jxl.FrameHeader()
    durations = picture.metadata.durations or (FRAME_MILLISECONDS,) * len(picture.pixels)
    with jxl.created("Encoder") as encoder:
        checked(lib.JxlEncoderSetBasicInfo, encoder, byref(info := _info(picture, orientation)))
        _set_colour_space(encoder, picture)
        settings = c_void_p(lib.JxlEncoderFrameSettingsCreate(encoder, None))
        checked(lib.JxlEncoderFrameSettingsSetOption, settings, jxl.EFFORT, c_int64(_EFFORT))
        if _is_lossless(picture):
            checked(lib.JxlEncoderSetFrameLossless, settings, 1)
        else:
            distance = lib.JxlEncoderDistanceFromQuality(c_float(picture.quality or 0))
            checked(lib.JxlEncoderSetFrameDistance, settings, c_float(distance))
        if picture.pixels.dtype == np.uint16:
            checked(lib.JxlEncoderSetFrameBitDepth, settings, byref(jxl.AS_IN_THE_FILE))
        lib.JxlEncoderInitFrameHeader(byref(header))
        for plane, duration in zip(np.ascontiguousarray(picture.samples), durations, strict=True):
            # A frame that lasts no time would be merged with the next.
            header.duration = max(round(duration), 1) * info.have_animation
            checked(lib.JxlEncoderSetFrameHeader, settings, byref(header))
            checked(lib.JxlEncoderAddImageFrame, settings, *_buffer(plane))
        lib.JxlEncoderCloseInput(encoder)
        return b"".join(_output(encoder))
