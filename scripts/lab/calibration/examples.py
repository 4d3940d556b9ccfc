"""What the estimator sees of a simulated picture, beside the truth about its noise."""

from collections.abc import Callable, Iterable
from typing import NamedTuple

import cv2
import numpy as np
from lab.simulation import pairs
from lab.simulation.tools import Pair, Rng, between, one_of

from gdl_denoise.artefacts.impulses import Impulses
from gdl_denoise.engine.arrays import Array
from gdl_denoise.engine.threads import use_threads
from gdl_denoise.frame import Frame
from gdl_denoise.noise.estimate import clipping_of
from gdl_denoise.noise.estimator import cells as measuring
from gdl_denoise.noise.estimator.bands import AREAS, CELL
from gdl_denoise.noise.estimator.cells import Cells
from gdl_denoise.noise.level.reading import first_reading
from gdl_denoise.restore import analyse
from gdl_denoise.restore.measure import with_value_step
from gdl_denoise.settings import Settings
from gdl_denoise.steps import Step, ValueTransform
from gdl_denoise.transforms.normalisation import Normalisation

CELLS = 160


class Truth(NamedTuple):
    """Powers are in the units of the cells' own."""

    signal: Array  # (cells, 3 × bands): the log of the clean picture's power
    noise: Array  # (3 × bands,): the log of the noise's, where its level is one
    level: Array  # (cells,): the log of that level
    unit: Array  # (cells,): the log of a cell's unit of power, in squared grey levels of 8 bits
    bias: Array  # (cells, 3): the clean mean less the noisy one, in working units
    grey_level: Array  # in working units
    is_white: Array
    kind: Array  # its place in pairs.KINDS


class Example(NamedTuple):
    cells: Cells
    truth: Truth


def _framed(rng: Rng, pair: Pair) -> Pair:
    """With a border or a burnt-out area, which holds no noise."""
    side = len(pair.clean)
    area = np.zeros((side, side, 1), np.uint8)
    if rng.random() < 0.5:
        area[: int(side * rng.uniform(0.03, 0.4))] = 1
    else:
        cv2.circle(area, rng.integers(side, size=2).tolist(), int(side * rng.uniform(0.1, 0.5)), 1, -1)
    value = np.float32(one_of(rng, [0, 1]))
    return pair._replace(noisy=np.where(area, value, pair.noisy), clean=np.where(area, value, pair.clean))


def _spoiled(rng: Rng, noisy: Array) -> tuple[Array, Array | None]:
    """Now and then with impulses or a mask, whose smooth filling changes the spectrum."""
    hits, choice = rng.random(noisy.shape) < between(rng, 0.01, 0.22), rng.random()
    if choice < 0.08:
        return np.where(hits, np.float32(rng.integers(2, size=noisy.shape)), noisy.clip(0, 1)), None
    if choice < 0.095:
        return noisy, np.broadcast_to(rng.random((*noisy.shape[:2], 1)) < rng.uniform(0.1, 0.6), noisy.shape)
    return noisy, None


def in_working_values(image: Array, steps: Iterable[Step]) -> Array:
    frame = Frame(image)
    for step in steps:
        frame = step.forward(frame) if isinstance(step, ValueTransform) else frame
    return frame.pixels


def _attempt(rng: Rng) -> Example | None:
    kinds = list(pairs.KINDS)
    kind = one_of(rng, kinds, list(pairs.KINDS.values()))
    side = one_of(rng, [between(rng, 32, 128), between(rng, 144, 256), between(rng, 256, 420)], (12, 80, 8))
    pair = kind(rng, 2 * round(side / 2))
    pair = _framed(rng, pair) if rng.random() < 0.06 else pair
    if len(pair.clean) < CELL:
        return None
    finder = analyse.Finder(Settings.checked())
    ready = finder.take(analyse.TO_WORKING_VALUES, Frame(*_spoiled(rng, pair.noisy)))
    ready = finder.take([Impulses], with_value_step(ready))
    reading = first_reading(ready.pixels, ready.missing, ready.value_step, clipping_of(ready.pixels))
    if reading is None:
        return None
    grid = measuring.cell_grid(pair.clean.shape, 250)
    cells, deviations, *_ = measuring.measure_cells(ready.pixels, ready.missing, reading, grid)
    clean, noisy = (in_working_values(each, finder.steps) for each in (pair.clean, pair.noisy))
    coefficients = [measuring.coefficients_by_scale(each, grid) for each in (clean, noisy - clean)]
    signal, noise = (measuring.band_powers(measuring.in_opponent_colours(each, deviations)) for each in coefficients)

    # One cell's noise is too rough a sample in any one band, so it is taken to have the picture's spectrum.
    unit = np.square(deviations).mean(axis=1)
    spectrum = np.average(noise, axis=0, weights=unit * cells.usable + 1e-30) + 1e-9
    level = (noise[:, 0] @ AREAS / (spectrum[0] @ AREAS) + noise[:, 0] / spectrum[0] @ AREAS) / 2 + 1e-9
    # Within a band a few coefficients hold most of a picture, and filters harm the rest.
    signal *= rng.gamma(0.8, 1 / 0.8, signal.shape)
    grey_level = 1 / (255 * next(step.scale for step in finder.steps if isinstance(step, Normalisation)))
    chosen = np.resize(rng.permutation(np.flatnonzero(cells.usable)), CELLS)

    def picked(values: Array) -> Array:
        values = np.repeat(values, 3, axis=1) if values.shape[1:] == (1,) else values
        return values[chosen].astype(bool if values.dtype == bool else np.float16)

    cells = cells._replace(shares=cells.shares * clean.shape[2] / 3)
    truth = Truth(
        picked(np.log(signal.reshape(len(signal), -1) + 1e-9)),
        np.log(spectrum).ravel(),
        picked(np.log(level)),
        picked(np.log(unit / grey_level**2)),
        picked(-coefficients[1][0][..., 0] / CELL),
        np.array(grey_level, np.float32),
        np.array(pair.is_white),
        np.array(kinds.index(kind)),
    )
    return Example(Cells(*map(picked, cells)), truth)


def stacked(examples: list[Example], join: Callable[..., Array] = np.stack) -> Example:
    cells, truths = ([join(each) for each in zip(*part, strict=True)] for part in zip(*examples, strict=True))
    return Example(Cells(*cells), Truth(*truths))


def batch(seed: int, index: int, size: int) -> Example:
    """The same arguments always give the same examples."""
    cv2.setNumThreads(1)
    rng = np.random.default_rng([seed, index])
    examples: list[Example] = []
    with use_threads(1):
        while len(examples) < size:
            if (example := _attempt(rng)) is not None:
                examples.append(example)
    return stacked(examples)
