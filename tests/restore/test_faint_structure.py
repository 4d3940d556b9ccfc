"""Where the signal is faint, nothing is invented and nothing is erased."""

import numpy as np
import pytest
from lab import corpus, detection, noises
from lab.peers import tuned_blur
from scipy import ndimage
from support import denoised, error, known_miss, noisy, sample

from gdl_denoise.restore.filtering.shrinkage import _octaves, _responses

EMPTY_FIELDS = dict(detection.empty_fields(seed=11, side=192))


@pytest.mark.parametrize("name", ["flat, 0.7 photons", "smooth, 2 photons", "smooth, 8 photons", "Gaussian noise"])
def test_nothing_is_invented_in_an_empty_field(name):
    field = EMPTY_FIELDS[name]
    excess, error_over_blur = detection.invention(denoised(field.noisy).image, field)
    assert excess < 1.3 and error_over_blur < 1


@pytest.mark.parametrize(("height", "ground"), detection.SPOTS)
def test_faint_spots_are_still_found_and_round(height, ground):
    field = detection.spot_field(height, ground, seed=11)
    result, blur = denoised(field.noisy).image, detection.tuned_blur(field)
    assert detection.spots_found(result, field.places) >= 0.9 * detection.spots_found(blur, field.places)
    assert detection.elongation(result, field.places) < 1.15 * detection.elongation(blur, field.places)


def test_the_detector_finds_clean_spots_and_none_in_noise():
    field = detection.spot_field(5, 10, seed=0, side=160)
    assert detection.spots_found(field.clean, field.places) == len(field.places)
    assert detection.spots_found(field.noisy - field.clean, field.places) < 3
    streaks = ndimage.gaussian_filter1d(field.clean, 3, axis=1)
    assert detection.elongation(field.clean, field.places) < 1.05 < 1.5 < detection.elongation(streaks, field.places)


def test_octaves_add_up_and_hold_the_noise_that_is_expected():
    white = np.random.default_rng(0).standard_normal((512, 512, 1), np.float32)
    octaves = np.empty((len(_responses()), *white.shape), np.float32)
    np.testing.assert_allclose(_octaves(white, octaves) + octaves.sum(axis=0), white, atol=1e-5)
    shown = [each[32:-32, 32:-32].var() for each in octaves]
    np.testing.assert_allclose(shown, _responses().mean(axis=(1, 2)), rtol=0.15)


@pytest.mark.parametrize("name", ["w2s", "hagen", "s95"])
def test_no_faint_pair_is_behind_the_blur(data, name):
    cases = list(corpus.SETS[name]())[:2]
    lead = min(case.psnr(denoised(case.noisy).image) - case.psnr(tuned_blur(case)[0]) for case in cases)
    assert lead > (-2 if name == "s95" else 0)
    known_miss(lead > 0, f"{-lead:.1f} dB behind: a compact camera's coarse noise is read too low")


def test_a_steep_quiet_ramp_gets_no_terraces():
    clean = 20000 + 15000 * np.cos(np.hypot(*np.indices((256, 256))) / 120)
    image = np.rint(noisy(clean, noises.gaussian(6))).astype(np.uint16)
    assert error(denoised(image).image, clean) < 0.4 * 6


def test_stripes_along_the_rows_of_a_busy_picture_cost_little():
    clean = sample("coffee_clean").mean(axis=2)
    twin = noisy(clean, noises.gaussian(5))
    striped = noisy(twin, noises.stripes(8, 0), variant=1)
    cost = corpus.psnr(denoised(twin).image, clean) - corpus.psnr(denoised(striped).image, clean)
    assert cost < 2.3
    known_miss(cost < 2, f"they cost {cost:.1f} dB")


def test_dithered_photons_show_no_pattern_and_differ_between_frames():
    first, second = (denoised(each).image for each in np.random.default_rng(0).poisson(1.4, (2, 192, 192)).astype("u1"))
    power = np.square(np.abs(np.fft.rfft2(first - first.mean())))
    # The strongest of so many waves of a random field has about ten times their mean power.
    assert power.max() < 40 * power.mean()
    assert ndimage.gaussian_filter(first * 1.0, 3).std() < 0.04
    assert abs(np.corrcoef(first.ravel(), second.ravel())[0, 1]) < 0.1
