"""`analyze` as an estimator of scikit-learn, for pipelines and searches of parameters."""

from __future__ import annotations

from typing import Any, Self

import numpy as np
from numpy.typing import ArrayLike

from .bases.dictionaries import Dictionary
from .data.trajectories import Trajectories
from .errors import InputError, warn, whole_number
from .recordings.time.units import StepLike
from .signals.pipeline import analyze
from .signals.steps.box_counts import FEWEST_PAIRS
from .spaces.domains import Array, Domain
from .spectral.decompositions import EigenDecomposition, system_of

try:
    from sklearn.base import BaseEstimator, ClassNamePrefixFeaturesOutMixin, TransformerMixin
    from sklearn.utils.validation import check_is_fitted, validate_data
except ImportError as error:
    raise ImportError(
        "transferops.estimators needs scikit-learn 1.6 or later. In a clone of transferops, run "
        'pip install ".[sklearn]".'
    ) from error

__all__ = ["TransferOperatorModel"]


class TransferOperatorModel(ClassNamePrefixFeaturesOutMixin, TransformerMixin, BaseEstimator):
    """The states, slow functions and transition density of a signal, by `analyze`.

    The rows of X are consecutive samples, oldest first, and NaN marks a missing one. So
    cross-validate with ``TimeSeriesSplit``, and never shuffle the rows.

    Parameters
    ----------
    lag : int
        The number of samples that one step spans.
    clusters : int, optional
        The number of clusters. This and each later option is chosen from the data by default.
    basis : Dictionary, optional
        The dictionary, which is then used on single steps of the signal as it is.
    rank : int, optional
        The number of terms of the kernel's series.
    reversible : bool, optional
        Whether the process is reversible.
    domain : Domain, optional
        Where the samples lie. Angles need their `Circle`.
    memory : bool, optional
        Whether to look for hidden states.
    discrete : bool, optional
        Whether the values are codes or counts.
    dt : float, str or timedelta, optional
        The time from one sample to the next.
    n_components : int, optional
        The number of functions that `transform` gives. The default is one less than there are
        clusters, and at least one.

    Attributes
    ----------
    analysis_ : Analysis
        The whole result, with its error bars and its summary.
    n_clusters_, n_components_ : int
        The numbers that were used.
    timescales_ : ndarray
        Those of the analysis, in samples.
    n_features_in_ : int
        The number of columns.

    Examples
    --------
    >>> from sklearn.model_selection import GridSearchCV, TimeSeriesSplit
    >>> from transferops.estimators import TransferOperatorModel
    >>> X = to.examples.triple_peak().kernel.walk(5000, rng=0)[:, None]
    >>> search = GridSearchCV(TransferOperatorModel(), {"rank": [1, 3]}, cv=TimeSeriesSplit(2))
    >>> model = search.fit(X).best_estimator_
    >>> model.rank, model.n_clusters_, model.transform(X).shape
    (3, 3, (5001, 2))
    """

    def __init__(
        self,
        lag: int = 1,
        clusters: int | None = None,
        basis: Dictionary | None = None,
        *,
        rank: int | None = None,
        reversible: bool | None = None,
        domain: Domain | None = None,
        memory: bool | None = None,
        discrete: bool | None = None,
        dt: StepLike | None = None,
        n_components: int | None = None,
    ) -> None:
        self.lag, self.clusters, self.basis, self.rank = lag, clusters, basis, rank
        self.reversible, self.domain, self.memory = reversible, domain, memory
        self.discrete, self.dt, self.n_components = discrete, dt, n_components

    def _signal(self, X: ArrayLike, is_training: bool = False) -> Array:
        """Check X as scikit-learn does, and return it as one trajectory."""
        if not is_training:
            check_is_fitted(self)
        if isinstance(X, (list, tuple)) and len(X) and np.ndim(X[0]) == 2:
            raise InputError(
                "X must be one array. Join several trajectories with a row of NaN between them, "
                "or pass the list to analyze."
            )
        least = 2 if is_training else 1
        options = {"dtype": float, "ensure_all_finite": "allow-nan", "ensure_min_samples": least}
        rows: Array = validate_data(self, X, reset=is_training, **options)
        return rows[:, 0] if rows.shape[1] == 1 else rows

    def fit(self, X: ArrayLike, y: object = None) -> Self:
        """Analyse a signal.

        Parameters
        ----------
        X : array_like, shape ``(n_samples, n_features)``
            The samples in the order of time.
        y : None
            It is ignored.

        Returns
        -------
        TransferOperatorModel
            This estimator.
        """
        options = self.get_params(deep=False)
        wanted = options.pop("n_components")
        wanted = None if wanted is None else whole_number(wanted, "n_components")
        analysis = analyze(_long_enough(self._signal(X, is_training=True), options), **options)
        available = len(analysis.decomposition) - 1
        if wanted and wanted > available:
            raise InputError(
                f"n_components is {wanted}, but the analysis holds only {available} functions "
                "beside the constant. Ask for fewer, or pass a larger rank or basis."
            )
        self.analysis_, self.timescales_ = analysis, analysis.timescales
        self.n_clusters_ = analysis.clustering.n_clusters
        self.n_components_ = wanted or min(max(self.n_clusters_ - 1, 1), available)
        return self

    @property
    def _n_features_out(self) -> int:
        return self.n_components_

    def transform(self, X: ArrayLike) -> Array:
        """Evaluate the slowest functions of single steps, without the constant.

        Parameters
        ----------
        X : array_like, shape ``(n_samples, n_features)``
            Any samples.

        Returns
        -------
        ndarray, shape (n_samples, n_components_)
            The eigenfunctions, or if the signal is not reversible the right singular functions.
        """
        signal, found = self._signal(X), self.analysis_.decomposition
        functions = (
            system_of(found).outputs
            if isinstance(found, EigenDecomposition)
            else system_of(found).inputs
        )
        return functions[1 : 1 + self.n_components_](signal)

    def predict(self, X: ArrayLike) -> Array:
        """Return the cluster of each sample. For hidden states, its neighbours in time count too.

        Parameters
        ----------
        X : array_like, shape ``(n_samples, n_features)``
            Samples in the order of time.

        Returns
        -------
        ndarray of int, shape (n_samples,)
            The labels, and -1 for a missing sample.
        """
        signal = self._signal(X)
        return np.asarray(self.analysis_.clustering.decode([signal])[0])

    def fit_predict(self, X: ArrayLike, y: object = None) -> Array:
        """Analyse a signal, and return the cluster of each of its samples.

        Parameters
        ----------
        X : array_like, shape ``(n_samples, n_features)``
            The samples in the order of time.
        y : None
            It is ignored.

        Returns
        -------
        ndarray of int, shape (n_samples,)
            The labels, and -1 for a missing sample.
        """
        return self.fit(X).predict(X)

    def score(self, X: ArrayLike, y: object = None) -> float:
        """Return the mean log-density of each sample given its past, in nats.

        A longer step is harder to predict, so this compares models of one lag, and favours short
        lags. To choose the lag, use ``analysis_.implied_timescales()``.

        Parameters
        ----------
        X : array_like, shape ``(n_samples, n_features)``
            Samples in the order of time.
        y : None
            It is ignored.

        Returns
        -------
        float
            Higher is better.
        """
        signal = self._signal(X)
        return self.analysis_.score([signal])

    def __sklearn_tags__(self) -> Any:
        tags = super().__sklearn_tags__()
        tags.input_tags.allow_nan = True
        return tags


def _long_enough(signal: Array, options: dict[str, Any]) -> list[Array]:
    """Return the signal as a list of trajectories. One that `analyze` would refuse is repeated.

    Every estimator must accept a few rows, which is all that the first fold of a search may have.
    """
    pairs = Trajectories([signal], options["lag"], options["domain"]).n_pairs
    if pairs >= FEWEST_PAIRS:
        return [signal]
    warn(
        f"The signal has only {pairs} pairs, and an analysis needs {FEWEST_PAIRS}. They were used "
        "repeatedly, so the model and its error bars cannot be trusted. Pass a longer signal."
    )
    return [signal] * -(-FEWEST_PAIRS // pairs)
