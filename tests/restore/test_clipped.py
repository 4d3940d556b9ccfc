"""Pictures whose noise is cut off at black or white."""

import numpy as np
from lab.corpus import psnr
from skimage import data, transform
from support import as_bytes

from gdl_denoise import denoise

CAMERA = transform.resize(data.camera(), (200, 200), preserve_range=True, anti_aliasing=True)
HARSH = (CAMERA - 128) * 5 + 128


def test_a_merged_burst_keeps_its_blacks():
    clean = np.maximum(CAMERA - 40, 0)
    shots = as_bytes(np.random.default_rng(0).normal(clean, 25, (6, *clean.shape)))
    # Their plain mean is 10 there.
    assert denoise(shots, merge=True).image[clean == 0].mean() < 3


def test_black_things_with_straight_edges_make_no_panels():
    for seed in range(6):
        image = as_bytes(np.random.default_rng(seed).normal(HARSH, 50))
        assert psnr(denoise(image, preset="fast").image, as_bytes(HARSH)) > psnr(image, as_bytes(HARSH)) + 1


def test_a_noise_region_that_is_cut_off_raises_a_doubt():
    image = as_bytes(np.random.default_rng(0).normal(CAMERA, 15))
    image[:40, :40] = 0
    assert denoise(image, noise_region=(4, 4, 24, 24)).doubts == ("noise not measured",)
