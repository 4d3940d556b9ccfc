"""Proof by density: impulses of any value, too many and too mild to stand out from a ring that holds others."""

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view

from gdl_denoise.engine.arrays import Array
from gdl_denoise.engine.filters import box_sum
from gdl_denoise.engine.grid import Grid
from gdl_denoise.engine.threads import run_all, spans

# To be looked for, impulses must leap this share of the range, at this share of the pixels sampled.
_LEAST_LEAP, _LEAST_RATE, _SAMPLED = 0.2, 0.004, 12000
_ROUNDS = 8
_REACH = 2
_NEIGHBOURS = [(y, x) for y in range(2 * _REACH + 1) for x in range(2 * _REACH + 1) if (y, x) != (_REACH, _REACH)]
# The errors of a prediction have tails like Student's distribution with so many degrees of freedom.
_TAILS = 5
_BAND_PIXELS, _OVERLAP = 1 << 18, 16
# Student's density at zero.
_PEAK = 0.38


def _around(plane: Array) -> list[Array]:
    framed = np.pad(plane, _REACH, mode="reflect")
    return [framed[y : y + plane.shape[0], x : x + plane.shape[1]] for y, x in _NEIGHBOURS]


def _local_sum(plane: Array) -> Array:
    """Over the 5×5 square without its middle."""
    return np.maximum(box_sum(plane[..., None], _REACH, _REACH)[..., 0] - plane, 0)


def _predicted(filled: Array, trust: Array) -> Array:
    """Each pixel from its neighbours, by the weights that suit the trusted pixels best."""
    around = _around(filled)
    sample = np.array([each[::2, ::2].ravel() for each in around], float)
    weighted = sample * trust[::2, ::2].ravel()
    gram = weighted @ sample.T
    weights = np.linalg.solve(
        gram + (1e-6 * gram.mean() + 1e-12) * np.eye(len(gram)), weighted @ filled[::2, ::2].ravel()
    )
    prediction = np.zeros_like(filled)
    for weight, neighbour in zip(weights.astype(np.float32), around, strict=True):
        prediction += weight * neighbour
    return prediction


def _chances(plane: Array, least_deviation: float) -> Array:
    """That each pixel is an impulse, by expectation-maximisation. The values' range is about one."""
    prediction = np.median(sliding_window_view(np.pad(plane, 1, mode="reflect"), (3, 3)), axis=(2, 3))
    errors = np.square(plane - prediction)
    trust = 1 / (1 + np.square(errors / (20 * np.median(errors) + 9 * least_deviation**2)))
    for _ in range(_ROUNDS):
        rate = np.clip(1 - trust.mean(), 1e-4, 0.5)
        # From sizes rather than squares, which the impulses still trusted would inflate.
        variance = np.square(_local_sum(trust * np.sqrt(errors)) / (_local_sum(trust) + 1e-3)) + least_deviation**2
        likelihood = (1 - rate) * _PEAK / np.sqrt(variance) * (1 + errors / (_TAILS * variance)) ** (-(_TAILS + 1) / 2)
        trust = likelihood / (likelihood + rate)
        prediction = _predicted(prediction + trust * (plane - prediction), trust)
        errors = np.square(plane - prediction)
    return 1 - trust


def are_dense(image: Array, stuck: list[float], least_deviation: float) -> bool:
    """Whether lone values, other than the `stuck` ones, often leap from the picture, in its quietest parts too."""
    windows = Grid.spread(image.shape, 5, _SAMPLED // image.shape[2]).windows(image).reshape(-1, 25)
    around = np.sort(np.delete(windows, 12, axis=1), axis=1)
    # From the middle third, which impulses do not reach even where they are one pixel in three.
    deviations = np.maximum((around[:, 15] - around[:, 8]) / 0.75, least_deviation)
    leaps = windows[:, 12] - around[:, 12]
    beside = np.abs(windows[:, [7, 11, 13, 17]] - around[:, 12:13]) > 0.25 * np.abs(leaps)[:, None]
    is_quiet = (deviations <= np.median(deviations)) & ~np.isin(windows[:, 12], stuck)
    hits = is_quiet & (np.abs(leaps) > np.maximum(_LEAST_LEAP, 8 * deviations)) & (beside.sum(axis=1) < 2)
    # Photons only ever leap up. Impulses leap down too, wherever the picture leaves them room.
    falls, room = np.count_nonzero(hits & (leaps < 0)), np.count_nonzero(is_quiet & (around[:, 12] > 1.5 * _LEAST_LEAP))
    return bool(hits.sum() > max(_LEAST_RATE * is_quiet.sum(), 8) and falls > max(_LEAST_RATE / 8 * room, 2))


def find_dense_impulses(image: Array, least_deviation: float) -> Array:
    """Which values of a (height, width, channels) image are likelier to be impulses than picture."""
    found = np.empty(image.shape, bool)

    def examine(band: slice) -> None:
        first = max(band.start - _OVERLAP, 0)
        for channel in range(image.shape[2]):
            chances = _chances(np.ascontiguousarray(image[first : band.stop + _OVERLAP, :, channel]), least_deviation)
            found[band, :, channel] = chances[band.start - first : band.stop - first] > 0.5

    run_all(examine, spans(len(image), max(_BAND_PIXELS // image.shape[1], 4 * _OVERLAP)))
    return found
