"""Values from one ICC profile to another, through Little CMS."""

import numpy as np

from gdl_denoise.engine.arrays import Array
from gdl_denoise.files.meaning.primaries import SRGB

_RELATIVE_COLORIMETRIC = 1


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
