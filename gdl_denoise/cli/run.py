"""From the parsed options of `gdl-denoise` to its exit status."""

import zlib
from collections.abc import Iterator
from pathlib import Path
from typing import Any

import click

from gdl_denoise import __version__, options
from gdl_denoise.batch.cluster import ClusterProblem, run_on_cluster
from gdl_denoise.batch.job import Job, Outcome, Request
from gdl_denoise.batch.local import run_here
from gdl_denoise.batch.masks import read_mask
from gdl_denoise.batch.plan import Layout, Plan, WrongUsage, plan
from gdl_denoise.cli.messages import Console, closing_count, figures
from gdl_denoise.cli.pipes import Pipes, pipes_of
from gdl_denoise.cli.shell import BELOW_MIN_PSNR, FAILED, announce_compilation, complain, printable
from gdl_denoise.files.atomic import Outputs, check_writable
from gdl_denoise.files.problems import FileProblem, about
from gdl_denoise.settings import Settings

_SELDOM_SET = {"chroma_strength": 1.0, "rician": False, "separate_planes": False}


def _plan(given: dict[str, Any]) -> Plan:
    def paths(*names: str) -> list[Path]:
        return [given[name] for name in names if given[name]]

    names = (
        "output",
        "output_dir",
        "extension",
        "only_image",
        "removed",
        "as_float",
        "recursive",
        "sequence",
        "reference",
    )
    # A dictionary that is still to be saved is an output that does not exist.
    skip_existing = given["skip_existing"] and all(path.exists() for path in paths("save_dictionary"))
    layout = Layout(
        **{name: given[name] for name in names},
        skip_existing=skip_existing,
        also_read=paths("mask", "dictionary"),
        also_written=paths("report", "save_dictionary"),
    )
    try:
        planned = plan(list(given["inputs"]), layout)
    except WrongUsage as error:
        raise click.UsageError(str(error)) from error
    sequences = {job.sequence for job in planned.jobs if job.targets}
    if given["save_dictionary"] and len(planned.jobs) > 1 and (len(sequences) != 1 or None in sequences):
        raise click.UsageError(
            "--save-dictionary takes one input or one sequence; save from one image, then use --dictionary on the rest"
        )
    return planned


def _request(given: dict[str, Any], jobs: int) -> Request:
    """Checks every file that all jobs share. Raises FileProblem."""
    n_atoms, patch_size, dictionary, side = given["n_atoms"], given["patch_size"], None, None
    if given["dictionary"]:
        from gdl_denoise.files.dictionary import read_dictionary

        with about(str(given["dictionary"])):
            dictionary = read_dictionary(given["dictionary"])
        if n_atoms not in (None, len(dictionary.atoms)) or patch_size not in (None, dictionary.size):
            holds = f"{len(dictionary.atoms)} atoms of size {dictionary.size}"
            raise click.UsageError(f"--atoms or --patch-size contradicts {given['dictionary']}, which has {holds}")
        n_atoms, patch_size = len(dictionary.atoms), dictionary.size
    if given["mask"]:
        read_mask(given["mask"], given["max_pixels"])
    for name in ("report", "save_dictionary"):
        if given[name]:
            check_writable(given[name])
    if given["report"]:
        from gdl_denoise.pictures.report import preview_side

        side = preview_side(jobs)
    chosen = {name: given[name] for name in ("preset", "K", "sigma", "strength", "iterations", "seed")}
    chosen |= {"n_atoms": n_atoms or options.ATOMS, "patch_size": patch_size or options.PATCH_SIZE}
    # Named only where they are used, so that the record of other runs, and the UIDs made from it, stay the same.
    chosen |= {name: given[name] for name, usual in _SELDOM_SET.items() if given[name] != usual}
    words = [f"{name}={value}" for name, value in chosen.items() if value is not None]
    words += ["float"] * given["as_float"] + ["sequence"] * given["sequence"]
    files = [name for name in ("dictionary", "mask") if given[name] and given[name].is_file()]
    words += [f"{name}={zlib.crc32(given[name].read_bytes()):08x}" for name in files]
    return Request(
        Settings.checked(**chosen),
        given["max_pixels"],
        given["mask"],
        dictionary,
        given["save_dictionary"],
        side,
        given["quality"],
        f"Denoised by gdl-denoise {__version__}: {' '.join(words)}",
        given["as_float"],
        given["limits_stores"],
    )


def _outcomes(jobs: list[Job], request: Request, given: dict[str, Any], console: Console) -> Iterator[Outcome]:
    if given["scheduler"] is None:
        yield from run_here(jobs, request, given["threads"], console.progress)
        return
    try:
        yield from run_on_cluster(jobs, request, given["threads"], given["scheduler"], console.progress)
    except ClusterProblem as problem:
        raise FileProblem(f"{given['scheduler']}: {problem}") from problem


def _write_report(path: Path, sources: list[Path], outcomes: list[Outcome], preset: str) -> None:
    from gdl_denoise.pictures.report import Entry, page

    entries = [
        Entry(
            printable(each.job.input),
            each.status,
            figures(each),
            [printable(text) for text in (each.error, *each.warnings) if text],
            each.views,
        )
        for each in outcomes
    ]
    with Outputs(sources) as outputs, outputs.open(path) as stream:
        stream.write(page(entries, f"{closing_count(outcomes)}. Preset: {preset}.").encode())


def _run(given: dict[str, Any], pipes: Pipes) -> int:
    jobs, passed_over = _plan(given)
    console = Console(
        len(jobs),
        given["preset"],
        as_json=given["as_json"],
        quiet=given["quiet"],
        verbose=given["verbose"],
        with_removed=given["removed"],
        pipes_image=pipes.output is not None,
    )
    if pipes.output and any(job.format and job.format.is_folder for job in jobs):
        raise click.UsageError("a store cannot go to standard output; name it with -o, or choose a --format")
    announce_compilation(console.notice)
    if passed_over:
        lacks = dict.fromkeys(kind.extra.command for kind in passed_over.values() if kind and kind.extra)
        advice = f"; to read more formats: {' && '.join(lacks)}" if lacks else ""
        first = next(iter(passed_over))
        console.warn(f"passed over {len(passed_over)} picture(s) in unsupported formats, such as {first}{advice}")
    lossy = [job.format.can_be_lossy for job in jobs if job.format]
    if given["quality"] and lossy and not any(lossy):
        console.warn("--quality has no effect: no output is in a lossy format")
    outcomes: list[Outcome] = []
    any_below = False
    try:
        for outcome in map(pipes.deliver, _outcomes(jobs, _request(given, len(jobs)), given, console)):
            console.finished(outcome)
            outcomes.append(outcome)
            if outcome.psnr is not None and given["min_psnr"] is not None and outcome.psnr < given["min_psnr"]:
                any_below = True
                outcome.warnings.append(f"PSNR {outcome.psnr:.2f} dB is below --min-psnr {given['min_psnr']:g}")
                console.error(f"{outcome.job.input}: {outcome.warnings[-1]}")
        console.close()
        if len(jobs) > 1:
            console.summary(closing_count(outcomes))
        if any(outcome.has_saved_dictionary for outcome in outcomes):
            console.summary(f"wrote {given['save_dictionary']}")
        if given["report"]:
            _write_report(given["report"], [job.input for job in jobs], outcomes, given["preset"])
            console.summary(f"wrote {given['report']}")
    except FileProblem as problem:
        console.error(str(problem))
        for job in jobs[len(outcomes) :]:
            console.print_record(pipes.deliver(Outcome(job, "failed", error=str(problem))))
        return FAILED
    finally:
        console.close()
    return FAILED if any(outcome.status == "failed" for outcome in outcomes) else BELOW_MIN_PSNR if any_below else 0


def run(given: dict[str, Any]) -> int:
    try:
        with pipes_of(given) as pipes:
            return _run(pipes.options(given), pipes)
    except FileProblem as problem:
        complain(problem)
        return FAILED
