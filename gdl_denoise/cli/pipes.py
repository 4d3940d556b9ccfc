"""Standard input and output, by way of files: formats seek, and a pipe should get a whole image or none."""

import contextlib
import os
import shutil
import sys
from collections.abc import Iterator
from dataclasses import dataclass, replace
from pathlib import Path

from gdl_denoise import system
from gdl_denoise.batch.job import Outcome, Targets
from gdl_denoise.cli.choices import Choices
from gdl_denoise.cli.shell import PIPE, using_stdout
from gdl_denoise.files.disk import permissions
from gdl_denoise.files.disk.atomic import scratch_folder
from gdl_denoise.files.formats import START_BYTES, identify
from gdl_denoise.files.problems import FileProblem, explain


def _receive(path: Path) -> None:
    # Outputs may be no more readable than a file that was redirected to us.
    stream, sources = sys.stdin.buffer, filter(Path.is_file, [Path("/dev/stdin")])
    with os.fdopen(permissions.create(path, path, sources), "wb") as file:
        file.write(stream.read(START_BYTES))
        file.flush()
        # What begins as no image may be endless. Planning will report it.
        with contextlib.suppress(FileProblem):
            identify(path)
            shutil.copyfileobj(stream, file)


@dataclass(frozen=True)
class Pipes:
    """The files that stand in for the pipes of a run."""

    input: Path | None = None
    output: Path | None = None

    def as_files(self, choices: Choices) -> Choices:
        """As if the user had named those files."""
        choices = replace(choices, inputs=(self.input,)) if self.input else choices
        return replace(choices, output=self.output, only_image=True) if self.output else choices

    def deliver(self, outcome: Outcome) -> Outcome:
        """Sends on the image, if it is for standard output. Returns the outcome under the user's names."""
        job, error = outcome.job, outcome.error
        if self.output:
            if outcome.status == "ok":
                # With a buffer of its own, because Python's may be switched off and then takes short writes lightly.
                with (
                    open(self.output, "rb", opener=system.open_removable) as image,
                    using_stdout(),
                    open(sys.stdout.fileno(), "wb", closefd=False) as out,
                ):
                    shutil.copyfileobj(image, out)
            job = replace(job, targets=job.targets and Targets(Path(PIPE)))
            error = error and error.replace(str(self.output), f"a temporary file in {self.output.parents[1]}")
        return replace(outcome, job=replace(job, input=Path(PIPE)) if self.input else job, error=error)


@contextlib.contextmanager
def pipes_of(choices: Choices) -> Iterator[Pipes]:
    """Raises FileProblem."""
    reads, writes = choices.pipes_in, choices.pipes_out
    if not reads and not writes:
        yield Pipes()
        return
    with scratch_folder() as folder:
        pipes = Pipes(folder / "input" if reads else None, folder / "output" if writes else None)
        try:
            if pipes.input:
                _receive(pipes.input)
        except OSError as error:
            raise FileProblem(f"cannot save standard input in {folder.parent}: {explain(error)}") from error
        yield pipes
