import numpy as np
import pytest
from scipy import ndimage

from gdl_denoise.noise.estimate import estimate_noise
from gdl_denoise.noise.level.sensor import held_to_a_line

RNG = np.random.default_rng(0)
LIGHT = np.linspace(0.1, 0.9, 256)[:, None, None] * np.ones((256, 256, 4)) * (0.5, 1, 1, 0.6)
NOISE = np.sqrt(LIGHT / 2000) * RNG.standard_normal(LIGHT.shape)


@pytest.mark.parametrize("textured", [0, 0.5])
def test_an_estimate_that_is_too_high_comes_down_to_the_photons_line(textured):
    places = ndimage.gaussian_filter(np.random.default_rng(1).standard_normal((256, 256)), 12)
    aliased = 0.08 * LIGHT * np.random.default_rng(2).standard_normal(LIGHT.shape)
    image = np.float32(LIGHT + NOISE + aliased * (places < np.quantile(places, textured))[..., None])
    held = held_to_a_line(estimate_noise(image, None, 0.0).scaled(4), image, None)
    assert held.sigma == pytest.approx(NOISE.std(), rel=0.12)
    assert held.level.gains == pytest.approx(1 / 2000, rel=0.3)


def test_an_estimate_that_is_low_stands():
    image = np.float32(LIGHT + NOISE)
    found = estimate_noise(image, None, 0.0).scaled(0.8)
    assert held_to_a_line(found, image, None) is found
