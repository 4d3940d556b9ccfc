"""Simulated raw captures, and DNG files of them."""

from pathlib import Path
from typing import Any

import numpy as np
import tifffile

from gdl_denoise.engine.arrays import Array

PATTERNS = {
    name: np.array([["RGB".index(letter) for letter in row] for row in rows.split()], np.uint8)
    for name, rows in {"Bayer": "RG GB", "X-Trans": "GGRGGB GGBGGR BRGRBG GGBGGR GGRGGB RBGBRG"}.items()
}
BLACK, WHITE = 512, 16383
# A made-up camera with filters that overlap as real ones do. Its response to sRGB's primaries, and to white.
_MIXING = np.array([[0.66, 0.29, 0.05], [0.10, 0.72, 0.18], [0.03, 0.30, 0.67]])
_NEUTRAL = np.array([0.5, 1, 0.65])
_XYZ_TO_SRGB = np.array([[3.2406, -1.5372, -0.4986], [-0.9689, 1.8758, 0.0415], [0.0557, -0.2040, 1.0570]])
_READ_NOISE = 2.0  # electrons


def capture(scene: Array, pattern: Array | None, full_well: float | None = None, seed: int = 0) -> Array:
    """The sensor's values for an 8-bit scene. Without a full well, they have no noise."""
    light = (scene / 255) ** 2.2 @ _MIXING.T * _NEUTRAL
    if pattern is not None:
        rows, columns = np.indices(light.shape[:2])
        light = light[rows, columns, pattern[rows % len(pattern), columns % len(pattern)]]
    if full_well:
        rng = np.random.default_rng(seed)
        light = rng.normal(rng.poisson(light * full_well), _READ_NOISE) / full_well
    return np.clip(np.rint(BLACK + light * (WHITE - BLACK)), 0, WHITE).astype(np.uint16)


def raw_tags(pattern: Array | None, is_dng: bool = True) -> list[Any]:
    """Those of the made-up camera, for tifffile."""

    def fractions(numbers: Array) -> list[int]:
        return [half for number in numbers.ravel() for half in (round(number * 10000), 10000)]

    tags: list[Any] = [
        (271, "s", 0, "Simulated"),
        (272, "s", 0, "Camera"),
        (50714, "I", 1, BLACK),
        (50717, "I", 1, WHITE),
        (50721, "2i", 9, fractions(_NEUTRAL[:, None] * _MIXING @ _XYZ_TO_SRGB)),
        (50728, "2I", 3, fractions(_NEUTRAL)),
    ]
    tags += [(50706, "B", 4, b"\1\4\0\0"), (50708, "s", 0, "Simulated Camera"), (50778, "H", 1, 21)] * is_dng
    if pattern is not None:
        tags += [(33421, "H", 2, pattern.shape), (33422, "B", pattern.size, pattern.tobytes())]
    return tags


def save_raw(path: Path | str, values: Array, pattern: Array | None, *more_tags: Any, is_dng: bool = True) -> None:
    tags = [*raw_tags(pattern, is_dng), *more_tags]
    layout = {"photometric": "linear_raw", "planarconfig": "contig"} if pattern is None else {"photometric": "cfa"}
    tifffile.imwrite(path, values, extratags=tags, metadata=None, subfiletype=0, **layout)
