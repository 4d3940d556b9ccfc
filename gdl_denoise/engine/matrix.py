"""Small dense algebra for kernels, where a BLAS or LAPACK call would cost more than the work.

Matrices are C-ordered float32, and their rows are a whole number of vectors long.
"""

import numpy as np

from gdl_denoise.engine.arrays import Array
from gdl_denoise.engine.jit import helper
from gdl_denoise.engine.simd import (
    LANES,
    ROOMY,
    at_least,
    count_bits,
    lane_max,
    lane_sum,
    load,
    lowest_bit,
    maximum,
    splat,
    splat_at,
    store,
)

# What `multiply` may skip: nothing; the vectors of the result that lie wholly below its diagonal; or the zeros
# of an upper triangle on the left and a lower one on the right.
FULL, UPPER, TRIANGLES = range(3)
# As a share of its diagonal entry. Below this, a float32 pivot is mostly rounding error.
_LEAST_PIVOT = 1e-5


@helper
def multiply(
    left: Array, layout: tuple[int, int, int], rows: int, right: Array, inner: int, out: Array, shape: int
) -> None:
    """out[:rows] = L @ right[:inner], where L[i, j] = left.flat[start + i * row_step + j * column_step].

    `layout` is (start, row_step, column_step). `shape` is FULL, UPPER or TRIANGLES.
    """
    start, row_step, column_step = layout
    width = right.shape[1]
    last = rows - 1
    # Four rows by two registers: eight independent sums hide the latency of a multiply-add.
    for r0 in range(0, rows, 4):
        # Past the end, the last row is computed again rather than by a loop of its own.
        r1 = r0 + 1 if r0 + 1 < last else last
        r2 = r0 + 2 if r0 + 2 < last else last
        r3 = r0 + 3 if r0 + 3 < last else last
        a0, a1 = start + r0 * row_step, start + r1 * row_step
        a2, a3 = start + r2 * row_step, start + r3 * row_step
        column = r0 // LANES * LANES if shape == UPPER else 0
        while ROOMY and column + LANES < width:
            s0 = s1 = s2 = s3 = t0 = t1 = t2 = t3 = splat(0.0)
            for j in range((column if column > r0 else r0) if shape == TRIANGLES else 0, inner):
                u, v = load(right, j * width + column), load(right, j * width + column + LANES)
                at = j * column_step
                x0, x1 = splat_at(left, a0 + at), splat_at(left, a1 + at)
                x2, x3 = splat_at(left, a2 + at), splat_at(left, a3 + at)
                s0, s1, s2, s3 = s0 + x0 * u, s1 + x1 * u, s2 + x2 * u, s3 + x3 * u
                t0, t1, t2, t3 = t0 + x0 * v, t1 + x1 * v, t2 + x2 * v, t3 + x3 * v
            store(out, r0 * width + column, s0)
            store(out, r1 * width + column, s1)
            store(out, r2 * width + column, s2)
            store(out, r3 * width + column, s3)
            column += LANES
            store(out, r0 * width + column, t0)
            store(out, r1 * width + column, t1)
            store(out, r2 * width + column, t2)
            store(out, r3 * width + column, t3)
            column += LANES
        while column < width:
            s0 = s1 = s2 = s3 = splat(0.0)
            for j in range((column if column > r0 else r0) if shape == TRIANGLES else 0, inner):
                u, at = load(right, j * width + column), j * column_step
                s0, s1 = s0 + splat_at(left, a0 + at) * u, s1 + splat_at(left, a1 + at) * u
                s2, s3 = s2 + splat_at(left, a2 + at) * u, s3 + splat_at(left, a3 + at) * u
            store(out, r0 * width + column, s0)
            store(out, r1 * width + column, s1)
            store(out, r2 * width + column, s2)
            store(out, r3 * width + column, s3)
            column += LANES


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
def eliminate(matrix: Array, row: int, pivot: int, column: int, stop: int) -> None:
    """matrix[row, column:stop] -= matrix[:row, pivot] @ matrix[:row, column:stop], in whole vectors."""
    width = matrix.shape[1]
    while column + 3 * LANES < stop:
        at = row * width + column
        s0, s1 = load(matrix, at), load(matrix, at + LANES)
        s2, s3 = load(matrix, at + 2 * LANES), load(matrix, at + 3 * LANES)
        for j in range(row):
            x, source = splat_at(matrix, j * width + pivot), j * width + column
            s0, s1 = s0 - x * load(matrix, source), s1 - x * load(matrix, source + LANES)
            s2, s3 = s2 - x * load(matrix, source + 2 * LANES), s3 - x * load(matrix, source + 3 * LANES)
        store(matrix, at, s0)
        store(matrix, at + LANES, s1)
        store(matrix, at + 2 * LANES, s2)
        store(matrix, at + 3 * LANES, s3)
        column += 4 * LANES
    while column < stop:
        s0, s1 = load(matrix, row * width + column), splat(0.0)
        for j in range(row):
            # Two sums take turns, so that neither waits for the last multiply-add.
            s0, s1 = s1, s0 - splat_at(matrix, j * width + pivot) * load(matrix, j * width + column)
        store(matrix, row * width + column, s0 + s1)
        column += LANES


@helper
def invert(matrix: Array, size: int, work: Array, factor: Array) -> None:
    """Replace matrix[:size, :size], positive definite and given by its upper triangle, with its inverse.

    `factor` is as wide as `matrix`, and `work` twice as wide. Cholesky elimination on [matrix | identity]
    leaves the inverse of the triangular factor in the right half. A row whose pivot is lost in rounding is left out,
    and is zero in the result: dividing by it would magnify the error in every later row.
    """
    width = matrix.shape[1]
    for row in range(size):
        first, stop = row // LANES * LANES, width + row + 1
        for j in range(0, width, LANES):
            store(work, 2 * row * width + j, load(matrix, row * width + j))
            store(work, (2 * row + 1) * width + j, splat(0.0))
        work[row, width + row] = 1
        eliminate(work, row, row, first, stop)
        pivot = work[row, row]
        scale = splat(np.float32(1.0) / np.sqrt(pivot) if pivot > matrix[row, row] * _LEAST_PIVOT else np.float32(0.0))
        for j in range(first, stop, LANES):
            store(work, 2 * row * width + j, load(work, 2 * row * width + j) * scale)
        for j in range(0, width, LANES):
            store(factor, row * width + j, load(work, (2 * row + 1) * width + j))
    multiply(factor, (0, 1, width), size, factor, size, matrix, TRIANGLES)


@helper
def kth_largest(values: Array, count: int, k: int) -> float:
    """A bar that at least k of the first `count` nonnegative values reach, and barring ties only k.

    Bisection on vector counts has no branch to mispredict, unlike quickselect. Values past `count`
    are overwritten up to the next whole vector.
    """
    store(values, count, splat(-1.0))
    top = splat(0.0)
    for i in range(0, count, LANES):
        top = maximum(top, load(values, i))
    low, high = np.float32(0.0), lane_max(top) * np.float32(1.001)
    # After 30 halvings whatever still lies between the bounds is tied, to float32.
    for _ in range(30):
        middle = (low + high) * np.float32(0.5)
        bar = splat(middle)
        reached = 0
        for i in range(0, count, LANES):
            reached += count_bits(at_least(load(values, i), bar))
        if reached < k:
            high = middle
        else:
            low = middle
            if reached == k:
                break
    return low  # type: ignore[return-value]


@helper
def select_largest(values: Array, count: int, k: int, chosen: Array) -> int:
    """Write the positions of the k largest of values[:count] to `chosen`, and return how many there are.

    Negative values are never chosen. `values` needs a vector of room past `count`.
    """
    bar = kth_largest(values, count, k)
    found = 0
    # Values clear of the bar go first, so that ties cannot crowd them out.
    clear = splat(bar * np.float32(1.00001) + np.float32(1e-30))
    for ties in range(2):
        for i in range(0, count, LANES):
            vector = load(values, i)
            bits = at_least(vector, clear)
            if ties:
                bits ^= at_least(vector, splat(bar))
            while bits and found < k:
                chosen[found] = i + lowest_bit(bits)
                found += 1
                bits &= bits - 1
        if found == k:
            break
    return found
