"""What was measured stays: points, lines, blobs and light come back if noise cannot explain them."""

import numpy as np
import pytest
from lab import corpus, noises, photometry
from lab.sweep import instruments
from scipy import ndimage
from skimage.draw import line_aa
from support import denoised, error, noisy

from gdl_denoise import denoise
from gdl_denoise.engine.filters import opened
from gdl_denoise.restore import measure
from gdl_denoise.restore.bound import radon
from gdl_denoise.restore.bound.lines import find_lines

PLACES = np.dstack(np.mgrid[12:160:24, 12:160:24]).reshape(-1, 2)


def share_kept(result, shape):
    return np.vdot(result, shape) / np.vdot(shape, shape)


def drawn_line(degrees, side=256, length=200):
    half = np.rint(length / 2 * np.array([np.sin(np.radians(degrees)), np.cos(np.radians(degrees))])).astype(int)
    rows, columns, weights = line_aa(*(side // 2 - half), *(side // 2 + half))
    line = np.zeros((side, side))
    line[rows, columns] = weights
    return line


DIMMED = pytest.mark.xfail(strict=True, reason="targets in speckle keep only 91% of their light")
DRAWS = [
    pytest.param(kind, seed, marks=[DIMMED] * ((kind, seed) == (instruments.radar, 702)), id=f"{kind.__name__}-{seed}")
    for kind in instruments.KINDS
    for seed in (701, 702)
]


@pytest.mark.parametrize(("kind", "seed"), DRAWS)
def test_plain_sources_keep_their_light(kind, seed):
    # At this size, each has over fifty sources.
    image, clean = kind(np.random.default_rng(seed), 256)
    result = denoise(image).image
    kept = photometry.kept(image, result, photometry.true_sources(image, clean))
    assert kept.sources > 10 and kept.halved <= 0.02
    assert (kept.light, kept.mean) == (pytest.approx(1, abs=0.05), pytest.approx(1, abs=0.01))


@pytest.mark.parametrize(
    "name", ["infrared_stars", "crowded_stars", "diffraction", "tracers", "dense_tracers", "radar"]
)
def test_outside_sources_keep_their_light(data, name):
    image = corpus.read(data / "instruments" / f"{name}.tif")[:256, :256]
    kept = photometry.kept(image, denoise(image).image)
    assert kept.halved <= 0.02
    assert (kept.light, kept.mean) == (pytest.approx(1, abs=0.05), pytest.approx(1, abs=0.01))


@pytest.mark.parametrize("width", [0.8, 1.0])
@pytest.mark.parametrize("preset", ["fast", "balanced"])
def test_bright_stars_of_under_a_pixel_stay(width, preset):
    places = PLACES + np.random.default_rng(0).uniform(-0.5, 0.5, PLACES.shape)
    stars = instruments.points(168, places, np.full(len(places), 250), width)
    assert share_kept(denoise(noisy(100 + stars, noises.gaussian(5)), preset=preset).image - 100, stars) > 0.97


@pytest.mark.parametrize(("degrees", "depth"), [(0, -8), (90, 8), (45, 8), (117, -8)])
def test_a_long_line_under_the_noise_stays(degrees, depth):
    line = depth * drawn_line(degrees)
    assert share_kept(denoise(noisy(100 + line, noises.gaussian(10))).image - 100, line) > 0.7


def test_stripes_and_noise_are_no_lines():
    rng = np.random.default_rng(0)
    noise = rng.standard_normal((512, 512, 1), np.float32)
    assert find_lines(noise) is None
    assert find_lines(noise + 0.5 * rng.standard_normal((512, 1, 1), np.float32)) is None


def test_the_sums_are_those_of_brady_s_lines():
    plane = np.zeros((8, 1, 64), np.float32)
    plane[:, 0, 24:] = np.random.default_rng(0).standard_normal((8, 40))

    def path(length, slope):
        if length == 1:
            return [0]
        half = path(length // 2, slope // 2)
        return half + [column + (slope + 1) // 2 for column in half]

    sums, hits = np.pad(plane, ((0, 1), (0, 0), (0, 0)))[:-1], np.empty(512, np.int64)
    for length in (2, 4, 8):
        out, sizes = np.zeros((8 // length + 1, length, 64), np.float32)[:-1], np.zeros(length)
        count, sums = radon._double(sums, 2, np.array([0, 64]), 4.0, out, sizes, hits), out
    padded = np.pad(plane[:, 0], ((0, 0), (0, 8)))
    plain = np.array([[padded[range(8), np.add(path(8, slope), x)].sum() for x in range(64)] for slope in range(8)])
    np.testing.assert_allclose(sums[0], plain, atol=1e-5)
    np.testing.assert_allclose(sizes, np.abs(plain).sum(axis=1), rtol=1e-5)
    assert hits[:count].tolist() == np.flatnonzero(np.abs(plain) >= 4).tolist() != []


def test_opening_agrees_with_scipy():
    image = np.random.default_rng(0).random((20, 31, 2), np.float32)
    np.testing.assert_array_equal(opened(image, 2), ndimage.grey_opening(image, (5, 5, 1), mode="nearest"))


@pytest.mark.parametrize("width", [1.5, 5, 14])
def test_things_of_any_size_stay_when_the_noise_is_read_four_times_too_high(monkeypatch, width):
    real = measure.estimate_noise
    monkeypatch.setattr(measure, "estimate_noise", lambda *arguments: real(*arguments).scaled(16))
    blobs = instruments.points(192, np.array([[50.2, 60.4], [140.3, 120.6]]), np.full(2, 120 * width), width)
    result = denoise(noisy(100 + blobs, noises.gaussian(5))).image - 100
    assert share_kept(result, blobs) > 0.6


def test_a_crowd_of_stars_that_passes_for_grain_stays():
    for seed in range(12):
        image, clean = instruments.crowded_field(np.random.default_rng(seed), 128)
        result = denoise(image, preset="fast")
        assert error(result.image, clean) < 1.1 * error(image, clean), seed


@pytest.mark.parametrize("photons", [0.3, 3])
def test_the_tails_of_counts_stay_out_of_a_field_of_stars(photons):
    stars = instruments.points(168, PLACES, np.full(len(PLACES), 120), 2)
    counts = np.random.default_rng(0).poisson(photons + stars).astype(np.float32)
    is_sky = ndimage.maximum_filter(stars, 9) < 0.1
    specks = (denoise(counts).image - photons > 1.5 * photons**0.5) & is_sky
    assert ndimage.label(specks)[1] <= 0.25 * len(PLACES)


def test_what_the_caller_says_of_the_noise_still_holds():
    stars = instruments.points(168, PLACES, np.full(len(PLACES), 100), 1.5)
    image = noisy(100 + stars, noises.gaussian(5))
    kept = [
        share_kept(denoise(image, **options).image - 100, stars) for options in ({}, {"sigma": 25}, {"strength": 5})
    ]
    assert kept[0] > 0.7 and max(kept[1:]) < 0.2


def test_light_does_not_depend_on_a_guess_at_the_speckle():
    """These points pass for speckle, and hardly anything is removed from them."""
    rng = np.random.default_rng(3)
    clean = 2 + instruments.points(160, rng.uniform(0, 160, (2000, 2)), 200 * rng.exponential(size=2000), 1.3)
    image = noisy(clean * np.exp(np.linspace(0, 2, 160)), noises.speckle(400))
    assert denoise(image).image.mean() == pytest.approx(image.mean(), rel=0.005)


@pytest.mark.parametrize("ground", [8.4, 11.6])
def test_rounding_keeps_the_light_of_a_dark_sky(ground):
    image = np.rint(noisy(np.full((128, 128), ground), noises.gaussian(1.5))).astype(np.uint8)
    assert denoise(image).image.mean() == pytest.approx(image.mean(), rel=0.005)


def test_a_pattern_that_tells_frames_apart_stays_though_it_looks_like_grain():
    rng, group = np.random.default_rng(0), np.arange(9) % 3 == 0
    patterns = ndimage.gaussian_filter(rng.standard_normal((2, 64, 64)), 0.7, axes=(1, 2)) * 5
    glow = 240 * np.exp(-np.square(np.hypot(*(np.indices((64, 64)) - 32)) / 35))
    stack = rng.normal(glow + patterns[group.astype(int)] + patterns.mean(axis=0), 2.2)
    assert photometry.difference_kept(stack, denoise(stack).image, group) > 0.8


def test_smooth_noise_that_neighbouring_slices_share_still_goes():
    noise = ndimage.gaussian_filter(np.random.default_rng(0).standard_normal((16, 64, 64)), (0.7, 0.9, 0.9))
    assert denoised(100 + 50 * noise[..., None]).image.std() < 0.35 * 50 * noise.std()


def test_outside_crystals_stay_apart(data):
    stack = corpus.read(data / "instruments" / "backscatter.tif")
    assert photometry.difference_kept(stack, denoise(stack).image, np.arange(9) % 3 == 0) > 0.8
