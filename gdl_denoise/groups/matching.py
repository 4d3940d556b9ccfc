"""Find, for each reference patch, the patches nearby that look most like it.

A patch's corner is its flat position in a (planes, height, width) array. It may reach through several planes.
"""

from typing import NamedTuple

import numpy as np

from gdl_denoise.engine.arrays import Array
from gdl_denoise.engine.grid import Grid
from gdl_denoise.engine.jit import kernel
from gdl_denoise.engine.selection import select_largest
from gdl_denoise.engine.simd import LANES, aligned_zeros, load, splat, splat_at, store

# Candidates are compared in square windows of this side.
WINDOW = LANES
# Outside the image the guide holds this, so that nothing there is ever near.
_FAR = 1e12


class Guide(NamedTuple):
    """The pictures that patches are compared on."""

    layers: Array  # (planes, channels, height + 2 × frame, width + 2 × frame)
    frame: int

    @classmethod
    def of(cls, planes: Array, radius: int) -> "Guide":
        """`planes` is (planes, height, width, channels), in units of its noise. No search may exceed `radius`."""
        count, height, width, channels = planes.shape
        layers = np.full((count, channels, height + 2 * radius, width + 2 * radius), _FAR, np.float32)
        layers[:, :, radius:-radius, radius:-radius] = np.moveaxis(planes, 3, 1)
        return cls(layers, radius)


class Search(NamedTuple):
    """The windows in which the patches of one plane look for their like."""

    plane: int
    depth: int  # of a patch
    planes: Array  # (windows,)
    offsets: Array  # (windows, 2): from a reference to the window's first candidate
    stride: int = 1  # between the rows, and the columns, of a patch that are compared

    @classmethod
    def around(cls, plane: int, radius: int, depth: int = 1, others: tuple[int, ...] = ()) -> "Search":
        """Up to `radius`, a multiple of half a window, in the plane itself; one window in each of the `others`."""
        steps = range(-radius, radius, WINDOW)
        offsets = [(y, x) for y in steps for x in steps] + [(-WINDOW // 2, -WINDOW // 2)] * len(others)
        return cls(plane, depth, np.array([plane] * len(steps) ** 2 + list(others)), np.array(offsets))

    def handicaps(self, size: int) -> Array:
        """A slight preference for near patches, which breaks the ties of flat areas. The reference is left out."""
        rows, columns = (self.offsets[:, axis, None] + np.arange(WINDOW) for axis in (0, 1))
        apart = np.hypot(np.hypot(rows[:, :, None], columns[:, None]), (self.planes - self.plane)[:, None, None])
        return np.where(apart > 0, 1e-3 * size * size * (1 + apart / 16), np.inf).astype(np.float32)


@kernel
def _match(
    guide: Guide,
    grid: Grid,
    search: Search,
    wanted: Array,
    shifts: Array,
    handicaps: Array,
    merits: Array,
    places: Array,
    chosen: Array,
    corners: Array,
) -> None:
    _, channels, height, width = guide.layers.shape
    frame, size, layers = guide.frame, grid.size, guide.layers
    image_height, image_width = height - 2 * frame, width - 2 * frame
    last_top, last_left = height - size - WINDOW + 1, width - size - WINDOW + 1
    group, index = 0, -1
    for top in grid.rows:
        for left in grid.columns:
            index += 1
            if not wanted[index]:
                continue
            reference = (search.plane * channels * height + top + frame) * width + left + frame
            for window in range(len(search.planes)):
                y = top + frame + search.offsets[window, 0] + shifts[index % len(shifts), window, 0]
                x = left + frame + search.offsets[window, 1] + shifts[index % len(shifts), window, 1]
                y, x = (
                    0 if y < 0 else last_top if y > last_top else y,
                    0 if x < 0 else last_left if x > last_left else x,
                )
                places[window, 0], places[window, 1] = y - frame, x - frame
                first = (search.planes[window] * channels * height + y) * width + x
                # Four rows of candidates at a time, so that a reference pixel is loaded once for four vectors.
                for line in range(0, WINDOW, 4):
                    at = (window * WINDOW + line) * WINDOW
                    a, b = load(handicaps, at), load(handicaps, at + WINDOW)
                    c, d = load(handicaps, at + 2 * WINDOW), load(handicaps, at + 3 * WINDOW)
                    for layer in range(search.depth * channels):
                        for row in range(0, size, search.stride):
                            within = (layer * height + row) * width
                            own, other = reference + within, first + within + line * width
                            for column in range(0, size, search.stride):
                                pixel, there = splat_at(layers, own + column), other + column
                                e, f = load(layers, there) - pixel, load(layers, there + width) - pixel
                                a, b = a + e * e, b + f * f
                                e, f = load(layers, there + 2 * width) - pixel, load(layers, there + 3 * width) - pixel
                                c, d = c + e * e, d + f * f
                    one = splat(1.0)
                    store(merits, at, one / a)
                    store(merits, at + WINDOW, one / b)
                    store(merits, at + 2 * WINDOW, one / c)
                    store(merits, at + 3 * WINDOW, one / d)
            found = select_largest(merits, handicaps.size, corners.shape[1] - 1, chosen)
            for i in range(corners.shape[1]):
                corners[group, i] = (search.plane * image_height + top) * image_width + left
            for i in range(found):
                window = chosen[i] // (WINDOW * WINDOW)
                y, x = places[window, 0] + chosen[i] // WINDOW % WINDOW, places[window, 1] + chosen[i] % WINDOW
                if 0 <= y <= image_height - size and 0 <= x <= image_width - size:
                    corners[group, i + 1] = (search.planes[window] * image_height + y) * image_width + x
            group += 1


def match(
    guide: Guide, grid: Grid, search: Search, members: int, shifts: Array | None = None, wanted: Array | None = None
) -> Array:
    """For each `wanted` patch of the grid, the corners of itself and its nearest others.

    `shifts`, (patches, windows, 2), moves each window down and across. In an image with too few patches, the
    reference stands in for those that are lacking.
    """
    windows, handicaps = len(search.planes), search.handicaps(grid.size)
    shifts = np.zeros((1, windows, 2), np.int32) if shifts is None else np.ascontiguousarray(shifts, np.int32)
    merits, places = aligned_zeros(handicaps.size + LANES), np.empty((windows, 2), np.int64)
    wanted = np.ones(grid.total, bool) if wanted is None else wanted.flatten()
    corners = np.empty((np.count_nonzero(wanted), members), np.int32)
    _match(guide, grid, search, wanted, shifts, handicaps, merits, places, np.empty(members, np.int32), corners)
    return corners
