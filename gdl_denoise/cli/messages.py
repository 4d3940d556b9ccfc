"""Outcomes as words, JSON and a progress bar."""

import json
from collections import Counter
from pathlib import Path
from typing import Any

from gdl_denoise.batch.job import Job, Outcome
from gdl_denoise.cli.bar import Bar
from gdl_denoise.cli.choices import Choices
from gdl_denoise.cli.shell import say
from gdl_denoise.files.disk.backups import is_backup
from gdl_denoise.files.formats import split_name
from gdl_denoise.restore.result import Noise
from gdl_denoise.settings import Settings

# So many kinds of file are named in the summary. A folder of `.001`, `.002` and so on would fill the screen.
_MOST_EXTENSIONS = 8


def record(outcome: Outcome, choices: Choices) -> dict[str, Any]:
    """The JSON object for one input. Fields that have no value for it are null."""
    job, noise, usage = outcome.job, outcome.noise, outcome.usage
    outputs = {} if job.targets is None or outcome.status == "failed" else job.targets._asdict()
    # Scripts that go through all outputs of a plain run expect a path for each.
    roles = ("denoised", "dictionary", "usage", *["removed"] * choices.removed)
    fields = {
        "input": str(job.input),
        "status": outcome.status,
        "outputs": {role: outputs.get(role) and str(outputs[role]) for role in roles},
        "preset": choices.preset,
        "K": outcome.K,
        "suggested_K": outcome.suggested_K,
        "usage": usage and {"min": usage.min, "mean": usage.mean, "max": usage.max},
        "noise": noise and {"sigma": noise.sigma, "impulse_fraction": noise.impulse_fraction, "kinds": noise.kinds},
        "removed": outcome.removed if outcome.status == "ok" else None,
        "doubts": outcome.doubts if outcome.status == "ok" else None,
        "failed_checks": list(outcome.failed_checks),
        "warnings": outcome.warnings,
        "seconds": round(outcome.seconds, 3),
    }
    optional = {"psnr": outcome.psnr, "ssim": outcome.ssim, "error": outcome.error}
    return fields | {name: value for name, value in optional.items() if value is not None}


def _short(value: float) -> str:
    return f"{value:.0f}" if 1000 <= value < 1e7 else f"{value:.3g}"


def _noise_traits(noise: Noise, everything: bool) -> dict[str, str]:
    low, high = noise.sigma_map
    traits = {
        "Range": (high > 1.25 * low, f"{_short(low)} to {_short(high)}"),
        "Neighbour correlation": (noise.correlation > 0.05, f"{noise.correlation:.2f}"),
        "Impulses": (noise.impulse_fraction >= 5e-5, f"{noise.impulse_fraction:.2%}"),
    }
    return {name: text for name, (notable, text) in traits.items() if notable or everything}


def figures(outcome: Outcome, everything: bool = True) -> dict[str, str]:
    """Labelled values for people."""
    found = {"Merged": f"{shots.merged} of {shots.given} shots"} if (shots := outcome.shots) else {}
    if outcome.noise is not None and (usage := outcome.usage) is not None:
        found |= {
            "Noise sigma": _short(outcome.noise.sigma),
            **({"Found": " + ".join(outcome.noise.kinds)} if outcome.noise.kinds else {}),
            **_noise_traits(outcome.noise, everything),
            "Removed": "nothing (no pixel changed)" if outcome.is_unchanged else f"{_short(outcome.removed or 0)} rms",
            "K": str(outcome.K),
        }
        found["Usage"] = (
            f"{usage.min:.1f} to {usage.max:.1f} atoms per patch (the map's lightest colour from {usage.scale:g})"
        )
        found["Time"] = f"{outcome.seconds:.1f} s"
    if outcome.psnr is not None:
        found["PSNR"] = f"{outcome.psnr:.2f} dB"
    if outcome.ssim is not None:
        found["SSIM"] = f"{outcome.ssim:.4f}"
    return found


def budget_note(outcome: Outcome, settings: Settings) -> str | None:
    """What a given K did, if it did anything, and what the noise suggests."""
    if settings.budget is None or outcome.usage is None or (not outcome.usage.max and outcome.suggested_K is None):
        return None
    if settings.preset.as_published:
        effect = "K limited the whole picture: this is GDL alone"
    elif settings.keeps_budget_bare:
        effect = "K limited the fine detail, and no later filter restored it; --preset paper shows GDL alone"
    else:
        effect = "K limited only a first estimate, and a later filter restored detail; --preset paper shows GDL alone"
    return effect if outcome.suggested_K is None else f"{effect}; --K auto would use {outcome.suggested_K}"


def closing_count(outcomes: list[Outcome]) -> str:
    counts = Counter(outcome.status for outcome in outcomes)
    doubted = f"; {count} in doubt" if (count := sum(bool(outcome.doubts) for outcome in outcomes)) else ""
    files = "1 file" if len(outcomes) == 1 else f"{len(outcomes)} files"
    return f"{files}: {counts['ok']} denoised, {counts['skipped']} skipped, {counts['failed']} failed{doubted}"


def not_looked_at(paths: list[Path]) -> str:
    counts = Counter(split_name(path)[1].lower() or "with no extension" for path in paths).most_common()
    kinds = [f"{count} {extension}" for extension, count in counts[:_MOST_EXTENSIONS]]
    rest = sum(count for _, count in counts[_MOST_EXTENSIONS:])
    return f"not looked at: {', '.join(kinds + [f'{rest} more'] * bool(rest))}"


class Console:
    """All that a run prints. Its methods may be called from any thread."""

    def __init__(self, jobs: int, choices: Choices) -> None:
        self._choices, self._stdout_is_taken = choices, choices.as_json or choices.pipes_out
        self._finished, self._jobs = 0, jobs
        self._bar = Bar(jobs, is_wanted=not choices.quiet)

    def _print(self, line: str, *, to_stderr: bool) -> None:
        with self._bar.set_aside():
            say(line, to_stderr=to_stderr)

    def notice(self, message: str) -> None:
        if not self._choices.quiet:
            self._print(message, to_stderr=True)

    def warn(self, message: str) -> None:
        self._print(f"warning: {message}", to_stderr=True)

    def error(self, message: str) -> None:
        self._print(f"error: {message}", to_stderr=True)

    def summary(self, line: str) -> None:
        if not self._choices.quiet:
            self._print(line, to_stderr=self._stdout_is_taken)

    def compiling(self, count: int) -> None:
        self._bar.remark(f"compiled {count} kernels" if count else "")

    def progress(self, job: Job, done: float) -> None:
        self._bar.advance(id(job), done, f"{self._finished}/{self._jobs} files " if self._jobs > 1 else "")

    def print_record(self, outcome: Outcome) -> None:
        if self._choices.as_json:
            self._print(json.dumps(record(outcome, self._choices), allow_nan=False), to_stderr=False)

    def finished(self, outcome: Outcome, settings: Settings) -> None:
        name, targets = outcome.job.input, outcome.job.targets
        self._finished += 1
        self.compiling(0)
        self.progress(outcome.job, 1.0)
        for warning in outcome.warnings:
            self.warn(f"{name}: {warning}")
        if outcome.layers:
            self.notice(f"{name}: {outcome.layers}")
        if outcome.error is not None:
            self.error(f"{name}: {outcome.error}")
        for objection in filter(None, outcome.failed_checks.values()):
            self.error(f"{name}: {objection}")
        if outcome.traceback and self._choices.verbose:
            for line in outcome.traceback.splitlines():
                self.notice(line)
        if outcome.job.is_output:
            whose = f"for {outcome.job.made_from}" if outcome.job.made_from else "of an earlier run"
            self.notice(f"{name}: skipped, as it is {'a backup' if is_backup(name) else f'an output {whose}'}")
        self.print_record(outcome)
        if not self._choices.as_json and outcome.error is None and targets is not None:
            facts = [
                f"{label if label.isupper() else label.lower()} {value}"
                for label, value in figures(outcome, self._choices.verbose).items()
            ]
            if outcome.status == "skipped":
                self.summary(", ".join([f"{name}: skipped, as its outputs exist and are up to date", *facts]))
            else:
                self.summary(f"{name}: {', '.join(facts)} ({self._choices.preset})")
                if note := budget_note(outcome, settings):
                    self.summary(f"  {note}")
                self.summary(f"  wrote {', '.join(map(str, targets.paths))}")

    def close(self) -> None:
        self._bar.close()
