"""Passes of group filtering over a pilot estimate.

Each pass removes only part of the noise and hands the rest on, with a better pilot. Matching on an image
that still holds some noise finds better groups than matching on a smooth one. The scheme follows LIChI
(Herbreteau and Kervrann).
"""

import numpy as np

from gdl_denoise.engine.arrays import Array
from gdl_denoise.engine.filters import box_mean
from gdl_denoise.engine.grid import Grid
from gdl_denoise.engine.threads import run_all
from gdl_denoise.groups.filtering import filter_groups
from gdl_denoise.groups.matching import Guide, match
from gdl_denoise.groups.schedules import Schedule
from gdl_denoise.noise.spectrum import Spectrum


def _filter_once(
    current: Array, pilot: Array, guide: Guide, variance: Array, spectrum: Spectrum, size: int, plan: Schedule
) -> Array:
    bands = Grid.strided(current.shape, size, min(plan.step, size)).bands(1024)
    groups = run_all(lambda band: match(guide, band, plan.members), bands)
    covariance = None if spectrum.is_white or plan.mix_patches else spectrum.covariance(size)
    return filter_groups(current, pilot, variance, groups, size, covariance, plan.mix_patches)


def refine(
    noisy: Array, pilot: Array, variance: Array, missing: Array | None, spectrum: Spectrum, plan: Schedule
) -> Array:
    """A better estimate than `pilot`. `variance` is the noise's, value by value."""
    deviation = np.float32(np.sqrt(variance.mean()))
    current, estimate, present = noisy, pilot, np.ones((1, 1, 1), np.float32)
    for done, size in enumerate(plan.sizes, 1):
        left = np.float32(plan.first_left * (1 - done / len(plan.sizes)))
        if done > 1:
            removed = np.sqrt(box_mean((np.square(noisy - current) / variance).mean(axis=2, keepdims=True), 4))
            present = np.maximum(1 - removed, left + np.float32(1e-3))
        guide = Guide.of((current if done > 1 else pilot) / deviation, plan.radius)
        assumed = variance * (np.float32(plan.boost) * present * present)
        estimate = _filter_once(current, estimate, guide, assumed, spectrum, min(size, *noisy.shape[:2]), plan)
        current = estimate + (left / present) * (current - estimate)
        if missing is not None:
            current, noisy = np.where(missing, estimate, current), np.where(missing, estimate, noisy)
    return estimate
