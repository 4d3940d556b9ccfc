"""Give back to one tile what the filter should not have taken: patches, points, lines, blobs, and its mean light."""

from typing import NamedTuple

import numpy as np

from gdl_denoise.engine.arrays import Array, channel_mean
from gdl_denoise.engine.filters import box_mean, enlarge, halve, opened, soften, tent_blur
from gdl_denoise.noise.model import NoiseModel
from gdl_denoise.region import Box
from gdl_denoise.restore.bound.points import LEAST_SIDE, Expected
from gdl_denoise.restore.bound.sizes import Colour, on_smaller_copies
from gdl_denoise.transforms.stabilisation import LogStabilisation

# What was removed is noise while its energy within three pixels stays below this many times the noise's variance.
_EXPLAINED = 4.5
# Between these values of its smoothness, noise ceases to be single photons, which have a skew of their own.
_SMOOTH = (0.22, 0.38)
# Values were cut off where this share of them lies at an end of the range.
_PILE = 0.01
# Speckle has a deviation of at least this share of the light. Weaker noise of that kind is a render's.
_SPECKLE = 0.3
# So many plain points in 30,000 pixels prove nothing: speckle's tail has as many peaks, and a photograph as many
# highlights, to which a colour camera's processing adds flaws.
_FEW_IN_SPECKLE = 4
_FEW_IN_GREY = 6
_FEW_IN_COLOUR = 12
# A radius on a half-size copy. In speckle, a bright thing that is thinner is judged by the clutter around it.
_SCATTERER = 2
# The local mean is taken with a tent of this radius on a copy of an eighth the size: about a Gaussian of 23 pixels.
_MEAN_RADIUS = 3
# On a logarithmic scale of about one, the light is compared at so many tones, each with those about this near.
_TONES, _TONE_WIDTH = 256, 0.1


class Bounded(NamedTuple):
    image: Array
    not_noise: float  # the share of the tile in which what was removed was not noise at all, and so came back whole


def beyond_noise(removed: Array, explained: float = _EXPLAINED) -> Array | float:
    """The part of what was removed, in deviations of the noise, by which its local energy is more than `explained`."""
    energy = box_mean(np.square(removed), 3)
    return removed * (1 - explained / np.maximum(energy, explained, out=energy)) if energy.max() > explained else 0.0


def _local_mean(values: Array) -> Array:
    return enlarge(tent_blur(halve(halve(halve(values))), _MEAN_RADIUS), 8, values.shape)


def _gain_by_tone(tones: Array, noisy: Array, estimate: Array) -> Array:
    """At each value, the input's light over the estimate's, among all values of about that tone."""
    knots = np.linspace(tones.min(), tones.max() + 1e-6, _TONES)
    classes = ((tones - knots[0]) / (knots[1] - knots[0]) + 0.5).astype(np.intp).ravel()
    width = max(_TONE_WIDTH / (knots[1] - knots[0]), 1)
    near = np.exp(-np.minimum(np.square(np.subtract.outer(*[np.arange(_TONES)] * 2) / width), 30))
    ratios, counts = (near @ np.bincount(classes, each, _TONES) for each in ((noisy / estimate).ravel(), None))
    return (ratios / counts).astype(np.float32)[classes].reshape(tones.shape)


def _given_back(
    noisy: Array, estimate: Array, deviation: Array, noise: NoiseModel, expected: Expected, may_lean: bool
) -> Bounded:
    removed, given, one_way = (noisy - estimate) / deviation, np.zeros_like(noisy), 0.0
    if min(noisy.shape[:2]) >= LEAST_SIDE:
        brightness = Colour(removed, noise.spectrum, expected)
        given = brightness.unexplained(noisy, deviation)
        given += on_smaller_copies(removed - given, noise.spectrum, expected)
        # Photons and speckle lean upward, and clipping makes any noise lean away from where it is cut off.
        smooth = np.float32(np.interp(noise.spectrum.smoothness, _SMOOTH, (0, not may_lean)))
        sample, ends = noisy[::4, ::4], (noise.clipping.low, noise.clipping.high)
        shares = brightness.removed.one_way(*(np.mean(sample == end) < _PILE for end in ends)) if smooth else None
        if shares is not None:
            given += smooth * shares * (removed - given)
            one_way = float(smooth * shares.mean())
    if not expected.is_speckle:
        given += beyond_noise(removed - given)
    return Bounded(estimate + given * deviation, one_way)


def bounded(
    noisy: Array,
    estimate: Array,
    place: Box,
    noise: NoiseModel,
    least: float,
    slack: float,
    log: LogStabilisation | None,
) -> Bounded:
    """The estimate of the tile at this place, with all put back that this noise cannot explain.

    The removed part's own spread stands in for the noise down to the share `least` of it, and the local mean may
    stay off by `slack` deviations. Light is judged as it was measured, so not on the scale of the `log`.
    """
    brightness = halve(estimate)
    rows, columns = (at.start + 0.5 + 2 * np.arange(side) for at, side in zip(place, brightness.shape, strict=False))
    deviation = np.sqrt(noise.variance(brightness, rows, columns))
    if log is None:
        # For counts and their like, the skew is the variance's relative growth over one deviation.
        skew = (noise.variance(brightness + deviation, rows, columns) / np.square(deviation) - 1).clip(0, 10)
    else:
        # That of a gamma distribution is twice its relative deviation.
        skew = 2 * np.minimum(deviation * np.float32(log.span), 1)
    is_speckle = log is not None and noise.sigma * log.span > _SPECKLE
    few = _FEW_IN_SPECKLE if is_speckle else _FEW_IN_GREY if noisy.shape[2] == 1 else _FEW_IN_COLOUR
    expected = Expected(1.0, least, channel_mean(skew), few, is_speckle)
    deviation = enlarge(deviation, 2, noisy.shape)
    if log is None:
        # A camera's tone curve skews any noise, and a caller's word stands.
        may_lean = least == 1 or noisy.shape[2] > 1
        image, not_noise = _given_back(noisy, estimate, deviation, noise, expected, may_lean)
        lost = _local_mean(channel_mean(noisy) - channel_mean(image))
        return Bounded(image + (lost - lost.clip(-slack * noise.sigma, slack * noise.sigma)), not_noise)

    # A mean of logarithms is too dark, by a factor that the input shows.
    tones, noisy, estimate = estimate, log.light(noisy), log.light(estimate)
    estimate *= _gain_by_tone(tones, noisy, estimate)
    ground = enlarge(opened(halve(estimate), _SCATTERER), 2, noisy.shape) if expected.is_speckle else estimate
    image, _ = _given_back(noisy, estimate, deviation * np.float32(log.span) * ground, noise, expected, may_lean=True)
    # Speckle's dips reach black, and must not come back with a scatterer.
    image = np.maximum(image, np.minimum(estimate, soften(noisy)) if expected.is_speckle else noisy.min())
    # One step of Richardson and Lucy, which keeps the sum.
    return Bounded(log.of_light(image * _local_mean(_local_mean(noisy) / _local_mean(image))), 0.0)
