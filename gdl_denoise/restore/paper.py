"""GDL as published: learn under the budget, and average the rebuilt patches."""

import numpy as np

from gdl_denoise.artefacts.impulses import Impulses
from gdl_denoise.coding import training
from gdl_denoise.coding.coder import PatchCoder, Whitener
from gdl_denoise.coding.dictionary import PatchDictionary
from gdl_denoise.coding.noisy_image import NoisyImage
from gdl_denoise.engine.arrays import sample_rows
from gdl_denoise.engine.grid import Grid
from gdl_denoise.engine.threads import in_order
from gdl_denoise.frame import Frame
from gdl_denoise.noise.spectrum import Spectrum
from gdl_denoise.region import Region
from gdl_denoise.restore.cutting.tiles import MARGIN, tiles
from gdl_denoise.restore.filtering.strength import noise_to_remove
from gdl_denoise.restore.learn import Learned, Progress, learning_for, training_grid
from gdl_denoise.restore.output import Output, Restored
from gdl_denoise.restore.plan import Analysis

# Lets a search for the price start on a clean image.
_LEAST_SIGMA = 2e-3
# The paper leaves impulses in, and atoms learn them unless a nonzero costs this many times their mean square. Where
# few patches hold one, that would cost more picture than it saves. Chosen on the paper's simulated noise.
_IMPULSE_PRICE = 1.6


def _with_impulses(analysis: Analysis) -> Frame:
    """Unless the caller has a say, they were only taken out to measure the noise."""
    plan = analysis.plan
    go_back = plan.all(Impulses) and plan.settings.impulses == "auto"
    return plan.without(Impulses).apply(analysis.source) if go_back else analysis.frame


def _noise_price(analysis: Analysis, frame: Frame) -> float:
    """One price serves the whole frame and every atom, so it is set where the noise is strongest."""
    settings = analysis.plan.settings
    noise, size = noise_to_remove(frame, settings), settings.patch_size
    unevenness = float(np.square(noise.level.field).mean() / noise.level.field.mean() ** 2)
    peak = float(noise.spectrum.cosine_variances(size).reshape(frame.channels, -1)[:, 1:].max())
    leaps = sample_rows(frame.pixels) - sample_rows(analysis.frame.pixels)
    energy = float(np.square(leaps).sum() / max(np.count_nonzero(leaps), 1))
    struck = min(sum(step.impulse_fraction for step in analysis.plan.all(Impulses)) * size**2, 1)
    variance = max(noise.sigma**2 * unevenness * peak, _LEAST_SIGMA**2)
    return float(training.NOISE_PRICE * variance + _IMPULSE_PRICE * energy * struck**0.5)


def learn_as_published(analysis: Analysis, given: PatchDictionary | None, progress: Progress) -> Learned:
    frame, settings = _with_impulses(analysis), analysis.plan.settings
    noisy, grid, size = NoisyImage(frame.pixels, frame.missing), training_grid(frame, settings), settings.patch_size
    whitener, noise_price = Whitener(Spectrum.white(frame.channels), size), _noise_price(analysis, frame)

    def coder_for(dictionary: PatchDictionary) -> PatchCoder:
        return PatchCoder(dictionary.atoms, whitener, with_missing=frame.missing is not None, plain=True)

    counted = given or PatchDictionary.of_cosines(settings.n_atoms, size, frame.channels)
    suggested = training.automatic_budget(coder_for(counted), noisy, grid, noise_price).spent
    dictionary, limit, codes = given, suggested if settings.budget is None else settings.budget, None
    if dictionary is None:
        atoms, codes = training.learn_as_published(noisy, grid, learning_for(settings), limit, progress)
        dictionary = PatchDictionary(atoms, size, frame.channels)
    coder = coder_for(dictionary)
    if codes is not None and grid.stride <= 2 and frame.missing is None:
        # At the paper's sizes, the training patches make the picture.
        return Learned(dictionary, coder, training.Budget(0.0, codes.size, suggested), codes)
    budget = training.settle_budget(coder, noisy, grid, limit, noise_price)
    return Learned(dictionary, coder, budget._replace(suggested=suggested))


def run_as_published(analysis: Analysis, learned: Learned, progress: Progress) -> Restored:
    frame, (dictionary, coder, budget, codes) = _with_impulses(analysis), learned
    noisy, output = NoisyImage(frame.pixels, frame.missing), Output(analysis, frame)
    if codes is not None:
        grid = training_grid(frame, analysis.plan.settings)
        output.write(Region.all_of(frame.pixels.shape[:2]), coder.rebuild_from(noisy, grid, codes))
        return output.finish(dictionary, budget)

    def run_tile(tile: Region) -> None:
        part = noisy.cropped(tile.outer)
        output.write(tile, coder.rebuild(part, Grid.strided(part.pixels.shape, coder.size, 2), budget.price))

    pieces = tiles(frame.pixels.shape, MARGIN)
    for done, _ in enumerate(in_order(run_tile, pieces), 1):
        progress(done / len(pieces))
    return output.finish(dictionary, budget)
