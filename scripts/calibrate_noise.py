"""Fit the noise estimator's coefficients to simulated pictures, and store them in the package.

It needs the `calibrate` extra and no outside data.
"""

import functools
import multiprocessing
import os
import pickle
from concurrent.futures import ProcessPoolExecutor
from pathlib import Path

import click
import numpy as np
from lab.calibration.examples import Example, batch, stacked
from lab.simulation.pairs import KINDS

from gdl_denoise.files.disk.atomic import Outputs
from gdl_denoise.noise.estimator.network import COEFFICIENTS, shipped_fits

_BATCH_SIZE = 250
# So many batches are kept out of the fit, to show how well it does on new pictures.
_HELD_OUT = 4


def stored_batch(folder: Path, seed: int, index: int) -> Path:
    path = folder / f"{seed}-{index}.pickle"
    if not path.exists():
        with Outputs() as outputs, outputs.open(path) as stream:
            stream.write(pickle.dumps(batch(seed, index, _BATCH_SIZE)))
    return path


def loaded(paths: list[Path]) -> Example:
    return stacked([pickle.loads(path.read_bytes()) for path in paths], np.concatenate)


@click.command(help=__doc__)
@click.option("--batches", type=click.IntRange(_HELD_OUT + 1), default=96, help=f"Of {_BATCH_SIZE} pictures each.")
@click.option("--steps", type=click.IntRange(30), default=18000, show_default=True)
@click.option("--seed", type=click.IntRange(0), default=0, show_default=True)
@click.option(
    "--examples",
    "folder",
    type=click.Path(path_type=Path),
    default="out/calibration",
    show_default=True,
    help="Keeps the examples, so that a stopped run resumes. Empty it after changing the simulation or the statistics.",
)
@click.option(
    "--new-kind",
    "new_kinds",
    multiple=True,
    type=click.Choice([kind.__name__ for kind in KINDS]),
    help="Continue the package's fits, so that they learn this kind and keep their verdicts on the others.",
)
@click.option("--out", type=click.Path(path_type=Path), default=COEFFICIENTS)
def main(batches: int, steps: int, seed: int, folder: Path, new_kinds: tuple[str, ...], out: Path) -> None:
    folder.mkdir(parents=True, exist_ok=True)
    # Each process takes a core.
    os.environ["OPENBLAS_NUM_THREADS"] = "1"
    with ProcessPoolExecutor(mp_context=multiprocessing.get_context("spawn")) as pool:
        paths = list(pool.map(functools.partial(stored_batch, folder, seed), range(batches)))
    held_out = loaded(paths[:_HELD_OUT])

    # Late, or each of those processes would load JAX.
    from lab.calibration import fitting

    def observe(done: int, coefficients: fitting.Coefficients) -> None:
        decibels = 10 / np.log(10) * np.asarray(fitting.measure(coefficients, held_out)["cost"])
        costs = (f"{kind.__name__} {decibels[held_out.truth.kind == i].mean():.2f}" for i, kind in enumerate(KINDS))
        click.echo(f"Step {done}; the cost in dB: {', '.join(costs)}", err=True)

    examples = loaded(paths[_HELD_OUT:])
    known = np.array([index for index, kind in enumerate(KINDS) if kind.__name__ not in new_kinds])
    starts = [fitting.Start(fit, known) if new_kinds else None for fit in shipped_fits()]
    fits = [fitting.fit(examples, steps, seed + index, observe, start) for index, start in enumerate(starts)]
    with Outputs() as outputs, outputs.open(out) as stream:
        arrays = {name: np.array([fit[name] for fit in fits], np.float16) for name in fits[0]}
        np.savez_compressed(stream, allow_pickle=False, **arrays)


if __name__ == "__main__":
    main()
