"""Faint changes keep their height: a calcium transient, an activation, a spot in an empty volume.

The filter shrinks what is barely above the noise, which lowers the error but biases a measurement. So where rare
departures from the usual picture are more frequent than noise allows, what the filter found is scaled back up to fit
the data. Each counts by its chance of being real (Efron's local false discovery rate), so a still scene gets no noise.
"""

import math
from typing import NamedTuple

import numpy as np

from gdl_denoise.engine.arrays import Array, median
from gdl_denoise.engine.filters import enlarge, halve, soften, tent_blur, tent_response
from gdl_denoise.noise.spectrum import FREQUENCIES
from gdl_denoise.region import Box, halved
from gdl_denoise.temporal.window import Window

# Departures are counted between these numbers of deviations, of which the noise model may lack this factor.
_CLASSES, _MODEL_ERROR = np.array([2, 2.5, 3, 3.5, 4, 5, 1e9]), 1.02
# Between these shares of clear departures, changes cease to be rare: things move, or the planes are slices.
_RARE = (0.15, 0.22)
# A change is clear only at its centre, and is this many times as wide.
_SPREAD = 12.0
_LEAST_PLANES = 4
# Putting height back puts noise back too. So it begins only when changes have lost the first of these shares of their
# height, and is whole from the second. Their shape costs far more noise, and waits until little is left of them.
_MEND_HEIGHT, _MEND_SHAPE = (0.04, 0.1), (0.15, 0.6)
# Standard errors by which clear departures must be too many. Neighbours are alike, so this is half as much as it seems.
_BEYOND_CHANCE = 4.5
# The median size of a standard normal value is 0.675, and real changes add a little.
_USUAL, _MOST_MISJUDGED = 0.685, 1.5


def _chances(clarity: Array) -> Array:
    """For values in deviations: the chance that each is a real rise."""
    seen = np.histogram(clarity[:, ::2, ::2], _CLASSES)[0]
    expected = -np.diff([math.erfc(each / _MODEL_ERROR / 2**0.5) / 2 for each in _CLASSES]) * clarity[:, ::2, ::2].size
    if seen[2:].sum() < expected[2:].sum() + _BEYOND_CHANCE * np.sqrt(expected[2:].sum() + 1):
        return np.zeros_like(clarity)
    real = np.clip(1 - (expected + np.sqrt(expected) + 2) / (seen + 1e-9), 0, 1)
    return np.interp(clarity, [_CLASSES[0], *_CLASSES[:-1] + 0.25], [0, *real]).astype(np.float32)


class Changes(NamedTuple):
    """Of a window, in its common units."""

    sure: Array  # (planes, height / 2, width / 2, 1), from 0 to 1
    ground: Array | None  # (channels,), if they depart from an even ground; otherwise from the other planes

    def restored(self, noisy: Array, estimates: Array, place: Box) -> Array:
        """A tile's estimates, (planes, height, width, channels), with their changes at full height."""
        sure = np.array([enlarge(each[halved(place)], 2, estimates.shape[1:]) for each in self.sure])
        usual, removed = estimates.mean(axis=0, keepdims=True), noisy - estimates
        if self.ground is None:
            changes = estimates - usual
        else:
            # What all planes share is mended from all of them, with that much less noise.
            changes, removed = usual - self.ground, removed.mean(axis=0, keepdims=True)
            sure = sure.max(axis=0, keepdims=True)
        lost = float(np.vdot(sure * changes, removed) / (np.vdot(sure * changes, changes) + 1e-20))
        shares = (np.float32(np.interp(lost, bars, (0, 1))) for bars in (_MEND_HEIGHT, _MEND_SHAPE))
        of_height, of_shape = shares if self.ground is None else (np.float32(1), np.float32(1))
        if not of_height:
            return estimates
        heights = np.array(list(map(_lost_height, changes, removed)))
        shapes = np.array([tent_blur(each, 1) if self.ground is None else soften(each) for each in removed - heights])
        return estimates + sure * (of_height * heights + of_shape * shapes)


def _lost_height(change: Array, removed: Array) -> Array:
    """The part of what was removed that has the shape of the change."""
    power = tent_blur(np.square(change), 4)
    return change * np.clip(tent_blur(change * removed, 4) / (power + 1e-3 * removed.var() + 1e-20), 0, 1)


def find_changes(window: Window) -> list[Changes]:
    if len(window.frames) < _LEAST_PLANES:
        return []
    first = window.frames[0]
    noise, blurs = first.known_noise, []
    for index, frame in enumerate(window.frames):
        blurs.append(tent_blur(halve(window.to_common(index, frame.pixels)), 1))
    usual, planes, response = np.mean(blurs, axis=0), np.array(blurs), np.square(tent_response(1, FREQUENCIES))
    share = (noise.spectrum.halved().power[0] * np.outer(response, response)).mean() / first.channels
    variances = noise.variance(usual, *(2 * np.arange(side) + 0.5 for side in usual.shape[:2]))
    unit, found = np.sqrt(variances.mean(axis=2, keepdims=True) * np.float32(share)), []
    for ground in (None, median(usual.reshape(-1, first.channels), axis=0)):
        clarity = (planes - (usual if ground is None else ground)).mean(axis=3, keepdims=True) / unit
        # A plane is part of the mean that it is compared with.
        clarity *= np.float32((1 - (ground is None) / len(planes)) ** -0.5)
        # The usual departure shows the noise itself, should the model be too low at this size.
        clarity /= np.float32(np.clip(median(np.abs(clarity[:, ::2, ::2])) / _USUAL, 1, _MOST_MISJUDGED))
        rarity = np.float32(np.interp(np.mean(np.abs(clarity) > 3), _RARE, (1, 0)))
        if rarity and (chances := _chances(clarity) + _chances(-clarity)).any():
            sure = np.array([np.minimum(_SPREAD * tent_blur(each, 1), 1) for each in chances])
            if ground is None:
                # A place that is seen to change once may do so at other times, too faintly to be seen.
                sure = np.broadcast_to(sure.max(axis=0), sure.shape)
            found.append(Changes(rarity * sure, ground))
    return found


def restore_heights(found: list[Changes], window: Window, estimates: list[Array], place: Box) -> list[Array]:
    """Each plane's estimate of one tile, in its own units."""
    if not found:
        return estimates
    noisy = np.array([window.to_common(index, frame.pixels[place]) for index, frame in enumerate(window.frames)])
    common = np.array([window.to_common(index, each) for index, each in enumerate(estimates)])
    for changes in found:
        common = changes.restored(noisy, common, place)
    return [window.from_common(index, each) for index, each in enumerate(common)]
