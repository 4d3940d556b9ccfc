"""Floors lie about 0.3 dB, or 4% of an error, from what is reached. Processors differ by up to 0.13 dB."""

import numpy as np
import pytest
from lab import corpus, noises, scenes
from lab.corpus import psnr
from PIL import Image, ImageDraw
from scipy import ndimage
from skimage import data as pictures
from skimage.restoration import inpaint_biharmonic
from support import as_bytes, crop, error, known_miss, noisy, sample

from gdl_denoise import denoise
from gdl_denoise.restore.cutting import tiles

CAMERA = sample("camera_clean")
BLIND = ["fast", "balanced", "best"]


@pytest.mark.parametrize("preset", BLIND[:2])
@pytest.mark.parametrize(
    ("corrupt", "gains"),
    [
        (noises.vignette(10, 50), {"fast": 10.5, "balanced": 10.6}),
        (noises.left_half(30), {"fast": 10.2, "balanced": 10.2}),
        (noises.poisson(10), {"fast": 14.0, "balanced": 14.0}),
        (noises.poisson(100), {"fast": 8.55, "balanced": 8.7}),
        (noises.blurred(15, 1), {"fast": 5.5, "balanced": 5.75}),
    ],
)
def test_noise_of_every_shape_gains(preset, corrupt, gains):
    image = noisy(CAMERA, corrupt)
    assert psnr(denoise(image, preset=preset).image, CAMERA) > psnr(image, CAMERA) + gains[preset]


@pytest.mark.parametrize(
    ("preset", "peak", "factor"),
    [("fast", 10, 13.2), ("balanced", 10, 13.7), ("fast", 100, 11.2), ("balanced", 100, 11.9)],
)
def test_both_halves_of_a_poisson_ramp_improve_and_keep_their_mean(preset, peak, factor):
    clean = np.tile(np.linspace(2, 250, 256), (128, 1))
    image = noisy(clean, noises.poisson(peak))
    result = denoise(image, preset=preset).image
    for half in (np.s_[:, :128], np.s_[:, 128:]):
        assert error(result[half], clean[half]) < error(image[half], clean[half]) / factor
        assert result[half].mean() == pytest.approx(image[half].mean(), rel=0.01)


def page(size, ink=0, paper=255, smooth=True):
    image = Image.new("L", (200, 120), paper)
    draw = ImageDraw.Draw(image)
    draw.fontmode = "L" if smooth else "1"
    draw.multiline_text(
        (2, 2), "Pack my box, i.e. with 5 dozen jugs; it is fit.\n" * 12, ink, font_size=size, spacing=1
    )
    return np.asarray(image)


@pytest.mark.parametrize("preset", BLIND)
@pytest.mark.parametrize(
    "drawing",
    [
        page(9),
        page(20),
        page(10, 30, 200, smooth=False),
        scenes.shapes(0, 128),
        np.tile(np.arange(128, dtype=np.uint8), (64, 1)),
    ],
)
def test_noise_free_text_and_graphics_are_left_alone(preset, drawing):
    # They come back unchanged. This leaves room for one pixel in fifty to round the other way.
    assert psnr(denoise(drawing, preset=preset).image, drawing) >= 65


@pytest.mark.parametrize(("name", "floor"), [("grass", 47.2), ("gravel", 52.5), ("brick", 60.1)])
def test_clean_texture_is_not_taken_for_correlated_noise(name, floor):
    clean = getattr(pictures, name)()[:256, :256]
    score = psnr(denoise(clean, preset="fast").image, clean)
    assert score >= floor


@pytest.mark.parametrize("preset", BLIND)
def test_borders_and_highlights_survive(preset):
    image = as_bytes(noisy(CAMERA[:128, :128]))
    image[:4], image[:, :9], image[60:90, 60:90] = 0, 0, 255
    result = denoise(image, preset=preset).image
    assert not result[:4].any() and not result[:, :9].any() and (result[60:90, 60:90] == 255).all()
    assert error(result[12:55, 16:], CAMERA[12:55, 16:128]) < 4.85


@pytest.mark.parametrize("preset", BLIND)
@pytest.mark.parametrize(("width", "mean", "least"), [(0.6, 0.95, 0.7), (1.2, 0.96, 0.85)])
def test_stars_survive(preset, width, mean, least):
    rng, points = np.random.default_rng(0), np.zeros((160, 160))
    points[8::16, 8::16] = rng.uniform(60, 300, (10, 10)) * 2 * np.pi * width**2
    clean = np.minimum(20 + ndimage.gaussian_filter(points, width), 255)
    result = denoise(as_bytes(noisy(clean, noises.gaussian(6))), preset=preset).image
    peaks = result[points > 0] / clean[points > 0]
    assert peaks.mean() > mean - 0.01 and peaks.min() > least - 0.03
    known_miss(peaks.mean() > mean and peaks.min() > least, f"the dimmest star keeps {peaks.min():.0%} of its peak")


@pytest.mark.parametrize("preset", BLIND[:2])
def test_hot_pixels_go_without_rings(preset):
    clean = CAMERA * 0.6
    plain = noisy(clean, noises.gaussian(10))
    hot = np.random.default_rng(1).random(clean.shape) < 0.01
    without, result = (denoise(each, preset=preset) for each in (plain, np.where(hot, 255, plain)))
    assert result.noise.sigma == pytest.approx(without.noise.sigma, rel=0.04)
    assert psnr(result.image, clean) > psnr(without.image, clean) - 0.25
    assert abs(np.mean((result.image - without.image)[ndimage.binary_dilation(hot) & ~hot])) < 0.15


def test_colour_blotches_go():
    clean = np.full((192, 192, 3), 128.0)
    image = noisy(clean, noises.chain(noises.blurred(8, 0.7), noises.blurred(5, 1.5)))
    before, after = (
        ndimage.gaussian_filter(each[..., 0] - each[..., 1], 2).std()
        for each in (image, denoise(image, preset="fast", channel_axis=2).image)
    )
    assert after < before / 6.2


@pytest.mark.parametrize("preset", BLIND[:2])
@pytest.mark.parametrize(
    ("mask", "lead"), [(np.random.default_rng(0).random((120, 200)) < 0.5, 6.2), (page(14, smooth=False) == 0, 6.45)]
)
def test_inpainting_beats_biharmonic_and_ignores_what_is_masked(preset, mask, lead):
    clean = sample("brick_clean")[:120, :200]
    black, white = (denoise(np.where(mask, fill, clean), preset=preset, mask=mask).image for fill in (0, 255))
    np.testing.assert_array_equal(black, white)
    ahead = psnr(black, clean) - psnr(255 * inpaint_biharmonic(clean, mask), clean)
    assert ahead > lead - 1
    known_miss(ahead > lead, f"{ahead:.1f} dB ahead: faint noise is seen in a clean picture")


def test_sigma_zero_with_a_mask_changes_only_the_masked_pixels():
    # The noise is light, because told that there is none, the fill rightly follows that of its neighbours.
    clean, mask = crop(), np.eye(64, dtype=bool)
    image = as_bytes(noisy(clean, noises.gaussian(3)))
    # One run's error on so few pixels moves by a tenth with the seed, and as much with the processor's rounding.
    results = np.array([denoise(np.where(mask, 0, image), sigma=0, mask=mask, seed=seed).image for seed in range(16)])
    assert (results[:, ~mask] == image[~mask]).all()
    left = error(results[:, mask], clean[mask])
    assert left < 13.8
    known_miss(left < 13.1, f"the filled values are off by {left:.1f}")


@pytest.mark.parametrize("preset", BLIND)
def test_tiles_leave_no_seams(preset, monkeypatch):
    clean = np.add.outer(np.linspace(40, 120, 131), np.linspace(0, 90, 97))
    image = noisy(clean)
    whole = denoise(image, preset=preset).image
    monkeypatch.setattr(tiles, "TILE_SIDE", 48)
    tiled, seams = denoise(image, preset=preset).image, np.zeros(clean.shape, bool)
    for rows, columns in (tile.core for tile in tiles.tiles((*clean.shape, 1), 0)):
        seams[max(rows.start - 1, 0) : rows.start + 1] = seams[:, max(columns.start - 1, 0) : columns.start + 1] = True
    # Tiles without margins have a third more error at their seams.
    assert error(tiled[seams], clean[seams]) < 1.06 * error(whole[seams], clean[seams])
    assert error(tiled, whole) < 0.26 * error(whole, clean)


@pytest.mark.parametrize(
    ("series", "paper", "fast"), [("E1", 0, 3.1), ("E2", -0.15, 13.6), ("E3", -0.1, 3.8), ("E4", -0.1, 5.3)]
)
def test_house_reproduces_the_paper_and_fast_goes_past_it(data, series, paper, fast):
    index = list(noises.PAPER_SERIES).index(series)
    cases, published = corpus.paper_cell("house", series), corpus.PUBLISHED["house"][index][-1]
    for preset, margin in (("paper", paper), ("fast", fast)):
        assert (
            np.mean([psnr(denoise(case.noisy, preset=preset).image, case.clean) for case in cases]) > published + margin
        )


@pytest.mark.parametrize(("name", "floor"), [("set12-25", 29.65), ("confocal", 36.6)])
def test_fast_on_outside_data(data, name, floor):
    scores = [
        psnr(denoise(case.noisy, preset="fast", channel_axis=case.channel_axis).image, case.clean)
        for case in corpus.SETS[name]()
    ]
    assert np.mean(scores) >= floor
