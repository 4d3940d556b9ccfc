"""Carry out one job. Doing so twice gives the same files."""

import contextlib
import time
import traceback
from collections.abc import Callable
from dataclasses import dataclass, replace
from typing import TYPE_CHECKING, NamedTuple

import numpy as np

from gdl_denoise.batch.cleaning import data_layers
from gdl_denoise.batch.cleaning.pictures import Cleaned, clean
from gdl_denoise.batch.job import Job, Outcome, Request, Spread, Targets, Usage
from gdl_denoise.batch.jobs.bursts import Burst
from gdl_denoise.batch.results import scores
from gdl_denoise.batch.results.delivery import Delivery, set_modified
from gdl_denoise.batch.results.writing import write
from gdl_denoise.doubts import ADVICE, Doubt
from gdl_denoise.files import convert
from gdl_denoise.files.conversion import floats
from gdl_denoise.files.disk.atomic import blaming
from gdl_denoise.files.disk.stores import is_store
from gdl_denoise.files.format import Format, ImageFile
from gdl_denoise.files.images import read_image
from gdl_denoise.files.problems import FileProblem, about, explain
from gdl_denoise.restore.result import Result
from gdl_denoise.transforms.dither import FewPhotons

if TYPE_CHECKING:
    from gdl_denoise.batch.store.stores import LargeStore


class Denoised(NamedTuple):
    """A file that has been read and denoised along with others."""

    image: ImageFile
    warnings: list[str]
    result: Result
    step: float | None  # see `Request`


def load(job: Job, request: Request) -> tuple[ImageFile, list[str]]:
    """As much of the input as the output has room for, and warnings about the rest."""
    if job.format is None:
        raise FileProblem(job.problem)
    image, warnings = convert.planes_for(read_image(job.input, request.max_pixels), job.format)
    return floats.as_floats(image, job.format) if request.as_float else image, warnings


def _describe(outcome: Outcome, image: ImageFile, cleaned: Cleaned, request: Request) -> None:
    result = cleaned.result
    outcome.K, outcome.has_saved_dictionary = result.K, request.save_dictionary is not None
    outcome.doubts, outcome.removed, outcome.is_unchanged = result.doubts, result.removed, cleaned.is_unchanged
    outcome.warnings += [f"{phrase}: {ADVICE[Doubt(phrase)]}" for phrase in result.doubts]
    usage, outcome.suggested_K = result.usage, result.suggested_K
    outcome.usage = Usage(
        float(usage.min()), float(usage.mean(dtype=float)), float(usage.max()), request.scale_of(usage)
    )
    # Outcomes are kept to the end of a run, which may have many thousands of frames, so the map itself is not.
    ends = np.quantile(result.noise.sigma_map, [0.02, 0.98])
    outcome.noise = replace(result.noise, sigma_map=ends)
    if request.preview_side:
        from gdl_denoise.batch.results.previews import views

        outcome.views = views(image.pictures, cleaned, request.preview_side, outcome.usage.scale, request.no_data)


def _show_skipped(job: Job, targets: Targets, request: Request, outcome: Outcome) -> None:
    """So that the report of a resumed run is whole. A store may be too large to read for that."""
    if request.preview_side and not is_store(job.input):
        from gdl_denoise.batch.results.previews import earlier_views

        with contextlib.suppress(FileProblem):
            before, after = load(job, request)[0], read_image(targets.denoised, request.max_pixels)
            outcome.views = earlier_views(before.main, after.main, request.preview_side, request.no_data)


def large_store(job: Job, request: Request) -> "LargeStore | None":
    """The input, if it is to be denoised in blocks. Raises FileProblem."""
    if request.merges or job.format is None or not job.format.is_folder or not is_store(job.input):
        return None
    from gdl_denoise.batch.store.stores import LargeStore

    return LargeStore.at(job.input, request)


def _check_reference(job: Job, image: ImageFile, request: Request) -> None:
    if job.reference is not None:
        with about(f"reference {job.reference}"):
            scores.check_comparable(image, read_image(job.reference, request.max_pixels))


@dataclass(frozen=True)
class _Means:
    """See `process`."""

    progress: Callable[[float], None]
    in_sequence: Callable[[], Denoised | None]
    spread: Spread


def _warning_on_results(job: Job, request: Request) -> str:
    first, *others = job.earlier_results
    subject = "it" if first == job.input else f"the shot {first}"
    likewise = f", like {len(others)} more of the shots" if others else ""
    fate = "" if request.settings.keeps_pixels else ", and is denoised again"
    return f"{subject} is the result of an earlier run{likewise}{fate}"


def _denoise(job: Job, targets: Targets, kind: Format, request: Request, outcome: Outcome, means: _Means) -> None:
    outputs = Delivery(job, targets, request)
    if job.earlier_results:
        outcome.warnings.append(_warning_on_results(job, request))
    # Whatever would be refused afterwards is refused before the long work.
    if store := large_store(job, request):
        _check_reference(job, store.outline(), request)
        image, cleaned = store.denoise(outputs, means.spread, means.progress)
        dtype = cleaned.pictures[0].pixels.dtype
        outcome.warnings += cleaned.warnings
    else:
        burst = Burst(job, kind, request) if request.merges else None
        denoised = (burst.first, burst.warnings, None, burst.step) if burst else means.in_sequence()
        image, warnings, ready, step = denoised or (*load(job, request), None, None)
        outcome.warnings += warnings
        dtype = convert.fit(image, kind)[0][0].pixels.dtype
        _check_reference(job, image, request)
        if burst:
            ready, outcome.shots, left_out = burst.merged(means.progress)
            outcome.warnings += left_out
        cleaned = clean(image.pictures, replace(request, step=step), means.progress, ready)
        outcome.layers = data_layers.summary(image, request)
        outcome.warnings += cleaned.warnings + write(outputs, image, cleaned, kind, request)
    outcome.warnings += outputs.warnings
    if FewPhotons.__name__ in cleaned.result._steps and dtype.kind != "f" and not request.as_float:
        options = "--float" if kind.holds_floats else "--float with a TIFF output"
        outcome.warnings.append(f"with so few photons, whole numbers lose most of the result; {options} keeps it")
    _describe(outcome, image, cleaned, request)


def _carry_out(job: Job, request: Request, outcome: Outcome, means: _Means) -> None:
    if job.is_output:
        return
    if job.problem or job.targets is None or job.format is None:
        raise FileProblem(job.problem)
    if job.is_done:
        _show_skipped(job, job.targets, request, outcome)
        if request.keeps_times:
            with blaming(job.targets.denoised):
                set_modified(job.targets.denoised, job.input.stat().st_mtime_ns)
    else:
        _denoise(job, job.targets, job.format, request, outcome, means)
    if job.reference is not None:
        # The file is scored, not the array: JPEG's own error counts, and so do results that were skipped.
        with about(f"output {job.targets.denoised}"):
            written = read_image(job.targets.denoised, request.max_pixels)
        source = None
        if scores.may_have_marks(written, request.no_data):
            source = Burst(job, job.format, request).first if request.merges else load(job, request)[0]
        with about(f"reference {job.reference}"):
            reference = read_image(job.reference, request.max_pixels)
            outcome.psnr, outcome.ssim = scores.score(written, reference, source, request.no_data)


def process(
    job: Job,
    request: Request,
    progress: Callable[[float], None] = lambda done: None,
    *,
    in_sequence: Callable[[], Denoised | None] = lambda: None,
    spread: Spread = map,
) -> Outcome:
    """Never raises: one bad file must not stop the rest.

    `in_sequence` gives the result for a file that is a frame, and `spread` runs the blocks of a large store.
    """
    started = time.perf_counter()
    outcome = Outcome(job, "skipped" if job.is_done or job.is_output else "ok", warnings=list(job.warnings))

    def failed(error: str, trace: str | None = None) -> Outcome:
        # Warnings are about outputs, and those of a result that could not be scored are in place, as are its backups.
        return Outcome(job, "failed", error=error, traceback=trace, warnings=outcome.warnings if outcome.usage else [])

    try:
        _carry_out(job, request, outcome, _Means(progress, in_sequence, spread))
    except (FileProblem, MemoryError, OSError) as error:
        outcome = failed(explain(error))
    except Exception as error:
        message = f"internal error ({type(error).__name__}: {explain(error)}); -v shows where"
        outcome = failed(message, traceback.format_exc())
    outcome.seconds = time.perf_counter() - started
    return outcome
