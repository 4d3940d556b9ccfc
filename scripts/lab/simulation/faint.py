"""Pictures at the limit of detection: empty fields, smooth ones, and spots and threads that noise all but hides."""

import numpy as np
from lab.simulation.pictures import specimen
from lab.simulation.tools import Pair, Rng, between, blur, normal, one_of, single, swell
from lab.sweep import cases, scenes

from gdl_denoise.engine.arrays import Array


def _detected(rng: Rng, photons: Array) -> Pair:
    """Counted exactly, or by a camera with read noise and perhaps a multiplier."""
    counts = single(rng.poisson(photons))
    if rng.random() < 0.5:
        shape = between(rng, 1, 20)
        counts = single(rng.gamma(counts * shape + 1e-9) / shape) + between(rng, 0.1, 3) * normal(rng, *counts.shape)
    return Pair(counts, single(photons), True)


def featureless(rng: Rng, side: int) -> Pair:
    """Flat, or with shading that may be far steeper than the noise."""
    shading = swell(rng, side, int(rng.integers(2, 6)))[..., None]
    if rng.random() < 0.55:
        return _detected(rng, between(rng, 0.3, 30) * np.exp(one_of(rng, [0, between(rng, 0.05, 0.6)]) * shading))
    clean = 1 + one_of(rng, [0, between(rng, 0.003, 0.3)], (1, 2)) * blur(shading, 4)
    noise = one_of(rng, [cases.read_noise, cases.grain], (3, 1))
    return Pair(single(noise(rng, clean, between(rng, 0.0003, 0.1))), single(clean), noise is cases.read_noise)


def dim(rng: Rng, side: int) -> Pair:
    """Through optics, so that nothing is sharp, and on a ground that glows too."""
    draw = one_of(rng, [scenes.spots, scenes.filaments, scenes.organs, None], (3, 1.5, 0.5, 4))
    glow = specimen(rng, side, between(rng, 0.7, 3)) if draw is None else single(draw(rng, side))
    glow, ground = blur(glow, between(rng, 0.3, 1.8)), between(rng, 0.5, 40)
    return _detected(rng, ground + between(rng, 1, 25) * ground**0.5 * glow / glow.max())


def puncta(rng: Rng, side: int) -> Pair:
    """Many like spots, each about as high as the noise."""
    points, width = rng.random((side, side, 1)) < between(rng, 5e-4, 8e-3), between(rng, 1, 2.5)
    glow, ground = blur(single(points * rng.uniform(0.6, 1.2, points.shape)), width), between(rng, 0.7, 60)
    return _detected(rng, ground + between(rng, 1.2, 6) * ground**0.5 * 2 * np.pi * width * glow)
