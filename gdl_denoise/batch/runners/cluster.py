"""Run jobs on a dask.distributed cluster that shares this machine's file system."""

from collections.abc import Callable, Iterable, Iterator
from concurrent.futures import Future
from dataclasses import replace
from functools import partial
from pathlib import Path
from typing import Any

from gdl_denoise.batch.job import Job, Outcome, Request, Targets
from gdl_denoise.batch.jobs.file import large_store, process
from gdl_denoise.batch.jobs.sequences import Piece, process_piece, tasks_of
from gdl_denoise.batch.runners.link import ClusterProblem
from gdl_denoise.batch.runners.worker import Checkpoint, Needs
from gdl_denoise.batch.runners.workforce import Workforce
from gdl_denoise.engine.threads import use_threads
from gdl_denoise.files.problems import FileProblem, explain

__all__ = ["ClusterProblem", "Stranded", "run_on_cluster"]


class Stranded(Outcome):
    """Of a job that was not done when the cluster was given up. All of a run have the same error."""


def _outcomes(request: Request, task: Job | Piece, checkpoint: Checkpoint) -> list[Outcome]:
    if not isinstance(task, Piece):
        return [process(task, request, lambda done: checkpoint())]
    outcomes = []
    for outcome in process_piece(task, request, lambda job, done: checkpoint()):
        outcomes.append(outcome)
        checkpoint()
    return outcomes


def _count_failures(outcomes: list[Outcome]) -> int:
    return sum(outcome.status == "failed" and outcome.job.is_due for outcome in outcomes)


def _absolute(path: Path | None) -> Any:
    return path and path.absolute()


def _for_workers(job: Job) -> Job:
    targets = job.targets and Targets(*map(_absolute, job.targets))
    job = replace(job, shots=tuple(map(_absolute, job.shots)))
    return replace(job, input=job.input.absolute(), targets=targets, reference=_absolute(job.reference))


def _jobs_of(task: Job | Piece) -> list[Job]:
    return task.jobs if isinstance(task, Piece) else [task]


def _needs(tasks: Iterable[Job | Piece], request: Request) -> Needs:
    due = [task for task in tasks if any(job.is_due for job in _jobs_of(task))]
    read = [job for task in due for job in (task.frames if isinstance(task, Piece) else [task])]
    readable = {path for job in read for path in (*job.inputs, job.reference, request.mask) if path}
    written = [job.targets.denoised for task in due for job in _jobs_of(task) if job.targets and job.is_due]
    folders = {path.parent for path in (*written, request.save_dictionary) if path}
    return Needs(tuple(sorted(readable)), tuple(sorted(folders)))


def _is_for_one_worker(task: Job | Piece, request: Request) -> bool:
    """What is not stays here: a job with nothing to do, and a large store, whose blocks are handed out."""
    if isinstance(task, Piece):
        return any(job.is_due for job in task.jobs)
    try:
        return task.is_due and large_store(task, request) is None
    except FileProblem:
        return False


def _collected(workforce: Workforce, future: Future[Any], jobs: list[Job], request: Request) -> list[Outcome]:
    try:
        return [replace(each, job=job) for job, each in zip(jobs, workforce.result(future), strict=True)]
    except Exception as error:
        return [Outcome(job, "failed", error=explain(error)) if job.is_due else process(job, request) for job in jobs]


def run_on_cluster(
    jobs: list[Job],
    request: Request,
    threads: int | None,
    address: str,
    progress: Callable[[Job, float], None] = lambda job, done: None,
    warn: Callable[[str], None] = lambda message: None,
) -> Iterator[Outcome]:
    """The outcomes, in the order of the jobs. Raises ClusterProblem if none can be started.

    `warn` is told, from another thread, of workers that are left out.
    """
    remote = tasks_of([_for_workers(job) for job in jobs])
    shared = replace(request, mask=_absolute(request.mask), save_dictionary=_absolute(request.save_dictionary))
    with Workforce(address, _needs(remote, shared), threads, warn) as workforce:
        futures = [
            workforce.start(partial(_outcomes, shared, task), _needs([task], shared), _count_failures)
            if _is_for_one_worker(task, shared)
            else None
            for task in remote
        ]
        for task, sent, future in zip(tasks_of(jobs), remote, futures, strict=True):
            if future is None:
                spread = partial(workforce.spread, _needs([sent], shared))
                # A store's sample is studied here. Left to its own threads, BLAS would round unlike a local run.
                with use_threads(threads):
                    outcomes = [
                        process(job, shared if job.is_due else request, partial(progress, job), spread=spread)
                        for job in _jobs_of(task)
                    ]
            else:
                outcomes = _collected(workforce, future, _jobs_of(task), request)
            for outcome in outcomes:
                is_stranded = outcome.error and outcome.error == workforce.failure
                yield Stranded(outcome.job, "failed", error=outcome.error) if is_stranded else outcome
