"""What runs on a cluster's workers."""

import asyncio
import contextlib
import hashlib
import importlib
import importlib.metadata
import os
import pickle
import socket
import threading
from collections.abc import Callable
from dataclasses import dataclass, field, replace
from pathlib import Path
from typing import Any, NamedTuple

from gdl_denoise.engine import quotas
from gdl_denoise.engine.threads import available_cores, use_threads
from gdl_denoise.files.problems import FileProblem, explain

# Under it, workers announce the key of each task that they begin.
BEGUN_TOPIC = "gdl-denoise-begun"
_LOOKS_FOR_STALL = 10

# A task is given one, to call often. It raises once nobody waits for the result.
Checkpoint = Callable[[], None]


class Needs(NamedTuple):
    readable: tuple[Path, ...] = ()
    writable: tuple[Path, ...] = ()

    def _having(self, access: bool) -> "Needs":
        return Needs(
            tuple(path for path in self.readable if os.access(path, os.R_OK) == access),
            tuple(path for path in self.writable if os.access(path, os.W_OK) == access),
        )

    def unmet(self) -> "Needs":
        return self._having(False)

    def first_met(self) -> Path | None:
        met = self._having(True)
        return next(iter(met.readable + met.writable), None)


@dataclass(frozen=True)
class Profile:
    identity: str  # new after a restart, even at the same address
    processors: tuple[str, frozenset[int]]  # its machine, and the cores there that it is bound to
    cores: int
    most_threads: int  # for one task
    packages: str  # a digest of what is installed
    unmet: Needs


@dataclass(frozen=True)
class Order:
    key: str
    identity: str  # of the worker that it is meant for
    call: Callable[[Checkpoint], Any]
    needs: Needs
    threads: int
    stall_seconds: float


@dataclass(frozen=True)
class Answer:
    value: Any = None
    error: Exception | None = None  # returned, not raised, which sets it apart from the cluster's own
    unmet: Needs = field(default_factory=Needs)
    has_stalled: bool = False
    is_from_successor: bool = False


def _profile(worker: Any, needs: Needs) -> Profile:
    # A broken installation shows here, and not as the failure of a file.
    importlib.import_module("gdl_denoise.batch.runners.cluster")
    bound_to = frozenset(os.sched_getaffinity(0) if hasattr(os, "sched_getaffinity") else ())
    cores = int(min(len(bound_to) or os.cpu_count() or 1, quotas.cores_allowed()))
    # A nanny sets OMP_NUM_THREADS to 1 unasked, and that is no wish of the user's.
    most_threads = cores if worker.nanny and available_cores() == 1 else available_cores()
    installed = sorted({f"{each.name} {each.version}" for each in importlib.metadata.distributions()})
    packages = hashlib.sha256(repr(installed).encode()).hexdigest()
    return Profile(worker.id, (socket.gethostname(), bound_to), cores, most_threads, packages, needs.unmet())


async def inspect(needs: Needs, dask_worker: Any) -> Profile:
    """Aside, so that a slow disk does not hold up the worker's heartbeat."""
    return await asyncio.to_thread(_profile, dask_worker, needs)


def _processor_time(thread: threading.Thread) -> float | None:
    """None where the system does not tell."""
    import psutil

    with contextlib.suppress(psutil.Error, OSError):
        for each in psutil.Process().threads():
            if each.id == thread.native_id:
                return float(each.user_time + each.system_time)
    return None


def _join_unless_stalled(thread: threading.Thread, seconds: float) -> None:
    """Work may take any time, so only a thread that uses no processor counts as stalled."""
    used, idle_looks = None, 0
    while idle_looks < _LOOKS_FOR_STALL:
        thread.join(seconds / _LOOKS_FOR_STALL)
        if not thread.is_alive():
            return
        before, used = used, _processor_time(thread)
        idle_looks = idle_looks + 1 if used is not None and used == before else 0


def _portable(error: Exception) -> Exception:
    """One that cannot travel would pass for a fault of the cluster."""
    try:
        pickle.loads(pickle.dumps(error))
    except Exception:
        return RuntimeError(explain(error))
    return error


def _answer(order: Order, checkpoint: Checkpoint) -> Answer:
    try:
        checkpoint()
        with use_threads(order.threads):
            answer = Answer(order.call(checkpoint))
    except Exception as error:
        answer = Answer(error=_portable(error))
    # A mount may have gone since the worker was inspected.
    return replace(answer, unmet=order.needs.unmet())


def perform(order: Order) -> Answer:
    from distributed import get_worker

    worker = get_worker()
    if worker.id != order.identity:
        return Answer(is_from_successor=True)
    worker.log_event(BEGUN_TOPIC, order.key)

    def checkpoint() -> None:
        # Dask cannot stop a thread. It only marks the task, once the client has let go of it or has ended.
        if getattr(worker.state.tasks.get(order.key), "state", None) != "executing":
            raise FileProblem("it was called off")

    answers: list[Answer] = []
    thread = threading.Thread(target=lambda: answers.append(_answer(order, checkpoint)), daemon=True)
    thread.start()
    _join_unless_stalled(thread, order.stall_seconds)
    return answers[0] if answers else Answer(has_stalled=True)
