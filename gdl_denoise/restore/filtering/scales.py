"""Denoise a window of planes: learn, settle the budget, then work from the coarsest scale to the full size."""

from collections.abc import Callable
from dataclasses import replace
from functools import partial
from typing import NamedTuple

import numpy as np

from gdl_denoise.coding import training
from gdl_denoise.coding.coder import PatchCoder, Rebuilt, Whitener
from gdl_denoise.coding.cosines import threshold_cosines
from gdl_denoise.coding.dictionary import PatchDictionary
from gdl_denoise.coding.noisy_image import NoisyImage
from gdl_denoise.engine.arrays import Array
from gdl_denoise.engine.filters import soften
from gdl_denoise.engine.grid import Grid
from gdl_denoise.engine.threads import in_order, run_all, together
from gdl_denoise.groups.schedules import Effort, Schedule, across_planes, coarse_schedule, schedule
from gdl_denoise.noise.spectrum import Spectrum
from gdl_denoise.options import PATCH_SIZE
from gdl_denoise.restore.cutting.tiles import Tile, tiles
from gdl_denoise.restore.cutting.windows import Window
from gdl_denoise.restore.filtering import stages
from gdl_denoise.restore.filtering.pyramid import Scale, beneath, coarser_scales
from gdl_denoise.restore.filtering.safeguards import noiseless_areas
from gdl_denoise.restore.plane import Plane, Restored
from gdl_denoise.settings import Settings
from gdl_denoise.temporal.average import find_stillness
from gdl_denoise.temporal.transients import Flashes, find_flashes

# Context around a tile: twice the largest patch, which also covers a search window.
MARGIN = 32
# In units of the noise variance. Below the price at full size, because groups follow, and cosines learn no noise.
_COARSE_PRICE = 8.0
# Of lone photons the full size shows nothing, and all detail must come from the smaller copies.
_SPARSE_PRICE = 6.0
# Between coded patches, unless every one is coded. A wider stride costs 0.05 to 0.2 dB.
_STRIDE = 2
# The blur that hides the stride ends at so many atoms a patch. Beside an edge, three patches in four have one.
_SHARP_USAGE = 0.6


class Recipe(NamedTuple):
    """How the tiles of one scale are denoised."""

    first_estimate: Callable[[int, NoisyImage], Rebuilt]  # given a plane's index, and its tile
    groups: Callable[[list[stages.Work], Tile], list[stages.Work]] | None
    stages: list[stages.Stage]

    def apply(self, scenes: list[NoisyImage], removed_beneath: list[Array] | None, tile: Tile) -> list[Rebuilt]:
        def code(index: int) -> tuple[Rebuilt, stages.Work]:
            part = scenes[index].cropped(tile.outer)
            rebuilt = self.first_estimate(index, part)
            under = None if removed_beneath is None else beneath(removed_beneath[index], tile.outer)
            return rebuilt, stages.Work.after_coding(part, rebuilt.image, rebuilt.usage, under)

        def finish(work: stages.Work) -> Array:
            for stage in self.stages:
                work = work._replace(estimate=stage(work))
            return work.estimate

        coded, works = map(list, zip(*run_all(code, range(len(scenes))), strict=True))
        images = run_all(finish, self.groups(works, tile) if self.groups else works)
        return [rebuilt._replace(image=image) for rebuilt, image in zip(coded, images, strict=True)]


def _has_groups(window: Window) -> bool:
    """At full size."""
    return window.lead.settings.preset.effort is not None or len(window.planes) > 1


def _groups(window: Window, spectrum: Spectrum, plan: Schedule, shrinking: int) -> Callable[..., list[stages.Work]]:
    if len(window.planes) > 1:
        plan = across_planes(plan, spectrum, len(window.planes), window.agreement, window.persistence)
    return partial(stages.filter_groups, window, spectrum, plan, shrinking)


def _coarse_recipe(window: Window, scale: Scale) -> Recipe:
    """Cosines serve as atoms: those learned at full size do no better on a smaller copy."""
    first = window.planes[0]
    plan = coarse_schedule(window.lead.settings.preset.effort, scale.spectrum)
    groups = _groups(window, scale.spectrum, plan, scale.shrinking)
    following = [stages.follow_coarser_scale(first.noise.spectrum.smoothness)]
    price = _COARSE_PRICE + (_SPARSE_PRICE - _COARSE_PRICE) * first.noise.sparseness

    def first_estimate(_: int, scene: NoisyImage) -> Rebuilt:
        return Rebuilt(*threshold_cosines(scene, scale.spectrum, price), np.zeros(0, np.int64))

    return Recipe(first_estimate, groups, following)


def _full_recipe(window: Window, coder: PatchCoder, budgets: list[training.Budget]) -> Recipe:
    lead = window.lead
    noise, preset = lead.noise, lead.settings.preset
    groups, is_alone = None, len(window.planes) == 1
    if _has_groups(window):
        groups = _groups(window, noise.spectrum, schedule(preset.effort or Effort.BRIEF, noise, budgets[0].detail), 1)
    following = [stages.follow_coarser_scale(noise.spectrum.smoothness), stages.trust_known_values]
    if not lead.settings.keeps_budget_bare:
        following += [stages.give_back_unexplained]
    stride = 1 if preset.is_dense and is_alone and lead.is_small else _STRIDE
    is_free = lead.settings.budget is None
    if groups and budgets[0].price > training.NOISE_PRICE:
        groups = partial(stages.after_short_budget, groups)

    def first_estimate(index: int, scene: NoisyImage) -> Rebuilt:
        grid = Grid.strided(scene.pixels.shape, coder.size, stride)
        rebuilt = coder.rebuild(scene, grid, budgets[index].price, skip_flat=is_free)
        if stride == 1:
            return rebuilt
        # Where patches are little but their means, they leave steps as wide as the stride.
        return rebuilt._replace(image=soften(rebuilt.image, np.maximum(1 - rebuilt.usage / _SHARP_USAGE, 0)))

    return Recipe(first_estimate, groups, following)


def _noise_beneath(window: Window) -> list[Array] | None:
    """What the coarser scales together remove from the half-size copy of each plane."""

    def remove(
        scenes: list[NoisyImage], recipe: Recipe, under: list[Array] | None, out: list[Array], tile: Tile
    ) -> None:
        for scene, rebuilt, removed in zip(scenes, recipe.apply(scenes, under, tile), out, strict=True):
            removed[tile.core] = scene.pixels[tile.core] - rebuilt.image[tile.inner]

    removed = None
    pyramids = run_all(lambda plane: coarser_scales(plane.found.pixels, plane.noise), window.planes)
    for scales in zip(*pyramids, strict=True):
        scenes = [scale.scene for scale in scales]
        removed_beneath, removed = removed, [np.empty_like(scene.pixels) for scene in scenes]
        work = partial(remove, scenes, _coarse_recipe(window, scales[0]), removed_beneath, removed)
        run_all(work, tiles(removed[0].shape, MARGIN, len(scenes)))
    return removed


def has_nothing_to_do(plane: Plane) -> bool:
    found = plane.found
    return (plane.settings.keeps_pixels or plane.noise.sigma == 0) and found.missing is None and not found.is_altered


def learn(
    plane: Plane, given: PatchDictionary | None, settings: Settings, with_missing: bool
) -> tuple[PatchDictionary, PatchCoder]:
    dictionary, size = given, plane.settings.patch_size
    whitener = Whitener(plane.noise.spectrum_to_code(), size)
    if dictionary is None:
        place = (plane.scene, plane.training_grid, whitener)
        atoms = training.learn_whitened(*place, settings.learning, settings.budget, plane.report_learning)
        dictionary = PatchDictionary(atoms, size, whitener.channels)
    return dictionary, PatchCoder(dictionary.atoms, whitener, with_missing=with_missing)


def budget_of(plane: Plane, coder: PatchCoder) -> training.Budget:
    settings, place = plane.settings, (coder, plane.scene, plane.training_grid)
    if settings.budget is None:
        budget = training.automatic_budget(*place)
    else:
        budget = training.settle_budget(*place, settings.budget, training.NOISE_PRICE)
    return budget._replace(suggested=None) if settings.keeps_pixels else budget


def suggestion(plane: Plane, given: PatchDictionary | None, settings: Settings, with_missing: bool) -> int:
    """The automatic budget. A given one shapes the dictionary, so this takes a dictionary of its own."""
    _, coder = learn(plane, given, settings, with_missing)
    return training.automatic_budget(coder, plane.scene, plane.training_grid).spent


def _budgets(window: Window, coder: PatchCoder) -> list[training.Budget]:
    """A budget that is given holds for each plane. The noise suggests the same price for all."""
    if window.lead.settings.budget is None:
        return [budget_of(window.lead, coder)] * len(window.planes)
    return [budget_of(plane, coder) for plane in window.planes]


def _estimator(
    window: Window, coder: PatchCoder, budgets: list[training.Budget], removed_beneath: list[Array] | None
) -> Callable[[Tile], list[Rebuilt]]:
    """What denoises a tile of all the planes at full size."""
    scenes = [plane.scene for plane in window.planes]
    return partial(_full_recipe(window, coder, budgets).apply, scenes, removed_beneath)


def _without_flashes(window: Window) -> tuple[Window, list[Flashes | None]]:
    flashes, planes = run_all(partial(find_flashes, window), range(len(window.planes))), list(window.planes)
    for index, spots in enumerate(flashes):
        if spots is not None:
            planes[index] = planes[index].seen_as(
                replace(planes[index].found, pixels=planes[index].found.pixels.copy())
            )
            spots.add_to(planes[index].found.pixels, -1)
    return window._replace(planes=planes), flashes


def _deliver(plane: Plane, tile: Tile, rebuilt: Rebuilt) -> Array:
    noise, settings, pixels, image = plane.noise, plane.settings, plane.found.pixels[tile.outer], rebuilt.image
    if (share := noise.certainty * noise.trust) < 1 and not settings.keeps_budget_bare:
        known = True if plane.found.missing is None else ~plane.found.missing[tile.outer]
        image = image + np.float32(1 - share) * known * (pixels - image)
    image = noise.unbiased(image, *(np.arange(side.start, side.stop) for side in tile.outer))
    return plane.deliver(tile, rebuilt._replace(image=image), noiseless_areas(pixels, noise.clipping))


def restore(window: Window, given: PatchDictionary | None) -> list[Restored]:
    """For the planes of the core."""
    planes, core = window.planes, range(len(window.planes))[window.core]
    if len(planes) == 1 and has_nothing_to_do(window.lead):
        return [window.lead.unchanged(given)]
    with_missing = any(plane.found.missing is not None for plane in planes)
    steady, flashes = _without_flashes(window)

    def study() -> tuple[PatchDictionary, PatchCoder, list[training.Budget]]:
        dictionary, coder = learn(window.lead, given, window.lead.settings, with_missing)
        budgets = _budgets(steady, coder)
        if window.lead.settings.budget is not None and budgets[0].suggested is not None:
            suggested = suggestion(steady.lead, given, window.lead.automatic, with_missing)
            budgets = [each._replace(suggested=suggested) for each in budgets]
        return dictionary, coder, budgets

    lesson, removed_beneath = together(study, partial(_noise_beneath, steady))
    dictionary, coder, budgets = lesson
    estimate = _estimator(steady, coder, budgets, removed_beneath)
    stillness, estimate_mean = find_stillness(steady), None
    if stillness:
        mean = Window([stillness.mean])
        estimate_mean = _estimator(mean, coder, _budgets(mean, coder), _noise_beneath(mean))

    def restore_tile(tile: Tile) -> Array:
        rebuilt, of_mean = estimate(tile), estimate_mean and estimate_mean(tile)[0].image

        def deliver(index: int) -> Array:
            image, spots = rebuilt[index].image, flashes[index]
            if stillness and of_mean is not None:
                image = stillness.settled(image, window.from_common(index, of_mean), tile.outer)
            if spots is not None:
                spots.add_to(image, 1, (tile.outer[0].start, tile.outer[1].start))
            return _deliver(planes[index], tile, rebuilt[index]._replace(image=image))

        return np.array(run_all(deliver, core))

    # Without a search, twice the usual patch is enough.
    margin = MARGIN if _has_groups(window) or coder.size > PATCH_SIZE else MARGIN // 2
    pieces = tiles(window.lead.found.pixels.shape, margin, len(planes))
    atom_counts = np.zeros((len(core), len(dictionary.atoms)), np.int64)
    for done, counts in enumerate(in_order(restore_tile, pieces), 1):
        atom_counts += counts
        for index in core:
            planes[index].report_tiles(done / len(pieces), has_learned=given is None)
    return [Restored(dictionary, *each) for each in zip(budgets[window.core], atom_counts, strict=True)]
