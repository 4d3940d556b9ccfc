"""Get a plane ready: working units, missing values, and what its noise is."""

from dataclasses import dataclass

import numpy as np

from gdl_denoise.engine.arrays import Array
from gdl_denoise.noise.estimate import estimate_noise, even_noise, sample_rows, value_step
from gdl_denoise.noise.fill import fill_missing
from gdl_denoise.noise.impulses import find_impulses
from gdl_denoise.noise.model import NoiseModel, Spectrum
from gdl_denoise.restore.settings import Settings
from gdl_denoise.restore.units import Units

# Thinner images are mirrored out to this side, or the patch size if that is larger.
_LEAST_SIDE = 8


@dataclass(frozen=True)
class Survey:
    """One (height, width, channels) plane. Its arrays are in working units, and may be padded."""

    pixels: Array
    missing: Array | None
    units: Units
    noise: NoiseModel  # as found, or as given
    estimated_sigma: float
    impulse_fraction: float


def _mirrored(array: Array, side: int) -> Array:
    lacking = [(0, max(side - length, 0)) for length in array.shape[:2]]
    return np.pad(array, [*lacking, (0, 0)], mode="symmetric") if min(array.shape[:2]) < side else array


def survey(plane: Array, unknown: Array | None, settings: Settings) -> Survey:
    """`unknown` marks the values, finite or not, that must have no effect."""
    units = Units.of(plane, unknown)
    pixels = units.to_working(plane, unknown)
    known = sample_rows(pixels) if unknown is None else sample_rows(pixels)[~sample_rows(unknown)]
    step, missing = value_step(known), unknown
    if unknown is not None:
        fill_missing(pixels, unknown)
    impulses = None if settings.keeps_pixels else find_impulses(pixels, step, sample_rows(pixels))
    impulse_fraction = 0.0
    observed = pixels
    if impulses is not None:
        if unknown is not None:
            impulses &= ~unknown
        impulse_fraction = np.count_nonzero(impulses) / impulses.size
        missing = impulses if unknown is None else np.logical_or(impulses, unknown, out=impulses)
        observed = pixels.copy() if settings.preset == "paper" else pixels
        fill_missing(observed, missing)

    noise = found = estimate_noise(observed, missing, step)
    if settings.sigma is not None:
        sigma = min(settings.sigma / units.scale, 1e3)
        # A far-off estimate has measured something else, so its spectrum says nothing about this noise.
        spectrum = found.spectrum if sigma / 2 < found.sigma < sigma * 2 else Spectrum.white(plane.shape[2])
        noise = even_noise(sigma, spectrum, found.clipping)
    if settings.preset == "paper":
        missing = unknown
    side = max(_LEAST_SIDE, settings.patch_size)
    missing = None if missing is None else _mirrored(missing, side)
    return Survey(_mirrored(pixels, side), missing, units, noise, found.sigma, impulse_fraction)
