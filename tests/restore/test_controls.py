"""What the caller says of the noise outranks the estimate, and the check of the result says when it has doubts."""

from dataclasses import replace
from pathlib import Path

import numpy as np
import pytest
from lab import noises
from lab.corpus import psnr, read
from lab.sweep import scenes
from PIL import Image
from skimage import data as pictures
from support import as_bytes, complaints, crop, denoised, error, noisy, records, run, sample, save_noisy

from gdl_denoise.noise.confidence import Confidence
from gdl_denoise.restore import measure

FUR = sample("chelsea_clean")[64:192, 64:192].mean(axis=2)
# Grain over a texture that fills the frame, but for one even corner.
GRAVEL = pictures.gravel()[:160, :160].astype(float)
GRAVEL[:40, :48] = 120
GRAINY = noisy(GRAVEL, noises.blurred(12, 0.8))


@pytest.mark.parametrize(
    ("control", "values"), [("sigma", [0.5, 2.3, 2.5, 5, 9, 10.5, 30]), ("strength", [0.5, 1, 1.5, 3])]
)
def test_more_never_removes_less(control, values):
    image = noisy(FUR, noises.blurred(6, 1))
    removed = [error(denoised(image, **{control: value}).image, image) for value in values]
    assert removed == sorted(removed) and removed[-1] > 6


@pytest.mark.parametrize(("corrupt", "correlation"), [(noises.gaussian(12), 0), (noises.blurred(12, 0.8), 0.67)])
def test_a_noise_region_is_measured_and_believed(corrupt, correlation):
    image = noisy(GRAVEL, corrupt)
    result = denoised(image, noise_region=(0, 0, 48, 40))
    assert (result.noise.sigma, result.noise.correlation) == (
        pytest.approx(12, rel=0.12),
        pytest.approx(correlation, abs=0.12),
    )
    assert psnr(result.image, GRAVEL) > psnr(image, GRAVEL) + 0.5 and not result.doubts


def test_a_noise_region_on_texture_raises_a_doubt():
    image = noisy(np.hstack([GRAVEL[:, 96:], np.full((160, 96), 120)]), noises.gaussian(8))
    assert denoised(image, noise_region=(8, 60, 48, 48)).doubts == ("texture may be lost",)
    assert denoised(image, noise_region=(100, 60, 48, 48)).doubts == ()


@pytest.mark.parametrize(
    "options",
    [
        {"noise_region": (0, 0, 15, 16)},
        {"noise_region": (150, 0, 16, 16)},
        {"noise_region": (0, 0, 16)},
        {"noise_region": (0, 0, 16, 16), "sigma": 3},
        {"keep_grain": 1.5},
    ],
)
def test_bad_controls_are_named(options):
    with pytest.raises(ValueError, match=r"noise.region|keep_grain"):
        denoised(GRAINY, **options)


@pytest.mark.parametrize("preset", ["paper", "balanced"])
def test_kept_grain_is_an_even_share_of_what_was_removed_without_the_impulses(preset):
    plain = noisy(crop(side=96), noises.gaussian(10))
    hits = np.random.default_rng(0).random(plain.shape) < 0.02
    image = np.where(hits, 600, plain)
    none, some = (denoised(image, preset=preset, keep_grain=share) for share in (0, 0.4))
    # Now and then a peak of the noise is taken for an impulse too.
    assert np.isclose(some.image, 0.6 * none.image + 0.4 * image, atol=0.01)[~hits].mean() > 0.999
    np.testing.assert_allclose(some.image[hits], none.image[hits], atol=0.01)
    assert not some.doubts


def misjudging(monkeypatch, change):
    real = measure.estimate_noise
    monkeypatch.setattr(measure, "estimate_noise", lambda *arguments: change(real(*arguments)))


def test_a_second_try_removes_white_noise_that_the_estimate_missed(monkeypatch):
    image = noisy(FUR)
    expected = psnr(denoised(image).image, FUR)
    misjudging(monkeypatch, lambda noise: noise.scaled(0.01))
    result = denoised(image)
    assert psnr(result.image, FUR) > expected - 0.5 and not result.doubts
    assert error(denoised(image, sigma=2).image, image) < 2


def test_a_second_try_gives_back_type_that_was_taken_for_noise(monkeypatch):
    clean = as_bytes(230 - 200 * scenes.ink(np.random.default_rng(1), 128)[..., 0])
    misjudging(monkeypatch, lambda noise: measure.told.with_sigma(noise, 0.5, np.zeros((1, 1))))
    assert psnr(denoised(clean).image, clean) > 40
    told = denoised(clean, sigma=100)
    assert psnr(told.image, clean) < 25 and "texture may be lost" in told.doubts


def test_grain_that_is_not_believed_is_a_doubt_in_a_stack_too(monkeypatch):
    misjudging(monkeypatch, lambda noise: replace(noise, confidence=Confidence(1, 0.2)))
    stack = np.stack([noisy(FUR, noises.blurred(15, 1), variant) for variant in range(3)])[..., None]
    assert denoised(stack).doubts == ("noise left in",)
    assert denoised(stack[0], strength=0.5).doubts == ()


def test_the_command_reports_a_doubt_everywhere_and_strict_makes_it_fail():
    Image.fromarray(as_bytes(230 - 200 * scenes.ink(np.random.default_rng(1), 128)[..., 0])).save("page.png")
    save_noisy("fine.png")
    common = ("page.png", "fine.png", "gone.png", "--sigma", 45, "--json", "--report", "a.html")
    done = run(*common, status=1)
    page, fine, gone = (each["doubts"] for each in records(done))
    assert "texture may be lost" in page and (fine, gone) == ([], None)
    (warning,) = (line for line in complaints(done) if "texture may be lost" in line)
    assert "page.png" in warning and "--strength" in warning
    assert Path("a.html").read_text().count("<mark>") == 2
    run("page.png", "--sigma", 45, "-d", "lax")
    run("page.png", "--sigma", 45, "--strict", "-d", "strict", status=3)
    assert Path("strict/page_denoised.png").exists()


def test_a_doubt_outlasts_skip_existing():
    Image.fromarray(as_bytes(230 - 200 * scenes.ink(np.random.default_rng(1), 128)[..., 0])).save("page.png")
    save_noisy("fine.png")
    common = ("page.png", "fine.png", "--sigma", 45, "--json", "--skip-existing")
    run(*common)
    again = run(*common)
    (warning,) = complaints(again)
    assert "page.png" in warning and "doubt" in warning and {each["status"] for each in records(again)} == {"skipped"}
    page, fine = records(run(*common, "--strict", status=3))
    assert "texture may be lost" in page["doubts"] and fine["status"] == "skipped"


def test_the_command_takes_a_noise_region_and_keeps_grain():
    image = as_bytes(GRAINY)
    Image.fromarray(image).save("a.png")
    run("a.png", "--noise-region", "0,0,48,40", "--keep-grain", 0.3, "--strict")
    expected = denoised(image, noise_region=(0, 0, 48, 40), keep_grain=0.3).image
    np.testing.assert_array_equal(read(Path("a_denoised.png")), expected)
    (line,) = complaints(run("a.png", "--noise-region", "150,0,16,16", status=1))
    assert "a.png" in line and "160×160" in line
    for wrong in (["--noise-region", "0,0,8,8"], ["--noise-region", "0,0,16,16", "--sigma", 2], ["--keep-grain", 2]):
        assert len(run("a.png", *wrong, status=2).stderr.splitlines()) == 1


def test_premultiplied_colour_stays_consistent_with_its_noisy_alpha():
    import tifffile

    rng, colour = np.random.default_rng(0), sample("coffee_clean")[64:160, 64:160] / 255
    cover = np.tile(np.linspace(0.1, 0.9, 96), (96, 1))[..., None]
    alpha = rng.binomial(32, cover) / 32
    render = np.dstack([(colour + rng.normal(0, 0.03, colour.shape)) * alpha, alpha]).astype(np.float32)
    tifffile.imwrite("a.tif", render, photometric="rgb", extrasamples=["assocalpha"])
    run("a.tif", "--only-image")
    result = tifffile.imread("a_denoised.tif")
    np.testing.assert_array_equal(result[..., 3], render[..., 3])
    for ground in (0.5, 1):
        after, before = (each[..., :3] + ground * (1 - each[..., 3:]) for each in (result, render))
        truth = colour * cover + ground * (1 - cover)
        assert error(after, truth) < error(before, truth)
