"""Run jobs on a dask.distributed cluster that shares this machine's file system."""

import contextlib
import logging
import os
import time
import uuid
from collections import deque
from collections.abc import Callable, Iterator, Sequence
from concurrent.futures import Future
from dataclasses import replace
from functools import partial
from pathlib import Path
from typing import Any

import gdl_denoise
from gdl_denoise.batch.job import Job, Outcome, Request, Targets
from gdl_denoise.batch.jobs.file import large_store, process
from gdl_denoise.batch.jobs.sequences import Piece, process_piece, tasks_of
from gdl_denoise.engine.threads import available_cores, use_threads
from gdl_denoise.files.problems import FileProblem, explain

_CONNECT_SECONDS, _FIRST_WORKER_SECONDS = 8, 12
# Long enough for a lost worker to be restarted.
_ALL_LOST_SECONDS = 45
# Blocks for each thread of the cluster.
_AHEAD = 3


class ClusterProblem(Exception):
    """The cluster cannot take the run."""


def _inspect_worker(readable: list[Path], writable: list[Path]) -> tuple[str, list[Path]]:
    unseen = [path for path in readable if not os.access(path, os.R_OK)]
    return gdl_denoise.__version__, unseen + [path for path in writable if not os.access(path, os.W_OK)]


def _work(function: Callable[[Any], Any], item: Any, threads: int | None, version: str) -> Any:
    """An error is returned, not raised, which sets it apart from the cluster's own."""
    from distributed import get_worker

    # A worker may have joined after the first check.
    if version != gdl_denoise.__version__:
        return FileProblem(f"its worker has gdl-denoise {gdl_denoise.__version__}, not {version}")
    try:
        with use_threads(threads or max(1, available_cores() // get_worker().state.nthreads)):
            return function(item)
    except Exception as error:
        return error


def _outcomes(request: Request, task: Job | Piece) -> list[Outcome]:
    return list(process_piece(task, request)) if isinstance(task, Piece) else [process(task, request)]


def _absolute(path: Path | None) -> Any:
    return path and path.absolute()


def _for_workers(job: Job) -> Job:
    targets = job.targets and Targets(*map(_absolute, job.targets))
    job = replace(job, shots=tuple(map(_absolute, job.shots)))
    return replace(job, input=job.input.absolute(), targets=targets, reference=_absolute(job.reference))


def _jobs_of(task: Job | Piece) -> list[Job]:
    return task.jobs if isinstance(task, Piece) else [task]


def _connect(address: str) -> Any:
    try:
        import distributed
    except ImportError as error:
        raise ClusterProblem(
            "dask.distributed is not installed; install gdl-denoise with its `cluster` extra"
        ) from error
    logging.getLogger("distributed").setLevel(logging.CRITICAL + 1)
    try:
        return distributed.Client(address, timeout=_CONNECT_SECONDS, set_as_default=False)
    except Exception as error:
        raise ClusterProblem(f"cannot reach the scheduler: {explain(error)}") from error


def _check_workers(client: Any, jobs: list[Job], request: Request) -> None:
    try:
        client.wait_for_workers(1, timeout=_FIRST_WORKER_SECONDS)
    except TimeoutError as error:
        raise ClusterProblem("the scheduler has no workers; start some with `dask worker ADDRESS`") from error
    paths = (path for job in jobs for path in (*job.inputs, job.reference, request.mask))
    needed = {path for path in paths if path and path.exists()}
    folders = {job.targets.denoised.parent for job in jobs if job.targets}
    for worker, answer in client.run(_inspect_worker, sorted(needed), sorted(folders), on_error="return").items():
        if isinstance(answer, Exception):
            raise ClusterProblem(f"worker {worker} cannot run gdl-denoise: {explain(answer)}")
        if answer[0] != gdl_denoise.__version__:
            raise ClusterProblem(
                f"worker {worker} has gdl-denoise version {answer[0]}, and this is {gdl_denoise.__version__}"
            )
        if answer[1]:
            raise ClusterProblem(
                f"worker {worker} has no access to {answer[1][0]}; workers need the same files at the same paths"
            )


def _fetched(task: Any) -> Future[Any]:
    """Takes the outcome as soon as there is one. Left on its worker, it would die with it and be computed again."""
    fetched: Future[Any] = Future()

    def fetch(done: Any) -> None:
        try:
            fetched.set_result(done.result())
        except Exception as error:
            fetched.set_exception(error)
        done.release()

    task.add_done_callback(fetch)
    return fetched


def _wait_for(client: Any, future: Future[Any]) -> Any:
    """The scheduler itself hands a lost worker's tasks to others. Bad files are outcomes, so they are not retried."""
    last_seen = time.monotonic()
    while True:
        try:
            return future.result(timeout=2)
        except TimeoutError:
            if client.nthreads():
                last_seen = time.monotonic()
            elif time.monotonic() - last_seen > _ALL_LOST_SECONDS:
                raise ClusterProblem("all workers were lost") from None


class _Workers:
    """Calls functions on the cluster, and turns its failures into those of the file at hand."""

    def __init__(self, client: Any, threads: int | None) -> None:
        self._client, self._threads, self._lost = client, threads, ""

    def start(self, function: Callable[[Any], Any], item: Any) -> Future[Any]:
        # Bound together, so that Dask does not search the item for tasks of its own.
        call = partial(_work, function, item, self._threads, gdl_denoise.__version__)
        return _fetched(self._client.submit(call, key=f"gdl-denoise-{uuid.uuid4().hex}"))

    @contextlib.contextmanager
    def _minding_losses(self) -> Iterator[None]:
        from distributed import KilledWorker

        try:
            yield
        except KilledWorker as error:
            raise FileProblem("every worker that took it died, perhaps for lack of memory") from error
        except Exception as error:
            self._lost = self._lost or explain(error)
            raise FileProblem(f"the cluster failed: {self._lost}") from error

    def result(self, future: Future[Any]) -> Any:
        with self._minding_losses():
            if self._lost and not future.done():
                raise ClusterProblem(self._lost)
            result = _wait_for(self._client, future)
        if isinstance(result, Exception):
            raise result
        return result

    def spread(self, function: Callable[[Any], Any], items: Sequence[Any]) -> Iterator[Any]:
        """Only so many are started ahead as keep the workers busy, since their results wait here."""
        pending: deque[Future[Any]] = deque()
        try:
            for item in items:
                with self._minding_losses():
                    pending.append(self.start(function, item))
                    ahead = _AHEAD * max(sum(self._client.nthreads().values()), 2)
                while len(pending) > ahead:
                    yield self.result(pending.popleft())
            while pending:
                yield self.result(pending.popleft())
        except Exception:
            # Those that have started are writing into a folder that is about to be cleared away.
            for future in pending:
                with contextlib.suppress(Exception):
                    self.result(future)
            raise


def _is_for_one_worker(task: Job | Piece, request: Request) -> bool:
    """What is not stays here: a job with nothing to do, and a large store, whose blocks are handed out."""
    if isinstance(task, Piece):
        return any(job.is_due for job in task.jobs)
    try:
        return task.is_due and large_store(task, request) is None
    except FileProblem:
        return False


def run_on_cluster(
    jobs: list[Job],
    request: Request,
    threads: int | None,
    address: str,
    progress: Callable[[Job, float], None] = lambda job, done: None,
) -> Iterator[Outcome]:
    """The outcomes, in the order of the jobs. Raises ClusterProblem if none can be started."""
    remote = [_for_workers(job) for job in jobs]
    shared = replace(request, mask=_absolute(request.mask), save_dictionary=_absolute(request.save_dictionary))
    client = _connect(address)
    try:
        try:
            _check_workers(client, [job for job in remote if job.is_due], shared)
        except OSError as error:
            raise ClusterProblem(f"lost the cluster while checking its workers: {explain(error)}") from error
        workers = _Workers(client, threads)
        futures = [
            workers.start(partial(_outcomes, shared), task) if _is_for_one_worker(task, shared) else None
            for task in tasks_of(remote)
        ]
        for task, future in zip(tasks_of(jobs), futures, strict=True):
            own = _jobs_of(task)
            if future is None:
                # A store's sample is studied here. Left to its own threads, BLAS would round unlike a local run.
                with use_threads(threads):
                    outcomes = [
                        process(job, shared if job.is_due else request, partial(progress, job), spread=workers.spread)
                        for job in own
                    ]
                yield from outcomes
                continue
            try:
                outcomes = [replace(each, job=job) for job, each in zip(own, workers.result(future), strict=True)]
            except Exception as error:
                outcomes = [
                    Outcome(job, "failed", error=explain(error)) if job.is_due else process(job, request) for job in own
                ]
            yield from outcomes
    finally:
        client.close(timeout=5)
