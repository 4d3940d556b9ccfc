"""The plain way to deal channels into parts: neighbours together, as they are."""

from dataclasses import dataclass
from typing import Self

import numpy as np

from gdl_denoise.engine.arrays import Array
from gdl_denoise.frame import Frame
from gdl_denoise.settings import Settings
from gdl_denoise.steps import Split


@dataclass(frozen=True)
class ChannelRuns(Split):
    """All runs have one length, so the last two may overlap."""

    runs: tuple[slice, ...]

    @classmethod
    def find(cls, sample: list[Frame], width: int, settings: Settings) -> Self:
        channels = sample[0].channels
        starts = (min(start, channels - width) for start in range(0, channels, width))
        return cls(tuple(slice(start, start + width) for start in starts))

    def __len__(self) -> int:
        return len(self.runs)

    def split(self, frame: Frame) -> list[Frame]:
        pixels, missing = frame.pixels, frame.missing
        return [frame.rearranged(pixels[..., run], None if missing is None else missing[..., run]) for run in self.runs]

    def join(self, frame: Frame, images: list[Array]) -> Array:
        if len(images) == 1:
            return images[0]
        joined = np.empty(frame.pixels.shape, images[0].dtype)
        for run, image in zip(self.runs, images, strict=True):
            joined[..., run] = image
        return joined
