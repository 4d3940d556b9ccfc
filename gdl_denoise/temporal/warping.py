"""Where each pixel of one frame lies in another, to a fraction of a pixel, and that other frame resampled to match."""

import functools
from typing import NamedTuple

import numpy as np

from gdl_denoise.engine.arrays import Array, dense
from gdl_denoise.engine.filters import resample
from gdl_denoise.engine.jit import kernel
from gdl_denoise.engine.threads import run_all, spans

# Local shifts are given for squares of this side.
CELL = 16
# Lanczos's window, at so many fractions of a pixel. A shorter one would blur every frame but the first.
_TAPS, _PHASES = 8, 128
_BAND_PIXELS = 1 << 16


@functools.cache
def _lanczos() -> Array:
    distances = np.arange(_TAPS) - (_TAPS // 2 - 1) - np.arange(_PHASES)[:, None] / _PHASES
    weights = np.sinc(distances) * np.sinc(distances / (_TAPS / 2))
    return dense(weights / weights.sum(axis=1, keepdims=True))


@kernel
def _sample(image: Array, places: Array, weights: Array, line: Array, out: Array) -> None:
    """`image` is (height, width × channels), and `places` are in steps of a phase. Edges repeat."""
    height, channels = len(image), out.shape[1]
    width, span = image.shape[1] // channels, _TAPS * channels
    for i in range(len(out)):
        top, left = places[i, 0] // _PHASES - (_TAPS // 2 - 1), places[i, 1] // _PHASES - (_TAPS // 2 - 1)
        down, across = places[i, 0] % _PHASES, places[i, 1] % _PHASES
        for j in range(span):
            line[j] = 0
        for tap in range(_TAPS):
            row, weight = np.uint64(min(max(top + tap, 0), height - 1)), weights[down, tap]
            if 0 <= left <= width - _TAPS:
                start = np.uint64(left * channels)
                for j in range(np.uint64(span)):
                    line[j] += weight * image[row, start + j]
            else:
                for j in range(span):
                    line[j] += (
                        weight * image[row, min(max(left + j // channels, 0), width - 1) * channels + j % channels]
                    )
        for channel in range(channels):
            total = np.float32(0)
            for tap in range(_TAPS):
                total += weights[across, tap] * line[tap * channels + channel]
            out[i, channel] = total


class Warp(NamedTuple):
    """The pixel at (row, column) lies in the other frame at `affine` @ (row, column, 1), plus its cell's shift."""

    affine: Array  # (2, 3)
    local: Array  # (rows of cells, columns, 2)

    @classmethod
    def still(cls, shape: tuple[int, ...]) -> "Warp":
        return cls(np.eye(2, 3), np.zeros((-(-shape[0] // CELL), -(-shape[1] // CELL), 2), np.float32))

    @property
    def reach(self) -> float:
        """About the farthest that any pixel has moved."""
        height, width = CELL * np.array(self.local.shape[:2])
        corners = np.array([[0, 0, height, height], [0, width, 0, width], [1, 1, 1, 1]])
        return float(np.abs((self.affine - np.eye(2, 3)) @ corners).max() + np.abs(self.local).max())

    def inverse(self) -> "Warp":
        """Exact without local shifts, and close where they are smooth."""
        return Warp(np.linalg.inv(np.vstack([self.affine, [0, 0, 1]]))[:2], -self.local)

    def places(self, rows: Array, columns: Array, shrinking: float = 1) -> Array:
        """(rows, columns, 2), in copies of both frames that are so many times smaller."""
        rows, columns = ((each + 0.5) * shrinking - 0.5 for each in (rows, columns))
        places = resample(self.local, (rows + 0.5) / CELL - 0.5, (columns + 0.5) / CELL - 0.5)
        places += np.float32(rows[:, None, None] * self.affine[:, 0] + self.affine[:, 2] + 0.5)
        places += np.float32(columns[:, None] * self.affine[:, 1])
        return places / np.float32(shrinking) - np.float32(0.5)

    def pull(self, other: Array, shrinking: float = 1) -> tuple[Array, Array]:
        """The other frame, (height, width, channels), in this one's geometry; and whether it reaches each pixel."""
        (height, width, channels), flat = other.shape, dense(other).reshape(len(other), -1)
        out, is_inside = np.empty(other.shape, np.float32), np.empty((height, width, 1), bool)

        def pull_band(rows: slice) -> None:
            places = self.places(np.arange(rows.start, rows.stop), np.arange(width), shrinking)
            down, across = places[..., 0], places[..., 1]
            is_inside[rows, :, 0] = (down > -0.5) & (down < height - 0.5) & (across > -0.5) & (across < width - 0.5)
            steps = np.rint(places.clip(-_TAPS, max(height, width) + _TAPS) * _PHASES).astype(np.int64).reshape(-1, 2)
            _sample(flat, steps, _lanczos(), np.empty(_TAPS * channels, np.float32), out[rows].reshape(-1, channels))

        run_all(pull_band, spans(height, _BAND_PIXELS // width + 1))
        return out, is_inside
