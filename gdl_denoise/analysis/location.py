"""Find where a scene looks like some examples."""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np
from numpy.typing import ArrayLike

from gdl_denoise.analysis.plane import working_plane
from gdl_denoise.coding.noisy_image import NoisyImage
from gdl_denoise.coding.training import training_signals
from gdl_denoise.engine.arrays import Array, dense, value_span
from gdl_denoise.engine.filters import box_mean, resample
from gdl_denoise.engine.grid import Grid
from gdl_denoise.engine.threads import use_threads
from gdl_denoise.options import PATCH_SIZE
from gdl_denoise.sparse.gdl import Learner, spend_budget
from gdl_denoise.sparse.pursuit import Coder, price_for

# Few atoms and few nonzeros: a rich code describes anything, and so prefers nothing.
_ATOMS, _PER_PATCH, _ITERATIONS = 48, 2, 12
_LEARNING_PATCHES = 16384
# Classes of patch energy, as powers of two from the examples' median. Shape counts more, as light varies.
_CONTRASTS, _CONTRAST_WEIGHT = np.arange(-6, 7, 2), 0.3


class Location(NamedTuple):
    box: tuple[int, int, int, int]
    """Left, top, width and height. It has the examples' typical size, within half the scene."""
    heat: Array
    """(height, width): from 0 to 1, how nearly the budget is spent there as it is on the examples."""


def _grey(image: ArrayLike, channel_axis: int | None) -> tuple[Array, float]:
    """One channel in the image's own units less an offset, and the span of its type."""
    array = np.asarray(image)
    pixels, units = working_plane(array, channel_axis if array.ndim == 3 else None)
    return pixels.mean(axis=2, keepdims=True, dtype=float) * units.scale, value_span(array)


def _patches(image: Array, grid: Grid) -> tuple[Array, Array]:
    """Patches at length one, so that contrast buys no budget, and the log of the energy they had."""
    signals = training_signals(NoisyImage(dense(image)), grid)
    energies = np.square(signals).sum(axis=1) + 1e-12
    return dense(signals / np.sqrt(energies)[:, None]), np.log2(energies)


def _learn(signals: Array, seed: int) -> Array:
    chosen = dense(signals[:: -(-len(signals) // _LEARNING_PATCHES)])
    learner = Learner(chosen, _ATOMS, np.random.default_rng(seed))
    return spend_budget(learner, _PER_PATCH * len(chosen), _ITERATIONS, 1, lambda done: None).atoms


def _profiles(coder: Coder, price: float, signals: Array, contrasts: Array) -> Array:
    """For each patch, shares that sum to one: what each atom explains, what none does, and its contrast."""
    codes, gains = coder.code_all(signals, 2 * _PER_PATCH, price)
    shares = np.zeros((len(signals), 2 * _ATOMS + 1), np.float32)
    shares[codes.signals, codes.atoms] = gains
    shares[:, -1] = np.maximum(1 - shares.sum(axis=1), 0)
    classes = np.eye(len(_CONTRASTS) + 1, dtype=np.float32)[np.digitize(contrasts, _CONTRASTS)]
    return np.hstack([(1 - _CONTRAST_WEIGHT) * shares, _CONTRAST_WEIGHT * classes])


def _best_box(heat: Array, height: int, width: int) -> tuple[int, int, int, int]:
    y, x = np.unravel_index(np.argmax(heat), heat.shape)
    top = int(np.clip(y - height // 2, 0, heat.shape[0] - height))
    return int(np.clip(x - width // 2, 0, heat.shape[1] - width)), top, width, height


def locate(image: ArrayLike, examples: Sequence[ArrayLike], channel_axis: int | None = None, seed: int = 0) -> Location:
    """Find the part of a scene that draws on the atoms of the examples as they themselves do.

    Atoms learned from the examples compete for a small budget with general ones, learned from the scene.
    Strong edges and other clutter take general atoms, or the examples' atoms in the wrong mix.
    Matching is by grey pattern, at the examples' scale. `channel_axis` applies to any array with three axes.
    """
    if len(examples) == 0:
        raise ValueError("locate needs at least one example")
    (scene, span), *samples = (_grey(each, channel_axis) for each in (image, *examples))
    if not any(np.ptp(each) for each, _ in samples):
        raise ValueError("the examples are flat, and show nothing to look for")
    typical = np.median([each.shape[:2] for each, _ in samples], axis=0)
    height, width = np.maximum(np.minimum(typical, np.array(scene.shape[:2]) // 2), PATCH_SIZE).astype(int).tolist()
    grid = Grid.spread(scene.shape, PATCH_SIZE, 1 << 17)
    most = max(_LEARNING_PATCHES // len(samples), 16)
    with use_threads(None):
        signals, energies = _patches(scene / span, grid)
        # Only 0 to 1, 8 and 16 bits say what white is. Other spans follow the content, so the units are shared.
        whites = [own if {own, span} <= {1, 255, 65535} else span for _, own in samples]
        parts = [
            _patches(each / white, Grid.spread(each.shape, PATCH_SIZE, most))
            for (each, _), white in zip(samples, whites, strict=True)
        ]
        taught, taught_energies = (np.concatenate(column) for column in zip(*parts, strict=True))
        coder = Coder(np.vstack([_learn(taught, seed), _learn(signals, seed)]))
        price = price_for(coder.code_all(taught, 2 * _PER_PATCH)[1], _PER_PATCH * len(taught))
        usual = np.median(taught_energies)
        wanted = _profiles(coder, price, taught, taught_energies - usual).mean(axis=0)
        found = _profiles(coder, price, signals, energies - usual).reshape(*grid.shape, -1)
    # Two passes make a peaked window, which also finds the middle of something smaller than the box.
    radius = max(2, min(height, width, 96) // (4 * grid.stride))
    likeness = np.sqrt(box_mean(box_mean(found, radius), radius)) @ np.sqrt(wanted)
    rows, columns = (
        np.interp(np.arange(side), corners + (PATCH_SIZE - 1) / 2, np.arange(len(corners)))
        for side, corners in ((scene.shape[0], grid.rows), (scene.shape[1], grid.columns))
    )
    heat = resample(likeness[..., None], rows, columns)[..., 0]
    return Location(_best_box(heat, height, width), heat)
