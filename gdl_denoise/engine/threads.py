"""Run serial kernels on a pool of threads.

Callers cut their work into pieces that do not depend on the number of threads and merge them in
order, so neither does the result.
"""

import contextlib
import functools
import os
import threading
from collections import deque
from collections.abc import Callable, Iterable, Iterator, Sequence
from concurrent.futures import Future, ThreadPoolExecutor
from typing import Any, TypeVar

from threadpoolctl import ThreadpoolController

from gdl_denoise.engine.quotas import cores_allowed

Item = TypeVar("Item")
Outcome = TypeVar("Outcome")

_current = threading.local()


def available_cores() -> int:
    """The cores that this process may run on, and has the quota to keep busy."""
    cores = len(os.sched_getaffinity(0)) if hasattr(os, "sched_getaffinity") else os.cpu_count() or 1
    return int(min(cores, cores_allowed()))


class _SerialBlas:
    """Holds BLAS to one thread while any caller is inside. The setting is global, hence the count."""

    def __init__(self) -> None:
        self._lock = threading.Lock()
        self._users = 0
        self._limit: Any = None

    @functools.cached_property
    def _controller(self) -> ThreadpoolController:
        return ThreadpoolController()

    def __enter__(self) -> None:
        with self._lock:
            if not self._users:
                self._limit = self._controller.limit(limits=1, user_api="blas")
            self._users += 1

    def __exit__(self, *error: object) -> None:
        with self._lock:
            self._users -= 1
            if not self._users:
                self._limit.restore_original_limits()


_serial_blas = _SerialBlas()


@contextlib.contextmanager
def use_threads(count: int | None) -> Iterator[None]:
    """Let `in_order` use `count` threads, by default one per core. Nested uses share the outer pool."""
    if hasattr(_current, "count"):
        yield
        return
    _current.count = count or available_cores()
    _current.pool = ThreadPoolExecutor(_current.count, "gdl")
    try:
        with _serial_blas:
            yield
    finally:
        pool = _current.pool
        del _current.count, _current.pool
        pool.shutdown(cancel_futures=True)


def thread_count() -> int:
    """How many threads `in_order` would use here."""
    return getattr(_current, "count", 1)


def in_order(function: Callable[[Item], Outcome], items: Iterable[Item]) -> Iterator[Outcome]:
    """`map` on the threads of the enclosing `use_threads`; serial outside one, and inside a worker."""
    count = thread_count()
    if count == 1:
        yield from map(function, items)
        return
    pending: deque[Future[Outcome]] = deque()
    for item in items:
        pending.append(_current.pool.submit(function, item))
        # Enough to keep every thread busy, while few finished results wait in memory.
        if len(pending) > 3 * count:
            yield pending.popleft().result()
    while pending:
        yield pending.popleft().result()


def run_all(function: Callable[[Item], Outcome], items: Iterable[Item]) -> list[Outcome]:
    """All results of `in_order`."""
    return list(in_order(function, items))


def share_out(function: Callable[[Item], Outcome], items: Sequence[Item]) -> list[Outcome]:
    """`run_all`, except that a single item keeps all the threads for itself."""
    return [function(items[0])] if len(items) == 1 else run_all(function, items)


def spans(total: int, longest: int) -> list[slice]:
    """Cut range(total) into the fewest near-equal slices of at most `longest`."""
    count = -(-total // longest)
    return [slice(total * i // count, total * (i + 1) // count) for i in range(count)]
