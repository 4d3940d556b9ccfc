"""A pattern that recurs from plane to plane, or tells groups of planes apart, is picture, even if it looks like grain.

Noise is new in every plane. So where the parts that were removed from the planes agree, their principal components
hold picture, and each is given back as a Wiener filter would.
"""

import numpy as np

from gdl_denoise.engine.arrays import Array
from gdl_denoise.engine.filters import soften
from gdl_denoise.region import Box
from gdl_denoise.temporal.window import Window

# A reconstruction or a codec shares its noise between planes that are nearer than this.
_FAR = 3
# A sensor's fixed pattern recurs too, but is white, which nothing is that came through a lens. Of white noise, `soften`
# leaves 0.22 times the power that it takes, and the rest of this factor is a margin.
_OF_WHITE = 0.33
# Shares under the first come about by chance, or through the filter. From the second, they count in full.
_BEYOND_CHANCE = (0.15, 0.3)
_SAMPLED = 40_000


def _covariance(planes: Array) -> Array:
    step = int(np.sqrt(planes[0].size / _SAMPLED)) + 1
    rows = planes[:, ::step, ::step].reshape(len(planes), -1)
    return np.asarray(rows @ rows.T / rows.shape[1], float)


def give_back_recurring(window: Window, estimates: list[Array], place: Box) -> list[Array]:
    """Each plane's estimate of one tile, in its own units."""
    count = len(estimates)
    if count < _FAR:
        return estimates
    scales = np.array([window.conversion(index)[0] for index in range(count)], np.float32)
    removed = np.array([frame.pixels[place] for frame in window.frames]) - estimates
    for plane, frame, scale in zip(removed, window.frames, scales, strict=True):
        plane *= scale if frame.missing is None else scale * ~frame.missing[place]
    smooth = np.array(list(map(soften, removed)))
    shared, fine = _covariance(smooth), _covariance(removed - smooth)
    powers, axes = np.linalg.eigh(shared)
    is_far = np.abs(np.subtract.outer(np.arange(count), np.arange(count))) >= min(_FAR, count - 1)

    def among_far_planes(covariance: Array) -> Array:
        """The power of each component that best explains what those share."""
        weights = np.einsum("ik,ij,jk->k", np.square(axes), is_far, np.square(axes))
        return np.asarray(np.einsum("ik,ij,jk->k", axes, covariance * is_far, axes) / (weights + 0.02))

    picture = among_far_planes(shared) - _OF_WHITE * np.maximum(among_far_planes(fine), 0)
    # No more than the component has above the usual one, which is noise.
    shares = np.minimum(picture, powers - powers[(count - 1) // 2]) / (powers + 1e-30)
    shares *= np.interp(shares, _BEYOND_CHANCE, (0, 1))
    if not shares.any():
        return estimates
    # A second blur gives back much of what the first took from the pattern.
    smooth += np.array(list(map(soften, removed - smooth)))
    given = np.tensordot(((axes * shares) @ axes.T).astype(np.float32), smooth, 1)
    return [estimate + each / scale for estimate, each, scale in zip(estimates, given, scales, strict=True)]
