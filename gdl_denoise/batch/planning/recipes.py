"""How a result is made: in words for its history, and as the record of its origin.

Both follow from the fields of `Settings` and `Request`, so a new option is in them unless it is marked `UNSTATED`.
"""

from collections.abc import Iterator
from dataclasses import fields
from pathlib import Path

from gdl_denoise import __version__
from gdl_denoise.batch.job import UNSTATED, Job, Request, Targets
from gdl_denoise.batch.planning.origins import Origin, digest_of, digest_of_bytes, place_of, recorded
from gdl_denoise.batch.planning.sidecars import sidecars_of
from gdl_denoise.coding.dictionary import PatchDictionary
from gdl_denoise.files.formats import split_name
from gdl_denoise.presets import PRESETS, Preset
from gdl_denoise.settings import Settings

_AS_OPTIONS = {"budget": "K", "as_float": "float", "merges": "merge", "is_sequence": "sequence"}


def _as_text(value: object) -> str:
    match value:
        case Preset():
            return next(name for name, preset in PRESETS.items() if preset == value)
        case Path():
            return digest_of(value)
        case PatchDictionary():
            return digest_of_bytes(value.atoms.tobytes())
        case (slice() as rows, slice() as columns):
            return _as_text((columns.start, rows.start, columns.stop - columns.start, rows.stop - rows.start))
        case tuple() | list():
            return ",".join(map(_as_text, value))
        case set() | frozenset():
            return ",".join(sorted(map(_as_text, value)))
    return str(value)


def _words(options: Request | Settings) -> Iterator[str]:
    """DICOM's UIDs are made from these, so an option with a default is named only where it is used."""
    for field in fields(options):
        name, value = _AS_OPTIONS.get(field.name, field.name), getattr(options, field.name)
        if isinstance(value, Settings):
            yield from _words(value)
        elif field.metadata != UNSTATED and value is not None and value != field.default:
            yield name if value is True else f"{name}={_as_text(value)}"


def history_for(request: Request) -> str:
    """The version, and the options that shape the pixels. A file is stated by its digest. Raises OSError."""
    return f"Denoised by gdl-denoise {__version__}: {' '.join(_words(request))}"


def tells_of_merge(history: str) -> bool:
    return _AS_OPTIONS["merges"] in history.replace(".", " ").split()


def origin_for(job: Job, targets: Targets, request: Request) -> Origin:
    """Of the outputs that this job would make now. Raises OSError and FileProblem."""
    others = [digest_of(path) for path in (*job.shots, *sidecars_of(job, targets, request).copied)]
    recipe = (request.history, request.usage_scale, request.neighbours, job.format and job.format.name, others)
    return Origin(
        digest_of(job.input),
        # The copy of standard input has another place each time.
        place_of(targets.denoised if job.is_piped else job.input, targets.denoised),
        digest_of_bytes(repr(recipe).encode()),
        is_merged=request.merges,
        is_named=job.is_named,
    )


def earlier_origins(job: Job, targets: Targets) -> list[Origin]:
    """Of what may lie at its targets. A side picture that is not asked for this time can tell, too."""
    stem = split_name(targets.denoised if job.is_named else job.input)[0]
    return recorded(targets.denoised, [stem], targets.side_pictures)
