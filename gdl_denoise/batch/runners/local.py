"""Run jobs on this machine."""

import itertools
from collections.abc import Callable, Iterable, Iterator

from gdl_denoise.batch.job import Job, Outcome, Request
from gdl_denoise.batch.jobs.file import process
from gdl_denoise.batch.jobs.sequences import Piece, process_piece, tasks_of
from gdl_denoise.engine.threads import in_order, use_threads
from gdl_denoise.files.images import claims_more_than

# Up to this size, a thread to each file keeps the cores busier than all threads on one, at little cost in memory.
_SMALL_PIXELS = 1_500_000


def run_here(
    jobs: list[Job], request: Request, threads: int | None, progress: Callable[[Job, float], None]
) -> Iterator[Outcome]:
    """The outcomes, in the order of the jobs. `progress` may be called from any thread."""

    def run(task: Job | Piece) -> Iterable[Outcome]:
        if isinstance(task, Piece):
            return process_piece(task, request, progress)
        return [process(task, request, lambda done: progress(task, done))]

    def is_small(task: Job | Piece) -> bool:
        if isinstance(task, Piece) or len(jobs) == 1:
            return False
        return not (task.is_due and claims_more_than(task.input, _SMALL_PIXELS))

    with use_threads(threads):
        for small, group in itertools.groupby(tasks_of(jobs), is_small):
            for outcomes in (in_order if small else map)(run, list(group)):
                yield from outcomes
