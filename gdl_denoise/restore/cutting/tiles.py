"""Cut a large image into tiles that are processed one at a time."""

from typing import NamedTuple

from gdl_denoise.engine.threads import spans

# Larger tiles waste less on margins; this size keeps one thread's arrays near 100 MB in colour.
TILE_SIDE = 768
# Through more grey planes than this, tiles are smaller, so that they hold no more values.
_PLANES_AT_FULL_SIDE = 6
# Tiles start on multiples of this, so that the patch grids and coarse scales of neighbours line up.
_ALIGNMENT = 8


class Tile(NamedTuple):
    """`outer` is processed and `core` is kept; `inner` is the core's place within `outer`."""

    outer: tuple[slice, slice]
    core: tuple[slice, slice]
    inner: tuple[slice, slice]


def whole(shape: tuple[int, ...]) -> Tile:
    place = (slice(0, shape[0]), slice(0, shape[1]))
    return Tile(place, place, place)


def _cuts(length: int, margin: int, side: int) -> list[tuple[slice, slice, slice]]:
    starts = [span.start // _ALIGNMENT * _ALIGNMENT for span in spans(length, side)]
    cuts = []
    for start, stop in zip(starts, [*starts[1:], length], strict=True):
        first = max(start - margin, 0)
        cuts.append((slice(first, min(stop + margin, length)), slice(start, stop), slice(start - first, stop - first)))
    return cuts


def tiles(shape: tuple[int, ...], margin: int, planes: int = 1) -> list[Tile]:
    """Tiles whose cores cover the image once, each with `margin` pixels of context where there are any."""
    side = min(TILE_SIDE, int(TILE_SIDE * (_PLANES_AT_FULL_SIDE / (planes * shape[2])) ** 0.5))
    return [
        Tile(*zip(rows, columns, strict=True))
        for rows in _cuts(shape[0], margin, side)
        for columns in _cuts(shape[1], margin, side)
    ]
