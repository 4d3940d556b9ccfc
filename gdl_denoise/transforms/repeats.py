"""A picture that was enlarged by repeating its rows and columns, by any factor."""

from dataclasses import dataclass
from typing import Self

import numpy as np

from gdl_denoise.engine.arrays import Array
from gdl_denoise.frame import Frame
from gdl_denoise.region import Box
from gdl_denoise.settings import Settings
from gdl_denoise.steps import Layout

_LEAST_SIDE = 32
# Enlarged by 1.25, a quarter of the rows are repeated. Longer runs than _LONGEST_RUN are borders or drawing.
_LEAST_REPEATED, _LONGEST_RUN = 0.2, 8


def _starts_run(lines: Array) -> Array:
    return np.append(True, (lines[1:] != lines[:-1]).any(axis=(1, 2)))


def _is_enlarged(starts: Array) -> bool:
    runs = np.diff(np.flatnonzero(starts), append=len(starts))
    is_regular = np.mean(runs > 1) >= _LEAST_REPEATED and np.quantile(runs, 0.98) <= _LONGEST_RUN
    return len(runs) >= _LEAST_SIDE and bool(is_regular)


@dataclass(frozen=True)
class RepeatedPixels(Layout):
    rows: Array  # whether each differs from the one before
    columns: Array

    @classmethod
    def find(cls, frame: Frame, settings: Settings) -> Self | None:
        # What a mask hides must have no effect, not even on what is found.
        if not settings.looks_for_patterns or frame.missing is not None:
            return None
        pixels = frame.pixels
        # A few columns rule out nearly every picture.
        if np.mean(_starts_run(pixels[:, :: pixels.shape[1] // 16 + 1])) > 1 / (1 + _LEAST_REPEATED):
            return None
        rows, columns = _starts_run(pixels), _starts_run(pixels.swapaxes(0, 1))
        return cls(rows, columns) if _is_enlarged(rows) and _is_enlarged(columns) else None

    @property
    def words(self) -> tuple[str, ...]:
        return ("repeated pixels",)

    def forward(self, frame: Frame) -> Frame:
        return frame.rearranged(frame.pixels[self.rows][:, self.columns], None)

    def join(self, image: Array) -> Array:
        return image[np.cumsum(self.rows) - 1][:, np.cumsum(self.columns) - 1]

    def spread(self, values: Array) -> Array:
        return self.join(values)

    def place(self, box: Box) -> Box:
        sides = zip((self.rows, self.columns), box, strict=True)
        return tuple(slice(int(starts[: at.start].sum()), int(starts[: at.stop].sum())) for starts, at in sides)
