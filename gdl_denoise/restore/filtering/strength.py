"""A frame as the filter sees it: with its noise scaled by the caller's strengths."""

from gdl_denoise.coding.noisy_image import NoisyImage
from gdl_denoise.frame import Frame
from gdl_denoise.noise.model import NoiseModel
from gdl_denoise.settings import Settings

# Far beyond the strength that leaves only patch means; more would overflow.
_STRONGEST = 1e4


def noise_to_remove(frame: Frame, settings: Settings) -> NoiseModel:
    return frame.known_noise.to_remove(min(settings.strength, _STRONGEST), settings.chroma_strength)


def noisy_image(frame: Frame, settings: Settings) -> NoisyImage:
    return NoisyImage(frame.pixels, frame.missing, noise_to_remove(frame, settings).variance)
