"""The separable cosine kernel against SciPy's DCT."""

import numpy as np
import pytest
from scipy.fft import dctn, idctn
from support import corners_of, patch_at

from gdl_denoise.coding.cosines import threshold_cosines
from gdl_denoise.coding.noisy_image import NoisyImage
from gdl_denoise.engine.grid import Grid, cosine_basis
from gdl_denoise.noise.spectrum import Spectrum, opponent_colours


def uneven_spectrum(channels):
    return Spectrum(
        0.1 + np.arange(1, channels + 1)[:, None, None] * np.outer(np.linspace(2, 0, 32), np.linspace(1, 0.5, 32))
    )


def test_cosine_variances_are_those_of_the_covariance():
    spectrum = uneven_spectrum(1)
    expected = np.diagonal(cosine_basis(8) @ spectrum.covariance(8) @ cosine_basis(8).T)
    np.testing.assert_allclose(spectrum.cosine_variances(8).ravel(), expected, rtol=1e-4)


@pytest.mark.parametrize("shape", [(8, 8, 1), (24, 70, 1), (20, 42, 3), (17, 45, 2)])
def test_thresholding_is_that_of_each_patch_weighted_by_its_sparsity(shape):
    image = np.random.default_rng(0).random(shape, np.float32)
    spectrum, colours, price = uneven_spectrum(shape[2]), opponent_colours(shape[2]), 3.0
    deviations = np.linspace(0.15, 0.3, shape[2], dtype=np.float32)
    even = np.pad(image, ((0, shape[0] % 2), (0, shape[1] % 2), (0, 0)), mode="reflect")
    sums, weights, used, covering = np.zeros((4, *even.shape))
    for corner in corners_of(Grid.strided(even.shape, 8, 2), even.shape[1]):
        values = dctn(patch_at(even, corner, 8) / deviations, axes=(0, 1), norm="ortho") @ colours
        kept = values**2 > price * np.moveaxis(spectrum.cosine_variances(8), 0, 2)
        kept[0, 0] = True
        count = kept.sum() - shape[2]
        rebuilt = idctn((values * kept) @ colours.T, axes=(0, 1), norm="ortho") * deviations
        for total, part in ((sums, rebuilt / (1 + count)), (weights, 1 / (1 + count)), (used, count), (covering, 1)):
            patch_at(total, corner, 8)[:] += part
    scene = NoisyImage(image, None, lambda brightness, *_: np.ones_like(brightness) * deviations**2)
    result, usage = threshold_cosines(scene, spectrum, price)
    assert usage.min() > 0
    np.testing.assert_allclose(result, (sums / weights)[: shape[0], : shape[1]], atol=1e-4)
    np.testing.assert_allclose(usage, (used / covering)[: shape[0], : shape[1], 0], atol=1e-4)
