"""Threads that share tasks, where a task may hand out tasks of its own.

A thread that waits for a task works meanwhile. So no more threads run than were asked for, and none idles while
another has work to spare. A pool of `concurrent.futures` would deadlock once all its workers waited.
"""

import threading
from collections import defaultdict
from collections.abc import Callable, Iterable
from concurrent.futures import CancelledError
from dataclasses import dataclass
from typing import Any

from gdl_denoise.engine.blas import serial_in_this_thread


class _Place(threading.local):
    pool: "ThreadPool | None" = None
    depth = 0  # how many tasks enclose the code that this thread is running


here = _Place()


@dataclass(eq=False)
class Task:
    work: Callable[[], Any]
    depth: int
    is_done: bool = False
    outcome: Any = None
    error: BaseException | None = None


class ThreadPool:
    """The thread that makes it counts as one of `size`."""

    def __init__(self, size: int) -> None:
        self.size = size
        self._lock = threading.Lock()
        # Apart, so that a new task wakes one idle worker and not all of them.
        self._for_idle, self._for_waiting = threading.Condition(self._lock), threading.Condition(self._lock)
        # By depth, and oldest first.
        self._queues: defaultdict[int, dict[Task, None]] = defaultdict(dict)
        self._workers: list[threading.Thread] = []
        self._is_closed = False

    def submit(self, work: Callable[[], Any]) -> Task:
        task = Task(work, here.depth + 1)
        with self._lock:
            if len(self._workers) < self.size - 1 and not self._is_closed:
                worker = threading.Thread(target=self._serve, name="gdl", daemon=True)
                worker.start()
                self._workers.append(worker)
            self._queues[task.depth][task] = None
            self._for_idle.notify()
            self._for_waiting.notify_all()
        return task

    def outcome(self, task: Task) -> Any:
        """Work until the task is done."""
        while self._run_next(task):
            pass
        if task.error is not None:
            raise task.error
        if not task.is_done:
            raise CancelledError
        return task.outcome

    def withdraw(self, tasks: Iterable[Task]) -> None:
        """Those that have begun run on."""
        with self._lock:
            for task in tasks:
                self._queues[task.depth].pop(task, None)

    def close(self) -> None:
        """Tasks that are running end when they next wait."""
        with self._lock:
            self._is_closed = True
            self._for_idle.notify_all()
            self._for_waiting.notify_all()
        for worker in self._workers:
            worker.join()

    def _serve(self) -> None:
        here.pool = self
        with serial_in_this_thread():
            while self._run_next(None):
                pass

    def _choose(self, awaited: Task | None) -> Task | None:
        """The shallowest task is the largest, and needs the least sharing.

        A waiting thread takes none that is shallower than its own. It then only ever waits for deeper tasks, which
        rules out deadlock, and it holds one file or tile at a time.
        """
        if awaited is not None and awaited in self._queues[awaited.depth]:
            return awaited
        least = 0 if awaited is None else awaited.depth
        depths = [depth for depth, queue in self._queues.items() if queue and depth >= least]
        return next(iter(self._queues[min(depths)])) if depths else None

    def _run_next(self, awaited: Task | None) -> bool:
        """False once there is no reason to go on."""
        with self._lock:
            while True:
                if self._is_closed or (awaited is not None and awaited.is_done):
                    return False
                if task := self._choose(awaited):
                    break
                (self._for_idle if awaited is None else self._for_waiting).wait()
            del self._queues[task.depth][task]
        depth, here.depth = here.depth, task.depth
        try:
            task.outcome = task.work()
        except BaseException as error:
            task.error = error
            # Ctrl-C is meant for this thread, whoever's task it was running.
            if awaited is not None and not isinstance(error, Exception):
                raise
        finally:
            here.depth = depth
            with self._lock:
                task.is_done = True
                self._for_waiting.notify_all()
        return True
