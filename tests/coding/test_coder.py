"""Cutting, coding and pasting against plain NumPy."""

import numpy as np
import pytest
from support import corners_of, patch_at, random_image

from gdl_denoise.coding.coder import PatchCoder, Whitener
from gdl_denoise.coding.dictionary import PatchDictionary
from gdl_denoise.coding.noisy_image import NoisyImage
from gdl_denoise.engine.grid import Grid
from gdl_denoise.noise.spectrum import Spectrum


@pytest.mark.parametrize(("channels", "size"), [(1, 8), (3, 8), (2, 3), (4, 5)])
def test_coding_with_the_dct_is_sliding_hard_thresholding(channels, size):
    image = random_image(channels)
    grid = Grid.strided(image.shape, size, 3)
    atoms = PatchDictionary.of_cosines((size * size - 1) * channels, size, channels).atoms
    sums, counts, used = np.zeros((3, *image.shape))
    for corner in corners_of(grid, 29):
        patch = patch_at(image, corner, size)
        coefficients = atoms @ patch.ravel()
        kept = coefficients**2 > 0.2
        patch_at(sums, corner, size)[:] += (coefficients * kept @ atoms).reshape(patch.shape) + patch.mean((0, 1))
        patch_at(counts, corner, size)[:] += 1
        patch_at(used, corner, size)[:] += kept.sum()
    coder = PatchCoder(atoms, Whitener(Spectrum.white(channels), size), with_missing=False, plain=True)
    rebuilt = coder.rebuild(NoisyImage(image), grid, 0.2)
    np.testing.assert_allclose(rebuilt.image, sums / counts, atol=1e-4)
    np.testing.assert_allclose(rebuilt.usage, (used / counts)[..., 0], atol=1e-4)


def test_skipping_flat_patches_spares_the_noise_and_keeps_the_structure():
    image = np.random.default_rng(0).standard_normal((64, 96, 1), np.float32)
    image[21:40, 13:30] += 12
    coder = PatchCoder(PatchDictionary.of_cosines(63, 8, 1).atoms, Whitener(Spectrum.white(1), 8), with_missing=False)
    every, some = (
        coder.rebuild(NoisyImage(image), Grid.strided(image.shape, 8, 1), 8, skip_flat=each) for each in (False, True)
    )
    edge = np.s_[26:34, 12:14]
    np.testing.assert_allclose(some.image[edge], every.image[edge], atol=0.05)
    assert some.usage[:, 48:].mean() < 0.6 * every.usage[:, 48:].mean()


@pytest.mark.parametrize("is_white", [True, False])
def test_gaps_count_for_nothing_in_a_patch_s_code_and_mean(is_white):
    rng, size, channels = np.random.default_rng(0), 6, 2
    atoms = PatchDictionary.of_cosines(40, size, channels).atoms
    spectrum = Spectrum.white(channels) if is_white else Spectrum(np.ones((channels, 32, 1)) * np.linspace(2, 0.2, 32))
    clean = np.float32((atoms[[3, 8]].T @ [5, -3]).reshape(size, size, channels) + np.array([0.4, 0.7]))
    missing = rng.random(clean.shape) < 0.4
    scene = NoisyImage(np.where(missing, np.float32(9), clean), missing)
    coder = PatchCoder(atoms, Whitener(spectrum, size), with_missing=True)
    rebuilt = coder.rebuild(scene, Grid.strided(clean.shape, size, 1), 1e-2)
    np.testing.assert_allclose(rebuilt.image, clean, atol=5e-3)
