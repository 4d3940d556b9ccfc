"""Cut a run of planes into windows of those that help each other. Only a window of them is held at a time."""

from collections.abc import Iterable, Iterator
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from gdl_denoise.engine.arrays import Array
from gdl_denoise.frame import Frame
from gdl_denoise.groups.motion import Motion
from gdl_denoise.noise.model import NoiseModel
from gdl_denoise.region import Region
from gdl_denoise.restore.plan import Analysis
from gdl_denoise.temporal.motion import Sketch, motion_between
from gdl_denoise.temporal.noise import pooled_noise
from gdl_denoise.temporal.window import Window

# Planes of context at either end of a window.
MARGIN = 2
# A window's core has as many planes as hold this many values, within the bounds.
_CORE_VALUES, _CORE_PLANES = 48_000_000, (5, 28)


class Planes(NamedTuple):
    """What `run` takes: analysed planes, the window that they make, and which of them are wanted."""

    analyses: list[Analysis]
    window: Window
    core: slice

    @classmethod
    def alone(cls, analysis: Analysis) -> "Planes":
        return cls([analysis], Window([analysis.frame]), slice(0, 1))

    @property
    def lead(self) -> Analysis:
        return self.analyses[self.window.middle]


def _with_pooled_noise(analysis: Analysis, pooled: NoiseModel) -> Frame:
    """A level that was told stays."""
    frame, is_told = analysis.frame, analysis.plan.settings.is_told
    return replace(frame, noise=replace(frame.known_noise, spectrum=pooled.spectrum) if is_told else pooled)


def _planes(run: list[tuple[Analysis, Sketch]], shifts: list[Array], core: slice) -> Planes:
    region = Region.around((core,), [MARGIN], (len(run),))
    (outer,), (inner,) = region.outer, region.inner
    analyses, sketches = [each for each, _ in run[outer]], [each for _, each in run[outer]]
    if len(analyses) == 1:
        return Planes.alone(analyses[0])
    series = pooled_noise([each.frame.known_noise for each in sketches], [each.probe for each in sketches])
    frames = list(map(_with_pooled_noise, analyses, series.models))
    motion = Motion.of(shifts[outer.start : outer.stop - 1], sketches[0].shrinking)
    return Planes(analyses, Window(frames, motion, series.persistence, series.agreement), inner)


def windows(analyses: Iterable[Analysis]) -> Iterator[Planes]:
    """Their cores hold every plane once, in order."""
    run: list[tuple[Analysis, Sketch]] = []
    shifts: list[Array] = []
    delivered = 0
    for analysis in analyses:
        sketch = Sketch.of(analysis.frame)
        shift = motion_between(run[-1][1], sketch) if run and sketch else None
        if shift is not None:
            shifts.append(shift)
        elif run:
            yield _planes(run, shifts, slice(delivered, len(run)))
            run, shifts, delivered = [], [], 0
        if sketch is None:
            yield Planes.alone(analysis)
            continue
        run.append((analysis, sketch))
        stop = delivered + int(np.clip(_CORE_VALUES // analysis.frame.pixels.size, *_CORE_PLANES))
        # Waiting for a few planes more spares the end of a stack a short window.
        if len(run) > stop + 2 * MARGIN:
            yield _planes(run, shifts, slice(delivered, stop))
            run, shifts, delivered = run[stop - MARGIN :], shifts[stop - MARGIN :], MARGIN
    if run:
        yield _planes(run, shifts, slice(delivered, len(run)))
