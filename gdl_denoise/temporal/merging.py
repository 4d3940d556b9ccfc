"""The mean of a burst, in its first frame's geometry. A frame counts less wherever it disagrees with the first.

The scheme follows Hasinoff et al., "Burst photography for high dynamic range and low-light imaging on mobile cameras".
"""

import numpy as np

from gdl_denoise.engine.arrays import Array
from gdl_denoise.engine.filters import enlarge, halve, soften
from gdl_denoise.frame import Frame
from gdl_denoise.temporal.alignment import Aligner
from gdl_denoise.temporal.change import disagreement
from gdl_denoise.temporal.fixed_defects import LonePixels
from gdl_denoise.temporal.warping import Warp
from gdl_denoise.transforms.mosaic import Mosaic

# Frames of one scene have this share of the correlation that their noise allows. Under the second, nothing can be told.
_ALIKE, _FEATURELESS = 0.6, 0.5
# Of the mean variance. On a black ground, one photon is many deviations and yet no change.
_LEAST_NOISE = 0.25


def _pull_sites(warp: Warp, frame: Frame, mosaic: Mosaic) -> tuple[Array, Array]:
    """One colour's sites are too far apart to interpolate. But all colours share their fine detail."""
    colours = soften(frame.pixels)
    light = np.maximum(colours - frame.units.black, 0)
    balance = light + np.float32(0.05 * light.mean() + 1e-9)
    balance /= balance.mean(axis=2, keepdims=True)
    detail = warp.pull(mosaic.join((frame.pixels - colours) / balance), 1 / mosaic.side)[0]
    both, is_inside = warp.pull(np.dstack([colours, balance]))
    return both[..., : frame.channels] + both[..., frame.channels :] * mosaic.forward(Frame(detail)).pixels, is_inside


class Merger:
    """Takes the frames one by one, in the first one's working values, and holds only their sum."""

    def __init__(self, first: Frame, mosaic: Mosaic | None = None, *, mends_defects: bool = True) -> None:
        """With a `mosaic`, the channels are its sites."""
        self._mosaic, self._lone = mosaic, LonePixels(first) if mends_defects else None
        self._first, self._aligner, noise = first, Aligner(first.pixels), first.known_noise
        brightness = halve(halve(first.pixels))
        rows, columns = (4 * np.arange(side) + 1.5 for side in brightness.shape[:2])
        least = first.value_step**2 / 12 + _LEAST_NOISE * noise.sigma**2
        self._deviations = np.sqrt(noise.variance(brightness, rows, columns) + np.float32(least))
        self._clearness = self._aligner.clearness(noise)
        # Filled-in values decide only where there is nothing else.
        known = np.ones((*first.pixels.shape[:2], 1), np.float32)
        self._weights = known if first.missing is None else np.where(first.missing, np.float32(1e-4), known)
        self._total = first.pixels * self._weights
        self._variances = np.square(self._weights.mean(axis=2, keepdims=True))

    def add(self, frame: Frame) -> bool:
        """False if it shows another scene, and was left out."""
        first, found = self._first, self._aligner(frame.pixels)
        if self._clearness > _FEATURELESS and found.likeness < _ALIKE * self._clearness:
            return False
        if self._lone:
            self._lone.witness(frame.pixels, found.warp)
        gaps, is_inside = (
            _pull_sites(found.warp, frame, self._mosaic) if self._mosaic else found.warp.pull(frame.pixels)
        )
        gaps *= np.float32(found.gain)
        gaps += np.float32(found.offset)
        gaps -= first.pixels
        counts = is_inside.astype(np.float32)
        if frame.missing is not None:
            lost = found.warp.pull(frame.missing.max(axis=2, keepdims=True))[0]
            counts *= np.clip(1 - 2 * np.abs(lost), 0, 1)
        excess = enlarge(1 / (self._deviations * np.float32(np.hypot(1, found.gain))), 4, gaps.shape)
        excess *= gaps
        excess *= counts
        if first.missing is not None:
            excess[first.missing] = 0
        # A darker frame is noisier once it is brightened.
        weights = counts * (1 - disagreement(excess, first.known_noise.spectrum)) / np.float32(found.gain**2)
        gaps += first.pixels
        gaps *= weights
        self._total += gaps
        self._weights = self._weights + weights
        self._variances += np.square(weights * np.float32(found.gain))
        return True

    @property
    def mean(self) -> Array:
        return self._total / self._weights

    @property
    def unknown(self) -> Array:
        """The values that no frame has shown, and the first one's defects, where no other could agree with it."""
        unseen = np.broadcast_to(self._weights < 0.01, self._total.shape)
        defects = self._lone.defects if self._lone else None
        return unseen if defects is None else unseen | defects

    @property
    def noise_left(self) -> Array:
        """The mean's variance over that of one frame, for each square of 4×4 pixels."""
        return halve(halve(self._variances / np.square(self._weights.mean(axis=2, keepdims=True))))[..., 0]
