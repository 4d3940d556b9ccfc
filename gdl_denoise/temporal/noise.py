"""What neighbouring planes tell about each other's noise.

Where the picture stands still, the difference of two planes is noise alone, however rich the texture. Noise that
is missing from the difference is shared: a fixed pattern, or the blur of a reconstruction.
"""

from dataclasses import replace
from itertools import pairwise
from typing import NamedTuple

import numpy as np

from gdl_denoise.engine.arrays import Array, median
from gdl_denoise.engine.grid import Grid, cosine_basis, frequency_radii
from gdl_denoise.noise.model import BLOCK, NoiseModel
from gdl_denoise.noise.spectrum import Spectrum

_MOST_BLOCKS, _LEAST_BLOCKS = 1024, 8
# Blocks are chosen by their coarse frequencies and measured by their fine ones, so that the choice biases nothing.
_FINE = frequency_radii(BLOCK) >= 3.5
_COARSE = ~_FINE & (frequency_radii(BLOCK) > 0)
# The reading of a single plane may be too high by this share of the variance. From twice that, noise is shared.
READING_ERROR = 0.15
# A difference is all noise if its coarse part is at most this much stronger than its fine part suggests.
_NOISE_LIKE = 1.2
_LONGEST_LAG = 3


class Probe(NamedTuple):
    """Some blocks of one plane: (blocks, channels, frequencies), in which its noise should have a mean power of one."""

    fine: Array
    coarse: Array

    @classmethod
    def of(cls, image: Array, noise: NoiseModel) -> "Probe":
        grid, basis = Grid.spread(image.shape, BLOCK, _MOST_BLOCKS, stride=BLOCK // 2), cosine_basis(BLOCK)
        values = grid.windows(image).reshape(*grid.shape, -1, BLOCK * BLOCK) @ basis.T
        variances = noise.variance(values[..., 0] / BLOCK, grid.rows + 3.5, grid.columns + 3.5)
        values = (values / np.sqrt(variances[..., None])).reshape(grid.total, -1, BLOCK * BLOCK)
        grey = Spectrum(noise.spectrum.power.mean(axis=0, keepdims=True))
        expected = np.diagonal(basis @ grey.covariance(BLOCK) @ basis.T)
        return cls(*(values[..., band] / np.float32(np.sqrt(expected[band].mean())) for band in (_FINE, _COARSE)))


def _power(values: Array) -> Array:
    return np.einsum("ijk,ijk->i", values, values) / values[0].size


def _quiet_power(probe: Probe, usable: Array) -> float:
    """Of the fine frequencies, in the half of the usable blocks that has least else; 1 if there are too few."""
    if np.count_nonzero(usable) < _LEAST_BLOCKS:
        return 1.0
    coarse = _power(probe.coarse)[usable]
    return float(median(_power(probe.fine)[usable][coarse <= median(coarse)])) * (1 + 0.67 / probe.fine[0].size)


def _has_noise(probe: Probe) -> Array:
    return _power(probe.fine) > 0.1


def _difference(first: Probe, second: Probe) -> Probe:
    return Probe(*((a - b) * np.float32(np.sqrt(0.5)) for a, b in zip(first, second, strict=True)))


def fresh_share(first: Probe, second: Probe) -> float:
    """The variance of the noise that two planes do not share, over that in their models. Motion raises it."""
    return _quiet_power(_difference(first, second), _has_noise(first) & _has_noise(second))


def _agreement(first: Probe, second: Probe) -> float:
    """The correlation between the pictures of two planes, in a typical block that shows anything."""
    shown = (_power(first.coarse) + _power(second.coarse)) / 2 - 1
    changed, clear = _power(_difference(first, second).coarse) - 1, shown > 2
    return float(1 - median(changed[clear] / shown[clear])) if np.count_nonzero(clear) >= _LEAST_BLOCKS else 1.0


class Series(NamedTuple):
    """Planes that show the same things."""

    models: list[NoiseModel]
    persistence: tuple[float, ...]  # the noise's correlation between planes that are 1, 2, … apart
    agreement: float  # and the picture's, between neighbours


def pooled_noise(models: list[NoiseModel], probes: list[Probe]) -> Series:
    """One spectrum for all planes, and levels that follow what is measured rather than each estimate's errors."""
    fresh = [
        float(median([fresh_share(a, b) for a, b in zip(probes, probes[lag:], strict=False)]))
        for lag in range(1, min(_LONGEST_LAG + 1, len(probes)))
    ]
    coarse = median([median(_power(_difference(a, b).coarse)) for a, b in pairwise(probes)])
    if fresh[0] > 1:
        gain = min(fresh[0], 2.0) if coarse < _NOISE_LIKE * fresh[0] else 1.0
    else:
        gain = max(fresh[0], min(2 - 2 * READING_ERROR - fresh[0], 1))
    persistence = tuple(np.minimum.accumulate(np.clip(1 - np.array(fresh) / gain, 0, 1)).tolist())

    spectrum = Spectrum(median([model.spectrum.power for model in models], axis=0)).normalised()
    readings = [_quiet_power(probe, _has_noise(probe)) for probe in probes]
    of_kind, corrected = float(median([model.confidence.of_kind for model in models])), []
    for index, model in enumerate(models):
        factor = gain * float(np.clip(readings[index] / median(readings[max(index - 2, 0) : index + 3]), 0.5, 2))
        confidence = model.confidence._replace(of_kind=of_kind)
        corrected.append(replace(model.scaled(factor), spectrum=spectrum, confidence=confidence))
    return Series(corrected, persistence, float(median([_agreement(a, b) for a, b in pairwise(probes)])))
