"""A variance-stabilising transform for noise that grows in proportion to the light, as in renders and radar."""

from dataclasses import dataclass, replace
from typing import ClassVar, Self

import numpy as np

from gdl_denoise.engine.arrays import Array, median
from gdl_denoise.engine.grid import Grid
from gdl_denoise.frame import Frame, Units
from gdl_denoise.noise.model import NoiseModel
from gdl_denoise.region import Box
from gdl_denoise.settings import Settings
from gdl_denoise.steps import ValueTransform

_SIDE, _MOST_BLOCKS, _LEAST_BLOCKS = 8, 2048, 32
# Photon noise grows as the power 0.5 of the brightness, and multiplicative noise as the power 1.
_LEAST_POWER = 0.85
# Chance alone scatters the log of a block's grain by about 0.12. Texture that grows with the light scatters more.
_MOST_SCATTER = 0.25
# Either the noise is this share of the light, or the brightest area is this many times the middle one.
_STRONG, _HIGH_RANGE = 0.25, 20
# The slopes of stars pass for grain that grows with the light. But they make a block vary far more than its grain does.
_MOST_SHAPE = 2.5
# In knees. Only read noise reaches so far below black.
_DARKEST = 1e-3


def _blocks(image: Array) -> Array:
    return Grid.spread(image.shape, _SIDE, _MOST_BLOCKS, stride=4).windows(image).reshape(-1, _SIDE, _SIDE)


def _grain(blocks: Array) -> Array:
    """Each block's deviation from pixel to pixel, which edges along rows or columns do not raise."""
    twists = np.abs(np.diff(np.diff(blocks, axis=1), axis=2))
    return twists.mean(axis=(1, 2)) * (np.sqrt(np.pi / 2) / 2)


@dataclass(frozen=True)
class LogStabilisation(ValueTransform):
    """Takes a value to asinh((value − black) / knee) / span: straight below the knee, and logarithmic above."""

    names_the_noise: ClassVar[bool] = True
    black: float  # the value that no light gives
    knee: float
    span: float

    @classmethod
    def find(cls, frame: Frame, settings: Settings) -> Self | None:
        image, black = frame.pixels, frame.units.black
        # A given level, like that of a magnitude image, is one for all brightnesses.
        if not settings.looks_for_patterns or settings.is_told or settings.rician:
            return None
        if min(image.shape[:2]) < 4 * _SIDE:
            return None
        blocks = _blocks(image) - np.float32(black)
        light, grain = blocks.mean(axis=(1, 2)), _grain(blocks)
        lit = (light > 0) & (grain > 0)
        if lit.sum() < _LEAST_BLOCKS:
            return None
        order = np.argsort(light[lit])
        brightest = order[-len(order) // 8 :]
        if median(blocks[lit][brightest].std(axis=(1, 2)) / grain[lit][brightest]) > _MOST_SHAPE:
            return None
        lights, grains = (
            np.array([median(part) for part in np.array_split(each[lit][order], 16)]) for each in (light, grain)
        )
        if lights[-1] < max(2 * lights[4], 1.05 * lights[10]):
            return None
        # The darkest blocks may show read noise instead, and an offset makes photon noise look steep among the dim.
        powers = [np.polyfit(np.log(lights[first:]), np.log(grains[first:]), 1)[0] for first in (4, 10)]
        if min(powers) < _LEAST_POWER:
            return None
        share = float(median(grains[4:] / lights[4:]))
        scatter = median(np.abs(np.log(grain[lit] / light[lit] / share)))
        if scatter > _MOST_SCATTER or not (share > _STRONG or light.max() > _HIGH_RANGE * lights[8]):
            return None
        # Where the darkest blocks' noise would be the same share of the light. Speckle's deepest dips lie below that.
        knee = max(float(grains[0]) / share, 1e-3 * float(lights[8]))
        return cls(black, knee, float(np.arcsinh(np.quantile(light, 0.99) / knee)) + 1)

    @property
    def words(self) -> tuple[str, ...]:
        return ("speckle",)

    def _stabilised(self, values: Array) -> Array:
        return np.arcsinh((values - self.black) / self.knee) / self.span

    def forward(self, frame: Frame) -> Frame:
        # These units are exact only well above the knee.
        units = Units(float(np.log(self.knee * frame.units.scale / 2)), self.span, is_logarithmic=True)
        return replace(frame, pixels=self._stabilised(frame.pixels), units=units)

    def inverse(self, values: Array, place: Box = ()) -> Array:
        return np.sinh(values * self.span) * self.knee + self.black

    def slope(self, values: Array) -> Array:
        return np.cosh(values * self.span) * (self.knee * self.span)

    def light(self, values: Array) -> Array:
        """Amounts that are above zero, and in proportion to which the noise is. `of_light` goes back."""
        return np.maximum(np.sinh(values * self.span) + 1, np.float32(_DARKEST))

    def of_light(self, light: Array) -> Array:
        return np.arcsinh(light - 1) / self.span

    def amend(self, noise: NoiseModel, frame: Frame) -> NoiseModel:
        """The bound gives back the light that a mean of logarithms lacks, so no bias is guessed."""
        return replace(noise, shift=None, whiteness=0.0)
