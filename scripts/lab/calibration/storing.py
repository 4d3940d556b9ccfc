"""Simulate batches of examples on all cores, and keep them, so that a stopped calibration resumes."""

import functools
import multiprocessing
import os
import pickle
from collections.abc import Callable, Mapping
from concurrent.futures import ProcessPoolExecutor
from pathlib import Path

import numpy as np

from gdl_denoise.engine.arrays import Array
from gdl_denoise.files.disk.atomic import Outputs

BATCH_SIZE = 250
# So many batches are kept out of a fit, to show how well it does on new pictures.
HELD_OUT = 2


def _stored(simulate: Callable[[int, int, int], object], folder: Path, seed: int, index: int) -> Path:
    path = folder / f"{seed}-{index}.pickle"
    if not path.exists():
        with Outputs() as outputs, outputs.open(path) as stream:
            stream.write(pickle.dumps(simulate(seed, index, BATCH_SIZE)))
    return path


def stored_batches(simulate: Callable[[int, int, int], object], folder: Path, seed: int, count: int) -> list[Path]:
    folder.mkdir(parents=True, exist_ok=True)
    # Each process takes a core.
    os.environ["OPENBLAS_NUM_THREADS"] = "1"
    with ProcessPoolExecutor(mp_context=multiprocessing.get_context("spawn")) as pool:
        return list(pool.map(functools.partial(_stored, simulate, folder, seed), range(count)))


def store_coefficients(path: Path, arrays: Mapping[str, Array]) -> None:
    with Outputs() as outputs, outputs.open(path) as stream:
        np.savez_compressed(
            stream, allow_pickle=False, **{name: each.astype(np.float16) for name, each in arrays.items()}
        )
