"""Impulses: single values that have nothing to do with the picture. They are treated as missing."""

from dataclasses import dataclass
from typing import Self

import numpy as np

from gdl_denoise.artefacts.lone.proof import find_impulses
from gdl_denoise.artefacts.lone.suspects import LEAST_SIDE
from gdl_denoise.engine.arrays import Array
from gdl_denoise.engine.fill import fill_missing
from gdl_denoise.frame import Frame
from gdl_denoise.settings import Settings
from gdl_denoise.steps import Repair

# Fewer impulses than this share are removed without a word.
_NOTABLE = 5e-5


@dataclass(frozen=True)
class Impulses(Repair):
    """Salt and pepper, hot and dead pixels, and impulses of any value."""

    bits: Array  # one for each value of the frame, packed
    fraction: float
    name: str
    are_kept: bool  # they then come back as they were, and touch nothing

    @classmethod
    def find(cls, frame: Frame, settings: Settings) -> Self | None:
        if settings.keeps_pixels or min(frame.pixels.shape[:2]) < LEAST_SIDE:
            return None
        found, name = find_impulses(frame.pixels, frame.value_step, needs_proof=settings.impulses != "remove")
        if frame.missing is not None:
            found &= ~frame.missing
        fraction = np.count_nonzero(found) / found.size
        return cls(np.packbits(found), fraction, name, settings.impulses == "keep") if fraction else None

    @property
    def words(self) -> tuple[str, ...]:
        return (self.name,) if self.impulse_fraction >= _NOTABLE else ()

    @property
    def impulse_fraction(self) -> float:
        return 0.0 if self.are_kept else self.fraction

    def forward(self, frame: Frame) -> Frame:
        found = np.unpackbits(self.bits, count=frame.pixels.size).view(bool).reshape(frame.pixels.shape)
        frame = frame.with_no_data(found) if self.are_kept else frame.lacking(found)
        fill_missing(frame.pixels, np.asarray(frame.missing))
        return frame
