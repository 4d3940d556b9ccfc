"""Array types and checks shared by all layers."""

from numbers import Integral
from typing import Any

import numpy as np
from numpy.typing import ArrayLike, NDArray

from gdl_denoise.region import centre

Array = NDArray[Any]
_SAMPLE_VALUES = 1 << 17


def whole_number(name: str, value: object, low: int, high: int | None = None) -> int:
    """Return `value` as an int, or raise a ValueError that states the allowed range."""
    if isinstance(value, Integral) and not isinstance(value, bool):
        number = int(value)
        if low <= number and (high is None or number <= high):
            return number
    bounds = f"of at least {low}" if high is None else f"from {low} to {high}"
    raise ValueError(f"{name} must be a whole number {bounds}, not {value!r}")


def dense(array: Array, dtype: type = np.float32) -> Array:
    """The one layout that kernels are compiled for: C order and writable. Copies only if needed."""
    array = np.asarray(array, dtype, order="C")
    return array if array.flags.behaved else array.copy()


def channel_mean(values: Array) -> Array:
    """Of the last axis, which stays. A product is several times quicker than NumPy's reduction."""
    count = values.shape[-1]
    if count == 1:
        return values
    return (values.reshape(-1, count) @ np.full(count, 1 / count, np.float32)).reshape(*values.shape[:-1], 1)


def median(values: ArrayLike, axis: int | None = None) -> Any:
    """`np.median` for values without NaN, several times quicker: NumPy sorts in vector code."""
    ordered = np.sort(values, axis)
    count = ordered.shape[axis or 0]
    return (ordered.take((count - 1) // 2, axis) + ordered.take(count // 2, axis)) / 2


def unit_rows(matrix: Array) -> Array:
    """Scale each row to length one; a zero row stays zero."""
    lengths = np.linalg.norm(matrix, axis=1, keepdims=True)
    return (matrix / np.where(lengths > 0, lengths, 1)).astype(np.float32)


def value_span(values: Array) -> float:
    """The peak for PSNR. An integer type's span; for floats 1 if they lie from 0 to 1, and otherwise their span."""
    if values.dtype.kind != "f":
        return 1.0 if values.dtype == bool else float(2 ** (8 * values.itemsize) - 1)
    finite = np.isfinite(values)
    low, high = (
        float(values.min(where=finite, initial=np.inf)),
        float(values.max(where=finite, initial=-np.inf)),
    )
    return 1.0 if low >= 0 and high <= 1 else (high - low) or abs(high)


def middle(image: Array, side: int) -> Array:
    """A view of the central rows and columns, at most `side` of each."""
    return image[centre(image.shape, side)]


def sample_rows(image: Array) -> Array:
    """Evenly spread rows: enough for statistics of single values."""
    return image[:: max(1, min(image.size // _SAMPLE_VALUES, len(image) // 16))]


def in_dtype(values: Array, dtype: np.dtype[Any]) -> Array:
    """Rounded and held to the range. `values` are floats, and are overwritten."""
    if dtype.kind == "f":
        low, high = float(np.finfo(dtype).min), float(np.finfo(dtype).max)
    else:
        # The largest 64-bit integers round up as floats, and would wrap.
        low, high = np.iinfo(dtype).min, np.iinfo(dtype).max >> 11 << 11 if dtype.itemsize == 8 else np.iinfo(dtype).max
        np.rint(values, out=values)
    return np.clip(values, low, high, out=values).astype(dtype)
