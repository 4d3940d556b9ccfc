"""Denoise a window of frames scale by scale: the smaller copies, coarsest first, and then tiles of the full size."""

from collections.abc import Callable
from functools import partial
from typing import NamedTuple

import numpy as np

from gdl_denoise.coding import training
from gdl_denoise.coding.coder import PatchCoder, Rebuilt
from gdl_denoise.coding.cosines import threshold_cosines
from gdl_denoise.coding.noisy_image import NoisyImage
from gdl_denoise.engine.arrays import Array
from gdl_denoise.engine.filters import soften
from gdl_denoise.engine.grid import Grid
from gdl_denoise.engine.threads import run_all
from gdl_denoise.frame import Frame
from gdl_denoise.groups.schedules import Schedule, across_planes, coarse_schedule, schedule
from gdl_denoise.noise.spectrum import Spectrum
from gdl_denoise.options import PATCH_SIZE
from gdl_denoise.presets import Effort
from gdl_denoise.region import Region, halved
from gdl_denoise.restore.cutting.tiles import MARGIN, tiles
from gdl_denoise.restore.filtering import stages
from gdl_denoise.restore.filtering.pyramid import Scale, coarser_scales
from gdl_denoise.restore.filtering.shrinkage import Shrinkage
from gdl_denoise.restore.filtering.strength import noise_to_remove, noisy_image
from gdl_denoise.restore.learn import settle_budget
from gdl_denoise.restore.measure import is_small
from gdl_denoise.settings import Settings
from gdl_denoise.temporal.window import Window

# In units of the noise variance. Below the price at full size, because groups follow, and cosines learn no noise.
_COARSE_PRICE = 8.0
# Of lone photons the full size shows nothing, and all detail must come from the smaller copies.
_SPARSE_PRICE = 6.0
# The blur that hides the stride ends at so many atoms a patch. Beside an edge, three patches in four have one.
_SHARP_USAGE = 0.6


class Recipe(NamedTuple):
    """How the tiles of one scale are denoised."""

    first_estimate: Callable[[int, NoisyImage], Rebuilt]  # given a plane's index, and its tile
    groups: Callable[[list[stages.Work], Region], list[stages.Work]] | None
    stages: list[stages.Stage]

    def apply(self, sources: list[NoisyImage], removed_beneath: list[Array] | None, tile: Region) -> list[Rebuilt]:
        def code(index: int) -> tuple[Rebuilt, stages.Work]:
            part = sources[index].cropped(tile.outer)
            rebuilt = self.first_estimate(index, part)
            under = None if removed_beneath is None else removed_beneath[index][halved(tile.outer)]
            return rebuilt, stages.Work.after_coding(part, rebuilt.image, rebuilt.usage, under)

        def finish(work: stages.Work) -> Array:
            for stage in self.stages:
                work = work._replace(estimate=stage(work))
            return work.estimate

        coded, works = map(list, zip(*run_all(code, range(len(sources))), strict=True))
        images = run_all(finish, self.groups(works, tile) if self.groups else works)
        return [rebuilt._replace(image=image) for rebuilt, image in zip(coded, images, strict=True)]


def _groups(window: Window, spectrum: Spectrum, plan: Schedule, shrinking: int) -> Callable[..., list[stages.Work]]:
    if len(window.frames) > 1:
        plan = across_planes(plan, spectrum, len(window.frames), window.agreement, window.persistence)
    return partial(stages.filter_groups, window, spectrum, plan, shrinking)


def _coarse_recipe(window: Window, settings: Settings, scale: Scale) -> Recipe:
    """Cosines serve as atoms: those learned at full size do no better on a smaller copy."""
    noise = noise_to_remove(window.frames[0], settings)
    plan = coarse_schedule(settings.preset.effort, scale.spectrum)
    groups = _groups(window, scale.spectrum, plan, scale.shrinking)
    following = [stages.follow_coarser_scale(noise.spectrum.smoothness)]
    price = _COARSE_PRICE + (_SPARSE_PRICE - _COARSE_PRICE) * noise.sparseness

    def first_estimate(_: int, source: NoisyImage) -> Rebuilt:
        return Rebuilt(*threshold_cosines(source, scale.spectrum, price), np.zeros(0, np.int64))

    return Recipe(first_estimate, groups, following)


def _stride(settings: Settings, frame: Frame, tile: NoisyImage, is_alone: bool) -> int:
    """Between the coded patches. Each step wider costs 0.05 to 0.2 dB, of which groups win back more than half."""
    preset = settings.preset
    if tile.missing is not None and settings.patch_size > PATCH_SIZE:
        # Gaps make a large patch dear, and as many patches as usual still cover each pixel.
        return 2 * settings.patch_size // PATCH_SIZE
    if preset.is_dense:
        return 1 if is_alone and is_small(frame) else 2
    # A colour patch costs three times as much. Under smooth noise, groups leave its colour as it is coded, and the
    # four sites of a mosaic hold too much fine detail.
    is_dear = frame.channels == 3 and frame.known_noise.whiteness > 0.5 and tile.missing is None
    return 3 if is_dear and settings.patch_size >= PATCH_SIZE and settings.budget is None else 2


def _full_recipe(window: Window, settings: Settings, coder: PatchCoder, budgets: list[training.Budget]) -> Recipe:
    lead = window.frames[window.middle]
    noise, preset = noise_to_remove(lead, settings), settings.preset
    groups, is_alone = None, len(window.frames) == 1
    if preset.effort is not None or not is_alone:
        groups = _groups(window, noise.spectrum, schedule(preset.effort or Effort.BRIEF, noise, budgets[0].detail), 1)
    following: list[stages.Stage] = [stages.follow_coarser_scale(noise.spectrum.smoothness), stages.trust_known_values]
    # Shrinkage would undo what neighbouring planes have found.
    if groups and is_alone and not settings.keeps_pixels:
        following += [Shrinkage(noise, budgets[0].detail)]
    is_free = settings.budget is None
    if groups and budgets[0].price > training.NOISE_PRICE:
        groups = partial(stages.after_short_budget, groups)

    def first_estimate(index: int, source: NoisyImage) -> Rebuilt:
        grid = Grid.strided(source.pixels.shape, coder.size, _stride(settings, lead, source, is_alone))
        rebuilt = coder.rebuild(source, grid, budgets[index].price, skip_flat=is_free)
        if grid.stride == 1:
            return rebuilt
        # Where patches are little but their means, they leave steps as wide as the stride.
        return rebuilt._replace(image=soften(rebuilt.image, np.maximum(1 - rebuilt.usage / _SHARP_USAGE, 0)))

    return Recipe(first_estimate, groups, following)


def denoise_smaller_copies(window: Window, settings: Settings) -> list[Array] | None:
    """What the coarser scales together remove from the half-size copy of each plane.

    Each scale is finished for the whole picture before the next begins, so that tiles meet without seams.
    """

    def remove(
        sources: list[NoisyImage], recipe: Recipe, under: list[Array] | None, out: list[Array], tile: Region
    ) -> None:
        for source, rebuilt, removed in zip(sources, recipe.apply(sources, under, tile), out, strict=True):
            removed[tile.core] = source.pixels[tile.core] - rebuilt.image[tile.inner]

    removed = None
    pyramids = run_all(lambda frame: coarser_scales(frame.pixels, noise_to_remove(frame, settings)), window.frames)
    for scales in zip(*pyramids, strict=True):
        sources = [scale.image for scale in scales]
        removed_beneath, removed = removed, [np.empty_like(source.pixels) for source in sources]
        work = partial(remove, sources, _coarse_recipe(window, settings, scales[0]), removed_beneath, removed)
        run_all(work, tiles(removed[0].shape, MARGIN, len(sources)))
    return removed


class FullSize(NamedTuple):
    """What denoises any tile of a window's frames."""

    recipe: Recipe
    images: list[NoisyImage]
    removed_beneath: list[Array] | None
    budgets: list[training.Budget]  # for each frame
    margin: int  # that a tile needs

    @classmethod
    def of(
        cls, window: Window, settings: Settings, coder: PatchCoder, budget: training.Budget, beneath: list[Array] | None
    ) -> "FullSize":
        """`budget` is the middle frame's. The noise suggests its price for all, but a given budget holds for each."""
        budgets = [
            budget
            if settings.budget is None or index == window.middle
            else settle_budget(frame, settings, coder)._replace(suggested=budget.suggested)
            for index, frame in enumerate(window.frames)
        ]
        recipe = _full_recipe(window, settings, coder, budgets)
        # Without a search, twice the usual patch is enough.
        margin = MARGIN if recipe.groups or coder.size > PATCH_SIZE else MARGIN // 2
        # The widest octave reaches across the whole of the usual margin, and its gains a little further.
        margin += MARGIN // 2 * isinstance(recipe.stages[-1], Shrinkage)
        return cls(recipe, [noisy_image(frame, settings) for frame in window.frames], beneath, budgets, margin)

    @classmethod
    def alone(cls, frame: Frame, settings: Settings, coder: PatchCoder) -> "FullSize":
        window, budget = Window([frame]), settle_budget(frame, settings, coder)
        return cls.of(window, settings, coder, budget, denoise_smaller_copies(window, settings))

    def denoise(self, tile: Region) -> list[Rebuilt]:
        return self.recipe.apply(self.images, self.removed_beneath, tile)

    def denoise_whole(self) -> Array:
        """The first frame."""
        out = np.empty(self.images[0].pixels.shape, np.float32)

        def write(tile: Region) -> None:
            out[tile.core] = self.denoise(tile)[0].image[tile.inner]

        run_all(write, tiles(out.shape, self.margin))
        return out
