"""What is asked for one file, and what came of it."""

from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass, field
from pathlib import Path
from typing import TYPE_CHECKING, Any, NamedTuple

from gdl_denoise.coding.dictionary import PatchDictionary
from gdl_denoise.engine.arrays import Array
from gdl_denoise.files.format import Format
from gdl_denoise.pictures.heat import robust_top
from gdl_denoise.restore.result import Noise
from gdl_denoise.settings import Settings

if TYPE_CHECKING:
    from gdl_denoise.pictures.report import Views

# A `map` that may call its function in other processes. The results come in order.
Spread = Callable[[Callable[[Any], Any], Sequence[Any]], Iterator[Any]]


class Targets(NamedTuple):
    denoised: Path
    dictionary: Path | None = None
    usage: Path | None = None
    removed: Path | None = None

    @property
    def by_role(self) -> dict[str, Path]:
        return {role: path for role, path in self._asdict().items() if path is not None}

    @property
    def paths(self) -> list[Path]:
        return list(self.by_role.values())


@dataclass(frozen=True)
class Job:
    """One input. It has either `targets` and a `format`, or a `problem` that was found while planning.

    Or it has neither, because it `is_output` of an earlier run, `made_from` an input that may be known.
    """

    input: Path
    targets: Targets | None = None
    format: Format | None = None
    reference: Path | None = None
    problem: str | None = None
    is_done: bool = False  # its outputs exist and are to be left alone
    is_output: bool = False
    made_from: Path | None = None
    sequence: int | None = None  # shared by the jobs, all in a row, whose inputs are the planes of one stack
    shots: tuple[Path, ...] = ()  # the other files of a burst that is merged into this one
    is_piped: bool = False  # the input is a copy of standard input
    warnings: tuple[str, ...] = ()

    @property
    def inputs(self) -> tuple[Path, ...]:
        return self.input, *self.shots

    @property
    def is_due(self) -> bool:
        return self.targets is not None and not self.is_done


@dataclass(frozen=True)
class Request:
    """What all jobs of a run share."""

    settings: Settings
    max_pixels: int
    mask: Path | None = None
    dictionary: PatchDictionary | None = None
    save_dictionary: Path | None = None
    preview_side: int | None = None  # set if a report is wanted
    quality: int | None = None
    history: str = "Denoised by gdl-denoise"  # the same for all runs that give the same pixels
    as_float: bool = False
    merges: bool = False
    limits_stores: bool = False  # whether `max_pixels` holds for a store that is never in memory, too
    usage_scale: float | None = None
    step: float | None = None  # for the files of a sequence: what one stored unit of the first truly is
    resumes: bool = False  # whether a large store goes on from the blocks that an earlier run finished

    def scale_of(self, usage: Array) -> float:
        """The atoms a patch that the lightest colour of this usage map stands for."""
        return self.usage_scale or robust_top(usage)


class Usage(NamedTuple):
    """Of a usage map, in atoms a patch."""

    min: float
    mean: float
    max: float
    scale: float


class Shots(NamedTuple):
    """How many a burst had."""

    merged: int
    given: int


@dataclass
class Outcome:
    job: Job
    status: str  # "ok", "skipped" or "failed"
    seconds: float = 0.0
    K: int | None = None
    suggested_K: int | None = None
    noise: Noise | None = None  # of its map, only a low and a high value are left
    usage: Usage | None = None
    shots: Shots | None = None
    doubts: tuple[str, ...] = ()
    has_saved_dictionary: bool = False
    psnr: float | None = None
    ssim: float | None = None
    error: str | None = None
    traceback: str | None = None  # of an error that is our fault
    warnings: list[str] = field(default_factory=list)
    layers: str | None = None  # which were denoised and which were left, where there was a choice
    views: "Views | None" = None
