"""Find, for each reference patch, the patches nearby that look most like it."""

from typing import NamedTuple

import numpy as np

from gdl_denoise.engine.arrays import Array
from gdl_denoise.engine.grid import Grid
from gdl_denoise.engine.jit import kernel
from gdl_denoise.engine.matrix import select_largest
from gdl_denoise.engine.simd import LANES, aligned_zeros, load, splat, splat_at, store

# Candidates compared at a time along a row.
_SPAN = 2 * LANES
# Outside the image the guide holds this, so that nothing there is ever near.
_FAR = 1e12


class Guide(NamedTuple):
    """The picture that patches are compared on."""

    planes: Array  # (planes, height + 2 × radius, width + 2 × radius)
    radius: int

    @classmethod
    def of(cls, image: Array, radius: int) -> "Guide":
        """`image` is in units of its noise, and `radius` is a multiple of 16."""
        frame = ((0, 0), (radius, radius), (radius, radius))
        return cls(
            np.pad(np.moveaxis(image, 2, 0), frame, constant_values=_FAR).astype(np.float32, order="C"),
            radius,
        )


@kernel
def _match(guide: Guide, grid: Grid, handicaps: Array, merits: Array, chosen: Array, corners: Array) -> None:
    count, height, width = guide.planes.shape
    radius, size, side = guide.radius, grid.size, 2 * guide.radius
    group = 0
    for top in grid.rows:
        for left in grid.columns:
            # Two rows of 32 candidates at a time, so that a reference pixel is loaded once for four vectors.
            for y in range(0, side, 2):
                for x in range(0, side, _SPAN):
                    at = y * side + x
                    a, b = load(handicaps, at), load(handicaps, at + LANES)
                    c, d = load(handicaps, at + side), load(handicaps, at + side + LANES)
                    for plane in range(count):
                        for row in range(size):
                            own = (plane * height + top + radius + row) * width + left + radius
                            other = (plane * height + top + y + row) * width + left + x
                            for column in range(size):
                                pixel, there = splat_at(guide.planes, own + column), other + column
                                e, f = (
                                    load(guide.planes, there) - pixel,
                                    load(guide.planes, there + LANES) - pixel,
                                )
                                there += width
                                g, h = (
                                    load(guide.planes, there) - pixel,
                                    load(guide.planes, there + LANES) - pixel,
                                )
                                a, b, c, d = a + e * e, b + f * f, c + g * g, d + h * h
                    one = splat(1.0)
                    store(merits, at, one / a)
                    store(merits, at + LANES, one / b)
                    store(merits, at + side, one / c)
                    store(merits, at + side + LANES, one / d)
            merits[radius * side + radius] = -1
            found = select_largest(merits, side * side, corners.shape[1] - 1, chosen)
            image_width = width - side
            for i in range(corners.shape[1]):
                corners[group, i] = top * image_width + left
            for i in range(found):
                y, x = top + chosen[i] // side - radius, left + chosen[i] % side - radius
                if 0 <= y <= height - side - size and 0 <= x <= image_width - size:
                    corners[group, i + 1] = y * image_width + x
            group += 1


def match(guide: Guide, grid: Grid, members: int) -> Array:
    """For each patch of the grid, the corners (row × width + column) of itself and its nearest others.

    In an image with too few patches, the reference stands in for those that are lacking.
    """
    offsets = np.arange(-guide.radius, guide.radius)
    # A slight preference for near patches breaks the ties of flat areas.
    handicaps = (1e-3 * grid.size**2 * (1 + np.hypot(offsets[:, None], offsets) / 16)).astype(np.float32)
    corners = np.empty((grid.total, members), np.int32)
    _match(guide, grid, handicaps, aligned_zeros(handicaps.size + LANES), np.empty(members, np.int32), corners)
    return corners
