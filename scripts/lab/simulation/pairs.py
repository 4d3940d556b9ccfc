"""Noisy and clean pairs of every kind, in the mix that the noise estimate should expect."""

from collections.abc import Callable

import cv2
import numpy as np
from lab.simulation import faint, hard_pairs
from lab.simulation.camera import photograph
from lab.simulation.pictures import grey, scene, specimen, texture
from lab.simulation.tools import Pair, Rng, between, blur, compressed, normal, one_of, resized, rounded, single, swell

from gdl_denoise.engine.arrays import Array


def _finished_picture(rng: Rng, side: int) -> Array:
    """As pictures are published: shrunk or scanned, crisp, and at times sharpened or compressed."""
    picture = scene(rng, side, between(rng, 0.5, 1.6), one_of(rng, [0.06, 0.2]))
    if rng.random() < 0.5:
        picture = blur(picture, rng.uniform(0.3, 0.8))
    if rng.random() < 0.4:
        picture += rng.uniform(0.2, 1.2) * (picture - blur(picture, rng.uniform(0.7, 1.5)))
    picture = grey(picture) if rng.random() < 0.5 else picture
    return compressed(rng, picture, 85, 98) if rng.random() < 0.35 else rounded(picture)


def _level(rng: Rng, clean: Array) -> Array:
    """A deviation of about one: even, or varying with place, brightness or channel."""
    side, angle = len(clean), one_of(rng, [0, np.pi / 4, rng.uniform(0, 2 * np.pi)])
    down, across = np.meshgrid(*[np.linspace(-1, 1, side, dtype=np.float32)] * 2, indexing="ij")
    slope = (down * np.sin(angle) + across * np.cos(angle)) / (abs(np.sin(angle)) + abs(np.cos(angle)))
    fields: list[Callable[[], Array]] = [
        lambda: np.ones_like(slope),
        lambda: 1 + one_of(rng, [1, rng.uniform(0.3, 1)]) * slope,
        lambda: 0.4 + rng.uniform(0.3, 1) * (down**2 + across**2),
        lambda: np.where(slope > rng.uniform(-0.3, 0.3), 1, one_of(rng, [0, rng.uniform(0, 0.6)])),
        lambda: np.exp(0.4 * swell(rng, side, 3)),
    ]
    level = one_of(rng, fields, (14, 2, 1, 1, 1))()[..., None] * np.ones_like(clean)
    if rng.random() < 0.15:
        level *= (clean.clip(0) / clean.mean() + between(rng, 0.02, 1)) ** one_of(rng, [0.5, 1], (3, 1))
    if rng.random() < 0.15:
        level *= np.exp(0.35 * normal(rng, clean.shape[2]))
    return level.astype(np.float32)


def _stored(rng: Rng, image: Array) -> Array:
    return one_of(rng, [image, rounded(image)])


def noiseless(rng: Rng, side: int) -> Pair:
    picture = _finished_picture(rng, side)
    return Pair(picture, picture)


def white(rng: Rng, side: int) -> Pair:
    clean = _finished_picture(rng, side)
    if rng.random() < 0.15:
        photons = between(rng, 1, 1000)
        return Pair(_stored(rng, single(rng.poisson(clean * photons) / photons)), clean, True)
    sigma = one_of(rng, [between(rng, 2.5, 10), between(rng, 8, 80)]) / 255
    return Pair(_stored(rng, clean + sigma * _level(rng, clean) * normal(rng, *clean.shape)), clean, True)


def developed(rng: Rng, side: int, finished: bool = False) -> Pair:
    # At a sensor's full size, most of a photograph is a plain surface or out of focus.
    zoom = between(rng, 0.55, 4.5) if finished else between(rng, 0.7, 10)
    pair = photograph(rng, scene(rng, side, zoom, one_of(rng, [0.008, 0.08])), finished)
    if rng.random() < 0.15:
        # A black-and-white print, or one channel, as from a microscope's colour camera.
        weights = one_of(rng, [single([0.3, 0.6, 0.1]), *np.eye(3, dtype=np.float32)], (3, 1, 1, 1))
        return Pair(rounded(pair[0] @ weights)[..., None], (pair[1] @ weights)[..., None])
    return Pair(*pair)


def from_camera(rng: Rng, side: int) -> Pair:
    return developed(rng, side, finished=True)


def from_compact_camera(rng: Rng, side: int) -> Pair:
    """Its lens and its own filters leave little that is as fine as the noise."""
    return Pair(*photograph(rng, scene(rng, side, between(rng, 1.5, 12), one_of(rng, [0.008, 0.06])), True, True))


def textured(rng: Rng, side: int) -> Pair:
    """One crisp texture from edge to edge, clean or under light noise."""
    clean = texture(rng, side, between(rng, 0.6, 1.4))
    clean = rounded(grey(clean) if rng.random() < 0.5 else clean)
    if rng.random() < 0.5:
        return Pair(clean, clean)
    return Pair(_stored(rng, clean + between(rng, 2.5, 14) / 255 * normal(rng, *clean.shape)), clean, True)


def sensor_sites(rng: Rng, side: int) -> Pair:
    """Every second pixel of a sharp picture, in linear light, as the sites of a mosaic are. Its detail aliases."""
    light = scene(rng, 2 * side, between(rng, 0.8, 2), 0.06) ** np.float32(2.2)
    clean = np.dstack([light[::2, ::2, 0], light[::2, 1::2, 1], light[1::2, 1::2, 2]]) * rng.uniform(0.4, 1, 3)
    photons = between(rng, 100, 5000)
    noisy = (rng.poisson(clean * photons) + between(rng, 0.5, 5) * normal(rng, *clean.shape)) / photons
    return Pair(single(2 * noisy), single(2 * clean), True)


def micrograph(rng: Rng, side: int) -> Pair:
    """Photons through a detector: a photomultiplier whose amplifier trails along the row, or a camera."""
    clean, photons = specimen(rng, side, between(rng, 0.7, 2.5)), between(rng, 4, 500)
    counts = single(rng.poisson(clean * photons))
    if rng.random() < 0.5:
        # Multiplying electrons adds noise of its own to each photon.
        shape = between(rng, 1, 6)
        counts = single(rng.gamma(counts * shape + 1e-9) / shape)
    noise = (counts + between(rng, 0.05, 3) * normal(rng, *clean.shape)) / photons - clean
    trail, halo = rng.uniform(0.06, 0.3), between(rng, 0.4, 1.3)
    spreads: list[Callable[[Array], Array]] = [
        lambda x: x,
        lambda x: x + trail * np.roll(x, 1, 1) + trail**2 * np.roll(x, 2, 1),
        lambda x: x + 4 * trail * blur(x, 2 * halo),
        lambda x: (blur(x, halo) + trail / 3 * x) * (1 + 2 * halo),
        lambda x: resized(x[::2, ::2], side, side, cv2.INTER_LINEAR),
    ]
    spread = one_of(rng, spreads, (4, 2.5, 2.5, 2, 1))
    offset = np.float32(one_of(rng, [0, rng.uniform(0, 0.05)]))
    return Pair(_stored(rng, clean + spread(noise) + offset), clean + offset, spread is spreads[0])


def grainy(rng: Rng, side: int) -> Pair:
    """Film grain, and noise that some filter has spread."""
    clean = _finished_picture(rng, side)
    clean = grey(clean) if clean.shape[2] > 1 and rng.random() < 0.4 else clean
    clean = blur(clean, rng.uniform(0.3, 1.2)) if rng.random() < 0.4 else clean
    if rng.random() < 0.4:
        # The finest frequencies then tell nothing of the grain.
        clean = clean + between(rng, 0.7, 3) / 255 * _level(rng, clean) * normal(rng, *clean.shape)
    shared, noise = one_of(rng, [0, rng.uniform(0, 3)]), np.zeros_like(clean)
    # One size of grain, or fine grain with blotches.
    for width in one_of(rng, [[between(rng, 0.5, 1.5)], [between(rng, 0.25, 0.8), between(rng, 1, 3)]], (2, 1)):
        grain = normal(rng, *clean.shape) + shared * normal(rng, side, side, 1)
        grain = blur(grain, width, width * one_of(rng, [1, between(rng, 0.5, 2)], (4, 1)))
        noise += rng.uniform(0.4, 1) / max(width, 1) * grain / grain.std()
    noise *= between(rng, 6, 30) / 255 / noise.std() * np.sqrt(_level(rng, clean))
    return Pair(compressed(rng, clean + noise, 70, 97) if rng.random() < 0.2 else _stored(rng, clean + noise), clean)


def reworked(rng: Rng, side: int) -> Pair:
    """Plain noise that was enlarged or compressed afterwards."""
    factor = one_of(rng, [1, 2, between(rng, 1.2, 4)], (6, 1, 2))
    clean = _finished_picture(rng, max(round(side / factor), 16))
    noisy = rounded(clean + between(rng, 3, 25) / 255 * _level(rng, clean) * normal(rng, *clean.shape))
    if factor == 1:
        return Pair(compressed(rng, noisy, 55, 92), clean)
    method = one_of(rng, [cv2.INTER_LINEAR, cv2.INTER_CUBIC, cv2.INTER_LANCZOS4, cv2.INTER_NEAREST])
    return Pair(rounded(resized(noisy, side, side, method)), resized(clean, side, side, method))


def rendered(rng: Rng, side: int) -> Pair:
    """Path tracing: noise in proportion to the light, which keeps each surface's hue, and none in the backdrop."""
    light = scene(rng, side, between(rng, 0.9, 6), one_of(rng, [0.008, 0.06])) ** np.float32(2.2)
    # Materials are often of one pure colour.
    light = single(light * (light / (light.max(axis=2, keepdims=True) + 1e-6)) ** one_of(rng, [0, rng.uniform(0, 3)]))
    level = between(rng, 0.025, 0.8) * np.exp(rng.uniform(0, 0.5) * swell(rng, side, 4))[..., None]
    level = level * (grey(light) / light.mean() + 0.02) ** np.float32(-rng.uniform(0, 0.5))
    if rng.random() < 0.5:
        is_backdrop = swell(rng, side, int(rng.integers(2, 5)))[..., None] > rng.uniform(-0.2, 0.8)
        backdrop = resized(blur(light[::-4, ::4], between(rng, 1, 8)), side, side).clip(0)
        light, level = np.where(is_backdrop, backdrop, light), level * ~is_backdrop
    # Rare bright paths skew it.
    shape = between(rng, 1.5, 60)
    paths = single(rng.gamma(shape, 1, (side, side, 4)) - shape) / np.float32(shape**0.5)
    noise = paths[..., :1] + np.float32(between(rng, 0.03, 0.8)) * paths[..., 1:]
    noise = blur(noise, rng.uniform(0.35, 0.55)) if rng.random() < 0.25 else noise
    noisy = single(light * (1 + level * noise / noise.std())).clip(0)
    if rng.random() < 0.55:
        return Pair(noisy, light)
    return Pair(rounded(noisy ** np.float32(1 / 2.2)), light ** np.float32(1 / 2.2))


KINDS: dict[Callable[[Rng, int], Pair], float] = {
    noiseless: 14,
    textured: 12,
    white: 26,
    developed: 13,
    from_camera: 38,
    from_compact_camera: 20,
    sensor_sites: 4,
    micrograph: 9,
    grainy: 17,
    reworked: 10,
    rendered: 11,
    faint.dim: 5,
    hard_pairs.page: 22,
    hard_pairs.sparse: 22,
    hard_pairs.swamped: 7,
    hard_pairs.resampled: 14,
    hard_pairs.overlaid: 6,
    hard_pairs.clipped: 10,
}
