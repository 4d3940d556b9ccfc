"""What LibRaw knows of a sensor, as the tags of a DNG."""

import io
from typing import Any

import numpy as np
import rawpy

from gdl_denoise.engine.arrays import Array
from gdl_denoise.files.disk.stdio import suppressed_output
from gdl_denoise.files.formats.raw.container import LINEAR, MOSAIC
from gdl_denoise.files.formats.raw.dng import Dng
from gdl_denoise.files.meaning.calibration import LINEAR as LINEAR_LIGHT
from gdl_denoise.files.meaning.calibration import Calibration, Crop
from gdl_denoise.files.metadata.directories import Directory, Field, Layout, Tag, Type

_SRGB_TO_XYZ = np.array([[0.4124, 0.3576, 0.1805], [0.2126, 0.7152, 0.0722], [0.0193, 0.1192, 0.9505]])
_DAYLIGHT = 21
# DNG's numbers for the colours of filters. An emerald or teal one passes for cyan.
_FILTERS = dict(zip(b"RGBCMYET", (0, 1, 2, 3, 4, 5, 3, 3), strict=True))
_VERSION, _OLDEST_READER = b"\1\4\0\0", b"\1\1\0\0"


def pattern_of(raw: Any) -> Array | None:
    """LibRaw's number for the filter at each site of one period, from the picture's corner. None without a mosaic."""
    if raw.raw_pattern is None or (period := len(raw.raw_pattern)) == 1:
        return None
    top, left = raw.sizes.top_margin, raw.sizes.left_margin
    return np.array([[raw.raw_color(top + y, left + x) for x in range(period)] for y in range(period)], np.uint8)


def colours_of(raw: Any, pattern: Array) -> Array:
    """With a second green as the first."""
    return np.where(pattern < raw.num_colors, pattern, 1).astype(np.uint8)


def geometry_of(raw: Any) -> Calibration:
    """All but the levels."""
    pattern, sizes = pattern_of(raw), raw.sizes
    corner = sizes.crop_top_margin - sizes.top_margin, sizes.crop_left_margin - sizes.left_margin
    return Calibration(
        transfer=LINEAR_LIGHT,
        crop=Crop.inside((sizes.height, sizes.width), *corner, sizes.crop_height, sizes.crop_width),
        mosaic=None if pattern is None else tuple(map(tuple, colours_of(raw, pattern).tolist())),
    )


def levels(raw: Any, layout: Layout, subtracted: int = 0) -> Directory:
    """For values from which so much of the black has been subtracted."""
    pattern, blacks = pattern_of(raw), np.maximum(np.array(raw.black_level_per_channel) - subtracted, 0)
    if pattern is None:
        blacks, period = blacks[: raw.num_colors], 1
    else:
        blacks = blacks[pattern]
        blacks, period = (blacks.ravel(), len(pattern)) if np.ptp(blacks) else (blacks[0, :1], 1)
    return {
        Dng.BLACK_SIZE: layout.field(Type.SHORT, period, period),
        Dng.BLACK: layout.field(Type.LONG, *blacks),
        Dng.WHITE: layout.field(
            Type.LONG, *[raw.white_level - subtracted] * (raw.num_colors if pattern is None else 1)
        ),
    }


def _developed_noise(content: bytes, *choices: dict[str, Any]) -> tuple[Array, list[Array]]:
    """Values above black that were put in place of the file's, and LibRaw's linear picture of them for each choice."""
    with suppressed_output(), rawpy.imread(io.BytesIO(content)) as raw:
        values, black, count = raw.raw_image, max(raw.black_level_per_channel), raw.num_colors
        # Near one grey, so that no colour is clipped.
        values[...] = black + (raw.white_level - black) * np.random.default_rng(0).uniform(0.1, 0.13, values.shape)
        given = values.mean() - np.array(raw.black_level_per_channel[:count])
        linear = {"half_size": True, "gamma": (1, 1), "no_auto_bright": True, "output_bps": 16}
        pictures = [raw.postprocess(**linear, **each) for each in choices]
    return given, [each.reshape(-1, each.shape[-1]) for each in pictures]


def _measured_matrix(content: bytes, count: int) -> Array:
    """From balanced camera colours to sRGB. For some cameras LibRaw has one, but shows it only by applying it."""
    choices = ({"output_color": rawpy.ColorSpace[name], "user_wb": [1] * 4} for name in ("raw", "sRGB"))
    own, srgb = _developed_noise(content, *choices)[1]
    return np.linalg.lstsq(own[::17, :count], srgb[::17, :3])[0].T


def _is_balanced(content: bytes) -> bool:
    """Whether the camera has applied its white balance, as in small raw files. LibRaw shows it by applying none."""
    given, (shown,) = _developed_noise(content, {"output_color": rawpy.ColorSpace.raw, "use_camera_wb": True})
    gains = shown.mean(axis=0)[: len(given)] / given
    return bool(np.ptp(gains) < 0.02 * gains.mean())


def _colour(raw: Any, content: bytes, layout: Layout) -> Directory:
    count, has_mosaic = raw.num_colors, pattern_of(raw) is not None
    from_xyz = raw.rgb_xyz_matrix[:count]
    daylight = np.array(raw.daylight_whitebalance[:count])
    daylight = daylight if (daylight > 0).all() else np.ones(count)
    if not from_xyz.any() or not has_mosaic:
        from_xyz = np.linalg.pinv(_SRGB_TO_XYZ @ _measured_matrix(content, count)) / daylight[:, None]
    gains = np.array(raw.camera_whitebalance[:count])
    gains = gains if (gains > 0).all() else daylight
    if not has_mosaic and _is_balanced(content):
        from_xyz, gains = from_xyz * (gains / gains.min())[:, None], np.ones(count)
    return {
        Dng.MATRIX: layout.fractions(Type.SIGNED_RATIONAL, *from_xyz.ravel()),
        Dng.ILLUMINANT: layout.field(Type.SHORT, _DAYLIGHT),
        Dng.NEUTRAL: layout.fractions(Type.RATIONAL, *gains.min() / gains),
    }


def _geometry(sizes: Any, layout: Layout) -> Directory:
    tags: Directory = {Dng.SCALE: layout.fractions(Type.RATIONAL, sizes.pixel_aspect, 1)}
    left, top = sizes.crop_left_margin - sizes.left_margin, sizes.crop_top_margin - sizes.top_margin
    if 0 <= left < left + sizes.crop_width <= sizes.width and 0 <= top < top + sizes.crop_height <= sizes.height:
        tags[Dng.CROP_ORIGIN] = layout.field(Type.LONG, left, top)
        tags[Dng.CROP_SIZE] = layout.field(Type.LONG, sizes.crop_width, sizes.crop_height)
    return tags


def described(raw: Any, content: bytes, layout: Layout) -> Directory:
    """For the picture without its margins."""
    pattern = pattern_of(raw)
    tags = (
        levels(raw, layout)
        | _geometry(raw.sizes, layout)
        | (_colour(raw, content, layout) if raw.num_colors > 1 else {})
    )
    tags[Tag.DNG_VERSION], tags[Dng.BACKWARD_VERSION] = Field(Type.BYTE, _VERSION), Field(Type.BYTE, _OLDEST_READER)
    tags[Tag.PHOTOMETRIC] = layout.field(Type.SHORT, LINEAR if pattern is None else MOSAIC)
    if pattern is not None:
        filters = np.array([_FILTERS[letter] for letter in raw.color_desc[: raw.num_colors]], np.uint8)
        tags[Dng.PATTERN_SIZE] = layout.field(Type.SHORT, *pattern.shape)
        tags[Dng.PATTERN] = Field(Type.BYTE, filters[colours_of(raw, pattern)].tobytes())
        tags[Dng.PLANE_COLOURS] = Field(Type.BYTE, filters.tobytes())
    return tags
