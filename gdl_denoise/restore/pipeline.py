"""Denoise one plane: learn, settle the budget, then restore it tile by tile."""

from collections.abc import Callable
from functools import partial, reduce
from itertools import chain
from typing import NamedTuple

import numpy as np

from gdl_denoise.engine.arrays import Array
from gdl_denoise.engine.filters import box_mean
from gdl_denoise.engine.grid import Grid
from gdl_denoise.engine.threads import in_order, thread_count
from gdl_denoise.noise.model import Spectrum
from gdl_denoise.restore import training
from gdl_denoise.restore.coarse import BlotchFinder
from gdl_denoise.restore.coding import GAP_VARIANCE, PatchCoder, Rebuilt, Scene, Whitener
from gdl_denoise.restore.dictionary import PatchDictionary
from gdl_denoise.restore.refine import refine
from gdl_denoise.restore.safeguards import keep_unexplained, noiseless_areas
from gdl_denoise.restore.schedules import schedules
from gdl_denoise.restore.settings import Settings
from gdl_denoise.restore.survey import Survey
from gdl_denoise.restore.tiles import Tile, tiles
from gdl_denoise.sparse.codes import Codes

Progress = Callable[[float], None]

# Context around a tile: a patch at the coarse scale, which also covers a search window.
_MARGIN = 32
# Far beyond the strength that leaves only patch means; more would overflow.
_STRONGEST = 1e4
# `fast` and `best` code every patch of images up to this size, and every second row and column of larger ones.
_DENSE_PIXELS = 2_000_000
# Learning takes about as long as `fast` spends on this many pixels; the presets' cost is relative to it.
_LEARNING_PIXELS = 500_000
_COSTS = {"paper": 0.2, "fast": 1, "balanced": 4, "best": 40}


class Target(NamedTuple):
    """One plane in the caller's arrays."""

    original: Array
    image: Array  # receives the result
    usage: Array  # has the plane's usage map added to it


class Restored(NamedTuple):
    dictionary: PatchDictionary
    budget: training.Budget
    atom_counts: Array


class PlaneRestorer:
    """Holds what all tiles of a plane share."""

    def __init__(self, found: Survey, settings: Settings) -> None:
        self._found, self._settings = found, settings
        self._noise = found.noise.to_remove(min(settings.strength, _STRONGEST))
        self._is_paper = settings.preset == "paper"
        self._channels = found.pixels.shape[2]
        spectrum = Spectrum.white(self._channels) if self._is_paper else self._noise.spectrum
        self._whitener = Whitener(spectrum, settings.patch_size)
        self._scene = Scene(found.pixels, found.missing, None if self._is_paper else self._noise.variance)
        self._find_blotches = BlotchFinder(spectrum)
        self._training_grid = Grid.spread(found.pixels.shape, settings.patch_size)
        # The paper's patches are not whitened. The floor lets a search for the price start on a clean image.
        self._noise_price = training.NOISE_PRICE * (max(self._noise.sigma, 2e-3) ** 2 if self._is_paper else 1)

    def _coder(self, dictionary: PatchDictionary) -> PatchCoder:
        with_missing = self._found.missing is not None
        return PatchCoder(dictionary.atoms, self._whitener, with_missing=with_missing, plain=self._is_paper)

    def _settle(self, dictionary: PatchDictionary, budget: int | None) -> training.Budget:
        return training.settle_budget(
            self._coder(dictionary), self._scene, self._training_grid, budget, self._noise_price
        )

    def _cosines(self) -> PatchDictionary:
        return PatchDictionary.of_cosines(self._settings.n_atoms, self._settings.patch_size, self._channels)

    def _learn(self, progress: Progress) -> tuple[PatchDictionary, Codes | None, int | None]:
        """The dictionary, the paper's codes of the training patches, and the budget."""
        settings, codes, budget = self._settings, None, self._settings.budget
        if self._is_paper:
            if budget is None:
                budget = self._settle(self._cosines(), None).spent
            atoms, codes = training.learn_as_published(self._scene, self._training_grid, settings, budget, progress)
        else:
            atoms = training.learn_whitened(self._scene, self._training_grid, self._whitener, settings, progress)
        return PatchDictionary(atoms, settings.patch_size, self._channels), codes, budget

    def _tile_scene(self, tile: Tile) -> Scene:
        pixels, missing, variance = self._scene
        top, left = (side.start for side in tile.outer)
        return Scene(
            np.ascontiguousarray(pixels[tile.outer]),
            missing[tile.outer] if missing is not None and missing[tile.outer].any() else None,
            variance and (lambda brightness, rows, columns: variance(brightness, rows + top, columns + left)),
        )

    def _polish(self, scene: Scene, estimate: Array, tile: Tile, detail: float) -> Array:
        """Everything that follows GDL."""
        noisy, missing, noise = scene.pixels, scene.missing, self._noise
        rows, columns = (np.arange(side.start, side.stop) for side in tile.outer)
        variance = assumed = noise.variance(box_mean(estimate, 1), rows, columns)
        if missing is not None:
            assumed = variance + np.float32(GAP_VARIANCE) * box_mean(missing, 3)
            noisy = np.where(missing, estimate, noisy)
        blotches = self._find_blotches(noisy, estimate, assumed)
        estimate = estimate - blotches
        if self._settings.preset != "fast":
            passes = partial(refine, noisy - blotches, estimate, assumed, missing, noise.spectrum)
            blend = schedules(self._settings.preset, noise, detail)
            estimate = reduce(np.add, (share * passes(plan) for plan, share in blend.items()))
        if missing is not None:
            estimate += ~missing * (1 - variance / assumed) * (noisy - estimate)
        # Under `fast`, a given budget is all that the picture may be rebuilt from.
        if self._settings.preset != "fast" or self._settings.budget is None:
            estimate = keep_unexplained(noisy, estimate, variance, missing)
        return noise.unclipped(estimate, rows, columns)

    def _untouched(self, scene: Scene) -> Array:
        """The values that keep their exact bits."""
        untouched = np.full(scene.pixels.shape, self._settings.keeps_pixels)
        if not self._is_paper:
            untouched |= noiseless_areas(scene.pixels, self._noise.clipping)
        return untouched if scene.missing is None else untouched & ~scene.missing

    def _restore_tile(self, rebuild: Callable[[Scene], Rebuilt], detail: float, target: Target, tile: Tile) -> Array:
        """Returns how often the tile uses each atom."""
        scene = self._tile_scene(tile)
        image, usage, atom_counts = rebuild(scene)
        if not self._is_paper:
            image = self._polish(scene, image, tile, detail)
        np.clip(image, self._noise.clipping.low, self._noise.clipping.high, out=image)
        original = target.original[tile.core]
        # The plane is smaller than its only tile if it had to be padded.
        image, usage, untouched = (
            each[tile.inner][: original.shape[0], : original.shape[1]]
            for each in (image, usage, self._untouched(scene))
        )
        target.image[tile.core] = self._found.units.from_working(image, original, untouched)
        target.usage[tile.core] += usage
        return atom_counts

    def _coding(
        self, dictionary: PatchDictionary, codes: Codes | None, limit: int | None
    ) -> tuple[Callable[[Scene], Rebuilt], list[Tile], training.Budget]:
        """How to rebuild a tile, the tiles, and the budget."""
        coder, (height, width, _) = self._coder(dictionary), self._found.pixels.shape
        if codes is not None and self._training_grid.stride <= 2 and self._found.missing is None:
            # As in the paper, the training patches make the picture.
            whole = (slice(0, height), slice(0, width))
            rebuild = partial(coder.rebuild_from, grid=self._training_grid, codes=codes)
            return rebuild, [Tile(whole, whole, whole)], training.Budget(0.0, codes.size, None)
        budget = self._settle(dictionary, limit)
        if self._is_paper or self._settings.keeps_pixels:
            budget = budget._replace(suggested=None)
        stride = 1 if self._settings.preset in ("fast", "best") and height * width <= _DENSE_PIXELS else 2

        def at_price(scene: Scene) -> Rebuilt:
            return coder.rebuild(scene, Grid.strided(scene.pixels.shape, dictionary.size, stride), budget.price)

        return at_price, tiles((height, width), _MARGIN), budget

    def run(self, dictionary: PatchDictionary | None, target: Target, progress: Progress) -> Restored:
        """Fill in `target`. Learns a dictionary unless it is given one."""
        settings = self._settings
        nothing_to_remove = settings.keeps_pixels or (self._noise.sigma == 0 and not self._is_paper)
        if nothing_to_remove and self._found.missing is None:
            target.image[:] = target.original
            dictionary = dictionary or self._cosines()
            return Restored(dictionary, training.Budget(np.inf, 0, None), np.zeros(len(dictionary.atoms), np.int64))

        codes, limit, learning = None, settings.budget, 0.0
        if dictionary is None:
            learning = _LEARNING_PIXELS / (_LEARNING_PIXELS + _COSTS[settings.preset] * target.usage.size)
            dictionary, codes, limit = self._learn(lambda done: progress(done * learning))
        rebuild, pieces, budget = self._coding(dictionary, codes, limit)
        restore = partial(self._restore_tile, rebuild, budget.detail, target)
        # Threads take whole tiles while there is one for each, then share the bands of the rest. The sums agree.
        rest = len(pieces) - len(pieces) % thread_count()
        atom_counts = np.zeros(len(dictionary.atoms), np.int64)
        for done, counts in enumerate(chain(in_order(restore, pieces[:rest]), map(restore, pieces[rest:])), 1):
            atom_counts += counts
            progress(learning + (1 - learning) * done / len(pieces))
        return Restored(dictionary, budget, atom_counts)
