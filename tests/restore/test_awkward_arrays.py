"""Holes anywhere, and shapes far from square."""

import tracemalloc

import numpy as np
import pytest
import tifffile
from hypothesis import example, given
from hypothesis import strategies as st
from support import error, run

from gdl_denoise import denoise
from gdl_denoise.noise.level import fit

SHAPES = {"stack": (5, 40, 45, 1), "colour stack": (4, 34, 45, 3), "burst": (4, 40, 45, 3), "cube": (20, 38, 13)}


def waves(shape, rng):
    """Noisy and clean. The last three axes are height, width and channels."""
    phases = np.add.outer(np.arange(shape[-3]) / 5, np.arange(shape[-2]) / 7)
    clean = np.broadcast_to(100 + 50 * np.sin(phases)[..., None], shape)
    return rng.normal(clean, 8).astype(np.float32), clean


@given(
    st.sampled_from(list(SHAPES)),
    st.sampled_from([0.002, 0.1, 0.2, 0.4]),
    st.sampled_from([None, -1, -2, -3]),
    st.integers(0, 999),
)
@example("stack", 0.4, None, 0)
# Dead elements of a detector that scans a line at a time.
@example("cube", 0.1, -3, 1)
def test_holes_stay_and_the_rest_is_denoised(kind, rate, axis, seed):
    """Along the `axis`, holes run right through."""
    rng = np.random.default_rng(seed)
    image, clean = waves(SHAPES[kind], rng)
    holes = rng.random(image.shape) < rate
    holes = holes if axis is None else np.broadcast_to(holes.take([0], axis), image.shape)
    image[holes] = rng.choice([np.nan, np.inf, -np.inf], holes.sum())
    result = denoise(image, channel_axis=-1, merge=kind == "burst", n_atoms=32).image
    if kind == "burst":
        holes, clean = holes[0], clean[0]
    else:
        np.testing.assert_array_equal(result[holes], image[holes])
    assert error(result[~holes], clean[~holes]) < 6


def test_the_command_takes_a_stack_with_scattered_holes():
    rng = np.random.default_rng(0)
    image = rng.normal(waves((4, 64, 64, 1), rng)[1][..., 0], 1).astype(np.float32)
    image[rng.random(image.shape) < 0.2] = np.nan
    tifffile.imwrite("a.tif", image, photometric="minisblack")
    run("a.tif", "--only-image")
    np.testing.assert_array_equal(np.isnan(tifffile.imread("a_denoised.tif")), np.isnan(image))


@pytest.mark.parametrize("thin", [(16, 9216), (9216, 16)])
@pytest.mark.parametrize("shots", [(), (2,)])
def test_a_thin_picture_needs_the_memory_of_a_square_one(thin, shots):
    def peak(size):
        image = waves((*shots, *size, 1), np.random.default_rng(0))[0]
        tracemalloc.start()
        denoise(image, channel_axis=-1, merge=bool(shots), threads=1)
        most = tracemalloc.get_traced_memory()[1]
        tracemalloc.stop()
        return most

    # The first call may load kernels.
    assert peak((64, 64)) and peak(thin) < 2 * peak((384, 384))


def test_a_long_table_is_smoothed_as_a_short_one_is(monkeypatch):
    table = np.random.default_rng(0).random((7, 90))
    by_matrix = fit._smoothed(table, 3.0)
    monkeypatch.setattr(fit, "_LONGEST_MATRIX", 0)
    np.testing.assert_allclose(fit._smoothed(table, 3.0), by_matrix, rtol=1e-9)
