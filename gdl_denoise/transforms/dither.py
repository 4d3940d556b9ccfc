"""Results that lie between whole numbers over wide areas, where plain rounding would lose their light."""

import functools
import zlib
from dataclasses import dataclass
from typing import ClassVar, Self

import numpy as np

from gdl_denoise.engine.arrays import Array, median, sample_rows
from gdl_denoise.engine.grid import Grid
from gdl_denoise.frame import Frame
from gdl_denoise.noise.photons import counts_few_photons
from gdl_denoise.region import Box
from gdl_denoise.settings import Settings
from gdl_denoise.steps import Finish

_SIDE, _SQUARE, _ROUNDS = 256, 8, 12

_SAMPLED = 1024
# The share of a picture's light that rounding may cost.
_MOST_LOST = 0.005
# In steps. A dither has a deviation of up to half a step, and must not be as strong as the noise that it replaces.
_LEAST_NOISE = 0.6


def _may_dither(frame: Frame, settings: Settings) -> bool:
    return settings.looks_for_patterns and not frame.units.is_logarithmic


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
class Dither(Finish):
    """For a dark and even ground, such as a sky, all of which would be rounded the same way."""

    rounding_step: float  # between the stored whole numbers, in working units; 0 if floats are stored
    shift: tuple[int, int]  # of the dither; each frame has its own, or the mean of many would show it

    @classmethod
    def of(cls, frame: Frame) -> Self:
        sample = sample_rows(frame.pixels)
        shift = divmod(zlib.crc32((sample > sample.mean()).tobytes()) % _SIDE**2, _SIDE)
        return cls(0.0 if np.dtype(frame.stored_as).kind == "f" else 1 / frame.units.scale, shift)

    @classmethod
    def find(cls, frame: Frame, settings: Settings) -> Self | None:
        if not _may_dither(frame, settings) or FewPhotons.find(frame, settings):
            return None
        if frame.known_noise.sigma * frame.units.scale < _LEAST_NOISE:
            return None
        if frame.channels > 1 or np.dtype(frame.stored_as).kind == "f" or min(frame.pixels.shape[:2]) < _SQUARE:
            return None
        squares = Grid.spread(frame.pixels.shape, _SQUARE, _SAMPLED, stride=_SQUARE).windows(frame.pixels)
        values = np.sort(squares.reshape(-1, _SQUARE**2) * frame.units.scale + frame.units.offset)
        # The middle half of each square leaves out its stars.
        grounds = values[:, _SQUARE**2 // 4 : -(_SQUARE**2) // 4].mean(axis=1)
        ground = float(median(grounds))
        lost = np.mean(np.abs(grounds - ground) < 0.5) * abs(ground - round(ground))
        return cls.of(frame) if lost > _MOST_LOST * values.mean() > 0 else None

    def inverse(self, values: Array, place: Box) -> Array:
        """Adds from −½ to ½ of a step, and evenly so within any small area, which therefore keeps its light."""
        if not self.rounding_step:
            return values
        rows, columns = (
            (start + side.start + np.arange(length)) % _SIDE
            for start, side, length in zip(self.shift, place, values.shape, strict=False)
        )
        return values + _blue_noise()[rows[:, None], columns, None] * self.rounding_step


class FewPhotons(Dither):
    """So few that the whole picture lies within a few steps."""

    names_the_noise: ClassVar[bool] = True

    @classmethod
    def find(cls, frame: Frame, settings: Settings) -> Self | None:
        if not _may_dither(frame, settings):
            return None
        are_few = counts_few_photons(frame.known_noise, sample_rows(frame.pixels), frame.value_step)
        return cls.of(frame) if are_few else None

    @property
    def words(self) -> tuple[str, ...]:
        return ("few photons",)
