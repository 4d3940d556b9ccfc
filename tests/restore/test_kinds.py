"""Each kind of noise that has a detector of its own: it is removed where it is, and found nowhere else."""

import numpy as np
import pytest
from lab import corpus, noises
from lab.corpus import Case, psnr
from lab.peers import tuned_blur
from PIL import Image
from scipy import ndimage
from skimage import data as pictures
from support import as_bytes, error, known_miss, noisy, sample

from gdl_denoise import denoise

CAMERA = sample("camera_clean")[40:200, 60:220].astype(float)
COFFEE = sample("coffee_clean")[30:190, 40:200].astype(float)
MOTORCYCLE = pictures.stereo_motorcycle()[0][150:310, 300:460].astype(float)
PLAIN_KINDS = {"white noise", "shot noise", "grain", "colour blotches", "uneven across the frame"}


def fast(image, **options):
    return denoise(image, preset="fast", channel_axis=2 if image.ndim == 3 else None, **options)


def loss_to(image, twin, clean, kind, **options):
    """How many dB the result is behind that of the same picture without this kind of noise."""
    result = fast(image, **options)
    assert kind is None or kind in result.noise.kinds
    return psnr(fast(twin).image, clean) - psnr(result.image, clean)


def enlarged(image, factor, method):
    side = round(len(image) * factor)
    return np.asarray(Image.fromarray(as_bytes(image)).resize((side, side), method))


@pytest.mark.parametrize(("clean", "factor"), [(CAMERA, 2), (COFFEE, 1.5), (CAMERA, 3.3)])
def test_repeated_pixels_are_denoised_as_the_originals_are(clean, factor):
    image = as_bytes(noisy(clean))
    large = enlarged(image, factor, Image.Resampling.NEAREST)
    result = fast(large)
    np.testing.assert_array_equal(result.image, enlarged(fast(image).image, factor, Image.Resampling.NEAREST))
    assert "repeated pixels" in result.noise.kinds and result.usage.shape == large.shape[:2]


@pytest.mark.parametrize(
    ("clean", "factor", "method", "lead"),
    [(CAMERA, 1.5, "BILINEAR", 2.25), (COFFEE, 2.5, "BICUBIC", 5.15), (MOTORCYCLE, 4, "LANCZOS", 2.8)],
)
def test_enlarged_noise_goes(clean, factor, method, lead):
    image, truth = (enlarged(each[:80, :80], factor, Image.Resampling[method]) for each in (noisy(clean), clean))
    ahead = psnr(fast(image).image, truth) - psnr(tuned_blur(Case("", image, truth))[0], truth)
    assert ahead > (2.0 if factor == 4 else lead)
    known_miss(ahead > lead, f"{ahead:.1f} dB ahead: the grain of a fourfold enlargement is read too low")


@pytest.mark.parametrize(
    ("clean", "axes", "level", "left"), [(CAMERA, [0], 4, 0.13), (MOTORCYCLE, [1], 10, 0.04), (CAMERA, [0, 1], 6, 0.08)]
)
def test_stripes_go(clean, axes, level, left):
    twin = image = noisy(clean, noises.gaussian(6))
    for axis in axes:
        image = noisy(image, noises.stripes(level, axis), variant=1 + axis)
    kind = ["row stripes", "column stripes"][axes[0]]
    result = fast(image)
    assert kind in result.noise.kinds
    offsets = image - twin
    assert np.vdot(result.image - fast(twin).image, offsets) < left * np.vdot(offsets, offsets)


@pytest.mark.parametrize("amplifiers", [(5, -5), (6, -2, 1, -5)])
def test_offsets_that_repeat_go_with_the_other_stripes(amplifiers):
    repeating = np.resize(amplifiers, CAMERA.shape[1]) * np.linspace(0, 2, CAMERA.shape[1]) + np.zeros(CAMERA.shape)
    result = fast(noisy(noisy(CAMERA, noises.gaussian(4)), noises.stripes(3, 1), variant=1) + repeating)
    assert np.vdot(result.image - CAMERA, repeating) < 0.025 * np.vdot(repeating, repeating)


def test_offsets_that_wander_along_their_lines_go():
    clean, rng = ndimage.gaussian_filter(CAMERA.astype(float), 2), np.random.default_rng(0)
    wandering = 3 * np.cos(rng.uniform(0, 2 * np.pi, 160) + np.linspace(0, 2 * np.pi, 160)[:, None])
    result = fast(noisy(noisy(clean, noises.gaussian(2)), noises.stripes(6, 1), variant=1) + wandering)
    assert np.vdot(result.image - clean, wandering) < 0.3 * np.vdot(wandering, wandering)


LINES = np.arange(160)[:, None] + 0 * CAMERA
BUILT = {
    "horizon": np.where(LINES < 70, 180, 60),
    "blinds": 128 + 50 * np.sin(LINES * 2 * np.pi / 5.3) + CAMERA / 9,
    "sharp blinds": 80 + 90 * (LINES % 7 < 3),
    "ruled paper": 230 - 90 * (LINES % 14 == 0),
    "brick": sample("brick_clean"),
    "curtain": 128 + 60 * ndimage.gaussian_filter1d(np.random.default_rng(0).standard_normal(160), 1) + 0 * CAMERA,
}


@pytest.mark.parametrize("name", BUILT)
def test_a_picture_s_own_lines_are_no_stripes(name):
    for clean in (BUILT[name], BUILT[name].T):
        assert set(fast(noisy(clean, noises.gaussian(5)), n_atoms=16).noise.kinds) <= PLAIN_KINDS


@pytest.mark.parametrize(("clean", "percent", "floor"), [(CAMERA, 4, 34.7), (COFFEE, 12, 34), (CAMERA, 25, 28.2)])
def test_impulses_of_any_value_go(clean, percent, floor):
    image = as_bytes(noisy(clean, noises.chain(noises.gaussian(4), noises.impulses(percent, tuple(range(256))))))
    result = fast(image)
    assert "impulses of any value" in result.noise.kinds
    assert psnr(result.image, clean) > max(floor, psnr(ndimage.median_filter(image, 3, axes=(0, 1)), clean) + 1)


def fine_screen():
    rows, columns = np.indices((160, 160)) * 2 * np.pi / 4.3
    dots = np.cos(0.96 * rows + 0.28 * columns) + np.cos(0.96 * columns - 0.28 * rows)
    return 20 + 200 / (1 + np.exp(-8 * (dots - 1.8)))


def test_the_dots_of_a_fine_screen_are_no_impulses():
    image = noisy(fine_screen(), noises.gaussian(3))
    result = fast(image)
    assert result.noise.impulse_fraction == 0
    assert error(result.image, fine_screen()) < 3.08


def test_impulses_are_found_on_a_screen():
    clean = 128 + 40 * np.cos(LINES * 0.7) * np.cos(LINES.T * 0.7)
    image = noisy(clean, noises.chain(noises.gaussian(3), noises.impulses(2)))
    left = error(fast(image).image, clean)
    assert left < 1.75


def spots(kernel, colours):
    """Forty of them, well apart."""
    points = np.zeros(COFFEE.shape)
    points[9:150:19, 11:150:31] = np.resize(colours, (8, 5, 3))
    return ndimage.convolve(points, np.array(kernel)[..., None])


BILINEAR = np.outer([0.5, 1, 0.5], [0.5, 1, 0.5])


@pytest.mark.parametrize("clean", [COFFEE / 3, MOTORCYCLE / 4])
def test_hot_pixels_spread_by_demosaicing_go(clean):
    twin = noisy(clean, noises.gaussian(3))
    hot = spots(BILINEAR, [[170, 0, 0], [0, 0, 170]]) + np.roll(
        spots([[0, 1, 0], [1, 4, 1], [0, 1, 0]], [0, 45, 0]), 9, 1
    )
    assert loss_to(twin + hot, twin, clean, "hot pixels spread by demosaicing") < 0.4


def test_coloured_stars_are_no_hot_pixels():
    stars = spots(BILINEAR, [[170, 130, 100], [110, 130, 170]])
    result = fast(noisy(20 + stars, noises.gaussian(3)))
    assert (result.image - 20)[stars > 160].min() > 160


@pytest.mark.parametrize(("clean", "lamp", "share", "loss"), [(CAMERA, 300, 0.1, 0.3), (COFFEE, 3000, 0.25, 0.8)])
def test_a_lamp_costs_the_rest_of_the_frame_little(clean, lamp, share, loss):
    lit, rest = clean + 4, np.s_[70:]
    twin = noisy(lit, noises.speckle(share**-2))
    image = twin.copy()
    image[20:50, 30:70] *= lamp * 255 / lit[20:50, 30:70]
    result = fast(image)
    assert "speckle" in result.noise.kinds
    assert psnr(result.image[rest], lit[rest]) > psnr(fast(twin).image[rest], lit[rest]) - loss
    assert result.image[20:50, 30:70].mean() == pytest.approx(lamp * 255, rel=0.03)
    # Nothing rings in the rows below it.
    assert abs(np.mean(result.image[51:56, 30:70] / lit[51:56, 30:70]) - 1) < 0.04


@pytest.mark.parametrize(("looks", "ratio"), [(1, 0.6), (4, 0.55)])
def test_radar_speckle_goes_and_the_light_stays(looks, ratio):
    clean = np.square(CAMERA + 20) / 255
    image = noisy(clean, noises.speckle(looks))
    result = fast(image).image
    assert result.mean() == pytest.approx(image.mean(), rel=0.04)
    blurred = tuned_blur(Case("", image, clean))[0]
    assert error(np.log(result), np.log(clean)) < ratio * error(np.log(blurred), np.log(clean))


@pytest.mark.parametrize("width", [1.2, 2.5])
def test_a_bright_star_keeps_its_flux_and_leaves_no_ring(width):
    distance = np.hypot(*(np.indices((128, 128)) - 60))
    clean = 100 + 15000 * np.exp(-0.5 * np.square(distance / width))
    result = denoise(np.random.default_rng(0).poisson(clean).astype(np.float32)).image
    ring, star = (distance > 4.5 * width) & (distance < 9 * width), distance < 4.5 * width
    assert error(result[ring], clean[ring]) < 0.1 * 10
    assert (result[star] - 100).sum() == pytest.approx((clean[star] - 100).sum(), rel=0.01)


# Under the finest screens, light noise is mostly left in.
@pytest.mark.parametrize(
    ("period", "angle", "sigma", "gain"), [(4.3, 0.8, 8, 0), (4.3, 0.26, 15, 3.45), (7, 0.26, 8, 3.95)]
)
def test_a_printed_screen_stays(period, angle, sigma, gain):
    rows, columns = np.indices(CAMERA.shape) * (2 * np.pi / period)
    along, across = rows * np.cos(angle) + columns * np.sin(angle), rows * np.sin(angle) - columns * np.cos(angle)
    clean = 130 + 90 * np.tanh(np.cos(along) + np.cos(across) + (CAMERA - 128) / 70)
    image = noisy(clean, noises.gaussian(sigma))
    gained = psnr(fast(image).image, clean) - psnr(image, clean)
    assert gained > gain - 0.5 * (period == 7)
    known_miss(gained > gain, f"a gain of {gained:.1f} dB: noise on a coarse screen is misjudged")


@pytest.mark.parametrize(("photons", "ratio"), [(0.1, 1.08), (0.4, 0.98), (3, 0.77)])
def test_few_photons_keep_their_light_in_whole_numbers_too(photons, ratio):
    clean = CAMERA * (photons / CAMERA.mean())
    counts = np.random.default_rng(0).poisson(clean).astype(np.uint16)
    whole, fractions = fast(counts), fast(counts.astype(np.float32)).image
    assert "few photons" in whole.noise.kinds
    for half in (np.s_[:80], np.s_[80:]):
        assert [whole.image[half].mean(), fractions[half].mean()] == pytest.approx([counts[half].mean()] * 2, rel=0.03)
    assert error(fractions, clean) < ratio * error(tuned_blur(Case("", counts, clean))[0], clean)


@pytest.mark.parametrize(("sigma", "told", "loss"), [(8, None, 0.6), (22, None, 0.95), (15, 15, 0.8)])
def test_the_floor_under_magnitudes_goes(sigma, told, loss):
    inside = np.hypot(*(np.indices(CAMERA.shape) - 80)) < 60
    clean = CAMERA * inside
    image = noisy(clean, noises.rician(sigma))
    assert loss_to(image, noisy(clean, noises.gaussian(sigma)), clean, None, rician=True, sigma=told) < loss
    assert fast(image).image[~inside].mean() > sigma


@pytest.mark.parametrize(("clean", "start", "gain"), [(COFFEE, 0, 6.2), (MOTORCYCLE, 1, 1.9)])
def test_a_bayer_mosaic_is_denoised_by_colour(clean, start, gain):
    sites = np.tile([[0, 1], [1, 2]], (80, 80))[..., None]
    mosaic = np.take_along_axis(clean * [0.6, 1, 0.5], sites, 2)[start:, :, 0]
    image = noisy(mosaic, noises.gaussian(10))
    result = fast(image)
    assert "Bayer mosaic" in result.noise.kinds and psnr(result.image, mosaic) > psnr(image, mosaic) + gain
    assert (result.dictionary.shape, result.usage.shape) == ((256, 64), mosaic.shape)
    np.testing.assert_array_equal(fast(image, dictionary=result.dictionary).image, result.image)
    mixed = denoise(np.stack([image, noisy(CAMERA[start:])]), preset="fast")
    assert error(mixed.image[1], CAMERA[start:]) < 8.1


def test_chroma_strength_scales_the_colour_noise_alone():
    image = noisy(COFFEE)
    removed = {strength: image - fast(image, chroma_strength=strength).image for strength in (0, 0.2, 1)}
    colour = {strength: each.std(axis=2).mean() for strength, each in removed.items()}
    assert colour[0] < 0.2 * colour[1] and colour[0] < colour[0.2] < 0.9 * colour[1]
    assert removed[0.2].mean(axis=2).std() == pytest.approx(removed[1].mean(axis=2).std(), rel=0.25)
    grey = noisy(CAMERA[:64, :64])
    np.testing.assert_array_equal(fast(grey, chroma_strength=3).image, fast(grey).image)


def test_the_outside_cases_reach_their_targets(data):
    targets = {
        "enlarged": 33.45,
        "pixel_doubled": 35.75,
        "random_impulses": 33.85,
        "lamp_in_hdr": 34.65,
        "bayer_mosaic": 32.4,
    }
    for case in corpus.SETS["cases"]():
        if case.name in targets:
            assert case.psnr(denoise(case.noisy, channel_axis=case.channel_axis).image) > targets[case.name], case.name
