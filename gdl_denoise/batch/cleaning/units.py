"""The values that the denoiser is given: on one scale for all planes, and zero where the true value is zero.

Their step is that of the first plane's stored values, so `--sigma` and the reported noise stay in stored units.
"""

from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from gdl_denoise.engine.arrays import Array
from gdl_denoise.files.meaning.calibration import Scale
from gdl_denoise.files.picture import Picture
from gdl_denoise.restore.result import Result

# Up to here float32 has whole numbers with fractions to spare.
_SINGLE_PRECISION = 2**18


def step_of(picture: Picture) -> float:
    """What one stored unit of its first plane truly is."""
    return abs(picture.calibration.scale_of(0).slope)


def _whole_type(stored: Array, scale: Scale) -> np.dtype[Any] | None:
    """Whole numbers that are only shifted stay whole, so that counts of photons are still known as such."""
    if stored.dtype.kind not in "ui" or abs(scale.slope) != 1 or scale.intercept % 1:
        return None
    low, high = sorted(float(end) * scale.slope + scale.intercept for end in (stored.min(), stored.max()))
    ranges = (np.iinfo(f"{kind}{size}") for size in (1, 2, 4) for kind in "ui" if size >= stored.itemsize)
    return next((each.dtype for each in ranges if each.min <= low and high <= each.max), None)


@dataclass(frozen=True)
class TrueUnits:
    scales: tuple[Scale, ...]  # from the stored values to the denoiser's, for all planes or for each
    white: int | None

    @classmethod
    def of(cls, picture: Picture, step: float | None = None) -> "TrueUnits":
        """The files of a sequence share the `step` of the first."""
        calibration, common = picture.calibration, Scale(step or step_of(picture))
        return cls(tuple(scale.within(common) for scale in calibration.scales), calibration.white)

    @property
    def _changes_nothing(self) -> bool:
        return all(scale == Scale() for scale in self.scales)

    def _of(self, plane: int) -> Scale:
        return self.scales[plane % len(self.scales)]

    def forward(self, stored: Array) -> Array:
        """Of (planes, height, width, channels)."""
        if self._changes_nothing or stored.dtype == bool:
            return stored
        is_far = max(abs(scale.intercept) for scale in self.scales) > _SINGLE_PRECISION
        real = np.result_type(stored, np.float64 if is_far else np.float32)
        whole = _whole_type(stored, self.scales[0]) if len(self.scales) == 1 else None
        values = np.empty(stored.shape, real if whole is None else whole)
        with np.errstate(over="ignore"):
            for index, plane in enumerate(stored):
                values[index] = self._of(index).applied(plane)
        return values

    def inverse(self, cleaned: Array, stored: Array) -> Array:
        """Each plane on its own scale again. A value that did not change gets its very bits back."""
        if self._changes_nothing or stored.dtype == bool:
            return cleaned
        result = np.empty_like(stored)
        for index, (plane, before) in enumerate(zip(cleaned, self.forward(stored), strict=True)):
            values = self._of(index).undone(plane, stored.dtype, self.white or np.inf)
            result[index] = np.where(plane == before, stored[index], values)
        return result


def in_own_units(result: Result, picture: Picture, step: float) -> Result:
    """With its noise in the stored units of this picture, from those of its sequence."""
    return replace(result, noise=result.noise.scaled(step / step_of(picture)))
