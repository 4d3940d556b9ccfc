"""The checks that a result must pass."""

import os
from collections.abc import Iterator
from functools import partial
from pathlib import Path

from gdl_denoise import options
from gdl_denoise.batch.job import Job, Outcome
from gdl_denoise.batch.planning.earlier import is_never_an_input
from gdl_denoise.batch.planning.sources import PassedOver, is_folder
from gdl_denoise.batch.results.baseline import Baseline
from gdl_denoise.cli.choices import Choices
from gdl_denoise.cli.shell import CHECK_FAILED, FAILED
from gdl_denoise.files.disk.stores import is_store


def _can_be_named(path: Path) -> bool:
    """Whether it would get a score as an input of its own."""
    return (os.path.isfile(path) or is_store(path)) and not is_never_an_input(path)  # noqa: PTH113 (it never raises)


class Gates:
    def __init__(self, choices: Choices) -> None:
        """Raises FileProblem."""
        self._choices = choices
        self._baseline = Baseline(choices.baseline) if choices.baseline else None
        self._tolerance = options.TOLERANCE if choices.tolerance is None else choices.tolerance

    def objections(self, outcome: Outcome) -> Iterator[tuple[str, int, str]]:
        """Each with the name of its check, the exit status that it calls for, and words unless it has had them."""
        psnr, lowest = outcome.psnr, self._choices.min_psnr
        if psnr is not None and lowest is not None and psnr < lowest:
            yield "min-psnr", CHECK_FAILED, f"PSNR {psnr:.2f} dB is below --min-psnr {lowest:g}"
        if psnr is not None and self._baseline:
            if (earlier := self._baseline.score_of(outcome.job.input)) is None:
                lack = f"the baseline {self._choices.baseline} has no score for an input of this path"
                yield "baseline", FAILED, lack
            elif earlier - psnr > self._tolerance:
                fall = f"{earlier - psnr:.3g} dB below the baseline's {earlier:.2f}"
                yield "baseline", CHECK_FAILED, f"PSNR {psnr:.2f} dB is {fall}; the tolerance is {self._tolerance:g} dB"
        if self._choices.strict and outcome.doubts:
            yield "strict", CHECK_FAILED, ""

    def absentees(self, jobs: list[Job], passed_over: PassedOver) -> Iterator[Outcome]:
        """A failure for each picture of the baseline that a given folder should have brought, and did not."""
        if self._baseline is None:
            return
        lacking = partial(
            self._baseline.lacking, list(filter(is_folder, self._choices.inputs)), self._choices.recursive
        )
        inputs = [path for job in jobs for path in job.inputs]
        unseen = set(lacking([*inputs, *passed_over.pictures, *passed_over.others]))
        for path in lacking(inputs):
            # What is there but never taken from a folder, such as a hidden file, was named outright in that run.
            if path in unseen and _can_be_named(path):
                continue
            fate = "is gone" if path in unseen else "can no longer be read"
            error = f"it is in the baseline {self._choices.baseline}, but {fate}"
            yield Outcome(Job(path), "failed", error=error, failed_checks={"baseline": ""})
