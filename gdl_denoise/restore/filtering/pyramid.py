"""An image at ever coarser scales, each with its noise.

Noise that is wider than a patch survives in the patch's mean. At half the size it fits inside one.
"""

from typing import NamedTuple

import numpy as np

from gdl_denoise.coding.noisy_image import NoisyImage
from gdl_denoise.engine.arrays import Array
from gdl_denoise.engine.filters import binomial_sum, enlarge, halve
from gdl_denoise.noise.model import NoiseModel
from gdl_denoise.noise.spectrum import Spectrum

# The coarsest patches then span 64 pixels. Beyond that a picture outweighs any noise.
_SCALES = 4
# Smaller copies hold too few patches to tell anything.
_LEAST_SIDE = 24


class Scale(NamedTuple):
    image: NoisyImage
    spectrum: Spectrum  # of variance one
    shrinking: int


def coarser_scales(pixels: Array, noise: NoiseModel) -> list[Scale]:
    """The copies of half the size and less, coarsest first."""
    scales, spectrum = [], noise.spectrum
    for factor in (2**scale for scale in range(1, _SCALES)):
        if min(pixels.shape[:2]) < 2 * _LEAST_SIDE:
            break
        pixels, spectrum = halve(pixels), spectrum.halved()

        def variance(
            brightness: Array, rows: Array, columns: Array, factor: int = factor, share: float = spectrum.variance
        ) -> Array:
            return noise.variance(brightness, (rows + 0.5) * factor - 0.5, (columns + 0.5) * factor - 0.5) * share

        scales.append(Scale(NoisyImage(pixels, None, variance), spectrum.normalised(), factor))
    return scales[::-1]


def overlooked(removed: Array, removed_beneath: Array, doubt: Array) -> Array:
    """The noise that the coarser scale has found and this one has not. Where `doubt` is 1, half of it.

    Only the lower half of the coarser scale's frequencies is taken, because it rings in the upper half
    (Facciolo, Pierazzo and Morel, "Conservative scale recomposition for multiscale denoising").
    """
    difference = np.pad(removed_beneath - halve(removed), ((1, 1), (1, 1), (0, 0)), mode="edge")
    blurred = binomial_sum(difference)[1:-1, 1:-1]
    return enlarge(blurred / (16 * (1 + halve(doubt[..., None]))), 2, removed.shape)
