import dataclasses
import pickle
import shutil
import sys
from concurrent.futures import ThreadPoolExecutor
from pathlib import Path

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from support import ROOT, as_bytes, crop, error, noisy, run, sample

from gdl_denoise import Noise, Result, denoise
from gdl_denoise.options import PRESETS
from gdl_denoise.restore.cutting import tiles

DTYPES = [
    "uint8",
    "int8",
    "uint16",
    "int16",
    "uint32",
    "int32",
    "int64",
    "float16",
    "float32",
    "float64",
    ">u2",
]


def undisturbed_error():
    return error(denoise(noisy(crop())).image, crop())


@given(
    st.integers(1, 40),
    st.integers(1, 40),
    st.sampled_from([None, 1, 2, 3, 7]),
    st.sampled_from(DTYPES),
    st.sampled_from(PRESETS),
    st.sampled_from([2, 5, 8, 16]),
    st.sampled_from([1, 20, 256]),
)
def test_any_shape_and_dtype_comes_back(height, width, channels, dtype, preset, patch_size, n_atoms):
    shape = (height, width) if channels is None else (height, width, channels)
    image = np.random.default_rng(0).uniform(5, 100, shape).astype(dtype)
    image.flags.writeable = False
    result = denoise(
        image,
        preset=preset,
        channel_axis=channels and -1,
        patch_size=patch_size,
        n_atoms=n_atoms,
        iterations=2,
    )
    assert (result.image.shape, result.image.dtype, result.usage.shape) == (
        shape,
        image.dtype,
        (height, width),
    )
    assert 4.9 <= result.image.min() <= result.image.max() <= 100.1
    assert np.isfinite(result.usage).all() and np.isfinite(result.noise.sigma)
    np.testing.assert_allclose(np.linalg.norm(result.dictionary, axis=1), np.ones(n_atoms), atol=1e-4)


@pytest.mark.parametrize("preset", PRESETS)
@pytest.mark.parametrize("value", [0, 200])
def test_a_constant_stays(preset, value):
    result = denoise(np.full((20, 30), value, np.uint8), preset=preset)
    assert (result.image == value).all()
    assert result.noise.sigma == 0


@pytest.mark.parametrize("preset", PRESETS)
def test_the_seed_sets_the_pixels_and_threads_do_not(preset, monkeypatch):
    # Nine tiles: threads take some whole, and share the rest.
    monkeypatch.setattr(tiles, "TILE_SIDE", 40)
    image = sample("camera_mixed")[:100, :100].astype(np.float32)
    one, two, five = (denoise(image, preset=preset, threads=threads).image for threads in (1, 2, 5))
    assert (one == two).all() and (one == five).all()
    assert (one != denoise(image, preset=preset, seed=1).image).any()


def test_several_python_threads_at_once():
    images = [noisy(crop(), variant=variant) for variant in range(4)]
    with ThreadPoolExecutor(4) as pool:
        for image, result in zip(images, pool.map(denoise, images), strict=True):
            np.testing.assert_array_equal(result.image, denoise(image).image)


@pytest.mark.parametrize("preset", ["paper", "fast", "balanced"])
@pytest.mark.parametrize("budget", [300, 20000])
def test_a_given_budget_is_spent_and_never_exceeded(preset, budget):
    # Under `balanced` only every second row and column is coded, out of the same budget.
    result = denoise(noisy(crop(side=100)), K=budget, preset=preset)
    assert budget == result.K
    assert (0.15 if preset == "balanced" else 0.95) * budget <= result.atom_counts.sum() <= budget


def test_depth_and_scale_do_not_change_the_result():
    image = as_bytes(noisy(crop()))
    expected = denoise(image)
    for dtype, scale, offset in [
        (np.uint16, 257, 0),
        (np.float32, 1e-6, 0),
        (np.float32, 1e6, 0),
        (np.int16, 2, -100),
        (np.float64, 1, 1e12),
    ]:
        result = denoise((image * float(scale) + offset).astype(dtype))
        assert result.image.dtype == dtype
        assert error((result.image.astype(float) - offset) / scale, expected.image) < 0.7
        assert result.noise.sigma / scale == pytest.approx(expected.noise.sigma, rel=0.01)


def test_a_narrow_range_of_uint16_keeps_its_scale():
    clean = 2000 + crop() * (400 / 255)
    result = denoise(np.rint(noisy(clean)).astype(np.uint16)).image
    assert result.mean() == pytest.approx(clean.mean(), abs=1)
    assert error(result, clean) < 14


@pytest.mark.parametrize("preset", PRESETS)
def test_a_checkerboard_does_not_wrap(preset):
    board = np.kron(np.indices((8, 8)).sum(axis=0) % 2, np.full((8, 8), 255))
    assert np.abs(denoise(as_bytes(noisy(board)), preset=preset).image - board).max() < 100


def test_values_that_are_not_finite_stay_and_spread_nowhere():
    image = noisy(crop())
    image[5, 5], image[20:30, 20:30], image[40, 0] = np.inf, np.nan, -np.inf
    finite, result = np.isfinite(image), denoise(image).image
    np.testing.assert_array_equal(result[~finite], image[~finite])
    assert error(result[finite], crop()[finite]) < 1.1 * undisturbed_error()
    assert np.isnan(denoise(np.full((9, 9), np.nan)).image).all()


def test_channels_may_lie_on_any_axis():
    image = noisy(crop("chelsea", 40))
    first = denoise(np.moveaxis(image, 2, 0), channel_axis=0).image
    np.testing.assert_array_equal(np.moveaxis(first, 0, 2), denoise(image, channel_axis=-1).image)


def test_many_channels_and_stacks_are_all_denoised():
    clean = np.stack([crop(side=48) * (0.5 + index / 12) for index in range(7)])
    for channel_axis in (0, None):
        result = denoise(noisy(clean), preset="fast", channel_axis=channel_axis)
        assert max(error(plane, truth) for plane, truth in zip(result.image, clean, strict=True)) < 20 / np.sqrt(2)


def test_sigma_and_strength():
    image = noisy(crop())
    for nothing in ({"sigma": 0}, {"strength": 0}):
        np.testing.assert_array_equal(denoise(image, **nothing).image, image)
    removed = [error(denoise(image, strength=strength).image, image) for strength in (0.5, 1, 2)]
    assert removed == sorted(removed)
    told = denoise(image, sigma=5)
    assert (told.noise.sigma, told.noise.estimated_sigma) == (5, pytest.approx(20, rel=0.15))
    assert error(told.image, image) < 5


def test_a_dictionary_can_be_used_again():
    image = noisy(crop())
    first = denoise(image, n_atoms=90, patch_size=6)
    again = denoise(image, dictionary=first.dictionary, seed=5)
    np.testing.assert_array_equal(again.image, first.image)
    np.testing.assert_array_equal(again.dictionary, first.dictionary)


def test_progress_rises_to_one_and_nothing_is_printed(capfd):
    seen = []
    denoise(noisy(crop()), progress=seen.append)
    assert seen == sorted(seen) and len(seen) > 3 and seen[-1] == 1
    assert capfd.readouterr() == ("", "")


@pytest.mark.parametrize(
    ("shape", "options", "cause"),
    [
        ((9,), {}, "height"),
        ((9, 9, 3), {}, "channel_axis"),
        ((9, 9), {"channel_axis": 2}, "channel_axis"),
        ((9, 9), {"preset": "slow"}, "preset"),
        ((9, 9), {"K": 2.5}, "K"),
        ((9, 9), {"sigma": np.nan}, "sigma"),
        ((9, 9), {"patch_size": 99}, "patch_size"),
        ((9, 9), {"mask": np.zeros((3, 3))}, "mask"),
        ((9, 9), {"mask": np.ones((9, 9))}, "whole image"),
        ((9, 9), {"dictionary": np.ones((4, 60))}, "dictionary"),
    ],
)
def test_bad_arguments_are_named(shape, options, cause):
    with pytest.raises(ValueError, match=cause):
        denoise(np.zeros(shape), **options)


@pytest.mark.parametrize("marks", [(1e7,), (-9999e3,), (-3.4e38,), (-1e30, 1e30)])
def test_no_data_marks_stay_and_do_not_set_the_scale(marks):
    image = noisy(crop())
    for index, mark in enumerate(marks):
        image[8 * index : 8 * index + 4, :4] = mark
    ordinary, result = np.abs(image) < 1000, denoise(image).image
    np.testing.assert_array_equal(result[~ordinary], image[~ordinary])
    assert error(result[ordinary], crop()[ordinary]) < 1.1 * undisturbed_error()


def test_hot_pixels_far_above_a_dim_frame_go():
    clean = crop() + 1000.0
    image = np.where(np.random.default_rng(0).random(clean.shape) < 0.01, 65535, noisy(clean)).astype(np.uint16)
    assert error(denoise(image).image, clean) < 1.1 * undisturbed_error()


@pytest.mark.parametrize("preset", PRESETS)
@pytest.mark.parametrize("extreme", [{"strength": 1e200}, {"sigma": 1e200}, {"sigma": 1e-30}])
def test_extreme_levels_give_a_picture(preset, extreme):
    image = noisy(crop(side=24))
    assert error(denoise(image, preset=preset, **extreme).image, image) < image.std() * 1.1


def test_a_result_that_the_first_release_pickled_still_loads():
    result = pickle.loads((ROOT / "tests/data/result_0.1.0.pickle").read_bytes())
    assert isinstance(result, Result) and isinstance(result.noise, Noise)
    assert (result.image.shape, result.dictionary.shape, result.noise.sigma_map.ndim) == ((12, 12), (4, 4), 2)
    assert dataclasses.replace(result, K=3).K == 3 and "sigma" in repr(result)


@pytest.mark.parametrize("commit", ["bcf4768", "e17ef7f"])
def test_what_earlier_code_pickled_loads_whole(commit):
    stored = pickle.loads((ROOT / f"tests/data/pickled_by_{commit}.pickle").read_bytes())
    result = dataclasses.replace(stored["result"], suggested_K=stored["result"].suggested_K)
    for name, value in stored["fields"].items():
        np.testing.assert_array_equal(getattr(result, name), value)
    assert result.noise.sigma == stored["sigma"] and "removed=None" in repr(result)
    assert b"gdl_denoise.transforms" not in pickle.dumps(result)
    np.testing.assert_allclose(stored["estimator"].transform(stored["samples"]), stored["codes"], atol=1e-4)
    assert "n_components=3" in repr(stored["estimator"].set_params(n_jobs=1))


def test_a_pickle_loads_though_its_steps_are_gone():
    """In a copy of the package that has lost one class, and the whole module of another."""
    package = Path(shutil.copytree(ROOT / "gdl_denoise", "gdl_denoise", ignore=shutil.ignore_patterns("__pycache__")))
    (package / "artefacts/impulses.py").unlink(missing_ok=True)
    (package / "transforms/no_data.py").write_text("")
    script = "import pickle, sys; print(*pickle.load(open(sys.argv[1], 'rb'))['result']._steps)"
    steps = run(ROOT / "tests/data/pickled_by_e17ef7f.pickle", command=[sys.executable, "-c", script]).stdout
    assert {"Holes", "Impulses"} < set(steps.split())
