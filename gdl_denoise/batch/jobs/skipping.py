"""Find the jobs whose outputs are just what this run would make again."""

import contextlib
import os
from collections.abc import Iterator
from dataclasses import replace
from pathlib import Path

from gdl_denoise.batch.job import Job, Request
from gdl_denoise.batch.jobs.sequences import Piece, requests_for, tasks_of
from gdl_denoise.batch.planning.origins import Origin, digest_if_any, digest_of, is_side_picture
from gdl_denoise.batch.planning.recipes import earlier_origins, origin_for
from gdl_denoise.batch.planning.sidecars import sidecars_of
from gdl_denoise.files.disk.stores import is_store
from gdl_denoise.files.problems import FileProblem

_DOUBT = "its result was in doubt when it was made; with --strict it is made again, and says why"


def _is_whole(output: Path, job: Job, origin: Origin) -> bool:
    """We give a store only the parts that its input has. One that was added since, such as labels, does no harm."""
    if is_store(output) and is_store(job.input):
        parts = [part.name for part in output.iterdir() if (job.input / part.name).exists()]
        if digest_of(output, parts) in origin.files:
            return True
    return digest_if_any(output) in origin.files


def _fresh_origin(job: Job, request: Request) -> Origin | None:
    """The record of its outputs, if they are all there, whole, and made as they would be now."""
    if (targets := job.targets) is None or not (earlier := earlier_origins(job, targets)):
        return None
    # A record lists its files without their roles.
    if list(filter(is_side_picture, targets.paths)) != targets.side_pictures:
        return None
    # Whatever is wrong with the input is reported when it is read.
    with contextlib.suppress(OSError, FileProblem):
        # A sidecar need only be there: photo libraries keep their user's work in it.
        if all(map(os.path.exists, (*targets.paths, *sidecars_of(job, targets, request).copied.values()))):
            origin = origin_for(job, targets, request)
            repeated = (each for each in earlier if origin.repeats(each))
            return next((each for each in repeated if all(_is_whole(path, job, each) for path in targets.paths)), None)
    return None


def _fresh_origins(jobs: list[Job], request: Request) -> Iterator[Origin | None]:
    for task in tasks_of(jobs):
        if isinstance(task, Piece):
            yield from map(_fresh_origin, task.jobs, requests_for(task, request))
        else:
            yield _fresh_origin(task, request)


def mark_done(jobs: list[Job], request: Request, *, is_strict: bool) -> list[Job]:
    """If `is_strict`, a doubted result is not done, or a job that failed its gate would pass when it is tried again."""
    origins = list(_fresh_origins(jobs, request))
    if request.save_dictionary:
        saved = digest_if_any(request.save_dictionary)
        if not any(origin and saved in origin.files for origin in origins):
            return jobs
    return [
        replace(job, is_done=True, problem=None, warnings=(_DOUBT,) * origin.is_doubted)
        if origin and not (is_strict and origin.is_doubted)
        else job
        for job, origin in zip(jobs, origins, strict=True)
    ]
