"""Cutting, pasting, matching and group filtering against plain NumPy."""

import numpy as np
import pytest

from gdl_denoise.engine.grid import Grid
from gdl_denoise.noise.model import Spectrum
from gdl_denoise.restore.coding import PatchCoder, Scene, Whitener
from gdl_denoise.restore.dictionary import PatchDictionary
from gdl_denoise.restore.groups import filter_groups
from gdl_denoise.restore.matching import Guide, match


def random_image(channels, seed=0):
    return np.random.default_rng(seed).random((37, 29, channels), np.float32)


def patch_at(image, corner, size):
    y, x = divmod(corner, image.shape[1])
    return image[y : y + size, x : x + size]


def corners_of(grid, width):
    return (grid.rows[:, None] * width + grid.columns).ravel()


@pytest.mark.parametrize(("channels", "size"), [(1, 8), (3, 8), (2, 3), (4, 5)])
def test_coding_with_the_dct_is_sliding_hard_thresholding(channels, size):
    image = random_image(channels)
    grid = Grid.strided(image.shape, size, 3)
    atoms = PatchDictionary.of_cosines((size * size - 1) * channels, size, channels).atoms
    sums, counts, used = np.zeros((3, *image.shape))
    for corner in corners_of(grid, 29):
        patch = patch_at(image, corner, size)
        coefficients = atoms @ patch.ravel()
        kept = coefficients**2 > 0.2
        patch_at(sums, corner, size)[:] += (coefficients * kept @ atoms).reshape(patch.shape) + patch.mean((0, 1))
        patch_at(counts, corner, size)[:] += 1
        patch_at(used, corner, size)[:] += kept.sum()
    coder = PatchCoder(atoms, Whitener(Spectrum.white(channels), size), with_missing=False, plain=True)
    rebuilt = coder.rebuild(Scene(image), grid, 0.2)
    np.testing.assert_allclose(rebuilt.image, sums / counts, atol=1e-4)
    np.testing.assert_allclose(rebuilt.usage, (used / counts)[..., 0], atol=1e-4)


@pytest.mark.parametrize("channels", [1, 3])
def test_matching_finds_the_nearest_patches(channels):
    image, grid = 100 * random_image(channels), Grid.strided((37, 29), 6, 7)
    everywhere = corners_of(Grid.strided(image.shape, 6, 1), 29)
    for corner, group in zip(corners_of(grid, 29), match(Guide.of(image, 16), grid, 10), strict=True):
        offsets = np.subtract(np.divmod(everywhere, 29), np.array(divmod(corner, 29))[:, None])
        near = everywhere[((offsets >= -16) & (offsets < 16)).all(axis=0)]
        distances = [np.square(patch_at(image, other, 6) - patch_at(image, corner, 6)).sum() for other in near]
        assert group[0] == corner
        assert sorted(group) == sorted(near[np.argsort(distances)[:10]])


@pytest.mark.parametrize(
    ("channels", "size", "members", "kind"),
    [(1, 6, 48, "patches"), (1, 7, 20, "patches"), (3, 4, 33, "values"), (3, 5, 40, "correlated")],
)
def test_group_filters_agree_with_their_formulas(channels, size, members, kind):
    noisy, pilot, values = random_image(channels, 1), random_image(channels, 2), size * size * channels
    groups = match(Guide.of(pilot, 16), Grid.strided(noisy.shape, size, 4), members)
    mixing = np.eye(values) + 0.3 * np.eye(values, k=1) * (kind == "correlated")
    covariance, variance = mixing @ mixing.T, 0.05
    sums, total = np.zeros((2, *noisy.shape))
    for group in groups:
        b, a = (np.array([patch_at(each, corner, size).ravel() for corner in group], float) for each in (noisy, pilot))
        a, centred, weights = a - a.mean(axis=0), b - b.mean(axis=0), np.ones(members)
        if kind == "patches":
            theta = a @ a.T @ np.linalg.inv(a @ a.T + values * variance * np.eye(members))
            filtered, weights = theta @ centred, 1 / (np.square(theta).sum(axis=1) + 1 / members)
        else:
            filtered = centred @ np.linalg.solve(a.T @ a / members + variance * covariance, a.T @ a / members)
        for corner, patch, weight in zip(group, filtered + b.mean(axis=0), weights, strict=True):
            patch_at(sums, corner, size)[:] += weight * patch.reshape(size, size, channels)
            patch_at(total, corner, size)[:] += weight
    given = covariance if kind == "correlated" else None
    result = filter_groups(
        noisy, pilot, np.full(noisy.shape, variance), [groups[:9], groups[9:]], size, given, kind == "patches"
    )
    np.testing.assert_allclose(result, sums / total, atol=2e-4)
