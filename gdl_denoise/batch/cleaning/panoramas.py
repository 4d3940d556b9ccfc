"""The left and right sides of a 360° picture are neighbours, so each is denoised with a margin from the other."""

from dataclasses import dataclass, replace

import numpy as np

from gdl_denoise.engine.arrays import Array
from gdl_denoise.files.picture import Picture
from gdl_denoise.restore.result import Result
from gdl_denoise.settings import Settings

# In pixels. On plain noise, twice as much leaves no smaller step.
_MARGIN = 64
# A JPEG's blocks stay on their grid.
_BLOCK = 16


@dataclass(frozen=True)
class Wrap:
    margin: int  # none for an ordinary picture

    @classmethod
    def of(cls, picture: Picture) -> "Wrap":
        """A small picture gains at most a quarter on each side."""
        return cls(min(_MARGIN, picture.pixels.shape[2] // 4 // _BLOCK * _BLOCK) if picture.wraps else 0)

    def widened(self, planes: Array) -> Array:
        """Of (planes, height, width, channels)."""
        return np.pad(planes, [(0, 0), (0, 0), (self.margin,) * 2, (0, 0)], "wrap") if self.margin else planes

    def core(self, planes: Array) -> Array:
        return planes[:, :, self.margin : planes.shape[2] - self.margin]

    def shifted(self, settings: Settings) -> Settings:
        if settings.noise_region is None:
            return settings
        rows, columns = settings.noise_region
        return replace(settings, noise_region=(rows, slice(columns.start + self.margin, columns.stop + self.margin)))

    def narrowed(self, result: Result) -> Result:
        """With the usage map of the picture alone."""
        return replace(result, usage=self.core(result.usage[None])[0])
