"""Code a lossy output finely enough that its own error is far below the noise that was removed.

No quality number promises that: the noise may be slight, or the values may use little of their depth. So the file is
read back and measured.
"""

import io
import math
import sys
from collections.abc import Iterator
from dataclasses import replace
from pathlib import Path
from typing import BinaryIO, NamedTuple, cast

import numpy as np

from gdl_denoise.files import convert
from gdl_denoise.files.conversion.geometry import upright
from gdl_denoise.files.format import Format, ImageFile
from gdl_denoise.files.limits import Limits
from gdl_denoise.files.picture import Picture

# Of the removed noise. A third has a ninth of its power.
_SHARE = 1 / 3
# In steps of a whole number. Rounding the result has cost about as much.
_LEAST_ERROR = 0.3
# With half the power of the noise, the coding has undone much of the work.
_HARMFUL_SHARE = 0.7
# The two finer qualities gain no more than this factor, so beyond it they are not tried.
_REACH = 3
_BAND = 256


class _InMemory(io.BytesIO):
    """All that the readers of lossy formats ask of a path."""

    def read_bytes(self) -> bytes:
        return self.getvalue()


def _difference(ours: list[Picture], theirs: list[Picture]) -> float | None:
    """The root mean square over what can be seen, as a share of white. None if the pictures do not correspond."""
    squares, count = 0.0, 0
    if len(ours) != len(theirs):
        return None
    for one, other in zip(ours, theirs, strict=True):
        if one.pixels.shape[:3] != other.pixels.shape[:3]:
            return None
        for top in range(0, one.pixels.shape[1], _BAND):
            band = np.s_[:, top : top + _BAND]
            with np.errstate(invalid="ignore", over="ignore"):
                apart = one.pixels[band] / np.float32(one.white) - other.pixels[band] / np.float32(other.white)
            seen = apart[np.isfinite(apart) & (one.alpha is None or one.alpha[band] != 0)]
            squares, count = squares + float(np.square(seen, dtype=float).sum()), count + seen.size
    return math.sqrt(squares / max(count, 1))


def _finer(quality: int) -> Iterator[int]:
    """Each halves the way to 100."""
    for _ in range(2):
        if (quality := (quality + 101) // 2) < 100:
            yield quality


class _Coding(NamedTuple):
    content: bytes
    warnings: list[str]
    error: float


def _coded(pictures: list[Picture], kind: Format, quality: int | None) -> _Coding:
    notes = kind.write(stream := io.BytesIO(), [replace(picture, quality=quality) for picture in pictures]) or []
    if quality is None:
        return _Coding(stream.getvalue(), notes, 0.0)
    decoded = kind.read(cast(Path, _InMemory(stream.getvalue())), Limits(sys.maxsize)).pictures
    errors = [_difference(pictures, decoded)]
    if pictures[0].calibration.orientation != 1:
        # A writer may have turned the pixels in place of passing on the tag.
        errors.append(_difference([upright(picture) for picture in pictures], decoded))
    return _Coding(stream.getvalue(), notes, min((each for each in errors if each is not None), default=math.inf))


def _within(allowed: float, pictures: list[Picture], kind: Format, quality: int, is_own_kind: bool) -> _Coding:
    coding = usual = _coded(pictures, kind, quality)
    for finer in _finer(quality):
        if allowed < coding.error <= _REACH * allowed:
            coding = _coded(pictures, kind, finer)
    if coding.error <= allowed:
        return coding
    finest = _coded(pictures, kind, 100 if kind.usual_quality else None)
    # A JPEG is not made twice as large for an aim that it would still miss.
    return usual if is_own_kind and finest.error > allowed else finest


def write(stream: BinaryIO, noisy: ImageFile, cleaned: ImageFile, kind: Format) -> list[str]:
    """As `convert.write`, for when no quality was asked for."""
    pictures, notes = convert.fit(cleaned, kind)
    first = pictures[0]
    if not first.quality or not (removed := _difference(pictures, convert.fit(noisy, kind)[0])):
        return notes + (kind.write(stream, pictures) or [])
    step = 0 if first.pixels.dtype.kind == "f" else 1 / first.white
    allowed = max(_SHARE * removed, _LEAST_ERROR * step)
    coding = _within(allowed, pictures, kind, first.quality, kind.is_like(noisy.format))
    stream.write(coding.content)
    notes += coding.warnings
    if coding.error > max(_HARMFUL_SHARE * removed, step):
        notes.append(
            f"with so little noise, {kind.name} adds about as much error as was removed; PNG or TIFF adds none"
        )
    return notes
