"""Bursts are merged, series of volumes are of low rank, and brief or faint changes keep their height."""

import numpy as np
import pytest
from lab import series
from lab.corpus import psnr
from scipy import ndimage
from support import as_bytes, denoised, error, sample

from gdl_denoise import denoise
from gdl_denoise.temporal.alignment import Aligner
from gdl_denoise.temporal.warping import Warp

SHOTS, CLEAN, PATH = series.burst(np.random.default_rng(1), side=144, shots=6)
SCENE = np.float32(sample("camera_clean")[..., None] / 255)


def fast(image, **options):
    return denoised(image, preset="fast", **options)


def moved(places):
    return np.float32(ndimage.map_coordinates(SCENE[..., 0], places, order=5, mode="nearest"))[..., None]


@pytest.mark.parametrize("channels", [1, 3])
def test_a_warp_agrees_with_splines_and_knows_where_the_frame_ends(channels):
    smooth = np.float32(ndimage.gaussian_filter(np.random.default_rng(0).random((50, 61, channels)), 1.5, axes=(0, 1)))
    warp = Warp.still(smooth.shape)._replace(affine=np.array([[1, 0.02, 3.3], [-0.02, 1, -1.6]]))
    pulled, is_inside = warp.pull(smooth)
    plain = np.dstack([ndimage.affine_transform(each, warp.affine, order=5) for each in smooth.transpose(2, 0, 1)])
    np.testing.assert_allclose(pulled[5:-10, 8:-5], plain[5:-10, 8:-5], atol=2e-3)
    assert is_inside[:45, 3:].all() and not is_inside[47:].any() and not is_inside[:, 0].any()


@pytest.mark.parametrize(("bend", "most"), [(0, 0.06), (1.5, 0.35)])
def test_frames_are_aligned_to_a_fraction_of_a_pixel(bend, most):
    rng, (rows, columns) = np.random.default_rng(0), np.indices(SCENE.shape[:2])
    places = np.array([rows + 0.012 * columns + 13.4 + bend * np.sin(columns / 40), columns - 0.012 * rows - 6.7])
    found = Aligner(np.float32(rng.normal(moved(places), 0.03)))(np.float32(rng.normal(0.85 * SCENE, 0.03)))
    misses = found.warp.places(rows[:, 0], columns[0]) - np.moveaxis(places, 0, 2)
    assert np.median(np.linalg.norm(misses, axis=2)[60:200, 60:200]) < most
    assert found.gain == pytest.approx(1 / 0.85, rel=0.03)


def test_frames_of_noise_alone_are_not_moved():
    first, second = np.random.default_rng(0).standard_normal((2, 128, 128, 1), np.float32)
    assert Aligner(first)(second).warp.reach < 0.5


def test_a_burst_gains_from_its_shots_and_shows_no_ghost():
    merged, alone = fast(SHOTS, merge=True), fast(SHOTS[0]).image
    assert (merged.image.shape, merged.image.dtype, merged.doubts) == (CLEAN.shape, np.uint8, ())
    assert merged.noise.estimated_sigma == pytest.approx(14, rel=0.2)
    assert psnr(merged.image[~PATH], CLEAN[~PATH]) > psnr(alone[~PATH], CLEAN[~PATH]) + 3
    assert psnr(merged.image[PATH], CLEAN[PATH]) > psnr(alone[PATH], CLEAN[PATH])
    assert psnr(fast(SHOTS).image[0], CLEAN) > psnr(alone, CLEAN) + 1.5


def test_a_shot_of_another_scene_is_left_out():
    stranger = as_bytes(np.random.default_rng(0).normal(sample("coffee_clean")[:144, :144][::-1], 14))
    with pytest.warns(UserWarning, match="shot 2 shows another scene"):
        result = fast(np.insert(SHOTS[:3], 2, stranger, axis=0), merge=True)
    np.testing.assert_array_equal(result.image, fast(SHOTS[:3], merge=True).image)


def test_a_first_shot_that_is_the_odd_one_out_gets_one_warning():
    stranger = as_bytes(np.random.default_rng(0).normal(sample("coffee_clean")[:144, :144][::-1], 14))
    with pytest.warns(UserWarning) as caught:
        fast(np.insert(SHOTS[:3], 0, stranger, axis=0), merge=True)
    assert ["nothing was merged" in str(each.message) for each in caught] == [True]


def test_merging_keeps_gaps_and_the_place_of_the_channels():
    shots = np.float32(SHOTS[:3, :64, :80])
    shots[0, 5, 6] = shots[1, 30:40, 30:40] = np.nan
    image = denoise(np.moveaxis(shots, -1, 1), preset="fast", channel_axis=1, merge=True).image
    assert image.shape == (3, 64, 80) and np.isnan(image[:, 5, 6]).all() and np.isnan(image).sum() == 3


@pytest.mark.parametrize("shape", [(40, 40), (1, 40, 40), (2, 2, 40, 40), (3, 9, 40)])
def test_what_is_no_burst_is_refused(shape):
    with pytest.raises(ValueError, match=r"shots|too small"):
        denoise(np.random.default_rng(0).random(shape), merge=True)


@pytest.mark.parametrize("order", [(0, 1), (1, 0)])
def test_diffusion_is_of_low_rank_along_whichever_axis_it_runs(order):
    noisy, clean, _ = series.diffusion(np.random.default_rng(0), (6, 32, 32))
    result = denoise(noisy.transpose(*order, 2, 3), preset="fast")
    assert error(result.image.transpose(*order, 2, 3), clean) < 0.33 * 50
    assert result.noise.sigma == pytest.approx(50, rel=0.06) and result.dictionary.shape == (256, 64)


def test_a_series_of_magnitudes_loses_its_floor():
    rng = np.random.default_rng(0)
    clean = 0.3 * series.diffusion(rng, (6, 32, 32)).clean
    result = denoise(np.hypot(rng.normal(clean, 50), rng.normal(0, 50, clean.shape)), preset="fast", rician=True).image
    dim = (clean > 50) & (clean < 100)
    # The floor adds 20 there.
    assert abs((result - clean)[dim].mean()) < 7


@pytest.mark.parametrize("draw", [series.calcium, series.fmri])
def test_faint_changes_keep_their_height(draw):
    each = draw(np.random.default_rng(0))
    result = denoise(np.float32(each.noisy)).image
    assert series.height_kept(result, each) > 0.8 and series.error_elsewhere(result, each) < 0.5


def test_a_sensors_noisy_pixels_leave_few_specks():
    noisy, clean, _ = series.scmos(np.random.default_rng(12), side=96)
    result = denoise(noisy).image
    # As much noise, spread evenly over the pixels, is what the filter is made for.
    evenly = denoise(np.random.default_rng(0).normal(clean, error(noisy, clean))).image
    assert error(result, clean) < 1.2 * error(evenly, clean)
    assert np.abs(result - clean).max() < 0.2 * np.abs(noisy - clean).max()
    assert result.mean() == pytest.approx(noisy.mean(), rel=0.005)


def test_sharp_stars_that_twinkle_are_not_taken_for_noisy_pixels():
    rng, points = np.random.default_rng(0), np.zeros((12, 96, 96))
    rows, columns = 6 + 5 * rng.integers(17, size=(2, 40))
    points[:, rows, columns] = rng.uniform(200, 3000, 40) * rng.uniform(0.6, 1.4, (12, 40))
    stars = [ndimage.gaussian_filter(each, rng.uniform(0.55, 0.7)) for each in points]
    clean = 10 + np.array([ndimage.shift(each, rng.uniform(-0.2, 0.2, 2), order=1) for each in stars])
    film = series.read_by_scmos(rng, clean)
    result = denoise(film).image
    assert error(result[:, rows, columns], clean[:, rows, columns]) < 1.2 * error(
        film[:, rows, columns], clean[:, rows, columns]
    )
