"""Signals made from a known dictionary, and how well a method finds it again."""

from collections.abc import Callable, Iterable, Iterator
from typing import NamedTuple

import numpy as np
from lab.baselines import bpfa, efficient, greedy

from gdl_denoise.engine.arrays import Array, dense, unit_rows
from gdl_denoise.sparse.gdl import Learner, spend_budget
from gdl_denoise.sparse.learn import INNER_STEPS

FEATURES, ATOMS, SIGNALS, BUDGET = 20, 50, 1500, 4500
PENALTIES = (0.03, 0.06, 0.1, 0.2, 0.4)


class Planted(NamedTuple):
    atoms: Array
    clean: Array
    noisy: Array
    sigma: float


def plant(series: str, sigma: float, seed: int = 0) -> Planted:
    """Series "1" has 3 nonzeros a signal, "2" has 4500 anywhere, and "uneven" rounds their number from N(3, 3)."""
    rng = np.random.default_rng([seed, round(1000 * sigma), *series.encode()])
    atoms, draws = unit_rows(rng.standard_normal((ATOMS, FEATURES))), rng.random((SIGNALS, ATOMS))
    if series == "2":
        support = draws.argsort(axis=None).reshape(draws.shape) < BUDGET
    else:
        counts = 3 if series == "1" else np.rint(rng.normal(3, np.sqrt(3), (SIGNALS, 1)))
        support = draws.argsort(axis=1) < counts
    clean = support * rng.standard_normal(support.shape) @ atoms
    return Planted(atoms, clean, dense(clean + sigma * rng.standard_normal(clean.shape)), sigma)


def recovery(true_atoms: Array, atoms: Array) -> float:
    """DR: the percentage of true atoms within 0.01 of a learned one."""
    return float(100 * np.mean(1 - np.abs(true_atoms @ unit_rows(atoms).T).max(axis=1) < 0.01))


def curves(problem: Planted, estimates: Iterable[greedy.Estimate]) -> dict[str, list[float]]:
    """DR, and RE (the mean root-mean-square deviation of a rebuilt signal from the clean one), by iteration."""
    scores = [
        (
            recovery(problem.atoms, atoms),
            float(np.sqrt(np.square(rebuilt - problem.clean).mean(axis=1)).mean()),
        )
        for atoms, rebuilt in estimates
    ]
    return {"DR": [each[0] for each in scores], "RE": [each[1] for each in scores]}


def run_gdl(
    problem: Planted, iterations: int, budget: int = BUDGET, counts: Array | None = None
) -> tuple[list[greedy.Estimate], list[Array]]:
    """The best estimate so far, and the nonzeros per signal, after each iteration."""
    learner = Learner(problem.noisy, ATOMS, np.random.default_rng(0))
    estimates: list[greedy.Estimate] = []
    spread, objectives = [], []

    def observe(_: int) -> None:
        objectives.append(learner.objective)
        is_best = objectives[-1] == min(objectives)
        estimates.append(
            (learner.atoms.copy(), greedy.rebuild(learner.codes, learner.atoms, SIGNALS)) if is_best else estimates[-1]
        )
        spread.append(learner.counts())

    spend_budget(learner, budget, iterations, INNER_STEPS, observe, counts)
    rest = iterations - len(estimates)
    return estimates + estimates[-1:] * rest, spread + spread[-1:] * rest


def start(problem: Planted) -> Array:
    return greedy.drawn_atoms(problem.noisy, ATOMS, np.random.default_rng(0))


def _by_omp(update: greedy.Update, bounded: bool) -> Callable[[Planted, int], dict[str, list[float]]]:
    def run(problem: Planted, iterations: int) -> dict[str, list[float]]:
        # Under a tight bound any dictionary fits any signal and nothing is learned, hence the cap on atoms.
        coding = greedy.error_bound(problem.sigma, 5) if bounded else greedy.fixed_sparsity(3)
        return curves(problem, greedy.alternate(problem.noisy, start(problem), coding, update, iterations))

    return run


def _efficient(problem: Planted, iterations: int) -> dict[str, list[float]]:
    runs = [
        curves(
            problem,
            (
                (atoms, codes @ atoms)
                for atoms, codes in efficient.learn(problem.noisy, start(problem), penalty, iterations)
            ),
        )
        for penalty in PENALTIES
    ]
    # Each measure gets its own best penalty, which favours this baseline.
    return {
        "DR": max((run["DR"] for run in runs), key=lambda curve: curve[-1]),
        "RE": min((run["RE"] for run in runs), key=lambda curve: curve[-1]),
    }


def _bpfa(problem: Planted, iterations: int) -> dict[str, list[float]]:
    def means_of_ten() -> Iterator[greedy.Estimate]:
        rebuilt = np.zeros(problem.clean.shape)
        for sweep, (atoms, codes) in enumerate(
            bpfa.sample(problem.noisy, ATOMS, 10 * iterations, np.random.default_rng(0)), 1
        ):
            rebuilt += codes @ atoms / 10
            if sweep % 10 == 0:
                yield atoms, rebuilt
                rebuilt[:] = 0

    return curves(problem, means_of_ten())


METHODS: dict[str, Callable[[Planted, int], dict[str, list[float]]]] = {
    "GDL": lambda problem, iterations: curves(problem, run_gdl(problem, iterations)[0]),
    "K-SVD, fixed": _by_omp(greedy.ksvd_update, bounded=False),
    "K-SVD, error": _by_omp(greedy.ksvd_update, bounded=True),
    "MOD": _by_omp(greedy.mod_update, bounded=True),
    "Efficient": _efficient,
    "BPFA": _bpfa,
}
