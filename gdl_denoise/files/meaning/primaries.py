"""Which colours red, green, blue and white are."""

import numpy as np

from gdl_denoise.engine.arrays import Array
from gdl_denoise.files.meaning.calibration import SRGB_PRIMARIES, UNSPECIFIED, Chromaticities

_D65 = (0.3127, 0.329)
_P3 = ((0.68, 0.32), (0.265, 0.69), (0.15, 0.06))
SRGB = Chromaticities((0.64, 0.33), (0.3, 0.6), (0.15, 0.06), _D65)
_BY_NUMBER: dict[int | None, Chromaticities] = {
    **dict.fromkeys((None, SRGB_PRIMARIES, UNSPECIFIED), SRGB),
    5: SRGB._replace(green=(0.29, 0.6)),
    **dict.fromkeys((6, 7), Chromaticities((0.63, 0.34), (0.31, 0.595), (0.155, 0.07), _D65)),
    9: Chromaticities((0.708, 0.292), (0.17, 0.797), (0.131, 0.046), _D65),
    11: Chromaticities(*_P3, (0.314, 0.351)),
    12: Chromaticities(*_P3, _D65),
}
# From XYZ to the responses in which one white is adapted to another.
_BRADFORD = np.array([[0.8951, 0.2664, -0.1614], [-0.7502, 1.7135, 0.0367], [0.0389, -0.0685, 1.0296]])


def points_of(primaries: int | Chromaticities | None) -> Chromaticities | None:
    """None for a number that we do not know."""
    return primaries if isinstance(primaries, Chromaticities) else _BY_NUMBER.get(primaries)


def by_number(points: Chromaticities) -> int | Chromaticities | None:
    """As `Calibration.primaries` has them."""
    return next((number for number, known in _BY_NUMBER.items() if np.allclose(points, known, atol=1e-3)), points)


def _to_adapted(points: Chromaticities) -> Array:
    """From red, green and blue to responses in which white is 1, 1, 1."""
    *colours, white = ([x, y, 1 - x - y] for x, y in points)
    shares = np.linalg.solve(np.transpose(colours), white)
    return np.asarray(_BRADFORD @ (np.transpose(colours) * shares) / (_BRADFORD @ white)[:, None])


def matrix_to_srgb(primaries: int | Chromaticities | None) -> Array | None:
    """For linear light; white stays white. None where the primaries are unknown, or span no colours."""
    if (points := points_of(primaries)) is None:
        return None
    try:
        with np.errstate(all="ignore"):
            matrix = np.linalg.solve(_to_adapted(SRGB), _to_adapted(points))
    except np.linalg.LinAlgError:
        return None
    return matrix.astype(np.float32) if np.isfinite(matrix).all() else None
