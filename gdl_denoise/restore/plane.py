"""One plane on its way from the caller's array, tile by tile, to the result."""

from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from gdl_denoise.coding.coder import Rebuilt
from gdl_denoise.coding.dictionary import PatchDictionary
from gdl_denoise.coding.training import Budget
from gdl_denoise.engine.arrays import Array
from gdl_denoise.engine.grid import Grid
from gdl_denoise.noise.kinds import SPARSE_PHOTONS
from gdl_denoise.noise.model import NoiseModel
from gdl_denoise.restore.settings import Settings
from gdl_denoise.restore.survey import Survey
from gdl_denoise.restore.tiles import Tile, each_tile

Progress = Callable[[float], None]

# Far beyond the strength that leaves only patch means; more would overflow.
_STRONGEST = 1e4
# Learning takes about as long as `fast` spends on this many pixels.
_LEARNING_PIXELS = 500_000


class Target(NamedTuple):
    """One plane in the caller's arrays."""

    original: Array
    image: Array  # receives the result
    usage: Array  # has the plane's usage map added to it


class Restored(NamedTuple):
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
        self, found: Survey, settings: Settings, given: PatchDictionary | None, target: Target, progress: Progress
    ) -> None:
        self.found, self.settings, self.given = found, settings, given
        self.noise: NoiseModel = found.noise.to_remove(min(settings.strength, _STRONGEST), settings.chroma_strength)
        self.training_grid = Grid.spread(found.pixels.shape, settings.patch_size)
        self._target, self._progress = target, progress
        work = settings.preset.cost * target.usage.size
        self._learning_share = 0.0 if given else _LEARNING_PIXELS / (_LEARNING_PIXELS + work)

    def report_learning(self, done: float) -> None:
        self._progress(done * self._learning_share)

    def cosines(self) -> PatchDictionary:
        return PatchDictionary.of_cosines(self.settings.n_atoms, self.settings.patch_size, self.found.pixels.shape[2])

    def unchanged(self) -> Restored:
        """Deliver the plane as it came."""
        self._target.image[:] = self._target.original
        dictionary = self.given or self.cosines()
        return Restored(dictionary, Budget(np.inf, 0, None), np.zeros(len(dictionary.atoms), np.int64))

    def deliver(self, tile: Tile, rebuilt: Rebuilt, noiseless: Array | bool = False) -> Array:
        """Write a tile's core, and return its atom counts. `noiseless` values keep their exact bits."""
        found, original = self.found, self._target.original[tile.core]
        untouched = np.full(rebuilt.image.shape, self.settings.keeps_pixels) | noiseless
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
        self._target.image[tile.core] = found.units.from_working(image, original, untouched, dither)
        self._target.usage[tile.core] += usage
        return rebuilt.atom_counts

    def each_tile(self, restore: Callable[[Tile], Array], pieces: list[Tile]) -> Array:
        """Run `restore` on all the tiles, and add up the atom counts that it returns."""
        atom_counts = np.zeros(1, np.int64)
        for done, counts in enumerate(each_tile(restore, pieces), 1):
            atom_counts = atom_counts + counts
            self._progress(self._learning_share + (1 - self._learning_share) * done / len(pieces))
        return atom_counts
