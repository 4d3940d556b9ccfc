"""Cut a large image into tiles that are processed one at a time."""

import itertools

from gdl_denoise.engine.threads import spans
from gdl_denoise.region import Region, Shape

# Context around a tile: twice the largest patch, which also covers a search window.
MARGIN = 32
# Larger tiles waste less on margins; this size keeps one thread's arrays near 100 MB in colour.
TILE_SIDE = 768
# Through more grey planes than this, tiles are smaller, so that they hold no more values.
_PLANES_AT_FULL_SIDE = 6
# Tiles start on multiples of this, so that the patch grids and coarse scales of neighbours line up.
_ALIGNMENT = 8


def _cores(length: int, side: int) -> list[slice]:
    starts = [span.start // _ALIGNMENT * _ALIGNMENT for span in spans(length, side)]
    return list(map(slice, starts, [*starts[1:], length]))


def tiles(shape: Shape, margin: int, planes: int = 1) -> list[Region]:
    """Tiles whose cores cover the image once, each with `margin` pixels of context where there are any."""
    side = min(TILE_SIDE, int(TILE_SIDE * (_PLANES_AT_FULL_SIDE / (planes * shape[2])) ** 0.5))
    cores = itertools.product(_cores(shape[0], side), _cores(shape[1], side))
    return [Region.around(core, (margin, margin), shape[:2]) for core in cores]
