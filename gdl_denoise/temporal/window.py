"""Frames in a row that show the same things, and so can help each other."""

from typing import NamedTuple

from gdl_denoise.engine.arrays import Array
from gdl_denoise.frame import Frame
from gdl_denoise.groups.motion import Motion


class Window(NamedTuple):
    """A single picture is a window of one frame. Each frame has its own units, and its noise."""

    frames: list[Frame]
    motion: Motion | None = None
    persistence: tuple[float, ...] = ()  # the noise's correlation between frames that are 1, 2, … apart
    agreement: float = 0.0  # and the picture's, between neighbours

    @property
    def middle(self) -> int:
        """The index of the frame that stands for all."""
        return len(self.frames) // 2

    def conversion(self, index: int) -> tuple[float, float]:
        """The scale and offset from a frame's units to the common ones, which are those of the first."""
        return self.frames[index].units.conversion_to(self.frames[0].units)

    def to_common(self, index: int, values: Array) -> Array:
        scale, offset = self.conversion(index)
        return values * scale + offset if index else values

    def from_common(self, index: int, values: Array) -> Array:
        scale, offset = self.conversion(index)
        return (values - offset) / scale if index else values
