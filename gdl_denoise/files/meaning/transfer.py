"""Transfer curves: how values from 0 to 1 stand for light, of which 1 is the white of paper."""

from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from gdl_denoise.engine.arrays import Array
from gdl_denoise.files.meaning.calibration import LINEAR, SRGB_TRANSFER, UNSPECIFIED, Gamma

PQ, HLG = 16, 18
# sRGB's curve is straight up to this light, and a power above it.
_KNEE, _SLOPE, _POWER, _LIFT = 0.0031308, 12.92, 2.4, 0.055
# ITU-R BT.2408 puts the white of paper at 203 of PQ's 10,000 cd/m², and at three quarters of HLG's signal.
_PQ_WHITE, _HLG_WHITE = 0.0203, 0.26496


class Curve(NamedTuple):
    name: str
    to_light: Callable[[Array], Array]  # for values that are not negative


def to_srgb(light: Array) -> Array:
    return np.where(light <= _KNEE, _SLOPE * light, (1 + _LIFT) * light ** (1 / _POWER) - _LIFT)


def _from_srgb(values: Array) -> Array:
    return np.where(values <= _KNEE * _SLOPE, values / _SLOPE, ((values + _LIFT) / (1 + _LIFT)) ** _POWER)


def _from_bt709(values: Array) -> Array:
    return np.where(values < 0.081, values / 4.5, ((values + 0.099) / 1.099) ** (1 / 0.45))


def _from_pq(values: Array) -> Array:
    root = np.minimum(values, 1) ** (32 / 2523)
    return np.asarray((np.maximum(root - 107 / 128, 0) / (2413 / 128 - 2392 / 128 * root)) ** (8192 / 1305) / _PQ_WHITE)


def _from_hlg(values: Array) -> Array:
    upper = (np.exp((np.minimum(values, 2) - 0.55991073) / 0.17883277) + 0.28466892) / 12
    return np.where(values <= 0.5, values**2 / 3, upper) / _HLG_WHITE


def _power(exponent: float) -> Curve:
    return Curve(f"gamma {exponent:.3g}", lambda values: values**exponent)


SRGB_CURVE = Curve("sRGB", _from_srgb)
_CURVES: dict[int | None, Curve] = {
    **dict.fromkeys((None, UNSPECIFIED, SRGB_TRANSFER), SRGB_CURVE),
    **dict.fromkeys((1, 6, 14, 15), Curve("BT.709", _from_bt709)),
    4: _power(2.2),
    5: _power(2.8),
    LINEAR: Curve("linear", lambda values: values),
    PQ: Curve("PQ", _from_pq),
    HLG: Curve("HLG", _from_hlg),
}


def curve_of(transfer: int | Gamma | None) -> Curve | None:
    """None for one that we do not know."""
    return _power(transfer.exponent) if isinstance(transfer, Gamma) else _CURVES.get(transfer)
