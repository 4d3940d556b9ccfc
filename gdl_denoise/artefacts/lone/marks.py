"""Tell impulses from the picture's own small marks: thin strokes, full stops, specks in a pattern.

An impulse strikes anywhere. A mark has others like it nearby, far more often than a place picked at random there has.
"""

import numpy as np

from gdl_denoise.engine.arrays import Array, median
from gdl_denoise.engine.neighbours import offsets, values_around

# A stroke continues in the next pixel, and a full stop has letters within a few.
_TOUCHING, _BESIDE = 1, 6
_SAMPLED = 1500
# Marks are this many times more common beside their like than elsewhere, and by this many standard errors.
_MORE_COMMON, _SURE = 4.0, 3.0
# Where nearly every place has a like, as among dense impulses, a few percent more say nothing.
_LEAST_EXCESS = 0.15
# Chance is taken from places within this distance, which have the same noise. A caption is dense, though, so where
# under this share of the values is in question, chance is also taken from the whole frame.
_NEARBY, _FEW = 16, 0.003
# Ink spans much of the picture's range. Clumps of noise do not, and are better filled in like impulses.
# A caption on a light ground spans half as much.
_LEAST_LEAP = 0.4
_CHUNK = 20_000


def _ground(image: Array, places: tuple[Array, ...]) -> Array:
    return median(values_around(image, places, offsets(1, 2)), axis=1)


def _has_like(image: Array, places: tuple[Array, ...], leaps: Array, reach: int) -> Array:
    """Whether a value near each place leaps from the ground there at least half as far, and in the same direction."""
    rises = values_around(image, places, offsets(1, reach)) - _ground(image, places)[:, None]
    return np.asarray((rises * leaps[:, None]).max(axis=1) > 0.5 * np.square(leaps))


def _are_marks(image: Array, places: tuple[Array, ...], reach: int, distance: int) -> bool:
    leaps, rng = image[places] - _ground(image, places), np.random.default_rng(0)
    repeats = -(-_SAMPLED // len(leaps))
    if median(np.abs(leaps)) < (_LEAST_LEAP if distance == _NEARBY else _LEAST_LEAP / 2):
        return False
    rows, columns, channels = (np.tile(each, repeats) for each in places)
    down, across = (
        rng.integers(np.maximum(at - distance, 0), np.minimum(at + distance + 1, side))
        for at, side in zip((rows, columns), image.shape, strict=False)
    )
    anywhere = (down, across, channels)
    seen = _has_like(image, places, leaps, reach).mean()
    chance = np.clip(_has_like(image, anywhere, np.tile(leaps, repeats), reach).mean(), 1e-3, 1 - 1e-3)
    error = np.sqrt(chance * (1 - chance) / len(leaps))
    return bool(
        seen * (1 - chance) > _MORE_COMMON * chance * (1 - seen) and seen - chance > max(_SURE * error, _LEAST_EXCESS)
    )


def spare_marks(image: Array, found: Array) -> None:
    """Clear those of the values `found` that belong to the picture, in place."""
    flat = np.flatnonzero(found)
    sample = np.unravel_index(flat[:: len(flat) // _SAMPLED + 1], found.shape)
    tests = [(_TOUCHING, _NEARBY), (_BESIDE, _NEARBY)] + [(_BESIDE, max(image.shape))] * (len(flat) < _FEW * found.size)
    if len(flat) and any(_are_marks(image, sample, *test) for test in tests):
        for chunk in np.array_split(flat, len(flat) // _CHUNK + 1):
            places = np.unravel_index(chunk, found.shape)
            found[places] = ~_has_like(image, places, image[places] - _ground(image, places), _BESIDE)
