"""A detector's flags, masked arrays, and how much was removed."""

import numpy as np
import pytest
import tifffile
from hypothesis import given
from hypothesis import strategies as st
from scipy import ndimage
from support import crop, error

from gdl_denoise import denoise
from gdl_denoise.transforms.flags import find_flags
from gdl_denoise.transforms.marks import as_marks, clear_of

SCENE = crop(side=96) / crop(side=96).mean()
SMALL = SCENE[::2, ::2]


def quickly(image, **options):
    return denoise(image, **{"preset": "fast", "n_atoms": 16, "iterations": 1} | options)


def flagged(counts, how, rng):
    counts = counts.copy()
    if how in ("gap", "both"):
        counts[..., 20:25, :] = -1
    if how == "line":
        counts[..., 30] = -1
    if how in ("few", "both", "many"):
        bad = rng.random(counts.shape) < {"few": 0.002, "both": 0.01, "many": 0.2}[how]
        counts[bad] = rng.choice([-1, -2], bad.sum())
    if how == "one":
        counts[..., 9, 9] = -2
    return counts


@pytest.mark.parametrize("how", ["one", "few", "line", "gap", "both", "many"])
@pytest.mark.parametrize("photons", [0.5, 3, 40, 5000])
@pytest.mark.parametrize("gain", [1, 4, 0.37])
def test_flags_are_found_among_counts(how, photons, gain):
    rng = np.random.default_rng(0)
    image = flagged(gain * rng.poisson(SCENE * photons), how, rng)[..., None]
    np.testing.assert_array_equal(find_flags(image), image < 0)


@pytest.mark.parametrize("grain", [0, 1])
@pytest.mark.parametrize("sigma", [0.6, 1, 2, 30])
@pytest.mark.parametrize(("photons", "bias"), [(0, 0), (0, 2), (0.3, 0), (3, 0), (3, -1), (20, -1)])
def test_noise_about_zero_is_not_flags(photons, bias, sigma, grain):
    rng = np.random.default_rng(0)
    read_noise = ndimage.gaussian_filter(rng.standard_normal(SCENE.shape), grain)
    image = (rng.poisson(SCENE * photons) + sigma * (read_noise / read_noise.std() + bias))[..., None]
    assert np.rint(image).min() < 0
    assert find_flags(image) is None and find_flags(np.rint(image).astype(np.int16)) is None


@pytest.mark.parametrize(
    ("photons", "sigma", "bias"), [(0.1, 0.27, 0), (1.7, 0.6, 0.15), (0.1, 2, 4.3), (5.5, 0.94, 0.2)]
)
def test_a_short_tail_is_not_flags_even_where_the_noise_is_as_strong_as_poissons(photons, sigma, bias):
    found = 0
    for rng in map(np.random.default_rng, range(20)):
        image = np.rint(rng.poisson(photons, (96, 96, 1)) + rng.normal(bias, sigma, (96, 96, 1)))
        found += image.min() < 0 and find_flags(image) is not None
    assert found == 0


@pytest.mark.parametrize(
    ("photons", "share", "flag"), [(4, 0.015, -1), (2.5, 0.015, -1), (1, 0.002, -1), (0.1, 0.02, -2)]
)
def test_scattered_flags_of_one_value_are_found_among_a_few_photons(photons, share, flag):
    rng = np.random.default_rng(0)
    image = np.where(rng.random((96, 96, 1)) < share, flag, rng.poisson(photons, (96, 96, 1)))
    np.testing.assert_array_equal(find_flags(image), image < 0)


@pytest.mark.parametrize(("share", "flag"), [(0.0002, -2), (0.02, -1)])
def test_flags_are_found_where_most_of_the_picture_has_no_counts(share, flag):
    rng = np.random.default_rng(0)
    image = rng.poisson(300 * np.maximum(SCENE - np.quantile(SCENE, 0.75), 0))[..., None]
    image[rng.random(image.shape) < share] = image[0, 0] = flag
    np.testing.assert_array_equal(find_flags(image), image < 0)


def test_honest_negative_values_are_denoised():
    clean = np.maximum(4 * SMALL - 3, 0)
    image = np.rint(np.random.default_rng(0).normal(clean, 1)).astype(np.int16)
    assert error(quickly(image).image[image < 0], clean[image < 0]) < 0.5 * error(image[image < 0], clean[image < 0])


@pytest.mark.parametrize(
    ("dtype", "planes", "options"),
    [
        ("i1", (), {}),
        ("f4", (), {"preset": "paper", "K": 1500}),
        (">i8", (3,), {}),
        ("i4", (4,), {"merge": True}),
        ("i2", (12,), {"channel_axis": 0}),
    ],
    ids=["bytes", "floats", "stack", "burst", "cube"],
)
def test_flags_stay_and_touch_nothing(dtype, planes, options):
    rng = np.random.default_rng(0)
    image = flagged(rng.poisson(SMALL * 8, (*planes, *SMALL.shape)), "both", rng).astype(dtype)
    result, other = (quickly(each, **options) for each in (image, np.where(image < 0, -3, image).astype(dtype)))
    shown = image[0] if options.get("merge") else image
    flags, clean = shown < 0, np.broadcast_to(SMALL * 8, shown.shape)
    np.testing.assert_array_equal(result.image[flags], shown[flags])
    np.testing.assert_array_equal(result.image[~flags], other.image[~flags])
    assert result.image[~flags].min() >= 0 and result.image.dtype == dtype
    assert error(result.image[~flags], clean[~flags]) < 0.8 * error(shown[~flags], clean[~flags])
    assert result.removed == pytest.approx(error(result.image[~flags], shown[~flags]))


@pytest.mark.parametrize("name", ["flagged", "diffraction"])
def test_real_flags_stay(data, name):
    image = tifffile.imread(data / "instruments" / f"{name}.tif")
    result = quickly(image).image
    np.testing.assert_array_equal(np.minimum(result, 0), np.minimum(image, 0))
    assert (result != image).any()


@pytest.mark.parametrize(
    ("dtype", "shape", "options"),
    [
        ("u1", (), {}),
        ("f4", (3,), {"channel_axis": 0}),
        ("u2", (3,), {"merge": True}),
        ("f8", (3, 2), {"merge": True, "channel_axis": 1}),
    ],
)
def test_a_masked_array_comes_back_masked_alike(dtype, shape, options):
    rng = np.random.default_rng(0)
    values = rng.normal(SMALL * 60 + 60, 12, (*shape, *SMALL.shape)).clip(0, 255).astype(dtype)
    hidden = rng.random(values.shape) < 0.1
    image = np.ma.MaskedArray(np.where(hidden, rng.integers(0, 256, values.shape), values).astype(dtype), hidden)
    result, other = quickly(image, **options).image, quickly(np.ma.MaskedArray(values, hidden), **options).image
    shown = image[0] if options.get("merge") else image
    np.testing.assert_array_equal(result.mask, shown.mask)
    np.testing.assert_array_equal(result.data[shown.mask], shown.data[shown.mask])
    np.testing.assert_array_equal(result.compressed(), other.compressed())
    assert result.dtype == dtype and not np.shares_memory(result.mask, hidden)
    assert np.ma.std(result - SMALL * 60) < 1.15 * np.std(quickly(values, **options).image - SMALL * 60)


@pytest.mark.parametrize("hidden", [np.ma.nomask, False, True])
def test_an_array_may_be_masked_nowhere_or_everywhere(hidden):
    image = np.ma.MaskedArray(np.random.default_rng(0).normal(0, 1, (24, 24)), hidden, fill_value=7)
    result = quickly(image)
    assert result.image.fill_value == 7 and (result.image.mask == hidden).all()
    assert (result.image.data == image.data).all() == (result.removed == 0) == hidden


def test_a_mask_fills_in_what_a_masked_array_hides():
    hidden = np.eye(48, dtype=bool) | np.eye(48, k=9, dtype=bool)
    result = quickly(np.ma.MaskedArray(np.where(hidden, 99, SMALL), hidden), mask=np.eye(48), sigma=0).image
    np.testing.assert_array_equal(result.mask, np.eye(48, k=9, dtype=bool))
    assert result.diagonal().max() < 3


@pytest.mark.parametrize(("hole", "scale"), [(np.nan, 1), (np.inf, 1e300), (0, 1), (-1e30, 1)])
def test_removed_is_the_change_to_what_is_data(hole, scale):
    image = np.random.default_rng(0).normal(SMALL * 20 + 500, 3) * scale
    image[:20] = hole
    result = quickly(image)
    assert result.removed / scale == pytest.approx(error(result.image[20:] / scale, image[20:] / scale))
    assert result.removed > scale and quickly(image, sigma=0).removed == 0


@given(st.sampled_from(["u1", "i2", "f2", "f4"]), st.lists(st.integers(-2, 9), max_size=6), st.integers(0, 99))
def test_no_other_value_becomes_a_mark(dtype, named, seed):
    marks = as_marks(named, np.dtype(dtype))
    original, cleaned = np.random.default_rng(seed).integers(0, 10, (2, 50)).astype(dtype)
    result, is_data = clear_of(marks, cleaned, original), ~np.isin(original, marks)
    assert not np.isin(result[is_data], marks).any()
    assert (np.abs(result - original.astype(float)) <= np.abs(cleaned - original.astype(float))).all()
    assert (result == cleaned)[~np.isin(cleaned, marks)].all()
