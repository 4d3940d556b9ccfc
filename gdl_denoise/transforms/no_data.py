"""Values that are no part of the picture. They are filled in for the filter, and affect nothing."""

from dataclasses import dataclass, replace
from typing import Self

import numpy as np

from gdl_denoise.engine.arrays import Array
from gdl_denoise.engine.fill import fill_missing
from gdl_denoise.frame import Frame
from gdl_denoise.settings import Settings
from gdl_denoise.steps import Repair
from gdl_denoise.transforms.stabilisation import LogStabilisation

# In types wider than a sensor's, a value this many ranges away is a mark such as -9999.
_MARK_DISTANCE = 1000


def with_no_data(frame: Frame, flags: Array) -> Frame:
    """These values come back as they were, unless the caller's mask asks for them to be filled in."""
    stay = flags if frame.missing is None else flags & ~frame.missing
    return replace(frame.lacking(flags), no_data=stay if frame.no_data is None else frame.no_data | stay)


@dataclass(frozen=True)
class NotFinite(Repair):
    """NaN and infinity."""

    @classmethod
    def find(cls, frame: Frame, settings: Settings) -> Self | None:
        return None if frame.pixels.dtype.kind != "f" or np.isfinite(frame.pixels).all() else cls()

    def forward(self, frame: Frame) -> Frame:
        return with_no_data(frame, ~np.isfinite(frame.pixels))


@dataclass(frozen=True)
class NoDataMarks(Repair):
    """Values too far out to be part of the picture. A lamp in a render is as far out, but unlike a mark it is noisy."""

    may_be_lamps: bool

    @classmethod
    def find(cls, frame: Frame, settings: Settings) -> Self | None:
        stored, pixels = np.dtype(frame.stored_as), frame.pixels
        if (stored.itemsize <= 2 and stored.kind != "f") or max(pixels.max(), -pixels.min()) <= _MARK_DISTANCE:
            return None
        marks = cls(LogStabilisation.find(frame, settings) is not None)
        return marks if marks._flags(pixels).any() else None

    def _flags(self, pixels: Array) -> Array:
        far = np.abs(pixels) > _MARK_DISTANCE
        if self.may_be_lamps:
            values, counts = np.unique(pixels[far], return_counts=True)
            far &= (pixels < 0) | np.isin(pixels, values[counts > counts.sum() / 8])
        return far

    def forward(self, frame: Frame) -> Frame:
        return with_no_data(frame, self._flags(frame.pixels))


@dataclass(frozen=True)
class Gaps(Repair):
    """Gives whatever is missing so far a smooth first guess, since later steps need a value everywhere."""

    @classmethod
    def find(cls, frame: Frame, settings: Settings) -> Self | None:
        return None if frame.missing is None else cls()

    def forward(self, frame: Frame) -> Frame:
        if frame.missing is not None:
            fill_missing(frame.pixels, frame.missing)
        return frame
