"""What a run reads, and where that goes."""

from dataclasses import dataclass, field
from pathlib import Path
from typing import NamedTuple

from gdl_denoise.options import SUFFIX


@dataclass(frozen=True)
class Layout:
    """The options that decide what is read and where it goes."""

    is_piped: bool = False  # the one input is a copy of standard input
    output: Path | None = None  # with no extension, it gets the format that it would have had by default
    output_dir: Path | None = None
    suffix: str = SUFFIX
    extension: str | None = None
    only_image: bool = False
    removed: bool = False
    as_float: bool = False
    recursive: bool = False
    sequence: bool = False
    merges: bool = False
    skip_existing: bool = False
    reference: Path | None = None
    also_read: list[Path] = field(default_factory=list)  # mask, dictionary, baseline
    also_written: list[Path] = field(default_factory=list)  # report, saved dictionary


class Source(NamedTuple):
    path: Path
    relative: Path  # within the folder that was named; otherwise its bare name
    problem: str | None = None
    is_from_folder: bool = False


def folder_for(source: Source, layout: Layout) -> Path:
    return layout.output_dir / source.relative.parent if layout.output_dir else source.path.parent


def namesake_tag(source: Source) -> str:
    """What sets an input's outputs apart from those of a namesake."""
    return "_" + source.path.suffix.lstrip(".").lower() if source.path.suffix else ""
