"""Look at a frame, and find what must be done to it. Nothing is denoised here."""

from collections.abc import Collection
from dataclasses import replace

import numpy as np

from gdl_denoise.artefacts.impulses import Impulses
from gdl_denoise.artefacts.stripes import ColumnStripes, RowStripes
from gdl_denoise.frame import Frame
from gdl_denoise.restore import measure
from gdl_denoise.restore.plan import Analysis, Plan
from gdl_denoise.settings import Settings
from gdl_denoise.steps import Step
from gdl_denoise.transforms.dither import Dither, FewPhotons
from gdl_denoise.transforms.mosaic import Mosaic
from gdl_denoise.transforms.no_data import Gaps, Holes, NoDataMarks, NotFinite
from gdl_denoise.transforms.normalisation import Normalisation
from gdl_denoise.transforms.repeats import RepeatedPixels
from gdl_denoise.transforms.rician import RicianFloor
from gdl_denoise.transforms.ringing import Ringing
from gdl_denoise.transforms.stabilisation import LogStabilisation

Kinds = Collection[type[Step]]

# Every step that there is, in the order in which they are looked for. Each sees what those before it have left.
LAYOUTS: Kinds = (RepeatedPixels, Mosaic)
# Value transforms, and the repairs that mark what is no data.
TO_WORKING_VALUES: Kinds = (NotFinite, Holes, Normalisation, NoDataMarks, Gaps, LogStabilisation)
# What would spoil the measurement of the noise.
REPAIRS: Kinds = (Impulses, ColumnStripes, RowStripes)
# Finishes, which go by the noise.
ONCE_NOISE_IS_KNOWN: Kinds = (FewPhotons, Dither, RicianFloor, Ringing)


class Finder:
    """Finds steps, takes them, and keeps a list."""

    def __init__(self, settings: Settings, shared: Plan | None = None, without: Kinds = ()) -> None:
        self._settings, self._shared, self._without = settings, shared, without
        self.steps: list[Step] = []

    def take(self, kinds: Kinds, frame: Frame) -> Frame:
        for kind in (each for each in kinds if each not in self._without):
            if self._shared and kind.is_shared:
                step = next(iter(self._shared.all(kind)), None)
            else:
                step = kind.find(frame, self._settings)
            if step is not None:
                self.steps.append(step)
                frame = step.forward(frame)
                assert frame.stored_as is None or frame.pixels.dtype == np.float32, f"{step} must keep float32"
        return frame


def analyse(source: Frame, settings: Settings, shared: Plan | None = None, without: Kinds = ()) -> Analysis:
    """A block of a store takes the `shared` plan's noise and shared steps. Steps named in `without` are left out."""
    finder = Finder(settings, shared, without)
    take, steps = finder.take, finder.steps
    if source.missing is not None and not np.any(source.missing):
        source = replace(source, missing=None)

    stored = take(LAYOUTS, source)
    frame = take(TO_WORKING_VALUES, stored)
    frame = take(REPAIRS, measure.with_value_step(frame))
    measured = measure.adopt_noise(shared.noise, frame) if shared else measure.measure_noise(frame)
    frame = take(ONCE_NOISE_IS_KNOWN, replace(frame, noise=measured.model))
    noise = measured if shared else measure.amended(measured, frame, steps, settings)

    plan = Plan(
        tuple(steps), noise, measure.describe(frame, steps, shared), settings, measure.suits_small_preset(frame, noise)
    )
    frame = replace(frame, noise=noise.model).padded(plan.settings.least_side)
    return Analysis(plan, source, stored.pixels, frame)
