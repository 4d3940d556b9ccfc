"""Denoise one plane: learn, settle the budget, then take each tile through the stages."""

from gdl_denoise.coding import training
from gdl_denoise.coding.coder import PatchCoder, Scene, Whitener
from gdl_denoise.coding.dictionary import PatchDictionary
from gdl_denoise.engine.arrays import Array
from gdl_denoise.engine.grid import Grid
from gdl_denoise.restore import stages
from gdl_denoise.restore.coarse import BlotchFinder
from gdl_denoise.restore.plane import Plane, Restored
from gdl_denoise.restore.safeguards import noiseless_areas
from gdl_denoise.restore.tiles import Tile, tiles

# Context around a tile: a patch at the coarse scale, which also covers a search window.
_MARGIN = 32


def _stages(plane: Plane, detail: float) -> list[stages.Stage]:
    """What follows GDL."""
    effort, chosen = plane.settings.preset.effort, [stages.remove_blotches(BlotchFinder(plane.noise.spectrum))]
    if effort is not None:
        chosen.append(stages.filter_groups(effort, detail))
    chosen.append(stages.trust_known_values)
    # Without groups, a given budget is all that the picture may be rebuilt from.
    if effort is not None or plane.settings.budget is None:
        chosen.append(stages.give_back_unexplained)
    return [*chosen, stages.undo_clipping]


def restore(plane: Plane) -> Restored:
    found, settings, noise, grid = plane.found, plane.settings, plane.noise, plane.training_grid
    if (settings.keeps_pixels or noise.sigma == 0) and found.missing is None:
        return plane.unchanged()
    scene, (height, width, channels) = Scene(found.pixels, found.missing, noise.variance), found.pixels.shape
    whitener = Whitener(noise.spectrum, settings.patch_size)
    dictionary = plane.given
    if dictionary is None:
        atoms = training.learn_whitened(
            scene, grid, whitener, settings.learning, settings.budget, plane.report_learning
        )
        dictionary = PatchDictionary(atoms, settings.patch_size, channels)
    coder = PatchCoder(dictionary.atoms, whitener, with_missing=found.missing is not None)
    budget = training.settle_budget(coder, scene, grid, settings.budget, training.NOISE_PRICE)
    if settings.keeps_pixels:
        budget = budget._replace(suggested=None)
    stride = 1 if height * width <= settings.preset.dense_pixels else 2
    following = _stages(plane, budget.detail)

    def restore_tile(tile: Tile) -> Array:
        part = scene.cropped(tile.outer)
        rebuilt = coder.rebuild(part, Grid.strided(part.pixels.shape, grid.size, stride), budget.price)
        work = stages.Work.after_coding(part, rebuilt.image, noise, tile.outer)
        for stage in following:
            work = stage(work)
        return plane.deliver(tile, rebuilt._replace(image=work.estimate), noiseless_areas(part.pixels, noise.clipping))

    return Restored(dictionary, budget, plane.each_tile(restore_tile, tiles((height, width), _MARGIN)))
