"""A lone pixel goes only where it is proved to be a defect, unless the caller says otherwise."""

import numpy as np
import pytest
import tifffile
from lab import noises
from lab.sweep import cases, instruments
from scipy import ndimage
from support import noisy, records, run, sample

from gdl_denoise import denoise
from gdl_denoise.artefacts.lone.suspects import find_suspects

CAMERA = sample("camera_clean").astype(float)
CELLS = np.dstack(np.mgrid[6:160:16, 6:160:16]).reshape(-1, 2)
# On an even grid, they would pass for the dots of a printed screen.
PLACES, HOT = (
    CELLS + np.random.default_rng(2).integers(-3, 4, CELLS.shape),
    tuple((CELLS[::2] + 8 + np.random.default_rng(3).integers(-1, 2, CELLS[::2].shape)).T),
)


def sky(width, fluxes=400.0, offsets=0.5):
    places = PLACES + np.random.default_rng(0).uniform(-offsets, offsets, PLACES.shape)
    return noisy(100 + instruments.points(160, places, np.resize(fluxes, len(places)), width), noises.gaussian(4))


def with_hot_pixels(image):
    image = image.copy()
    image[HOT] += np.random.default_rng(1).uniform(120, 600, len(HOT[0]))
    return image


def test_suspects_agree_with_a_plain_reading():
    image = np.random.default_rng(0).standard_normal((70, 45, 2), np.float32)
    places = (np.array([0, 9, 30, 63, 64, 69]), np.array([0, 44, 17, 5, 30, 20]), np.array([1, 0, 1, 1, 0, 0]))
    image[places] += [40, -30, 25, 50, -60, 35]
    found = find_suspects(image, 3.0)
    assert found.places.tolist() == np.ravel_multi_index(places, image.shape).tolist()
    padded = np.pad(image, ((2, 2), (2, 2), (0, 0)), mode="reflect")
    for index, (y, x, channel) in enumerate(zip(*places, strict=True)):
        square = padded[y : y + 5, x : x + 5, channel]
        ring = square[np.pad(np.zeros((3, 3), bool), 1, constant_values=True)]
        for _ in range(2):
            ring = ring[np.abs(ring - ring.mean()) <= 2.5 * ring.std()]
        height, beside = square[2, 2] - ring.mean(), square[[1, 2, 2, 3], [2, 1, 3, 2]].mean() - ring.mean()
        measured = (found.heights[index], found.deviations[index], found.lifts[index])
        assert measured == pytest.approx((height, ring.std(), beside / height), abs=1e-4)


@pytest.mark.parametrize("width", [0.7, 1.0, 1.4])
@pytest.mark.parametrize("offsets", [0, 0.5])
def test_sharp_stars_are_no_defects(width, offsets):
    assert denoise(sky(width, offsets=offsets), preset="fast").noise.impulse_fraction == 0


def test_stars_that_are_burnt_out_are_not_stuck():
    assert denoise(np.minimum(sky(0.9, 900), 255), preset="fast").noise.impulse_fraction == 0


@pytest.mark.parametrize("width", [1.1, 2.5])
def test_hot_pixels_go_from_among_stars(width):
    stars = sky(width, [150, 400, 900])
    result = denoise(with_hot_pixels(stars), preset="fast").image
    assert np.mean(result[HOT] < 115) > 0.9
    before, after = (ndimage.uniform_filter(each, 3)[*PLACES.T] - 100 for each in (stars, result))
    assert np.mean(after > 0.8 * before) > 0.97


@pytest.mark.parametrize("preset", ["paper", "balanced"])
def test_the_caller_can_keep_them(preset):
    image = with_hot_pixels(sky(2.5))
    result = denoise(image, preset=preset, impulses="keep")
    np.testing.assert_array_equal(result.image[HOT], image[HOT])
    assert result.noise.impulse_fraction == 0 and result.noise.sigma == pytest.approx(4, rel=0.2)


def test_the_caller_can_keep_them_in_a_cube():
    clean = CAMERA[:48, :48, None] * np.linspace(0.3, 0.6, 30)
    cube, place = noisy(clean, noises.gaussian(3)), (np.arange(4, 44, 4), np.arange(44, 4, -4), np.arange(0, 30, 3))
    cube[place] += 90
    assert np.abs(denoise(cube, channel_axis=2).image - clean)[place].max() < 15
    np.testing.assert_array_equal(denoise(cube, channel_axis=2, impulses="keep").image[place], cube[place])


def test_the_command_removes_whatever_stands_out_on_request():
    tifffile.imwrite("sky.tif", sky(0.7))
    fractions = [
        records(run("sky.tif", "--preset", "fast", "--json", "--impulses", choice))[0]["noise"]["impulse_fraction"]
        for choice in ("auto", "remove")
    ]
    assert fractions[0] == 0 and fractions[1] * 160**2 > 0.8 * len(PLACES)
    before, after = (tifffile.imread(name)[*PLACES.T] - 100 for name in ("sky.tif", "sky_denoised.tif"))
    assert np.median(after / before) < 0.2


@pytest.mark.parametrize("merge", [False, True])
@pytest.mark.parametrize("step", [0, 2])
def test_what_stays_put_goes_only_if_the_scene_moves(step, merge):
    """These defects leak into their neighbours, as stars do."""
    defects, place = np.zeros((96, 96)), (np.array([12, 28, 15]), np.array([8, 12, 85]))
    defects[place] = 150
    defects = ndimage.convolve(defects, np.array([[0, 0.06, 0], [0.06, 1, 0.06], [0, 0.06, 0]]))
    scene = ndimage.gaussian_filter(CAMERA, 1.5)
    clean = np.array([scene[20 + step * i : 116 + step * i, 60 - step * i : 156 - step * i] for i in range(6)])
    result = denoise(noisy(clean + defects, noises.gaussian(3)), preset="fast", merge=merge).image
    left = ((result if merge else result[0]) - clean[0])[place]
    assert left.max() < 25 if step else left.min() > 130


def test_the_slanted_strokes_of_a_faint_caption_are_no_defects():
    assert denoise(cases.draw("wider", 2139).noisy[..., 0], preset="fast").noise.impulse_fraction == 0


def test_the_paper_s_method_removes_them_on_request():
    image = with_hot_pixels(sky(2.5))
    assert denoise(image, preset="paper", impulses="remove").image[HOT].max() < 130
