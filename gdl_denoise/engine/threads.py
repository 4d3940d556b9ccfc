"""Run serial kernels on a pool of threads.

Callers cut their work into pieces that do not depend on the number of threads and merge them in
order, so neither does the result.
"""

import contextlib
import functools
import os
from collections import deque
from collections.abc import Callable, Iterable, Iterator
from typing import TypeVar

from gdl_denoise.engine.allocator import keep_freed_memory
from gdl_denoise.engine.blas import serial_blas
from gdl_denoise.engine.pool import Task, ThreadPool, here
from gdl_denoise.engine.quotas import cores_allowed

Item = TypeVar("Item")
Outcome = TypeVar("Outcome")
Other = TypeVar("Other")


def available_cores() -> int:
    """The cores that this process may run on, has the quota to keep busy, and is not told to spare."""
    cores = len(os.sched_getaffinity(0)) if hasattr(os, "sched_getaffinity") else os.cpu_count() or 1
    # Schedulers and joblib hand out cores through this variable. It may list a number for each level of nesting.
    told = os.environ.get("OMP_NUM_THREADS", "").split(",")[0].strip()
    return int(min(cores, cores_allowed(), (told.isdecimal() and int(told)) or cores))


@contextlib.contextmanager
def use_threads(count: int | None) -> Iterator[None]:
    """Let `in_order` use `count` threads, by default one per core. Nested uses share the outer pool."""
    if here.pool is not None:
        yield
        return
    keep_freed_memory()
    here.pool = pool = ThreadPool(count or available_cores())
    with serial_blas():
        try:
            yield
        finally:
            here.pool = None
            pool.close()


def thread_count() -> int:
    """How many threads `in_order` would use here."""
    return 1 if here.pool is None else here.pool.size


def in_order(function: Callable[[Item], Outcome], items: Iterable[Item]) -> Iterator[Outcome]:
    """`map` on the threads of the enclosing `use_threads`, and serial outside one. Calls may be nested."""
    pool, count = here.pool, thread_count()
    if pool is None or count == 1:
        yield from map(function, items)
        return
    pending: deque[Task] = deque()
    try:
        for item in items:
            pending.append(pool.submit(functools.partial(function, item)))
            # Enough to keep every thread busy, while few finished results wait in memory.
            if len(pending) > 3 * count:
                yield pool.outcome(pending.popleft())
        while pending:
            yield pool.outcome(pending.popleft())
    finally:
        pool.withdraw(pending)


def run_all(function: Callable[[Item], Outcome], items: Iterable[Item]) -> list[Outcome]:
    """All results of `in_order`."""
    items = list(items)
    return [function(items[0])] if len(items) == 1 else list(in_order(function, items))


def together(first: Callable[[], Outcome], second: Callable[[], Other]) -> tuple[Outcome, Other]:
    """Both results. `first` runs on this thread, and the serial stretches of each overlap the other's work."""
    pool = here.pool
    if pool is None:
        return first(), second()
    task = pool.submit(second)
    try:
        return first(), pool.outcome(task)
    finally:
        pool.withdraw([task])


def spans(total: int, longest: int) -> list[slice]:
    """Cut range(total) into the fewest near-equal slices of at most `longest`."""
    count = -(-total // longest)
    return [slice(total * i // count, total * (i + 1) // count) for i in range(count)]


def copies(items: Iterator[Item], count: int) -> list[Iterator[Item]]:
    """Like `itertools.tee`, which would hold on to dozens of items that all readers have passed."""
    queues: list[deque[Item]] = [deque() for _ in range(count)]

    def fetch() -> bool:
        for item in items:
            for queue in queues:
                queue.append(item)
            return True
        return False

    def read(queue: deque[Item]) -> Iterator[Item]:
        while queue or fetch():
            yield queue.popleft()

    return [read(queue) for queue in queues]
