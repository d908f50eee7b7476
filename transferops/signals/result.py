"""What `analyze` returns."""

from __future__ import annotations

from collections.abc import Sequence
from contextlib import suppress
from dataclasses import dataclass, field
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from ..data.trajectories import Trajectories
from ..errors import InputError, UnavailableError, whole_number
from ..kernels.forecast import Forecast
from ..kernels.transition_kernel import as_generator
from ..portable import Portable
from ..recordings.inputs import SignalLike
from ..spaces.domains import Array
from ..spectral.decompositions import clustering_into
from . import summary
from .findings import Findings
from .forecasts import forecasting
from .validation import ChapmanKolmogorov, ImpliedTimescales, Validator, VampScore

_MOST_TIMESCALES = 6  # more curves than this make the figure unreadable


@dataclass(eq=False)
class Checks:
    """The results of the checks with default arguments, once they have been run."""

    timescales: ImpliedTimescales | None = None
    chapman_kolmogorov: ChapmanKolmogorov | None = None
    vamp_score: VampScore | None = None


@dataclass(frozen=True, eq=False, repr=False)
class Analysis(Findings, Portable):
    """The spectrum, clusters and kernel of a signal, with error bars and the choices made.

    Printing it gives a summary. Get one from `analyze`.

    If the signal has memory, `decomposition`, `kernel` and `graphon` still describe single steps of
    what was observed. `timescales` and `clustering` then describe the states behind it.

    Attributes
    ----------
    decomposition : EigenDecomposition or SingularValueDecomposition
        Of the Koopman operator if the signal is reversible, else of the reweighted operator. It
        holds the leading ten values, from the top, and any more that the clusters or the rank need.
    clustering : Clustering
        The metastable or coherent sets.
    kernel : TransitionKernel
        The learned transition density.
    reversible : bool
        Whether the signal was taken as reversible.
    balance_p_value : float
        Of the test of detailed balance. Under 0.01, the signal has a direction in time.
    clear_gap : bool
        Whether the spectrum points to a number of clusters.
    rank : int
        The number of terms of the series in `kernel`.
    log_likelihood, ar1_log_likelihood : float
        The mean log-density of held-out pairs in nats, under the kernel and under a Gaussian AR(1).
        In several dimensions that is a full VAR(1), and with point masses independent samples.
    n_samples, n_pairs : int
        The numbers of valid samples and of pairs.
    notes, choices, warnings : tuple of str
        What was read, what was chosen and why, and what to be careful of.
    is_markov : bool or None
        Whether single steps predict the signal at longer lags. None if that could not be tested.
    time_step : float or None
        The time from one sample to the next, if it is known.
    time_unit : str or None
        Its unit, such as "ms" or "day".
    slow_correlations : ndarray or None
        In more than three dimensions, the correlation of each slow coordinate, a row, with each
        column of the signal.
    """

    checks: Checks = field(default_factory=Checks)
    validator: Validator | None = None

    @property
    def _validator(self) -> Validator:
        if self.validator is None:
            raise UnavailableError(
                "This result was loaded without its data, and did not keep this check. "
                "Run analyze on the signal again."
            )
        return self.validator

    def forecast(self, history: SignalLike | Trajectories, steps: int = 1) -> Forecast:
        """Return the density of the signal some steps after a history.

        For a Markov signal only the last value matters, and this is ``kernel.forecast``.

        Parameters
        ----------
        history : array_like or Signal
            The samples so far, the newest last, or a single value. Only those after the last break
            are used.
        steps : int
            The number of steps ahead. Each spans `lag` samples.

        Returns
        -------
        Forecast
            The density, with its mean and quantiles.

        Examples
        --------
        >>> walk = to.examples.triple_peak().kernel.walk(5000, rng=0)
        >>> round(float(to.analyze(walk).forecast([0.7, 0.8]).quantile(0.5)), 1)
        0.8
        """
        samples = forecasting.as_sequences(history, self.domain)
        ahead = [whole_number(steps, "steps")]
        return next(forecasting.forecasts(self.kernel, self.history, samples, ahead))

    def simulate(
        self,
        steps: int,
        rng: int | np.random.Generator | None = None,
        start: ArrayLike | None = None,
    ) -> Array:
        """Draw a new signal from the model, with its memory and its point masses.

        Parameters
        ----------
        steps : int
            The number of steps. Each spans `lag` samples.
        rng : int or numpy.random.Generator, optional
            The seed or the source of random numbers.
        start : point, optional
            The first value. By default the signal starts in equilibrium.

        Returns
        -------
        ndarray
            The ``steps + 1`` values.
        """
        steps = whole_number(steps, "steps", least=0)
        return forecasting.simulate(self.kernel, self.history, steps, start, as_generator(rng))

    def score(self, trajectory: SignalLike | Trajectories) -> float:
        r"""Return the mean of :math:`\log p(x_t \mid x_{t-1}, x_{t-2}, \dots)`, in nats.

        Samples with no predecessor are left out. For a Markov signal this is
        ``kernel.log_likelihood``, except that values beyond the domain are accepted, with a
        density that falls with the distance. With memory, every sample is predicted from those
        just before it, whatever the lag.

        Parameters
        ----------
        trajectory : array_like, list of array_like, Signal or Trajectories
            The signal to be scored. It is loaded into memory.

        Returns
        -------
        float
            Higher is better.
        """
        samples = forecasting.as_sequences(trajectory, self.domain)
        return forecasting.score(self.kernel, self.history, samples)

    def implied_timescales(self, lags: Sequence[int] | None = None) -> ImpliedTimescales:
        r"""Estimate the slowest timescales :math:`-\tau / \log \lambda(\tau)` at other lags.

        Parameters
        ----------
        lags : sequence of int, optional
            The lags in samples. By default they reach up to 12 times the lag of the analysis.

        Returns
        -------
        ImpliedTimescales
            The estimates with their intervals. For a Markov process they do not depend on the lag.

        References
        ----------
        W. C. Swope, J. W. Pitera and F. Suits, "Describing protein folding kinetics by molecular
        dynamics simulations. 1. Theory", Journal of Physical Chemistry B 108 (2004).
        """
        k = min(max(2, self.clustering.n_clusters - 1), _MOST_TIMESCALES)
        if lags is not None:
            return self._validator.implied_timescales(lags, k)
        if self.checks.timescales is None:
            self.checks.timescales = self._validator.implied_timescales(None, k)
        return self.checks.timescales

    def chapman_kolmogorov(self, steps: Sequence[int] | None = None) -> ChapmanKolmogorov:
        r"""Test whether :math:`\mathcal{K}(\tau)^k = \mathcal{K}(k \tau)` holds between clusters.

        Parameters
        ----------
        steps : sequence of int, optional
            The numbers of steps k. By default they reach up to 12.

        Returns
        -------
        ChapmanKolmogorov
            The predicted and the observed probabilities, and whether they agree.

        References
        ----------
        J.-H. Prinz et al., "Markov models of molecular kinetics: Generation and validation",
        Journal of Chemical Physics 134 (2011).
        """
        if steps is None and self.checks.chapman_kolmogorov is not None:
            return self.checks.chapman_kolmogorov
        validator, n = self._validator, max(2, self.clustering.n_clusters)
        found = validator.chapman_kolmogorov(steps, clustering_into(self.decomposition, n))
        if steps is None:
            self.checks.chapman_kolmogorov = found
        return found

    def vamp_score(self, k: int | None = None) -> VampScore:
        r"""Cross-validate the VAMP-2 score :math:`\sum_{\ell \le k} \sigma_\ell^2`.

        Parameters
        ----------
        k : int, optional
            The number of values. The default is one for each cluster, and at least two.

        Returns
        -------
        VampScore
            The score of each fold, and their mean.

        References
        ----------
        H. Wu and F. Noé, "Variational approach for learning Markov processes from time series
        data", Journal of Nonlinear Science 30 (2020).
        """
        if k is not None:
            return self._validator.vamp_score(whole_number(k, "k"))
        if self.checks.vamp_score is None:
            self.checks.vamp_score = self._validator.vamp_score(max(2, self.clustering.n_clusters))
        return self.checks.vamp_score

    def available_checks(self) -> list[ImpliedTimescales | ChapmanKolmogorov | VampScore]:
        """Run the checks with default arguments.

        :meta private:

        Returns
        -------
        list
            The results of those checks that the data allows.
        """
        found = []
        for check in (self.implied_timescales, self.chapman_kolmogorov, self.vamp_score):
            with suppress(InputError):
                found.append(check())
        return found

    def to_dict(self) -> dict[str, Any]:
        """Return the main results as plain Python values.

        Returns
        -------
        dict
            The document that the command prints with ``--json``. An infinite time is None.
        """
        return summary.as_dict(self)

    def __repr__(self) -> str:
        return summary.as_text(self)

    def _repr_html_(self) -> str:
        return summary.as_html(self)
