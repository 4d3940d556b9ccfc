"""Values that are no part of the picture. They are filled in for the filter, and affect nothing."""

from dataclasses import dataclass
from typing import Self

import numpy as np

from gdl_denoise.engine.arrays import Array, median
from gdl_denoise.engine.fill import fill_missing
from gdl_denoise.engine.grid import Grid
from gdl_denoise.frame import Frame
from gdl_denoise.settings import Settings
from gdl_denoise.steps import Repair
from gdl_denoise.transforms.stabilisation import LogStabilisation

# In types wider than a sensor's, a value this many ranges away is a mark such as -9999.
_MARK_DISTANCE = 1000
_LEAST_SIDE, _SAMPLED_SQUARES = 16, 4096
# Of all 2×2 squares, this share must lie wholly in holes, and that must be this share of the holes' values.
_LEAST_HOLES, _CLUMPED = 0.002, 0.15
# No other value comes within so many times the usual twist of a square, which is about 1.3 deviations of the noise.
_CLEAR = 4


@dataclass(frozen=True)
class NotFinite(Repair):
    """NaN and infinity."""

    @classmethod
    def find(cls, frame: Frame, settings: Settings) -> Self | None:
        return None if frame.pixels.dtype.kind != "f" or np.isfinite(frame.pixels).all() else cls()

    def forward(self, frame: Frame) -> Frame:
        return frame.with_no_data(~np.isfinite(frame.pixels))


def _is_margin(flags: Array) -> bool:
    """Whether these values fill whole rows and columns around a rectangle, and none lies inside it."""
    rows, columns = (np.flatnonzero(~flags.all(axis=others)) for others in ((1, 2), (0, 2)))
    return len(rows) > 0 and not flags[rows[0] : rows[-1] + 1, columns[0] : columns[-1] + 1].any()


@dataclass(frozen=True)
class Holes(Repair):
    """Patches of one value that lies well clear of a noisy picture: padding, an empty canvas, no reading of depth.

    Pixels of that value that come one by one are impulses instead.
    """

    value: float

    @classmethod
    def find(cls, frame: Frame, settings: Settings) -> Self | None:
        pixels, missing = frame.pixels, frame.missing
        if not settings.looks_for_patterns or min(pixels.shape[:2]) < _LEAST_SIDE:
            return None
        grid = Grid.spread(pixels.shape, 2, _SAMPLED_SQUARES, stride=2)
        squares = grid.windows(pixels).reshape(-1, 4).astype(float)
        squares = squares if missing is None else squares[~grid.windows(missing).reshape(-1, 4).any(axis=1)]
        for value in (squares.min(), squares.max()) if squares.size else ():
            holds = squares == value
            whole, rest = holds.all(axis=1).mean(), squares[~holds.any(axis=1)] / 4
            if whole < max(_LEAST_HOLES, _CLUMPED * holds.mean()) or len(rest) < _LEAST_SIDE:
                continue
            grain = float(median(np.abs(rest @ [1, -1, -1, 1])))
            if 0 < _CLEAR * grain < np.abs(squares[~holds] / 4 - value / 4).min() or _is_margin(pixels == value):
                return cls(value)
        return None

    def forward(self, frame: Frame) -> Frame:
        return frame.with_no_data(frame.pixels == self.value)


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
        return frame.with_no_data(self._flags(frame.pixels))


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
