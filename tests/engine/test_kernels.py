import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy import ndimage
from scipy.fft import dctn
from support import corners_of

from gdl_denoise.engine.arrays import median
from gdl_denoise.engine.filters import box_mean, box_sum, halve, resample, soften
from gdl_denoise.engine.grid import Grid, cosine_basis

shapes = st.tuples(st.integers(1, 40), st.integers(1, 40), st.integers(1, 4))


def random_image(shape):
    return np.random.default_rng(0).random(shape, np.float32)


@given(shapes, st.integers(0, 7), st.integers(0, 7))
def test_box_sum_is_a_plain_sum(shape, before, after):
    image = random_image(shape)
    expected = [
        [
            image[max(y - before, 0) : y + after + 1, max(x - before, 0) : x + after + 1].sum((0, 1))
            for x in range(shape[1])
        ]
        for y in range(shape[0])
    ]
    np.testing.assert_allclose(box_sum(image, before, after), expected, rtol=1e-5)


@given(shapes, st.integers(0, 9))
def test_box_mean_and_halving_keep_a_constant(shape, radius):
    np.testing.assert_allclose(box_mean(np.full(shape, 3.0), radius), 3, rtol=1e-5)
    np.testing.assert_allclose(halve(np.full(shape, 3.0)), 3)


@given(shapes, st.integers(1, 60), st.booleans())
def test_resample_agrees_with_scipy(shape, count, backwards):
    image = random_image(shape)
    rows, columns = np.linspace(-1, shape[0], count)[:: -1 if backwards else 1], np.linspace(0, shape[1] - 1, 10)
    places = np.meshgrid(rows, columns, np.arange(shape[2]), indexing="ij")
    expected = ndimage.map_coordinates(image, places, order=1, mode="nearest")
    np.testing.assert_allclose(resample(image, rows, columns), expected, atol=1e-5)


@given(shapes)
def test_softening_moves_toward_the_binomial_blur(shape):
    image, shares = random_image(shape), random_image(shape[:2])
    blurred = ndimage.convolve(image, np.outer([1, 2, 1], [1, 2, 1])[..., None] / 16, mode="nearest")
    np.testing.assert_allclose(soften(image, shares), image + shares[..., None] * (blurred - image), atol=1e-5)


@given(shapes, st.sampled_from([None, 0, 1, -1]))
def test_median_is_numpys(shape, axis):
    np.testing.assert_allclose(median(random_image(shape), axis), np.median(random_image(shape), axis), rtol=1e-6)


@given(st.integers(8, 20), st.integers(8, 20), st.integers(1, 3))
def test_samples_hold_each_patch_once(height, width, stride):
    grid = Grid.strided((height, width), 8, stride)
    parts = [corners_of(part, width) for part in grid.samples(5)]
    assert all(map(len, parts))
    assert sorted(np.concatenate(parts)) == sorted(corners_of(grid, width))


def test_cosine_basis_is_the_dct():
    block = random_image((8, 8))
    np.testing.assert_allclose(cosine_basis(8) @ block.ravel(), dctn(block, norm="ortho").ravel(), atol=1e-5)


@pytest.mark.parametrize(("side", "patches", "stride"), [(256, 62001, 1), (512, 253**2, 2)])
def test_training_grid_is_the_papers(side, patches, stride):
    grid = Grid.spread((side, side), 8)
    assert (grid.total, grid.stride) == (patches, stride)


@given(st.integers(8, 20000), st.integers(8, 20000))
def test_training_grid_is_bounded_and_reaches_the_last_row_and_column(height, width):
    grid = Grid.spread((height, width), 8)
    assert grid.total <= 65536
    assert (grid.rows[-1], grid.columns[-1]) == (height - 8, width - 8)


@given(shapes)
def test_halving_is_the_mean_of_squares(shape):
    image = random_image(shape)
    even = np.pad(image, [(0, shape[0] % 2), (0, shape[1] % 2), (0, 0)], mode="edge")
    np.testing.assert_allclose(halve(image), even.reshape(len(even) // 2, 2, -1, 2, shape[2]).mean((1, 3)), atol=1e-6)
