"""Find the blotches that are wider than a patch, and so survive in its mean."""

import numpy as np

from gdl_denoise.engine.arrays import Array, dense
from gdl_denoise.engine.filters import box_mean, enlarge, halve
from gdl_denoise.engine.grid import Grid
from gdl_denoise.noise.model import Spectrum
from gdl_denoise.restore.coding import PatchCoder, Scene, Whitener

_SIZE, _SHRINK = 8, 4
# Three deviations: the usual bar for DCT thresholding.
_PRICE = 9.0
_LUMA_SHARE = 0.6
_CHROMA_SHARE = 1.0


class BlotchFinder:
    """Denoises a quarter-size copy by DCT thresholding, and compares the estimate with that."""

    def __init__(self, spectrum: Spectrum) -> None:
        channels = len(spectrum.mixing)
        lowest = spectrum.variances[:, :1, :1] / _SHRINK**2 * np.ones_like(spectrum.variances)
        whitener = Whitener(Spectrum(spectrum.mixing, lowest), _SIZE)
        self._coder = PatchCoder(whitener.backward[channels:], whitener, with_missing=False)
        chroma = spectrum.mixing[:, 1:]
        self._smeared_chroma = dense(chroma @ chroma.T * (not spectrum.is_white))

    def __call__(self, noisy: Array, estimate: Array, variance: Array) -> Array:
        """What to subtract from `estimate`."""
        if min(noisy.shape[:2]) < _SHRINK * _SIZE:
            return np.zeros_like(estimate)
        small, rough, levels = (halve(halve(each)) for each in (noisy, estimate, variance))
        levels = box_mean(levels, _SIZE // 2)

        def level_at(_: Array, rows: Array, columns: Array) -> Array:
            return levels[rows.astype(np.intp)[:, None], columns.astype(np.intp)]

        difference = rough - self._coder.rebuild(Scene(small, None, level_at), Grid.strided(small.shape, _SIZE, 2), _PRICE).image
        # The small copy rings at its own finest scale, so in general only its lowest frequencies are trusted.
        # Colour blotches from a camera are strong enough to be worth that ringing.
        blotches = box_mean(difference, 1) * np.float32(_LUMA_SHARE)
        blotches += (difference - blotches) @ self._smeared_chroma * _CHROMA_SHARE
        return enlarge(blotches, _SHRINK, noisy.shape)
