import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from lab.paper import planted

from gdl_denoise import learn_dictionary


@pytest.mark.parametrize("series", ["1", "2"])
def test_planted_dictionaries_are_recovered(series):
    problems = [planted.plant(series, sigma) for sigma in np.arange(11) / 100]
    rates = [planted.recovery(each.atoms, learn_dictionary(each.noisy, 50, 4500, 100).dictionary) for each in problems]
    # The paper claims 85%. Other rounding makes each run a new draw, which scatters by about 5 points.
    assert np.mean(rates) >= 85
    assert min(rates) >= 70


@given(
    st.integers(1, 60),
    st.integers(1, 20),
    st.integers(1, 30),
    st.integers(0, 400),
    st.sampled_from([0, 1e-9, 1, 1e9]),
)
def test_the_budget_and_unit_atoms_hold_for_any_size(count, features, n_atoms, budget, scale):
    signals = scale * np.random.default_rng(0).standard_normal((count, features))
    signals[::3] = 0
    model = learn_dictionary(signals, n_atoms, budget, 4)
    assert model.codes.shape == (count, n_atoms)
    assert model.codes.nnz <= budget
    np.testing.assert_allclose(np.linalg.norm(model.dictionary, axis=1), 1, atol=1e-4)
    left = np.square(signals - model.codes @ model.dictionary).sum()
    assert left == pytest.approx(model.objective[-1], rel=1e-2, abs=1e-5 * scale**2)


def test_the_objective_falls_and_threads_do_not_matter():
    signals, seen = planted.plant("1", 0.05).noisy, []
    signals.flags.writeable = False
    one, three = (learn_dictionary(signals, iterations=20, threads=threads, progress=seen.append) for threads in (1, 3))
    assert np.all(np.diff(one.objective) <= 0)
    assert one.objective[-1] < one.objective[0] / 2
    np.testing.assert_array_equal(one.dictionary, three.dictionary)
    assert seen[-1] == 1


def test_a_packed_budget_spreads_within_eight_iterations():
    counts = np.where(np.arange(1500) < 60, 50, 0)
    spread = planted.run_gdl(planted.plant("uneven", 0.02), 8, 3000, counts)[1][-1]
    assert spread[:60].sum() < 0.15 * spread.sum()
    assert np.count_nonzero(spread) > 1000


@pytest.mark.parametrize(
    ("arguments", "cause"),
    [
        ((np.ones(5),), "shape"),
        (([[1.0, np.nan]],), "finite"),
        ((np.ones((4, 4)), 0), "n_atoms"),
        ((np.ones((4, 4)), 2, -1), "K"),
    ],
)
def test_bad_arguments_are_named(arguments, cause):
    with pytest.raises(ValueError, match=cause):
        learn_dictionary(*arguments)


@pytest.mark.parametrize("seed", range(3))
@pytest.mark.parametrize(
    ("patterns", "terms", "scaled"),
    [
        (np.eye(8), 1, False),
        (np.eye(16), 1, True),
        (np.linalg.qr(np.random.default_rng(0).standard_normal((16, 16)))[0], 1, False),
        (np.random.default_rng(0).standard_normal((12, 20)), 1, False),
        (np.eye(16), 2, True),
    ],
    ids=["one-hot", "scaled", "orthogonal", "repeated", "two-hot"],
)
def test_exactly_sparse_signals_are_explained(patterns, terms, scaled, seed):
    rng = np.random.default_rng(seed)
    drawn = patterns[rng.integers(len(patterns), size=(terms, 600))]
    signals = (drawn * (rng.standard_normal((terms, 600, 1)) if scaled else 1)).sum(axis=0)
    model = learn_dictionary(signals, len(patterns), 600 * terms, seed=seed)
    assert model.codes.nnz <= 600 * terms
    assert np.square(signals - model.codes @ model.dictionary).sum() < 0.01 * np.square(signals).sum()
