"""Measures that PSNR cannot give: whether faint spots can still be found, and whether any are invented."""

from collections.abc import Callable, Iterator
from typing import NamedTuple

import numpy as np
from scipy import ndimage, optimize

from gdl_denoise.engine.arrays import Array

Denoiser = Callable[[Array], Array]

# In photons: the height of a spot, and the ground.
SPOTS = ((5, 10), (6, 30), (2, 2))
_SPACING, _HIT, _FALSE_SHARE, _BORDER = 20, 2.5, 0.1, 8


class Field(NamedTuple):
    noisy: Array
    clean: Array
    places: Array  # (spots, 2)


def _error(image: Array, clean: Array) -> float:
    return float(np.sqrt(np.square(image - clean).mean()))


def spot_field(height: float, ground: float, seed: int, side: int = 320) -> Field:
    rng, starts = np.random.default_rng(seed), np.arange(_SPACING, side - _SPACING // 2, _SPACING)
    places = np.dstack(np.meshgrid(starts, starts)).reshape(-1, 2) + rng.uniform(-6, 6, (len(starts) ** 2, 2))
    widths = rng.uniform(1.3, 1.8, (len(places), 1))
    down, across = (np.exp(-0.5 * np.square((np.arange(side) - at[:, None]) / widths).clip(0, 99)) for at in places.T)
    clean = ground + height * down.T @ across
    return Field(rng.poisson(clean).astype(np.float32), clean, places)


def spots_found(image: Array, places: Array) -> int:
    """By the Laplacian of Gaussian at its best scale, with the lowest bar at which one peak in ten is false."""

    def at_scale(scale: float) -> int:
        response = -ndimage.gaussian_laplace(image.astype(float), scale)
        peaks = np.argwhere((response == ndimage.maximum_filter(response, 5)) & (response > 0))
        peaks = peaks[np.argsort(-response[tuple(peaks.T)])][: 2 * len(places)]
        is_near = np.linalg.norm(peaks[:, None] - places, axis=2) <= _HIT
        hits = np.logical_or.accumulate(is_near).sum(axis=1)
        return int(hits[hits >= (1 - _FALSE_SHARE) * np.arange(1, len(peaks) + 1)].max(initial=0))

    return max(map(at_scale, (0.7, 1.0, 1.4, 1.8, 2.2, 2.6)))


def elongation(image: Array, places: Array) -> float:
    """The median over the spots of their longest axis over their shortest. It is 1 if they are round."""
    curvatures = (ndimage.gaussian_filter(image.astype(float), 1, order) for order in ((2, 0), (0, 2), (1, 1)))
    down, across, twist = (ndimage.map_coordinates(each, places.T, order=1) for each in curvatures)
    mean, gap = -(down + across) / 2, np.hypot((down - across) / 2, twist)
    return float(np.median(np.sqrt((mean + gap).clip(1e-9) / (mean - gap).clip(1e-9))))


def tuned_blur(field: Field) -> Array:
    fit = optimize.minimize_scalar(
        lambda width: _error(ndimage.gaussian_filter(field.noisy, width), field.clean), bounds=(0.3, 8)
    )
    return ndimage.gaussian_filter(field.noisy, fit.x)


def empty_fields(seed: int, side: int = 256) -> Iterator[tuple[str, Field]]:
    rng, wave = np.random.default_rng(seed), np.sin(np.arange(side) / 40)
    for photons in (0.7, 2, 8):
        for name, shading in (("flat", np.ones((side, side))), ("smooth", 1 + 0.4 * np.outer(wave, np.roll(wave, 30)))):
            clean = photons * shading
            yield f"{name}, {photons} photons", Field(rng.poisson(clean).astype(np.float32), clean, np.zeros((0, 2)))
    yield (
        "Gaussian noise",
        Field(rng.standard_normal((side, side), np.float32), np.zeros((side, side)), np.zeros((0, 2))),
    )


def invention(image: Array, field: Field) -> tuple[float, float]:
    """The largest excess over the truth, beside that of a blur with the same error; the error beside a blur's of 3."""
    inside = np.s_[_BORDER:-_BORDER, _BORDER:-_BORDER]
    blurs = [ndimage.gaussian_filter(field.noisy, width) for width in np.geomspace(0.75, 24, 21)]
    errors, error = np.array([_error(each, field.clean) for each in blurs]), _error(image, field.clean)
    # Of two blurs with one error, the narrower.
    alike = blurs[np.abs(np.log(errors[: errors.argmin() + 1] / error)).argmin()]
    excess = (image - field.clean)[inside].max() / (alike - field.clean)[inside].max()
    return float(excess), error / _error(ndimage.gaussian_filter(field.noisy, 3), field.clean)


def spot_rows(denoise: Denoiser, seeds: range) -> Iterator[list[str]]:
    for height, ground in SPOTS:
        fields = [spot_field(height, ground, seed) for seed in seeds]
        results = [[method(each) for each in fields] for method in (lambda each: denoise(each.noisy), tuned_blur)]
        found, shapes = (
            [
                np.mean([measure(image, each.places) for image, each in zip(images, fields, strict=True)])
                for images in results
            ]
            for measure in (spots_found, elongation)
        )
        counts = f"{found[0]:.0f} and {found[1]:.0f} of {len(fields[0].places)}"
        yield [f"{height} on {ground}", counts, f"{found[0] / found[1]:.0%}", f"{shapes[0]:.2f} and {shapes[1]:.2f}"]


def invention_rows(denoise: Denoiser, seeds: range) -> Iterator[list[str]]:
    for draws in zip(*map(empty_fields, seeds), strict=True):
        excess, error = np.array([invention(denoise(field.noisy), field) for _, field in draws]).T
        yield [draws[0][0], f"{excess.mean():.2f}; {excess.max():.2f}", f"{error.max():.2f}"]
