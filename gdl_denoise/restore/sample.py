"""Choosing frames that stand for a stack, and one plan for all the blocks of a store that is too large to hold."""

from dataclasses import replace

import numpy as np

from gdl_denoise.engine.arrays import Array
from gdl_denoise.frame import Frame
from gdl_denoise.restore.analyse import LAYOUTS, analyse
from gdl_denoise.restore.parts import find_split
from gdl_denoise.restore.plan import Plan, SharedPlan
from gdl_denoise.settings import Settings
from gdl_denoise.transforms.panels import Panels


def contrast(pixels: Array) -> float:
    sample = pixels[:: len(pixels) // 64 + 1, :: pixels.shape[1] // 64 + 1].astype(float)
    sample = sample[np.isfinite(sample)] / 4
    return float(np.ptp(np.quantile(sample, [0.02, 0.98]))) if sample.size else 0.0


def spread(count: int, most: int = 8) -> list[int]:
    """Evenly spread indices."""
    return sorted({(2 * i + 1) * count // (2 * most) for i in range(most)})


def _plan_to_share(frame: Frame, settings: Settings) -> Plan | None:
    """Where a block lies within the sample's frame means nothing, so nothing that goes by place is shared."""
    plan = analyse(frame, settings, without=LAYOUTS).plan
    model = replace(plan.noise.model, level=plan.noise.model.level.without_field())
    shared = tuple(step for step in plan.steps if step.is_shared)
    # A sample without noise, such as an empty corner, must not speak for the rest.
    return (
        replace(plan, steps=shared, noise=plan.noise._replace(model=model))
        if model.sigma or settings.noise_region
        else None
    )


def share_plan(sample: list[Frame], settings: Settings, planar: bool) -> SharedPlan:
    split = find_split([sample[i] for i in spread(len(sample))], settings, planar, without=[Panels])
    by_part = zip(*map(split.split, sample), strict=True)
    richest = (max(frames, key=lambda frame: contrast(frame.pixels)) for frames in by_part)
    return SharedPlan(split, tuple(_plan_to_share(frame, split.settings(settings)) for frame in richest))
