import numpy as np
from sklearn.datasets import load_digits
from sklearn.linear_model import LogisticRegression
from sklearn.pipeline import make_pipeline
from sklearn.utils.estimator_checks import parametrize_with_checks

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
