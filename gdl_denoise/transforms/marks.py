"""Stored values that stand for no data, as a header or the user names them."""

import math
from collections.abc import Iterable
from typing import Any

import numpy as np

from gdl_denoise.engine.arrays import Array


def as_marks(values: Iterable[float], dtype: np.dtype[Any]) -> Array:
    """Those that the type can hold, in that type. NaN and infinity are no data in any case."""
    if dtype.kind == "f":
        with np.errstate(over="ignore"):
            marks = np.array(list(values), float).astype(dtype)
        return marks[np.isfinite(marks)]
    low, high = (0, 1) if dtype.kind == "b" else (np.iinfo(dtype).min, np.iinfo(dtype).max)
    return np.array(
        [int(each) for each in values if math.isfinite(each) and not each % 1 and low <= each <= high], dtype
    )


def marked(pixels: Array, marks: Array) -> Array | None:
    """None if no value is."""
    found = None
    for mark in marks:
        found = either(found, pixels == mark)
    return found if found is not None and found.any() else None


def values_at(pixels: Array, where: Array | None) -> tuple[float, ...]:
    """Each of them once."""
    return () if where is None else tuple(np.unique(pixels[where]).tolist())


def either(first: Array | None, second: Array | None) -> Array | None:
    """Of two sets of values, of which None is the empty one."""
    return second if first is None else first if second is None else first | second


def zeroed(pixels: Array, where: Array) -> Array:
    """A copy of the same type and byte order, in which what these values held can have no effect."""
    copy = pixels.copy()
    np.copyto(copy, pixels.dtype.type(0), where=where)
    return copy


def clear_of(marks: Array, cleaned: Array, original: Array) -> Array:
    """With every value that came out as a mark moved by the least steps, towards what it was."""
    if (hit := marked(cleaned, marks)) is None:
        return cleaned
    hit &= ~np.isin(original, marks)
    values, towards = cleaned[hit], original[hit]
    if cleaned.dtype.kind == "f":
        # What was filled in for a NaN may go either way.
        towards = np.where(np.isnan(towards), np.where(values > 0, -np.inf, np.inf), towards).astype(values.dtype)
    while (stuck := np.isin(values, marks)).any():
        if cleaned.dtype.kind == "f":
            values[stuck] = np.nextafter(values[stuck], towards[stuck])
        else:
            values[stuck] = np.where(towards[stuck] > values[stuck], values[stuck] + 1, values[stuck] - 1)
    cleaned = cleaned.copy()
    cleaned[hit] = values
    return cleaned
