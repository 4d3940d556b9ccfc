"""Impulses: single values that have nothing to do with the picture. They are treated as missing."""

from dataclasses import dataclass
from typing import Self

import numpy as np

from gdl_denoise.artefacts import lone_pixels
from gdl_denoise.artefacts.demosaiced_pixels import find_demosaiced_pixels
from gdl_denoise.artefacts.marks import spare_marks
from gdl_denoise.artefacts.random_impulses import find_random_impulses, has_random_impulses
from gdl_denoise.engine.arrays import Array, sample_rows
from gdl_denoise.engine.fill import fill_missing
from gdl_denoise.frame import Frame
from gdl_denoise.noise.halftone import are_halftone_dots
from gdl_denoise.settings import Settings
from gdl_denoise.steps import Repair

# Fewer impulses than this share are removed without a word.
_NOTABLE = 5e-5
# Where more neighbours than this share are equal, the picture is drawn.
_TIES_IN_GRAPHICS = 0.4


def _detect(image: Array, value_step: float) -> tuple[Array, str]:
    """What each detector finds, and the words for the kind that prevails."""
    sample, rough = sample_rows(image), lone_pixels.rough_deviation(image)
    graphics = bool(np.mean(sample[:, 1:] == sample[:, :-1]) > _TIES_IN_GRAPHICS)
    # Photon counts in the dark are a step or two above a floor of zeros, and are no impulses.
    least_deviation = max(min(0.75 * value_step, 0.1), 2e-3)
    found, stuck = lone_pixels.find_lone_pixels(image, least_deviation, rough, graphics)
    if not graphics and has_random_impulses(image, stuck, least_deviation):
        found |= find_random_impulses(image, least_deviation)
        spare_marks(image, found)
        return found, "impulses of any value"
    spare_marks(image, found)
    if not graphics and not stuck and (crosses := find_demosaiced_pixels(image, rough)) is not None:
        return found | crosses, "hot pixels spread by demosaicing"
    return found, "salt and pepper" if len(stuck) > 1 else "hot or dead pixels"


@dataclass(frozen=True)
class Impulses(Repair):
    """Salt and pepper, hot and dead pixels, and impulses of any value."""

    bits: Array  # one for each value of the frame, packed
    fraction: float
    name: str

    @classmethod
    def find(cls, frame: Frame, settings: Settings) -> Self | None:
        if settings.keeps_pixels or min(frame.pixels.shape[:2]) < lone_pixels.LEAST_SIDE:
            return None
        found, name = _detect(frame.pixels, frame.value_step)
        if not found.any() or (settings.looks_for_patterns and are_halftone_dots(frame.pixels, found)):
            return None
        if frame.missing is not None:
            found &= ~frame.missing
        return cls(np.packbits(found), np.count_nonzero(found) / found.size, name)

    @property
    def words(self) -> tuple[str, ...]:
        return (self.name,) if self.fraction >= _NOTABLE else ()

    @property
    def impulse_fraction(self) -> float:
        return self.fraction

    def forward(self, frame: Frame) -> Frame:
        found = np.unpackbits(self.bits, count=frame.pixels.size).view(bool).reshape(frame.pixels.shape)
        frame = frame.lacking(found)
        fill_missing(frame.pixels, np.asarray(frame.missing))
        return frame
