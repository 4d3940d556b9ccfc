"""The options of `gdl-denoise`."""

import math
import sys
from collections.abc import Callable
from decimal import Decimal
from pathlib import Path
from typing import Any

import click

from gdl_denoise import __version__, options, system
from gdl_denoise.cli.choices import Choices
from gdl_denoise.cli.shell import CONTEXT, PIPE, Amount, OneLineErrors, expand_inputs, interruptible

_EXAMPLES = """\b
Exit status: 0 all done, 1 an input failed, 2 wrong usage, 3 a check failed, 130 or 143 interrupted.

\b
Examples:
  gdl-denoise photo.jpg
  gdl-denoise input.png --preset paper --K 15000
  gdl-denoise scans -r -d clean --skip-existing --report report.html
  cat noisy.png | gdl-denoise - --format jpg --quality 92 > clean.jpg
  gdl-denoise noisy.png --reference clean.png --min-psnr 30 --json
"""
_PATH = click.Path(path_type=Path, readable=False)


class _PathOrPipe(click.Path):
    """Leaves a bare `-` as text, which sets it apart from a file named `./-`."""

    def convert(self, value: Any, param: click.Parameter | None, ctx: click.Context | None) -> Any:
        return value if value == PIPE else super().convert(value, param, ctx)


_PATH_OR_PIPE = _PathOrPipe(path_type=Path, readable=False)


class _Option(click.Option):
    def __init__(self, *args: Any, group: str, **settings: Any) -> None:
        super().__init__(*args, **settings)
        self.group = group


class _Command(OneLineErrors):
    def format_options(self, ctx: click.Context, formatter: click.HelpFormatter) -> None:
        groups: dict[str, list[tuple[str, str]]] = {}
        for param in self.get_params(ctx):
            if isinstance(param, click.Option) and (record := param.get_help_record(ctx)):
                groups.setdefault(getattr(param, "group", "Messages"), []).append(record)
        for title, records in groups.items():
            with formatter.section(title):
                formatter.write_dl(records)


def _group(title: str) -> Callable[..., Any]:
    return lambda *names, **settings: click.option(*names, cls=_Option, group=title, **settings)


def _budget(_: click.Context, __: click.Parameter, value: str | None) -> int | str | None:
    if value is None or value == "auto":
        return value
    if not (value.isascii() and value.isdigit() and 0 < int(value[:30]) < 2**62):
        raise click.BadParameter(f"{value!r} is neither 'auto' nor a whole number above 0.")
    return int(value)


def _rectangle(_: click.Context, __: click.Parameter, value: str | None) -> tuple[int, ...] | None:
    if value is None:
        return None
    numbers, least = [each.strip() for each in value.split(",")], options.LEAST_NOISE_REGION
    if len(numbers) != 4 or not all(each.isascii() and each.isdigit() and len(each) < 12 for each in numbers):
        raise click.BadParameter(f"{value!r} is not four whole numbers: left, top, width and height.")
    if min(map(int, numbers[2:])) < least:
        raise click.BadParameter(f"it must be at least {least}×{least}.")
    return tuple(map(int, numbers))


def _number(text: str) -> float:
    """A whole one as an int, since a float lacks the last digits of 64 bits."""
    try:
        number = float(text)
    except ValueError:
        raise click.BadParameter(f"{text!r} is not a number; repeat the option to name several.") from None
    if not (number.is_integer() and abs(number) <= 2**64):
        return number
    return int(Decimal(text))


def _marks(_: click.Context, __: click.Parameter, values: tuple[str, ...]) -> tuple[float, ...]:
    """In one order and each once, so that the same marks make the same recipe."""
    numbers = list(map(_number, values))
    return *sorted({each for each in numbers if not math.isnan(each)}), *[math.nan] * any(map(math.isnan, numbers))


def _extension(_: click.Context, __: click.Parameter, value: str | None) -> str | None:
    return None if value is None else "." + value.lower().lstrip(".")


def _suffix(_: click.Context, __: click.Parameter, value: str | None) -> str | None:
    # Windows takes what follows a colon for a hidden stream of the file.
    if value and not set(value).isdisjoint("/\\:"):
        raise click.BadParameter(f"{value!r} is not part of a name; -d sets the folder.")
    if value and value.lower().endswith(("_dictionary", "_usage", "_removed")):
        raise click.BadParameter(f"{value!r} is how a side picture's name ends.")
    return value


def _check_formats(output: Path | None, extension: str | None) -> None:
    from gdl_denoise.files.formats import EXTENSIONS, FORMATS, named_by

    known = ", ".join(each.extensions[0][1:] for each in FORMATS.values())
    if extension and extension not in EXTENSIONS:
        raise click.UsageError(f"--format cannot be {extension[1:]!r}; choose one of {known}")
    if output is None:
        return
    if (named := named_by(output)) is None:
        raise click.UsageError(f"cannot tell a format from the name {output}; end it in one of {known}")
    if extension and set(EXTENSIONS[extension].extensions).isdisjoint(named.extensions):
        raise click.UsageError(f"--format contradicts the extension of {output}")


def _check_pipes(choices: Choices) -> None:
    pipes_in, pipes_out = choices.pipes_in, choices.pipes_out
    if pipes_in and (len(choices.inputs) > 1 or choices.output_dir):
        raise click.UsageError("standard input must be the only input, and its output is named with -o, not -d")
    if (pipes_in or pipes_out) and choices.scheduler:
        raise click.UsageError("a cluster cannot reach standard input or output; use files with --scheduler")
    if pipes_out and choices.as_json:
        raise click.UsageError("--json and the image cannot share standard output; name a file with -o")
    if pipes_out and choices.removed:
        raise click.UsageError("--removed needs a place beside the image; name a file with -o")
    if pipes_out and (sys.stdout is None or system.is_terminal(sys.stdout)):
        raise click.UsageError(
            "an image is not written to a terminal; redirect standard output, or name a file with -o"
        )
    if pipes_in and (sys.stdin is None or system.is_terminal(sys.stdin)):
        raise click.UsageError("an image is not read from a terminal; redirect standard input, or name a file")


def _check_together(choices: Choices) -> None:
    _check_pipes(choices)
    if choices.output and choices.output_dir:
        raise click.UsageError("give either -o or -d, not both")
    if choices.suffix is not None and choices.output:
        raise click.UsageError("--suffix is for names that are made from the input's, and not for -o or a pipe")
    if choices.suffix == "" and not choices.output_dir:
        raise click.UsageError("an empty --suffix needs -d, as an input is never replaced")
    if choices.min_psnr is not None and not choices.reference:
        raise click.UsageError("--min-psnr needs --reference")
    if choices.baseline and not choices.reference:
        raise click.UsageError("--baseline needs --reference")
    if choices.tolerance is not None and not choices.baseline:
        raise click.UsageError("--tolerance needs --baseline")
    if choices.noise_region and choices.sigma is not None:
        raise click.UsageError("give either --noise-region or --sigma, not both")
    if choices.merge and choices.separate_planes:
        raise click.UsageError("give either --merge or --separate-planes, not both")
    if choices.quiet and choices.verbose:
        raise click.UsageError("give either -q or -v, not both")
    _check_formats(None if choices.pipes_out else choices.output, choices.extension)


_denoising, _learning, _outputs, _running, _checks, _messages = map(
    _group, ("Denoising", "Dictionary", "Outputs", "Folders and resources", "Checks", "Messages")
)


@click.command("gdl-denoise", cls=_Command, context_settings=CONTEXT, epilog=_EXAMPLES)
@click.argument("inputs", metavar="INPUT...", nargs=-1, required=True, type=_PATH_OR_PIPE, callback=expand_inputs)
@_denoising(
    "--preset",
    type=click.Choice(options.PRESETS),
    default=options.DEFAULT_PRESET,
    show_default=True,
    help="The published algorithm alone, or one of three trades of time for quality.",
)
@_denoising(
    "-K",
    "--K",
    "K",
    metavar="N|auto",
    callback=_budget,
    help=f"Budget of nonzero coefficients.  [default: auto; {options.PAPER_K} under paper]",
)
@_denoising(
    "--sigma",
    metavar="S",
    type=Amount(),
    help="Noise deviation in the file's own units, in place of the estimate. 0 removes no noise.",
)
@_denoising(
    "--strength",
    metavar="F",
    type=Amount(),
    default=1.0,
    show_default=True,
    help="Scales the noise level in use; lower keeps more grain.",
)
@_denoising(
    "--chroma-strength",
    metavar="F",
    type=Amount(),
    default=1.0,
    show_default=True,
    help="Scales the colour noise alone, on top of --strength.",
)
@_denoising(
    "--keep-grain",
    metavar="F",
    type=Amount(high=1),
    default=0.0,
    help="Put this share of the removed noise back, evenly; from 0 to 1.",
)
@_denoising(
    "--noise-region",
    metavar="X,Y,W,H",
    callback=_rectangle,
    help="This rectangle shows only noise on a smooth background: measure it there.",
)
@_denoising("--rician", is_flag=True, help="The values are magnitudes, as in MRI: remove the noise floor too.")
@_denoising("--separate-planes", is_flag=True, help="Planes of a stack share nothing but the dictionary.")
@_denoising("--sequence", is_flag=True, help="The inputs, in natural order, are the planes of one stack.")
@_denoising(
    "--merge", is_flag=True, help="The planes, or with --sequence the files, are shots of one scene: give one picture."
)
@_denoising("--mask", metavar="FILE", type=_PATH, help="Its nonzero pixels are missing, and get filled in.")
@_denoising(
    "--no-data",
    metavar="V",
    multiple=True,
    callback=_marks,
    help="Pixels with this stored value stay, and affect no others. May be repeated.",
)
@_denoising(
    "--impulses",
    type=click.Choice(options.IMPULSES),
    default=options.IMPULSES[0],
    show_default=True,
    help="Remove lone pixels where they are proved to be defects, never, or wherever they stand out.",
)
@_learning(
    "--atoms",
    "n_atoms",
    metavar="N",
    type=click.IntRange(*options.ATOM_BOUNDS),
    help=f"Number of atoms; {options.ATOMS} by default.",
)
@_learning(
    "--patch-size",
    metavar="N",
    type=click.IntRange(*options.PATCH_SIZE_BOUNDS),
    help=f"Side of a patch; {options.PATCH_SIZE} by default.",
)
@_learning(
    "--iterations",
    metavar="N",
    type=click.IntRange(1),
    help="Rounds of learning. By default the preset chooses; a given number is obeyed.",
)
@_learning(
    "--seed",
    metavar="N",
    type=click.IntRange(0),
    default=0,
    show_default=True,
    help="The same seed gives the same pixels.",
)
@_learning("--save-dictionary", metavar="F.npz", type=_PATH, help="Keep the dictionary learned from one input.")
@_learning("--dictionary", metavar="F.npz", type=_PATH, help="Use a saved dictionary in place of learning.")
@_outputs(
    "-o",
    "--output",
    metavar="FILE",
    type=_PATH_OR_PIPE,
    help="For one input. The extension sets the format; - is standard output.",
)
@_outputs("-d", "--output-dir", metavar="DIR", type=_PATH, help="Created if needed; mirrors the input folder.")
@_outputs("--suffix", metavar="TEXT", callback=_suffix, help=f"In place of {options.SUFFIX}. With -d it may be empty.")
@_outputs("--keep-times", is_flag=True, help="Give the result its input's modification time.")
@_outputs(
    "--format",
    "extension",
    metavar="EXT",
    callback=_extension,
    help="png, tif, jpg, webp and so on; by default the input's own.",
)
@_outputs(
    "--quality",
    metavar="Q",
    type=click.IntRange(1, 100),
    help="Of lossy outputs. A JPEG keeps its own by default, but gets at least 90.",
)
@_outputs("--float", "as_float", is_flag=True, help="Write float32 in the input's units, which keeps fractions.")
@_outputs("--removed", is_flag=True, help="Also write NAME_removed.png: what was taken out, amplified.")
@_outputs("--only-image", is_flag=True, help="Leave out the dictionary picture and the usage map.")
@_outputs(
    "--usage-scale",
    metavar="N",
    type=Amount(0.001),
    help="The usage map's lightest colour stands for N atoms a patch. By default it suits each map.",
)
@_outputs("--report", metavar="FILE.html", type=_PATH, help="Write one self-contained page for the run.")
@_running("-r", "--recursive", is_flag=True, help="Look in subfolders too.")
@_running("--skip-existing", is_flag=True, help="Skip inputs whose outputs would come out the same, and our own.")
@_running("--threads", metavar="N", type=click.IntRange(1, 1024), help="Cores to use; by default all.")
@_running("--scheduler", metavar="ADDRESS", help="Run the files, or a large store's blocks, on a Dask cluster.")
@_running(
    "--max-pixels",
    metavar="N",
    type=click.IntRange(1),
    default=options.MAX_PIXELS,
    show_default=True,
    help="Refuse files with more pixels. By default, a Zarr store may have any number.",
)
@_checks(
    "--reference",
    metavar="PATH",
    type=_PATH,
    help="A clean file, or a folder with the same names or an earlier run's: report PSNR and SSIM.",
)
@_checks("--min-psnr", metavar="DB", type=Amount(), help="Exit with status 3 if a result scores lower.")
@_checks(
    "--baseline",
    metavar="FILE.jsonl",
    type=_PATH,
    help="An earlier run's --json output. Exit with status 3 if a result scores lower, and 1 if a picture is gone.",
)
@_checks(
    "--tolerance", metavar="DB", type=Amount(), help=f"How much lower it may score; {options.TOLERANCE} by default."
)
@_checks("--strict", is_flag=True, help="Exit with status 3 if any result has a doubt.")
@_messages("--json", "as_json", is_flag=True, help="Print one JSON object a line, one per input.")
@_messages("-q", "--quiet", is_flag=True, help="Print only warnings and errors.")
@_messages("-v", "--verbose", is_flag=True, help="Say more about the noise, and trace internal errors.")
@click.version_option(__version__, prog_name="gdl-denoise", message="%(prog)s %(version)s")
def main(inputs: tuple[Path | str, ...], output: Path | str | None, **others: Any) -> int:
    """Denoise images, with no need to know their noise. An INPUT is a file, a folder, or - for a pipe.

    Beside photo.jpg it writes photo_denoised.jpg, the learned atoms as photo_dictionary.png, and a map of
    where they were spent as photo_usage.png.
    """
    source = click.get_current_context().get_parameter_source("max_pixels")
    output = output or (PIPE if PIPE in inputs else None)
    choices = Choices(
        inputs=tuple(map(Path, inputs)),
        pipes_in=PIPE in inputs,
        output=Path(output) if output else None,
        pipes_out=output == PIPE,
        limits_stores=source is not click.core.ParameterSource.DEFAULT,
        **others,
    )

    def work() -> int:
        _check_together(choices)
        from gdl_denoise.cli.run import run

        return run(choices)

    return interruptible(work)
