"""How the noise is correlated between neighbours and between channels."""

import numpy as np

from gdl_denoise.engine.arrays import Array, dense
from gdl_denoise.noise.blocks import RADIUS, Blocks
from gdl_denoise.noise.model import BLOCK, Spectrum

_FLAT_SHARE = 0.15
_FEWEST_BLOCKS = 60
# Rings of frequencies; 0 is the mean.
_BAND = np.digitize(RADIUS, [0.5, 1.2, 1.7, 2.5, 3.3, 4.3, 5.5, 7, 8.3])
# Variances that differ by less than this factor count as equal.
_LEAST_FALL = 1.5
# The most that chroma variance grows from one of the lowest rings to the next, in camera files.
_STEEPEST_CHROMA = 2.2
# No frequency counts as cleaner than this share of the mean: whitening would blow up rounding errors there.
_FLOOR = 0.05


def _band_means(values: Array) -> Array:
    return np.bincount(_BAND, values) / np.bincount(_BAND)


def _flat_blocks(blocks: Blocks, variances: Array) -> Array:
    """Coefficients at unit level, (n, channels, BLOCK²), of the blocks with the flattest surroundings."""
    scale = variances * blocks.variance_left
    probed = ((RADIUS > 0) & (RADIUS < 4.3)).astype(np.float32)
    own = (np.square(blocks.coefficients) @ probed / scale).mean(axis=2)
    alive = blocks.usable.any(axis=(0, 1))
    usable = blocks.usable[..., alive].all(axis=2)
    step, (rows, columns) = blocks.apart, own.shape
    energy, present = np.pad(own * usable, step), np.pad(usable, step)
    places = [np.s_[y * step :, x * step :] for y in range(3) for x in range(3) if (y, x) != (1, 1)]
    count = sum(present[place][:rows, :columns].astype(np.float32) for place in places)
    # Choosing by a block's own energy would favour those whose noise happens to be weak.
    around = sum(energy[place][:rows, :columns] for place in places) / np.maximum(count, 1)
    usable &= (count >= 3) & (own < 3 * around)
    if not usable.any():
        return np.empty((0, *blocks.coefficients.shape[2:]))
    wanted = max(_FLAT_SHARE, min(1.0, 200 / usable.sum()))
    chosen = usable & (around <= np.quantile(around[usable], wanted))
    return blocks.coefficients[chosen] / np.sqrt(scale[chosen])[..., None]


def _unevenness(energies: Array) -> float:
    """The variance of the log level from block to block. Two halves of the frequencies share no chance."""
    middle = (RADIUS > 1) & (RADIUS < 5.5)
    odd = np.add(*np.divmod(np.arange(BLOCK * BLOCK), BLOCK)) % 2 == 1
    return float(np.cov(*(np.log(energies[:, middle & half].mean(axis=1) + 1e-9) for half in (odd, ~odd)))[0, 1])


def _trust(bands: Array, unevenness: float, prominence: float) -> float:
    """From 0 to 1: how far an excess at low frequencies is noise rather than texture.

    Filtered noise is level at low frequencies and falls at high ones; pictures fall most at low ones.
    More such evidence is asked of something that is uneven, or that makes up much of the picture's contrast.
    """
    early, late = np.log(bands[1] / bands[4]), np.log(bands[4] / bands[7])
    # Upright lines, as of bricks or print, leave the lowest diagonal frequency emptier than any noise does.
    if late < np.log(_LEAST_FALL) or bands[2] < 0.6 * bands[3]:
        return 0.0
    excess = max(unevenness - 0.2, 0)
    needed = min(0.65 + 1.3 * prominence, 1.7) + 0.8 * excess + 2 * excess**2
    return float(np.clip((late / max(early, 1e-3) - needed) / 0.15 + 0.5, 0, 1))


def _without_shading(observed: Array, strongest: bool) -> Array:
    """Hold down the lowest frequencies, where even flat blocks show the picture, and extend them to the mean."""
    bands = _band_means(observed)
    if strongest:
        # Optics and demosaicing give a log variance that falls about as this power of the frequency.
        position = _band_means(RADIUS**1.5)
        slope = max(np.log(bands[4] / bands[6]), 0) / (position[6] - position[4])
        ceilings = bands[4] * np.exp(slope * (position[4] - position))
        ceilings[4:] = np.inf
    else:
        ceilings = np.where(np.arange(len(bands)) == 1, _STEEPEST_CHROMA * bands[2], np.inf)
    limited = np.minimum(bands, ceilings)
    result = observed * (limited / bands)[_BAND]
    result[0] = limited[1] * np.clip(limited[1] / limited[2], 1, _STEEPEST_CHROMA)
    return result


def fit_spectrum(blocks: Blocks, variances: Array) -> Spectrum:
    """The spectrum, given each block's rough level. It is white unless the blocks prove otherwise."""
    flat = _flat_blocks(blocks, variances)
    channels = flat.shape[1]
    if len(flat) < _FEWEST_BLOCKS:
        return Spectrum.white(channels)
    varying = flat[:, :, RADIUS > 1].transpose(1, 0, 2).reshape(channels, -1)
    basis = np.linalg.eigh(varying @ varying.T)[1][:, ::-1]
    energies = np.square(dense(basis.T) @ flat) + 1e-12
    observed = energies.mean(axis=0)
    for _ in range(2):
        # Stray edges are cut down; Gaussian noise loses 3% of its variance to the cut.
        observed = np.minimum(energies, 6 * observed).mean(axis=0) / 0.97
    contrast = np.sqrt(blocks.means.var(axis=(0, 1)).sum() + np.square(blocks.coefficients[::4]).mean() * channels)
    unit = np.sqrt(np.median(variances[::4]))

    spectra, trusts = np.empty(observed.shape), []
    for component, each in enumerate(observed):
        prominence = unit * np.sqrt(each[RADIUS > 1].mean()) / contrast
        trusts.append(_trust(_band_means(each), _unevenness(energies[:, component] / each), prominence))
        # What has smeared the strongest component's noise has smeared that of the others.
        trust = max(trusts[0], trusts[-1])
        spectra[component] = each[RADIUS > 6].mean() ** (1 - trust) * _without_shading(each, component == 0) ** trust
    if not any(trusts) and spectra.max() < _LEAST_FALL * spectra.min():
        return Spectrum.white(channels)
    spectra = np.maximum(spectra, _FLOOR * spectra.mean(axis=1, keepdims=True) + 1e-3 * spectra.mean())
    return Spectrum(basis, spectra.reshape(channels, BLOCK, BLOCK) / spectra.mean())
