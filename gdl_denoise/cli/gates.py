"""The scores that a result must reach."""

from collections.abc import Iterator

from gdl_denoise import options
from gdl_denoise.batch.job import Outcome
from gdl_denoise.batch.results.baseline import Baseline
from gdl_denoise.cli.choices import Choices
from gdl_denoise.cli.shell import CHECK_FAILED, FAILED


class Gates:
    def __init__(self, choices: Choices) -> None:
        """Raises FileProblem."""
        self._choices = choices
        self._baseline = Baseline(choices.baseline) if choices.baseline else None
        self._tolerance = options.TOLERANCE if choices.tolerance is None else choices.tolerance

    def objections(self, outcome: Outcome) -> Iterator[tuple[int, str]]:
        """Each with the exit status that it calls for."""
        psnr, lowest = outcome.psnr, self._choices.min_psnr
        if psnr is None:
            return
        if lowest is not None and psnr < lowest:
            yield CHECK_FAILED, f"PSNR {psnr:.2f} dB is below --min-psnr {lowest:g}"
        if self._baseline is None:
            return
        if (earlier := self._baseline.score_of(outcome.job.input)) is None:
            yield FAILED, f"the baseline {self._choices.baseline} has no score for an input of this path"
        elif earlier - psnr > self._tolerance:
            fall = f"{earlier - psnr:.3g} dB below the baseline's {earlier:.2f}"
            yield CHECK_FAILED, f"PSNR {psnr:.2f} dB is {fall}; the tolerance is {self._tolerance:g} dB"
