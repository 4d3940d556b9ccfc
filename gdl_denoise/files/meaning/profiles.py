"""Values from one ICC profile to another, through Little CMS."""

import numpy as np

from gdl_denoise.engine.arrays import Array
from gdl_denoise.files.meaning.primaries import SRGB

_RELATIVE_COLORIMETRIC = 1
_PROBED_LEVELS = (0, 0.05, 0.2, 0.5, 1)
# As a share of white: more than a table's rounding, and less than a gamma of 1.02 bends.
_STRAIGHT = 0.004


def linear_profile(channels: int) -> bytes:
    """Of grey, or of sRGB's primaries."""
    import imagecodecs

    colours = {"primaries": [each for x, y in SRGB[:3] for each in (x, y, 1.0)]} if channels == 3 else {}
    space = "rgb" if channels == 3 else "gray"
    return bytes(imagecodecs.cms_profile(space, whitepoint=(*SRGB.white, 1.0), gamma=1.0, **colours))


def transformed(values: Array, source: bytes, target: bytes) -> Array | None:
    """Of (..., width, 1 or 3) floats, of which 1 is white. None if a profile is damaged, or is for other channels."""
    import imagecodecs

    is_grey = values.shape[-1] == 1
    rows = np.ascontiguousarray(values, np.float32).reshape(-1, values.shape[-2], *(() if is_grey else (3,)))
    space = "gray" if is_grey else "rgb"
    layouts = {"colorspace": space, "outcolorspace": space, "planar": False, "outdtype": np.float32}
    try:
        result = imagecodecs.cms_transform(rows, source, target, intent=_RELATIVE_COLORIMETRIC, **layouts)
    except imagecodecs.CmsError:
        return None
    return np.asarray(result).reshape(values.shape)


def linear_matrix(icc: bytes | None, channels: int) -> Array | None:
    """From the values to light with sRGB's primaries, if the profile has no curve. It holds beyond white too."""
    probes = np.multiply.outer(_PROBED_LEVELS, np.eye(channels))
    light = transformed(probes, icc, linear_profile(channels)) if icc and channels in (1, 3) else None
    if light is None or not np.allclose(light, np.multiply.outer(_PROBED_LEVELS, light[-1]), atol=_STRAIGHT):
        return None
    return np.asarray(light[-1].T)
