"""Spectra against noise that is drawn and filtered plainly."""

import numpy as np
import pytest

from gdl_denoise.engine.filters import halve
from gdl_denoise.engine.grid import Grid
from gdl_denoise.noise.estimator import bands, cells
from gdl_denoise.noise.spectrum import BINS, FREQUENCIES, Spectrum, opponent_colours

# For each opponent colour, the widths of a Gaussian blur down and across.
WIDTHS = [(0.8, 1.1), (1.6, 1.6), (2.0, 0.9)]


@pytest.fixture(scope="module")
def drawn():
    def power(frequencies):
        blurs = [np.outer(*(np.exp(-np.square(2 * np.pi * frequencies * width)) for width in each)) for each in WIDTHS]
        return np.array(blurs) + 0.05**2

    white = np.fft.fft2(np.random.default_rng(0).standard_normal((3, 768, 768)))
    noise = np.moveaxis(np.fft.ifft2(white * np.sqrt(power(np.fft.fftfreq(768)))).real, 0, 2)
    return (noise @ opponent_colours(3).T).astype(np.float32), Spectrum(power(FREQUENCIES))


def patches(image, size):
    return np.moveaxis(Grid.strided(image.shape, size, 3).windows(image), 2, -1).reshape(-1, size * size * 3)


def test_the_covariance_holds_at_every_scale(drawn):
    noise, spectrum = drawn
    for _ in range(3):
        np.testing.assert_allclose(np.cov(patches(noise, 4).T), spectrum.covariance(4), atol=0.1 * spectrum.variance)
        noise, spectrum = halve(noise), spectrum.halved()


def test_whitened_patches_are_white_and_come_back(drawn):
    noise, spectrum = drawn
    forward, backward = spectrum.transforms(5)
    np.testing.assert_allclose(np.cov((patches(noise, 5) @ forward)[:, 3:].T), np.eye(72), atol=0.1)
    np.testing.assert_allclose(forward @ backward, np.eye(75), atol=1e-4)


def test_bands_show_what_leaks_into_them(drawn):
    noise, spectrum = drawn
    coefficients = cells.coefficients_by_scale(noise, cells.cell_grid(noise.shape))
    shown = cells.band_powers(cells.in_opponent_colours(coefficients, np.ones((1, 3), np.float32))).mean(axis=0)
    np.testing.assert_allclose(shown, spectrum.power.reshape(3, BINS * BINS) @ bands.leakage(), rtol=0.25)


def test_white_noise_is_white_at_half_the_size_and_not_smooth(drawn):
    halved = Spectrum.white(2).halved()
    assert halved.is_white and (halved.variance, halved.smoothness) == pytest.approx((0.25, 0), abs=1e-9)
    assert not drawn[1].is_white and drawn[1].smoothness == 1
