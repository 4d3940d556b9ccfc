import numpy as np
import pytest
from lab.calibration.examples import batch

from gdl_denoise.noise.estimator import bands
from gdl_denoise.noise.estimator.cells import Cells
from gdl_denoise.noise.estimator.network import COEFFICIENTS, consensus, judge, shipped_fits


def test_the_coefficients_are_small_plain_arrays():
    assert COEFFICIENTS.stat().st_size < 1_000_000
    with np.load(COEFFICIENTS, allow_pickle=False) as stored:
        assert all(stored[name].dtype.kind == "f" and np.isfinite(stored[name]).all() for name in stored.files)


def test_a_seed_gives_the_same_examples():
    first, again, other = (batch(seed, 0, 2).cells.powers for seed in (7, 7, 8))
    assert np.array_equal(first, again) and not np.array_equal(first, other)


def test_the_coefficients_suit_the_statistics_as_they_are_now():
    """This fails when the cells' statistics are changed without calibrating again."""
    cells, truth = batch(7, 1, 40)
    misses = []
    for index in np.flatnonzero(truth.kind > 0):
        one = Cells(*(each[index].astype(bool if each.dtype == bool else np.float32) for each in cells))
        verdict = consensus([judge(np, fit, one) for fit in shipped_fits()], one.usable)
        unit = np.exp(truth.unit[index].astype(float))
        found = unit @ np.exp(verdict.level) * (np.exp(verdict.power[0]) @ bands.leakage() @ bands.AREAS)
        true = unit @ np.exp(truth.level[index].astype(float)) * (np.exp(truth.noise[index, :24]) @ bands.AREAS)
        misses.append(np.sqrt(found / true) - 1)
    assert np.median(np.abs(misses)) == pytest.approx(0, abs=0.12)
