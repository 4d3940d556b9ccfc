"""Files as the planes of one stack.

A long sequence is cut into pieces that overlap by the context that a frame needs. The cuts depend on the inputs alone,
so a resumed run and a cluster give the pixels of a plain run, and neither does more than a piece twice.
"""

import itertools
from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass, replace
from functools import partial
from typing import Any

from gdl_denoise.batch.cleaning import NoFrame, frame_of
from gdl_denoise.batch.job import Job, Outcome, Request
from gdl_denoise.batch.process import load, process
from gdl_denoise.engine.arrays import Array
from gdl_denoise.engine.threads import spans
from gdl_denoise.restore.result import Result
from gdl_denoise.restore.sample import MARGINS
from gdl_denoise.restore.stack import denoise_sequence

# Long enough that the overlap and the learning cost little.
PIECE_FRAMES = 64


@dataclass(frozen=True)
class Piece:
    """Jobs in a row, and those on either side that are only read."""

    jobs: list[Job]
    before: list[Job]
    after: list[Job]


def _pieces(jobs: list[Job]) -> Iterator[Piece]:
    # Earlier outputs among the inputs must not move the cuts.
    places = [index for index, job in enumerate(jobs) if job.targets]
    frames, edges = [jobs[index] for index in places], [0, *places[1:], len(jobs)]
    for span in spans(len(frames), PIECE_FRAMES):
        before, after = frames[max(span.start - MARGINS[0], 0) : span.start], frames[span.stop : span.stop + MARGINS[0]]
        yield Piece(jobs[edges[span.start] : edges[span.stop]], before, after)


def tasks_of(jobs: list[Job]) -> list[Job | Piece]:
    """What can be done independently, in the order of the jobs."""
    tasks: list[Job | Piece] = []
    for number, group in itertools.groupby(jobs, lambda job: job.sequence):
        members = list(group)
        tasks += members if number is None else _pieces(members)
    return tasks


def _frame(job: Job, request: Request) -> tuple[Array, Array | None]:
    return frame_of(load(job, request)[0].pictures, request)


class _Unreadable(Exception):
    """A frame that could be read a moment ago."""


class _Frames(Sequence[tuple[Array, Array | None]]):
    """Read when asked for, and not kept."""

    def __init__(self, jobs: list[Job], request: Request) -> None:
        self._jobs, self._request = jobs, request

    def __len__(self) -> int:
        return len(self._jobs)

    def __getitem__(self, index: Any) -> Any:
        if isinstance(index, slice):
            return _Frames(self._jobs[index], self._request)
        job = self._jobs[index]
        try:
            return _frame(job, self._request)
        except Exception as error:
            raise _Unreadable(job) from error


class _Run:
    """The results for the frames of a piece, to be asked for in order."""

    def __init__(self, piece: Piece, request: Request, progress: Callable[[Job, float], None]) -> None:
        self._request, self._progress = request, progress
        self._results: Iterator[tuple[Job, Result]] | None = None
        self._frames: list[Job] = []
        self.left_out: dict[Job, str] = {}
        # Each is read once beforehand, so that the neighbours of a bad file can close the gap.
        for job in (each for each in (*piece.before, *piece.jobs, *piece.after) if each.targets):
            try:
                _frame(job, request)
                self._frames.append(job)
            except NoFrame as reason:
                self.left_out[job] = str(reason)
            except Exception:
                # Its own job will say what is wrong.
                continue

    def _started(self) -> Iterator[tuple[Job, Result]]:
        jobs, request = list(self._frames), self._request

        def report(done: float) -> None:
            place = jobs.index(self._wanted)
            self._progress(self._wanted, min(max(done * len(jobs) - place, 0), 1))

        results = denoise_sequence(_Frames(jobs, request), request.settings, request.dictionary, report)
        return zip(jobs, results, strict=True)

    def result_for(self, job: Job) -> Result | None:
        """None if it is no frame. After an error, the rest start again without the frame that caused it."""
        self._wanted = job
        while job in self._frames:
            try:
                self._results = self._results or self._started()
                return next(result for each, result in self._results if each is job)
            except _Unreadable as unreadable:
                self._results = None
                self._frames.remove(*unreadable.args)
            except Exception:
                self._results = None
                self._frames.remove(job)
                raise
        return None


def process_piece(
    piece: Piece, request: Request, progress: Callable[[Job, float], None] = lambda job, done: None
) -> Iterator[Outcome]:
    """The outcomes of its own jobs, in order. Never raises."""
    if not any(job.is_due for job in piece.jobs):
        yield from (process(job, request) for job in piece.jobs)
        return
    run, may_save = _Run(piece, request, progress), not piece.before
    for job in piece.jobs:
        own = request if may_save else replace(request, save_dictionary=None)
        outcome = process(job, own, partial(progress, job), in_sequence=partial(run.result_for, job))
        if outcome.status == "ok" and run.left_out.get(job):
            outcome.warnings.append(f"denoised by itself and not in the sequence, as {run.left_out[job]}")
        may_save = may_save and not outcome.has_saved_dictionary
        yield outcome
