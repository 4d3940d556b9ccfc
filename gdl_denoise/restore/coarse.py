"""Remove the blotches that are wider than a patch, and so survive in its mean."""

import numpy as np

from gdl_denoise.engine.arrays import Array
from gdl_denoise.engine.filters import box_mean, enlarge, halve
from gdl_denoise.engine.grid import Grid
from gdl_denoise.noise.model import Spectrum
from gdl_denoise.restore.coding import PatchCoder, Scene, Whitener
from gdl_denoise.restore.dictionary import PatchDictionary

_SIZE = 8
PRICE = 9.0
LEVELS = 2
BLUR = 1
MIX = 1.0
SRC = 0
GAIN=1


class Deblotcher:
    """Denoises a quarter-size copy by DCT thresholding, and takes the lowest frequencies from that."""

    def __init__(self, spectrum: Spectrum) -> None:
        channels = len(spectrum.mixing)
        lowest = spectrum.variances[:, :1, :1] * GAIN / 4**LEVELS * np.ones_like(spectrum.variances)
        whitener = Whitener(Spectrum(spectrum.mixing, lowest), _SIZE)
        self._coder = PatchCoder(whitener.backward[channels:], whitener, with_missing=False)

    def __call__(self, noisy: Array, estimate: Array, variance: Array) -> Array:
        if min(noisy.shape[:2]) < 2**LEVELS * _SIZE:
            return estimate
        small = [noisy, estimate, variance]
        for _ in range(LEVELS):
            small = [halve(each) for each in small]
        levels = box_mean(small[2], _SIZE // 2)

        def level_at(_: Array, rows: Array, columns: Array) -> Array:
            return levels[rows.astype(np.intp)[:, None], columns.astype(np.intp)]

        clean = self._coder.rebuild(Scene(small[SRC], None, level_at), Grid.strided(levels.shape, _SIZE, 2), PRICE).image
        return estimate + enlarge(box_mean(clean - small[1], BLUR) * MIX, 2**LEVELS, noisy.shape)
