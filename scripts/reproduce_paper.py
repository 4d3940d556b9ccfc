"""Run the experiments of the GDL paper, and write their tables and plots. A stopped run resumes."""

from pathlib import Path

import click
from lab import corpus
from lab.ledger import Ledger
from lab.noises import PAPER_SERIES
from lab.paper import images, synthetic

from gdl_denoise.engine.threads import use_threads

PARTS = ("series", "stability", "case", "images", "fingerprint")


@click.command(help=__doc__)
@click.argument("parts", nargs=-1, type=click.Choice(PARTS))
@click.option("--out", type=click.Path(path_type=Path), default="out/paper", show_default=True)
@click.option("--quick", is_flag=True, help="Every method on a few small cases, with no outside data.")
@click.option(
    "--bpfa-on",
    multiple=True,
    type=click.Choice([f"{image}-{series}" for image in corpus.PUBLISHED for series in PAPER_SERIES]),
    metavar="IMAGE-SERIES",
    default=["house-E3", "house-E4"],
    show_default=True,
    help="The cells for BPFA, the slowest baseline; may be repeated.",
)
def main(parts: tuple[str, ...], out: Path, quick: bool, bpfa_on: tuple[str, ...]) -> None:
    parts = parts or (PARTS[:-1] if quick else PARTS)
    if "fingerprint" in parts or ("images" in parts and not quick):
        corpus.folder("classic")
    ledger = Ledger(out / ("quick.json" if quick else "results.json"))
    experiments = {
        "series": lambda: synthetic.series(ledger, out, quick),
        "stability": lambda: synthetic.stability(ledger, out, quick),
        "case": lambda: images.side_by_side(out, quick),
        "images": lambda: images.image_table(ledger, quick, list(bpfa_on)),
        "fingerprint": lambda: images.fingerprint_gap(ledger),
    }
    with use_threads(None):
        for part in parts:
            if text := experiments[part]():
                (out / f"{part}.md").write_text(text, encoding="utf-8")
                click.echo(text)
    click.echo(f"Tables and plots are in {out}")


if __name__ == "__main__":
    main()
