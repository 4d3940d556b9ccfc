"""Whether small bright things keep their light."""

from typing import NamedTuple

import numpy as np
from scipy import ndimage

from gdl_denoise.engine.arrays import Array

# A plain source has so many times the deviation of the light nearby.
_PLAIN = 5


class Kept(NamedTuple):
    """Of a picture's plain sources."""

    sources: int
    halved: float  # the share that lose half their light, or more
    light: float  # the median share of their light that is kept
    mean: float  # and that of the whole picture's mean


def light(image: Array) -> Array:
    """At each pixel, the 3×3 mean less the median of the ring at 3 pixels."""
    ring = np.pad(np.zeros((5, 5), bool), 1, constant_values=True)
    values = image.astype(float)
    return np.asarray(ndimage.uniform_filter(values, 3) - ndimage.median_filter(values, footprint=ring))


def plain_sources(image: Array) -> Array:
    lights = light(image)
    deviations = 1.48 * ndimage.median_filter(np.abs(lights), 25)
    # Beside a gap that is flagged, there seems to be no deviation.
    is_flagged = ndimage.uniform_filter((image < 0) * 1.0, 25) > 0.2 if image.dtype.kind == "i" else False
    is_peak = (image == ndimage.maximum_filter(image, 5)) & np.logical_not(is_flagged)
    return np.asarray(is_peak & (lights > _PLAIN * deviations) & (lights > 0))


def true_sources(image: Array, clean: Array) -> Array:
    """The plain ones of a simulated picture, without those that are mostly noise."""
    return np.asarray(plain_sources(image) & (light(clean) > light(image) / 2))


def kept(image: Array, result: Array, sources: Array | None = None) -> Kept:
    sources = plain_sources(image) if sources is None else sources
    shares = light(result)[sources] / light(image)[sources] if sources.any() else np.ones(1)
    mean = result.mean(dtype=float) / image.mean(dtype=float)
    return Kept(int(sources.sum()), float(np.mean(shares <= 0.5)), float(np.median(shares)), float(mean))


def difference_kept(stack: Array, result: Array, group: Array) -> float:
    """Of the difference between the means of two groups of frames, between Gaussians of 1 and 8 pixels."""

    def difference(frames: Array) -> Array:
        gap = frames[group].mean(axis=0, dtype=float) - frames[~group].mean(axis=0, dtype=float)
        return np.asarray(ndimage.gaussian_filter(gap, 1) - ndimage.gaussian_filter(gap, 8))

    before = difference(stack)
    return float(np.vdot(difference(result), before) / np.vdot(before, before))
