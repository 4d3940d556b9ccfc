"""Pictures whose small bright things are the measurement. Each is (noisy, clean), of shape (side, side)."""

from collections.abc import Callable

import numpy as np
from lab.simulation.tools import Rng, between, one_of, swell
from scipy import ndimage, special

from gdl_denoise.engine.arrays import Array

# A Gaussian's full width at half height, in its deviations.
FULL_WIDTH = 2.355


def points(side: int, places: Array, fluxes: Array, full_widths: Array | float) -> Array:
    """Gaussians at (points, 2) places, as square pixels collect them."""
    scales = np.reshape(full_widths, (-1, 1)) / FULL_WIDTH
    down, across = (np.diff(special.ndtr((np.arange(side + 1) - 0.5 - at[:, None]) / scales)) for at in places.T)
    return np.asarray(down.T @ (across * fluxes[:, None]))


def _field(rng: Rng, side: int, pixels_a_star: float, full_width: float, faintest: float) -> tuple[Array, Array]:
    """`faintest` is the flux of the commonest stars, in deviations of the sky's noise."""
    count, sky = round(side**2 / pixels_a_star), between(rng, 20, 2000)
    fluxes = faintest * sky**0.5 * np.minimum(1 + rng.pareto(rng.uniform(0.7, 1.3), count), 3000)
    clean = sky * (1 + 0.02 * swell(rng, side, 4)) + points(side, rng.uniform(0, side, (count, 2)), fluxes, full_width)
    return rng.normal(rng.poisson(clean), between(rng, 0.5, 5)).astype(np.float32), clean


def undersampled_stars(rng: Rng, side: int) -> tuple[Array, Array]:
    return _field(rng, side, between(rng, 60, 800), rng.uniform(0.7, 1.4), between(rng, 3, 15))


def crowded_field(rng: Rng, side: int) -> tuple[Array, Array]:
    return _field(rng, side, between(rng, 8, 40), rng.uniform(1.3, 3), between(rng, 2, 20))


def diffraction(rng: Rng, side: int) -> tuple[Array, Array]:
    """Rings of a powder that is coarse enough to show single crystals, on a detector that counts photons."""
    centre, radii = rng.uniform(-0.3, 0.7, 2) * side, rng.uniform(0.2, 1.3, rng.integers(4, 10)) * side
    distance = np.hypot(*(np.indices((side, side)) - centre[:, None, None]))
    ground = between(rng, 3, 500)
    rings = sum(between(rng, 0.1, 5) * np.exp(-0.5 * np.square((distance - each) / 0.8)) for each in radii)
    angles = rng.uniform(0, 2 * np.pi, round(between(rng, 1, 6) * side))
    places = centre + rng.choice(radii, (len(angles), 1)) * np.column_stack([np.sin(angles), np.cos(angles)])
    spots = points(side, places, ground**0.5 * rng.lognormal(3.5, 1.3, len(angles)), rng.uniform(0.7, 1.6))
    clean = ground * (0.3 + np.exp(-distance / side) + rings) + spots
    return rng.poisson(clean).astype(np.int32), clean


def particles(rng: Rng, side: int) -> tuple[Array, Array]:
    """Tracers in a sheet of light, in 8 bits."""
    count, width = round(side**2 / between(rng, 15, 300)), between(rng, 0.8, 2.8)
    fluxes = between(rng, 60, 250) * width**2 * np.exp(-0.5 * np.square(rng.uniform(0, 2.5, count)))
    lit = points(side, rng.uniform(0, side, (count, 2)), fluxes, width * rng.uniform(0.85, 1.2, count))
    clean, gain = between(rng, 6, 30) + lit, between(rng, 0.03, 0.6)
    noisy = rng.normal(gain * rng.poisson(clean / gain), between(rng, 0.5, 2))
    return np.rint(noisy).clip(0, 255).astype(np.uint8), clean.clip(0, 255)


def radar(rng: Rng, side: int) -> tuple[Array, Array]:
    """Point targets in speckle, as intensity or as amplitude."""
    ground = np.exp(0.6 * np.digitize(swell(rng, side, 6), [-0.6, 0, 0.7]) + 0.2 * swell(rng, side, 12))
    count, looks, width = round(side**2 / between(rng, 150, 1500)), one_of(rng, [1, 2, 4]), rng.uniform(0.3, 0.7)
    strengths = rng.lognormal(3.3, 0.9, count) / looks**0.5
    targets = ground * points(side, rng.uniform(0, side, (count, 2)), strengths, max(FULL_WIDTH * width, 1))
    waves = ndimage.gaussian_filter(rng.standard_normal((2, looks, side, side)), width, axes=(2, 3))
    waves *= np.sqrt(ground / 2) / waves.std()
    waves[0] += np.sqrt(targets)
    intensity = np.square(waves).sum(axis=0).mean(axis=0)
    if rng.random() < 0.5:
        return intensity.astype(np.float32), ground + targets
    # The mean amplitude, after Rice.
    means = special.poch(looks, 0.5) * special.hyp1f1(-0.5, looks, -looks * targets / ground) * np.sqrt(ground / looks)
    return np.sqrt(intensity).astype(np.float32), means


KINDS: list[Callable[[Rng, int], tuple[Array, Array]]] = [
    undersampled_stars,
    crowded_field,
    diffraction,
    particles,
    radar,
]
