"""What the benchmarks share."""

import time
from collections.abc import Callable

from lab import corpus, noises

from gdl_denoise.engine.arrays import Array


def seconds(work: Callable[[], object], repeats: int = 3) -> float:
    """The best of several runs, so that one which loads kernels does not count."""
    times = []
    for _ in range(repeats):
        started = time.perf_counter()
        work()
        times.append(time.perf_counter() - started)
    return min(times)


def noisy(clean: Array) -> Array:
    return corpus.corrupted("benchmark", clean, noises.gaussian(25)).noisy
