import numpy as np
import pytest
from lab.sweep import scenes
from support import denoised, error

from gdl_denoise.noise.estimate import clipping_of, value_step
from gdl_denoise.noise.photons import counted_level

THREADS = 0.03 + 15 * (scenes.filaments(np.random.default_rng(2), 160) - 0.15).clip(0)


def level_of(image):
    image = np.float32(image)
    return counted_level(image, None, value_step(image), clipping_of(image))


@pytest.mark.parametrize("clean", [THREADS, np.full((96, 96, 3), 0.1), np.full((96, 96, 1), 2.5)])
def test_counts_have_the_variance_of_their_light(clean):
    level = level_of(7 * np.random.default_rng(0).poisson(clean) + 100)
    assert level.curve_at(np.full((1, clean.shape[2]), 100 + 7 * 2.0)) == pytest.approx(49 * 2, rel=0.02)


def test_drawings_and_other_noise_are_no_counts():
    rng = np.random.default_rng(0)
    others = [np.rint(THREADS), np.rint(4 * scenes.ink(rng, 128)), np.rint(rng.normal(THREADS, 3).clip(0))]
    assert [level_of(each) for each in others] == [None] * 3


@pytest.mark.parametrize("margin", [0, 30])
def test_threads_on_a_black_ground_lose_their_noise_also_in_an_empty_canvas(margin):
    counts = 900 * np.random.default_rng(0).poisson(THREADS[..., 0]) + 100
    result = denoised(np.pad(counts, (0, margin)).astype(np.uint16)).image
    clean = 900 * THREADS[..., 0] + 100
    assert error(result[:160, :160], clean) < 0.55 * error(counts, clean) and not result[160:].any()
