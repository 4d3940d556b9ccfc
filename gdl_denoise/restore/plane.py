"""One plane on its way from the caller's array, tile by tile, to the result."""

import copy
from collections.abc import Callable
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from gdl_denoise.coding.coder import Rebuilt
from gdl_denoise.coding.dictionary import PatchDictionary
from gdl_denoise.coding.noisy_image import NoisyImage
from gdl_denoise.coding.training import Budget
from gdl_denoise.engine.arrays import Array
from gdl_denoise.engine.grid import Grid
from gdl_denoise.noise.kinds import SPARSE_PHOTONS
from gdl_denoise.noise.model import NoiseModel
from gdl_denoise.restore.cutting.tiles import Tile
from gdl_denoise.restore.result import Noise
from gdl_denoise.restore.survey import KnownNoise, Survey, survey
from gdl_denoise.settings import Settings
from gdl_denoise.transforms.repeats import find_layout

Progress = Callable[[float], None]

# Far beyond the strength that leaves only patch means; more would overflow.
_STRONGEST = 1e4
# Learning takes about as long as `fast` spends on this many pixels.
_LEARNING_PIXELS = 500_000
# Up to this size, time matters less, and a preset takes more care.
_SMALL_PIXELS = 2_000_000
# A missing value does as much harm as noise of this deviation. Where gaps do more than the noise, a well-learned
# dictionary and dense coding are worth more than groups.
_GAP_HARM = 0.13


class Restored(NamedTuple):
    dictionary: PatchDictionary
    budget: Budget
    atom_counts: Array


class Finished(NamedTuple):
    """In the caller's terms."""

    image: Array
    usage: Array
    noise: Noise
    dictionary: PatchDictionary
    budget: Budget
    atom_counts: Array


def _dither(place: tuple[slice, slice], shape: tuple[int, ...]) -> Array:
    """From −½ to ½, and evenly so within any small area, which therefore keeps its light when it is rounded."""
    rows, columns = (side.start + np.arange(length) for side, length in zip(place, shape, strict=False))
    # The inverse powers of the plastic number, whose multiples fill a square most evenly.
    return (np.add.outer(rows * 0.5698402910, columns * 0.7548776662)[..., None] + 0.5) % 1 - 0.5


class Plane:
    """What every way of restoring a plane starts from, and how its result is delivered."""

    def __init__(
        self, pixels: Array, mask: Array | None, settings: Settings, known: KnownNoise | None, progress: Progress
    ) -> None:
        self._shape, self._dtype, self.channels = pixels.shape, pixels.dtype, pixels.shape[2]
        if pixels.dtype == bool:
            # Two levels leave no room between them for a cleaner value.
            pixels, settings = pixels.view(np.uint8), replace(settings, sigma=0.0)
        self._layout = layout = None if known else find_layout(pixels, mask, settings)
        if layout is not None:
            pixels, mask = layout.pack(pixels), None if mask is None else layout.pack(mask)
            settings = replace(settings, patch_size=settings.patch_size // layout.sites_a_side)
        self.found = survey(pixels, mask, settings, known)
        lost = 0.0 if self.found.missing is None else np.count_nonzero(self.found.missing) / pixels.size
        self.is_small = pixels[..., 0].size <= _SMALL_PIXELS
        self.automatic = replace(settings, budget=None)
        if self.is_small and lost * _GAP_HARM**2 <= self.found.noise.sigma**2:
            settings, self.automatic = settings.for_small_picture(), self.automatic.for_small_picture()
        self.settings = settings
        self.noise = self._to_remove()
        self.training_grid = Grid.spread(self.found.pixels.shape, settings.patch_size)
        self._original, self._progress = pixels, progress
        self._image, self._usage = np.empty(pixels.shape, pixels.dtype), np.zeros(pixels.shape[:2], np.float32)
        self._learning_share = _LEARNING_PIXELS / (_LEARNING_PIXELS + settings.preset.cost * self._usage.size)

    def _to_remove(self) -> NoiseModel:
        return self.found.noise.to_remove(min(self.settings.strength, _STRONGEST), self.settings.chroma_strength)

    def seen_as(self, found: Survey) -> "Plane":
        """A copy that delivers to the same place."""
        plane = copy.copy(self)
        plane.found = found
        plane.noise = plane._to_remove()
        return plane

    def with_noise(self, noise: NoiseModel) -> "Plane":
        """With what its neighbours have told about its noise. A level that was given stays."""
        if self.settings.sigma is None:
            return self.seen_as(replace(self.found, noise=noise, estimated_sigma=noise.sigma))
        return self.seen_as(replace(self.found, noise=replace(self.found.noise, spectrum=noise.spectrum)))

    @property
    def scene(self) -> NoisyImage:
        return NoisyImage(self.found.pixels, self.found.missing, self.noise.variance)

    def packed_atoms(self, dictionary: PatchDictionary | None) -> PatchDictionary | None:
        """The caller's dictionary, for the pixels as they are worked on."""
        return self._layout.pack_atoms(dictionary) if self._layout and dictionary else dictionary

    def unpacked_atoms(self, dictionary: PatchDictionary) -> PatchDictionary:
        return self._layout.unpack_atoms(dictionary) if self._layout else dictionary

    def report_learning(self, done: float) -> None:
        self._progress(done * self._learning_share)

    def report_tiles(self, done: float, *, has_learned: bool) -> None:
        self._progress(1 - (1 - self._learning_share * has_learned) * (1 - done))

    def cosines(self) -> PatchDictionary:
        return PatchDictionary.of_cosines(self.settings.n_atoms, self.settings.patch_size, self.found.pixels.shape[2])

    def unchanged(self, given: PatchDictionary | None) -> Restored:
        """Deliver the plane as it came."""
        self._image[:] = self._original
        dictionary = given or self.cosines()
        return Restored(dictionary, Budget(np.inf, 0, None), np.zeros(len(dictionary.atoms), np.int64))

    def deliver(self, tile: Tile, rebuilt: Rebuilt, noiseless: Array | bool = False) -> Array:
        """Write a tile's core, and return its atom counts. `noiseless` values keep their exact bits."""
        found, original = self.found, self._original[tile.core]
        untouched = np.full(rebuilt.image.shape, self.settings.keeps_pixels)
        if np.any(noiseless):
            untouched |= noiseless
        if found.missing is not None:
            untouched &= ~found.missing[tile.outer]
        np.clip(rebuilt.image, self.noise.clipping.low, self.noise.clipping.high, out=rebuilt.image)
        if found.floor is not None:
            rebuilt = rebuilt._replace(image=found.floor.removed_from(rebuilt.image))
        # The plane is smaller than its only tile if it had to be padded.
        image, usage, untouched = (
            each[tile.inner][: original.shape[0], : original.shape[1]]
            for each in (rebuilt.image, rebuilt.usage, untouched)
        )
        dither = _dither(tile.core, image.shape) if SPARSE_PHOTONS in found.kinds else 0.0
        self._image[tile.core] = found.units.from_working(image, original, untouched, dither)
        self._usage[tile.core] = usage
        return rebuilt.atom_counts

    def finish(self, restored: Restored) -> Finished:
        """Once every tile is delivered."""
        image, usage, layout = self._image, self._usage, self._layout
        if self.found.no_data is not None:
            np.copyto(image, self._original, where=self.found.no_data)
        noise = Noise.of(self.found, image.shape)
        if layout is not None:
            image, usage = layout.unpack(image), layout.spread(usage)
            noise = replace(noise.over(self._shape), kinds=(layout.name, *noise.kinds))
        self._progress(1.0)
        return Finished(image.view(self._dtype), usage, noise, self.unpacked_atoms(restored.dictionary), *restored[1:])
