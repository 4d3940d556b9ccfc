"""From the parsed options of `gdl-denoise` to its exit status."""

from collections.abc import Iterator
from functools import partial
from itertools import chain
from pathlib import Path

import click

from gdl_denoise import options
from gdl_denoise.batch.job import Job, Outcome, Request
from gdl_denoise.batch.jobs.skipping import mark_done
from gdl_denoise.batch.planning.layout import Layout
from gdl_denoise.batch.planning.outputs import Jobs, WrongUsage, plan
from gdl_denoise.batch.runners.cluster import ClusterProblem, Stranded, run_on_cluster
from gdl_denoise.batch.runners.local import run_here
from gdl_denoise.cli.choices import Choices
from gdl_denoise.cli.gates import Gates
from gdl_denoise.cli.messages import Console, closing_count, figures, not_looked_at
from gdl_denoise.cli.pipes import Pipes, pipes_of
from gdl_denoise.cli.request import request_for
from gdl_denoise.cli.shell import FAILED, announce_compilation, complain, printable
from gdl_denoise.engine.threads import available_cores
from gdl_denoise.files.disk.atomic import Outputs
from gdl_denoise.files.problems import FileProblem
from gdl_denoise.restore.rehearsal import rehearse_aside


def _present(*paths: Path | None) -> list[Path]:
    return [path for path in paths if path]


def _plan(choices: Choices) -> Jobs:
    layout = Layout(
        is_piped=choices.pipes_in,
        output=choices.output,
        output_dir=choices.output_dir,
        suffix=options.SUFFIX if choices.suffix is None else choices.suffix,
        extension=choices.extension,
        only_image=choices.only_image,
        removed=choices.removed,
        as_float=choices.as_float,
        recursive=choices.recursive,
        sequence=choices.sequence,
        merges=choices.merge,
        skip_existing=choices.skip_existing,
        reference=choices.reference,
        also_read=_present(choices.mask, choices.dictionary, choices.baseline),
        also_written=_present(choices.report, choices.save_dictionary),
    )
    try:
        planned = plan(list(choices.inputs), layout)
    except WrongUsage as error:
        raise click.UsageError(str(error)) from error
    sequences = {job.sequence for job in planned.jobs if job.targets}
    if choices.save_dictionary and len(planned.jobs) > 1 and (len(sequences) != 1 or None in sequences):
        raise click.UsageError(
            "--save-dictionary takes one input or one sequence; save from one image, then use --dictionary on the rest"
        )
    return planned


def _outcomes(jobs: list[Job], request: Request, choices: Choices, console: Console) -> Iterator[Outcome]:
    if choices.scheduler is None:
        yield from run_here(jobs, request, choices.threads, console.progress)
        return
    try:
        yield from run_on_cluster(jobs, request, choices.threads, choices.scheduler, console.progress, console.warn)
    except ClusterProblem as problem:
        raise FileProblem(f"{choices.scheduler}: {problem}") from problem


def _write_report(path: Path, sources: list[Path], outcomes: list[Outcome], preset: str) -> None:
    from gdl_denoise.pictures.report import Entry, page

    entries = [
        Entry(
            printable(each.job.input),
            each.status,
            figures(each),
            [printable(text) for text in (each.error, *each.warnings, *each.failed_checks.values()) if text],
            each.views,
            each.doubts,
        )
        for each in outcomes
    ]
    with Outputs(sources) as outputs, outputs.open(path) as stream:
        stream.write(page(entries, f"{closing_count(outcomes)}. Preset: {preset}.").encode())


def _compiling(console: Console, choices: Choices, begun: int) -> None:
    console.compiling(begun - 1)
    if begun == 1 and choices.preset != "paper" and (choices.threads or available_cores()) > 1:
        rehearse_aside()


def _run(choices: Choices, pipes: Pipes) -> int:
    jobs, passed_over = _plan(choices)
    console = Console(len(jobs), choices)
    if pipes.output and any(job.format and job.format.is_folder for job in jobs):
        raise click.UsageError("a store cannot go to standard output; name it with -o, or choose a --format")
    announce_compilation(console.notice, partial(_compiling, console, choices))
    if pictures := passed_over.pictures:
        lacks = dict.fromkeys(kind.extra.command for kind in pictures.values() if kind and kind.extra)
        advice = f"; to read more formats: {' && '.join(lacks)}" if lacks else ""
        first = next(iter(pictures))
        console.warn(f"passed over {len(pictures)} picture(s) in unsupported formats, such as {first}{advice}")
    lossy = [job.format.can_be_lossy for job in jobs if job.format]
    if choices.quality and lossy and not any(lossy):
        console.warn("--quality has no effect: no output is in a lossy format")
    outcomes: list[Outcome] = []
    statuses: set[int] = set()
    try:
        request, gates = request_for(choices, len(jobs)), Gates(choices)
        if choices.skip_existing:
            jobs = mark_done(jobs, request, is_strict=choices.strict)
        results = map(pipes.deliver, _outcomes(jobs, request, choices, console))
        for outcome in chain(results, gates.absentees(jobs, passed_over)):
            for check, status, objection in gates.objections(outcome):
                statuses.add(status)
                outcome.failed_checks[check] = objection
            if isinstance(outcome, Stranded):
                console.print_record(outcome)
            else:
                console.finished(outcome, request.settings)
            outcomes.append(outcome)
        console.close()
        if stranded := next((outcome for outcome in outcomes if isinstance(outcome, Stranded)), None):
            console.error(f"{choices.scheduler}: {stranded.error}")
        if passed_over.others:
            console.summary(f"{closing_count(outcomes)}; {not_looked_at(passed_over.others)}")
        elif len(outcomes) > 1:
            console.summary(closing_count(outcomes))
        if any(outcome.has_saved_dictionary for outcome in outcomes):
            console.summary(f"wrote {choices.save_dictionary}")
        if choices.report:
            _write_report(choices.report, [path for job in jobs for path in job.inputs], outcomes, choices.preset)
            console.summary(f"wrote {choices.report}")
    except FileProblem as problem:
        console.error(str(problem))
        for job in jobs[len(outcomes) :]:
            console.print_record(pipes.deliver(Outcome(job, "failed", error=str(problem))))
        return FAILED
    finally:
        console.close()
    # A failure outranks a low score.
    return FAILED if any(outcome.status == "failed" for outcome in outcomes) else min(statuses, default=0)


def run(choices: Choices) -> int:
    try:
        with pipes_of(choices) as pipes:
            return _run(pipes.as_files(choices), pipes)
    except FileProblem as problem:
        complain(problem)
        return FAILED
