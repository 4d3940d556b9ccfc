"""From a noisy image to its noise model."""

from dataclasses import replace
from typing import NamedTuple

import numpy as np

from gdl_denoise.engine.arrays import Array, dense, median, sample_rows
from gdl_denoise.engine.threads import run_all
from gdl_denoise.noise.clipping import Clipping
from gdl_denoise.noise.estimator.bands import AREAS, BANDS, CELL, interpolation, leakage
from gdl_denoise.noise.estimator.cells import Cells, cell_grid, measure_cells
from gdl_denoise.noise.estimator.network import Verdict, consensus, judge, shipped_fits
from gdl_denoise.noise.halftone import HALFTONE_SHARES, periodic_share
from gdl_denoise.noise.level.dct_blocks import Blocks
from gdl_denoise.noise.level.reading import Reading, first_reading
from gdl_denoise.noise.model import BLOCK, KNOTS, Level, NoiseModel
from gdl_denoise.noise.photons import sparse_photon_noise
from gdl_denoise.noise.spectrum import BINS, Spectrum

# The least deviation to filter at, as a share of the first reading. See `NoiseModel.to_remove`.
_FAINTEST = 0.75
# Where the noise is surely smooth, and where that was a close call: the log odds of white noise; the power of the
# quietest cells, over the noise's, from which trust falls and at which it is least; and the share that it was best
# to remove from simulated pictures beyond that.
_ODDS, _DOUBTED, _UNSEEN, _LEAST_TRUST = (-5, -1.5), (2, 0.9), (4, 1.25), (0.6, 0.15)


class NoiseEstimate(NamedTuple):
    model: NoiseModel  # as measured, or as the caller has told
    measured_sigma: float


def value_step(values: Array) -> float:
    """The usual gap between the values that occur: a grey level, or a photon."""
    gaps = np.diff(np.unique(values))
    return float(median(gaps)) if len(gaps) else 0.0


def clipping_of(image: Array) -> Clipping:
    return Clipping.find(sample_rows(image), float(image.min()), float(image.max()))


def even_noise(sigma: float, spectrum: Spectrum, clipping: Clipping) -> NoiseModel:
    """Noise of one known level."""
    return NoiseModel(Level.even(np.full(spectrum.channels, sigma * sigma)), spectrum, clipping, sigma)


def _sliver_sigma(image: Array) -> float:
    """For images too thin for a block: from the median second difference along the longer side."""
    bends = np.diff(image, 2, axis=int(image.shape[1] > image.shape[0]))
    return float(median(np.abs(bends))) / (0.6745 * np.sqrt(6)) if bends.size else 0.0


def _by_colour(values: Array, channels: int) -> Array:
    """The estimator's three opponent colours, (3, BINS²), as those of so many channels."""
    return values[np.minimum(np.arange(channels), 2)].reshape(channels, BINS, BINS).astype(float)


def _corrected(level: Level, typical: Array, verdict: Verdict, gain: float) -> Level:
    """The first reading of the level, as the estimator would have it."""
    brightness = level.starts[:, None] + level.steps[:, None] * np.arange(level.curves.shape[1])
    shape = (level.curves / typical[:, None]) ** verdict.curve_trust * np.exp(
        np.interp(brightness, KNOTS, verdict.bend)
    )
    return replace(
        level,
        curves=dense(gain * typical[:, None] * shape),
        gains=level.gains * float(verdict.curve_trust) * min(gain, 1),
        field=dense(level.field**verdict.field_trust),
    )


def _trust(cells: Cells, verdict: Verdict) -> float:
    """Smooth noise is believed if the quietest cells show it alone, and the less the nearer it came to being white."""
    areas = AREAS * [band.scale == 0 for band in BANDS]
    shown = np.exp(cells.powers[:, : len(BANDS)] - verdict.level[:, None])[cells.usable] @ areas
    quietest = np.quantile(shown, 0.02) / (np.exp(verdict.power[0]) @ leakage() @ areas)
    start, end, least = (
        float(np.interp(verdict.white_odds, _ODDS, each)) for each in (_DOUBTED, _UNSEEN, _LEAST_TRUST)
    )
    return float(1 - (1 - verdict.whiteness) * np.interp(quietest, (start, end), (0, 1 - least)))


def _beside_screens(trust: float, image: Array) -> float:
    """A screen fills every cell too, but is no reason for doubt: it cannot be what was taken for grain."""
    return trust if trust > 0.99 else float(np.interp(periodic_share(image), HALFTONE_SHARES, (trust, 1)))


def _judged(image: Array, missing: Array | None, reading: Reading) -> NoiseModel:
    cells, deviations, typical, independence = measure_cells(image, missing, reading, cell_grid(image.shape))
    verdicts = run_all(lambda fit: judge(np, fit, cells), shipped_fits())
    verdict, channels = consensus(verdicts, cells.usable), image.shape[2]
    spectrum, whiteness = Spectrum(np.exp(_by_colour(verdict.power, channels))), float(verdict.whiteness)
    level = _corrected(reading.level, typical, verdict, spectrum.variance)
    sigma, grain = _sigma(level, reading.blocks), _sigma(reading.level, reading.blocks)
    # Texture can only raise a reading, so white noise is never stronger than it was first read.
    held = min(grain / sigma, 1.0) ** whiteness
    level, sigma = replace(level, curves=level.curves * np.float32(held**2)), sigma * held

    weights = np.square(deviations).mean(axis=1) * cells.usable
    total = (weights @ np.exp(cells.powers) / (weights @ np.exp(verdict.level))).reshape(3, -1)
    prominence = np.maximum(total / (np.exp(verdict.power) @ leakage()) - 1, 0) @ interpolation()
    # One fit's doubt counts, but only as far as the noise is not white.
    trust = max(min(_trust(cells, each) for each in verdicts), whiteness)
    return NoiseModel(
        level,
        spectrum.normalised(),
        reading.clipping,
        sigma,
        independence=max(independence, whiteness),
        whiteness=whiteness,
        shift=verdict.shift if verdict.shift.any() else None,
        prominence=_by_colour(prominence, channels),
        certainty=min((sigma / (_FAINTEST * grain)) ** 2, 1.0),
        trust=_beside_screens(trust, image),
    )


def _sigma(level: Level, blocks: Blocks) -> float:
    return float(np.sqrt(level.at(blocks.means, *blocks.centres).mean()))


def estimate_noise(image: Array, missing: Array | None, step: float) -> NoiseModel:
    """Model the noise of a (height, width, channels) image whose `missing` values have been filled.

    `step` is its `value_step`.
    """
    white, clipping = Spectrum.white(image.shape[2]), clipping_of(image)
    if min(image.shape[:2]) < BLOCK:
        return even_noise(_sliver_sigma(image), white, Clipping(clipping.low, clipping.high))
    if counted := sparse_photon_noise(sample_rows(image), step, clipping):
        return counted
    reading = first_reading(image, missing, step, clipping)
    if reading is None:
        return even_noise(0.0, white, Clipping(clipping.low, clipping.high))
    if min(image.shape[:2]) < CELL:
        return NoiseModel(reading.level, white, reading.clipping, _sigma(reading.level, reading.blocks))
    return _judged(image, missing, reading)
