"""What the user chose on the command line, as values. `--help` imports this module, so it stays light."""

from dataclasses import dataclass
from pathlib import Path


@dataclass(frozen=True, kw_only=True)
class Choices:
    """The options of `gdl-denoise`; its help says what each means."""

    inputs: tuple[Path, ...]
    pipes_in: bool  # an input is standard input, and not a file of that name

    preset: str
    K: int | str | None
    sigma: float | None
    strength: float
    chroma_strength: float
    keep_grain: float
    noise_region: tuple[int, ...] | None
    rician: bool
    separate_planes: bool
    sequence: bool
    merge: bool
    mask: Path | None
    no_data: tuple[float, ...]
    impulses: str

    n_atoms: int | None
    patch_size: int | None
    iterations: int | None
    seed: int
    save_dictionary: Path | None
    dictionary: Path | None

    output: Path | None
    pipes_out: bool  # the output is standard output
    output_dir: Path | None
    suffix: str | None
    keep_times: bool
    extension: str | None
    quality: int | None
    as_float: bool
    removed: bool
    only_image: bool
    usage_scale: float | None
    report: Path | None

    recursive: bool
    skip_existing: bool
    threads: int | None
    scheduler: str | None
    max_pixels: int
    limits_stores: bool  # `max_pixels` was given, and so holds for a store too

    reference: Path | None
    min_psnr: float | None
    baseline: Path | None
    tolerance: float | None
    strict: bool

    as_json: bool
    quiet: bool
    verbose: bool


@dataclass(frozen=True)
class Edges:
    image: Path
    output: Path


@dataclass(frozen=True)
class Complexity:
    images: tuple[Path, ...]
    psnr: float
    as_json: bool


@dataclass(frozen=True)
class Location:
    image: Path
    examples: Path
    output: Path
    as_json: bool


@dataclass(frozen=True)
class Attention:
    image: Path
    output: Path


# A command of `gdl-analyze`, with its options.
Analysis = Edges | Complexity | Location | Attention
