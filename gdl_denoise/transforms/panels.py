"""A picture made of parts whose noise plainly differs: a print in its border, a photograph amid text, two panels.

Such parts meet along exact rows and columns, where the finest grain jumps from one pixel to the next.
"""

import functools
import itertools
import math
from collections.abc import Sequence
from dataclasses import dataclass
from typing import ClassVar, Self

import numpy as np

from gdl_denoise.engine.arrays import Array, median, sample_rows
from gdl_denoise.frame import Frame
from gdl_denoise.noise.estimate import value_step
from gdl_denoise.region import Box, Shape, shape_of
from gdl_denoise.settings import Settings
from gdl_denoise.steps import Split
from gdl_denoise.transforms.mosaic import Mosaic
from gdl_denoise.transforms.normalisation import Normalisation
from gdl_denoise.transforms.stabilisation import LogStabilisation

# The noisier part must be large enough to be measured alone.
_LEAST_SIDE, _LEAST_SHARE = 48, 0.04
# A thinner border does not mislead the estimate.
_THINNEST = 10
# Jumps are in the log of the grain. A border is looked for in so many bands of lines, as a mean jump of this much.
_LINES, _HINT, _CANDIDATES = 32, 0.3, 5
# It is then followed in stretches of this length, between strips of this width on either side.
_STRETCH, _STRIP = 24, 4
# The usual stretch must jump by a factor of 2, and four in five by 1.5.
_USUAL_JUMP, _LEAST_JUMP = 0.7, 0.4
_MOST_CLIPPED = 0.3


def _grain(block: Array, floor: float) -> Array:
    """The log of the twist of each 2×2 square along the first two axes, which shading and straight edges lack."""
    with np.errstate(invalid="ignore", over="ignore"):
        twists = np.abs(np.diff(np.diff(block.astype(float), axis=0), axis=1))
        return np.log(np.nan_to_num(twists @ np.full(block.shape[-1], 1 / block.shape[-1]), posinf=0) + floor)


def _ground(pixels: Array, floor: float) -> Array:
    """For each column, the grain of the ground between strokes: the least of a few squares, in some bands of lines."""
    lines = np.linspace(0, len(pixels) - _STRIP - 1, _LINES).astype(int) + np.arange(_STRIP + 1)[:, None]
    return np.asarray(_grain(pixels[lines].swapaxes(1, 2), floor).min(axis=0).mean(axis=1))


def _borders(pixels: Array, floor: float) -> tuple[list[int], list[int]]:
    """The columns at which a grainier part may begin, and those at which it may end. The frame's edges are both."""
    sums = np.cumsum(np.insert(_ground(pixels, floor), 0, 0))
    jumps = (sums[2 * _STRIP :] - 2 * sums[_STRIP:-_STRIP] + sums[: -2 * _STRIP]) / _STRIP

    def peaks(values: Array) -> list[int]:
        is_peak = (values > _HINT) & (values >= np.roll(values, 1)) & (values > np.roll(values, -1))
        is_peak[: _THINNEST - _STRIP] = is_peak[_STRIP - _THINNEST :] = False
        return sorted(np.flatnonzero(is_peak).tolist(), key=lambda at: -values[at])[:_CANDIDATES]

    def jumps_somewhere(column: int, sign: int) -> bool:
        """Noise alone gives hints too, and every pair of them would be tried."""
        return bool((sign * _jumps_along(_strips(pixels, column, floor), slice(0, len(pixels)))).max() > _USUAL_JUMP)

    # A square that straddles a border counts as grainy.
    starts = [at + _STRIP + 1 for at in peaks(jumps) if jumps_somewhere(at + _STRIP + 1, 1)]
    return [0, *starts], [pixels.shape[1], *(at + _STRIP for at in peaks(-jumps) if jumps_somewhere(at + _STRIP, -1))]


def _strips(pixels: Array, column: int, floor: float) -> Array:
    """The grain to the left and to the right of a border before this column: (2, lines, width)."""
    sides = (pixels[:, max(column - _STRIP - 1, 0) : column], pixels[:, column : column + _STRIP + 1])
    return np.array([_grain(each, floor) for each in sides])


def _jumps_along(strips: Array, lines: slice) -> Array:
    """For each stretch of a border: how much grainier the ground is to its right than its left."""
    count = (lines.stop - lines.start - 1) // _STRETCH
    grain = np.sort(strips[:, lines.start : lines.start + count * _STRETCH].reshape(2, count, -1))
    left, right = grain[..., : grain.shape[2] // 2].mean(axis=2)
    return np.asarray(right - left)


def _evidence(pixels: Array, boxes: Sequence[Box], floor: float) -> list[float]:
    """Zero for a box unless it is grainier than what lies beyond, all along each side that is not the frame's."""

    @functools.cache
    def strips(axis: int, at: int) -> Array:
        return _strips(pixels.swapaxes(1, axis), at, floor)

    @functools.cache
    def of_side(axis: int, at: int, sign: int, start: int, stop: int) -> float:
        if not 0 < at < pixels.shape[axis]:
            return 0.0
        jumps = sign * _jumps_along(strips(axis, at), slice(start, stop))
        return -np.inf if np.mean(jumps > _LEAST_JUMP) < 0.8 or median(jumps) < _USUAL_JUMP else float(jumps.sum())

    def of_box(box: Box) -> float:
        total = 0.0
        for axis, sign in itertools.product((1, 0), (1, -1)):
            along, at = box[1 - axis], box[axis].start if sign > 0 else box[axis].stop
            if (total := total + of_side(axis, at, sign, along.start, along.stop)) < 0:
                return 0.0
        return total

    return list(map(of_box, boxes))


def _tightened(pixels: Array, span: slice, floor: float) -> slice:
    """Without columns at either end that are as quiet as those outside: a line of type beside a panel passes for it."""
    ground = _ground(pixels, floor)
    outside = np.concatenate([ground[: span.start], ground[span.stop :]])
    if not len(outside):
        return span
    inside = ground[span.start : span.stop - 1]
    sums = np.cumsum(np.insert(inside - (median(inside) + outside.mean()) / 2, 0, 0))
    stop = int(np.argmax(sums - np.minimum.accumulate(sums)))
    start = int(np.argmin(sums[: stop + 1]))
    if stop - start < _LEAST_SIDE:
        return span
    return slice(
        span.start + (start + 1) * (start > _THINNEST),
        span.start + stop if stop < len(inside) - _THINNEST else span.stop,
    )


def _follows_the_picture(frame: Frame, settings: Settings) -> bool:
    """Whether the grain jumps at any edge: a mosaic's does with the colour, and speckle with the light."""
    pixels = sample_rows(frame.pixels)
    rows = Frame(pixels, ~np.isfinite(pixels))
    rows = Normalisation.find(rows).forward(rows)
    return bool(Mosaic.find(frame, settings) or LogStabilisation.find(rows, settings))


@dataclass(frozen=True)
class Panels(Split):
    """The grainier rectangle, and the strips around it."""

    are_apart: ClassVar[bool] = True
    boxes: tuple[Box, ...]

    @classmethod
    def find(cls, sample: list[Frame], width: int, settings: Settings) -> Self | None:
        frame = sample[0]
        pixels, size = frame.pixels, frame.pixels.shape[:2]
        is_open = settings.looks_for_patterns and not settings.is_told and not settings.rician and not frame.is_raw
        # A merged frame's noise is uneven too, but in a known way.
        is_open = is_open and frame.noise_left is None
        if not is_open or frame.channels != width or frame.missing is not None or min(size) < _LEAST_SIDE:
            return None
        values = sample_rows(pixels)[::4, ::4].astype(float)
        values = values[np.isfinite(values)] / 4
        if not values.size or not np.ptp(values):
            return None
        # Grain under a grey level, or a thousandth of the range, is as good as none.
        floor = 4 * max(value_step(values) / 2, 1e-3 * float(np.ptp(np.quantile(values, [0.01, 0.99]))))
        rows, columns = (
            [slice(*ends) for ends in itertools.product(*_borders(each, floor)) if ends[1] - ends[0] >= _LEAST_SIDE]
            for each in (pixels.swapaxes(0, 1), pixels)
        )
        boxes = [
            box for box in itertools.product(rows, columns) if math.prod(shape_of(box)) > _LEAST_SHARE * math.prod(size)
        ]
        evidence = _evidence(pixels, boxes, floor)
        if not any(evidence) or _follows_the_picture(frame, settings):
            return None
        down, across = boxes[np.argmax(evidence)]
        down = _tightened(pixels[:, across].swapaxes(0, 1), down, floor)
        panels = cls._around((down, _tightened(pixels[down], across, floor)), size)
        # Lines of type have straight borders too, but are no grainier throughout.
        inside, *outside = (_ground(pixels[box], floor).mean() for box in panels.boxes)
        is_grainier = inside - np.average(outside, weights=panels.budget_shares()[1:]) > _LEAST_JUMP
        # Where noise is cut off at black or white, the grain jumps at the straight edges of things too.
        held = sample_rows(pixels[panels.boxes[0]])
        is_clipped = np.mean((held == held.min()) | (held == held.max())) > _MOST_CLIPPED
        return panels if is_grainier and not is_clipped and inside - max(outside) > _LEAST_JUMP / 2 else None

    @classmethod
    def _around(cls, box: Box, size: Shape) -> Self:
        (rows, columns), (height, width) = box, size
        above, below = (slice(0, rows.start), slice(0, width)), (slice(rows.stop, height), slice(0, width))
        left, right = (rows, slice(0, columns.start)), (rows, slice(columns.stop, width))
        return cls(tuple(each for each in (box, above, below, left, right) if min(shape_of(each))))

    def __len__(self) -> int:
        return len(self.boxes)

    def places(self, size: Shape) -> list[Box]:
        return list(self.boxes)

    def budget_shares(self) -> list[float]:
        areas = np.array([np.prod(shape_of(box)) for box in self.boxes])
        return list(areas / areas.sum())

    def split(self, frame: Frame) -> list[Frame]:
        missing = frame.missing
        return [frame.rearranged(frame.pixels[box], None if missing is None else missing[box]) for box in self.boxes]

    def join(self, frame: Frame, images: list[Array]) -> Array:
        joined = np.empty(frame.pixels.shape, images[0].dtype)
        for box, image in zip(self.boxes, images, strict=True):
            joined[box] = image
        return joined
