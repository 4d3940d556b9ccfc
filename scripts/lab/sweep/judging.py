"""How a result compares with its input, and with a Gaussian blur that is tuned on the clean picture."""

from typing import NamedTuple

import numpy as np
from lab.photometry import Kept
from lab.sweep.cases import Case
from scipy import ndimage, optimize

from gdl_denoise.engine.arrays import Array

# A picture without noise counts as unharmed at 40 dB, and no result counts as better than 70.
_UNHARMED, _PERFECT = 1e-4, 1e-7


class Verdict(NamedTuple):
    name: str
    gain: float  # in dB over the input
    lead: float  # and over the blur
    light: float  # of bright things, over that in the input
    blurs_light: float
    doubts: tuple[str, ...]
    sources: Kept | None = None

    @property
    def is_wrong(self) -> bool:
        return self.gain < -0.01 or self.lead < -2

    @property
    def changes_light(self) -> bool:
        return abs(self.light - 1) > max(0.05, abs(self.blurs_light - 1))


def error_in_db(image: Array, clean: Array, least: float = _PERFECT) -> float:
    return float(10 * np.log10(max(np.square((image - clean) / np.ptp(clean)).mean(), least)))


def best_blur(case: Case) -> Array:
    def blur(width: float) -> Array:
        return ndimage.gaussian_filter(case.noisy.astype(float), width, axes=(0, 1))

    fit = optimize.minimize_scalar(
        lambda width: error_in_db(blur(width), case.clean), bounds=(0.1, 8), options={"xatol": 0.03}
    )
    return blur(fit.x)


def bright_light(image: Array, clean: Array) -> float:
    """Above the clean picture's 10th percentile, over its brightest twentieth widened by two pixels."""
    grey = clean.sum(axis=2)
    bright = ndimage.binary_dilation(grey >= np.quantile(grey, 0.95), iterations=2)
    return float((image.sum(axis=2, dtype=float) - np.quantile(grey, 0.1))[bright].sum())


def judge(case: Case, result: Array, doubts: tuple[str, ...] = ()) -> Verdict:
    is_clean = error_in_db(case.noisy, case.clean) < -60
    blur, least = case.noisy if is_clean else best_blur(case), _UNHARMED if is_clean else _PERFECT
    ours, before, blurs = (error_in_db(each, case.clean, least) for each in (result, case.noisy, blur))
    lights = [bright_light(each, case.clean) for each in (result, blur, case.noisy)]
    return Verdict(case.name, before - ours, blurs - ours, lights[0] / lights[2], lights[1] / lights[2], doubts)
