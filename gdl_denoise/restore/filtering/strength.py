"""A frame as the filter sees it: with its noise scaled by the caller's strengths."""

import numpy as np

from gdl_denoise.coding.noisy_image import NoisyImage
from gdl_denoise.frame import Frame
from gdl_denoise.noise.model import NoiseModel
from gdl_denoise.settings import Settings

# Far beyond the strength that leaves only patch means; more would overflow.
_STRONGEST = 1e4


def noise_to_remove(frame: Frame, settings: Settings) -> NoiseModel:
    return frame.known_noise.to_remove(min(settings.strength, _STRONGEST), settings.chroma_strength)


def noisy_image(frame: Frame, settings: Settings) -> NoisyImage:
    image = NoisyImage(frame.pixels, frame.missing, noise_to_remove(frame, settings).variance)
    if frame.no_data is None or frame.missing is None:
        return image
    # Only what is to be filled in needs a looser fit.
    filled = 1 - np.count_nonzero(frame.no_data) / np.count_nonzero(frame.missing)
    return image._replace(gap_variance=image.gap_variance * filled)
