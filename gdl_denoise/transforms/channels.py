"""How the channels of a plane are dealt into the images that are denoised, and put together again."""

from dataclasses import dataclass
from typing import Protocol

import numpy as np

from gdl_denoise.engine.arrays import Array
from gdl_denoise.restore.result import Noise
from gdl_denoise.settings import Settings

# (height, width, channels), and the values that are to be filled in.
Frame = tuple[Array, Array | None]


class Lanes(Protocol):
    """Each lane is a stack of its own."""

    def __len__(self) -> int: ...

    def settings(self, given: Settings) -> Settings: ...

    def split(self, frame: Frame) -> list[Frame]: ...

    def join(self, frame: Frame, images: list[Array], noises: list[Noise]) -> tuple[Array, Noise]: ...


@dataclass(frozen=True)
class Runs:
    """Neighbouring channels, as they are."""

    runs: list[slice]

    def __len__(self) -> int:
        return len(self.runs)

    def settings(self, given: Settings) -> Settings:
        return given

    def split(self, frame: Frame) -> list[Frame]:
        pixels, mask = frame
        return [(pixels[..., run], None if mask is None else mask[..., run]) for run in self.runs]

    def join(self, frame: Frame, images: list[Array], noises: list[Noise]) -> tuple[Array, Noise]:
        if len(images) == 1:
            return images[0], noises[0]
        joined = np.empty(frame[0].shape, images[0].dtype)
        for run, image in zip(self.runs, images, strict=True):
            joined[..., run] = image
        return joined, Noise.pooled(noises)
