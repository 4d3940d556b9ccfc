"""Noise never repeats exactly. A picture whose fine detail does, as pixel art and tiled patterns do, has none."""

import numpy as np

from gdl_denoise.engine.arrays import Array
from gdl_denoise.engine.grid import Grid

# Even noise of under a grey level all but never gives two equal squares of this side.
_SIDE, _PROBES, _FEWEST = 4, 64, 16
# Tiles lie within this distance. What repeats only further away may be a noisy picture that was itself tiled.
_SHIFTS = np.arange(4, 65)
_LEAST_SHARE = 0.5


def repeats_exactly(image: Array) -> bool:
    """Whether most busy squares of a (height, width, channels) image turn up again nearby, in their row or column."""
    grid = Grid.spread(image.shape, _SIDE, _PROBES, stride=max(min(image.shape[:2]) // 8, _SIDE) | 1)
    windows = np.lib.stride_tricks.sliding_window_view(image[..., image.shape[2] // 2], (_SIDE, _SIDE))
    rows, columns = (each.ravel() for each in np.meshgrid(grid.rows, grid.columns))
    probes = windows[rows, columns]
    is_busy = np.minimum(*((np.diff(probes, axis=axis) != 0).mean(axis=(1, 2)) for axis in (1, 2))) > 0.4
    if is_busy.sum() < _FEWEST:
        return False
    rows, columns, probes = rows[is_busy, None], columns[is_busy, None], probes[is_busy, None]
    shifts, found = np.concatenate([_SHIFTS, -_SHIFTS]), np.zeros(len(probes), bool)
    for down, across in ((rows + shifts, columns), (rows, columns + shifts)):
        down, across = down % windows.shape[0], across % windows.shape[1]
        is_elsewhere = (down != rows) | (across != columns)
        found |= ((windows[down, across] == probes).all(axis=(2, 3)) & is_elsewhere).any(axis=1)
    return bool(found.mean() > _LEAST_SHARE)
