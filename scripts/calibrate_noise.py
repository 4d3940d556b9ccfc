"""Fit the noise estimator's coefficients to simulated pictures, and store them in the package.

It needs the `calibrate` extra and no outside data.
"""

import functools
import multiprocessing
import pickle
from concurrent.futures import ProcessPoolExecutor
from pathlib import Path

import click
import numpy as np
from lab.calibration.examples import Example, batch, stacked
from lab.calibration.storing import BATCH_SIZE, HELD_OUT, store_coefficients, stored_batches
from lab.simulation.pairs import KINDS

from gdl_denoise.engine.arrays import Array
from gdl_denoise.noise.estimator.network import COEFFICIENTS

_FITS = 3


def loaded(paths: list[Path]) -> Example:
    return stacked([pickle.loads(path.read_bytes()) for path in paths], np.concatenate)


def fitted(paths: list[Path], steps: int, seed: int) -> dict[str, Array]:
    # Late, or the processes that simulate would load JAX.
    from lab.calibration import fitting

    held_out = loaded(paths[:HELD_OUT])

    def observe(done: int, coefficients: fitting.Coefficients) -> None:
        decibels = 10 / np.log(10) * np.asarray(fitting.measure(coefficients, held_out)["cost"])
        costs = (f"{kind.__name__} {decibels[held_out.truth.kind == i].mean():.2f}" for i, kind in enumerate(KINDS))
        click.echo(f"Seed {seed}, step {done}; the cost in dB: {', '.join(costs)}", err=True)

    return fitting.fit(loaded(paths[HELD_OUT:]), steps, seed, observe)


@click.command(help=__doc__)
@click.option("--batches", type=click.IntRange(HELD_OUT + 1), default=144, help=f"Of {BATCH_SIZE} pictures each.")
@click.option("--steps", type=click.IntRange(30), default=24000, show_default=True)
@click.option("--seed", type=click.IntRange(0), default=0, show_default=True)
@click.option(
    "--examples",
    "folder",
    type=click.Path(path_type=Path),
    default="out/calibration",
    show_default=True,
    help="Keeps the examples, so that a stopped run resumes. Empty it after changing the simulation or the statistics.",
)
@click.option("--out", type=click.Path(path_type=Path), default=COEFFICIENTS)
def main(batches: int, steps: int, seed: int, folder: Path, out: Path) -> None:
    paths = stored_batches(batch, folder, seed, batches)
    with ProcessPoolExecutor(_FITS, multiprocessing.get_context("spawn")) as pool:
        fits = list(pool.map(functools.partial(fitted, paths, steps), range(seed, seed + _FITS)))
    store_coefficients(out, {name: np.array([fit[name] for fit in fits]) for name in fits[0]})


if __name__ == "__main__":
    main()
