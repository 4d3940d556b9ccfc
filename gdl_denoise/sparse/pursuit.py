"""Batch orthogonal matching pursuit (OMP): the column update, and coding at a price."""

from typing import NamedTuple

import numpy as np

from gdl_denoise.engine.arrays import Array, dense
from gdl_denoise.engine.jit import helper, kernel
from gdl_denoise.engine.matrix import FULL, eliminate, multiply
from gdl_denoise.engine.simd import (
    LANES,
    aligned_zeros,
    at_least,
    lane_max,
    load,
    lowest_bit,
    maximum,
    pad_columns,
    padded,
    splat,
    store,
)
from gdl_denoise.engine.threads import run_all, spans
from gdl_denoise.sparse.codes import Codes

# Signals scored per product: their scores stay in the first-level cache.
_BATCH = 16
# An atom with less than this share of its energy outside the chosen ones is rounding error in float32.
_DEPENDENT = 1e-4
# Likewise a gain below this share of the first one: the signal is already fitted exactly.
_EXHAUSTED = 1e-10


class _Scratch(NamedTuple):
    scores: Array  # (_BATCH, atoms): each atom's product with a signal's residual
    basis: Array  # (steps, atoms): each atom's product with the orthonormalised chosen atoms
    novelty: Array  # (atoms,): energy outside the span of the chosen atoms
    merit: Array  # (atoms,)
    chosen: Array  # (steps,)
    amounts: Array  # (steps,)


@helper
def _best_atom(work: _Scratch, row: int, n_atoms: int, by_gain: bool) -> int:
    offset = row * work.scores.shape[1]
    top = splat(0.0)
    for j in range(0, n_atoms, LANES):
        score = load(work.scores, offset + j)
        merit = score * score
        if by_gain:
            # The floor keeps a nearly dependent atom, which would need a huge coefficient, from winning.
            merit = merit / maximum(load(work.novelty, j), splat(0.02))
        store(work.merit, j, merit)
        top = maximum(top, merit)
    best = splat(lane_max(top))
    for j in range(0, n_atoms, LANES):
        bits = at_least(load(work.merit, j), best)
        if bits:
            return j + lowest_bit(bits)
    return 0


@helper
def _take_atom(work: _Scratch, row: int, gram: Array, atom: int, step: int) -> None:
    """One Gram-Schmidt step, done on the products with all atoms rather than on the vectors."""
    width = gram.shape[1]
    for j in range(0, width, LANES):
        store(work.basis, step * width + j, load(gram, atom * width + j))
    eliminate(work.basis, step, atom, 0, width)
    inverse_length = np.float32(1.0) / np.sqrt(work.novelty[atom])
    work.chosen[step] = atom
    work.amounts[step] = work.scores[row, atom] * inverse_length
    scale, amount = splat(inverse_length), splat(work.amounts[step])
    for j in range(0, width, LANES):
        share = load(work.basis, step * width + j) * scale
        store(work.basis, step * width + j, share)
        store(work.scores, row * width + j, load(work.scores, row * width + j) - amount * share)
        store(work.novelty, j, load(work.novelty, j) - share * share)


@kernel
def _pursue(
    signals: Array,
    analysis: Array,
    gram: Array,
    energies: Array,
    limits: Array,
    prices: Array,
    needs: Array,
    missing: Array,
    n_atoms: int,
    by_gain: bool,
    work: _Scratch,
    out: Codes,
    gains: Array,
) -> int:
    count, width = signals.shape
    written = 0
    for signal in range(count):
        row = signal % _BATCH
        if row == 0:
            rows = _BATCH if signal + _BATCH < count else count - signal
            layout = (signal * width, width, 1)
            multiply(signals, layout, rows, analysis, len(analysis), work.scores, FULL)
        for j in range(0, len(energies), LANES):
            store(work.novelty, j, load(energies, j))
        steps = 0
        for feature in range(missing.shape[1]):
            atom = n_atoms + feature
            if missing[signal, feature] and work.novelty[atom] > _DEPENDENT * energies[atom]:
                _take_atom(work, row, gram, atom, steps)
                gains[written + steps] = np.inf
                steps += 1
        stop = steps + limits[signal]
        floor, least, need = prices[signal], np.float32(np.inf), needs[signal]
        while steps < stop and steps < len(work.chosen) and need > 0:
            atom = _best_atom(work, row, n_atoms, by_gain)
            gain = work.scores[row, atom] * work.scores[row, atom] / work.novelty[atom]
            if work.novelty[atom] <= _DEPENDENT or gain <= floor:
                break
            if floor < gain * _EXHAUSTED:
                floor = gain * np.float32(_EXHAUSTED)
            if gain < least:
                least = gain
            _take_atom(work, row, gram, atom, steps)
            gains[written + steps] = least
            need -= gain
            steps += 1
        for step in range(steps - 1, -1, -1):
            value = work.amounts[step]
            for later in range(step + 1, steps):
                value -= work.basis[step, work.chosen[later]] * out.values[written + later]
            out.signals[written + step] = signal
            out.atoms[written + step] = work.chosen[step]
            out.values[written + step] = value / work.basis[step, work.chosen[step]]
        written += steps
    return written


def price_for(gains: Array, budget: int, least: float = 0.0) -> float:
    """The lowest price, not below `least`, that at most `budget` of the gains beat."""
    left_out = len(gains) - budget
    return float(np.partition(gains, left_out - 1)[left_out - 1]) if left_out > 0 else least


class Coder:
    """Codes signals with one dictionary.

    `atoms` has unit rows. With `whitening`, they describe `signal @ whitening` rather than the signal.
    Plain OMP takes the atom most correlated with the residual; `by_gain` takes the one that removes most
    error. `with_missing` prepares for signals with unknown features: feature f then becomes the extra
    atom `first_free + f`, whose coefficient is free and absorbs whatever value the feature holds.
    """

    def __init__(
        self,
        atoms: Array,
        whitening: Array | None = None,
        *,
        by_gain: bool = False,
        with_missing: bool = False,
    ) -> None:
        self.first_free = padded(len(atoms))
        self._by_gain = by_gain
        self._most_steps = atoms.shape[1] if with_missing else min(atoms.shape)
        columns = pad_columns(atoms.T)
        if with_missing:
            free = np.eye(atoms.shape[1]) if whitening is None else whitening.T
            columns = pad_columns(np.hstack([columns, free]))
        self._analysis = columns if whitening is None else pad_columns(whitening @ columns)
        self._gram = pad_columns(columns.T @ columns)
        self._energies = np.diagonal(self._gram).copy()

    def code(
        self,
        signals: Array,
        limits: Array | int,
        prices: Array | float = 0.0,
        missing: Array | None = None,
        needs: Array | float = np.inf,
    ) -> tuple[Codes, Array]:
        """Add atoms to each signal up to its limit, while each removes more squared error than its price.

        A signal also stops once its atoms have removed as much error as it `needs`.
        Returns the codes, ordered by signal, and for each nonzero the highest price that it would survive.
        """
        count, width = len(signals), len(self._energies)
        limits = dense(np.broadcast_to(np.minimum(limits, self._most_steps), count), np.int32)
        prices, needs = (dense(np.broadcast_to(each, count)) for each in (prices, needs))
        missing = np.zeros((count, 0), bool) if missing is None else dense(missing, bool)
        room = int(limits.sum() + np.count_nonzero(missing))
        out, gains = Codes.empty(room), np.empty(room, np.float32)
        steps = self._most_steps
        work = _Scratch(
            aligned_zeros(_BATCH, width),
            aligned_zeros(steps, width),
            aligned_zeros(width),
            aligned_zeros(width),
            np.empty(steps, np.int32),
            np.empty(steps, np.float32),
        )
        tables = (self._analysis, self._gram, self._energies)
        used = _pursue(
            dense(signals),
            *tables,
            limits,
            prices,
            needs,
            missing,
            self.first_free,
            self._by_gain,
            work,
            out,
            gains,
        )
        return out.take(slice(used)), gains[:used]

    def code_some(self, signals: Array, rows: Array, limits: Array | int, price: float) -> tuple[Codes, Array]:
        """`code` for these of the signals, in rising order. `limits` are theirs alone."""
        batch = (
            signals.take(rows, axis=0)
            if len(rows) == 0 or rows[-1] - rows[0] >= len(rows)
            else signals[rows[0] : rows[-1] + 1]
        )
        codes, gains = self.code(batch, limits, price)
        return codes._replace(signals=rows.astype(np.int32)[codes.signals]), gains

    def code_all(self, signals: Array, limits: Array | int, price: float = 0.0) -> tuple[Codes, Array]:
        """`code` on all threads, skipping signals whose limit is zero."""
        each = np.broadcast_to(limits, len(signals))
        active = np.flatnonzero(each)
        parts = run_all(
            lambda span: self.code_some(signals, active[span], each[active[span]], price), spans(len(active), 2048)
        )
        gains = np.concatenate([np.empty(0, np.float32), *(part[1] for part in parts)])
        return Codes.joined([part[0] for part in parts]), gains
