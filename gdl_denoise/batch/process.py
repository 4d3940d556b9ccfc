"""Carry out one job. Doing so twice gives the same files."""

import shutil
import time
import traceback
from collections.abc import Callable
from dataclasses import replace
from pathlib import Path

import numpy as np

from gdl_denoise.batch import scores
from gdl_denoise.batch.cleaning import Cleaned, clean
from gdl_denoise.batch.job import Job, Outcome, Request, Targets
from gdl_denoise.batch.plan import SIDE_PICTURE_MARK
from gdl_denoise.engine.arrays import Array
from gdl_denoise.files import convert, exif, floats
from gdl_denoise.files.atomic import Outputs
from gdl_denoise.files.format import Format
from gdl_denoise.files.formats.png import PNG
from gdl_denoise.files.images import read_image
from gdl_denoise.files.picture import ImageFile, Metadata, Picture
from gdl_denoise.files.problems import FileProblem, about, explain
from gdl_denoise.noise.kinds import SPARSE_PHOTONS
from gdl_denoise.pictures.heat import heat_map
from gdl_denoise.pictures.mosaic import mosaic


def _write_side_picture(outputs: Outputs, target: Path, pixels: Array, orientation: int = 1) -> None:
    metadata = Metadata(exif=exif.turned(orientation), text={"Software": SIDE_PICTURE_MARK})
    with outputs.open(target) as stream:
        PNG.write(stream, [Picture.from_samples(pixels[None], metadata=metadata)])


def _is_unchanged(image: ImageFile, cleaned: Cleaned, kind: Format, request: Request) -> bool:
    if kind != image.format or not image.can_be_copied or (request.quality and convert.quality_applies(image, kind)):
        return False
    return all(np.array_equal(a.pixels, b.pixels) for a, b in zip(image.pictures, cleaned.pictures, strict=True))


def _write(
    source: Path, image: ImageFile, cleaned: Cleaned, targets: Targets, kind: Format, request: Request
) -> list[str]:
    """Returns what the output lacks."""
    result = cleaned.result
    notes: list[str] = []
    with Outputs([source]) as outputs:
        if request.save_dictionary:
            from gdl_denoise.files.dictionary import write_dictionary

            with outputs.open(request.save_dictionary) as stream:
                write_dictionary(stream, cleaned.dictionary)
        if targets.dictionary:
            _write_side_picture(outputs, targets.dictionary, mosaic(cleaned.dictionary.patterns, result.atom_counts))
        turn = exif.orientation(image.main.metadata.exif)
        if targets.usage:
            _write_side_picture(outputs, targets.usage, heat_map(result.usage), turn)
        if targets.removed:
            from gdl_denoise.batch.previews import removed

            _write_side_picture(outputs, targets.removed, removed(image.pictures, cleaned), turn)
        # The image comes last, so that where it exists the rest does too.
        with outputs.open(targets.denoised, kind.is_folder) as stream:
            if _is_unchanged(image, cleaned, kind, request):
                # Encoding the same pixels anew could only lose something.
                with source.open("rb") as original:
                    shutil.copyfileobj(original, stream)
            else:
                pictures = cleaned.pictures
                if request.as_float:
                    pictures = [floats.cast(convert.developed(picture)) for picture in pictures]
                notes = convert.write(stream, replace(image, pictures=pictures), kind, request.quality)
    return notes


def _carry_out(job: Job, request: Request, outcome: Outcome, progress: Callable[[float], None]) -> None:
    if job.made_from:
        return
    if job.targets is None or job.format is None:
        raise FileProblem(job.problem)
    with about(f"reference {job.reference}"):
        reference = None if job.reference is None else read_image(job.reference, request.max_pixels)
    if not job.is_done:
        image, outcome.warnings = convert.planes_for(read_image(job.input, request.max_pixels), job.format)
        image = floats.as_floats(image, job.format) if request.as_float else image
        # Whatever would be refused afterwards is refused before the long work.
        is_whole = convert.fit(image, job.format)[0][0].pixels.dtype.kind != "f" and not request.as_float
        if reference is not None:
            with about(f"reference {job.reference}"):
                scores.check_comparable(image, reference)
        cleaned = clean(image.pictures, request, progress)
        result = cleaned.result
        outcome.warnings += cleaned.warnings + _write(job.input, image, cleaned, job.targets, job.format, request)
        if is_whole and SPARSE_PHOTONS in result.noise.kinds:
            options = "--float" if job.format.holds_floats else "--float with a TIFF output"
            outcome.warnings.append(f"with so few photons, whole numbers lose most of the result; {options} keeps it")
        outcome.K, outcome.noise = result.K, result.noise
        outcome.usage_range = float(result.usage.min()), float(result.usage.max())
        if request.preview_side:
            from gdl_denoise.batch.previews import views

            outcome.views = views(image.pictures, cleaned, request.preview_side)
        del image, cleaned, result
    if reference is not None:
        # The file is scored, not the array: JPEG's own error counts, and so do results that were skipped.
        with about(f"output {job.targets.denoised}"):
            written = read_image(job.targets.denoised, request.max_pixels)
        with about(f"reference {job.reference}"):
            outcome.psnr, outcome.ssim = scores.score(written, reference)


def process(job: Job, request: Request, progress: Callable[[float], None] = lambda done: None) -> Outcome:
    """Never raises: one bad file must not stop the rest."""
    started = time.perf_counter()
    outcome = Outcome(job, "skipped" if job.is_done or job.made_from else "ok")
    try:
        _carry_out(job, request, outcome, progress)
    except FileProblem as problem:
        outcome = Outcome(job, "failed", error=str(problem))
    except (MemoryError, OSError) as error:
        outcome = Outcome(job, "failed", error=explain(error))
    except Exception as error:
        message = f"internal error ({type(error).__name__}: {explain(error)}); -v shows where"
        outcome = Outcome(job, "failed", error=message, traceback=traceback.format_exc())
    outcome.seconds = time.perf_counter() - started
    return outcome
