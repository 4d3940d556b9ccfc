"""So few photons that the result lies between the whole numbers, where plain rounding would lose its light."""

from dataclasses import dataclass
from typing import ClassVar, Self

import numpy as np

from gdl_denoise.engine.arrays import Array, sample_rows
from gdl_denoise.frame import Frame
from gdl_denoise.noise.photons import counts_few_photons
from gdl_denoise.region import Box
from gdl_denoise.settings import Settings
from gdl_denoise.steps import Finish


@dataclass(frozen=True)
class FewPhotons(Finish):
    """The result is dithered."""

    names_the_noise: ClassVar[bool] = True
    rounding_step: float  # between the stored whole numbers, in working units; 0 if floats are stored

    @classmethod
    def find(cls, frame: Frame, settings: Settings) -> Self | None:
        if not settings.looks_for_patterns or frame.units.is_logarithmic:
            return None
        if not counts_few_photons(frame.known_noise, sample_rows(frame.pixels), frame.value_step):
            return None
        return cls(0.0 if np.dtype(frame.stored_as).kind == "f" else 1 / frame.units.scale)

    @property
    def words(self) -> tuple[str, ...]:
        return ("few photons",)

    def inverse(self, values: Array, place: Box) -> Array:
        """Adds from −½ to ½ of a step, and evenly so within any small area, which therefore keeps its light."""
        if not self.rounding_step:
            return values
        rows, columns = (side.start + np.arange(length) for side, length in zip(place, values.shape, strict=False))
        # The inverse powers of the plastic number, whose multiples fill a square most evenly.
        pattern = (np.add.outer(rows * 0.5698402910, columns * 0.7548776662)[..., None] + 0.5) % 1 - 0.5
        return values + pattern * self.rounding_step
