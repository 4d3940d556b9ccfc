"""What a file holds, whatever its format."""

import math
from collections.abc import Callable, Iterable
from dataclasses import dataclass, field, replace
from enum import Enum
from typing import Any, NamedTuple

import numpy as np

from gdl_denoise.engine.arrays import Array
from gdl_denoise.files.axes import Axes
from gdl_denoise.files.meaning.calibration import LINEAR, Calibration
from gdl_denoise.transforms.marks import as_marks, marked

# For frames that have no timing of their own.
FRAME_MILLISECONDS = 100
PIXEL_SHAPE = "the shape of its pixels"
_SAMPLE_PIXELS = 500_000


class Colour(Enum):
    GREY = "grey"
    INVERTED = "min-is-white grey"
    RGB = "RGB"
    CMYK = "CMYK"
    LAB = "Lab"  # with a and b shifted to unsigned, so that values near neutral lie together
    CHANNELS = "many-channel"


class Length(NamedTuple):
    amount: float
    unit: str  # as OME-NGFF spells it, such as "micrometer" or "second"; empty if unknown


@dataclass(frozen=True)
class Metadata:
    """All that a file holds besides pixels is one of three things, and a warning names whatever an output lacks.

    It can travel between formats, in a field below. Or it is still true of the result, if need be rewritten, but only
    the file's own writer can keep it: then it is in `Picture.native` and named in `native_only`. Or it cannot be
    kept true, and is named in `ImageFile.dropped`.
    """

    icc: bytes | None = None
    exif: bytes | None = None  # from the TIFF header on
    xmp: bytes | None = None
    iptc: bytes | None = None  # its records, as TIFF holds them
    dpi: tuple[float, float] | None = None
    spacing: dict[str, Length] = field(default_factory=dict)  # of voxels along X, Y and Z, and of frames along T
    channels: tuple[str, ...] = ()  # their names
    text: dict[str, str] = field(default_factory=dict)
    durations: tuple[float, ...] = ()  # of an animation's frames, in milliseconds
    plays: int = 0  # 0 is for ever
    records: tuple[str, ...] = ()  # of our own earlier work on it; see `metadata/records.py`
    native_only: tuple[str, ...] = ()

    @property
    def comment(self) -> str:
        """All text as one, for formats that have a single comment."""
        return "\n".join(value if key == "Comment" else f"{key}: {value}" for key, value in self.text.items())


@dataclass(frozen=True)
class Sensor:
    """Marks a picture's values as a camera's raw ones."""

    saturation: float  # values from here up are clipped
    develop: Callable[["Picture"], "Picture"]


@dataclass(frozen=True)
class Picture:
    """Planes of one layout: a still, an animation, or a run of like pages."""

    pixels: Array  # (planes, height, width, channels), as stored: not turned upright
    colour: Colour
    alpha: Array | None = None  # (planes, height, width, 1)
    premultiplied: bool = False
    calibration: Calibration = field(default_factory=Calibration)
    sensor: Sensor | None = None
    quality: int | None = None  # at which to code it lossily; None is lossless, or else the format's default
    metadata: Metadata = field(default_factory=Metadata)
    history: str = ""  # what was just done to it, for formats that keep a record
    series_history: str = ""  # the same, of its whole series, in which other files may have changed where it did not
    is_filled: bool = False  # a mask's pixels were filled in, so no preview in its metadata may be passed on
    marks: tuple[float, ...] = ()  # values that mean no data, whatever its header says: the user's, and flags
    is_preview: bool = False  # it is a smaller copy of another picture in its file
    wraps: bool = False  # it goes all the way round, so that its left and right sides are neighbours
    axes: Axes = ()  # of its planes, with those of the pictures that continue it; ignored unless their count fits
    continues: bool = False  # it has the layout of the picture before, and is the rest of that one's stack
    name: str = ""  # of the layer or extension, in a file that has several
    is_primary: bool = False  # the file, or the custom of its field, names it as the one to show
    is_planar_rgb: bool = False  # the file has red, green and blue as three grey planes
    thin_axis: int | None = None  # set if its planes are cut across the stored ones; see `meaning/slicing.py`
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
    def records(self) -> list[str]:
        """All that its file is to say of our work, the oldest first."""
        return [*self.metadata.records, *filter(None, [self.history])]

    @property
    def bits(self) -> int:
        return int(self.white).bit_length()

    @property
    def white(self) -> float:
        """The value of full brightness or opacity."""
        dtype = self.pixels.dtype
        return self.calibration.white or (np.iinfo(dtype).max if dtype.kind in "ui" else 1)

    @property
    def is_linear(self) -> bool:
        """Whether it holds amounts of light, of which 1 is white but not the most."""
        is_bare = self.pixels.dtype.kind == "f" and not self.metadata.icc and self.calibration.white is None
        return is_bare and self.calibration.transfer == LINEAR

    def meaning(self, **fields: Any) -> "Picture":
        """With these fields of its calibration changed."""
        return replace(self, calibration=replace(self.calibration, **fields))

    def plane(self, index: int) -> "Picture":
        alpha = None if self.alpha is None else self.alpha[index][None]
        scales = (self.calibration.scale_of(index),) * self.calibration.is_measurement
        alone = replace(self, pixels=self.pixels[index][None], alpha=alpha, is_planar_rgb=False, thin_axis=None)
        return alone.meaning(scales=scales)

    def developed(self) -> "Picture":
        return self.sensor.develop(self) if self.sensor else self

    def measured(self, values: Array) -> Array:
        """Which of its values are finite, and no mark for missing data."""
        known = np.isfinite(values) & (self.calibration.no_data is None or values != self.calibration.no_data)
        found = marked(values, as_marks(self.marks, values.dtype))
        return known if found is None else known & ~found

    def shown_range(self) -> tuple[float, float]:
        """A black and a white that make something show, whatever the units."""
        step = int(np.sqrt(self.pixels[..., 0].size / _SAMPLE_PIXELS)) + 1
        sample = self.pixels[:, ::step, ::step]
        empty = None if self.calibration.fill is None else self.calibration.unmeasured(self.pixels)
        sample = sample[self.measured(sample) & (empty is None or ~empty[:, ::step, ::step])].astype(float)
        low, high = np.quantile(sample, [0.001, 0.999]).tolist() if sample.size else (0, self.white)
        return (low, high) if high > low else (low, low + max(1, abs(low)))


def is_grey_palette(colours: Array | bytes | list[int], icc: bytes | None = None) -> bool:
    """Of red, green and blue in turn. Then its picture has one channel, unless a profile asks for three."""
    values = np.frombuffer(colours, np.uint8) if isinstance(colours, bytes) else np.ravel(colours)
    return not icc and values.size > 0 and all(np.array_equal(values[::3], values[start::3]) for start in (1, 2))


def unless_square(width: float, height: float) -> list[str]:
    """What to call a pixel of this shape, where only the file's own format can state it."""
    return [PIXEL_SHAPE] * (min(width, height) > 0 and not math.isclose(width, height, rel_tol=1e-3))


def peak_of(bits: int, dtype: np.dtype[Any]) -> int | None:
    """`Calibration.white` for values of so many bits."""
    peak = 2 ** (bits - (dtype.kind == "i")) - 1
    return peak if dtype.kind in "ui" and peak < np.iinfo(dtype).max else None


def left_out(names: Iterable[str], where: str) -> list[str]:
    """The warning, if any, for what an output in the named format lacks."""
    listed = ", ".join(dict.fromkeys(names))
    return [f"not carried over to {where}: {listed}"] if listed else []


def as_text(data: bytes) -> str:
    """Comments declare no encoding. Any bytes that are not UTF-8 are at least Latin-1."""
    try:
        return data.decode()
    except UnicodeDecodeError:
        return data.decode("latin-1")


def stacks_of(pictures: list[Picture]) -> list[slice]:
    """Each picture that begins a stack, with those that continue it."""
    starts = [index for index, picture in enumerate(pictures) if not (index and picture.continues)]
    return [slice(start, end) for start, end in zip(starts, [*starts[1:], len(pictures)], strict=True)]


def joined(pictures: list[Picture]) -> Picture:
    """Pictures of one layout as one, in which each plane keeps its scale."""
    first = pictures[0]
    if len(pictures) == 1:
        return first
    alpha = None if first.alpha is None else np.concatenate([each.alpha for each in pictures])
    whole = replace(first, pixels=np.concatenate([each.pixels for each in pictures]), alpha=alpha, thin_axis=None)
    scales = tuple(each.calibration.scale_of(index) for each in pictures for index in range(len(each.pixels)))
    return whole.meaning(scales=scales) if len(set(scales)) > 1 else whole


def main_picture(pictures: list[Picture]) -> int:
    """Which one stands for the file: the primary one, or the first of the largest, as a thumbnail may come before it.

    Light comes first.
    """
    ranks = [(each.calibration.data is None, each.is_primary, each.pixels[0, ..., 0].size) for each in pictures]
    return ranks.index(max(ranks))
