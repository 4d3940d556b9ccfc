"""Denoise one plane: learn, settle the budget, then work from the coarsest scale to the full size."""

from functools import partial
from typing import NamedTuple

import numpy as np

from gdl_denoise.coding import training
from gdl_denoise.coding.coder import PatchCoder, Rebuilt, Scene, Whitener
from gdl_denoise.coding.dictionary import PatchDictionary
from gdl_denoise.engine.arrays import Array
from gdl_denoise.engine.grid import Grid
from gdl_denoise.groups.schedules import coarse_schedule, schedule
from gdl_denoise.options import PATCH_SIZE
from gdl_denoise.restore import stages
from gdl_denoise.restore.plane import Plane, Restored
from gdl_denoise.restore.pyramid import Scale, beneath, coarser_scales
from gdl_denoise.restore.safeguards import noiseless_areas
from gdl_denoise.restore.tiles import Tile, each_tile, tiles

# Context around a tile, at every scale: twice the largest patch, which also covers a search window.
_MARGIN = 32
# In units of the noise variance. Below the price at full size, because groups follow, and cosines learn no noise.
_COARSE_PRICE = 7.0


class Recipe(NamedTuple):
    """How the tiles of one scale are denoised."""

    coder: PatchCoder
    stride: int
    price: float
    stages: list[stages.Stage]

    def apply(self, scene: Scene, removed_beneath: Array | None, tile: Tile) -> Rebuilt:
        part = scene.cropped(tile.outer)
        rebuilt = self.coder.rebuild(part, Grid.strided(part.pixels.shape, self.coder.size, self.stride), self.price)
        under = None if removed_beneath is None else beneath(removed_beneath, tile.outer)
        work = stages.Work.after_coding(part, rebuilt.image, rebuilt.usage, under)
        for stage in self.stages:
            work = work._replace(estimate=stage(work))
        return rebuilt._replace(image=work.estimate)


def _coarse_recipe(plane: Plane, scale: Scale) -> Recipe:
    """Cosines serve as atoms: those learned at full size do no better on a smaller copy."""
    whitener, smoothness = Whitener(scale.spectrum, PATCH_SIZE), plane.noise.spectrum.smoothness
    coder = PatchCoder(whitener.backward[whitener.channels :], whitener, with_missing=False)
    passes = coarse_schedule(plane.settings.preset.effort, scale.spectrum)
    following = [stages.filter_groups(scale.spectrum, passes), stages.follow_coarser_scale(smoothness)]
    return Recipe(coder, 2, _COARSE_PRICE, following)


def _full_recipe(plane: Plane, coder: PatchCoder, budget: training.Budget) -> Recipe:
    noise, preset, (height, width, _) = plane.noise, plane.settings.preset, plane.found.pixels.shape
    following = []
    if preset.effort is not None:
        following += [stages.filter_groups(noise.spectrum, schedule(preset.effort, noise, budget.detail))]
    following += [stages.follow_coarser_scale(noise.spectrum.smoothness), stages.trust_known_values]
    # Without groups, a given budget is all that the picture may be rebuilt from.
    if preset.effort is not None or plane.settings.budget is None:
        following += [stages.give_back_unexplained, stages.give_back(1 - noise.certainty)]
    return Recipe(coder, 1 if height * width <= preset.dense_pixels else 2, budget.price, following)


def _noise_beneath(plane: Plane) -> Array | None:
    """What the coarser scales together remove from the half-size copy."""

    def remove(scale: Scale, recipe: Recipe, removed_beneath: Array | None, removed: Array, tile: Tile) -> None:
        estimate = recipe.apply(scale.scene, removed_beneath, tile).image
        removed[tile.core] = scale.scene.pixels[tile.core] - estimate[tile.inner]

    removed = None
    for scale in coarser_scales(plane.found.pixels, plane.noise):
        removed_beneath, removed = removed, np.empty_like(scale.scene.pixels)
        work = partial(remove, scale, _coarse_recipe(plane, scale), removed_beneath, removed)
        for _ in each_tile(work, tiles(removed.shape, _MARGIN)):
            pass
    return removed


def restore(plane: Plane) -> Restored:
    found, settings, noise, grid = plane.found, plane.settings, plane.noise, plane.training_grid
    if (settings.keeps_pixels or noise.sigma == 0) and found.missing is None and not found.is_altered:
        return plane.unchanged()
    scene = Scene(found.pixels, found.missing, noise.variance)
    whitener = Whitener(noise.spectrum_to_code(), settings.patch_size)
    dictionary = plane.given
    if dictionary is None:
        learning = (settings.learning, settings.budget, plane.report_learning)
        atoms = training.learn_whitened(scene, grid, whitener, *learning)
        dictionary = PatchDictionary(atoms, settings.patch_size, whitener.channels)
    coder = PatchCoder(dictionary.atoms, whitener, with_missing=found.missing is not None)
    budget = training.settle_budget(coder, scene, grid, settings.budget, training.NOISE_PRICE)
    if settings.keeps_pixels:
        budget = budget._replace(suggested=None)
    recipe, removed_beneath = _full_recipe(plane, coder, budget), _noise_beneath(plane)

    def restore_tile(tile: Tile) -> Array:
        rebuilt = recipe.apply(scene, removed_beneath, tile)
        image = noise.unbiased(rebuilt.image, *(np.arange(side.start, side.stop) for side in tile.outer))
        noiseless = noiseless_areas(found.pixels[tile.outer], noise.clipping)
        return plane.deliver(tile, rebuilt._replace(image=image), noiseless)

    return Restored(dictionary, budget, plane.each_tile(restore_tile, tiles(found.pixels.shape, _MARGIN)))
