import pickle
from unittest.mock import Mock

import numpy as np
import pytest
from sklearn.datasets import load_digits
from sklearn.exceptions import NotFittedError
from sklearn.linear_model import LogisticRegression
from sklearn.pipeline import make_pipeline
from sklearn.utils.estimator_checks import parametrize_with_checks

from gdl_denoise.engine.pool import ThreadPool
from gdl_denoise.estimator import GlobalDictionaryLearning


@parametrize_with_checks([GlobalDictionaryLearning(max_iter=5)])
def test_scikit_learns_checks(estimator, check):
    check(estimator)


def test_in_a_pipeline_and_within_its_budget():
    images, labels = load_digits(return_X_y=True)
    coder = GlobalDictionaryLearning(40, K=6000, max_iter=20, random_state=0)
    pipeline = make_pipeline(coder, LogisticRegression(max_iter=2000)).fit(images[:1200] / 16, labels[:1200])
    assert pipeline.score(images[1200:] / 16, labels[1200:]) > 0.8
    codes = coder.transform(images[:1200] / 16)
    assert 5900 < np.count_nonzero(codes) <= 6000
    assert np.square(coder.inverse_transform(codes) - images[:1200] / 16).mean() < 0.02


def test_a_failed_fit_leaves_it_unfitted():
    samples = np.random.default_rng(0).random((30, 4))
    coder = GlobalDictionaryLearning(max_iter=2).fit(samples).set_params(max_iter=0)
    with pytest.raises(ValueError, match="max_iter"):
        coder.fit(samples[:, :3])
    with pytest.raises(NotFittedError):
        coder.transform(samples[:, :3])


@pytest.mark.parametrize(("n_jobs", "threads"), [(1, 1), (None, 6), (-2, 5)])
def test_n_jobs_caps_the_threads(n_jobs, threads, monkeypatch):
    for module in ("engine.threads", "estimator"):
        monkeypatch.setattr(f"gdl_denoise.{module}.available_cores", lambda: 6)
    pools = Mock(wraps=ThreadPool)
    monkeypatch.setattr("gdl_denoise.engine.threads.ThreadPool", pools)
    GlobalDictionaryLearning(max_iter=2, n_jobs=n_jobs).fit_transform(np.random.default_rng(0).random((30, 4)))
    assert {call.args for call in pools.call_args_list} == {(threads,)}


def test_a_pickle_without_n_jobs_still_transforms():
    samples = np.random.default_rng(0).random((30, 4))
    coder = GlobalDictionaryLearning(max_iter=2).fit(samples)
    codes = coder.transform(samples)
    del coder.n_jobs
    np.testing.assert_array_equal(pickle.loads(pickle.dumps(coder)).transform(samples), codes)
