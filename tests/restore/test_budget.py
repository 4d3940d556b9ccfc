"""A budget that is given, and the rounds in which its dictionary is learned."""

from pathlib import Path

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from lab import noises
from lab.corpus import psnr, read
from PIL import Image
from skimage import data as pictures
from support import SAMPLES, as_bytes, complaints, crop, denoised, invoke, noisy, run, sample

from gdl_denoise import denoise


@pytest.mark.parametrize(("preset", "usual"), [("fast", 3), ("balanced", 3), ("best", 6), ("paper", 10)])
def test_a_given_number_of_iterations_is_obeyed(preset, usual):
    image = noisy(crop())
    default, same, more, most = (
        denoise(image, preset=preset, K=2000 if preset == "paper" else None, iterations=count).image
        for count in (None, usual, 12, 30)
    )
    assert (default == same).all() and (same != more).any() and (more != most).any()


NOISY_SAMPLES = sorted(path.stem for path in SAMPLES.glob("*.png") if not path.stem.endswith("_clean"))


def assert_no_blocks(image):
    result = denoised(image, K=15000).image.astype(float)
    for lines in (result, result.swapaxes(0, 1)):
        steps = np.abs(np.diff(lines, axis=0))
        assert 0.8 < steps[::2].mean() / steps[1::2].mean() < 1.25


def test_a_given_budget_leaves_no_blocks():
    assert_no_blocks(sample("coffee_phone"))


def test_a_given_budget_leaves_no_blocks_in_a_photograph(data):
    assert_no_blocks(read(data / "unpaired" / "Singer.png"))


@pytest.mark.parametrize("budget", [100, 15000])
@pytest.mark.parametrize("name", ["camera_clean", "chelsea_clean"])
@pytest.mark.parametrize("sigma", [2, 5])
def test_a_short_budget_never_makes_light_noise_worse(name, sigma, budget):
    clean = sample(name)
    image = noisy(clean, noises.gaussian(sigma))
    assert psnr(denoised(image, K=budget).image, clean) > psnr(image, clean)


def test_a_short_budget_never_makes_a_texture_worse():
    clean = pictures.gravel()[:256, :256]
    image = noisy(clean, noises.gaussian(5))
    assert psnr(denoised(image, K=15000).image, clean) > psnr(image, clean)


@pytest.mark.parametrize("preset", ["paper", "fast", "balanced"])
@pytest.mark.parametrize("shape", [(), (4,)])
def test_the_suggestion_is_what_auto_uses(preset, shape):
    image = noisy(np.broadcast_to(crop(side=96), (*shape, 96, 96)))
    automatic = denoise(image, K="auto", preset=preset).K
    for budget in (300, 100_000):
        assert denoise(image, K=budget, preset=preset).suggested_K == pytest.approx(automatic, rel=0.03)


def test_the_papers_budget_draws_no_warning_on_the_samples():
    assert not complaints(run(*(SAMPLES / f"{name}.png" for name in NOISY_SAMPLES), "--K", 15000, "-d", "out"))


def test_a_budget_that_blurs_the_picture_draws_a_warning():
    Image.fromarray(as_bytes(noisy(sample("camera_clean"), noises.gaussian(3)))).save("a.png")
    (warning,) = complaints(run("a.png", "--K", 15000, "--preset", "fast"))
    assert "a.png" in warning and "blurred" in warning


@pytest.mark.parametrize("name", NOISY_SAMPLES)
def test_the_papers_automatic_budget_keeps_up_with_its_fixed_one(name):
    own = SAMPLES / f"{name}_clean.png"
    clean = read(own if own.exists() else SAMPLES / f"{name.split('_')[0]}_clean.png")
    fixed, automatic = (psnr(denoised(sample(name), preset="paper", K=K).image, clean) for K in (15000, "auto"))
    assert automatic > fixed - 1


@settings(max_examples=25)
@given(
    st.sampled_from(["grey", "colour", "grey as colour", "two levels", "constant"]),
    st.sampled_from(["uint8", "uint16", "int16", "float32"]),
    st.sampled_from([(), (3,)]),
    st.integers(9, 48),
    st.sampled_from([None, 500]),
)
def test_the_command_and_the_function_agree(kind, dtype, planes, side, budget):
    clean = crop("chelsea" if kind == "colour" else "camera", side)
    image = as_bytes(noisy(np.broadcast_to(clean, (*planes, *clean.shape))))
    if kind == "grey as colour":
        image = image[..., None].repeat(3, axis=-1)
    image = {"two levels": 200 * (image > np.median(image)), "constant": 0 * image + 7}.get(kind, image).astype(dtype)
    np.save("a.npy", image)
    invoke("a.npy", *(["--K", budget] if budget else []))
    options = {"preset": "fast", "n_atoms": 16, "patch_size": 4, "iterations": 1, "K": budget}
    result = denoise(image, channel_axis=-1 if "colour" in kind else None, **options)
    np.testing.assert_array_equal(np.load(Path("a_denoised.npy")), result.image)


def test_grey_stored_as_colour_keeps_the_shapes_of_colour():
    grey = noisy(crop())
    image = grey[..., None].repeat(3, axis=-1)
    alone, result = denoise(grey), denoised(image)
    assert (result.image == alone.image[..., None]).all() and result.dictionary.shape == (256, 192)
    for atoms in (alone.dictionary, result.dictionary):
        assert psnr(denoised(image, dictionary=atoms).image, result.image) > 50
