"""The way back from denoised tiles to a picture in the caller's units, type and layout."""

from typing import NamedTuple

import numpy as np

from gdl_denoise.coding.coder import Rebuilt
from gdl_denoise.coding.dictionary import PatchDictionary
from gdl_denoise.coding.training import Budget
from gdl_denoise.engine.arrays import Array, in_dtype
from gdl_denoise.frame import Frame
from gdl_denoise.region import Region
from gdl_denoise.restore.filtering.safeguards import noiseless_areas
from gdl_denoise.restore.filtering.strength import noise_to_remove
from gdl_denoise.restore.plan import Analysis, Plan
from gdl_denoise.restore.result import Noise
from gdl_denoise.steps import Layout, Step, ValueTransform


class Restored(NamedTuple):
    """One part of one frame, in the caller's terms."""

    image: Array
    usage: Array
    noise: Noise
    dictionary: PatchDictionary
    budget: Budget
    atom_counts: Array
    steps: frozenset[type[Step]]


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

    def __init__(self, analysis: Analysis, frame: Frame) -> None:
        """`frame` is the one that is denoised, whose noise its neighbours may have refined."""
        self._analysis, self._frame, self._settings = analysis, frame, analysis.plan.settings
        self._noise = noise_to_remove(frame, self._settings)
        stored = analysis.stored
        self._image, self._usage = np.empty(stored.shape, stored.dtype), np.zeros(stored.shape[:2], np.float32)
        self._atom_counts: list[Array] = []

    def write_filtered(self, tile: Region, rebuilt: Rebuilt) -> None:
        """Like `write`, for a filter that has followed the noise model."""
        frame, noise, pixels, image = self._frame, self._noise, self._frame.pixels[tile.outer], rebuilt.image
        if (share := noise.certainty * noise.trust) < 1 and not self._settings.keeps_budget_bare:
            known = True if frame.missing is None else ~frame.missing[tile.outer]
            image = image + np.float32(1 - share) * known * (pixels - image)
        image = noise.unbiased(image, *(np.arange(side.start, side.stop) for side in tile.outer))
        self.write(tile, rebuilt._replace(image=image), noiseless_areas(pixels, noise.clipping))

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
        for transform in reversed(self._analysis.plan.all(ValueTransform)):
            values = transform.inverse(values, tile.core)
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
        return Restored(image, usage, noise, unpacked_atoms(plan, dictionary), budget, counts, steps)

    def unchanged(self, given: PatchDictionary | None) -> Restored:
        """The plane as it came."""
        self._image[:] = self._analysis.stored
        shape = (self._settings.n_atoms, self._settings.patch_size, self._frame.channels)
        return self.finish(given or PatchDictionary.of_cosines(*shape), Budget(np.inf, 0, None))
