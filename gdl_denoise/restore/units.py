"""Between an image's own values and float32 on a range of about 0 to 1."""

from dataclasses import dataclass

import numpy as np

from gdl_denoise.engine.arrays import Array
from gdl_denoise.engine.threads import run_all, spans
from gdl_denoise.noise.estimate import sample_rows

# A wild value, such as a no-data mark of 1e30, is held this many ranges away so that its square stays finite.
_FARTHEST = 1e4
_CHUNK_VALUES = 1 << 19


@dataclass(frozen=True)
class Units:
    """A value in the image is `offset + scale × working value`."""

    offset: float
    scale: float

    @classmethod
    def of(cls, plane: Array, missing: Array | None) -> "Units":
        sample = sample_rows(plane) if missing is None else sample_rows(plane)[~sample_rows(missing)]
        if sample.size < 64 and missing is not None:
            sample = plane[~missing]
        if sample.size == 0:
            return cls(0.0, 1.0)
        least, low, high, most = np.quantile(sample.astype(float), [0, 0.001, 0.999, 1], method="nearest").tolist()
        return cls(low, min((high - low) or (most - least) or abs(low) or 1.0, float(np.finfo(float).max)))

    def to_working(self, plane: Array, missing: Array | None) -> Array:
        """A float32 copy, with zeros for the missing values."""
        out = np.empty(plane.shape, np.float32)

        def convert(rows: slice) -> None:
            with np.errstate(over="ignore", invalid="ignore"):
                values = (plane[rows] - np.float64(self.offset)) / self.scale
            np.clip(values, -_FARTHEST, _FARTHEST, out=out[rows], casting="unsafe")
            if missing is not None:
                out[rows][missing[rows]] = 0

        run_all(convert, spans(len(plane), max(1, _CHUNK_VALUES // plane[0].size)))
        return out

    def from_working(self, values: Array, original: Array, untouched: Array) -> Array:
        """Back in the dtype of `original`, rounded and held to its range. `untouched` values are copied from it."""
        dtype = original.dtype
        with np.errstate(over="ignore"):
            result = values * np.float64(self.scale) + self.offset
        if dtype.kind == "f":
            low, high = float(np.finfo(dtype).min), float(np.finfo(dtype).max)
        else:
            # The largest 64-bit integers round up as floats, and would wrap.
            low, high = (
                np.iinfo(dtype).min,
                np.iinfo(dtype).max >> 11 << 11 if dtype.itemsize == 8 else np.iinfo(dtype).max,
            )
            np.rint(result, out=result)
        converted = np.clip(result, low, high, out=result).astype(dtype)
        np.copyto(converted, original, where=untouched)
        return converted

    @staticmethod
    def out_of_reach(values: Array) -> Array:
        """The working values that were too wild to represent."""
        return np.abs(values) >= _FARTHEST
