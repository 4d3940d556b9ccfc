"""Batch orthogonal matching pursuit (OMP): the column update, and coding at a price."""

from typing import NamedTuple

import numpy as np

from gdl_denoise.engine.arrays import Array, dense
from gdl_denoise.engine.jit import helper, kernel
from gdl_denoise.engine.matrix import multiply
from gdl_denoise.engine.simd import (
    LANES,
    Vector,
    aligned_zeros,
    at_least,
    if_larger,
    lane,
    lane_max,
    load,
    lowest_bit,
    maximum,
    pad_columns,
    padded,
    splat,
    splat_at,
    store,
)
from gdl_denoise.engine.threads import run_all, spans
from gdl_denoise.sparse.codes import Codes

# Signals scored per product: their scores stay in the first-level cache.
BATCH = 16
# An atom with less than this share of its energy outside the chosen ones is rounding error in float32.
_DEPENDENT = 1e-4
# With more than this share, it is taken to be orthogonal to them.
_UNTOUCHED = 1 - 1e-5
# Likewise a gain below this share of the first one: the signal is already fitted exactly.
_EXHAUSTED = 1e-10
# This floor keeps a nearly dependent atom, which would need a huge coefficient, from winning by its gain.
_LEAST_NOVELTY = 0.02


class Tables(NamedTuple):
    """A dictionary as the kernels take it. Free atoms, if any, follow the first `n_atoms`: offsets, then features."""

    analysis: Array  # (features, atoms)
    gram: Array
    energies: Array
    n_atoms: int
    n_offsets: int
    by_gain: bool


class Scratch(NamedTuple):
    scores: Array  # (BATCH, atoms): each atom's product with a signal's residual
    basis: Array  # (steps, atoms): each atom's product with the orthonormalised chosen atoms
    novelty: Array  # (atoms,): energy outside the span of the chosen atoms
    chosen: Array  # (steps,)
    amounts: Array  # (steps,)


class Limits(NamedTuple):
    """For each signal: the most atoms, the least gain of one, and the gain after which it needs no more."""

    atoms: Array
    prices: Array
    needs: Array


@helper
def _winner(merits: Vector, starts: Vector) -> int:
    """Given each lane's best merit, and the start of the vector that it was in."""
    best = lowest_bit(at_least(merits, splat(lane_max(merits))) | 1 << (LANES - 1))
    return np.intp(lane(starts, best)) + best


@helper
def _first_atom(scores: Array, row: int, n_atoms: int) -> int:
    top = starts = start = splat(0.0)
    for j in range(row * scores.shape[1], row * scores.shape[1] + n_atoms, LANES):
        merit = load(scores, j) * load(scores, j)
        starts, top, start = if_larger(merit, top, start, starts), maximum(merit, top), start + splat(LANES)
    return _winner(top, starts)


@helper
def _take_atom(work: Scratch, row: int, tables: Tables, novelty: Array, atom: int, step: int) -> int:
    """One Gram-Schmidt step, done on the products with all atoms rather than on the vectors. Returns the next atom."""
    width, basis = tables.gram.shape[1], work.basis
    inverse_length = np.float32(1.0) / np.sqrt(novelty[atom])
    work.chosen[step] = atom
    work.amounts[step] = work.scores[row, atom] * inverse_length
    scale, amount = splat(inverse_length), splat(work.amounts[step])
    floor = splat(_LEAST_NOVELTY if tables.by_gain else 2.0)
    top = starts = start = splat(0.0)
    # Under white noise, no missing feature overlaps another. Hundreds of them would cost the square of their number.
    is_apart = atom >= tables.n_atoms + tables.n_offsets and novelty[atom] > _UNTOUCHED * tables.energies[atom]
    for j in range(0, width, LANES):
        share = load(tables.gram, atom * width + j)
        for earlier in range(0, 0 if is_apart else step * width, width):
            share -= splat_at(basis, earlier + atom) * load(basis, earlier + j)
        share = share * scale
        score, left = load(work.scores, row * width + j) - amount * share, load(novelty, j) - share * share
        store(basis, step * width + j, share)
        store(work.scores, row * width + j, score)
        store(work.novelty, j, left)
        if j < tables.n_atoms:
            merit = score * score / maximum(left, floor)
            starts, top, start = if_larger(merit, top, start, starts), maximum(merit, top), start + splat(LANES)
    return _winner(top, starts)


@kernel
def pursue(
    signals: Array, count: int, missing: Array, tables: Tables, limits: Limits, work: Scratch, out: Codes, gains: Array
) -> int:
    """Code the first `count` signals, and return the number of nonzeros."""
    width, features, written = signals.shape[1], len(tables.analysis), 0
    for signal in range(count):
        row = signal % BATCH
        if row == 0:
            rows = BATCH if signal + BATCH < count else count - signal
            multiply(signals, (signal * width, width, 1), rows, tables.analysis, features, work.scores)
        best, novelty = _first_atom(work.scores, row, tables.n_atoms), tables.energies
        steps, feature, offset, allowed = 0, 0, 0, limits.atoms[signal]
        gaps, floor, least, need = 0, limits.prices[signal], np.float32(np.inf), limits.needs[signal]
        # The missing features go first, then the offsets if there were any, and then the dictionary's atoms.
        while steps < len(work.chosen):
            while feature < missing.shape[1] and not missing[signal, feature]:
                feature += 1
            if feature < missing.shape[1]:
                atom, feature = tables.n_atoms + tables.n_offsets + feature, feature + 1
                if novelty[atom] <= _DEPENDENT * tables.energies[atom]:
                    continue
                gaps += 1
            elif gaps and offset < tables.n_offsets:
                atom, offset = tables.n_atoms + offset, offset + 1
                if novelty[atom] <= _DEPENDENT * tables.energies[atom]:
                    continue
            else:
                atom = best
                gain = work.scores[row, atom] * work.scores[row, atom] / novelty[atom]
                if allowed <= 0 or need <= 0 or novelty[atom] <= _DEPENDENT or gain <= floor:
                    break
                if floor < gain * _EXHAUSTED:
                    floor = gain * np.float32(_EXHAUSTED)
                if gain < least:
                    least = gain
                allowed, need = allowed - 1, need - gain
            best, novelty = _take_atom(work, row, tables, novelty, atom, steps), work.novelty
            if steps >= gaps:
                gains[written + steps - gaps] = least
            steps += 1
        # What a missing feature absorbed is of no use.
        first = written - gaps
        for step in range(steps - 1, gaps - 1, -1):
            value = work.amounts[step]
            for later in range(step + 1, steps):
                value -= work.basis[step, work.chosen[later]] * out.values[first + later]
            out.signals[first + step] = signal
            out.atoms[first + step] = work.chosen[step]
            out.values[first + step] = value / work.basis[step, work.chosen[step]]
        written = first + steps
    return written


def price_for(gains: Array, budget: int, least: float = 0.0) -> float:
    """The lowest price, not below `least`, that at most `budget` of the gains beat."""
    left_out = len(gains) - budget
    return float(np.partition(gains, left_out - 1)[left_out - 1]) if left_out > 0 else least


class Coder:
    """Codes signals with one dictionary.

    `atoms` has unit rows. With `whitening`, they describe `signal @ whitening` rather than the signal.
    Plain OMP takes the atom most correlated with the residual; `by_gain` takes the one that removes most
    error. `with_missing` prepares for signals with unknown features, which then count for nothing. The first
    `n_offsets` whitened features, such as a patch's means, are lacking from the signals and from the atoms. They were
    taken with the unknown values, so such a signal gets the extra atoms from `first_free` on to mend them, for free.
    """

    def __init__(
        self,
        atoms: Array,
        whitening: Array | None = None,
        *,
        by_gain: bool = False,
        with_missing: bool = False,
        n_offsets: int = 0,
    ) -> None:
        self.first_free = padded(len(atoms))
        self._most_steps = atoms.shape[1] if with_missing else min(atoms.shape)
        columns = pad_columns(atoms.T)
        if with_missing:
            free = np.eye(atoms.shape[1]) if whitening is None else whitening.T
            columns = pad_columns(np.hstack([columns, np.eye(len(columns), n_offsets), free]))
        analysis = columns if whitening is None else pad_columns(whitening @ columns)
        gram = pad_columns(columns.T @ columns)
        energies = pad_columns(np.diagonal(gram)[None])[0]
        self.tables = Tables(analysis, gram, energies, self.first_free, n_offsets, by_gain)

    def scratch(self) -> Scratch:
        steps, width = self._most_steps, len(self.tables.energies)
        vectors = aligned_zeros(BATCH + steps + 1, width)
        chosen, amounts = np.empty(steps, np.int32), np.empty(steps, np.float32)
        return Scratch(vectors[:BATCH], vectors[BATCH:-1], vectors[-1], chosen, amounts)

    def limits(self, count: int, atoms: Array | int, prices: Array | float, needs: Array | float = np.inf) -> Limits:
        most = np.full(count, np.minimum(atoms, self._most_steps), np.int32)
        return Limits(most, np.full(count, prices, np.float32), np.full(count, needs, np.float32))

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
        count, each = len(signals), self.limits(len(signals), limits, prices, needs)
        missing = np.zeros((count, 0), bool) if missing is None else dense(missing, bool)
        room = int(each.atoms.sum()) + count * self.tables.n_offsets
        out, gains = Codes.empty(room), np.empty(room, np.float32)
        used = pursue(dense(signals), count, missing, self.tables, each, self.scratch(), out, gains)
        return out.take(slice(used)), gains[:used]

    def _code_some(self, signals: Array, rows: Array, limits: Array | int, price: float) -> tuple[Codes, Array]:
        """`code` for these of the signals, in rising order. `limits` are theirs alone."""
        batch = signals.take(rows, axis=0) if rows[-1] - rows[0] >= len(rows) else signals[rows[0] : rows[-1] + 1]
        codes, gains = self.code(batch, limits, price)
        return codes._replace(signals=rows.astype(np.int32)[codes.signals]), gains

    def code_all(self, signals: Array, limits: Array | int, price: float = 0.0) -> tuple[Codes, Array]:
        """`code` on all threads, skipping signals whose limit is zero."""
        each = np.broadcast_to(limits, len(signals))
        active = np.flatnonzero(each)
        parts = run_all(
            lambda span: self._code_some(signals, active[span], each[active[span]], price), spans(len(active), 2048)
        )
        gains = np.concatenate([np.empty(0, np.float32), *(part[1] for part in parts)])
        return Codes.joined([part[0] for part in parts]), gains
