"""Whether suspects are defects, judged as a population.

Whatever came through a lens lifts the pixels beside it, if only a little. A defect does not. One suspect seldom shows
the difference through the noise, but many do. So their lifts are fitted as a mixture, of defects and of points of
several widths, and each suspect gets its chance of being a defect.
"""

import numpy as np

from gdl_denoise.artefacts.lone.suspects import Suspects
from gdl_denoise.engine.arrays import Array, median

# Lifts are told apart at these shares of the height. A Gaussian that is 0.8 pixels wide at half height lifts by 0.013
# if it sits on the middle of a pixel, and by up to 0.5 elsewhere.
_CENTRED = 0.013
_LIFTS = np.concatenate([-np.geomspace(0.5, 0.03, 6), [0], np.geomspace(_CENTRED, 1, 16)])
_BLUR = np.maximum(np.abs(_LIFTS) * 0.2, 0.003)
# The lifts of each kind of point: detail that was sharpened, then ever wider points at any place within their pixel.
_POINTS = [(-0.5, -0.02), (0.01, 0.5), (0.05, 0.5), (0.14, 0.6), (0.3, 1)]
# The noise of a lift, over the deviation of the ring: that of a mean of 4 less a mean of 16.
_LIFT_NOISE = 0.56
# A defect has another beside it, or lies on an edge, at least this often.
_DISTURBED = 0.02
# Defects are proved where they make the lifts so much likelier, as a natural logarithm.
_PROOF = 3.0
# But not where points that all sit on the middles of their pixels make them so much likelier still.
_DISPROOF = 2.5
# One ring's deviation is often low by chance, so none counts as less than this many times the usual one.
_LEAST_DEVIATION = 1.1
_SAMPLED, _ROUNDS, _CHUNK = 2000, 30, 50_000


def _likelihoods(suspects: Suspects, least: float, rate: float) -> Array:
    """(suspects, kinds): defects, centred points, and other points. `rate` is the share of values that are suspects."""
    errors = _LIFT_NOISE * np.maximum(suspects.deviations, least) / suspects.heights
    variances = np.square(errors)[:, None] + np.square(_BLUR)
    by_lift = np.exp(-np.minimum(np.square(suspects.lifts[:, None] - _LIFTS) / (2 * variances), 30))
    kinds = np.array([(low <= _LIFTS) & (high >= _LIFTS) for low, high in [(0, 0), (0.01, _CENTRED), *_POINTS]], float)
    kinds /= kinds.sum(axis=1, keepdims=True)
    disturbed = min(_DISTURBED + 4 * rate, 0.5)
    kinds[:2] = (1 - disturbed) * kinds[:2] + disturbed * (kinds[2] + kinds[4]) / 2
    return np.asarray(by_lift / np.sqrt(variances) @ kinds.T)


def _mixture(likelihoods: Array) -> tuple[Array, float]:
    """The share of each kind, by expectation-maximisation, and the log likelihood of all."""
    shares = np.full(likelihoods.shape[1], 1 / likelihoods.shape[1])
    for _ in range(_ROUNDS):
        shares *= (likelihoods / (likelihoods @ shares)[:, None]).mean(axis=0)
    return shares, float(np.log(likelihoods @ shares).sum())


def _of_one_sign(suspects: Suspects, is_clear: Array, rate: float) -> Array:
    count, clear = len(suspects.places), np.flatnonzero(is_clear)
    sample = suspects.where(clear[:: len(clear) // _SAMPLED + 1])
    least = _LEAST_DEVIATION * float(median(sample.deviations))
    likelihoods = _likelihoods(sample, least, rate)
    shares, with_defects = _mixture(np.delete(likelihoods, 1, axis=1))
    with_centred, with_neither = (_mixture(likelihoods[:, first:])[1] for first in (1, 2))
    if with_defects < max(with_neither + _PROOF, with_centred - _DISPROOF):
        return np.zeros(count, bool)
    # Positive where a defect is likelier than all else together.
    odds = np.concatenate([[shares[0], 0], -shares[1:]])
    chunks = np.array_split(np.arange(count), count // _CHUNK + 1)
    return np.concatenate([_likelihoods(suspects.where(chunk), least, rate) @ odds > 0 for chunk in chunks])


def are_defects(suspects: Suspects, is_clear: Array, values: int) -> Array:
    """For each suspect among so many values, whether it is proved to be one. Hot and dead ones are judged apart.

    Only those that are clear of the noise's own tail can prove anything.
    """
    proved = np.zeros(len(suspects.places), bool)
    for chosen in (suspects.heights > 0, suspects.heights < 0):
        if is_clear[chosen].any():
            proved[chosen] = _of_one_sign(suspects.where(chosen), is_clear[chosen], len(proved) / values)
    return proved
