"""So few photons that the result lies between the whole numbers, where plain rounding would lose its light."""

import functools
import zlib
from dataclasses import dataclass
from typing import ClassVar, Self

import numpy as np

from gdl_denoise.engine.arrays import Array, sample_rows
from gdl_denoise.frame import Frame
from gdl_denoise.noise.photons import counts_few_photons
from gdl_denoise.region import Box
from gdl_denoise.settings import Settings
from gdl_denoise.steps import Finish

_SIDE, _SQUARE, _ROUNDS = 256, 8, 12


@functools.cache
def _blue_noise() -> Array:
    """A square that tiles, of values spread evenly from −½ to ½, with no slow waves and no favoured direction."""
    radii = np.hypot(np.fft.fftfreq(_SIDE)[:, None], np.fft.rfftfreq(_SIDE))
    values, even = np.random.default_rng(0).random((_SIDE, _SIDE)), (np.arange(_SIDE**2) + 0.5) / _SIDE**2 - 0.5
    for _ in range(_ROUNDS):
        fine = np.fft.irfft2(np.fft.rfft2(values) * (1 - np.exp(-np.square(radii / 0.2))))
        values.flat[np.argsort(fine, axis=None)] = even
    # Spread evenly within each small square too, or the faintest tones would clump.
    count = _SIDE // _SQUARE
    ranks = values.reshape(count, _SQUARE, count, _SQUARE).swapaxes(1, 2).reshape(count, count, -1).argsort().argsort()
    shares = (ranks + values[:count, :count, None] + 0.5) / _SQUARE**2 - 0.5
    return shares.reshape(count, count, _SQUARE, _SQUARE).swapaxes(1, 2).reshape(_SIDE, _SIDE)


@dataclass(frozen=True)
class FewPhotons(Finish):
    """The result is dithered."""

    names_the_noise: ClassVar[bool] = True
    rounding_step: float  # between the stored whole numbers, in working units; 0 if floats are stored
    shift: tuple[int, int]  # of the dither; each frame has its own, or the mean of many would show it

    @classmethod
    def find(cls, frame: Frame, settings: Settings) -> Self | None:
        if not settings.looks_for_patterns or frame.units.is_logarithmic:
            return None
        sample = sample_rows(frame.pixels)
        if not counts_few_photons(frame.known_noise, sample, frame.value_step):
            return None
        shift = divmod(zlib.crc32((sample > sample.mean()).tobytes()) % _SIDE**2, _SIDE)
        return cls(0.0 if np.dtype(frame.stored_as).kind == "f" else 1 / frame.units.scale, shift)

    @property
    def words(self) -> tuple[str, ...]:
        return ("few photons",)

    def inverse(self, values: Array, place: Box) -> Array:
        """Adds from −½ to ½ of a step, and evenly so within any small area, which therefore keeps its light."""
        if not self.rounding_step:
            return values
        rows, columns = (
            (start + side.start + np.arange(length)) % _SIDE
            for start, side, length in zip(self.shift, place, values.shape, strict=False)
        )
        return values + _blue_noise()[rows[:, None], columns, None] * self.rounding_step
