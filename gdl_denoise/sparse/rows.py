"""The row update: refit each atom, and choose among all signals the ones that use it (sPCA-rSVD)."""

from typing import NamedTuple

import numpy as np

from gdl_denoise.engine.arrays import Array
from gdl_denoise.engine.jit import helper, kernel
from gdl_denoise.engine.matrix import add_row, dot, multiply
from gdl_denoise.engine.selection import kth_largest, select_largest
from gdl_denoise.engine.simd import (
    LANES,
    aligned_zeros,
    at_least,
    load,
    lowest_bit,
    pad_columns,
    splat,
    store,
)
from gdl_denoise.engine.threads import run_all, spans
from gdl_denoise.sparse.codes import Codes

# Outsiders shortlisted per nonzero of a row. Longer lists did not lower the objective.
_SHORTLIST = 3
# The shortlist's bar is read off every 17th signal, or 5th of fewer; primes, so as not to follow a grid's columns.
_SAMPLE_STEPS = (17, 5)
_BATCH = 16
# A restarted atom is not known in advance, so its candidates are those of the directions it will come from.
_POOL_DIRECTIONS, _LARGEST_POOL = 8, 12000
# Each power iteration starts from the last atom's answer, so few are needed.
_POWER_STEPS = 8
# Rows of `_Scratch.vectors`.
_SUM, _LEADING = range(2)


@kernel
def _screen(residual: Array, first: int, stop: int, columns: Array, bars: Array, scores: Array, flags: Array) -> None:
    """Set a bit in `flags` for every signal and atom whose squared product reaches the atom's bar."""
    width, n_atoms = residual.shape[1], columns.shape[1]
    for start in range(first, stop, _BATCH):
        rows = _BATCH if start + _BATCH < stop else stop - start
        multiply(residual, (start * width, width, 1), rows, columns, len(columns), scores)
        for group in range(n_atoms // LANES):
            bar = load(bars, group * LANES)
            for row in range(rows):
                score = load(scores, row * n_atoms + group * LANES)
                flags[group, start + row] = at_least(score * score, bar)


@kernel
def _find_bars(scores: Array, ranks: Array, squares: Array, bars: Array) -> None:
    for atom in range(len(scores)):
        for i in range(scores.shape[1]):
            squares[i] = scores[atom, i] * scores[atom, i]
        bars[atom] = kth_largest(squares, scores.shape[1], ranks[atom])


@kernel
def _list_flags(flags: Array, starts: Array, ends: Array, listed: Array) -> None:
    """Append each flagged signal to its atom's part of `listed`, as far as there is room."""
    for group in range(len(flags)):
        for signal in range(flags.shape[1]):
            bits = np.intp(flags[group, signal])
            while bits:
                atom = group * LANES + lowest_bit(bits)
                bits &= bits - 1
                if ends[atom] < starts[atom + 1]:
                    listed[ends[atom]] = signal
                    ends[atom] += 1


class Shortlists(NamedTuple):
    signals: Array
    starts: Array
    ends: Array


def shortlist(residual: Array, atoms: Array, quotas: Array) -> Shortlists:
    """For each atom, the signals whose residuals it fits best: one product, never stored."""
    count, columns = len(residual), pad_columns(atoms.T)
    wanted = np.zeros(columns.shape[1], np.int64)
    wanted[: len(atoms)] = _SHORTLIST * quotas
    step = next((step for step in _SAMPLE_STEPS if count > 500 * step), 1)
    sample = np.ascontiguousarray(residual[::step])
    # Two more than the expected rank, so that chance seldom leaves a rare atom's list short.
    ranks = np.minimum(wanted // step + 2, len(sample))

    def bars_of(span: slice) -> Array:
        bars = np.empty(span.stop - span.start, np.float32)
        _find_bars(columns[:, span].T @ sample.T, ranks[span], aligned_zeros(len(sample) + LANES), bars)
        return bars

    bars = np.concatenate(run_all(bars_of, spans(len(wanted), 128)))
    bars = np.where(wanted > 0, np.maximum(bars * 0.999, 1e-30), np.inf).astype(np.float32)
    flags = np.empty((len(bars) // LANES, count), np.uint16)
    run_all(
        lambda span: _screen(residual, span.start, span.stop, columns, bars, aligned_zeros(_BATCH, len(bars)), flags),
        spans(count, 2048),
    )
    starts = np.concatenate([[0], np.cumsum(np.minimum(4 * (ranks + 2) * step, count))])
    lists = Shortlists(np.empty(starts[-1], np.int32), starts, starts[:-1].copy())
    _list_flags(flags, lists.starts, lists.ends, lists.signals)
    return lists


def _common_pool(residual: Array, covariance: Array, quotas: Array) -> Shortlists:
    """One list for all atoms: the signals that reach furthest along the residual's leading directions."""
    strengths, directions = np.linalg.eigh(covariance)
    leading = (directions * np.sqrt(np.maximum(strengths, 0)))[:, -_POOL_DIRECTIONS:]
    reach = np.square(residual @ leading) @ np.ones(leading.shape[1], np.float32)
    size = min(len(reach), max(min(int(quotas.sum()), _LARGEST_POOL), int(quotas.max()), 1))
    pool = np.sort(np.argpartition(-reach, size - 1)[:size]).astype(np.int32)
    return Shortlists(pool, np.zeros(len(quotas), np.int64), np.full(len(quotas), size))


class _Scratch(NamedTuple):
    vectors: Array  # (2, width)
    members: Array  # the signals that compete for the current atom
    seen: Array  # per signal, the last atom that it competed for
    scores: Array
    merits: Array
    winners: Array


@helper
def _clear(matrix: Array, row: int) -> None:
    for j in range(0, matrix.shape[1], LANES):
        store(matrix, row * matrix.shape[1] + j, splat(0.0))


@helper
def _normalise(source: Array, source_row: int, target: Array, row: int) -> float:
    """Copy a row at length one, unless it is zero. Returns the length it had."""
    length = np.sqrt(dot(source, source_row, source, source_row))
    if length > 1e-18:
        _clear(target, row)
        add_row(target, row, np.float32(1.0) / length, source, source_row)
    return length


@helper
def _shift(
    residual: Array,
    covariance: Array,
    atoms: Array,
    atom: int,
    codes: Codes,
    span: tuple[int, int],
    sign: float,
    vectors: Array,
) -> None:
    """Add `sign` times an atom's share to the residual, and keep its covariance (if any) up to date."""
    _clear(vectors, _SUM)
    for i in range(span[0], span[1]):
        amount = np.float32(sign * codes.values[i])
        signal = np.intp(codes.signals[i])
        if len(covariance):
            add_row(vectors, _SUM, amount, residual, signal)
            add_row(vectors, _SUM, amount * amount * np.float32(0.5), atoms, atom)
        add_row(residual, signal, amount, atoms, atom)
    for j in range(len(covariance)):
        add_row(covariance, j, atoms[atom, j], vectors, _SUM)
        add_row(covariance, j, vectors[_SUM, j], atoms, atom)


@helper
def _power_iteration(covariance: Array, vectors: Array) -> float:
    """Returns the variance along the direction that it ends at."""
    variance = 0.0
    for _ in range(_POWER_STEPS):
        for j in range(len(covariance)):
            vectors[_SUM, j] = dot(covariance, j, vectors, _LEADING)
        variance = _normalise(vectors, _SUM, vectors, _LEADING)
    return variance


@helper
def _find_leading(covariance: Array, vectors: Array) -> None:
    """The leading eigenvector, from the last one. Among orthogonal signals that start never leaves its own signal."""
    widest = 0
    for j in range(len(covariance)):
        widest = j if covariance[j, j] > covariance[widest, widest] else widest
    # No axis can hold more variance than the true answer does.
    if _power_iteration(covariance, vectors) < 0.999 * covariance[widest, widest]:
        _normalise(covariance, widest, vectors, _LEADING)
        _power_iteration(covariance, vectors)


@kernel
def _sweep(
    residual: Array,
    covariance: Array,
    atoms: Array,
    old: Codes,
    starts: Array,
    quotas: Array,
    lists: Shortlists,
    steps: int,
    work: _Scratch,
    new: Codes,
) -> int:
    vectors = work.vectors
    written = 0
    for atom in range(len(atoms)):
        if quotas[atom] == 0:
            continue
        _shift(residual, covariance, atoms, atom, old, (starts[atom], starts[atom + 1]), 1.0, vectors)
        count = 0
        for i in range(starts[atom], starts[atom + 1]):
            work.members[count] = old.signals[i]
            work.seen[old.signals[i]] = atom
            count += 1
        for i in range(lists.starts[atom], lists.ends[atom]):
            if work.seen[lists.signals[i]] != atom:
                work.members[count] = lists.signals[i]
                count += 1

        if len(covariance):
            _find_leading(covariance, vectors)
            _normalise(vectors, _LEADING, atoms, atom)
        kept = 0
        for _ in range(steps):
            for i in range(count):
                work.scores[i] = dot(residual, np.intp(work.members[i]), atoms, atom)
                work.merits[i] = abs(work.scores[i])
            kept = select_largest(work.merits, count, quotas[atom], work.winners)
            _clear(vectors, _SUM)
            for i in range(kept):
                winner = work.winners[i]
                add_row(vectors, _SUM, work.scores[winner], residual, np.intp(work.members[winner]))
            _normalise(vectors, _SUM, atoms, atom)

        first = written
        for i in range(kept):
            signal = np.intp(work.members[work.winners[i]])
            value = dot(residual, signal, atoms, atom)
            if value != 0:
                new.signals[written], new.atoms[written], new.values[written] = signal, atom, value
                written += 1
        _shift(residual, covariance, atoms, atom, new, (first, written), -1.0, vectors)
    return written


def update_rows(
    residual: Array,
    atoms: Array,
    codes: Codes,
    quotas: Array,
    steps: int,
    restart: bool,
    lists: Shortlists | None = None,
) -> Codes:
    """One sweep over the atoms. Changes `residual` and `atoms`, whose rows are padded to whole vectors.

    Atom j ends with at most quotas[j] nonzeros, no fewer than it has in `codes`. With `restart`, its search
    begins at the residual's leading singular vector; otherwise at the atom itself, among its
    present signals and those on its list in `lists`.
    """
    count, width = residual.shape
    codes = codes.by_atom()
    starts = np.searchsorted(codes.atoms, np.arange(len(atoms) + 1))
    work = _Scratch(
        aligned_zeros(2, width),
        np.empty(count, np.int32),
        np.full(count, -1, np.int32),
        np.empty(count, np.float32),
        np.empty(count + LANES, np.float32),
        np.empty(count, np.int32),
    )
    covariance = aligned_zeros(0, width)
    # Without a residual there is no leading direction to start from.
    restart = restart and bool(residual.any())
    if restart:
        parts = run_all(lambda span: residual[span].T @ residual[span], spans(count, 8192))
        covariance = pad_columns(np.sum(parts, axis=0))
        work.vectors[_LEADING] = np.linalg.eigh(covariance)[1][:, -1]
    new = Codes.empty(int(quotas.sum()))
    lists = _common_pool(residual, covariance, quotas) if restart else lists or shortlist(residual, atoms, quotas)
    written = _sweep(residual, covariance, atoms, codes, starts, quotas, lists, steps, work, new)
    return new.take(slice(written))
