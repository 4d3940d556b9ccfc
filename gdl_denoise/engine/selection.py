"""The largest of many values, for kernels."""

import numpy as np

from gdl_denoise.engine.arrays import Array
from gdl_denoise.engine.jit import helper
from gdl_denoise.engine.simd import (
    LANES,
    at_least,
    count_bits,
    lane_max,
    load,
    lowest_bit,
    maximum,
    splat,
    store,
)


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
