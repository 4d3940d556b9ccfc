"""A picture on its way through the pipeline, with all that is known of it."""

from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from gdl_denoise.engine.arrays import Array
from gdl_denoise.noise.model import NoiseModel

# Working values are held within this many ranges, so that their squares stay finite. All of 16 bits fits.
FARTHEST = 1e5


@dataclass(frozen=True)
class Units:
    """A stored value, or its logarithm, is `offset + scale × pixel`."""

    offset: float = 0.0
    scale: float = 1.0
    is_logarithmic: bool = False

    @property
    def black(self) -> float:
        """The pixel value that stands for a stored zero, in units that are not logarithmic."""
        return float(np.clip(-self.offset / self.scale, -FARTHEST, FARTHEST))

    def deviation(self, stored: float) -> float:
        """A deviation in pixel values. Beyond a thousand ranges, its square would soon overflow."""
        return min(stored / self.scale, 1e3)

    def conversion_to(self, other: "Units") -> tuple[float, float]:
        """The scale and offset that give the other's pixel values."""
        return self.scale / other.scale, (self.offset - other.offset) / other.scale


@dataclass(frozen=True)
class Frame:
    """A caller gives the first five fields. The others are filled in by `analyse` and its steps."""

    pixels: Array  # (height, width, channels)
    missing: Array | None = None  # values that say nothing of the picture, and are filled in
    is_raw: bool = False  # the channels are the sites of a sensor
    noise_left: Array | None = None  # of a mean of shots: its variance over one shot's, on an even grid over the frame
    least_belief: float = 0.0  # in smooth grain. A mean of shots is not doubted more than they were

    stored_as: np.dtype[Any] | None = None  # the type of the pixels before they were made float32
    units: Units = Units()
    no_data: Array | None = None  # the missing values that get their stored bits back
    value_step: float = 0.0  # the usual gap between values: a grey level, or a photon
    noise: NoiseModel | None = None

    @property
    def channels(self) -> int:
        return int(self.pixels.shape[2])

    @property
    def known_noise(self) -> NoiseModel:
        """For code that runs only once the noise has been measured."""
        assert self.noise is not None
        return self.noise

    def rearranged(self, pixels: Array, missing: Array | None) -> "Frame":
        return replace(self, pixels=pixels, missing=missing)

    def lacking(self, flags: Array) -> "Frame":
        """With these values missing too."""
        return replace(self, missing=flags if self.missing is None else self.missing | flags)

    def with_no_data(self, flags: Array) -> "Frame":
        """These values come back as they were, unless the caller's mask asks for them to be filled in."""
        stay = flags if self.missing is None else flags & ~self.missing
        return replace(self.lacking(flags), no_data=stay if self.no_data is None else self.no_data | stay)

    def padded(self, side: int) -> "Frame":
        """Mirrored out to at least this height and width."""
        if min(self.pixels.shape[:2]) >= side:
            return self
        lacking = [*((0, max(side - length, 0)) for length in self.pixels.shape[:2]), (0, 0)]
        missing = None if self.missing is None else np.pad(self.missing, lacking, mode="symmetric")
        return self.rearranged(np.pad(self.pixels, lacking, mode="symmetric"), missing)
