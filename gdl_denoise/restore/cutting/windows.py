"""Which planes of a stack are denoised together. Only a window of them is held at a time."""

from collections.abc import Iterable, Iterator
from typing import NamedTuple

import numpy as np

from gdl_denoise.engine.arrays import Array
from gdl_denoise.engine.filters import halve
from gdl_denoise.groups.motion import BLOCK, Motion, compare
from gdl_denoise.restore.plane import Plane
from gdl_denoise.temporal.noise import Probe, fresh_share, pooled_noise

# Planes of context at either end of a window.
MARGIN = 2
# A window's core has as many planes as hold this many values, within the bounds.
_CORE_VALUES, _CORE_PLANES = 48_000_000, (5, 28)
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


class Window(NamedTuple):
    """Planes that help each other. Those of the `core` are delivered."""

    planes: list[Plane]
    core: slice = slice(0, 1)
    motion: Motion | None = None
    persistence: tuple[float, ...] = ()
    agreement: float = 0.0

    @property
    def lead(self) -> Plane:
        """The plane that stands for all."""
        return self.planes[len(self.planes) // 2]

    def conversion(self, index: int) -> tuple[float, float]:
        """The scale and offset from a plane's working units to the common ones, which are those of the first."""
        return self.planes[index].found.units.conversion_to(self.planes[0].found.units)

    def to_common(self, index: int, values: Array) -> Array:
        scale, offset = self.conversion(index)
        return values * scale + offset if index else values

    def from_common(self, index: int, values: Array) -> Array:
        scale, offset = self.conversion(index)
        return (values - offset) / scale if index else values


class _Seen(NamedTuple):
    plane: Plane
    probe: Probe
    sketch: Array  # a small grey copy
    sketch_noise: float  # its variance
    shrinking: int

    @classmethod
    def of(cls, plane: Plane) -> "_Seen | None":
        found = plane.found
        if found.noise.sigma == 0 or min(found.pixels.shape[:2]) < 2 * BLOCK:
            return None
        sketch, spectrum, shrinking = found.pixels, found.noise.spectrum, 1
        while shrinking < _MOST_SHRINKING and min(sketch.shape[:2]) >= 2 * _SKETCH_SIDE:
            sketch, spectrum, shrinking = halve(sketch), spectrum.halved(), 2 * shrinking
        noise = found.noise.sigma**2 * float(spectrum.power[0].mean()) / spectrum.channels
        return cls(plane, Probe.of(found.pixels, found.noise), sketch.mean(axis=2, keepdims=True), noise, shrinking)


def _motion_between(first: _Seen, second: _Seen) -> Array | None:
    """None if the second plane is of no use to the first."""
    a, b = first.plane.found, second.plane.found
    if a.pixels.shape != b.pixels.shape or (a.units.stretch is None) != (b.units.stretch is None):
        return None
    scale, offset = b.units.conversion_to(a.units)
    if not 1 / _LEVEL_RATIO < b.noise.sigma * scale / a.noise.sigma < _LEVEL_RATIO or abs(offset) > 100:
        return None
    if fresh_share(first.probe, second.probe) < _REPEAT:
        return None
    sketch, noise = second.sketch * scale + offset, first.sketch_noise + second.sketch_noise * scale**2
    # Flicker and bleaching change the brightness, not the things.
    sketch += first.sketch.mean() - sketch.mean()
    found, chance = (compare(first.sketch, each, noise) for each in (sketch, sketch[::-1, ::-1]))
    telling = np.maximum(chance.errors, found.errors) > _TELLING * noise
    is_found = found.errors - noise < _FOUND * (chance.errors - noise)
    return found.shifts if telling.mean() < _LEAST_TELLING or is_found[telling].mean() > _LEAST_FOUND else None


def _window(run: list[_Seen], steps: list[Array], core: slice) -> Window:
    if len(run) == 1:
        return Window([run[0].plane])
    series = pooled_noise([each.plane.found.noise for each in run], [each.probe for each in run])
    planes = [each.plane.with_noise(model) for each, model in zip(run, series.models, strict=True)]
    return Window(planes, core, Motion.of(steps, run[0].shrinking), series.persistence, series.agreement)


def windows(planes: Iterable[Plane]) -> Iterator[Window]:
    """Their cores hold every plane once, in order."""
    run: list[_Seen] = []
    steps: list[Array] = []
    delivered = 0
    for plane in planes:
        seen = _Seen.of(plane)
        step = _motion_between(run[-1], seen) if run and seen else None
        if step is not None:
            steps.append(step)
        elif run:
            yield _window(run, steps, slice(delivered, len(run)))
            run, steps, delivered = [], [], 0
        if seen is None:
            yield Window([plane])
            continue
        run.append(seen)
        stop = delivered + int(np.clip(_CORE_VALUES // plane.found.pixels.size, *_CORE_PLANES))
        # Waiting for a few planes more spares the end of a stack a short window.
        if len(run) > stop + 2 * MARGIN:
            yield _window(run[: stop + MARGIN], steps[: stop + MARGIN - 1], slice(delivered, stop))
            run, steps, delivered = run[stop - MARGIN :], steps[stop - MARGIN :], MARGIN
    if run:
        yield _window(run, steps, slice(delivered, len(run)))
