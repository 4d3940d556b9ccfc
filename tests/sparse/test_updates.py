"""The column and row updates against independent implementations."""

import numpy as np
import pytest
from sklearn.linear_model import orthogonal_mp

from gdl_denoise.engine.arrays import unit_rows
from gdl_denoise.engine.simd import pad_columns
from gdl_denoise.sparse.learn import as_matrix
from gdl_denoise.sparse.pursuit import Coder, price_for
from gdl_denoise.sparse.rows import update_rows


def problem(features=20, n_atoms=50, count=200):
    rng = np.random.default_rng(0)
    return unit_rows(rng.standard_normal((n_atoms, features))), rng.standard_normal((count, features), np.float32)


def matrix(codes, count, n_atoms):
    return as_matrix(codes, (count, n_atoms)).toarray()


@pytest.mark.parametrize(("features", "n_atoms", "nonzeros"), [(20, 50, 3), (64, 256, 10), (7, 5, 4), (33, 17, 1)])
def test_omp_agrees_with_scikit_learn(features, n_atoms, nonzeros):
    atoms, signals = problem(features, n_atoms)
    codes, _ = Coder(atoms).code_all(signals, nonzeros)
    expected = orthogonal_mp(atoms.T.astype(float), signals.T.astype(float), n_nonzero_coefs=nonzeros).T
    np.testing.assert_allclose(matrix(codes, len(signals), n_atoms), expected, atol=1e-3)


def plain_pursuit_by_gain(atoms, signal, price):
    def leftover(support):
        return np.sum((signal - np.linalg.lstsq(atoms[support].T, signal, rcond=None)[0] @ atoms[support]) ** 2)

    support, error = [], signal @ signal
    while True:
        errors = [leftover([*support, atom]) for atom in range(len(atoms))]
        if error - min(errors) <= price:
            return sorted(support)
        support, error = [*support, int(np.argmin(errors))], min(errors)


def test_coding_at_a_price_takes_each_atom_that_is_worth_it():
    atoms, signals = problem(count=20)
    codes, gains = Coder(atoms, by_gain=True).code(signals, 20, 1.5)
    for index, signal in enumerate(signals):
        assert sorted(codes.atoms[codes.signals == index]) == plain_pursuit_by_gain(atoms.astype(float), signal, 1.5)
    assert gains.min() > 1.5


def test_missing_features_have_no_effect():
    atoms, _ = problem(32)
    signals = 3 * atoms[:10] - 2 * atoms[10:20]
    missing = np.random.default_rng(1).random(signals.shape) < 0.2
    coder = Coder(atoms, by_gain=True, with_missing=True)
    codes, _ = coder.code(np.where(missing, 9, signals), 5, 1e-3, missing)
    np.testing.assert_allclose(matrix(codes.take(codes.atoms < coder.first_free), 10, 50) @ atoms, signals, atol=1e-3)


def test_the_price_of_a_budget_spends_exactly_that_budget():
    atoms, signals = problem()
    coder = Coder(atoms)
    price = price_for(coder.code(signals, 20)[1], 500)
    assert 490 <= coder.code(signals, 20, price)[0].size <= 500


@pytest.mark.parametrize("restart", [False, True])
def test_row_update_agrees_with_plain_spca(restart):
    # With rows this full every signal is a candidate, so the shortlist leaves nothing out.
    atoms, signals = problem(12, 4, 60)
    signals *= 2.0 ** -np.arange(12, dtype=np.float32)
    codes, _ = Coder(atoms).code(signals, 2)
    expected_codes, expected_atoms = matrix(codes, 60, 4), atoms.astype(float)
    quotas = np.maximum(np.bincount(codes.atoms, minlength=4), 25)
    for j in range(4):
        without = signals - expected_codes @ expected_atoms + np.outer(expected_codes[:, j], expected_atoms[j])
        atom = np.linalg.svd(without)[2][0] if restart else expected_atoms[j]
        for _ in range(3):
            scores = without @ atom
            kept = np.abs(scores) >= np.sort(np.abs(scores))[-quotas[j]]
            atom = unit_rows((scores * kept @ without)[None])[0]
        expected_atoms[j], expected_codes[:, j] = atom, kept * (without @ atom)

    residual, fitted = pad_columns(signals - matrix(codes, 60, 4) @ atoms), pad_columns(atoms)
    rebuilt = matrix(update_rows(residual, fitted, codes, quotas, 3, restart), 60, 4) @ fitted[:, :12]
    # The kernel only approaches the singular vector, by power iteration.
    np.testing.assert_allclose(rebuilt, expected_codes @ expected_atoms, atol=0.06 if restart else 5e-3)
    np.testing.assert_allclose(residual[:, :12], signals - rebuilt, atol=1e-4)
