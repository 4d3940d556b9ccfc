"""GDL as published: learn under the budget, and average the rebuilt patches."""

import numpy as np

from gdl_denoise.coding import training
from gdl_denoise.coding.coder import PatchCoder, Whitener
from gdl_denoise.coding.dictionary import PatchDictionary
from gdl_denoise.coding.noisy_image import NoisyImage
from gdl_denoise.engine.arrays import Array
from gdl_denoise.engine.grid import Grid
from gdl_denoise.engine.threads import in_order
from gdl_denoise.noise.spectrum import Spectrum
from gdl_denoise.restore.cutting.tiles import Tile, tiles, whole
from gdl_denoise.restore.plane import Plane, Restored

# Context around a tile: twice the largest patch.
_MARGIN = 32
# Lets a search for the price start on a clean image.
_LEAST_SIGMA = 2e-3
# The paper leaves impulses in, and atoms learn them unless a nonzero costs this many times their mean square. Where
# few patches hold one, that would cost more picture than it saves. Chosen on the paper's simulated noise.
_IMPULSE_PRICE = 1.6


def _noise_price(plane: Plane) -> float:
    """One price serves the whole frame and every atom, so it is set where the noise is strongest."""
    noise, field, size = plane.noise, plane.noise.level.field, plane.settings.patch_size
    unevenness = float(np.square(field).mean() / field.mean() ** 2)
    peak = float(noise.spectrum.cosine_variances(size).reshape(noise.spectrum.channels, -1)[:, 1:].max())
    impulses = _IMPULSE_PRICE * plane.found.impulse_energy * min(plane.found.impulse_fraction * size**2, 1) ** 0.5
    return training.NOISE_PRICE * max(noise.sigma**2 * unevenness * peak, _LEAST_SIGMA**2) + impulses


def restore_as_published(plane: Plane, given: PatchDictionary | None) -> Restored:
    found, settings, grid = plane.found, plane.settings, plane.training_grid
    if settings.keeps_pixels and found.missing is None:
        return plane.unchanged(given)
    scene, channels = NoisyImage(found.pixels, found.missing), found.pixels.shape[2]
    whitener = Whitener(Spectrum.white(channels), settings.patch_size)
    noise_price = _noise_price(plane)

    def coder_for(dictionary: PatchDictionary) -> PatchCoder:
        return PatchCoder(dictionary.atoms, whitener, with_missing=found.missing is not None, plain=True)

    suggested = training.automatic_budget(coder_for(given or plane.cosines()), scene, grid, noise_price).spent
    dictionary, limit, codes = given, suggested if settings.budget is None else settings.budget, None
    if dictionary is None:
        atoms, codes = training.learn_as_published(scene, grid, settings.learning, limit, plane.report_learning)
        dictionary = PatchDictionary(atoms, settings.patch_size, channels)
    coder = coder_for(dictionary)

    if codes is not None and grid.stride <= 2 and found.missing is None:
        # At the paper's sizes, the training patches make the picture.
        atom_counts = plane.deliver(whole(found.pixels.shape), coder.rebuild_from(scene, grid, codes))
        return Restored(dictionary, training.Budget(0.0, codes.size, suggested), atom_counts)

    budget = training.settle_budget(coder, scene, grid, limit, noise_price)._replace(suggested=suggested)

    def restore_tile(tile: Tile) -> Array:
        part = scene.cropped(tile.outer)
        return plane.deliver(tile, coder.rebuild(part, Grid.strided(part.pixels.shape, grid.size, 2), budget.price))

    pieces, atom_counts = tiles(found.pixels.shape, _MARGIN), np.zeros(len(dictionary.atoms), np.int64)
    for done, counts in enumerate(in_order(restore_tile, pieces), 1):
        atom_counts += counts
        plane.report_tiles(done / len(pieces), has_learned=given is None)
    return Restored(dictionary, budget, atom_counts)
