"""Matching and group filtering against plain NumPy."""

import numpy as np
import pytest
from support import corners_of, patch_at, random_image

from gdl_denoise.engine.grid import Grid
from gdl_denoise.groups.filtering import Images, Patch, filter_groups
from gdl_denoise.groups.matching import Guide, Search, match
from gdl_denoise.groups.squares import SQUARE, filter_squares
from gdl_denoise.noise.spectrum import Spectrum, opponent_colours


@pytest.mark.parametrize("channels", [1, 3])
def test_matching_finds_the_nearest_patches(channels):
    image, grid = 100 * random_image(channels), Grid.strided((37, 29), 6, 7)
    everywhere = corners_of(Grid.strided(image.shape, 6, 1), 29)
    for corner, group in zip(
        corners_of(grid, 29), match(Guide.of(image[None], 16), grid, Search.around(0, 16), 10), strict=True
    ):
        offsets = np.subtract(np.divmod(everywhere, 29), np.array(divmod(corner, 29))[:, None])
        near = everywhere[((offsets >= -16) & (offsets < 16)).all(axis=0)]
        distances = [np.square(patch_at(image, other, 6) - patch_at(image, corner, 6)).sum() for other in near]
        assert group[0] == corner
        assert sorted(group) == sorted(near[np.argsort(distances)[:10]])


def block_at(stack, corner, patch):
    plane, row, column = np.unravel_index(corner, stack.shape[:3])
    return stack[plane : plane + patch.depth, row : row + patch.size, column : column + patch.size]


def random_stack(planes, channels, seed):
    return np.stack([random_image(channels, 10 * seed + plane) for plane in range(planes)])


def test_matching_looks_in_other_planes_where_it_is_sent():
    stack, patch = 100 * random_stack(4, 2, 1), Patch(4, 2)
    grid, shifts = Grid(np.array([12]), np.array([9]), 4), np.array([[[0, 0], [6, 3], [-2, 0]]])
    (group,) = match(Guide.of(stack, 8), grid, Search.around(1, 8, 2, (0, 2)), 12, shifts)
    candidates = np.array(
        [
            np.ravel_multi_index((plane, 12 + down + y, 9 + across + x), stack.shape[:3])
            for plane, (down, across) in zip((1, 0, 2), shifts[0], strict=True)
            for y in range(-8, 8)
            for x in range(-8, 8)
        ]
    )
    distances = [
        np.square(block_at(stack, each, patch) - block_at(stack, group[0], patch)).sum() for each in candidates
    ]
    assert np.unravel_index(group[0], stack.shape[:3]) == (1, 12, 9)
    assert sorted(group) == sorted(candidates[np.argsort(distances)[:12]])


@pytest.mark.parametrize(
    ("planes", "channels", "patch", "members", "kind"),
    [
        (1, 1, Patch(6), 48, "patches"),
        (1, 1, Patch(7), 20, "patches"),
        (1, 3, Patch(4), 33, "values"),
        (1, 3, Patch(5), 40, "correlated"),
        (5, 1, Patch(5, 3), 32, "patches"),
        (3, 3, Patch(4, 2), 40, "correlated"),
    ],
)
def test_group_filters_agree_with_their_formulas(planes, channels, patch, members, kind):
    noisy, pilot = random_stack(planes, channels, 1), random_stack(planes, channels, 2)
    values, starts = patch.depth * patch.size**2 * channels, range(planes - patch.depth + 1)
    searches = [Search.around(i, 16, patch.depth, tuple(j for j in starts if abs(i - j) == 1)) for i in starts]
    grid = Grid.strided(noisy.shape[1:], patch.size, 4)
    groups = np.vstack([match(Guide.of(pilot, 16), grid, search, members) for search in searches])
    mixing = np.eye(values) + 0.3 * np.eye(values, k=1) * (kind == "correlated")
    covariance, variance = mixing @ mixing.T, 0.05
    sums, total = np.zeros((2, *noisy.shape))
    for group in groups:
        b, a = (np.array([block_at(each, corner, patch).ravel() for corner in group], float) for each in (noisy, pilot))
        a, centred, weights = a - a.mean(axis=0), b - b.mean(axis=0), np.ones(members)
        if kind == "patches":
            theta = a @ a.T @ np.linalg.inv(a @ a.T + values * variance * np.eye(members))
            filtered, weights = theta @ centred, 1 / (0.7 * np.diagonal(theta) + 1 / members)
        else:
            filtered = centred @ np.linalg.solve(a.T @ a / members + variance * covariance, a.T @ a / members)
        for corner, row, weight in zip(group, filtered + b.mean(axis=0), weights, strict=True):
            block_at(sums, corner, patch)[:] += weight * row.reshape(patch.depth, patch.size, patch.size, channels)
            block_at(total, corner, patch)[:] += weight
    given, bands = covariance if kind == "correlated" else None, [groups[:9], groups[9:-5], groups[-5:]]
    result = filter_groups(Images(noisy, pilot, np.full(noisy.shape, variance)), bands, patch, given, kind == "patches")
    np.testing.assert_allclose(result, sums / total, atol=2e-4)


@pytest.mark.parametrize(("planes", "channels", "members"), [(1, 3, 48), (2, 2, 21), (1, 4, 5)])
def test_squares_are_filtered_one_opponent_colour_at_a_time(planes, channels, members):
    noisy, pilot = random_stack(planes, channels, 1), random_stack(planes, channels, 2)
    spectrum = Spectrum(0.2 + np.random.default_rng(0).random((channels, 32, 1)) * np.linspace(3, 0, 32))
    grid, colours, variances = (
        Grid.strided((37, 29), 4, 9),
        opponent_colours(channels),
        0.02 * (1 + np.arange(channels)),
    )
    bands = [match(Guide.of(pilot, 8), grid, Search.around(plane, 8), members) for plane in range(planes)]
    sums, total = 2.0 * pilot @ colours, np.full(noisy.shape, 2.0)
    for group in np.vstack(bands):
        b, a = (
            np.array([block_at(each, at, SQUARE).reshape(16, -1) @ colours for at in group]) for each in (noisy, pilot)
        )
        for k, variance in enumerate(variances @ colours**2):
            signal, mean = np.cov(a[..., k].T, bias=True), b[..., k].mean(axis=0)
            noise = variance * Spectrum(spectrum.power[k : k + 1]).covariance(4)
            for at, row in zip(group, (b[..., k] - mean) @ np.linalg.solve(signal + noise, signal) + mean, strict=True):
                block_at(sums, at, SQUARE)[..., k] += row.reshape(4, 4)
                block_at(total, at, SQUARE)[..., k] += 1
    result = filter_squares(Images(noisy, pilot, np.full(noisy.shape, variances, np.float32)), bands, spectrum, 2)
    np.testing.assert_allclose(result, (sums / total) @ colours.T, atol=5e-4)


@pytest.mark.parametrize(("size", "members"), [(4, 48), (7, 112), (9, 112), (11, 128)])
@pytest.mark.parametrize("mix_patches", [False, True])
def test_a_ramp_with_next_to_no_noise_stays_as_it_is(size, members, mix_patches):
    """All its patches differ by a constant, so their system is as near to singular as can be."""
    rng, covariance = np.random.default_rng(0), Spectrum.white(1).covariance(size)
    for slope in rng.uniform(0.003, 0.01, 30):
        ramp = np.tile(slope * np.arange(96, dtype=np.float32), (1, 40, 1))[..., None]
        groups = rng.integers(0, 40 - size, (60, members)) * 96 + rng.integers(0, 2, (60, members)) * 37
        images = Images(ramp, ramp, np.full(ramp.shape, 1e-11))
        result = filter_groups(images, [groups.astype(np.int32)], Patch(size), covariance, mix_patches)
        np.testing.assert_allclose(result, ramp, atol=1e-3)


@pytest.mark.parametrize("mix_patches", [False, True])
def test_directions_far_below_the_noise_are_dropped_at_little_cost(mix_patches):
    rows, columns = np.indices((37, 29))
    rng, waves = np.random.default_rng(0), np.sin(rows / 3) * np.cos(columns / 2)
    noisy, pilot = ((waves + sigma * rng.standard_normal(waves.shape))[None, ..., None] for sigma in (0.2, 0.02))
    groups = [match(Guide.of(pilot, 16), Grid.strided((37, 29), 6, 3), Search.around(0, 16), 48)]
    images = Images(noisy, pilot, np.full(noisy.shape, 0.04))
    exact, brief = (filter_groups(images, groups, Patch(6), None, mix_patches, 0, least) for least in (1e-4, 0.05))
    assert 1e-4 < np.std(brief - exact) < 0.03 * 0.2


def test_the_pilot_counts_as_so_many_patches_and_stands_alone_elsewhere():
    noisy, pilot, patch = random_stack(1, 1, 1), random_stack(1, 1, 2), Patch(4)
    group = np.array([[0, 8, 16, 29 * 8]], np.int32)
    alone, mixed = (
        filter_groups(Images(noisy, pilot, np.full(noisy.shape, 0.05)), [group], patch, None, False, weight)
        for weight in (0, 3)
    )
    np.testing.assert_array_equal(alone[:, 12:], pilot[:, 12:])
    assert not np.allclose(alone, pilot)
    np.testing.assert_allclose(mixed, (alone + 3 * pilot) / 4, atol=1e-6)
