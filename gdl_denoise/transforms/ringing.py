"""What JPEG's rounding leaves around lines and at the edges of its blocks. It is removed as noise."""

from dataclasses import dataclass, replace
from typing import Self

import numpy as np

from gdl_denoise.engine.arrays import Array, dense
from gdl_denoise.engine.filters import enlarge, soften
from gdl_denoise.frame import Frame
from gdl_denoise.noise import jpeg
from gdl_denoise.noise.estimate import is_of_8_bits
from gdl_denoise.noise.model import NoiseModel
from gdl_denoise.noise.repetition import repeats_exactly
from gdl_denoise.noise.spectrum import BINS
from gdl_denoise.region import Box
from gdl_denoise.settings import Settings
from gdl_denoise.steps import Finish

# Of a rounding's full error, it is best to remove this share from a picture without other noise, and this from one
# whose measured noise is as large as that of the finest step, and so holds much of that error already.
_ALONE, _AMID_NOISE = 0.9, 0.2


@dataclass(frozen=True)
class Ringing(Finish):
    """It changes no value, and only adds to the noise that the filter assumes."""

    steps: Array  # JPEG's table, in working values

    @classmethod
    def find(cls, frame: Frame, settings: Settings) -> Self | None:
        if not settings.looks_for_patterns or settings.is_told or frame.units.is_logarithmic or frame.is_raw:
            return None
        if frame.channels not in (1, 3) or not is_of_8_bits(frame.value_step):
            return None
        steps = jpeg.luma_steps(frame.pixels, frame.value_step)
        return None if steps is None or repeats_exactly(frame.pixels) else cls(steps)

    def inverse(self, values: Array, place: Box) -> Array:
        return values

    def amend(self, noise: NoiseModel, frame: Frame) -> NoiseModel:
        power = soften(dense(self.steps[..., None] ** 2 / 12))
        share = np.interp(noise.sigma**2 * noise.confidence.share / power[1, 1, 0], (0, 1), (_ALONE, _AMID_NOISE))
        return replace(noise, ringing=share * enlarge(power, BINS // jpeg.SIDE, (BINS, BINS))[..., 0])
