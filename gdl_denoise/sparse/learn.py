"""The public entry to GDL on plain signals."""

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np
from numpy.typing import ArrayLike
from scipy import sparse

from gdl_denoise.engine.arrays import Array, dense, whole_number
from gdl_denoise.engine.threads import use_threads
from gdl_denoise.sparse.codes import Codes
from gdl_denoise.sparse.gdl import Learner, spend_budget

# Rounds of sPCA-rSVD per atom. Planted atoms need them; on image patches one is enough.
INNER_STEPS = 3


@dataclass(frozen=True)
class DictionaryModel:
    """`codes @ dictionary` approximates the signals."""

    dictionary: Array
    """(n_atoms, n_features), unit rows."""
    codes: sparse.csr_array
    """(n, n_atoms), with at most K nonzeros."""
    objective: Array
    """The least squared error reached after each iteration. The model is the iterate with the last value."""


def scaled_signals(signals: ArrayLike) -> tuple[Array, float]:
    """Check the signals, and return them as float32 with a peak of one, with the scale taken out."""
    array = np.asarray(signals)
    if array.ndim != 2 or array.size == 0 or array.dtype.kind not in "buif":
        raise ValueError(f"signals must be real, of shape (n, n_features), not {array.dtype} {array.shape}")
    if not np.isfinite(array).all():
        raise ValueError("signals must be finite; found NaN or infinity")
    scale = max(float(array.max()), -float(array.min())) or 1.0
    return dense(array / np.float64(scale)), scale


def as_matrix(codes: Codes, shape: tuple[int, int], scale: float = 1.0) -> sparse.csr_array:
    """The codes as a (signals, atoms) matrix, times `scale`."""
    return sparse.csr_array((codes.values * np.float64(scale), (codes.signals, codes.atoms)), shape=shape)


def learn_dictionary(
    signals: ArrayLike,
    n_atoms: int = 50,
    K: int = 4500,
    iterations: int = 100,
    seed: int = 0,
    *,
    threads: int | None = None,
    progress: Callable[[float], None] | None = None,
) -> DictionaryModel:
    """Minimise ‖signals − codes @ dictionary‖² with at most K nonzeros in the whole of `codes`.

    `signals` is (n, n_features) and is left unchanged. No signal has a limit of its own, so the budget
    flows to those with most structure. Learning ends after `iterations`, or sooner once the objective
    stops falling. The result depends on `seed` but not on `threads` (by default, all cores).
    `progress` is called with the share of the work done, from 0 to 1.
    """
    array, scale = scaled_signals(signals)
    n_atoms, K = whole_number("n_atoms", n_atoms, 1), whole_number("K", K, 0)
    iterations = whole_number("iterations", iterations, 1)
    rng = np.random.default_rng(whole_number("seed", seed, 0))
    report = progress or (lambda done: None)
    with use_threads(None if threads is None else whole_number("threads", threads, 1)):
        learner = Learner(array, n_atoms, rng)
        fit = spend_budget(learner, K, iterations, INNER_STEPS, lambda done: report(done / iterations))
    if len(fit.objective) < iterations:
        report(1.0)
    codes = as_matrix(fit.codes, (len(array), n_atoms), scale)
    return DictionaryModel(fit.atoms, codes, np.array(fit.objective) * scale * scale)
