"""From a noisy image to its noise model."""

from dataclasses import replace
from typing import NamedTuple

import numpy as np

from gdl_denoise.engine.arrays import Array, dense, median, sample_rows
from gdl_denoise.engine.threads import run_all
from gdl_denoise.noise.clipping import Clipping
from gdl_denoise.noise.estimator.bands import CELL, interpolation, leakage
from gdl_denoise.noise.estimator.belief import confidence_in
from gdl_denoise.noise.estimator.cells import Measured, cell_grid, measure_cells
from gdl_denoise.noise.estimator.network import Verdict, consensus, judge, shipped_fits
from gdl_denoise.noise.level.dct_blocks import Blocks, sample_blocks
from gdl_denoise.noise.level.reading import Reading, first_reading
from gdl_denoise.noise.model import BLOCK, KNOTS, Level, NoiseModel
from gdl_denoise.noise.photons import counted_level
from gdl_denoise.noise.repetition import repeats_exactly
from gdl_denoise.noise.spectrum import Spectrum

# Between these shares of the first reading, the estimate comes to confirm it, and it then has this much say.
_CONFIRMED, _MOST_AS_READ = (0.92, 1.0), 0.7
# The range of a picture of 8 bits holds no more grey levels.
_MOST_LEVELS = 300


class NoiseEstimate(NamedTuple):
    model: NoiseModel  # as measured, or as the caller has told
    measured_sigma: float


def value_step(values: Array) -> float:
    """The usual gap between the values that occur: a grey level, or a photon."""
    gaps = np.diff(np.sort(values, axis=None))
    gaps = gaps[gaps > 0]
    return float(median(gaps)) if len(gaps) else 0.0


def is_of_8_bits(step: float) -> bool:
    """For the `value_step` of an image whose range is about one."""
    return step * _MOST_LEVELS >= 1


def clipping_of(image: Array) -> Clipping:
    return Clipping.find(sample_rows(image), float(image.min()), float(image.max()))


def even_noise(sigma: float, spectrum: Spectrum, clipping: Clipping) -> NoiseModel:
    """Noise of one known level."""
    return NoiseModel(Level.even(np.full(spectrum.channels, sigma * sigma)), spectrum, clipping, sigma)


def _sliver_sigma(image: Array) -> float:
    """For images too thin for a block: from the median second difference along the longer side."""
    bends = np.diff(image, 2, axis=int(image.shape[1] > image.shape[0]))
    return float(median(np.abs(bends))) / (0.6745 * np.sqrt(6)) if bends.size else 0.0


def _corrected(level: Level, typical: Array, verdict: Verdict, gain: float, as_read: float) -> Level:
    """The first reading of the level as the estimator would have it, or as it was, by the share `as_read`."""
    curve_trust, field_trust = (
        float(each + as_read * (1 - each)) for each in (verdict.curve_trust, verdict.field_trust)
    )
    brightness = level.starts[:, None] + level.steps[:, None] * np.arange(level.curves.shape[1])
    factors = (gain * np.exp(np.interp(brightness, KNOTS, verdict.bend))) ** (1 - as_read)
    return replace(
        level,
        curves=dense(typical[:, None] * (level.curves / typical[:, None]) ** curve_trust * factors),
        gains=level.gains * curve_trust * min(gain, 1) ** (1 - as_read),
        field=dense(level.field**field_trust),
    )


def _prominence(measured: Measured, level: Array, power: Array) -> Array:
    """The picture's power over the noise's, from the log of the noise's level by cell and of its spectrum."""
    cells, channels = measured.cells, len(measured.typical)
    weights = np.square(measured.deviations).mean(axis=1) * cells.usable
    total = (weights @ np.exp(cells.powers) / (weights @ np.exp(level))).reshape(3, -1)
    return Spectrum.of_colours(np.maximum(total / (np.exp(power) @ leakage()) - 1, 0) @ interpolation(), channels).power


def _counted(image: Array, missing: Array | None, level: Level, uncut: Clipping) -> NoiseModel:
    blocks, white = sample_blocks(image, missing, uncut), Spectrum.white(image.shape[2])
    blocks, prominence = replace(blocks, usable=np.ones_like(blocks.usable)), 0 * white.power
    if min(image.shape[:2]) >= CELL:
        measured = measure_cells(image, missing, Reading(level, blocks, uncut), cell_grid(image.shape))
        prominence = _prominence(measured, 0 * measured.cells.field, np.zeros((3, white.power[0].size)))
    return NoiseModel(level, white, uncut, _sigma(level, blocks), prominence=prominence)


def _judged(image: Array, missing: Array | None, reading: Reading, step: float) -> NoiseModel:
    cells, _, typical, independence = measured = measure_cells(image, missing, reading, cell_grid(image.shape))
    verdicts = run_all(lambda fit: judge(np, fit, cells), shipped_fits())
    verdict, channels = consensus(verdicts, cells.usable), image.shape[2]
    spectrum, whiteness = Spectrum.of_colours(np.exp(verdict.power.astype(float)), channels), float(verdict.whiteness)
    grain = _sigma(reading.level, reading.blocks)
    judged = _sigma(_corrected(reading.level, typical, verdict, spectrum.variance, 0), reading.blocks)
    # Where the noise is white and texture has hardly raised the first reading, that is more exact than the networks.
    as_read = whiteness * float(np.interp(judged / grain, _CONFIRMED, (0, _MOST_AS_READ)))
    level = _corrected(reading.level, typical, verdict, spectrum.variance, as_read)
    sigma = _sigma(level, reading.blocks)
    # One channel may well be an instrument's. That has no tone curve, so its mean is right.
    may_be_biased = channels > 1
    return NoiseModel(
        level,
        spectrum.normalised(),
        reading.clipping,
        sigma,
        independence=max(independence, whiteness),
        whiteness=whiteness,
        shift=verdict.shift if may_be_biased and verdict.shift.any() else None,
        prominence=_prominence(measured, verdict.level, verdict.power),
        confidence=confidence_in(verdicts, whiteness, cells, image, sigma / grain)._replace(coarseness=step / sigma),
    )


def _sigma(level: Level, blocks: Blocks) -> float:
    return float(np.sqrt(level.at(blocks.means, *blocks.centres).mean()))


def estimate_noise(image: Array, missing: Array | None, step: float) -> NoiseModel:
    """Model the noise of a (height, width, channels) image whose `missing` values have been filled.

    `step` is its `value_step`.
    """
    if missing is None:
        return _estimate(image, None, step)
    # An empty canvas around the picture takes no part.
    known = ~missing.reshape(len(missing), -1)
    rows, columns = np.flatnonzero(known.any(axis=1)), np.flatnonzero(known.any(axis=0)) // image.shape[2]
    place = np.s_[rows[0] : rows[-1] + 1, columns[0] : columns[-1] + 1] if len(rows) else np.s_[0:, 0:]
    noise = _estimate(dense(image[place]), missing[place], step)
    level = noise.level
    return replace(
        noise, level=replace(level, rows=level.rows + place[0].start, columns=level.columns + place[1].start)
    )


def _estimate(image: Array, missing: Array | None, step: float) -> NoiseModel:
    white, clipping = Spectrum.white(image.shape[2]), clipping_of(image)
    if min(image.shape[:2]) < BLOCK:
        return even_noise(_sliver_sigma(image), white, Clipping(clipping.low, clipping.high))
    if counted := counted_level(image, missing, step, clipping):
        return _counted(image, missing, counted, Clipping(clipping.low, clipping.high))
    reading = None if repeats_exactly(image) else first_reading(image, missing, step, clipping)
    if reading is None:
        return even_noise(0.0, white, Clipping(clipping.low, clipping.high))
    if min(image.shape[:2]) < CELL:
        return NoiseModel(reading.level, white, reading.clipping, _sigma(reading.level, reading.blocks))
    return _judged(image, missing, reading, step)
