"""Find the blotches that are wider than a patch, and so survive in its mean."""

import numpy as np

from gdl_denoise.coding.coder import PatchCoder, Scene, Whitener
from gdl_denoise.engine.arrays import Array
from gdl_denoise.engine.filters import box_mean, enlarge, halve
from gdl_denoise.engine.grid import Grid
from gdl_denoise.noise.model import Spectrum

_SIZE, _SHRINK = 8, 4
# Three deviations: the usual bar for DCT thresholding.
_PRICE = 9.0
# The two estimates err in different ways, so a blend beats either.
_TRUST = 0.7


class BlotchFinder:
    """Denoises a quarter-size copy by DCT thresholding, and compares the estimate with that."""

    def __init__(self, spectrum: Spectrum) -> None:
        channels = len(spectrum.mixing)
        lowest = spectrum.variances[:, :1, :1] / _SHRINK**2 * np.ones_like(spectrum.variances)
        whitener = Whitener(Spectrum(spectrum.mixing, lowest), _SIZE)
        self._coder = PatchCoder(whitener.backward[channels:], whitener, with_missing=False)

    def __call__(self, noisy: Array, estimate: Array, variance: Array) -> Array:
        """What to subtract from `estimate`."""
        if min(noisy.shape[:2]) < _SHRINK * _SIZE:
            return np.zeros_like(estimate)
        small, rough, levels = (halve(halve(each)) for each in (noisy, estimate, variance))
        levels = box_mean(levels, _SIZE // 2)

        def level_at(_: Array, rows: Array, columns: Array) -> Array:
            return levels[rows.astype(np.intp)[:, None], columns.astype(np.intp)]

        difference = (
            rough - self._coder.rebuild(Scene(small, None, level_at), Grid.strided(small.shape, _SIZE, 2), _PRICE).image
        )
        # The small copy rings at its own finest scale, so only its lowest frequencies are trusted.
        return enlarge(box_mean(difference, 1) * np.float32(_TRUST), _SHRINK, noisy.shape)
