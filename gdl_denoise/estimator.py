"""GDL as a scikit-learn transformer. Needs the `sklearn` extra."""

from numbers import Integral
from typing import Any, Self

import numpy as np
from numpy.typing import ArrayLike
from sklearn.base import BaseEstimator, ClassNamePrefixFeaturesOutMixin, TransformerMixin
from sklearn.utils.validation import check_array, check_is_fitted, check_random_state, validate_data

from gdl_denoise.engine.arrays import Array, dense, whole_number
from gdl_denoise.engine.threads import available_cores, use_threads
from gdl_denoise.sparse.codes import Codes
from gdl_denoise.sparse.learn import as_matrix, learn_dictionary, scaled_signals
from gdl_denoise.sparse.pursuit import Coder, price_for

__all__ = ["GlobalDictionaryLearning"]

_DEFAULT_PER_SAMPLE = 3
_DTYPES = [np.float64, np.float32]


class GlobalDictionaryLearning(ClassNamePrefixFeaturesOutMixin, TransformerMixin, BaseEstimator):
    """Dictionary learning with one budget of nonzero coefficients for the whole training set.

    `fit` also finds the budget's price: the least squared error that a nonzero must remove to be among the
    K. `transform` codes every sample at that price. So the training set gets at most K nonzeros, and a
    sample's code does not depend on the other samples in the call.

    Parameters
    ----------
    n_components : int or None
        Number of atoms; by default the number of features.
    K : int or None
        Nonzeros allowed over all training samples; by default three a sample.
    max_iter : int
        Most rounds of column and row updates.
    random_state : int, RandomState or None
    n_jobs : int or None
        Threads to use. None takes all cores that are allowed, and so does -1; -2 takes all but one.

    Attributes
    ----------
    components_ : array of shape (n_components, n_features), with unit rows
    price_ : float
    error_ : array, the squared error after each iteration
    n_iter_ : int
    """

    def __init__(
        self,
        n_components: int | None = None,
        *,
        K: int | None = None,
        max_iter: int = 100,
        random_state: Any = None,
        n_jobs: int | None = None,
    ) -> None:
        self.n_components = n_components
        self.K = K
        self.max_iter = max_iter
        self.random_state = random_state
        self.n_jobs = n_jobs

    def __setstate__(self, state: dict[str, Any]) -> None:
        # An older pickle lacks it.
        super().__setstate__({"n_jobs": None} | state)

    def __sklearn_is_fitted__(self) -> bool:
        return hasattr(self, "price_")

    @property
    def _threads(self) -> int | None:
        if isinstance(self.n_jobs, Integral) and int(self.n_jobs) < 0:
            return max(available_cores() + 1 + int(self.n_jobs), 1)
        return None if self.n_jobs is None else whole_number("n_jobs", self.n_jobs, 1)

    def fit(self, X: ArrayLike, y: object = None) -> Self:
        # Should this fail, what an earlier fit learned no longer matches the features on record.
        self.__dict__.pop("price_", None)
        samples = validate_data(self, X, dtype=_DTYPES)
        n_atoms = samples.shape[1] if self.n_components is None else whole_number("n_components", self.n_components, 1)
        budget = _DEFAULT_PER_SAMPLE * len(samples) if self.K is None else self.K
        seed = check_random_state(self.random_state).randint(2**31 - 1)
        rounds = whole_number("max_iter", self.max_iter, 1)
        model = learn_dictionary(samples, n_atoms, budget, rounds, seed, threads=self._threads)
        self.components_ = model.dictionary.astype(samples.dtype)
        self.error_, self.n_iter_, self._n_features_out = model.objective, len(model.objective), n_atoms
        signals, self._scale = scaled_signals(samples)
        self._price = price_for(self._code(signals, 0.0)[1], budget)
        self.price_ = self._price * self._scale**2
        return self

    def _code(self, signals: Array, price: float) -> tuple[Codes, Array]:
        with use_threads(self._threads):
            return Coder(dense(self.components_)).code_all(signals, signals.shape[1], price)

    def transform(self, X: ArrayLike) -> Array:
        """The codes, (n_samples, n_components)."""
        check_is_fitted(self)
        samples = validate_data(self, X, dtype=_DTYPES, reset=False)
        codes, _ = self._code(dense(samples / np.float64(self._scale)), self._price)
        return as_matrix(codes, (len(samples), len(self.components_)), self._scale).toarray().astype(samples.dtype)

    def inverse_transform(self, X: ArrayLike) -> Array:
        """The samples that codes describe."""
        check_is_fitted(self)
        return check_array(X) @ self.components_

    def __sklearn_tags__(self) -> Any:
        tags = super().__sklearn_tags__()
        tags.transformer_tags.preserves_dtype = ["float64", "float32"]
        return tags
