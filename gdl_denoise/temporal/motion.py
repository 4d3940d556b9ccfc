"""Whether one frame shows the same things as the one before, and where they have gone."""

from typing import NamedTuple

import numpy as np

from gdl_denoise.engine.arrays import Array
from gdl_denoise.engine.filters import halve
from gdl_denoise.engine.grid import Grid
from gdl_denoise.frame import Frame
from gdl_denoise.groups.matching import WINDOW, Guide, Search, match
from gdl_denoise.groups.motion import BLOCK
from gdl_denoise.temporal.noise import Probe, fresh_share

# Planes are compared on a copy of about this side, but at most this many times smaller.
_SKETCH_SIDE, _MOST_SHRINKING = 32, 4
# A plane with less fresh noise than this share repeats the one before, and has nothing to add to it.
_REPEAT = 0.15
# Planes whose noise differs by more than this factor are better off alone.
_LEVEL_RATIO = 2.5
# A block tells something if a mirror image matches it this much worse than noise would. It is then found again if
# the next plane leaves at most this share of that error.
_TELLING, _FOUND = 3.0, 0.5
# Planes are alike if this share of the telling blocks is found again, or if fewer than this share tell anything.
_LEAST_FOUND, _LEAST_TELLING = 0.4, 0.1
# A block has moved only if that lowers its squared difference by this share, and by this much of the noise's.
_CLEARLY_BETTER, _BEYOND_CHANCE = 0.3, 0.6


class Comparison(NamedTuple):
    """For each block of a grid: its mean squared difference from its match, and how far away that lies."""

    errors: Array  # (rows, columns)
    shifts: Array  # (rows, columns, 2)


def compare(first: Array, second: Array, noise: float) -> Comparison:
    """Of two (height, width, 1) pictures. `noise` is the variance of their difference where nothing changed."""
    grid, (height, width, _) = Grid.strided(first.shape, BLOCK, BLOCK // 2), first.shape
    guide = Guide.of(np.stack([first, second]) / np.float32(np.sqrt(noise)), WINDOW // 2)
    search = Search(0, 1, np.array([1]), np.full((1, 2), -WINDOW // 2))
    own, found = np.stack(np.divmod(match(guide, grid, search, 2).T % (height * width), width), axis=2)
    blocks = grid.windows(first).reshape(grid.total, -1)
    candidates = np.lib.stride_tricks.sliding_window_view(second[..., 0], (BLOCK, BLOCK))
    still, moved = (np.square(candidates[*at.T].reshape(blocks.shape) - blocks).mean(axis=1) for at in (own, found))
    has_moved = moved < (1 - _CLEARLY_BETTER) * still - _BEYOND_CHANCE * noise
    return Comparison(moved.reshape(grid.shape), ((found - own) * has_moved[:, None]).reshape(*grid.shape, 2))


class Sketch(NamedTuple):
    """What a frame is compared by. The copy is small enough for one search window to cover quick motion."""

    frame: Frame
    probe: Probe
    grey: Array
    variance: float  # of the noise in `grey`
    shrinking: int

    @classmethod
    def of(cls, frame: Frame) -> "Sketch | None":
        """None for a frame that has no use for neighbours."""
        noise = frame.known_noise
        if noise.sigma == 0 or min(frame.pixels.shape[:2]) < 2 * BLOCK:
            return None
        copy, spectrum, shrinking = frame.pixels, noise.spectrum, 1
        while shrinking < _MOST_SHRINKING and min(copy.shape[:2]) >= 2 * _SKETCH_SIDE:
            copy, spectrum, shrinking = halve(copy), spectrum.halved(), 2 * shrinking
        variance = noise.sigma**2 * float(spectrum.power[0].mean()) / spectrum.channels
        return cls(frame, Probe.of(frame.pixels, noise), copy.mean(axis=2, keepdims=True), variance, shrinking)


def motion_between(first: Sketch, second: Sketch) -> Array | None:
    """The shift of each block, in pixels of the small copies. None if the second frame is of no use to the first."""
    a, b = first.frame, second.frame
    if a.pixels.shape != b.pixels.shape or a.units.is_logarithmic != b.units.is_logarithmic:
        return None
    scale, offset = b.units.conversion_to(a.units)
    if not 1 / _LEVEL_RATIO < b.known_noise.sigma * scale / a.known_noise.sigma < _LEVEL_RATIO or abs(offset) > 100:
        return None
    if fresh_share(first.probe, second.probe) < _REPEAT:
        return None
    grey, noise = second.grey * scale + offset, first.variance + second.variance * scale**2
    # Flicker and bleaching change the brightness, not the things.
    grey += first.grey.mean() - grey.mean()
    found, chance = (compare(first.grey, each, noise) for each in (grey, grey[::-1, ::-1]))
    telling = np.maximum(chance.errors, found.errors) > _TELLING * noise
    is_found = found.errors - noise < _FOUND * (chance.errors - noise)
    return found.shifts if telling.mean() < _LEAST_TELLING or is_found[telling].mean() > _LEAST_FOUND else None
