"""Between an image's own values and float32 on a range of about 0 to 1."""

from dataclasses import dataclass
from typing import Any

import numpy as np

from gdl_denoise.engine.arrays import Array
from gdl_denoise.engine.threads import run_all, spans
from gdl_denoise.noise.estimate import sample_rows
from gdl_denoise.transforms.stabilisation import Stretch

# Values are held within this many ranges, so that their squares stay finite. All of 16 bits fits.
_FARTHEST = 1e5
# Values beyond a gap of this many ranges, such as hot pixels in a dim frame, have no say in the range.
_GAP = 20
_CHUNK_VALUES = 1 << 19


def _bulk(values: Array) -> Array:
    """The values, sorted, without those that a wide gap parts from the middle one."""
    values = np.sort(values.astype(float), axis=None)
    while len(values) > 2:
        # Halved, so that the difference of the largest floats is finite.
        gaps = np.diff(values / 2)
        cut = int(np.argmax(gaps)) + 1
        rest = values[:cut] if 2 * cut > len(values) else values[cut:]
        if not 0 < rest[-1] / 2 - rest[0] / 2 < gaps[cut - 1] / _GAP:
            # Marks at both ends each hide the other's gap, unless the inner values are judged alone.
            inner = values[(values > values[0]) & (values < values[-1])]
            if 2 * len(inner) < len(values) or not 0 < inner[-1] / 2 - inner[0] / 2 < gaps[cut - 1] / _GAP:
                break
            rest = inner
        values = rest
    return values


def _real(dtype: np.dtype[Any]) -> type[np.floating[Any]]:
    """The type to convert in. Single precision is quicker, and holds a 16-bit value with room to spare."""
    return np.float32 if dtype.kind in "iu" and dtype.itemsize <= 2 else np.float64


@dataclass(frozen=True)
class Units:
    """A value in the image is `offset + scale × working value`, once any stretch of that is undone."""

    offset: float
    scale: float
    stretch: Stretch | None = None

    @property
    def black(self) -> float:
        """The working value of the image's zero, without a stretch."""
        return float(np.clip(-self.offset / self.scale, -_FARTHEST, _FARTHEST))

    @classmethod
    def of(cls, plane: Array, missing: Array | None) -> "Units":
        sample = sample_rows(plane) if missing is None else sample_rows(plane)[~sample_rows(missing)]
        if sample.size < 64 and missing is not None:
            sample = plane[~missing]
        if sample.size == 0:
            return cls(0.0, 1.0)
        least, low, high, most = np.quantile(_bulk(sample), [0, 0.001, 0.999, 1], method="nearest").tolist()
        return cls(low, min((high - low) or (most - least) or abs(low) or 1.0, float(np.finfo(float).max)))

    def conversion_to(self, other: "Units") -> tuple[float, float]:
        """The scale and offset that give the other's working values. With stretches, exact only well above the knee."""
        if self.stretch is None or other.stretch is None:
            return self.scale / other.scale, (self.offset - other.offset) / other.scale
        knees = self.stretch.knee / other.stretch.knee * (self.scale / other.scale)
        return self.stretch.span / other.stretch.span, float(np.log(knees)) / other.stretch.span

    def to_working(self, plane: Array, missing: Array | None) -> Array:
        """A float32 copy, with zeros for the missing values."""
        out = np.empty(plane.shape, np.float32)

        def convert(rows: slice) -> None:
            with np.errstate(over="ignore", invalid="ignore"):
                out[rows] = (plane[rows] - _real(plane.dtype)(self.offset)) / self.scale
            np.clip(out[rows], -_FARTHEST, _FARTHEST, out=out[rows])
            if self.stretch is not None:
                out[rows] = self.stretch.apply(out[rows])
            if missing is not None:
                out[rows][missing[rows]] = 0

        run_all(convert, spans(len(plane), max(1, _CHUNK_VALUES // plane[0].size)))
        return out

    def from_working(self, values: Array, original: Array, untouched: Array, dither: Array | float = 0.0) -> Array:
        """Back in the dtype of `original`, rounded and held to its range. `untouched` values are copied from it.

        `dither` is added before whole numbers are rounded.
        """
        values = values if self.stretch is None else self.stretch.undo(values)
        with np.errstate(over="ignore"):
            converted = in_dtype(values * _real(original.dtype)(self.scale) + self.offset, original.dtype, dither)
        np.copyto(converted, original, where=untouched)
        return converted


def in_dtype(values: Array, dtype: np.dtype[Any], dither: Array | float = 0.0) -> Array:
    """Rounded and held to the range. `values` are floats, and are overwritten."""
    if dtype.kind == "f":
        low, high = float(np.finfo(dtype).min), float(np.finfo(dtype).max)
    else:
        # The largest 64-bit integers round up as floats, and would wrap.
        low, high = np.iinfo(dtype).min, np.iinfo(dtype).max >> 11 << 11 if dtype.itemsize == 8 else np.iinfo(dtype).max
        np.rint(values + dither, out=values)
    return np.clip(values, low, high, out=values).astype(dtype)
