"""A cluster as something to hand calls to. A thread of its own minds it, while the caller works or waits."""

import asyncio
import queue
import threading
from collections import deque
from collections.abc import Callable, Iterator, Sequence
from concurrent.futures import FIRST_COMPLETED, Future, wait
from functools import partial
from typing import Any

from gdl_denoise.batch.runners import deadlines
from gdl_denoise.batch.runners.dispatch import Dispatcher
from gdl_denoise.batch.runners.link import ClusterProblem, connected, load_dask
from gdl_denoise.batch.runners.placement import Task
from gdl_denoise.batch.runners.roster import Roster
from gdl_denoise.batch.runners.worker import Checkpoint, Needs
from gdl_denoise.files.problems import FileProblem, explain

_STEP_SECONDS = 0.01
# Blocks for each thread of the cluster.
_AHEAD = 3


def _apply(function: Callable[[Any], Any], item: Any, checkpoint: Checkpoint) -> Any:
    return function(item)


def _check_start(roster: Roster, clock: deadlines.Clock) -> None:
    """Raises ClusterProblem if a first usable worker is not worth waiting for."""
    members = roster.members
    is_inspecting = any(member.is_being_inspected for member in members) and clock.now < deadlines.STALL
    if is_inspecting or not roster.is_current:
        return
    if (members and all(member.unfitness for member in members)) or clock.now > deadlines.FIRST_WORKER:
        none = "the scheduler has no workers; start some with `dask worker ADDRESS`"
        raise ClusterProblem(next(iter(roster.troubles()), none))


class Workforce:
    """Entering it waits for a worker that meets the `needs`, or raises ClusterProblem."""

    def __init__(self, address: str, needs: Needs, threads: int | None, warn: Callable[[str], None]) -> None:
        self._address, self._needs, self._threads, self._warn = address, needs, threads, warn
        self._arrivals: queue.SimpleQueue[Task] = queue.SimpleQueue()
        self._ready: Future[None] = Future()
        self._lost: Future[str] = Future()
        self._is_wanted, self._slots = True, 0
        self._thread = threading.Thread(target=lambda: asyncio.run(self._mind()), daemon=True)

    def __enter__(self) -> "Workforce":
        load_dask()
        self._thread.start()
        either: list[Future[Any]] = [self._ready, self._lost]
        wait(either, return_when=FIRST_COMPLETED)
        if not self._ready.done():
            self.__exit__()
            raise ClusterProblem(self._lost.result())
        return self

    def __exit__(self, *_: object) -> None:
        self._is_wanted = False
        self._thread.join(2 * deadlines.CLOSE)

    async def _mind(self) -> None:
        reason = "the connection was closed"
        try:
            async with connected(self._address) as link:
                clock = deadlines.Clock()
                roster = Roster(link, clock, self._needs, self._warn)
                dispatcher = Dispatcher(link, roster, clock, self._threads)
                while self._is_wanted:
                    await asyncio.sleep(_STEP_SECONDS)
                    clock.advance()
                    self._step(roster, dispatcher, clock)
        except Exception as error:
            reason = str(error) if isinstance(error, ClusterProblem) else explain(error)
        finally:
            self._lost.set_result(reason)

    def _step(self, roster: Roster, dispatcher: Dispatcher, clock: deadlines.Clock) -> None:
        roster.refresh()
        self._slots = sum(member.slots for member in roster.usable)
        if self._ready.done():
            while not self._arrivals.empty():
                dispatcher.add(self._arrivals.get())
        elif self._slots:
            self._ready.set_result(None)
        else:
            _check_start(roster, clock)
        dispatcher.step()
        # After the answers, which may show a trouble and end the run in one step.
        roster.warn_of_troubles()

    @property
    def failure(self) -> str | None:
        """Once the cluster is given up, the error of every call that has no result."""
        return f"the cluster failed: {self._lost.result()}" if self._lost.done() else None

    def start(
        self, call: Callable[[Checkpoint], Any], needs: Needs, count_failures: Callable[[Any], int] = lambda value: 0
    ) -> Future[Any]:
        self._arrivals.put(task := Task(call, needs, count_failures))
        return task.result

    def result(self, future: Future[Any]) -> Any:
        """Raises what the call raised, or FileProblem for a fault of the cluster."""
        wait([future, self._lost], return_when=FIRST_COMPLETED)
        if not future.done():
            raise FileProblem(self.failure)
        return future.result()

    def spread(self, needs: Needs, function: Callable[[Any], Any], items: Sequence[Any]) -> Iterator[Any]:
        """Only so many are started ahead as keep the workers busy, since their results wait here."""
        pending: deque[Future[Any]] = deque()
        try:
            for item in items:
                pending.append(self.start(partial(_apply, function, item), needs))
                while len(pending) > _AHEAD * max(self._slots, 2):
                    yield self.result(pending.popleft())
            while pending:
                yield self.result(pending.popleft())
        finally:
            # Those that have started are writing into a folder that is about to be cleared away.
            for future in [each for each in pending if not each.cancel()]:
                wait([future, self._lost], return_when=FIRST_COMPLETED)
