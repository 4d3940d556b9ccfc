"""Proof by staying put: a lone pixel that keeps its place on the sensor, while the scene moves, is a defect."""

import numpy as np

from gdl_denoise.artefacts.lone.marks import spare_marks
from gdl_denoise.artefacts.lone.proof import Survey
from gdl_denoise.artefacts.lone.suspects import LEAST_SIDE
from gdl_denoise.engine.arrays import Array, median
from gdl_denoise.engine.fill import fill_missing
from gdl_denoise.engine.neighbours import offsets, values_around
from gdl_denoise.frame import Frame
from gdl_denoise.temporal import alignment
from gdl_denoise.temporal.warping import Warp
from gdl_denoise.temporal.window import Window

# In pixels: a point of the scene that has moved this far has left its pixel for good.
_MOVED = 2.0
# A defect keeps this share of its height. So many frames that have moved must all show it.
_STAYS, _WITNESSES = 0.5, 2
# Frames that correlate less than this once aligned tell nothing of how the scene has moved.
_ALIKE = 0.5


class LonePixels:
    """Those of one frame, and what other frames of the same sensor show in their places."""

    def __init__(self, frame: Frame) -> None:
        self._pixels, is_large = frame.pixels, min(frame.pixels.shape[:2]) >= LEAST_SIDE
        lone = Survey.of(frame.pixels, frame.value_step).lone if is_large else None
        self._places = np.unravel_index(np.zeros(0, int) if lone is None else lone.places, frame.pixels.shape)
        self._heights = self._heights_in(frame.pixels)
        self._witnesses, self._has_left = np.zeros(len(self._heights), int), np.zeros(len(self._heights), bool)

    def _heights_in(self, pixels: Array) -> Array:
        return np.asarray(pixels[self._places] - median(values_around(pixels, self._places, offsets(2, 2)), axis=1))

    def stay_in(self, pixels: Array) -> Array:
        """For each, whether these pixels, which are in the same units, show it too."""
        return self._heights_in(pixels) * self._heights > _STAYS * np.square(self._heights)

    def witness(self, pixels: Array, warp: Warp) -> None:
        # The defects themselves hold the local shifts back, so only the whole frame's motion counts.
        places = np.array([*self._places[:2], np.ones(len(self._heights))])
        has_moved = np.hypot(*((warp.affine - np.eye(2, 3)) @ places)) >= _MOVED
        self._witnesses += has_moved
        self._has_left |= has_moved & ~self.stay_in(pixels)

    @property
    def defects(self) -> Array | None:
        """As flags in the frame's shape, if any are proved."""
        proved = (self._witnesses >= _WITNESSES) & ~self._has_left
        if not proved.any():
            return None
        flags = np.zeros(self._pixels.shape, bool)
        flags[self._places] = proved
        # The full stops of a caption stay put too.
        spare_marks(self._pixels, flags)
        return flags


def fill_fixed_defects(window: Window) -> Window:
    """With those of its first frame missing in all."""
    first, count = window.frames[0], len(window.frames)
    if count <= _WITNESSES or min(first.pixels.shape[:2]) < alignment.LEAST_SIDE:
        return window
    others = [window.to_common(index, window.frames[index].pixels) for index in {count // 2, count - 2, count - 1}]
    lone = LonePixels(first)
    if not np.all([lone.stay_in(pixels) for pixels in others], axis=0).any():
        return window
    aligner = alignment.Aligner(first.pixels)
    for pixels in others:
        if (found := aligner(pixels)).likeness > _ALIKE:
            lone.witness(pixels, found.warp)
    if (defects := lone.defects) is None:
        return window
    frames = [frame.rearranged(frame.pixels.copy(), frame.missing).lacking(defects) for frame in window.frames]
    for frame in frames:
        fill_missing(frame.pixels, np.asarray(frame.missing))
    return window._replace(frames=frames)
