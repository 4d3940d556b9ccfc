"""A noise model in the words of photographers and microscopists."""

import numpy as np

from gdl_denoise.engine.arrays import Array
from gdl_denoise.noise.estimator.cells import blockiness
from gdl_denoise.noise.model import NoiseModel
from gdl_denoise.noise.spectrum import BINS


def kinds_of(noise: NoiseModel, image: Array, is_raw: bool) -> list[str]:
    """These bars only choose words. The filter takes no notice of them."""
    if noise.sigma == 0 or noise.confidence.of_level < 0.1:
        return []
    power, is_white = noise.spectrum.power, noise.spectrum.smoothness < 0.4
    coarse, fine = power[:, : BINS // 4, : BINS // 4].mean(axis=(1, 2)), power[:, BINS // 2 :].mean(axis=(1, 2))
    is_enlarged = fine[0] < 0.01 * coarse[0]
    found = {
        "white noise": is_white and noise.photon_worth <= 0.07,
        "shot noise": is_white and noise.photon_worth > 0.07,
        "grain": not is_white and not is_enlarged,
        "enlarged grain": is_enlarged,
        "colour blotches": not is_white and coarse[1:].sum() > max(0.3 * coarse[0], 10 * fine[1:].sum()),
        "JPEG blocks": not is_raw and min(image.shape[:2]) >= 64 and blockiness(image) > 0.05,
        "uneven across the frame": np.log(noise.level.field + 1e-3).std() > 0.3,
    }
    return [name for name, is_there in found.items() if is_there]
