"""Whether a layer is light, which is denoised, or data, which must stay as it is.

Each format brings the words of its own field. No list of names is complete, so the values are judged too.
"""

import re
from collections.abc import Callable, Sequence

import numpy as np

from gdl_denoise.engine.arrays import Array
from gdl_denoise.files.meaning.calibration import Data

_SAMPLE_PLANES, _SAMPLE_VALUES, _FEWEST_VALUES = 5, 1 << 18, 16
# In a map of regions most pixels are like the next, and hardly any is unlike all four neighbours.
_LEAST_ALIKE, _MOST_LONE = 0.7, 0.02
_FEW_LEVELS = 32
# Noise this far below the spread of the values, about 60 dB, is no more than rounding.
_SMOOTH = 0.002
# The words for errors, variances and weights; and what is said of such layers in a result.
_OF_NOISE = re.compile(
    r"\b(err(ors?)?|unc(ert(aint(y|ies))?)?|sig(mas?)?|std(dev)?|stat|rms|noise|i?var(iances?)?|invvar"
    r"|w[gh]?ht|wgt|wt|weights?|w(?=map))(map|ima?ge?)?\b"
)
OF_THE_INPUT = "describes the noise of the input, not of the result"


def _sample(pixels: Array, no_data: float | None) -> Array:
    """Strips of neighbouring rows from a few planes, with NaN for what was not measured."""
    planes = pixels[len(pixels) // (2 * _SAMPLE_PLANES) :: -(-len(pixels) // _SAMPLE_PLANES)]
    height, side = planes.shape[1], 16
    if planes.size > _SAMPLE_VALUES and height > 2 * side:
        step = side * (planes.size // _SAMPLE_VALUES + 1)
        starts = range(min(step, height - side) // 2, height - side + 1, step)
        planes = np.concatenate([planes[:, start : start + side] for start in starts])
    return np.where(np.isfinite(planes) & (no_data is None or planes != no_data), planes.astype(float), np.nan)


def _foreground(values: Array) -> Array:
    """The known pixels that do not have the commonest value, of which an empty background may be made."""
    first = values[..., 0]
    levels, counts = np.unique(first[np.isfinite(first)], return_counts=True)
    return np.asarray(np.isfinite(values).all(axis=-1) & (values != levels[counts.argmax()]).any(axis=-1))


def _are_regions(values: Array, shown: Array) -> bool:
    across, down = ((np.diff(values, axis=axis) != 0).any(axis=-1) for axis in (2, 1))
    edges = np.stack([across[:, 1:-1, 1:], across[:, 1:-1, :-1], down[:, 1:, 1:-1], down[:, :-1, 1:-1]])
    edges = edges[:, shown[:, 1:-1, 1:-1]]
    if edges.shape[1] < _FEWEST_VALUES or edges.mean() > 1 - _LEAST_ALIKE or edges.all(axis=0).mean() > _MOST_LONE:
        return False
    # Noise that was enlarged by repeating its pixels has many levels, and all its edges on a grid.
    is_on_grid = across[..., across.any(axis=(0, 1))].sum() > 0.7 * shown[..., 1:][..., across.any(axis=(0, 1))].sum()
    return not (is_on_grid and len(np.unique(values[shown])) > _FEW_LEVELS)


def _are_flags(values: Array, shown: Array) -> bool:
    """Counts of photons are sparse whole numbers too, but they leave no gaps between their levels."""
    levels = np.unique(values[shown])
    if len(levels) > _FEW_LEVELS or (levels % 1).any() or np.abs(levels).max() > 2**32:
        return False
    whole = np.abs(levels).astype(np.int64)
    has_gaps = whole.max() > (len(whole) + 2) * np.gcd.reduce(whole)
    return bool(has_gaps and all(int(level).bit_count() <= 3 for level in whole))


def _are_directions(values: Array, shown: Array) -> bool:
    vectors = values[shown]
    is_unit = np.abs(np.linalg.norm(vectors, axis=-1) - 1) < 0.01
    return bool(values.shape[-1] == 3 and is_unit.mean() > 0.7 and vectors.min() < -0.1)


def _are_smooth(values: Array, shown: Array) -> bool:
    twists = np.abs(np.diff(np.diff(values, axis=1), axis=2))[shown[:, 1:, 1:]]
    twists = twists[np.isfinite(twists)]
    if twists.size < _FEWEST_VALUES or not (values[shown] % 1).any():
        return False
    return bool(np.quantile(twists, 0.75) < _SMOOTH * np.ptp(np.quantile(values[shown], [0.25, 0.75])))


def _are_signed(values: Array, shown: Array) -> bool:
    """Noise and colours beyond the gamut dip below zero too, but not far, or not for a whole block of pixels."""
    planes, height, width, channels = values.shape
    blocks = values[:, : height // 4 * 4, : width // 4 * 4].reshape(planes, height // 4, 4, width // 4, 4, channels)
    means = blocks.mean(axis=(2, 4))
    means = means[np.isfinite(means).all(axis=-1) & means.any(axis=-1)]
    level = np.quantile(np.abs(values[shown]), 0.95)
    return bool(len(means) >= _FEWEST_VALUES and (means < -0.35 * level).any(axis=-1).mean() > 0.1)


_Sign = tuple[str, Callable[[Array, Array], bool]]
_PLAIN_SIGNS: Sequence[_Sign] = (
    ("its values are labels", _are_regions),
    ("its values are unit vectors", _are_directions),
)
_SIGNS: Sequence[_Sign] = (
    *_PLAIN_SIGNS,
    ("its values are flags", _are_flags),
    ("its values are a smooth map", _are_smooth),
)
_NO_LIGHT: _Sign = ("its values are far below zero", _are_signed)


def by_name(name: str, vocabulary: re.Pattern[str]) -> Data | None:
    """The vocabulary is matched against the name's words, in lower case and with spaces between them."""
    words = re.sub(r"(?<=[a-z])(?=[A-Z])|[^A-Za-z]+", " ", name).lower()
    return Data("by its name", is_stated=True) if vocabulary.search(words) else None


def describes_noise(name: str) -> bool:
    return by_name(name, _OF_NOISE) is not None


def by_values(
    pixels: Array, no_data: float | None = None, *, is_alone: bool = False, is_render: bool = False
) -> Data | None:
    """Of (planes, height, width, channels). A file's only or first layer is data only if that is plain.

    A render has a true zero, whereas an instrument's picture may have had its background subtracted.
    """
    signs = _PLAIN_SIGNS if is_alone else [*_SIGNS, *[_NO_LIGHT] * is_render]
    if min(pixels.shape[1:3]) < 3:
        return None
    with np.errstate(over="ignore", invalid="ignore"):
        values = _sample(pixels, no_data)
        if not np.isfinite(values[..., 0]).any() or not (shown := _foreground(values)).any():
            return None
        found = (reason for reason, holds in signs if holds(values, shown))
        return next((Data(reason, is_stated=False) for reason in found), None)
