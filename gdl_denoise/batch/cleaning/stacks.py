"""From a file's flat run of planes to the stack that the denoiser takes, and back."""

import itertools
from dataclasses import dataclass, replace

import numpy as np

from gdl_denoise.engine.arrays import Array
from gdl_denoise.files import axes
from gdl_denoise.files.picture import Picture
from gdl_denoise.settings import Settings


@dataclass(frozen=True)
class Arrangement:
    """Depth, time and unknown axes lead, and channels that were stored as planes come last."""

    lengths: tuple[int, ...]  # of the axes that the planes were flattened from
    channel_axes: tuple[int, ...] = ()

    @classmethod
    def of(cls, declared: axes.Axes, shape: tuple[int, ...], settings: Settings) -> "Arrangement":
        """For (planes, height, width, channels)."""
        if axes.count(declared) != shape[0] or not settings.joins_planes:
            return cls(shape[:1])
        longer = [axis for axis in declared if axis.length > 1]
        # Planes that are in colour themselves have no room for more channels.
        moved = [index for index, axis in enumerate(longer) if axis.name == axes.CHANNELS and shape[-1] == 1]
        return cls(tuple(axis.length for axis in longer), tuple(moved))

    @property
    def is_planar(self) -> bool:
        return bool(self.channel_axes)

    @property
    def _leading(self) -> list[int]:
        return [length for index, length in enumerate(self.lengths) if index not in self.channel_axes]

    @property
    def _at_the_end(self) -> range:
        return range(-len(self.channel_axes), 0)

    def stacked(self, planes: Array) -> Array:
        """From (planes, height, width, channels) to (..., height, width, channels), with at least one leading axis."""
        moved = np.moveaxis(planes.reshape(*self.lengths, *planes.shape[1:]), self.channel_axes, self._at_the_end)
        return moved.reshape(*self._leading or [1], *planes.shape[1:3], -1)

    def flat(self, stack: Array) -> Array:
        size = stack.shape[-3:-1]
        split = stack.reshape(*self._leading, *size, -1, *(self.lengths[index] for index in self.channel_axes))
        return np.moveaxis(split, self._at_the_end, self.channel_axes).reshape(
            -1, *size, split.shape[len(self._leading) + 2]
        )


def parted(pixels: Array, pictures: list[Picture]) -> list[Picture]:
    """The pictures that were joined, each with its share of the new pixels."""
    ends = list(itertools.accumulate(len(each.pixels) for each in pictures))
    return [replace(each, pixels=part) for each, part in zip(pictures, np.split(pixels, ends[:-1]), strict=True)]
