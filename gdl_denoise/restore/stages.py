"""The stages that improve on the GDL result of a tile."""

from collections.abc import Callable
from functools import partial, reduce
from typing import NamedTuple

import numpy as np

from gdl_denoise.coding.coder import GAP_VARIANCE, Scene
from gdl_denoise.engine.arrays import Array
from gdl_denoise.engine.filters import box_mean
from gdl_denoise.groups.refine import refine
from gdl_denoise.groups.schedules import Effort, schedules
from gdl_denoise.noise.model import NoiseModel
from gdl_denoise.restore.coarse import BlotchFinder
from gdl_denoise.restore.safeguards import keep_unexplained


class Work(NamedTuple):
    noisy: Array
    estimate: Array
    missing: Array | None
    noise: NoiseModel
    rows: Array
    columns: Array
    variance: Array
    assumed: Array  # the variance, raised near missing values
    blotches: Array | float = 0.0

    @classmethod
    def after_coding(cls, scene: Scene, estimate: Array, noise: NoiseModel, place: tuple[slice, slice]) -> "Work":
        noisy, missing = scene.pixels, scene.missing
        rows, columns = (np.arange(side.start, side.stop) for side in place)
        variance = assumed = noise.variance(box_mean(estimate, 1), rows, columns)
        if missing is not None:
            assumed = variance + np.float32(GAP_VARIANCE) * box_mean(missing, 3)
            noisy = np.where(missing, estimate, noisy)
        return cls(noisy, estimate, missing, noise, rows, columns, variance, assumed)


Stage = Callable[[Work], Work]


def remove_blotches(find: BlotchFinder) -> Stage:
    def stage(work: Work) -> Work:
        blotches = find(work.noisy, work.estimate, work.assumed)
        return work._replace(estimate=work.estimate - blotches, blotches=blotches)

    return stage


def filter_groups(effort: Effort, detail: float) -> Stage:
    def stage(work: Work) -> Work:
        noisy = work.noisy - work.blotches
        passes = partial(refine, noisy, work.estimate, work.assumed, work.missing, work.noise.spectrum)
        blend = schedules(effort, work.noise, detail)
        return work._replace(estimate=reduce(np.add, (share * passes(plan) for plan, share in blend.items())))

    return stage


def trust_known_values(work: Work) -> Work:
    """Near missing values more noise was assumed than there is, which is no reason to smooth the known ones."""
    if work.missing is None:
        return work
    returned = ~work.missing * (1 - work.variance / work.assumed) * (work.noisy - work.estimate)
    return work._replace(estimate=work.estimate + returned)


def give_back_unexplained(work: Work) -> Work:
    return work._replace(estimate=keep_unexplained(work.noisy, work.estimate, work.variance, work.missing))


def undo_clipping(work: Work) -> Work:
    return work._replace(estimate=work.noise.unclipped(work.estimate, work.rows, work.columns))
