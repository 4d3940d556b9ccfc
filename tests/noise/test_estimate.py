import numpy as np
import pytest
from lab import noises
from lab.simulation import pairs
from support import as_bytes, noisy, sample

from gdl_denoise import denoise
from gdl_denoise.engine.fill import fill_missing
from gdl_denoise.frame import Frame
from gdl_denoise.noise.clipping import Clipping
from gdl_denoise.restore.analyse import analyse
from gdl_denoise.restore.result import Noise
from gdl_denoise.settings import Settings

CAMERA = sample("camera_clean")


def analysed(image):
    return analyse(Frame(np.atleast_3d(image)), Settings.checked())


def noise_of(image):
    plan, _, _, frame = analysed(image)
    return Noise.of(plan, frame, image.shape)


@pytest.mark.parametrize("name", ["camera", "chelsea"])
@pytest.mark.parametrize("sigma", [10, 25, 50])
def test_even_noise_is_found_even(name, sigma):
    found = noise_of(noisy(sample(f"{name}_clean"), noises.gaussian(sigma)))
    assert found.sigma == pytest.approx(sigma, rel=0.08)
    assert found.sigma_map.std() < 0.05 * sigma
    assert (found.correlation, found.impulse_fraction) == (pytest.approx(0, abs=0.01), 0)


def test_the_level_follows_a_ramp():
    level = noise_of(noisy(CAMERA, noises.ramp(60))).sigma_map
    np.testing.assert_allclose(np.diagonal(level)[[8, 31, 50]], [51.5, 30, 12], atol=3.5)


def test_the_level_follows_brightness():
    level = noise_of(noisy(np.tile(np.repeat([10.0, 200.0], 64), (256, 2)), noises.poisson(100))).sigma_map
    assert (level[:, 8::32].mean(), level[:, 24::32].mean()) == pytest.approx(np.sqrt([25.5, 510]), rel=0.1)


def test_correlated_noise_is_not_underestimated():
    found = noise_of(noisy(CAMERA, noises.blurred(15, 1.0)))
    assert found.sigma == pytest.approx(15, rel=0.2)
    assert found.correlation > 0.6


def test_flat_half_saturated_and_pure_noise():
    rng = np.random.default_rng(0)
    pure = 0.5 + 0.1 * rng.standard_normal((128, 128))
    assert noise_of(pure).sigma == pytest.approx(0.1, rel=0.05)
    half = np.where(np.arange(128) < 64, np.clip(pure, 0, 1), 1)
    assert np.median(noise_of(half).sigma_map[:, :12]) == pytest.approx(0.1, rel=0.1)
    assert noise_of(np.zeros((32, 32))).sigma == noise_of(np.full((32, 32), 7)).sigma == 0


@pytest.mark.parametrize("percent", [1, 10, 20])
def test_impulses_are_counted_and_do_not_inflate_sigma(percent):
    found = noise_of(noisy(CAMERA * 0.5 + 64, noises.chain(noises.gaussian(10), noises.impulses(percent))))
    assert found.impulse_fraction == pytest.approx(percent / 100, rel=0.15)
    assert found.sigma == pytest.approx(10, rel=0.1)


def test_a_black_line_and_a_white_area_are_not_impulses():
    image = as_bytes(noisy(CAMERA, noises.impulses(10)))
    image[0], image[:, 100], image[150:200, 150:200] = 0, 0, 255
    missing = analysed(image).frame.missing[..., 0]
    assert missing[0].mean() < 0.05
    assert missing[:, 100].mean() < 0.05
    assert not missing[151:199, 151:199].any()


@pytest.mark.parametrize(("true", "sigma"), [(0.05, 0.1), (0.9, 0.2), (0.3, 0.5)])
def test_clipping_agrees_with_a_simulation(true, sigma):
    values = np.clip(true + sigma * np.random.default_rng(0).standard_normal(10**6), 0, 1)
    clipping, mean, variance = (
        Clipping(0.0, 1.0, True, True),
        np.float32([values.mean()]),
        np.float32([sigma**2]),
    )
    assert clipping.true_means(mean, variance)[0] == pytest.approx(true, abs=0.004)
    assert clipping.observed_variance(mean, variance)[0] == pytest.approx(values.var(), rel=0.03)


def test_a_wide_hole_is_filled_from_its_surroundings():
    ramp = np.tile(np.linspace(0, 1, 90, dtype=np.float32), (90, 1))[..., None]
    missing = np.zeros(ramp.shape, bool)
    missing[25:65, 30:60] = True
    image = np.where(missing, np.float32(np.nan), ramp)
    fill_missing(image, missing)
    np.testing.assert_allclose(image, ramp, atol=0.08)


@pytest.mark.parametrize("seed", [3, 4, 65])
def test_an_instruments_skewed_noise_is_not_taken_for_that_of_a_tone_curve(seed):
    image = pairs.micrograph(np.random.default_rng([77, seed]), 128).noisy[..., 0]
    assert denoise(image, preset="fast").image.mean() == pytest.approx(image.mean(), rel=0.015)
