"""The options of `gdl-analyze`."""

from pathlib import Path

import click

from gdl_denoise import __version__
from gdl_denoise.cli.choices import Analysis, Attention, Complexity, Edges, Location
from gdl_denoise.cli.shell import CONTEXT, Amount, OneLineErrors, expand_input, expand_inputs, interruptible

_PATH = click.Path(path_type=Path, readable=False)
_EXAMPLES = """\b
Examples:
  gdl-analyze edges photo.png -o edges.png
  gdl-analyze complexity *.png --psnr 32 --json
  gdl-analyze locate scene.png --examples bricks -o found.png
  gdl-analyze attention photo.png -o attention.gif
"""
_image = click.argument("image", type=_PATH, callback=expand_input)
_output = click.option("-o", "--output", metavar="OUT", type=_PATH, required=True, help="The picture to write.")
_json = click.option("--json", "as_json", is_flag=True, help="Print one JSON object a line.")


class _Group(OneLineErrors, click.Group):
    pass


def _run(chosen: Analysis) -> int:
    def work() -> int:
        from gdl_denoise.cli import analyses

        return analyses.run(chosen)

    return interruptible(work)


@click.group("gdl-analyze", cls=_Group, context_settings=CONTEXT, epilog=_EXAMPLES)
@click.version_option(__version__, prog_name="gdl-analyze", message="%(prog)s %(version)s")
def main() -> None:
    """Study an image by where a global budget of atoms goes. Of a stack, the first plane is used."""


@main.command()
@_image
@_output
def edges(image: Path, output: Path) -> int:
    """Write the edge strength, in the size of IMAGE."""
    return _run(Edges(image, output))


@main.command()
@click.argument("images", metavar="IMAGE...", nargs=-1, required=True, type=_PATH, callback=expand_inputs)
@click.option("--psnr", metavar="DB", type=Amount(), default=30.0, show_default=True, help="The quality to reach.")
@_json
def complexity(images: tuple[Path, ...], psnr: float, as_json: bool) -> int:
    """Print the smallest budget that reaches a quality."""
    return _run(Complexity(images, psnr, as_json))


@main.command()
@_image
@click.option("--examples", metavar="FILE_OR_FOLDER", type=_PATH, required=True, help="Pictures of what to find.")
@_output
@_json
def locate(image: Path, examples: Path, output: Path, as_json: bool) -> int:
    """Write a heat map, with a box on the best match."""
    return _run(Location(image, examples, output, as_json))


@main.command()
@_image
@_output
def attention(image: Path, output: Path) -> int:
    """Write usage maps under a growing budget: an animation if OUT is a .gif, or else a strip."""
    return _run(Attention(image, output))
