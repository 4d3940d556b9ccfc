"""What a file holds, whatever its format."""

from dataclasses import dataclass, field
from enum import Enum
from typing import Any

import numpy as np

from gdl_denoise.engine.arrays import Array


class Colour(Enum):
    GREY = "grey"
    INVERTED = "min-is-white grey"
    RGB = "RGB"
    CMYK = "CMYK"
    LAB = "Lab"  # with a and b shifted to unsigned, so that values near neutral lie together
    CHANNELS = "many-channel"


@dataclass(frozen=True)
class Metadata:
    """What can travel from one format to another."""

    icc: bytes | None = None
    exif: bytes | None = None  # from the TIFF header on
    xmp: bytes | None = None
    dpi: tuple[float, float] | None = None
    text: dict[str, str] = field(default_factory=dict)
    durations: tuple[float, ...] = ()  # of an animation's frames, in milliseconds
    plays: int = 0  # 0 is for ever
    native_only: tuple[str, ...] = ()  # names of what only the file's own format can hold

    @property
    def comment(self) -> str:
        """All text as one, for formats that have a single comment."""
        return "\n".join(value if key == "Comment" else f"{key}: {value}" for key, value in self.text.items())


@dataclass(frozen=True)
class Picture:
    """Planes of one layout: a still, an animation, or a run of like pages."""

    pixels: Array  # (planes, height, width, channels), as stored: not turned upright
    colour: Colour
    alpha: Array | None = None  # (planes, height, width, 1)
    premultiplied: bool = False
    peak: int | None = None  # white, where that is not the dtype's largest value
    metadata: Metadata = field(default_factory=Metadata)
    native: Any = None  # what the format's own writer needs to make the same kind of file

    @classmethod
    def from_samples(cls, samples: Array, **fields: Any) -> "Picture":
        """From (planes, height, width[, n]) grey or RGB, followed by alpha if n is even."""
        samples = samples[..., None] if samples.ndim == 3 else samples
        colours = 1 if samples.shape[-1] < 3 else 3
        alpha = samples[..., colours:] if samples.shape[-1] > colours else None
        return cls(samples[..., :colours], Colour.GREY if colours == 1 else Colour.RGB, alpha, **fields)

    @property
    def samples(self) -> Array:
        """The pixels, followed by alpha if there is any."""
        return self.pixels if self.alpha is None else np.concatenate([self.pixels, self.alpha], axis=-1)

    @property
    def white(self) -> float:
        """The value of full brightness or opacity."""
        dtype = self.pixels.dtype
        return self.peak or (np.iinfo(dtype).max if dtype.kind in "ui" else 1)


@dataclass(frozen=True)
class ImageFile:
    format: str
    pictures: list[Picture]
    notes: tuple[str, ...] = ()  # what a file written from this one will lack


def as_text(data: bytes) -> str:
    """Comments declare no encoding. Any bytes that are not UTF-8 are at least Latin-1."""
    try:
        return data.decode()
    except UnicodeDecodeError:
        return data.decode("latin-1")


def main_picture(pictures: list[Picture]) -> int:
    """Which one stands for the file: the first of the largest, as a thumbnail may come before it."""
    return max(range(len(pictures)), key=lambda index: pictures[index].pixels[0, ..., 0].size)
