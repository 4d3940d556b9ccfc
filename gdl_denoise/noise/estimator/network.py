"""The calibrated estimator: from the statistics of cells to a description of the noise.

Each cell is judged by itself, and again in the light of all the others. That gives it a weight in each band: how
far it shows noise alone. The spectrum is the weighted mean of the cells' powers, with a correction. All of it is
written against an array library `xp`, so that the calibration fits the very function that NumPy applies.
"""

import functools
from collections.abc import Mapping, Sequence
from pathlib import Path
from types import ModuleType
from typing import NamedTuple

import numpy as np

from gdl_denoise.engine.arrays import Array
from gdl_denoise.noise.estimator.bands import BANDS, interpolation
from gdl_denoise.noise.estimator.cells import Cells
from gdl_denoise.noise.model import KNOTS

COEFFICIENTS = Path(__file__).with_name("coefficients.npz")
# Bands of one colour and about one frequency share their weights.
_RINGS = np.digitize([np.hypot(band.row, band.column) * band.span for band in BANDS], [0.025, 0.05, 0.1, 0.2, 0.3])
WEIGHT_OF_BAND = np.concatenate([_RINGS + colour * (_RINGS.max() + 1) for colour in range(3)])
# A knot with less than this share of the cells' weight leans on the mean of all.
_KNOT_PRIOR = 0.005


class Verdict(NamedTuple):
    field_trust: Array  # an exponent on the first reading's field
    curve_trust: Array  # and one on its curves
    bend: Array  # (knots,): added to the log of the curves
    level: Array  # (cells,): the log level that results, in the units of the cells' powers
    power: Array  # (3, BINS²): the log of the spectrum at that level
    white_odds: Array  # logarithmic
    whiteness: Array  # at one, `power` is level
    shift: Array  # (channels, knots): from the mean of noisy values to the true value


@functools.cache
def shipped_fits() -> list[dict[str, Array]]:
    """The coefficients of several fits to the same examples."""
    with np.load(COEFFICIENTS) as stored:
        arrays = [stored[name].astype(np.float32) for name in stored.files]
        return [dict(zip(stored.files, fit, strict=True)) for fit in zip(*arrays, strict=True)]


def knot_weights(xp: ModuleType, brightness: Array) -> Array:
    """(..., knots), for linear interpolation."""
    gaps = np.diff(KNOTS)
    passed = xp.clip((brightness[..., None] - KNOTS[:-1]) / gaps, 0, 1)
    ends = xp.ones_like(passed[..., :1])
    return xp.concatenate([ends, passed], axis=-1) - xp.concatenate([passed, 0 * ends], axis=-1)


def judge(xp: ModuleType, coefficients: Mapping[str, Array], cells: Cells, lead: Array | float = 0.0) -> Verdict:
    """`lead` is added to the odds of white noise, which lets a calibration start on the right side."""

    def linear(name: str, *parts: Array) -> Array:
        return xp.concatenate(parts, axis=-1) @ coefficients[name][1:] + coefficients[name][0]

    def layer(name: str, *parts: Array) -> Array:
        return xp.maximum(linear(name, *parts), 0)

    def weights(scores: Array) -> Array:
        scores = xp.where(cells.usable[:, None], scores, -1e4)
        shares = xp.exp(xp.maximum(scores - scores.max(axis=0), -30))
        return shares / shares.sum(axis=0)

    def share(score: Array) -> Array:
        """From 0 to 1, and able to reach both."""
        return xp.clip(0.5 + 0.6 * xp.tanh(score / 2), 0, 1)

    def by_brightness(values: Array, weight: Array) -> Array:
        """(channels, knots): a local mean of (cells, channels) values."""
        near, overall = hats * weight[:, None, None], weight @ values
        return ((near * values[..., None]).sum(axis=0) + _KNOT_PRIOR * overall[:, None]) / (
            near.sum(axis=0) + _KNOT_PRIOR
        )

    even, hats = cells.usable / cells.usable.sum(dtype=np.float32), knot_weights(xp, cells.brightness)
    facts = xp.concatenate([cells.powers / 3, cells.traits], axis=1)
    usual = even @ facts
    alone = layer("alone_2", xp.maximum(linear("alone_1", facts) + linear("usual", usual), 0))
    context = layer("context", usual, even @ alone, (weights(linear("attend", alone)).T @ alone).reshape(-1))
    among = xp.maximum(linear("among", alone) + linear("informed", context), 0)
    scores = linear("scores", among)
    level_weight, lean_weight = weights(scores[:, :2]).T

    trust = linear("trust", context)
    field_trust, curve_trust = share(trust[0]), share(trust[1])
    wanted = scores[:, 2] + linear("reading", facts)[:, 0]
    bend = by_brightness((wanted - level_weight @ wanted)[:, None] * xp.ones_like(cells.curve), level_weight)
    bend = share(trust[2]) * xp.clip(bend.mean(axis=0), -4, 4)
    by_channel = cells.shares * xp.exp(curve_trust * cells.curve + hats @ bend)
    level = xp.log(by_channel.sum(axis=1)) + field_trust * cells.field - cells.reference

    band_weights = weights(scores[:, 3:])[:, WEIGHT_OF_BAND]
    pooled = xp.log((band_weights * xp.exp(cells.powers)).sum(axis=0) / (xp.exp(level) @ band_weights))
    # Noise is the same everywhere: many cells match it, whatever they show, and none has much less.
    excess = xp.tanh((cells.powers - level[:, None] - pooled) / 2)
    checked = layer("check_2", layer("check_1", 2 * excess, among))
    evidence = (level_weight @ among, even @ checked, level_weight @ checked)
    summary = layer("summary_2", layer("summary_1", pooled / 2, context, *evidence))
    white_odds, white_gain, faintness, symmetry = linear("kind", summary)
    whiteness = share(2 * (white_odds + lead))
    coloured = (pooled + linear("correction", summary) + linear("unmixing", pooled / 4)).reshape(3, -1)
    power = whiteness * white_gain + (1 - whiteness) * coloured @ interpolation() - xp.logaddexp(faintness, 0)
    # A tone curve darkens the mean of noise but not its median. For photon counts the mean is right, hence `symmetry`.
    shift = 2 * share(symmetry) * (1 - whiteness) * by_brightness(cells.lean, lean_weight)
    return Verdict(field_trust, curve_trust, bend, level, xp.clip(power, -20, 14), white_odds, whiteness, shift)


def consensus(verdicts: Sequence[Verdict], usable: Array) -> Verdict:
    """Fits err on different pictures, and now and then grossly. So this has their mean shape and median strength."""

    def strength(verdict: Verdict) -> float:
        return float(np.log(np.exp(verdict.level[usable]).mean() * np.exp(verdict.power).mean()))

    mean = Verdict(*(np.mean(parts, axis=0) for parts in zip(*verdicts, strict=True)))
    return mean._replace(
        power=mean.power + float(np.median([strength(each) for each in verdicts]) - strength(mean)),
        whiteness=np.asarray(np.median([each.whiteness for each in verdicts])),
    )
