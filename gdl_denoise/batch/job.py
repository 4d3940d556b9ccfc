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

    @property
    def side_pictures(self) -> list[Path]:
        return self.paths[1:]


SIDE_ROLES = Targets._fields[1:]


@dataclass(frozen=True)
class Job:
    """One input. It has `targets` and a `format`, or a `problem` that was found while planning, or all three.

    Or it has none, because it `is_output` of an earlier run, `made_from` an input that may be known.
    """

    input: Path
    targets: Targets | None = None
    format: Format | None = None
    reference: Path | None = None
    problem: str | None = None
    is_done: bool = False  # its outputs are what this run would make, and are to be left alone
    is_output: bool = False
    made_from: Path | None = None
    sequence: int | None = None  # shared by the jobs, all in a row, whose inputs are the planes of one stack
    shots: tuple[Path, ...] = ()  # the other files of a burst that is merged into this one
    is_piped: bool = False  # the input is a copy of standard input
    is_named: bool = False  # the user gave the result's name
    earlier_results: tuple[Path, ...] = ()  # those of its inputs that are themselves results
    warnings: tuple[str, ...] = ()

    @property
    def inputs(self) -> tuple[Path, ...]:
        return self.input, *self.shots

    @property
    def is_due(self) -> bool:
        return self.targets is not None and self.problem is None and not self.is_done


# Marks a field of `Request` that is no option which shapes the result's pixels.
UNSTATED = {"is_stated": False}


@dataclass(frozen=True)
class Request:
    """What all jobs of a run share. A field is part of the result's history unless it is `UNSTATED`."""

    settings: Settings
    max_pixels: int = field(metadata=UNSTATED)
    as_float: bool = False
    is_sequence: bool = False
    merges: bool = False
    quality: int | None = None
    dictionary: PatchDictionary | None = None
    mask: Path | None = None
    no_data: tuple[float, ...] = ()  # stored values, in order
    # The same for all runs that give the same pixels.
    history: str = field(default="Denoised by gdl-denoise", metadata=UNSTATED)
    save_dictionary: Path | None = field(default=None, metadata=UNSTATED)
    # Set if a report is wanted.
    preview_side: int | None = field(default=None, metadata=UNSTATED)
    usage_scale: float | None = field(default=None, metadata=UNSTATED)
    keeps_times: bool = field(default=False, metadata=UNSTATED)
    # Whether `max_pixels` holds for a store that is never in memory, too.
    limits_stores: bool = field(default=False, metadata=UNSTATED)
    # Whether a large store goes on from the blocks that an earlier run finished.
    resumes: bool = field(default=False, metadata=UNSTATED)
    # For a file of a sequence: what one stored unit of the first truly is.
    step: float | None = field(default=None, metadata=UNSTATED)
    # For a file of a sequence: stands for all that the other files do to it.
    neighbours: str = field(default="", metadata=UNSTATED)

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
    removed: float | None = None
    is_unchanged: bool = False  # in every pixel of every picture
    usage: Usage | None = None
    shots: Shots | None = None
    doubts: tuple[str, ...] = ()
    has_saved_dictionary: bool = False
    psnr: float | None = None
    ssim: float | None = None
    error: str | None = None
    traceback: str | None = None  # of an error that is our fault
    warnings: list[str] = field(default_factory=list)
    failed_checks: dict[str, str] = field(default_factory=dict)  # why each failed, by the name of its option
    layers: str | None = None  # which were denoised and which were left, where there was a choice
    views: "Views | None" = None
