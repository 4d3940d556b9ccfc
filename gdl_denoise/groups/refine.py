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
from gdl_denoise.groups.filtering import Images, Patch, filter_groups
from gdl_denoise.groups.matching import Guide, Search, match
from gdl_denoise.groups.motion import Motion
from gdl_denoise.groups.schedules import Schedule
from gdl_denoise.groups.squares import SQUARE, filter_squares
from gdl_denoise.noise.spectrum import Spectrum

# Measured correlations need not fit together, so no pattern across planes counts as cleaner than this share.
_LEAST_FRESH = 0.1


class Noisy(NamedTuple):
    """Neighbouring planes, or just one. The arrays are (planes, height, width, channels)."""

    values: Array
    variance: Array
    missing: Array | None
    spectrum: Spectrum
    motion: Motion | None = None
    persistence: tuple[float, ...] = ()  # the noise's correlation between planes that are 1, 2, … apart

    def covariance(self, patch: Patch) -> Array | None:
        """Of a flattened patch; None for white noise."""
        if patch.depth == 1 or not any(self.persistence):
            return (
                None if self.spectrum.is_white else np.kron(np.eye(patch.depth), self.spectrum.covariance(patch.size))
            )
        lags = np.abs(np.subtract.outer(np.arange(patch.depth), np.arange(patch.depth)))
        variances, axes = np.linalg.eigh(np.array([1, *self.persistence]).take(lags, mode="clip"))
        return np.kron((axes * np.maximum(variances, _LEAST_FRESH)) @ axes.T, self.spectrum.covariance(patch.size))


def _find_groups(guide: Guide, noisy: Noisy, busy: Array, patch: Patch, plan: Schedule, turn: int) -> list[Array]:
    """With each `turn` other references are taken, so that no plane is always at a patch's end, and no place thin."""
    # Where the pilot has a weight, the references need not cover every pixel.
    last, step = len(noisy.values) - patch.depth, plan.step if plan.pilot_weight else min(plan.step, patch.size)
    bands = Grid.strided(noisy.values.shape[1:], patch.size, step).bands(1024)

    def of_band(task: tuple[int, Grid]) -> Array:
        plane, band = task
        reached = range(max(plane - plan.reach, 0), min(plane + plan.reach, last) + 1)
        search = Search.around(plane, plan.radius, patch.depth, tuple(other for other in reached if other != plane))
        search = search._replace(stride=1 if turn or patch.size < 4 else plan.pilot_stride)
        rows, columns = band.rows[:, None], band.columns
        wanted = busy[plane : plane + patch.depth, rows + patch.size // 2, columns + patch.size // 2].max(axis=0)
        if plan.thinning:
            wanted |= (rows // step + columns // step + turn) % plan.thinning == 0
        return match(guide, band, search, plan.members, noisy.motion and noisy.motion.shifts(band, search), wanted)

    planes = sorted({0, *range(turn * (patch.depth // 2) % patch.depth, last, patch.depth), last})
    groups = run_all(of_band, [(plane, band) for plane in planes for band in bands])
    return [each for each in groups if len(each)]


def _grey(planes: Array) -> Array:
    """The first opponent colour."""
    channels = planes.shape[3]
    return planes if channels == 1 else planes @ np.full((channels, 1), channels**-0.5, np.float32)


def refine(noisy: Noisy, pilot: Array, usage: Array, plan: Schedule) -> Array:
    """A better estimate than `pilot`, whose `usage` is (planes, height, width) atoms a patch."""
    if plan.filter_grey and pilot.shape[3] > 1:
        power, root = noisy.spectrum.power[:1], np.float32(pilot.shape[3] ** 0.5)
        variance, grey = _grey(noisy.variance) * np.float32(power.mean() / root), _grey(pilot)
        missing = None if noisy.missing is None else noisy.missing.min(axis=3, keepdims=True)
        luma = Noisy(_grey(noisy.values), variance, missing, Spectrum(power).normalised(), *noisy[4:])
        return pilot + (refine(luma, grey, usage, plan) - grey) / root
    values, variance, missing, busy = noisy.values, noisy.variance, noisy.missing, usage > plan.busy
    deviation = np.float32(np.sqrt(variance.mean()))
    current, estimate, present = values, pilot, np.ones((1, 1, 1, 1), np.float32)
    for done, size in enumerate(plan.sizes, 1):
        left = np.float32(plan.first_left * (1 - done / len(plan.sizes)))
        if done > 1:
            shares = _grey(np.square(values - current) / variance) / np.float32(values.shape[3] ** 0.5)
            removed = np.sqrt([box_mean(each, 4) for each in shares])
            present = np.maximum(1 - removed, left + np.float32(1e-3))
        patch = Patch(min(size, *values.shape[1:3]), min(plan.depth, len(values)))
        if not (plan.keeps_last_groups and 1 < done == len(plan.sizes)):
            shown = current if done > 1 else pilot
            guide = Guide.of((_grey(shown) if plan.match_grey else shown) / deviation, plan.radius)
            groups = _find_groups(guide, noisy, busy, patch, plan, done - 1)
        assumed = variance * (np.float32(plan.boost) * present * present)
        images = Images(current, estimate, assumed)
        if groups and plan.colours_apart and patch == SQUARE:
            estimate = filter_squares(images, groups, noisy.spectrum, plan.pilot_weight)
        elif groups:
            covariance = None if plan.mix_patches else noisy.covariance(patch)
            estimate = filter_groups(
                images, groups, patch, covariance, plan.mix_patches, plan.pilot_weight, plan.least_power
            )
        if done < len(plan.sizes):
            current = estimate + (left / present) * (current - estimate)
            if missing is not None:
                current, values = np.where(missing, estimate, current), np.where(missing, estimate, values)
    return pilot + np.minimum(usage, 1)[..., None] * (estimate - pilot) if plan.spares_flat else estimate
