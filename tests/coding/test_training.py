"""What is learned and counted from a sample of the training patches."""

import numpy as np
from support import sample

from gdl_denoise.coding import training
from gdl_denoise.coding.coder import PatchCoder, Whitener
from gdl_denoise.coding.dictionary import PatchDictionary
from gdl_denoise.coding.noisy_image import NoisyImage
from gdl_denoise.engine.grid import Grid
from gdl_denoise.noise.spectrum import Spectrum


def test_the_automatic_budget_is_near_the_full_count():
    clean = sample("camera_clean")
    scene = NoisyImage(
        (clean / 20 + np.random.default_rng(0).standard_normal(clean.shape)).astype(np.float32)[..., None]
    )
    coder = PatchCoder(PatchDictionary.of_cosines(63, 8, 1).atoms, Whitener(Spectrum.white(1), 8), with_missing=False)
    grid = Grid.spread(clean.shape, 8)
    counted = training.settle_budget(coder, scene, grid, None, training.NOISE_PRICE)
    assert abs(training.automatic_budget(coder, scene, grid).spent / counted.spent - 1) < 0.03


def test_a_sample_meets_every_phase_of_jpeg_s_blocks():
    part = Grid.spread((1024, 1024), 8).samples(15_000)[0]
    # The whole grid has two phases each way.
    assert abs(np.mean(part.rows % 8 == 0) - 0.5) < 0.05
    assert abs(np.mean(part.columns % 8 == 0) - 0.5) < 0.05
