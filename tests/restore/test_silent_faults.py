"""Pictures that once came back wrong without a word. Each kind is drawn here, and also read from the outside cases."""

import numpy as np
import pytest
from lab import noises
from lab.corpus import psnr, read
from lab.sweep import cases, scenes
from lab.sweep.judging import judge
from scipy import ndimage
from skimage import data as pictures
from skimage.feature import peak_local_max
from support import as_bytes, denoised, error, noisy, sample

CAMERA, COFFEE = (
    sample("camera_clean")[20:180, 40:200].astype(float),
    sample("coffee_clean")[40:200, 40:200].astype(float),
)


def page(seed=0, side=160):
    return 255 * (1 - scenes.ink(np.random.default_rng(seed), side)[..., 0])


def pair(data, name):
    found = (each for folder in ("pages", "cases") for each in (data / folder).glob(f"{name}*"))
    path = next(each for each in found if "_mean" not in each.name)
    return read(path), read(path.with_name(path.name.replace("_real", "_mean"))).astype(float)


# Three of the wider pictures have no noise, and so can have no lead.
@pytest.mark.parametrize(("part", "seeds", "lead"), [("usual", range(500, 516), 1.8), ("wider", range(500, 508), 0.5)])
def test_no_picture_of_the_sweep_is_silently_wrong(part, seeds, lead):
    verdicts = []
    for seed in seeds:
        case = cases.draw(part, seed, 128)
        result = denoised(case.noisy)
        verdicts.append(judge(case, result.image, result.doubts))
    assert np.mean([each.lead for each in verdicts]) > lead
    assert not [each.name for each in verdicts if each.is_wrong and not each.doubts]


@pytest.mark.parametrize(
    ("name", "place", "floor"),
    [
        ("office_2", ..., 40),
        ("office_146", ..., 40),
        ("tile_map", ..., 40),
        ("white_page", ..., 37.3),
        ("photographed_page", ..., 37.3),
        ("bordered", np.s_[32:-32, 32:-32], 36),
        ("screenshot", np.s_[90:290, 60:316], 34.4),
        ("mixed_panels", ..., 36),
        ("one_stain", np.s_[..., 1], 35),
        ("turned", ..., 34.1),
    ],
)
def test_outside_cases(data, name, place, floor):
    image, clean = pair(data, name)
    assert psnr(denoised(image).image[place], clean[place]) > floor


@pytest.mark.parametrize("seed", range(4))
def test_clean_type_and_pixel_art_stay_without_a_doubt(seed):
    for clean in (as_bytes(page(seed)), as_bytes(255 * scenes.pixel_art(np.random.default_rng(seed), 128))):
        result = denoised(clean)
        assert psnr(result.image, clean) > 40 and not result.doubts


def test_thin_strokes_are_no_impulses():
    clean = 30 + 0.75 * page(3)
    image = noisy(clean, noises.gaussian(6))
    result = denoised(image)
    assert result.noise.impulse_fraction == 0 and psnr(result.image, clean) > psnr(image, clean)


def test_every_mark_of_a_caption_stays(data):
    image, clean = pair(data, "caption")
    assert denoised(image).image[(clean == 255).all(axis=2) & (image == 255).all(axis=2)].min() > 200


@pytest.mark.parametrize("ground", [np.full((224, 224), 235.0), page(1, 224)], ids=["border", "type"])
def test_a_photograph_in_quiet_surroundings_is_as_good_as_alone(ground):
    photograph, place = as_bytes(noisy(CAMERA, noises.blurred(9, 0.7))), np.s_[30:190, 40:200]
    image = as_bytes(ground)
    image[place] = photograph
    result = denoised(image)
    assert psnr(result.image[place], CAMERA) > psnr(denoised(photograph).image, CAMERA) - 0.4
    assert result.usage.shape == image.shape and np.isfinite(result.noise.sigma_map).all()
    result.image[place] = photograph
    assert psnr(result.image, image) > 45


@pytest.mark.parametrize("budget", [None, 2000])
def test_one_stain_is_as_good_as_alone_and_keeps_the_shapes_of_colour(budget):
    stain = noisy(CAMERA)
    image = np.stack([0 * stain, stain, 0 * stain], axis=2)
    alone, result = denoised(stain, K=budget), denoised(image, K=budget)
    np.testing.assert_array_equal(result.image, np.stack([0 * stain, alone.image, 0 * stain], axis=2))
    assert (result.K, result.suggested_K, result.dictionary.shape) == (alone.K, alone.suggested_K, (256, 192))
    assert psnr(denoised(image, K=budget, dictionary=result.dictionary).image, result.image) > 50


def test_unrelated_stains_share_one_budget():
    image = cases.stains(np.random.default_rng(0), 128).noisy
    result = denoised(image, K=3000, preset="fast")
    assert 2800 < result.atom_counts.sum() <= 3000 == result.K


def test_unrelated_outside_stains_are_as_good_as_alone(data):
    image, clean = pair(data, "unrelated_channels")
    errors = np.sqrt(np.square(denoised(image).image - clean).mean(axis=(0, 1)))
    np.testing.assert_array_less([36.9, 56.7, 45.2], 20 * np.log10(4095 / errors))


def test_a_turned_picture_loses_its_noise():
    clean = ndimage.gaussian_filter(CAMERA, 0.7)
    image, clean = (ndimage.rotate(each, 1.5, reshape=False, order=3, mode="reflect") for each in (noisy(clean), clean))
    assert psnr(denoised(image).image, clean) > psnr(image, clean) + 8


def assert_stars_keep_their_light(image, clean):
    result, sky, (rows, columns) = denoised(image).image.astype(float), np.median(clean), np.indices(clean.shape)
    discs = [np.hypot(rows - y, columns - x) <= 3 for y, x in peak_local_max(clean, 3, threshold_abs=sky + 1)]
    clear = [disc for disc in discs if (clean[disc] - sky).sum() > 10 * np.linalg.norm((image - clean)[disc])]
    assert np.median([(result[disc] - sky).sum() / (image[disc] - sky).sum() for disc in clear]) == pytest.approx(
        1, abs=0.03
    )
    assert error(result, clean) < error(image, clean)


@pytest.mark.parametrize("name", ["faint_stars", "counted_stars"])
def test_outside_stars_keep_their_light(data, name):
    assert_stars_keep_their_light(*pair(data, name))


def test_counted_stars_are_no_speckle():
    rng, points = np.random.default_rng(0), np.zeros((192, 192))
    points[tuple(rng.integers(192, size=(2, 110)))] = 10 ** rng.uniform(3, 4.6, 110)
    clean = 4 + ndimage.gaussian_filter(points, 1.4)
    assert_stars_keep_their_light(rng.poisson(clean).astype(np.uint16), clean)


def test_holes_in_a_depth_map_stay_and_disturb_nothing():
    rng = np.random.default_rng(0)
    clean = 1500 + np.add.outer(np.linspace(0, 900, 128), np.linspace(0, 400, 128))
    holes = ndimage.gaussian_filter(rng.standard_normal(clean.shape), 1.5) > 0.28
    result = denoised(np.where(holes, 0, rng.normal(clean, 8)).astype(np.uint16)).image
    beside = ndimage.binary_dilation(holes) & ~holes
    assert not result[holes].any() and error(result[beside], clean[beside]) < 4.5


@pytest.mark.parametrize("strength", [1, 2, 4])
def test_a_dark_frame_keeps_its_colour_at_any_strength(strength):
    clean = 3 + COFFEE / 50
    result = denoised(as_bytes(noisy(clean, noises.gaussian(12))), strength=strength).image
    assert np.abs((result - clean).mean(axis=(0, 1))).max() < 0.5


def test_a_cube_with_a_nearly_empty_band_or_of_booleans():
    clean = CAMERA[:64, :64, None] * [0.2, 0.3, 0.25, 1e-5, 0.4, 0.2, 0.3, 0.1]
    cube = np.random.default_rng(0).poisson(clean).astype(np.uint16)
    assert error(denoised(cube).image, clean) < error(cube, clean) / 3
    np.testing.assert_array_equal(denoised(cube > 30).image, cube > 30)


def test_the_atoms_of_a_density_map_keep_their_height(data):
    import mrcfile

    from gdl_denoise import denoise

    density = mrcfile.read(data / "formats/science/emd3001.map")
    atoms = density > np.quantile(density, 0.995)
    assert denoise(density, preset="fast").image[atoms].mean() > 0.8 * density[atoms].mean()


def test_channels_that_share_a_little_stay_together():
    grass, brick = (getattr(pictures, name)()[:256, :256] * 1.0 for name in ("grass", "brick"))
    image = noisy(np.dstack([grass, grass, 2 * brick + 0.12 * grass]), noises.gaussian(5))
    # Channels that are denoised apart never share an atom.
    patterns = denoised(image, preset="fast").dictionary.reshape(-1, 64, 3)
    assert np.abs(patterns).sum(axis=1).all(axis=1).any()
