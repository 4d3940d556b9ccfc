"""The floor that noise lays under a magnitude image, as in MRI. Its values follow Rice's distribution."""

import functools
from dataclasses import dataclass, replace
from typing import ClassVar, Self

import numpy as np

from gdl_denoise.engine.arrays import Array
from gdl_denoise.engine.grid import Grid
from gdl_denoise.frame import Frame
from gdl_denoise.noise.model import NoiseModel
from gdl_denoise.region import Box
from gdl_denoise.settings import Settings
from gdl_denoise.steps import Finish

# The mean magnitude of pure noise, in deviations of its real part.
_FLOOR = np.sqrt(np.pi / 2)
# Just above the floor the inverse is steep, and would turn what is left of the noise into signal. Within about
# this many deviations of it, a value is drawn toward zero.
_DOUBT = 0.12
_LEAST_BACKGROUND = 0.03


@functools.cache
def _table() -> tuple[Array, Array]:
    """Mean magnitudes, and by how much each exceeds the signal behind it, in deviations."""
    signals = np.concatenate([np.linspace(0, 6, 120, endpoint=False), np.geomspace(6, 600, 30)])
    points = np.linspace(-6, 6, 121)
    weights = np.exp(-0.5 * points**2) / np.exp(-0.5 * points**2).sum()
    means = np.hypot(signals[:, None, None] + points[:, None], points) @ weights @ weights
    above = np.square(means - means[0])
    return means, means - signals * above / (above + _DOUBT**2 * np.exp(-above))


def _sigma_of_background(image: Array, black: float, brightest_sigma: float) -> float:
    """Bright areas show the deviation itself. A background, where there is one, gives it far more exactly."""
    blocks = Grid.spread(image.shape, min(8, *image.shape[:2]), 4096, stride=4).windows(image) - np.float32(black)
    means, deviations = blocks.mean(axis=(3, 4)), blocks.std(axis=(3, 4))
    # Pure noise has a deviation of 0.52 times its mean, and any signal lowers that share.
    is_background = (deviations > 0.42 * means) & (means < 1.6 * _FLOOR * brightest_sigma)
    if is_background.mean() < _LEAST_BACKGROUND:
        return brightest_sigma
    return float(np.median(means[is_background]) / _FLOOR)


@dataclass(frozen=True)
class RicianFloor(Finish):
    """The filter finds the mean magnitudes, and the way back turns those into the signals that give them."""

    is_shared: ClassVar[bool] = False
    black: float  # the value of no signal and no noise
    sigma: float  # of the real part, and of the imaginary one

    @classmethod
    def find(cls, frame: Frame, settings: Settings) -> Self | None:
        noise, black = frame.known_noise, frame.units.black
        if not settings.rician or settings.keeps_pixels or not (settings.sigma or noise.sigma):
            return None
        if settings.sigma is not None:
            return cls(black, frame.units.deviation(settings.sigma))
        return cls(black, _sigma_of_background(frame.pixels, black, float(np.sqrt(np.median(noise.level.curves)))))

    @classmethod
    def explaining(cls, means: Array, shown: float) -> Self:
        """For magnitudes around these means, whose deviation is `shown` on the whole."""
        sample, sigma = means.ravel()[:: means.size // 20_000 + 1], shown
        # A magnitude's mean square is that of its signal plus two variances.
        variances = 2 + np.square(_table()[0] - _table()[1]) - np.square(_table()[0])
        for _ in range(5):
            sigma = shown / float(np.sqrt(np.interp(sample / sigma, _table()[0], variances.clip(0.43, 1)).mean()))
        return cls(0.0, sigma)

    def amend(self, noise: NoiseModel, frame: Frame) -> NoiseModel:
        """The floor is all the bias that there is, so the noise model must not undo any."""
        return replace(noise, shift=None, whiteness=0.0)

    def inverse(self, values: Array, place: Box) -> Array:
        excess = np.interp((values - self.black) / self.sigma, *_table()) * self.sigma
        return np.maximum(values - excess, self.black).astype(np.float32)
