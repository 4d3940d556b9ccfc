"""Fit the rule of the filter's last stage to simulated pictures, and store it in the package.

It needs the `calibrate` extra and no outside data. Run it after `calibrate_noise.py`, or any change to the filter.
"""

import pickle
from pathlib import Path

import click
import numpy as np
from lab.calibration.shrinkage import KINDS, Example, batch
from lab.calibration.storing import BATCH_SIZE, HELD_OUT, store_coefficients, stored_batches

from gdl_denoise.restore.filtering.shrinkage import RULE


def loaded(paths: list[Path]) -> Example:
    return Example(*map(np.concatenate, zip(*(pickle.loads(path.read_bytes()) for path in paths), strict=True)))


@click.command(help=__doc__)
@click.option("--batches", type=click.IntRange(HELD_OUT + 1), default=18, help=f"Of {BATCH_SIZE} pictures each.")
@click.option("--steps", type=click.IntRange(30), default=6000, show_default=True)
@click.option("--seed", type=click.IntRange(0), default=0, show_default=True)
@click.option(
    "--examples",
    "folder",
    type=click.Path(path_type=Path),
    default="out/shrinkage",
    show_default=True,
    help="Keeps the examples, so that a stopped run resumes. Empty it after changing the simulation or the filter.",
)
@click.option("--out", type=click.Path(path_type=Path), default=RULE)
def main(batches: int, steps: int, seed: int, folder: Path, out: Path) -> None:
    paths = stored_batches(batch, folder, seed, batches)
    # Late, or each of those processes would load JAX.
    from lab.calibration import shrinkage_fitting

    rule, held_out = shrinkage_fitting.fit(loaded(paths[HELD_OUT:]), steps, seed), loaded(paths[:HELD_OUT])
    gains = -10 / np.log(10) * np.asarray(shrinkage_fitting.measure(rule, held_out)["error"])
    by_kind = (f"{kind.__name__} {gains[held_out.kind == index].mean():.2f}" for index, kind in enumerate(KINDS))
    click.echo(f"The gain in dB: {', '.join(by_kind)}", err=True)
    store_coefficients(out, rule)


if __name__ == "__main__":
    main()
