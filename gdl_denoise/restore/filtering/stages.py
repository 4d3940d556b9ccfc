"""The stages that improve on the GDL result of a tile. Each returns a better estimate."""

from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from gdl_denoise.coding.noisy_image import NoisyImage
from gdl_denoise.engine.arrays import Array
from gdl_denoise.engine.fill import fill_missing
from gdl_denoise.engine.filters import box_mean, enlarge, halve
from gdl_denoise.groups.refine import Noisy, refine
from gdl_denoise.groups.schedules import Schedule
from gdl_denoise.noise.spectrum import Spectrum
from gdl_denoise.region import Region
from gdl_denoise.restore.bound.tile import beyond_noise
from gdl_denoise.restore.filtering.pyramid import overlooked
from gdl_denoise.temporal.window import Window

# In 49 pixels of noise alone, the energy passes this many times the variance once in twelve.
_NOISE_ALONE = 1.3


class Work(NamedTuple):
    """A tile at one scale."""

    noisy: Array
    estimate: Array
    missing: Array | None
    variance: Array
    assumed: Array  # the variance, raised near missing values
    usage: Array
    removed_beneath: Array | None  # at the next coarser scale

    @classmethod
    def after_coding(cls, source: NoisyImage, estimate: Array, usage: Array, removed_beneath: Array | None) -> "Work":
        noisy, missing = source.pixels, source.missing
        # The level changes slowly, so a quarter of the pixels tell it.
        brightness = halve(estimate)
        rows, columns = (2 * np.arange(side) + 0.5 for side in brightness.shape[:2])
        variance = assumed = enlarge(source.variance_at(brightness, rows, columns), 2, noisy.shape)
        if missing is not None:
            assumed = variance + np.float32(source.gap_variance) * box_mean(missing, 3)
            noisy = np.where(missing, estimate, noisy)
        return cls(noisy, estimate, missing, variance, assumed, usage, removed_beneath)

    @property
    def removed(self) -> Array:
        removed = self.noisy - self.estimate
        return removed if self.missing is None else removed * ~self.missing


Stage = Callable[[Work], Array]


def follow_coarser_scale(smoothness: float) -> Stage:
    """Where this scale spends atoms it sees the picture better than a coarser one, the more so in white noise."""
    doubt_per_atom = 1.7 - 1.5 * smoothness

    def stage(work: Work) -> Array:
        if work.removed_beneath is None:
            return work.estimate
        return work.estimate - overlooked(work.removed, work.removed_beneath, doubt_per_atom * work.usage)

    return stage


def filter_groups(
    window: Window, spectrum: Spectrum, plan: Schedule, shrinking: int, works: list[Work], tile: Region
) -> list[Work]:
    """The one stage that sees all planes at once."""

    def stacked(arrays: list[Array]) -> Array:
        return arrays[0][None] if len(arrays) == 1 else np.stack(arrays)

    values = stacked([window.to_common(i, work.noisy) for i, work in enumerate(works)])
    pilot = stacked([window.to_common(i, work.estimate) for i, work in enumerate(works)])
    variance = stacked([work.assumed * window.conversion(i)[0] ** 2 for i, work in enumerate(works)])
    missing = None
    if any(work.missing is not None for work in works):
        missing = stacked([np.zeros(w.noisy.shape, bool) if w.missing is None else w.missing for w in works])
    motion = window.motion and window.motion.within(tile.outer, shrinking)
    noisy = Noisy(values, variance, missing, spectrum, motion, window.persistence)
    estimates = refine(noisy, pilot, stacked([work.usage for work in works]), plan)
    return [work._replace(estimate=window.from_common(i, estimates[i])) for i, work in enumerate(works)]


def trust_known_values(work: Work) -> Array:
    """Near missing values more noise was assumed than there is, which is no reason to smooth the known ones."""
    if work.missing is None:
        return work.estimate
    return work.estimate + (1 - work.variance / work.assumed) * work.removed


def after_short_budget(groups: Callable[..., list[Work]], works: list[Work], tile: Region) -> list[Work]:
    """Groups remove whatever their pilot lacks, so it first gets back the detail that the budget could not afford."""

    def enriched(work: Work) -> Work:
        deviation = np.sqrt(work.variance)
        pilot = work.estimate + deviation * beyond_noise(work.removed / deviation, _NOISE_ALONE)
        if work.missing is None:
            return work._replace(estimate=pilot)
        detail = pilot - work.estimate
        fill_missing(detail, work.missing)
        pilot = work.estimate + detail
        return work._replace(estimate=pilot, noisy=np.where(work.missing, pilot, work.noisy))

    return groups(list(map(enriched, works)), tile)
