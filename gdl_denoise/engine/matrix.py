"""Small dense algebra for kernels, where a BLAS or LAPACK call would cost more than the work.

Matrices are C-ordered float32, and their rows are a whole number of vectors long.
"""

from gdl_denoise.engine.arrays import Array
from gdl_denoise.engine.jit import helper
from gdl_denoise.engine.simd import (
    LANES,
    ROOMY,
    Vector,
    lane_sum,
    load,
    splat,
    splat_at,
    store,
)

Four = tuple[Vector, Vector, Vector, Vector]
Places = tuple[int, int, int, int]


@helper
def _four_rows(first: int, last: int, start: int, step: int) -> Places:
    """Past the end, the last row is computed again rather than by a loop of its own."""
    b, c, d = (
        first + 1 if first < last else last,
        first + 2 if first + 1 < last else last,
        first + 3 if first + 2 < last else last,
    )
    return start + first * step, start + b * step, start + c * step, start + d * step


@helper
def _add_products(sums: Four, left: Array, rows: Places, at: int, vector: Vector) -> Four:
    return (
        sums[0] + splat_at(left, rows[0] + at) * vector,
        sums[1] + splat_at(left, rows[1] + at) * vector,
        sums[2] + splat_at(left, rows[2] + at) * vector,
        sums[3] + splat_at(left, rows[3] + at) * vector,
    )


@helper
def _store_four(out: Array, rows: Places, column: int, sums: Four) -> None:
    store(out, rows[0] + column, sums[0])
    store(out, rows[1] + column, sums[1])
    store(out, rows[2] + column, sums[2])
    store(out, rows[3] + column, sums[3])


@helper
def multiply(left: Array, layout: tuple[int, int, int], rows: int, right: Array, inner: int, out: Array) -> None:
    """out[:rows] = L @ right[:inner], where L[i, j] = left.flat[start + i * row_step + j * column_step].

    `layout` is (start, row_step, column_step).
    """
    start, row_step, column_step = layout
    width, zeros, column = right.shape[1], (splat(0.0), splat(0.0), splat(0.0), splat(0.0)), 0
    # As many independent sums as the registers hold, since each multiply-add must wait for the one before.
    while column < width:
        vectors = (width - column) // LANES if ROOMY else 1
        for row in range(0, rows, 4):
            sources, targets = _four_rows(row, rows - 1, start, row_step), _four_rows(row, rows - 1, 0, width)
            a = b = c = d = zeros
            for j in range(inner):
                at = j * width + column
                a = _add_products(a, left, sources, j * column_step, load(right, at))
                if vectors > 1:
                    b = _add_products(b, left, sources, j * column_step, load(right, at + LANES))
                if vectors > 2:
                    c = _add_products(c, left, sources, j * column_step, load(right, at + 2 * LANES))
                if vectors > 3:
                    d = _add_products(d, left, sources, j * column_step, load(right, at + 3 * LANES))
            _store_four(out, targets, column, a)
            if vectors > 1:
                _store_four(out, targets, column + LANES, b)
            if vectors > 2:
                _store_four(out, targets, column + 2 * LANES, c)
            if vectors > 3:
                _store_four(out, targets, column + 3 * LANES, d)
        column += (4 if ROOMY else 1) * LANES


@helper
def dot(a: Array, row_a: int, b: Array, row_b: int) -> float:
    """a[row_a] @ b[row_b]."""
    width = a.shape[1]
    total = splat(0.0)
    for j in range(0, width, LANES):
        total += load(a, row_a * width + j) * load(b, row_b * width + j)
    return lane_sum(total)


@helper
def add_row(target: Array, row: int, factor: float, source: Array, source_row: int) -> None:
    """target[row] += factor * source[source_row]."""
    width = target.shape[1]
    scale = splat(factor)
    for j in range(0, width, LANES):
        at = row * width + j
        store(target, at, load(target, at) + scale * load(source, source_row * width + j))


@helper
def add_rows(
    target: Array, row: int, scale: float, factors: Array, layout: tuple[int, int], source: Array, count: int
) -> None:
    """target[row] += scale × F @ source[:count], where F[j] = factors.flat[start + j * step].

    `layout` is (start, step).
    """
    (start, step), width = layout, source.shape[1]
    # Three vectors at a time. Past the end, the last one is computed again.
    for first in range(0, width, 3 * LANES):
        second = first + LANES if first + LANES < width else first
        third = second + LANES if second + LANES < width else second
        a = b = c = d = e = f = splat(0.0)
        for j in range(count):
            factor, at = splat_at(factors, start + j * step), j * width
            a, b, c = (
                a + factor * load(source, at + first),
                b + factor * load(source, at + second),
                c + factor * load(source, at + third),
            )
            if ROOMY:
                # Two sets of sums take turns, so that neither waits for the last multiply-add.
                a, b, c, d, e, f = d, e, f, a, b, c
        factor, at = splat(scale), row * width
        a = load(target, at + first) + factor * (a + d)
        b = load(target, at + second) + factor * (b + e)
        c = load(target, at + third) + factor * (c + f)
        store(target, at + first, a)
        store(target, at + second, b)
        store(target, at + third, c)
