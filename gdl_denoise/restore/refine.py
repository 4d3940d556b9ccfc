"""Passes of group filtering over a pilot estimate.

Each pass removes only part of the noise and hands the rest on, with a better pilot. Matching on an image
that still holds some noise finds better groups than matching on a smooth one. The scheme follows LIChI
(Herbreteau and Kervrann).
"""

from typing import NamedTuple

import numpy as np

from gdl_denoise.engine.arrays import Array
from gdl_denoise.engine.filters import box_mean
from gdl_denoise.engine.grid import Grid
from gdl_denoise.engine.threads import run_all
from gdl_denoise.noise.model import Spectrum
from gdl_denoise.restore.groups import filter_groups
from gdl_denoise.restore.matching import Guide, match


class Schedule(NamedTuple):
    passes: int
    step: int  # between reference patches
    radius: int  # of the search
    size: int  # of a patch
    members: int  # of a group
    boost: float  # on the noise variance; above one because the pilot holds noise of its own
    first_left: float = 0.9  # the share of noise handed on falls evenly from this to zero


def schedule(preset: str, spectrum: Spectrum, noisiness: float) -> Schedule:
    """`noisiness` is the noise deviation over the picture's range. Heavier noise needs larger patches."""
    thorough = preset == "best"
    channels = len(spectrum.mixing)
    if not spectrum.is_white:
        size = {1: 7, 4: 4}.get(channels, 5)
        return Schedule(5, 5, 32, size + 1, 128, 2.2, 0.5) if thorough else Schedule(2, 5, 32, size, 128, 2.0, 0.5)
    if channels == 1:
        size = 6 if noisiness < 0.08 else 7 if noisiness < 0.16 else 8
        return Schedule(8, 4, 32, size, 64, 1.2) if thorough else Schedule(3, 5, 16, size, 48, 1.1)
    size = 4
    return Schedule(8, 3, 16, size, 64, 1.1) if thorough else Schedule(3, 4, 16, size, 64, 1.0)


def refine(
    noisy: Array, pilot: Array, variance: Array, missing: Array | None, spectrum: Spectrum, plan: Schedule
) -> Array:
    """A better estimate than `pilot`. `variance` is the noise's, value by value."""
    colouring = spectrum.colouring(plan.size)
    covariance = colouring.T @ colouring
    white = np.allclose(covariance, np.eye(len(covariance)), atol=1e-4)
    mix_patches = white and noisy.shape[2] == 1
    bands = Grid.strided(noisy.shape, plan.size, min(plan.step, plan.size)).bands(1024)
    deviation = np.float32(np.sqrt(variance.mean()))
    if missing is not None:
        noisy = np.where(missing, pilot, noisy)
    current, estimate, present = noisy, pilot, np.ones((1, 1, 1), np.float32)
    for done in range(1, plan.passes + 1):
        left = np.float32(plan.first_left * (1 - done / plan.passes))
        if done > 1:
            removed = np.sqrt(box_mean((np.square(noisy - current) / variance).mean(axis=2, keepdims=True), 4))
            present = np.maximum(1 - removed, left + np.float32(1e-3))
        guide = Guide.of((current if done > 1 else pilot) / deviation, plan.radius)
        groups = run_all(lambda band, guide=guide: match(guide, band, plan.members), bands)  # type: ignore[misc]
        scaled = variance * (np.float32(plan.boost) * present * present)
        estimate = filter_groups(
            current, estimate, scaled, groups, plan.size, None if white else covariance, mix_patches
        )
        current = estimate + (left / present) * (current - estimate)
        if missing is not None:
            np.copyto(current, estimate, where=missing)
            np.copyto(noisy, estimate, where=missing)
    return estimate
