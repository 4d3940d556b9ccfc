"""Matching and group filtering against plain NumPy."""

import numpy as np
import pytest
from support import corners_of, patch_at, random_image

from gdl_denoise.engine.grid import Grid
from gdl_denoise.groups.filtering import filter_groups
from gdl_denoise.groups.matching import Guide, match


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
