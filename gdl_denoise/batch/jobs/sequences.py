"""Files as the planes of one stack.

A long sequence is cut into pieces that overlap by the context that a frame needs. The cuts depend on the inputs alone,
so a resumed run and a cluster give the pixels of a plain run, and neither does more than a piece twice.
"""

import contextlib
import itertools
from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass, replace
from functools import cached_property, partial
from typing import Any

from gdl_denoise.batch.cleaning.pictures import NoFrame, frame_of
from gdl_denoise.batch.cleaning.units import in_own_units, step_of
from gdl_denoise.batch.job import Job, Outcome, Request
from gdl_denoise.batch.jobs.file import Denoised, load, process
from gdl_denoise.batch.planning.origins import digest_if_any, digest_of_bytes
from gdl_denoise.engine.threads import spans
from gdl_denoise.files.format import ImageFile
from gdl_denoise.frame import Frame
from gdl_denoise.region import Region
from gdl_denoise.restore.cutting import windows
from gdl_denoise.restore.result import Result
from gdl_denoise.restore.sequence import denoise_sequence

# Long enough that the overlap and the learning cost little.
PIECE_FRAMES = 64
_TRIES = 4


@dataclass(frozen=True)
class Piece:
    jobs: list[Job]  # in a row
    frames: list[Job]  # those of them that have outputs, with those on either side that are only read
    region: Region  # of the frames, within the sequence
    first: list[Job]  # the sequence's first few frames, of which the first that can be read sets the units


def _pieces(jobs: list[Job]) -> Iterator[Piece]:
    # Earlier outputs among the inputs must not move the cuts.
    places = [index for index, job in enumerate(jobs) if job.targets]
    frames, edges = [jobs[index] for index in places], [0, *places[1:], len(jobs)]
    for span in spans(len(frames), PIECE_FRAMES):
        region = Region.around((span,), [windows.MARGIN], (len(frames),))
        yield Piece(jobs[edges[span.start] : edges[span.stop]], frames[region.outer[0]], region, frames[:_TRIES])


def tasks_of(jobs: list[Job]) -> list[Job | Piece]:
    """What can be done independently, in the order of the jobs."""
    tasks: list[Job | Piece] = []
    for number, group in itertools.groupby(jobs, lambda job: job.sequence):
        members = list(group)
        tasks += members if number is None else _pieces(members)
    return tasks


class _Frames(Sequence[Frame | None]):
    """Read when asked for. A file that cannot be a frame gives None, and its own job will say what is wrong."""

    def __init__(self, piece: Piece, request: Request) -> None:
        self.jobs, self._first, self._request = piece.frames, piece.first, request
        self.left_out: dict[Job, str] = {}
        # While set, it keeps each file until its result is written, so that the file is not decoded again.
        self.held: dict[int, tuple[ImageFile, list[str]]] | None = None

    @cached_property
    def step(self) -> float:
        for job in self._first:
            with contextlib.suppress(Exception):
                return step_of(load(job, self._request)[0].main)
        return 1.0

    def step_for(self, image: ImageFile) -> float | None:
        """Each file of an instrument may have a slope of its own, and all are denoised in the units of the first."""
        return self.step if image.main.calibration.is_measurement else None

    def __len__(self) -> int:
        return len(self.jobs)

    def __getitem__(self, index: Any) -> Any:
        job = self.jobs[index]
        if job in self.left_out:
            return None
        try:
            image, warnings = load(job, self._request)
            frame = frame_of(image.pictures, replace(self._request, step=self.step_for(image)))
        except Exception as error:
            self.left_out[job] = str(error) if isinstance(error, NoFrame) else ""
            return None
        if self.held is not None:
            self.held[index] = image, warnings
        return frame


def requests_for(piece: Piece, request: Request) -> list[Request]:
    """For each of its own jobs, with its `neighbours`. All frames of a piece count: they share a dictionary."""
    # The first piece has the file that sets the units among its frames.
    step = _Frames(piece, request).step if piece.region.core[0].start else None
    digest = digest_of_bytes(repr(([digest_if_any(job.input) for job in piece.frames], step)).encode())
    places = {job.input: index for index, job in enumerate(piece.frames)}
    return [replace(request, neighbours=f"{places.get(job.input)} of {digest}") for job in piece.jobs]


class _Run:
    """The results for the frames of a piece, to be asked for in order."""

    def __init__(self, piece: Piece, request: Request, progress: Callable[[Job, float], None]) -> None:
        self.frames, self._request, self._progress = _Frames(piece, request), request, progress
        self._results: Iterator[tuple[int, Denoised]] | None = None
        self._latest: tuple[int, Denoised | None] = (-1, None)
        self._wanted = 0

    def _started(self) -> Iterator[tuple[int, Denoised]]:
        frames, request = self.frames, self._request

        def report(done: float) -> None:
            self._progress(frames.jobs[self._wanted], min(max(done * len(frames) - self._wanted, 0), 1))

        frames.held = None
        results = denoise_sequence(frames, request.settings, request.dictionary, report)
        held: dict[int, tuple[ImageFile, list[str]]] = {}
        frames.held = held

        def with_file(index: int, result: Result) -> tuple[int, Denoised]:
            image, warnings = held.pop(index)
            step = frames.step_for(image)
            return index, Denoised(image, warnings, in_own_units(result, image.main, step) if step else result, step)

        return itertools.starmap(with_file, results)

    def denoised(self, job: Job) -> Denoised | None:
        """None if it is no frame. After an error, the rest start again without the frame that caused it."""
        self._wanted = self.frames.jobs.index(job)
        try:
            self._results = self._results or self._started()
            while self._latest[0] < self._wanted:
                self._latest = next(self._results, (len(self.frames), None))
        except Exception:
            self._results, self.frames.left_out[job] = None, ""
            raise
        return self._latest[1] if self._latest[0] == self._wanted else None


def process_piece(
    piece: Piece, request: Request, progress: Callable[[Job, float], None] = lambda job, done: None
) -> Iterator[Outcome]:
    """The outcomes of its own jobs, in order. Never raises."""
    if not any(job.is_due for job in piece.jobs):
        yield from (process(job, request) for job in piece.jobs)
        return
    run, may_save = _Run(piece, request, progress), piece.region.core[0].start == 0
    for job, own in zip(piece.jobs, requests_for(piece, request), strict=True):
        own = own if may_save else replace(own, save_dictionary=None)
        outcome = process(job, own, partial(progress, job), in_sequence=partial(run.denoised, job))
        if outcome.status == "ok" and run.frames.left_out.get(job):
            outcome.warnings.append(f"denoised by itself and not in the sequence, as {run.frames.left_out[job]}")
        may_save = may_save and not outcome.has_saved_dictionary
        yield outcome
