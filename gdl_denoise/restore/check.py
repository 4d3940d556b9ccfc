"""Check a result against its input, with no reference: light is kept, what was removed is noise, the noise is gone.

The checks look at a few samples of the frame, in working values. Their bars were set on simulated pictures.
"""

from typing import NamedTuple

import numpy as np

from gdl_denoise.doubts import Doubt
from gdl_denoise.engine.arrays import Array, channel_mean, median
from gdl_denoise.engine.filters import box_mean, box_sum, halve
from gdl_denoise.engine.grid import Grid
from gdl_denoise.frame import Frame
from gdl_denoise.noise.repetition import repeats_exactly
from gdl_denoise.settings import Settings

_LEAST_SIDE = 24
# Ground is flat if its variance is under the first share of what the removed noise would give it, and changed if it
# lost the second share of that noise's power. No more than the third share of a picture may be both.
_FLAT, _CHANGED, _MOST_CHANGED = 0.005, 0.02, 0.08
# In blocks of this side, a variance under this share of a noise region's is far quieter. So many blocks may be.
_BLOCK, _FAR_QUIETER, _MOST_QUIETER = 16, 0.25, 0.05
# Noise counts as that of photons where one of them is this share of its deviation.
_PHOTONS = 0.07
# The bound may give back all that was removed in this share of a picture.
_MOST_GIVEN_BACK = 0.25
# Where what was removed is this share of all that varies, it may be so skewed. Chance gives a fraction of that.
_MOST_OF_IT, _MOST_SKEW = 0.15, 0.5
# Fainter noise than this share of the range may be the picture's own grain.
_PLAIN_NOISE = 0.025
# Grain is white if a copy of half the size shows at most this many times what white noise would leave in it.
_WHITE = 1.6
_MOST_LEFT = 0.35
_LEAST_BELIEF = 0.5
# Under noise of this share of the range, this share more of the 2×2 squares than by chance may be wholly cut off.
_STRONG_NOISE, _MOST_CUT_OFF = 0.15, 0.1
# The share of the light of bright things that may change, and the deviations by which chance may change it.
_MOST_LIGHT, _CHANCE = 0.15, 2.0


class Sample(NamedTuple):
    """One place, in working values. Where a value is missing, `noisy` holds the result."""

    noisy: Array
    filtered: Array


class Fault(NamedTuple):
    doubt: Doubt
    sigma: float | None = None  # of white noise, in working values, that a second try should assume
    afterwards: Doubt | None = None  # what would still be in doubt then


def _twist_powers(image: Array) -> Array:
    """The mean square of the finest grain in each 8×8 block. White noise gives its variance."""
    powers = np.square(np.diff(np.diff(image, axis=0), axis=1) / 2)
    return halve(halve(halve(powers))).ravel()


def _removed_from_flat_ground(samples: list[Sample], frame: Frame, is_told: bool) -> Fault | None:
    """Noise leaves no ground flat, however narrow. If such ground was changed, picture was taken for noise."""
    noise = frame.known_noise
    rough_share = max(1 - noise.spectrum.neighbour_correlation(), 0.02)
    variances, energies = [], []
    for noisy, filtered in samples:
        slopes = np.square(np.diff(noisy, axis=0))[:, 1:] + np.square(np.diff(noisy, axis=1))[1:]
        variances.append(box_sum(channel_mean(slopes), 1, 0).ravel() / 16)
        if (noise.whiteness > 0.5 and not is_told) or noise.photon_worth > _PHOTONS:
            # No drawing passes for such noise, and it does leave flat what it cannot reach: black, and what clips.
            is_black = noisy <= max(noise.clipping.low, 0) + frame.value_step + noise.sigma / 3
            variances[-1][(is_black | noise.clipping.touches(noisy))[1:, 1:].any(axis=2).ravel()] = np.inf
        energies.append(channel_mean(np.square(noisy - filtered))[1:, 1:].ravel())
    variance, energy = np.concatenate(variances), np.concatenate(energies)
    is_flat = variance + frame.value_step**2 / 12 < _FLAT * rough_share * energy.mean()
    changed = is_flat & (energy > _CHANGED * energy.mean())
    if changed.mean() <= _MOST_CHANGED:
        return None
    return Fault(Doubt.TEXTURE_MAY_BE_LOST, float(np.sqrt(median(variance[changed]))), Doubt.NOISE_NOT_MEASURED)


def _poor_region(samples: list[Sample], frame: Frame) -> Fault | None:
    """Noise lies on everything. If much of the picture varies far less than its noise region, that shows texture."""
    noise, shares = frame.known_noise, []
    if not noise.sigma:
        # A place that is cut off at black or white looks smooth, and shows nothing of the noise.
        return Fault(Doubt.NOISE_NOT_MEASURED)
    for noisy, _ in samples:
        blocks = Grid.strided(noisy.shape, _BLOCK, _BLOCK).windows(noisy).reshape(-1, frame.channels, _BLOCK**2)
        means = blocks.mean(axis=2)
        told = noise.clipping.observed_variance(means, noise.level.without_field().curve_at(means))
        # What is cut off or empty shows no noise, however much there is.
        shows_noise = np.ptp(blocks, axis=2).all(axis=1) & (noise.clipping.touches(blocks).mean(axis=(1, 2)) < 0.5)
        shares.append((blocks.var(axis=2).sum(axis=1) / told.sum(axis=1))[shows_noise])
    is_quiet = np.concatenate(shares) < _FAR_QUIETER
    return Fault(Doubt.TEXTURE_MAY_BE_LOST) if is_quiet.sum() > _MOST_QUIETER * len(is_quiet) else None


def _removed_blobs(samples: list[Sample], frame: Frame) -> Fault | None:
    """Smooth noise is as often up as down. Smooth blobs that all point one way, such as atoms, are the picture.

    The bound sees that where they are many. A few show only in the third moment of the whole.
    """
    noise = frame.known_noise
    if noise.spectrum.smoothness < 1 or noise.clipping or frame.channels > 1 or frame.units.is_logarithmic:
        return None
    noisy, filtered = (np.concatenate([each[index].ravel() for each in samples]) for index in (0, 1))
    removed = noisy - filtered
    power = float(np.square(removed).mean())
    if power < _MOST_OF_IT * noisy.var() or abs((np.square(removed) * removed).mean()) <= _MOST_SKEW * power**1.5:
        return None
    white = median(np.concatenate([_twist_powers(each.noisy) for each in samples]))
    return Fault(Doubt.TEXTURE_MAY_BE_LOST, float(white**0.5), Doubt.NOISE_NOT_MEASURED)


def _noise_left(samples: list[Sample], frame: Frame) -> Fault | None:
    """White grain is noise, whatever the estimator made of it. Smooth grain is in doubt if it was not believed."""
    noise = frame.known_noise
    before = np.concatenate([_twist_powers(each.noisy) for each in samples])
    if not before.any() or (noise.sigma == 0 and repeats_exactly(frame.pixels)):
        return None
    power = float(median(before[before > 0]))
    after = np.concatenate([_twist_powers(each.filtered) for each in samples])
    if median(after[before > 0]) <= _MOST_LEFT * power:
        return None
    coarse = 4 * np.concatenate([_twist_powers(halve(each.noisy)) for each in samples])
    if (
        power > max(_PLAIN_NOISE, frame.value_step / 2) ** 2
        and coarse.any()
        and median(coarse[coarse > 0]) < _WHITE * power
    ):
        return Fault(Doubt.NOISE_LEFT_IN if noise.sigma else Doubt.NOISE_NOT_MEASURED, power**0.5)
    is_plain = noise.confidence.of_level == 1 and noise.sigma > _PLAIN_NOISE
    return Fault(Doubt.NOISE_LEFT_IN) if is_plain and noise.confidence.of_kind < _LEAST_BELIEF else None


def _cut_to_pieces(samples: list[Sample], frame: Frame) -> Fault | None:
    """Between areas that lie wholly beyond black or white, strong noise cannot be told from their edges."""
    noise = frame.known_noise
    if not noise.clipping or noise.sigma < _STRONG_NOISE:
        return None
    cut = [noise.clipping.touches(each.noisy) for each in samples]
    solid = [np.mean(box_sum(each, 1, 0) == 4) - each.mean() ** 4 for each in cut]
    return Fault(Doubt.NOISE_NOT_MEASURED) if np.mean(solid) > _MOST_CUT_OFF else None


def _light_changed(samples: list[Sample]) -> Fault | None:
    """Averaged over areas large enough to quiet the noise, the brightest twentieth agrees."""
    before, after = (
        np.concatenate([box_mean(channel_mean(each[index]), 3)[::3, ::3].ravel() for each in samples])
        for index in (0, 1)
    )
    order = np.argsort(before + after)
    dark, bright = order[: len(order) // 20], order[-(len(order) // 20) :]
    light, lost = before[bright].mean() - before[order[len(order) // 10]], before - after
    # Noise alone makes the brightest places lose what the darkest gain.
    change = lost[bright].mean() + min(lost[dark].mean(), 0) * (lost[bright].mean() > 0)
    chance = lost[order[: -len(bright)]].std()
    return Fault(Doubt.LIGHT_CHANGED) if abs(change) > max(_MOST_LIGHT * light, _CHANCE * chance) else None


def check(samples: list[Sample], frame: Frame, settings: Settings, given_back: float) -> list[Fault]:
    """What the caller asked for is no fault: noise that a low strength leaves, or detail that a budget costs.

    `given_back` is the share of the frame in which the bound found that what was removed was not noise at all.
    """
    samples = [each for each in samples if min(each.noisy.shape[:2]) >= _LEAST_SIDE]
    if not samples or not settings.is_checked:
        return []
    wants_it_gone = settings.strength >= 1 and settings.chroma_strength >= 1 and not settings.is_told
    faults = (
        _removed_from_flat_ground(samples, frame, settings.is_told),
        Fault(Doubt.NOISE_LEFT_IN) if wants_it_gone and given_back > _MOST_GIVEN_BACK else None,
        _removed_blobs(samples, frame) if given_back <= _MOST_GIVEN_BACK else None,
        _noise_left(samples, frame) if wants_it_gone else None,
        None if settings.is_told else _cut_to_pieces(samples, frame),
        None if frame.units.is_logarithmic else _light_changed(samples),
        _poor_region(samples, frame) if settings.noise_region else None,
    )
    return [each for each in faults if each]
