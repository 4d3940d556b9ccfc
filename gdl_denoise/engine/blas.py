"""Hold BLAS to one thread while ours are at work, and give the caller's setting back afterwards.

Some libraries keep the setting for each thread, and others for the process. threadpoolctl lets only one thread at a
time change the second kind, until that same thread leaves its `with`. Callers come and go in any order, so a thread of
our own makes that change for all of them.
"""

import contextlib
import functools
import threading
from collections.abc import Iterator
from typing import Any

from threadpoolctl import ThreadpoolController


@functools.cache
def _libraries() -> ThreadpoolController:
    return ThreadpoolController().select(user_api="blas")


def serial_in_this_thread() -> Any:
    """A context, for use inside `serial_blas`."""
    return _libraries().limit(limits=1)


class _Holder(threading.Thread):
    def __init__(self) -> None:
        super().__init__(name="gdl-blas", daemon=True)
        self.users, self._holds, self._may_end = 0, threading.Event(), threading.Event()
        self.start()
        self._holds.wait()

    def run(self) -> None:
        try:
            with serial_in_this_thread():
                self._holds.set()
                self._may_end.wait()
        finally:
            self._holds.set()

    def end(self) -> None:
        self._may_end.set()
        self.join()


_lock = threading.Lock()
_holders: list[_Holder] = []


@contextlib.contextmanager
def serial_blas() -> Iterator[None]:
    with _lock:
        if not _holders:
            _holders.append(_Holder())
        _holders[0].users += 1
    try:
        with serial_in_this_thread():
            yield
    finally:
        with _lock:
            _holders[0].users -= 1
            if not _holders[0].users:
                _holders.pop().end()
