"""Sparse coding with an L1 penalty (Lee, Battle, Raina and Ng), which the paper calls Efficient.

It minimises ½‖signals − codes @ atoms‖² + penalty ‖codes‖₁ with atoms no longer than one. Both halves are
convex. Coordinate descent, run to convergence, reaches the same optima as their feature-sign search and
Lagrange dual.
"""

from collections.abc import Iterator

import numpy as np

from gdl_denoise.engine.arrays import Array, unit_rows
from gdl_denoise.engine.jit import kernel


@kernel
def _descend(gram: Array, scores: Array, penalty: float, codes: Array) -> None:
    for signal in range(len(codes)):
        for _ in range(500):
            largest = 0.0
            for atom in range(len(gram)):
                pull = scores[signal, atom] + gram[atom, atom] * codes[signal, atom]
                shrunk = pull - penalty if pull > penalty else pull + penalty if pull < -penalty else 0.0
                change = shrunk / (gram[atom, atom] + 1e-12) - codes[signal, atom]
                if change != 0:
                    codes[signal, atom] += change
                    for other in range(len(gram)):
                        scores[signal, other] -= change * gram[atom, other]
                    largest = abs(change) if abs(change) > largest else largest
            if largest < 1e-5:
                break


def lasso(atoms: Array, signals: Array, penalty: float, start: Array) -> Array:
    """The optimal codes, (signals, atoms)."""
    codes = start.copy()
    _descend(atoms @ atoms.T, (signals - codes @ atoms) @ atoms.T, penalty, codes)
    return codes


def learn(signals: Array, atoms: Array, penalty: float, iterations: int) -> Iterator[tuple[Array, Array]]:
    """Atoms and codes after each iteration."""
    signals, atoms, codes = signals.astype(float), atoms.astype(float), np.zeros((len(signals), len(atoms)))
    for _ in range(iterations):
        codes = lasso(atoms, signals, penalty, codes)
        gram, targets, atoms = codes.T @ codes, codes.T @ signals, atoms.copy()
        for _ in range(20):
            before = atoms.copy()
            for atom in np.flatnonzero(np.diagonal(gram)):
                moved = atoms[atom] + (targets[atom] - gram[atom] @ atoms) / gram[atom, atom]
                atoms[atom] = moved / max(1.0, float(np.sqrt(moved @ moved)))
            if np.abs(atoms - before).max() < 1e-4:
                break
        yield atoms, codes
        unused = np.flatnonzero(np.diagonal(gram) == 0)
        atoms = atoms.copy()
        atoms[unused] = unit_rows(signals[np.argsort(-np.square(signals - codes @ atoms).sum(axis=1))[: len(unused)]])
