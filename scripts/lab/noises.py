"""Synthetic noise on a 0 to 255 scale, for the samples, the tests and the measurements."""

import io
from collections.abc import Callable

import numpy as np
from PIL import Image
from scipy import ndimage

from gdl_denoise.engine.arrays import Array

Corruption = Callable[[Array, np.random.Generator], Array]


def _shaped(profile: Callable[[Array, Array], Array]) -> Corruption:
    """Gaussian noise whose deviation is `profile(down, across)`, each running from 0 to 1."""

    def corrupt(clean: Array, rng: np.random.Generator) -> Array:
        down, across = np.meshgrid(*(np.linspace(0, 1, side) for side in clean.shape[:2]), indexing="ij")
        deviation = profile(down, across).reshape(clean.shape[:2] + (1,) * (clean.ndim - 2))
        return clean + deviation * rng.standard_normal(clean.shape)

    return corrupt


def gaussian(sigma: float) -> Corruption:
    return _shaped(lambda down, across: np.full(down.shape, sigma))


def ramp(peak: float) -> Corruption:
    """From nothing at the lower right to `peak` at the upper left."""
    return _shaped(lambda down, across: peak * (1 - (down + across) / 2))


def vignette(centre: float, corner: float) -> Corruption:
    return _shaped(lambda down, across: centre + (corner - centre) * 2 * ((down - 0.5) ** 2 + (across - 0.5) ** 2))


def left_half(sigma: float) -> Corruption:
    return _shaped(lambda down, across: sigma * (across < 0.5))


def poisson(peak: float) -> Corruption:
    """White collects `peak` photons."""
    return lambda clean, rng: rng.poisson(clean * (peak / 255)) * (255 / peak)


def blurred(sigma: float, width: float) -> Corruption:
    def corrupt(clean: Array, rng: np.random.Generator) -> Array:
        noise = ndimage.gaussian_filter(rng.standard_normal(clean.shape), width, axes=(0, 1))
        return clean + noise * (sigma / noise.std())

    return corrupt


def impulses(percent: float, values: tuple[float, ...] = (0, 255)) -> Corruption:
    """Salt and pepper, or with one value hot pixels."""
    return lambda clean, rng: np.where(rng.random(clean.shape) < percent / 100, rng.choice(values, clean.shape), clean)


def stripes(sigma: float, axis: int) -> Corruption:
    """An offset for each row (axis 0) or column (axis 1)."""
    return lambda clean, rng: clean + np.expand_dims(rng.normal(0, sigma, np.delete(clean.shape, 1 - axis)), 1 - axis)


def speckle(looks: float) -> Corruption:
    return lambda clean, rng: clean * rng.gamma(looks, 1 / looks, clean.shape)


def rician(sigma: float) -> Corruption:
    return lambda clean, rng: np.hypot(rng.normal(clean, sigma), rng.normal(0, sigma, clean.shape))


def clip(image: Array, rng: np.random.Generator) -> Array:
    return np.clip(image, 0, 255)


def with_a_trace_more(noisy: Array, clean: Array, seed: int) -> Array:
    """A fiftieth more noise, wherever there is some."""
    trace = 0.02 * (noisy - clean).std() * np.random.default_rng(seed).standard_normal(noisy.shape) * (noisy != clean)
    return (noisy + trace).astype(np.float32)


def chain(*steps: Corruption) -> Corruption:
    def corrupt(image: Array, rng: np.random.Generator) -> Array:
        for step in steps:
            image = step(image, rng)
        return image

    return corrupt


# The noise series of the GDL paper's image experiments.
PAPER_SERIES: dict[str, list[Corruption]] = {
    "E1": [chain(ramp(peak), clip) for peak in (10.22, 30.66, 51.10, 61.32, 81.76, 102.20, 127.75, 153.30)],
    "E2": [impulses(percent) for percent in (2, 6, 10, 12, 16, 20)],
    "E3": [chain(gaussian(sigma), clip, impulses(percent)) for sigma in (20, 40) for percent in (5, 10)],
    "E4": [
        chain(ramp(peak), clip, impulses(percent))
        for peak, percent in ((20.44, 4), (20.44, 10), (51.10, 4), (51.10, 10), (76.65, 10))
    ],
}


def jpeg(quality: int, is_subsampled: bool) -> Corruption:
    def corrupt(clean: Array, rng: np.random.Generator) -> Array:
        file = io.BytesIO()
        picture = Image.fromarray(np.clip(np.rint(clean), 0, 255).astype(np.uint8))
        picture.save(file, "JPEG", quality=quality, subsampling="4:2:0" if is_subsampled else "4:4:4")
        return np.asarray(Image.open(file), float)

    return corrupt
