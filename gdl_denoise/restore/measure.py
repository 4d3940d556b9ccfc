"""What `analyse` measures of a frame, apart from its steps."""

from dataclasses import replace

import numpy as np

from gdl_denoise.engine.arrays import Array, median, sample_rows
from gdl_denoise.engine.filters import resample
from gdl_denoise.frame import Frame
from gdl_denoise.noise import told
from gdl_denoise.noise.estimate import NoiseEstimate, estimate_noise, value_step
from gdl_denoise.noise.kinds import kinds_of
from gdl_denoise.restore.plan import Plan
from gdl_denoise.settings import Settings
from gdl_denoise.steps import Layout, Step, ValueTransform

# Up to this size, time matters less, and a preset takes more care.
_SMALL_PIXELS = 2_000_000
# A missing value does as much harm as noise of this deviation. Where gaps do more than the noise, a well-learned
# dictionary and dense coding are worth more than groups.
_GAP_HARM = 0.13
# Where the log of a merged frame's variance is this far from the usual one, its noise is not measured.
_UNUSUAL = 0.3


def with_value_step(frame: Frame) -> Frame:
    sample = sample_rows(frame.pixels)
    known = sample if frame.missing is None else sample[~sample_rows(frame.missing)]
    return replace(frame, value_step=value_step(known))


def _unevenness(frame: Frame) -> Array | None:
    """(height, width, 1): the variance of a merged frame's noise, over its usual one."""
    if frame.noise_left is None:
        return None
    rows, columns = (
        (np.arange(side) + 0.5) * cells / side - 0.5
        for side, cells in zip(frame.pixels.shape, frame.noise_left.shape, strict=False)
    )
    return resample(frame.noise_left[..., None] / median(frame.noise_left), rows, columns)


def measure_noise(frame: Frame) -> NoiseEstimate:
    missing = frame.missing
    if (uneven := _unevenness(frame)) is not None and (unusual := np.abs(np.log(uneven)) > _UNUSUAL).any():
        missing = np.broadcast_to(unusual, frame.pixels.shape) if missing is None else missing | unusual
    model = estimate_noise(frame.pixels, missing, frame.value_step)
    if model.confidence.of_kind < frame.least_belief:
        model = replace(model, confidence=model.confidence._replace(of_kind=frame.least_belief))
    return NoiseEstimate(model, model.sigma)


def adopt_noise(found: NoiseEstimate, frame: Frame) -> NoiseEstimate:
    """A sample's noise, for a frame whose values may lie beyond the sample's."""
    known = found.model.clipping
    low, high = min(known.low, float(frame.pixels.min())), max(known.high, float(frame.pixels.max()))
    return found._replace(model=replace(found.model, clipping=replace(known, low=low, high=high)))


def amended(measured: NoiseEstimate, frame: Frame, steps: list[Step], settings: Settings) -> NoiseEstimate:
    """With what the caller and the steps know better."""
    model = measured.model
    if settings.sigma is not None:
        model = told.with_sigma(model, frame.units.deviation(settings.sigma), frame.pixels)
    if place := settings.noise_region:
        for layout in (step for step in steps if isinstance(step, Layout)):
            place = layout.place(place)
        if frame.pixels[place].size:
            model = told.from_region(model, frame.pixels, frame.missing, place)
    if (uneven := _unevenness(frame)) is not None:
        model = replace(model, level=model.level.times(uneven))
    for step in steps:
        model = step.amend(model, frame) if isinstance(step, ValueTransform) else model
    return measured._replace(model=model)


def describe(frame: Frame, steps: list[Step], shared: Plan | None) -> tuple[str, ...]:
    """The layouts, then the noise, then the rest."""
    layouts = [word for step in steps if isinstance(step, Layout) for word in step.words]
    named = [word for step in steps if isinstance(step, ValueTransform) and step.names_the_noise for word in step.words]
    noise = shared.words if shared else named or kinds_of(frame.known_noise, frame.pixels, frame.is_raw)
    return tuple(dict.fromkeys([*layouts, *noise, *(word for step in steps for word in step.words)]))


def is_small(frame: Frame) -> bool:
    return frame.pixels[..., 0].size <= _SMALL_PIXELS


def suits_small_preset(frame: Frame, noise: NoiseEstimate) -> bool:
    lost = 0.0 if frame.missing is None else np.count_nonzero(frame.missing) / frame.missing.size
    return is_small(frame) and bool(lost * _GAP_HARM**2 <= noise.model.sigma**2)
