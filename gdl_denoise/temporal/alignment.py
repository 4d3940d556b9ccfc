"""Find the warp between two frames: a shift, then a turn and stretch, then what each cell adds, from coarse to fine.

The steps are those of Lucas and Kanade. Each is taken only as far as it is beyond chance, so that frames which
stand still, or show only noise, are not moved.
"""

from typing import NamedTuple

import numpy as np

from gdl_denoise.engine.arrays import Array, channel_mean, median
from gdl_denoise.engine.filters import box_sum, halve, soften
from gdl_denoise.noise.model import NoiseModel
from gdl_denoise.noise.spectrum import FREQUENCIES
from gdl_denoise.temporal.warping import CELL, Warp

# Aligning takes some room.
LEAST_SIDE = 16
# The smallest copy has at least this side. The largest has at most so many pixels, which place it well enough.
_SMALLEST, _MOST_PIXELS = 48, 1_500_000
_SAMPLED_PIXELS = 30_000
# A step must lower the squared error by so many times the noise's variance.
_BEYOND_CHANCE = 16.0
# Each copy is blurred, which leaves this share of white noise, but all of what disturbs a step.
_BLURRED_SHARE = 0.14
# The shift that a cell may need, in pixels of the copy, since the coarser copy has been fitted.
_USUAL_SHIFT = 0.7
# A cell is moved only if that takes away this share of its error beyond the noise.
_EXPLAINED = 0.35
# Frames that correlate less than this have nothing to be aligned by.
_BY_CHANCE = 0.25
# Two stops: beyond that, frames are not alike in their noise either.
_MOST_GAIN = 4.0


class Alignment(NamedTuple):
    """The first frame is about `gain` × the other + `offset`, once that is pulled."""

    warp: Warp
    gain: float = 1.0
    offset: float = 0.0
    likeness: float = 1.0  # the correlation of the two pictures, on small copies


class _Copy(NamedTuple):
    grey: Array  # (height, width, 1)
    shrinking: int


def _copies(pixels: Array) -> list[_Copy]:
    """Coarsest first."""
    grey, shrinking, copies = channel_mean(pixels), 1, []
    while True:
        is_last = min(grey.shape[:2]) < 2 * _SMALLEST
        if grey.size <= _MOST_PIXELS or is_last:
            copies.append(_Copy(soften(grey), shrinking))
        if is_last:
            return copies[::-1]
        grey, shrinking = halve(grey), 2 * shrinking


def _correlation(first: Array, second: Array) -> float:
    first, second = first - first.mean(), second - second.mean()
    return float((first * second).sum() / (np.linalg.norm(first) * np.linalg.norm(second) + 1e-20))


def _coarse_shift(first: Array, second: Array) -> Array:
    """In whole pixels, by cross-correlation that is whitened half way."""
    window = np.sqrt(np.outer(*(np.hanning(side + 2)[1:-1] for side in first.shape)))
    a, b = (np.fft.rfft2((each - each.mean()) * window) for each in (first, second))
    cross = b * a.conj()
    scores = np.fft.irfft2(cross / np.sqrt(np.abs(cross) + 1e-20), first.shape)
    # A pattern that repeats matches in many places, and noise anywhere, so no shift is the first choice.
    if scores.max() < max(1.2 * scores[0, 0], scores[0, 0] + 5 * scores.std()) and scores[0, 0] > 0.5 * scores.max():
        return np.zeros(2)
    sides = np.array(first.shape)
    shift = (np.unravel_index(scores.argmax(), first.shape) + sides // 2) % sides - sides // 2
    return shift * (scores.max() > 5.5 * scores.std())


class _Template:
    """One copy of the first frame, with its slopes."""

    def __init__(self, copy: _Copy, is_finest: bool) -> None:
        (self.grey, self.shrinking), self._is_finest = copy, is_finest
        self._slopes = np.dstack(list(np.gradient(self.grey[..., 0])))
        self._sampled = np.s_[:: (step := int(np.sqrt(self.grey.size / _SAMPLED_PIXELS)) + 1), ::step]
        down, across = np.mgrid[: len(self.grey), : self.grey.shape[1]][:, *self._sampled]
        places = np.dstack([(down + 0.5) * self.shrinking - 0.5, (across + 0.5) * self.shrinking - 0.5, 0 * down + 1])
        by_affine = self._slopes[self._sampled][..., None] * places[:, :, None] / self.shrinking
        self._by_affine = by_affine.reshape(-1, 6)

    def refit_whole(self, other: Array, found: Alignment) -> Alignment:
        pulled, is_inside = (each[self._sampled].ravel() for each in found.warp.pull(other, self.shrinking))
        own = self.grey[self._sampled].ravel()
        gaps = pulled * found.gain + found.offset - own
        spread = float(median(np.square(gaps[is_inside]))) / 0.45 + 1e-12 if is_inside.any() else 1.0
        # What moves by itself counts little.
        weights = is_inside / np.square(1 + np.square(gaps) / (12 * spread))
        middle = (own + gaps / 2) - own.mean()
        effects = np.column_stack([self._by_affine, middle, np.ones_like(own)])
        normal, pulls = (effects.T * weights) @ effects, (effects.T * weights) @ gaps
        step = np.linalg.solve(normal + np.diag(1e-6 * np.diagonal(normal) + 1e-12), pulls)
        affine = found.warp.affine - found.warp.affine[:, :2] @ step[:6].reshape(2, 3)
        moved = (affine - np.eye(2, 3)).ravel()
        if moved @ normal[:6, :6] @ moved < 2 * _BEYOND_CHANCE * spread / _BLURRED_SHARE and self._is_finest:
            affine = np.eye(2, 3)
        stretch = float(np.clip(1 - step[6], 0.5, 2)) if own.var() > 2 * spread else 1.0
        gain = float(np.clip(found.gain * stretch, 1 / _MOST_GAIN, _MOST_GAIN))
        offset = float(weights @ (own - gain * pulled) / (weights.sum() + 1e-9))
        return found._replace(warp=found.warp._replace(affine=affine), gain=gain, offset=offset)

    def _gaps(self, other: Array, found: Alignment) -> Array:
        pulled, is_inside = found.warp.pull(other, self.shrinking)
        return (pulled * np.float32(found.gain) + np.float32(found.offset) - self.grey) * is_inside

    def _around_cells(self, values: Array) -> Array:
        """Sums over each cell and those beside it."""
        for _ in range((CELL // self.shrinking).bit_length() - 1):
            values = 4 * halve(values)
        reach = max(self.shrinking // 2, 1)
        return box_sum(values, reach, reach)[..., 0].astype(float)

    def refit_cells(self, other: Array, found: Alignment) -> Alignment:
        gaps, down, across = self._gaps(other, found), self._slopes[..., :1], self._slopes[..., 1:]
        spread = float(median(np.square(gaps[self._sampled]))) / 0.45 + 1e-12
        products = (down * down, down * across, across * across, down * gaps, across * gaps, gaps * gaps)
        a, b, c, p, q, error = map(self._around_cells, products)
        variance = spread / _BLURRED_SHARE
        a, c = a + variance / _USUAL_SHIFT**2, c + variance / _USUAL_SHIFT**2
        steps = np.dstack([c * p - b * q, a * q - b * p]) / (a * c - b * b + 1e-60)[..., None]
        gain = steps[..., 0] * p + steps[..., 1] * q
        # A thing that has come or gone raises the error too, but no shift explains much of that.
        surplus = error - spread * self._around_cells(np.ones_like(gaps))
        shares = np.maximum(1 - _BEYOND_CHANCE * variance / (gain + 1e-30), 0) * (gain > _EXPLAINED * surplus)
        if not shares.any():
            return found
        steps = self.shrinking * soften(steps.clip(-1, 1) * shares[..., None])
        return found._replace(warp=found.warp._replace(local=found.warp.local - steps))

    def likeness(self, other: Array, found: Alignment) -> float:
        pulled, is_inside = found.warp.pull(other, self.shrinking)
        return _correlation(self.grey[is_inside], pulled[is_inside]) if is_inside.mean() > 0.25 else 0.0


class Aligner:
    """Aligns frames of one size to the first. Both are (height, width, channels), in the same units."""

    def __init__(self, first: Array) -> None:
        copies = _copies(first)
        self._shape, self._templates = first.shape, [_Template(each, each is copies[-1]) for each in copies]

    def clearness(self, noise: NoiseModel) -> float:
        """The likeness that the first frame would have with itself, under other noise."""
        smallest, spectrum = self._templates[0], noise.spectrum
        for _ in range(smallest.shrinking.bit_length() - 1):
            spectrum = spectrum.halved()
        passed = np.cos(np.pi * FREQUENCIES) ** 4
        left = noise.sigma**2 * (spectrum.power[0] * np.outer(passed, passed)).mean() / spectrum.channels
        return float(1 - left / (smallest.grey.var() + 1e-20))

    def __call__(self, other: Array) -> Alignment:
        found, pairs = Alignment(Warp.still(self._shape)), list(zip(self._templates, _copies(other), strict=True))
        # The second smallest copy, where there is one, has room for a large shift.
        template, copy = pairs[min(1, len(pairs) - 1)]
        found.warp.affine[:, 2] = copy.shrinking * _coarse_shift(template.grey[..., 0], copy.grey[..., 0])
        for index, (template, copy) in enumerate(pairs):
            for _ in range(3 if index else 6):
                found = template.refit_whole(copy.grey, found)
        found = found._replace(likeness=pairs[0][0].likeness(pairs[0][1].grey, found))
        if found.likeness < _BY_CHANCE:
            return Alignment(Warp.still(self._shape), likeness=found.likeness)
        for template, copy in (pair for pair in pairs if pair[1].shrinking <= CELL // 2):
            found = template.refit_cells(copy.grey, found)
        return found
