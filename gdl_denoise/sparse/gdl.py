"""The GDL loop: minimise ‖signals − codes @ atoms‖² with one budget of nonzeros for all signals.

After Meng, Zhao, Leung and Xu, "Learning Dictionary From Signals under Global Sparsity Constraint".
"""

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np

from gdl_denoise.engine.arrays import Array, unit_rows
from gdl_denoise.engine.jit import kernel
from gdl_denoise.engine.matrix import add_row, dot
from gdl_denoise.engine.simd import aligned_zeros, pad_columns, padded
from gdl_denoise.engine.threads import run_all, spans
from gdl_denoise.sparse.codes import Codes
from gdl_denoise.sparse.pursuit import Coder, price_for
from gdl_denoise.sparse.rows import Shortlists, shortlist, update_rows

# Learning ends after this many iterations in a row that fail to lower the best objective by _TOLERANCE.
# One is too few: OMP's new codes often cost a little before they pay.
_PATIENCE = 20
_TOLERANCE = 1e-5
# A typical local minimum has one atom serving two directions and another serving none. Moving the
# weakest atom now and then frees it; ten iterations let the rest settle in between.
_SHAKE_EVERY = 10
# With more signals, scoring them all is half the work. Once atoms move little, one scoring serves two sweeps.
_MANY_SIGNALS = 10000
# Less than this share of a signal's energy is rounding error in float32, or as good as that.
_ROUNDING = 1e-6


@kernel
def _recompute(signals: Array, rows: Array, atoms: Array, codes: Codes, residual: Array) -> None:
    for row in rows:
        for j in range(signals.shape[1]):
            residual[row, j] = signals[row, j]
    for i in range(len(codes.values)):
        add_row(residual, np.intp(codes.signals[i]), -codes.values[i], atoms, np.intp(codes.atoms[i]))


@kernel
def _measure(residual: Array, rows: Array, errors: Array) -> None:
    for row in rows:
        errors[row] = dot(residual, row, residual, row)


class Learner:
    """The state of one run. `signals` is C-ordered float32 of moderate scale, and is never changed."""

    def __init__(self, signals: Array, n_atoms: int, rng: np.random.Generator, atoms: Array | None = None) -> None:
        count, self._features = signals.shape
        self._signals = signals
        self._rng = rng
        self._residual = aligned_zeros(count, padded(self._features))
        self.errors = np.empty(count, np.float32)
        self.codes = Codes.empty()
        self._sweeps = 0
        self._lists: Shortlists | None = None
        self._atoms = aligned_zeros(n_atoms, self._residual.shape[1])

        def start(span: slice) -> None:
            rows = np.arange(span.start, span.stop)
            _recompute(signals, rows, self._atoms, self.codes, self._residual)
            _measure(self._residual, rows, self.errors)

        run_all(start, spans(count, 8192))
        self._energies = self.errors.copy()
        self._atoms = pad_columns(self._drawn_atoms(n_atoms) if atoms is None else atoms)

    @property
    def atoms(self) -> Array:
        return self._atoms[:, : self._features]

    @property
    def objective(self) -> float:
        return float(self.errors.sum(dtype=np.float64))

    def _drawn_atoms(self, n_atoms: int) -> Array:
        usable = np.flatnonzero(self.errors > 1e-12 * self.errors.max())
        drawn = self._signals[self._rng.choice(usable, min(n_atoms, len(usable)), replace=False)]
        filler = self._rng.standard_normal((n_atoms - len(drawn), self._features))
        return unit_rows(np.vstack([drawn, filler]))

    def random_counts(self, budget: int) -> Array:
        """Nonzeros per signal when the budget is placed at random."""
        count, n_atoms = len(self._signals), len(self._atoms)
        places = self._rng.choice(count * n_atoms, min(budget, count * n_atoms), replace=False, shuffle=False)
        return np.bincount(places // n_atoms, minlength=count)

    def counts(self) -> Array:
        """Nonzeros per signal now."""
        return np.bincount(self.codes.signals, minlength=len(self._signals))

    def _holders(self, *codes: Codes) -> Array:
        holds = np.zeros(len(self._signals), bool)
        for each in codes:
            holds[each.signals] = True
        return np.flatnonzero(holds)

    def update_columns(self, limits: Array | int, price: float = 0.0, budget: int | None = None) -> None:
        """Code every signal afresh by OMP. The new code is taken even if worse: that escapes local minima.

        A nonzero must remove more error than `price`, which rises as far as needed to stay within `budget`.
        """
        coder = Coder(self.atoms, by_gain=price > 0)
        codes, gains = coder.code_all(self._signals, limits, price)
        if budget is not None and codes.size > budget:
            codes, _ = coder.code_all(self._signals, limits, price_for(gains, budget))
        changed = self._holders(self.codes, codes)
        _recompute(self._signals, changed, self._atoms, codes, self._residual)
        _measure(self._residual, changed, self.errors)
        self.codes = codes

    def update_rows(self, budget: int, steps: int, restart: bool) -> None:
        """Refit every atom and its row. Budget that OMP could not spend goes to the emptiest rows."""
        n_atoms = len(self._atoms)
        quotas = np.bincount(self.codes.atoms, minlength=n_atoms)
        share, rest = divmod(min(budget, n_atoms * len(self._signals)) - self.codes.size, n_atoms)
        quotas[np.argsort(quotas, kind="stable")[:rest]] += 1
        quotas = np.minimum(quotas + share, len(self._signals))
        self._sweeps += 1
        is_settled = self._sweeps > 3 and len(self._signals) > _MANY_SIGNALS
        if not restart and not (is_settled and self._sweeps % 2 == 0):
            self._lists = shortlist(self._residual, self._atoms, quotas)
        codes = update_rows(self._residual, self._atoms, self.codes, quotas, steps, restart, self._lists)
        _measure(self._residual, self._holders(self.codes, codes), self.errors)
        self.codes = codes

    def _unused(self, weakest_too: bool) -> Array:
        energies = np.bincount(self.codes.atoms, np.square(self.codes.values), len(self._atoms))
        return np.flatnonzero(energies <= (energies.min() if weakest_too else 0))

    def revive_atoms(self, weakest_too: bool = False) -> None:
        """Point each unused atom at one of the worst-fitted signals that hold budget, for OMP to take up."""
        unused = self._unused(weakest_too)
        if len(unused):
            holders = self._holders(self.codes)
            holders = holders[self.errors[holders] > 0]
            worst = holders[np.argsort(-self.errors[holders], kind="stable")[: len(unused)]]
            self.atoms[unused[: len(worst)]] = unit_rows(self._signals[worst])

    def fits_many_exactly(self) -> bool:
        """Whether the signals are exactly sparse. Noisy ones are not, though each atom may copy one of them."""
        counts = self.counts()
        is_exact = (self.errors <= _ROUNDING * self._energies) & (counts > 0) & (2 * counts <= self._features)
        return bool(np.count_nonzero(is_exact) > min(len(self._atoms), np.count_nonzero(counts) / 2))

    def redeal(self, budget: int, weakest_too: bool) -> None:
        """Give the budget to the nonzeros that gain most, and unused atoms to the signals that are left out.

        Exact fits trap the usual updates: a row never gives up its share of the budget, and never finds a signal
        that is orthogonal to its atom.
        """
        limit = int(self.counts().max()) + 1
        self.update_columns(limit, 0.0, budget)
        worst = np.argsort(-self.errors, kind="stable")
        worst = worst[self.errors[worst] > _ROUNDING * self._energies[worst]]
        for atom in self._unused(weakest_too):
            if len(worst):
                self.atoms[atom] = unit_rows(self._signals[worst[:1]])[0]
                # Signals may repeat, and one atom serves all that are like it.
                worst = worst[np.square(self._signals[worst] @ self.atoms[atom]) < 0.5 * self._energies[worst]]
        self.update_columns(limit, 0.0, budget)


@dataclass(frozen=True)
class Fit:
    """The best iterate of a run, and the best objective reached after each iteration."""

    atoms: Array
    codes: Codes
    objective: list[float]


def spend_budget(
    learner: Learner,
    budget: int,
    iterations: int,
    steps: int,
    observe: Callable[[int], None],
    counts: Array | None = None,
) -> Fit:
    """Run GDL from `counts` nonzeros per signal, by default random. `observe` follows each iteration."""
    best = Fit(learner.atoms.copy(), learner.codes, [])
    lowest, stalled = np.inf, 0
    counts = learner.random_counts(budget) if counts is None else counts
    for iteration in range(iterations):
        learner.update_columns(counts)
        # Without the restart, atoms stay close to the noisy signals they were drawn from and become spikes.
        learner.update_rows(budget, steps, restart=iteration == 0)
        objective = learner.objective
        stalled = 0 if objective < lowest * (1 - _TOLERANCE) else stalled + 1
        if objective < lowest:
            lowest, best = objective, Fit(learner.atoms.copy(), learner.codes, best.objective)
        best.objective.append(lowest)
        observe(iteration + 1)
        if stalled == _PATIENCE or objective == 0:
            break
        shakes = (iteration + 1) % _SHAKE_EVERY == 0
        if learner.fits_many_exactly():
            learner.redeal(budget, shakes)
        else:
            learner.revive_atoms(shakes)
        counts = learner.counts()
    return best
