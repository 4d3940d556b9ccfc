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
from gdl_denoise.noise.model import NoiseModel, Spectrum
from gdl_denoise.restore.groups import filter_groups
from gdl_denoise.restore.matching import Guide, match


class Schedule(NamedTuple):
    sizes: tuple[int, ...]  # of a patch, for each pass
    step: int  # between reference patches
    radius: int  # of the search
    members: int  # of a group
    boost: float  # on the noise variance; above one because the pilot holds noise of its own
    first_left: float = 0.9  # the share of noise handed on falls evenly from this to zero


def schedule(preset: str, noise: NoiseModel, detail: float) -> Schedule:
    """`detail` is the number of atoms that the noise leaves worth spending on a patch."""
    thorough, channels = preset == "best", len(noise.spectrum.mixing)
    if not noise.spectrum.is_white:
        # Correlated noise has fewer independent values a patch: it takes larger groups, and more stays in the pilot.
        size = {1: 7, 4: 4}.get(channels, 5)
        return (
            Schedule((size + 1,) * 5, 5, 32, 128, 2.2, 0.5) if thorough else Schedule((size,) * 2, 5, 32, 128, 2, 0.5)
        )
    # The less detail stands out from the noise, the larger a patch must be to find its like.
    larger = sum(detail < bound for bound in (1.0, 0.7, 0.55))
    if channels > 1:
        size = 4 + (larger > 0)
        return Schedule((size,) * 8, 3, 16, 40, 1) if thorough else Schedule((size,) * 3, 4, 16, 48, 1)
    if not thorough:
        return Schedule((6 + larger,) * 3, 5, 16, 48, 1.1)
    if noise.level.gains.any():
        # Every pass that hands on photon noise also hands on its spikes. Few passes and wider patches resist them.
        return Schedule((9, 7) * 2 if larger else (8, 7, 7, 6), 4, 32, 64, 1.15, 0.7)
    # With little detail, many passes at one size would come to match the noise itself.
    return (
        Schedule((7 + larger, 5 + larger) * 3, 4, 32, 64, 1.2, 0.75) if larger else Schedule((6,) * 8, 4, 32, 64, 1.2)
    )


def _filter_once(
    current: Array, pilot: Array, guide: Guide, variance: Array, spectrum: Spectrum, size: int, plan: Schedule
) -> Array:
    colouring = spectrum.colouring(size)
    covariance = colouring.T @ colouring
    white = np.allclose(covariance, np.eye(len(covariance)), atol=1e-4)
    bands = Grid.strided(current.shape, size, min(plan.step, size)).bands(1024)
    groups = run_all(lambda band: match(guide, band, plan.members), bands)
    # Mixing patches is the better filter for grey, and mixing values for colour, whose channels it ties together.
    mix_patches = white and current.shape[2] == 1
    return filter_groups(current, pilot, variance, groups, size, None if white else covariance, mix_patches)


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
