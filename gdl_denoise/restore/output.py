"""The way back from denoised tiles to a picture in the caller's units, type and layout."""

import math
from typing import NamedTuple

import numpy as np

from gdl_denoise.coding.coder import Rebuilt
from gdl_denoise.coding.dictionary import PatchDictionary
from gdl_denoise.coding.training import Budget
from gdl_denoise.engine.arrays import Array, in_dtype, middle
from gdl_denoise.frame import Frame
from gdl_denoise.region import Box, Region
from gdl_denoise.restore.bound.noiseless import noiseless_areas
from gdl_denoise.restore.bound.tile import bounded
from gdl_denoise.restore.check import Fault, Sample, check
from gdl_denoise.restore.filtering.strength import noise_to_remove
from gdl_denoise.restore.plan import Analysis, Plan
from gdl_denoise.restore.result import Noise
from gdl_denoise.steps import Finish, Layout, Step, ValueTransform
from gdl_denoise.transforms.stabilisation import LogStabilisation

# Of each tile, the check of the result sees a square of this side.
_SAMPLE_SIDE = 224
# The bound believes that the noise may be as little as this share of the estimate.
_LEAST_SPREAD = 0.2
# In deviations: planes together know their local mean better than one does, by about half of its noise.
_SLACK_AMONG_PLANES = 0.006


class Restored(NamedTuple):
    """One part of one frame, in the caller's terms."""

    image: Array
    usage: Array
    noise: Noise
    dictionary: PatchDictionary
    budget: Budget
    atom_counts: Array
    steps: frozenset[type[Step]]
    faults: list[Fault]


def packed_atoms(plan: Plan, dictionary: PatchDictionary) -> PatchDictionary:
    """The caller's dictionary, for the pixels as they are worked on."""
    for layout in plan.all(Layout):
        dictionary = layout.pack_atoms(dictionary)
    return dictionary


def unpacked_atoms(plan: Plan, dictionary: PatchDictionary) -> PatchDictionary:
    for layout in reversed(plan.all(Layout)):
        dictionary = layout.unpack_atoms(dictionary)
    return dictionary


class Output:
    """Gathers the tiles of one plane. Several threads may write to it, each a tile of its own."""

    def __init__(self, analysis: Analysis, frame: Frame, *, is_alone: bool = True) -> None:
        """`frame` is the one that is denoised, whose noise its neighbours may have refined."""
        self._analysis, self._frame, self._settings = analysis, frame, analysis.plan.settings
        self._slack = 0.0 if is_alone else _SLACK_AMONG_PLANES
        self._noise = noise_to_remove(frame, self._settings)
        stored = analysis.stored
        self._image, self._usage = np.empty(stored.shape, stored.dtype), np.zeros(stored.shape[:2], np.float32)
        self._atom_counts: list[Array] = []
        self._not_noise: list[float] = []
        self._samples: dict[tuple[int, ...], Sample] = {}

    def write_filtered(self, tile: Region, rebuilt: Rebuilt) -> None:
        """Like `write`, for a filter that has followed the noise model."""
        frame, noise, pixels, image = self._frame, self._noise, self._frame.pixels[tile.outer], rebuilt.image
        if self._settings.is_checked:
            image = self._bounded(tile, image)
        if (share := noise.confidence.share) < 1 and not self._settings.keeps_budget_bare:
            known = True if frame.missing is None else ~frame.missing[tile.outer]
            image = image + np.float32(1 - share) * known * (pixels - image)
        # The bias is that of the noise that there is, whatever the strength, as far as that noise is removed.
        removed = min(self._settings.strength, 1) ** 2
        rows, columns = (np.arange(side.start, side.stop) for side in tile.outer)
        unbiased = frame.known_noise.unbiased(image, rows, columns, removed)
        self._keep_sample(tile, image)
        self.write(tile, rebuilt._replace(image=unbiased), noiseless_areas(pixels, noise.clipping))

    def _bounded(self, tile: Region, estimate: Array) -> Array:
        settings, noisy, missing = self._settings, self._frame.pixels[tile.outer], self._frame.missing
        # A caller's word on the noise stands, and so does a JPEG's table, whose errors crowd around edges.
        is_told = settings.is_told or max(settings.strength, settings.chroma_strength) > 1
        least = 1.0 if is_told or self._frame.known_noise.ringing is not None else _LEAST_SPREAD
        if missing is not None:
            noisy = np.where(missing[tile.outer], estimate, noisy)
            # Nothing was removed there, which lowers the spread.
            least = float(np.clip(2 * missing[tile.outer].mean(), least, 1))
        log = next(iter(self._analysis.plan.all(LogStabilisation)), None)
        image, not_noise = bounded(noisy, estimate, tile.outer, self._noise, least, self._slack, log)
        self._not_noise.append(not_noise)
        return image

    def _keep_sample(self, tile: Region, filtered: Array) -> None:
        frame, missing = self._frame, self._frame.missing
        noisy, filtered = (
            middle(each[tile.inner], _SAMPLE_SIDE).copy() for each in (frame.pixels[tile.outer], filtered)
        )
        if missing is not None:
            noisy = np.where(middle(missing[tile.core], _SAMPLE_SIDE), filtered, noisy)
        self._samples[tuple(side.start for side in tile.core)] = Sample(noisy, filtered)

    def _in_stored_units(self, values: Array, place: Box, finished: bool) -> Array:
        for transform in reversed(self._analysis.plan.all(ValueTransform)):
            if finished or not isinstance(transform, Finish):
                values = transform.inverse(values, place)
        return values

    def _with_grain(self, values: Array, place: Box) -> Array:
        """The grain comes from the repaired frame, so impulses and stripes stay out."""
        repaired, size = self._analysis.frame, tuple(map(slice, values.shape[:2]))
        noisy = self._in_stored_units(repaired.pixels[place][size], place, finished=False)
        share = self._settings.keep_grain * (True if repaired.missing is None else ~repaired.missing[place][size])
        return values * (1 - share) + noisy * share

    def write(self, tile: Region, rebuilt: Rebuilt, noiseless: Array | bool = False) -> None:
        """`noiseless` values keep their exact bits."""
        stored, missing = self._analysis.stored[tile.core], self._frame.missing
        untouched = np.full(rebuilt.image.shape, self._settings.keeps_pixels)
        if np.any(noiseless):
            untouched |= noiseless
        if missing is not None:
            untouched &= ~missing[tile.outer]
        np.clip(rebuilt.image, self._noise.clipping.low, self._noise.clipping.high, out=rebuilt.image)
        # The plane is smaller than its only tile if it had to be padded.
        values, usage, untouched = (
            each[tile.inner][: stored.shape[0], : stored.shape[1]] for each in (rebuilt.image, rebuilt.usage, untouched)
        )
        values = self._in_stored_units(values, tile.core, finished=True)
        if self._settings.keep_grain:
            values = self._with_grain(values, tile.core)
        values = in_dtype(values, stored.dtype)
        np.copyto(values, stored, where=untouched)
        self._image[tile.core], self._usage[tile.core] = values, usage
        self._atom_counts.append(rebuilt.atom_counts)

    def finish(self, dictionary: PatchDictionary, budget: Budget) -> Restored:
        """Once every tile is written."""
        (plan, source, stored, _), image, usage = self._analysis, self._image, self._usage
        if self._frame.no_data is not None:
            np.copyto(image, stored, where=self._frame.no_data)
        noise = Noise.of(plan, self._frame, stored.shape)
        for layout in reversed(plan.all(Layout)):
            image, usage, noise = layout.join(image), layout.spread(usage), noise.over(source.pixels.shape)
        counts = sum(self._atom_counts, np.zeros(len(dictionary.atoms), np.int64))
        steps = frozenset(map(type, plan.steps))
        samples = [self._samples[corner] for corner in sorted(self._samples)]
        faults = check(samples, self._frame, self._settings, math.fsum(self._not_noise) / max(len(samples), 1))
        return Restored(image, usage, noise, unpacked_atoms(plan, dictionary), budget, counts, steps, faults)

    def unchanged(self, given: PatchDictionary | None) -> Restored:
        """The plane as it came."""
        self._image[:] = self._analysis.stored
        pixels = self._frame.pixels
        self._keep_sample(Region.all_of(pixels.shape[:2]), pixels)
        shape = (self._settings.n_atoms, self._settings.patch_size, self._frame.channels)
        return self.finish(given or PatchDictionary.of_cosines(*shape), Budget(np.inf, 0, None))
