"""Draw the manual's pictures, or only those in NAMES, and print the figures for the analyses."""

import contextlib
import tempfile
from collections.abc import Callable
from pathlib import Path

import click
from lab.figures import analyses, recipes

FIGURES: dict[str, Callable[[Path], str | None]] = {
    "example": recipes.example,
    "budget": recipes.budget,
    "photograph": recipes.photograph,
    "burst": recipes.burst,
    "microscope": recipes.microscope,
    "diffusion": recipes.diffusion,
    "video": recipes.video,
    "scan": recipes.scan,
    "stars": recipes.stars,
    "render": recipes.render,
    "edges": analyses.edges,
    "complexity": analyses.complexity,
    "locate": analyses.locate,
    "attention": analyses.attention,
}


@click.command(help=__doc__)
@click.argument("names", nargs=-1, type=click.Choice(list(FIGURES)), metavar="[NAMES]...")
@click.option(
    "--out", type=click.Path(path_type=Path, resolve_path=True), default=Path(__file__).parents[1] / "docs" / "pictures"
)
def main(names: tuple[str, ...], out: Path) -> None:
    out.mkdir(parents=True, exist_ok=True)
    for name in names or FIGURES:
        with tempfile.TemporaryDirectory() as scratch, contextlib.chdir(scratch):
            if measured := FIGURES[name](out / f"{name}.jpg"):
                click.echo(measured)


if __name__ == "__main__":
    main()
