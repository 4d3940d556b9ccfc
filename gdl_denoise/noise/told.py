"""Noise as the caller tells it: by its deviation, or by a place that shows nothing else. It is believed."""

from dataclasses import replace

import numpy as np

from gdl_denoise.engine.arrays import Array, median, middle
from gdl_denoise.engine.grid import Grid
from gdl_denoise.noise.confidence import Confidence
from gdl_denoise.noise.estimator.bands import BANDS, CELL, averaging, interpolation, leakage
from gdl_denoise.noise.estimator.cells import band_powers, coefficients_by_scale, in_opponent_colours
from gdl_denoise.noise.model import LEAST_VARIANCE, Level, NoiseModel
from gdl_denoise.noise.spectrum import Spectrum
from gdl_denoise.region import Box

# Within this factor of the measured deviation, a given one is the same noise.
_NEAR = 2.0
# Noise far below a picture's own grain is its share of that grain, or the filter would err by more than the noise.
# Such grain is at most this share of the range, so a larger deviation is believed whatever was measured.
_OWN_GRAIN = 0.005
_LONGEST_SIDE = 256
# The log powers of white noise scatter by less than this many times what chance explains.
_WHITE_SCATTER = 1.6


def _water_filled(power: Array, mean: float) -> Array:
    """`power`, cut off at the height at which it has this mean."""
    heights = np.sort(power, axis=None)
    means = (np.cumsum(heights) + heights * np.arange(len(heights))[::-1]) / len(heights)
    return np.minimum(power, np.interp(mean, [0, *means], [0, *heights]))


def _finest_grain(image: Array) -> float:
    """The deviation of white noise whose 2×2 squares would twist as much."""
    twists = np.diff(np.diff(middle(image, _LONGEST_SIDE), axis=0), axis=1)
    return float(median(np.abs(twists))) / (2 * 0.6745) if twists.size else 0.0


def with_sigma(found: NoiseModel, sigma: float, image: Array) -> NoiseModel:
    """One level for the whole frame. At every frequency, the power only ever rises with `sigma`.

    Near the measured deviation, the spectrum is the measured one. What is told beyond that is white. And far below it,
    the measurement took texture for grain, so its strongest frequencies are the first to go.
    """
    variance = max(sigma * sigma, LEAST_VARIANCE**2)
    shaped = float(np.clip(variance, (found.sigma / _NEAR) ** 2, (found.sigma * _NEAR) ** 2))
    power = found.spectrum.power * (shaped / variance)
    power = _water_filled(power, 1) if shaped > variance else power + (1 - shaped / variance)
    grain = min(0.75 * _finest_grain(image), _OWN_GRAIN) if sigma else 0.0
    kept = min(shaped / variance, variance / shaped) if shaped else 0.0
    # The channels keep their proportions, as far as the measurement is of this noise.
    shares = found.level.curves.mean(axis=1, dtype=float) ** kept + LEAST_VARIANCE**2
    return replace(
        found,
        level=Level.even(variance * shares / shares.mean()),
        spectrum=Spectrum(power).normalised(),
        sigma=sigma,
        whiteness=1 - kept * (1 - found.whiteness),
        shift=None if found.shift is None else found.shift * np.float32(kept),
        confidence=Confidence(variance / max(grain**2, variance)),
    )


def _without_ground(region: Array) -> Array:
    """Less the quadratic surface that fits each channel best."""
    down, across = (
        each.ravel() for each in np.meshgrid(*(np.linspace(-1, 1, side) for side in region.shape[:2]), indexing="ij")
    )
    surfaces = np.column_stack([np.ones_like(down), down, across, down * across, down**2, across**2])
    values = region.reshape(len(surfaces), -1)
    return (values - surfaces @ np.linalg.lstsq(surfaces, values)[0]).reshape(region.shape).astype(np.float32)


def _spectrum_of(noise: Array, deviations: Array) -> Spectrum:
    grid, channels = Grid.strided(noise.shape, CELL, CELL // 2), noise.shape[2]
    by_scale = in_opponent_colours(coefficients_by_scale(noise, grid), np.tile(deviations, (grid.total, 1)))
    powers = band_powers(by_scale).mean(axis=0)[: min(channels, 3)] + 1e-4
    is_fine = averaging(0).any(axis=0)
    # A small region holds too few coarse waves to measure, so those take after the coarsest that it does hold.
    coarsest = powers[:, is_fine][:, -3:].mean(axis=1, keepdims=True)
    is_held = [min(noise.shape[:2]) >= 2 * band.size * 2**band.scale or band.scale == 0 for band in BANDS]
    powers = np.where(is_held, powers, coarsest)
    counts = np.array([band.width**2 for band in BANDS])[is_fine] * noise[..., 0].size / CELL**2
    if np.mean(np.square(np.log(powers[:, is_fine] / powers[:, is_fine].mean())) * counts / 2) < _WHITE_SCATTER**2:
        return Spectrum.white(channels)
    # Short blocks leak power into weak bands, and one round of correction takes most of that out again.
    logs = 2 * np.log(powers) - np.log(np.exp(np.log(powers) @ interpolation()) @ leakage())
    return Spectrum.of_colours(np.exp(logs @ interpolation()), channels).normalised()


def from_region(found: NoiseModel, image: Array, missing: Array | None, place: Box) -> NoiseModel:
    """What a place shows of noise on smooth ground. Where `found` agrees with it, its curve of brightness is kept."""
    region, channels = middle(image[place], _LONGEST_SIDE), image.shape[2]
    region = np.pad(region, [*((0, max(CELL - side, 0)) for side in region.shape[:2]), (0, 0)], mode="symmetric")
    noise, brightness = _without_ground(region), region.mean(axis=(0, 1))
    known = np.ones(1) if missing is None else np.maximum(1 - missing[place].mean(axis=(0, 1)), 0.1)
    shown = np.square(noise, dtype=float).mean(axis=(0, 1)) / known
    if shown.max() <= LEAST_VARIANCE:
        return NoiseModel(Level.even(shown), Spectrum.white(channels), found.clipping, 0.0)
    variances = shown = np.maximum(shown, 1e-4 * shown.max()).astype(np.float32)
    for _ in range(4):
        variances = variances * shown / found.clipping.observed_variance(brightness, variances)
    level, spectrum = found.level.without_field(), _spectrum_of(noise, np.sqrt(shown))
    ratios = variances / level.curve_at(brightness[None], level.field)[0]
    sigma = float(np.sqrt(variances.mean()))
    if found.sigma and (np.abs(np.log(ratios)) < np.log(_NEAR)).all():
        level = replace(level, curves=level.curves * ratios[:, None], gains=level.gains * ratios)
        sigma = found.sigma * float(np.sqrt(ratios.mean()))
    else:
        level = Level.even(variances)
    return NoiseModel(level, spectrum, found.clipping, sigma, whiteness=1 - spectrum.smoothness)
