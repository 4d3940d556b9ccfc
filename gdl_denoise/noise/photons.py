"""Counts of so few photons that many pixels hold none. Their noise need not be measured: its variance is the mean."""

import numpy as np

from gdl_denoise.engine.arrays import Array, dense
from gdl_denoise.engine.grid import Grid
from gdl_denoise.noise.clipping import Clipping
from gdl_denoise.noise.model import Level, NoiseModel

# Below so many photons a pixel, plain rounding loses light.
_FEW = 20.0
# With fewer empty pixels than this share, the least value need not stand for no photon.
_LEAST_EMPTY = 0.02
_SIDE, _SQUARES, _CLASSES = 4, 8192, 4
# Counts agree with their law within these factors. One class may stray further, by chance or for its sharp stars.
_AGREEMENT, _LEAST_IN_A_CLASS = (0.85, 1.25), 0.65


def _light(sample: Array) -> float:
    return float(sample.mean() - sample.min())


def counted_level(image: Array, missing: Array | None, step: float, clipping: Clipping) -> Level | None:
    """The level, if `step` is one photon: in dark and bright squares alike, the finest grain is that of their light."""
    grid, span, channels = (
        Grid.spread(image.shape, _SIDE, _SQUARES, stride=2),
        clipping.high - clipping.low,
        image.shape[2],
    )
    # Two levels are a dither or a drawing.
    if not 0 < 1.5 * step < span:
        return None
    counts = (grid.windows(image).reshape(-1, _SIDE, _SIDE) - clipping.low) / step
    counts = counts if missing is None else counts[~grid.windows(missing).reshape(len(counts), -1).any(axis=1)]
    if not counts.any() or counts.mean() > _FEW or np.mean(counts < 0.5) < _LEAST_EMPTY:
        return None
    # Second differences both ways pass over all but the sharpest shapes. Each counts nine pixels, by these weights.
    grain = np.square(np.diff(np.diff(counts, 2, axis=1), 2, axis=2)).mean(axis=(1, 2)) / 36
    weights = np.array([1, 5, 5, 1]) / 12
    light, order = counts @ weights @ weights, np.argsort(counts.sum(axis=(1, 2)), kind="stable")
    # Each class holds the same share of the light.
    classes = (np.cumsum(light[order]) / light.sum() * _CLASSES).astype(int).clip(max=_CLASSES - 1)
    ratios = np.bincount(classes, grain[order]) / np.maximum(np.bincount(classes, light[order]), 1e-9)
    if not (_AGREEMENT[0] < np.median(ratios) < _AGREEMENT[1] and ratios.min() > _LEAST_IN_A_CLASS):
        return None
    # A patch that caught no photon had some chance of one.
    least, each = 0.2 * step * min(float(counts.mean()), 1), np.ones(channels)
    curves, even = dense(np.tile(step * np.hypot(np.linspace(0, span, 1024), least), (channels, 1))), Level.even(each)
    return Level(curves, each * clipping.low, each * span / 1023, each * step, even.field, even.rows, even.columns)


def counts_few_photons(noise: NoiseModel, sample: Array, step: float) -> bool:
    """Whether one step of the values is one photon, and there are so few that plain rounding would lose light."""
    light = _light(sample)
    return noise.whiteness > 0.5 and light < _FEW * step and 0.5 * light * step < noise.sigma**2 < 1.6 * light * step
