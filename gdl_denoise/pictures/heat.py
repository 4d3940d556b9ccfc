"""Maps of one quantity, in colours whose lightness rises evenly."""

import functools

import numpy as np

from gdl_denoise.engine.arrays import Array
from gdl_denoise.engine.threads import spans

# Björn Ottosson's Oklab, in which equal steps look equal: to cone responses, and from those to linear sRGB.
_TO_CONES = np.array([[1, 0.39633778, 0.21580376], [1, -0.10556135, -0.06385417], [1, -0.08948418, -1.29148555]])
_TO_RGB = np.array(
    [
        [4.07674166, -3.30771159, 0.23096993],
        [-1.268438, 2.6097574, -0.3413194],
        [-0.00419609, -0.70341861, 1.7076147],
    ]
)
_SAMPLE_SIDE = 1024


@functools.cache
def palette() -> Array:
    """(256, 3): from near black through violet, red and orange to pale yellow."""
    t = np.linspace(0, 1, 256)
    hue, chroma = np.radians(275 + 190 * t), 0.04 + 0.125 * np.sin(np.pi * t) ** 0.9 + 0.05 * t
    lab = np.column_stack([0.14 + 0.83 * t, chroma * np.cos(hue), chroma * np.sin(hue)])
    linear = np.clip((lab @ _TO_CONES.T) ** 3 @ _TO_RGB.T, 0, 1)
    encoded = np.where(linear > 0.0031308, 1.055 * linear ** (1 / 2.4) - 0.055, 12.92 * linear)
    return np.rint(255 * encoded).astype(np.uint8)


def heat_map(values: Array, top: float | None = None) -> Array:
    """(height, width, 3) uint8. The darkest colour is zero and the lightest is `top`, by default the maximum."""
    top = (float(values.max()) if top is None else top) or 1.0
    out = np.empty((*values.shape, 3), np.uint8)
    for rows in spans(len(values), 256):
        steps = np.clip(values[rows] / top * 255 + 0.5, 0, 255).astype(np.uint8)
        palette().take(steps, axis=0, out=out[rows], mode="clip")
    return out


def robust_top(values: Array) -> float:
    """A `top` at which a few high values, such as lamps at night, do not leave the rest of the map black."""
    sample = values[:: len(values) // _SAMPLE_SIDE | 1, :: values.shape[1] // _SAMPLE_SIDE | 1]
    if not sample.any():
        return float(values.max()) or 1.0
    quartile, percentile = np.quantile(sample[sample > 0], [0.75, 0.99])
    # Rounded, so that a legend states it exactly.
    return float(f"{min(percentile, 3 * quartile):.2g}")


def outline(picture: Array, box: tuple[int, int, int, int]) -> Array:
    """A copy with a cyan frame, a colour that no heat map holds, just inside (left, top, width, height)."""
    left, top, width, height = box
    thickness = max(1, max(picture.shape) // 250)
    inside = np.s_[top + thickness : top + height - thickness, left + thickness : left + width - thickness]
    framed = picture.copy()
    framed[top : top + height, left : left + width] = (0, 230, 255)
    framed[inside] = picture[inside]
    return framed


def strip(pictures: list[Array]) -> Array:
    """Pictures of one height side by side, with dark lines between them."""
    line = np.full((len(pictures[0]), 2, pictures[0].shape[2]), 48, np.uint8)
    return np.hstack([part for picture in pictures for part in (line, picture)][1:])
