"""Transients: spots that last for one plane: a blinking molecule, a spark, a particle passing through the focus.

Filtering across planes would dim them and spread them to their neighbours. They are lifted out before, and put
back after.
"""

from dataclasses import replace
from functools import partial
from typing import NamedTuple

import numpy as np

from gdl_denoise.engine.arrays import Array, channel_mean
from gdl_denoise.engine.filters import box_mean, tent_blur, tent_response
from gdl_denoise.engine.threads import run_all
from gdl_denoise.noise.spectrum import FREQUENCIES
from gdl_denoise.temporal.window import Window

# A spot is this many deviations above the planes around it, after the blur of one of these radii.
_CLEAR, _RADII = 4.6, (1, 2, 3)
# Those planes agree with each other there: they scatter by at most this share of the spot, and so many deviations.
_STEADY, _CHANCE = 0.1, 1.3
# The deviations of the bell curves that are tried, in pixels, and how far from its centre one is followed.
_WIDTHS, _REACH = np.geomspace(0.8, 4, 9), 10
# A bell curve must leave at most this share of its own energy unexplained, beyond the noise.
_MISFIT = 0.25
# More spots than one in so many pixels are motion.
_PIXELS_A_SPOT = 300


class Transients(NamedTuple):
    rows: Array
    columns: Array
    shapes: Array  # (spots, side, side, channels)

    def add_to(self, image: Array, sign: int, corner: tuple[int, int] = (0, 0)) -> None:
        """`corner` is the place of `image` within the plane."""
        steps = np.arange(-_REACH, _REACH + 1)
        rows, columns = np.broadcast_arrays(
            (self.rows - corner[0])[:, None, None] + steps[:, None], (self.columns - corner[1])[:, None, None] + steps
        )
        inside = (rows >= 0) & (rows < image.shape[0]) & (columns >= 0) & (columns < image.shape[1])
        np.add.at(image, (rows[inside], columns[inside]), sign * self.shapes[inside])


def _bells() -> Array:
    """Unit rows: each width, at centres half a pixel apart."""
    steps, centres = np.arange(-_REACH, _REACH + 1), np.arange(-1, 1.1, 0.5)
    lines = np.exp(-0.5 * np.square((steps - centres[:, None]) / _WIDTHS[:, None, None]))
    bells = np.einsum("wai,wbj->wabij", lines, lines).reshape(-1, len(steps) ** 2)
    return (bells / np.linalg.norm(bells, axis=1, keepdims=True)).astype(np.float32)


def _squares(image: Array, rows: Array, columns: Array) -> Array:
    padded = np.pad(image, ((_REACH, _REACH), (_REACH, _REACH), (0, 0)), mode="reflect")
    side = 2 * _REACH + 1
    return np.lib.stride_tricks.sliding_window_view(padded, (side, side), (0, 1))[rows, columns].reshape(
        -1, image.shape[2], side**2
    )


def _find(window: Window, index: int) -> Transients | None:
    """In one plane, and in its own units."""
    frame, count = window.frames[index], len(window.frames)
    nearest = sorted(range(count), key=lambda other: abs(other - index))[1:5]
    around = [window.from_common(index, window.to_common(i, window.frames[i].pixels)) for i in nearest]
    if len(around) < 2:
        return None
    background = sum(around[1:], around[0]) / np.float32(len(around))
    deviation = np.sqrt(frame.known_noise.variance(box_mean(background, 1), *map(np.arange, background.shape[:2])))
    excess = (frame.pixels - background) / deviation
    if frame.missing is not None:
        excess[frame.missing] = 0
    unrest = np.concatenate([channel_mean((each - background) / deviation) for each in around], axis=2)
    grey = channel_mean(excess)
    grey = grey - tent_blur(grey, 2 * _REACH)
    power, clarity = frame.known_noise.spectrum.power[0] / frame.pixels.shape[2], np.zeros_like(grey)
    for radius in _RADII:
        response = np.square(tent_response(radius, FREQUENCIES))
        unit = np.float32(np.sqrt((power * np.outer(response, response)).mean()))
        height = np.abs(tent_blur(grey, radius)) / unit
        if height.max() > _CLEAR:
            stir = np.square(tent_blur(unrest, radius) / unit).sum(axis=2, keepdims=True) / (len(around) - 1)
            is_steady = np.sqrt(stir) < _STEADY * height + _CHANCE
            # Where the planes differ anyway, as in a volume, a spot must stand clear of that too.
            usual = np.maximum(box_mean(stir, _REACH) / _CHANCE, 1) * np.float32(1 + 1 / len(around))
            clarity = np.maximum(clarity, height * is_steady / np.sqrt(usual))
    # Reflected borders count their noise twice.
    clear = clarity > _CLEAR
    clear[:2], clear[-2:], clear[:, :2], clear[:, -2:] = False, False, False, False
    rows, columns = np.nonzero(clear[..., 0])
    if not 0 < len(rows) < clarity.size / 8:
        return None
    is_peak = (
        _squares(clarity, rows, columns)
        .reshape(len(rows), 2 * _REACH + 1, -1)[:, _REACH - 3 : _REACH + 4, _REACH - 3 : _REACH + 4]
        .max(axis=(1, 2))
        <= clarity[rows, columns, 0]
    )
    rows, columns = rows[is_peak], columns[is_peak]
    if len(rows) > 1 + clarity.size / _PIXELS_A_SPOT:
        return None

    bells, squares = _bells(), _squares(grey, rows, columns)[:, 0]
    best = bells[np.abs(squares @ bells.T).argmax(axis=1)]
    amounts = np.einsum("ni,ni->n", squares, best)
    covered = best > 0.02 * best.max(axis=1, keepdims=True)
    left = (np.square(squares - amounts[:, None] * best) * covered).sum(axis=1)
    noise, area = power.mean() * (1 + 1 / len(around)), covered.sum(axis=1)
    fits = left < _MISFIT * np.square(amounts) + noise * (area + 3 * np.sqrt(2 * area))
    if not fits.any():
        return None
    rows, columns, best = rows[fits], columns[fits], best[fits]
    heights = np.einsum("nci,ni->nc", _squares(excess, rows, columns), best) * deviation[rows, columns]
    return Transients(
        rows, columns, (best[:, :, None] * heights[:, None]).reshape(len(rows), 2 * _REACH + 1, 2 * _REACH + 1, -1)
    )


def lift_transients(window: Window) -> tuple[Window, list[Transients | None]]:
    """The window without them, and those of each frame."""
    found, frames = run_all(partial(_find, window), range(len(window.frames))), list(window.frames)
    for index, spots in enumerate(found):
        if spots is not None:
            frames[index] = replace(frames[index], pixels=frames[index].pixels.copy())
            spots.add_to(frames[index].pixels, -1)
    return window._replace(frames=frames), found
