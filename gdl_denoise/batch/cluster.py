"""Run jobs on a dask.distributed cluster that shares this machine's file system."""

import logging
import os
import time
from collections.abc import Iterator
from concurrent.futures import Future
from dataclasses import replace
from pathlib import Path
from typing import Any

import gdl_denoise
from gdl_denoise.batch.job import Job, Outcome, Request, Targets
from gdl_denoise.batch.process import process
from gdl_denoise.engine.threads import available_cores, use_threads
from gdl_denoise.files.problems import explain

_CONNECT_SECONDS, _FIRST_WORKER_SECONDS = 8, 12
# Long enough for a lost worker to be restarted.
_ALL_LOST_SECONDS = 45


class ClusterProblem(Exception):
    """The cluster cannot take the run."""


def _inspect_worker(readable: list[Path], writable: list[Path]) -> tuple[str, list[Path]]:
    unseen = [path for path in readable if not os.access(path, os.R_OK)]
    return gdl_denoise.__version__, unseen + [path for path in writable if not os.access(path, os.W_OK)]


def _work(job: Job, request: Request, threads: int | None, version: str) -> Outcome:
    from distributed import get_worker

    # A worker may have joined after the first check.
    if version != gdl_denoise.__version__:
        return Outcome(job, "failed", error=f"its worker has gdl-denoise {gdl_denoise.__version__}, not {version}")
    with use_threads(threads or max(1, available_cores() // get_worker().state.nthreads)):
        return process(job, request)


def _absolute(path: Path | None) -> Any:
    return path and path.absolute()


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
    needed = {path for job in jobs for path in (job.input, job.reference, request.mask) if path and path.exists()}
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


def _fetched(task: Any) -> Future[Outcome]:
    """Takes the outcome as soon as there is one. Left on its worker, it would die with it and be computed again."""
    fetched: Future[Outcome] = Future()

    def fetch(done: Any) -> None:
        try:
            fetched.set_result(done.result())
        except Exception as error:
            fetched.set_exception(error)
        done.release()

    task.add_done_callback(fetch)
    return fetched


def _wait_for(client: Any, future: Future[Outcome]) -> Outcome:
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


def run_on_cluster(jobs: list[Job], request: Request, threads: int | None, address: str) -> Iterator[Outcome]:
    """The outcomes, in the order of the jobs. Raises ClusterProblem if none can be started."""
    remote = {
        index: replace(
            job,
            input=job.input.absolute(),
            targets=Targets(*map(_absolute, job.targets)),
            reference=_absolute(job.reference),
        )
        for index, job in enumerate(jobs)
        if job.targets and not job.is_done
    }
    shared = replace(request, mask=_absolute(request.mask), save_dictionary=_absolute(request.save_dictionary))
    client = _connect(address)
    from distributed import KilledWorker

    try:
        try:
            _check_workers(client, list(remote.values()), shared)
        except OSError as error:
            raise ClusterProblem(f"lost the cluster while checking its workers: {explain(error)}") from error
        version, lost = gdl_denoise.__version__, ""
        futures = {
            index: _fetched(client.submit(_work, job, shared, threads, version, pure=False))
            for index, job in remote.items()
        }
        for index, job in enumerate(jobs):
            if index not in futures:
                yield process(job, request)
                continue
            try:
                if lost and not futures[index].done():
                    raise ClusterProblem(lost)
                outcome = replace(_wait_for(client, futures[index]), job=job)
            except KilledWorker:
                outcome = Outcome(job, "failed", error="every worker that took it died, perhaps for lack of memory")
            except Exception as error:
                lost = lost or explain(error)
                outcome = Outcome(job, "failed", error=f"the cluster failed: {lost}")
            yield outcome
    finally:
        client.close(timeout=5)
