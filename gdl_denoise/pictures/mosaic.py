"""The dictionary as a grid of enlarged atoms."""

import math

import numpy as np

from gdl_denoise.engine.arrays import Array

_ATOM_SIDE, _GAP, _BACKGROUND = 40, 3, 24
# Which channels to show as red, green and blue. Two become magenta and green.
_SHOWN = {1: [0], 2: [0, 1, 0], 3: [0, 1, 2], 4: [0, 1, 2]}


def mosaic(patterns: Array, counts: Array) -> Array:
    """From (atoms, size, size, channels): most used first, each at full contrast. (height, width, 1 or 3) uint8."""
    shown = patterns[np.argsort(-counts, kind="stable")][..., _SHOWN[patterns.shape[-1]]]
    low, span = shown.min(axis=(1, 2, 3), keepdims=True), np.ptp(shown, axis=(1, 2, 3), keepdims=True)
    zoom = max(2, _ATOM_SIDE // patterns.shape[1])
    tiles = np.rint(255 * (shown - low) / np.maximum(span, 1e-12)).astype(np.uint8).repeat(zoom, 1).repeat(zoom, 2)
    columns, pitch = math.ceil(math.sqrt(len(tiles))), tiles.shape[1] + _GAP
    sheet = np.full(
        (-(-len(tiles) // columns) * pitch + _GAP, columns * pitch + _GAP, tiles.shape[-1]),
        _BACKGROUND,
        np.uint8,
    )
    for index, tile in enumerate(tiles):
        row, column = divmod(index, columns)
        sheet[row * pitch + _GAP : (row + 1) * pitch, column * pitch + _GAP : (column + 1) * pitch] = tile
    return sheet
