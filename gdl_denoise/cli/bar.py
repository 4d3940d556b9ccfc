"""The progress bar, which never stops or holds up a run."""

import contextlib
import sys
import threading
from collections.abc import Callable, Iterator
from typing import Any

from gdl_denoise import system
from gdl_denoise.files.disk.stdio import STREAMS

_FORMAT = "{desc}{percentage:3.0f}%|{bar}| {elapsed}<{remaining}{postfix}"


class _NoLock(contextlib.nullcontext[None]):
    """tqdm keeps its own lock for good if drawing fails. STREAMS does that lock's work."""

    def acquire(self, *_: object) -> bool:
        return True

    def release(self) -> None:
        pass


def _new_meter(total: int) -> Any:
    from tqdm import tqdm

    class Meter(tqdm):
        # Its thread would draw without asking for the streams.
        monitor_interval = 0

    Meter.set_lock(_NoLock())
    return Meter(total=total, leave=False, miniters=0, bar_format=_FORMAT)


class Bar:
    """It shows on a terminal only, until drawing fails. Its methods may be called from any thread."""

    def __init__(self, total: int, is_wanted: bool) -> None:
        self._meter: Any = None
        self._lock = threading.Lock()
        self._shares: dict[int, float] = {}
        self._done = 0.0
        if is_wanted and system.is_terminal(sys.stderr):
            # tqdm takes settings from the environment unchecked, and they fail in many ways.
            with STREAMS, contextlib.suppress(Exception):
                self._meter = _new_meter(total)

    def _draw(self, change: Callable[[Any], object], *, waits: bool = False) -> None:
        """While a library is hushed, standard error leads nowhere, which a Windows console takes for an error."""
        if self._meter is None or not STREAMS.acquire(blocking=waits):
            return
        try:
            if self._meter is not None:
                change(self._meter)
        except Exception:
            self._meter.disable, self._meter = True, None
        finally:
            STREAMS.release()

    def advance(self, part: int, share: float, label: str) -> None:
        """Each part, under any number of its own, counts for one of the total."""
        with self._lock:
            self._done += share - self._shares.get(part, 0)
            self._shares[part] = share

        def change(meter: Any) -> None:
            meter.set_description_str(label, refresh=False)
            # Just short of the whole, so that rounding cannot carry the sum past the total.
            meter.update(self._done * 0.9999 - meter.n)

        self._draw(change)

    def remark(self, text: str) -> None:
        self._draw(lambda meter: meter.set_postfix_str(text), waits=not text)

    @contextlib.contextmanager
    def set_aside(self) -> Iterator[None]:
        """While a line is printed."""
        with STREAMS:
            self._draw(lambda meter: meter.clear())
            yield
            self._draw(lambda meter: meter.refresh())

    def close(self) -> None:
        with STREAMS:
            self._draw(lambda meter: meter.close())
            self._meter = None
