"""Between an image's own values and float32 on a range of about 0 to 1."""

from dataclasses import dataclass, replace
from typing import Any, Self

import numpy as np

from gdl_denoise.engine.arrays import Array, sample_rows
from gdl_denoise.engine.threads import run_all, spans
from gdl_denoise.frame import FARTHEST, Frame, Units
from gdl_denoise.region import Box
from gdl_denoise.settings import Settings
from gdl_denoise.steps import ValueTransform

# Values beyond a gap of this many ranges, such as hot pixels in a dim frame, have no say in the range.
_GAP = 20
_CHUNK_VALUES = 1 << 19


def _bulk(values: Array) -> Array:
    """The values, sorted, without those that a wide gap parts from the middle one."""
    values = np.sort(values.astype(np.result_type(values, np.float32)), axis=None).astype(float)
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
class Normalisation(ValueTransform):
    """A stored value is `offset + scale × working value`. Every frame takes this step."""

    offset: float
    scale: float
    real: type[np.floating[Any]]

    @classmethod
    def find(cls, frame: Frame, settings: Settings | None = None) -> Self:
        pixels, missing, real = frame.pixels, frame.missing, _real(frame.pixels.dtype)
        sample = sample_rows(pixels) if missing is None else sample_rows(pixels)[~sample_rows(missing)]
        if sample.size < 64 and missing is not None:
            sample = pixels[~missing]
        if sample.size == 0:
            return cls(0.0, 1.0, real)
        bulk = _bulk(sample)
        least, low, high, most = (float(bulk[round(share * (len(bulk) - 1))]) for share in (0, 0.001, 0.999, 1))
        return cls(low, min((high - low) or (most - least) or abs(low) or 1.0, float(np.finfo(float).max)), real)

    def forward(self, frame: Frame) -> Frame:
        """With a float32 copy of the pixels, and zeros for the missing values."""
        stored, missing, out = frame.pixels, frame.missing, np.empty(frame.pixels.shape, np.float32)

        def convert(rows: slice) -> None:
            with np.errstate(over="ignore", invalid="ignore"):
                out[rows] = (stored[rows] - self.real(self.offset)) / self.scale
            np.clip(out[rows], -FARTHEST, FARTHEST, out=out[rows])
            if missing is not None:
                out[rows][missing[rows]] = 0

        run_all(convert, spans(len(stored), max(1, _CHUNK_VALUES // stored[0].size)))
        return replace(frame, pixels=out, stored_as=stored.dtype, units=Units(self.offset, self.scale))

    def inverse(self, values: Array, place: Box) -> Array:
        with np.errstate(over="ignore"):
            return values * self.real(self.scale) + self.offset

    def slope(self, values: Array) -> float:
        return self.scale
