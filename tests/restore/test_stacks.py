"""Planes that help each other, and bands that share a subspace."""

import weakref
from collections.abc import Sequence

import numpy as np
import pytest
from lab import noises
from lab.corpus import psnr
from scipy import ndimage
from support import crop, error, noisy, sample

from gdl_denoise import denoise
from gdl_denoise.frame import Frame
from gdl_denoise.restore.cutting import tiles, windows
from gdl_denoise.restore.sample import share_plan
from gdl_denoise.restore.sequence import denoise_sequence
from gdl_denoise.restore.stack import denoise_stack
from gdl_denoise.settings import Settings
from gdl_denoise.temporal.motion import compare

CAMERA = sample("camera_clean").astype(float)
STILL = np.repeat(crop(side=96)[None], 9, axis=0).astype(float)
PAN = np.stack([CAMERA[20 + 3 * i : 148 + 3 * i, 120 - 11 * i : 248 - 11 * i] for i in range(8)])
VOLUME = 128 + 60 * np.tanh(40 * ndimage.gaussian_filter(np.random.default_rng(0).standard_normal((12, 80, 80)), 2.5))


def gain(stack, clean, **options):
    """Over denoising the planes apart."""
    joint, apart = (denoise(stack, separate_planes=each, **options).image for each in (False, True))
    return psnr(joint, clean) - psnr(apart, clean)


def bell(row, column, width=1.5, side=96):
    rows, columns = np.ogrid[:side, :side]
    return np.exp(-(np.square(rows - row) + np.square(columns - column)) / (2 * width**2))


def height(image, shape):
    return (image * shape).sum() / np.square(shape).sum()


@pytest.mark.parametrize(
    ("clean", "preset", "least"),
    [
        (STILL, "balanced", 6),
        (STILL, "fast", 5.75),
        (PAN, "balanced", 1.45),
        (VOLUME, "balanced", 1.8),
        (VOLUME, "fast", 1.0),
    ],
    ids=["still", "still-fast", "pan", "volume", "volume-fast"],
)
def test_alike_planes_help_each_other(clean, preset, least):
    assert gain(noisy(clean), clean, preset=preset) > least


def test_quick_motion_is_found():
    first, second = (
        ndimage.zoom(each, 0.5)[..., None].astype(np.float32) for each in (CAMERA[:200, 12:212], CAMERA[6:206, :200])
    )
    shifts = compare(first, second, 1.0).shifts.reshape(-1, 2)
    assert np.median(shifts[shifts.any(axis=1)], axis=0).tolist() == [-3, 6]


def test_a_level_that_drifts_is_followed():
    fading = np.geomspace(1, 0.4, 9)[:, None, None]
    clean = STILL * fading
    stack = clean + noisy(0 * STILL) * np.sqrt(fading)
    assert gain(stack, clean) > 2.3
    assert np.abs((denoise(stack).image - clean).mean(axis=(1, 2))).max() < 0.33


def test_unrelated_pages_are_denoised_as_if_apart():
    pages = np.stack([CAMERA[:128, :128], sample("brick_clean")[:128, :128], CAMERA[128:, 128:], CAMERA[128:, :128].T])
    stack = pages + noisy(0 * pages) * np.array([1, 0.6, 1, 1.3])[:, None, None]
    joint, apart = (denoise(stack, separate_planes=each).image for each in (False, True))
    assert min(psnr(a, clean) - psnr(b, clean) for a, b, clean in zip(joint, apart, pages, strict=True)) > -0.05


@pytest.mark.parametrize(("repeats", "least"), [(2, 0.8), (6, -0.1)])
def test_repeated_frames_do_not_vouch_for_their_noise(repeats, least):
    assert gain(np.repeat(noisy(STILL[: 6 // repeats]), repeats, axis=0), STILL[:6]) > least


@pytest.mark.parametrize(
    ("clean", "fixed", "ratio", "left"),
    [
        (STILL, 6, 0.68, 0.4),
        (STILL, 12, 0.86, 0.3),
        (STILL, 20, 0.96, 0.23),
        (PAN, 6, 0.855, 0.24),
        (PAN, 12, 0.905, 0.17),
        (PAN, 20, 0.96, 0.15),
    ],
    ids=["still-6", "still-12", "still-20", "pan-6", "pan-12", "pan-20"],
)
def test_a_fixed_pattern_does_not_pass_for_picture(clean, fixed, ratio, left):
    pattern = noisy(0 * clean[0], noises.gaussian(fixed), variant=1)
    stack = noisy(clean, noises.gaussian(12)) + pattern
    joint, apart = (denoise(stack, separate_planes=each).image for each in (False, True))
    assert error(joint, clean) < ratio * error(apart, clean)
    assert height((joint - clean).mean(axis=0), pattern) < left


@pytest.mark.parametrize("preset", ["fast", "balanced"])
def test_a_spot_that_lasts_one_frame_stays_in_it(preset):
    spots = 40 * sum(bell(row + 0.3, column + 0.6) for row in (20, 48, 76) for column in (20, 48, 76))
    clean = STILL.copy()
    clean[4] += spots
    kept = [height(plane, spots) for plane in denoise(noisy(clean, noises.gaussian(10)), preset=preset).image - STILL]
    assert kept.pop(4) > 0.87 and max(kept) < 0.035


@pytest.mark.parametrize(("speed", "kept"), [(2, 0.88), (7, 0.96)])
def test_a_moving_spot_leaves_no_trail(speed, kept):
    spots = 40 * np.array([sum(bell(row, 16 + speed * i) for row in (20, 48, 76)) for i in range(9)])
    result = denoise(noisy(STILL + spots, noises.gaussian(10))).image - STILL
    assert height(result, spots) > kept
    assert height((result - spots)[1:], spots[:-1]) < 0.035


def test_a_broad_and_faint_change_keeps_its_peaks():
    cell, trace = bell(48, 48, 5), 20 * np.array([0, 0, 1, 0.6, 0.3, 0.1, 0, 0.8, 0.4])
    result = denoise(noisy(STILL + trace[:, None, None] * cell)).image - STILL
    # Noise alone moves each height by 2.3.
    np.testing.assert_allclose([height(result[i], cell) for i in (0, 2, 6, 7)], trace[[0, 2, 6, 7]], atol=3.1)


def test_windows_and_tiles_leave_no_seams(monkeypatch):
    clean = np.concatenate([VOLUME, VOLUME[-2::-1]])
    whole = denoise(noisy(clean), preset="fast").image
    monkeypatch.setattr(windows, "_CORE_PLANES", (5, 5))
    monkeypatch.setattr(tiles, "TILE_SIDE", 48)
    pieced = denoise(noisy(clean), preset="fast").image
    for axes in ((1, 2), (0, 1), (0, 2)):
        ours, theirs = (np.sqrt(np.square(each - clean).mean(axis=axes)) for each in (pieced, whole))
        assert (ours / theirs).max() < 1.06


def test_the_steadiest_axis_gives_the_neighbours():
    clean = np.stack([STILL[:6, :64, :64], STILL[:6, 32:, 32:]], axis=1)
    assert gain(noisy(clean), clean, preset="fast") > 4.9


def test_threads_change_nothing():
    one, three = (denoise(noisy(VOLUME[:6]), preset="fast", threads=count).image for count in (1, 3))
    np.testing.assert_array_equal(one, three)


def test_missing_values_stay_or_are_filled():
    stack, mask = noisy(STILL[:5]), np.zeros((5, 96, 96), bool)
    stack[1, 10:20, 10:20], mask[3, 40:44, 30:70] = np.nan, True
    stack[mask] = 9999
    result = denoise(stack, mask=mask).image
    np.testing.assert_array_equal(np.isnan(result), np.isnan(stack))
    assert error(result[mask], STILL[:5][mask]) < 6.6


def test_a_sequence_is_never_all_in_memory(monkeypatch):
    monkeypatch.setattr(windows, "_CORE_PLANES", (5, 5))
    alive, most = [], 0

    class Lazy(Sequence):
        def __len__(self):
            return 60

        def __getitem__(self, index):
            pixels = noisy(STILL[0, :32, :32, None], variant=index)
            alive.append(weakref.ref(pixels))
            return Frame(pixels)

    for _ in denoise_sequence(Lazy(), Settings.checked(preset="fast", n_atoms=32), None, lambda done: None):
        most = max(most, sum(each() is not None for each in alive))
    assert most < 25


def test_blocks_share_the_noise_of_a_sample():
    stack = noisy(VOLUME)[..., None]
    settings = Settings.checked(preset="fast")
    result = denoise_stack(
        stack[5], None, settings, shared=share_plan(list(map(Frame, stack[:3] * 0.5)), settings, False)
    )
    assert result.noise.sigma == pytest.approx(10, rel=0.15)
    # Values beyond the sample's range are not cut off.
    assert result.image.mean() == pytest.approx(stack[5].mean(), rel=0.01)


def cube(bands=40):
    rng = np.random.default_rng(1)
    spectra = ndimage.gaussian_filter1d(rng.random((4, bands)), 2)
    amounts = np.stack([CAMERA[y : y + 80, x : x + 80] for y, x in ((40, 90), (120, 120), (170, 20), (90, 60))], axis=2)
    return amounts @ spectra / 2


def test_bands_are_denoised_in_their_subspace_each_at_its_own_level():
    clean, levels = cube(), np.random.default_rng(2).uniform(0.2, 1.5, 40)
    stack = clean + noisy(0 * clean) * levels
    assert gain(stack, clean, channel_axis=2) > 7.05
    result = denoise(stack, channel_axis=2)
    assert result.dictionary.shape == (256, 256) and result.usage.shape == (80, 80)
    assert result.noise.sigma == pytest.approx(error(stack, clean), rel=0.1)


@pytest.mark.parametrize(
    ("scattered", "strength", "kept"), [(False, 1.5, 0.84), (True, 1.5, 0.92), (False, 4, 0.94), (True, 4, 0.97)]
)
def test_a_material_of_ten_pixels_keeps_its_spectrum(scattered, strength, kept):
    clean, own = cube(), strength * 10 * np.sqrt(2) * np.sin(np.arange(40) * 1.3)
    place = (
        (np.arange(10) * 7 + 5,) * 2 if scattered else np.unravel_index(np.arange(10), (2, 5)) + np.array([[30], [50]])
    )
    clean[*place] += own
    result = denoise(noisy(clean, noises.gaussian(10)), channel_axis=2).image
    assert height((result - cube())[*place].mean(axis=0), own) > kept


def test_a_cube_keeps_its_gaps_and_dead_bands_and_loses_its_impulses():
    clean = cube()
    stack = noisy(clean, noises.gaussian(10))
    hot = np.random.default_rng(3).random(clean.shape) < 0.002
    stack[hot], stack[..., 7], stack[..., 9], stack[5:9, 5:9, 20:30] = 255, 0, np.nan, np.nan
    result = denoise(stack, channel_axis=2).image
    np.testing.assert_array_equal(np.isnan(result), np.isnan(stack))
    assert not result[..., 7].any()
    assert error(result[10:, :, 10:], clean[10:, :, 10:]) < 2.4


def test_stains_that_share_nothing_are_not_mixed():
    clean = np.stack([np.roll(CAMERA, 41 * i, axis=(0, 1))[:64, 64:128] for i in range(6)], axis=2)
    assert gain(noisy(clean, noises.gaussian(5)), clean, channel_axis=2) > -0.1


@pytest.mark.parametrize(("swing", "ratio"), [(0, 0.75), (0.5, 1.25)])
def test_plain_changes_get_no_noise_back(swing, ratio):
    """The filter keeps their height by itself."""
    cells = [np.minimum(2 * bell(row, column, 4), 1) for row in (20, 48, 76) for column in (20, 48, 76)]
    clean = 0.3 + np.tensordot(3 + 3 * swing * np.sin(np.add.outer(np.arange(10) / 2, np.arange(9))), cells, 1)
    counts = np.random.default_rng(0).poisson(clean).astype(np.float32)
    joint, apart = (denoise(counts, separate_planes=each).image for each in (False, True))
    assert error(joint, clean) < ratio * error(apart, clean)
