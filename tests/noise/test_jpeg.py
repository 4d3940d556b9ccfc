import io

import numpy as np
import pytest
from lab import noises
from lab.corpus import psnr, read
from lab.sweep import scenes
from PIL import Image
from support import as_bytes, denoised, noisy, sample

from gdl_denoise.noise.jpeg import luma_steps

COFFEE = sample("coffee_clean")
DRAWING = as_bytes(255 * scenes.drawing(np.random.default_rng(1), 192))


def compressed(image, quality, **options):
    stream = io.BytesIO()
    Image.fromarray(as_bytes(image)).save(stream, "JPEG", quality=quality, **options)
    with Image.open(stream) as file:
        return np.asarray(file), np.reshape(file.quantization[0], (8, 8))


@pytest.mark.parametrize(("quality", "subsampling", "top", "left"), [(50, 2, 0, 0), (75, 0, 3, 5), (65, 2, 7, 1)])
def test_the_table_is_read_from_cropped_pixels(quality, subsampling, top, left):
    pixels, table = compressed(noisy(COFFEE, noises.gaussian(5)), quality, subsampling=subsampling)
    steps = luma_steps(np.float32(pixels[top:, left:] / 255), 1 / 255) * 255
    np.testing.assert_allclose(steps[1:3, :3], table[1:3, :3], rtol=0.25)
    assert np.abs(np.log2(steps / table)).max() < 1.6


@pytest.mark.parametrize(
    "image",
    [COFFEE, DRAWING, as_bytes(noisy(COFFEE)), as_bytes(255 * scenes.pixel_art(np.random.default_rng(0), 192))],
    ids=["photograph", "drawing", "noisy", "pixel art"],
)
def test_what_was_never_compressed_has_no_table(image):
    assert luma_steps(np.float32(image), 1.0) is None


def test_a_drawing_loses_its_ringing_unless_told_that_there_is_no_noise():
    image, _ = compressed(DRAWING, 50)
    result = denoised(image)
    assert psnr(result.image, DRAWING) > psnr(image, DRAWING) + 0.6 and not result.doubts
    assert result.noise.sigma < 3
    np.testing.assert_array_equal(denoised(image, sigma=0).image, image)


@pytest.mark.parametrize(("name", "floor"), [("pages/jpeg_drawing", 32.3), ("cases/jpeg_over_noise", 33.75)])
def test_outside_cases(data, name, floor):
    image, clean = (read(data / f"{name}_{kind}.png") for kind in ("real", "mean"))
    assert psnr(denoised(image).image, clean) > floor
