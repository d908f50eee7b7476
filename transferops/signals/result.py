"""What `analyze` returns."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
from numpy.typing import ArrayLike

from ..data.trajectories import Trajectories
from ..errors import as_generator, whole_number
from ..kernels.forecast import Forecast
from ..kernels.graphon import Graphon, graphon_from_kernel
from ..kernels.transition_kernel import TransitionKernel
from ..portable import Portable
from ..presentation import Presentation, Result
from ..recordings.inputs import SignalLike
from ..spaces.domains import Array, Domain
from ..spectral.clustering import Clustering
from ..spectral.decompositions import Decomposition
from .findings import ConfidenceIntervals, Findings
from .forecasts import forecasting
from .report import SignalPresentation
from .validation import ChapmanKolmogorov, ImpliedTimescales, VampScore


@dataclass(frozen=True, eq=False, repr=False)
class Analysis(Result, Portable):
    """The spectrum, clusters and kernel of a signal, with error bars and the choices made.

    Printing it gives a summary. Get one from `analyze`.

    If the signal has memory, `decomposition`, `kernel` and `graphon` still describe single steps of
    what was observed. `timescales` and `clustering` then describe the states behind it.
    """

    _findings: Findings

    @property
    def decomposition(self) -> Decomposition:
        """The spectrum of single steps, with its functions.

        It is an `EigenDecomposition` of the Koopman operator if the signal is reversible, else a
        `SingularValueDecomposition` of the reweighted operator. It holds the leading ten values,
        from the top, and any more that the clusters or the rank need.
        """
        return self._findings.decomposition

    @property
    def clustering(self) -> Clustering:
        """The metastable or coherent sets."""
        return self._findings.clustering

    @property
    def kernel(self) -> TransitionKernel:
        """The learned transition density."""
        return self._findings.kernel

    @property
    def graphon(self) -> Graphon | None:
        """The graphon whose walk is `kernel`, scaled to a maximum of 1. None unless reversible."""
        return graphon_from_kernel(self.kernel) if self.reversible else None

    @property
    def timescales(self) -> Array:
        """The timescales in samples, one for each value of `decomposition`. The first is infinite.

        For a signal with memory, those of the hidden processes come first. The rest are those of
        single steps, which then belong to the noise.
        """
        return self._findings.timescales

    @property
    def domain(self) -> Domain:
        """Where the signal lives."""
        return self._findings.domain

    @property
    def lag(self) -> int:
        """The number of samples that one step spans."""
        return self._findings.lag

    @property
    def reversible(self) -> bool:
        """Whether the signal was taken as reversible."""
        return self._findings.reversible

    @property
    def balance_p_value(self) -> float:
        """Of the test of detailed balance. Under 0.01, the signal has a direction in time."""
        return self._findings.balance_p_value

    @property
    def is_markov(self) -> bool | None:
        """Whether single steps predict the signal at longer lags. None if that was not tested."""
        return self._findings.is_markov

    @property
    def clear_gap(self) -> bool:
        """Whether the spectrum points to a number of clusters."""
        return self._findings.clear_gap

    @property
    def rank(self) -> int:
        """The number of terms of the series in `kernel`."""
        return self._findings.rank

    @property
    def log_likelihood(self) -> float:
        """The mean log-density of held-out pairs under the kernel, in nats."""
        return self._findings.log_likelihood

    @property
    def ar1_log_likelihood(self) -> float:
        """The mean log-density of the same pairs under a Gaussian AR(1).

        In several dimensions that is a full VAR(1), and with point masses independent samples.
        """
        return self._findings.ar1_log_likelihood

    @property
    def n_samples(self) -> int:
        """The number of valid samples."""
        return self._findings.n_samples

    @property
    def n_pairs(self) -> int:
        """The number of pairs."""
        return self._findings.n_pairs

    @property
    def time_step(self) -> float | None:
        """The time from one sample to the next, if it is known."""
        return self._findings.time_step

    @property
    def time_unit(self) -> str | None:
        """The unit of `time_step`, such as "ms" or "day", if it is known."""
        return self._findings.time_unit

    @property
    def slow_correlations(self) -> Array | None:
        """The correlation of each slow coordinate, a row, with each column of the signal.

        There are slow coordinates only in more than three dimensions. Otherwise this is None.
        """
        return self._findings.slow_correlations

    @property
    def notes(self) -> tuple[str, ...]:
        """What was read."""
        return self._findings.notes

    @property
    def choices(self) -> tuple[str, ...]:
        """What was chosen, and why."""
        return self._findings.choices

    @property
    def warnings(self) -> tuple[str, ...]:
        """What to be careful of."""
        return self._findings.warnings

    def confidence_intervals(self, level: float = 0.95) -> ConfidenceIntervals:
        """Return intervals for the values, timescales, boundaries and transition probabilities.

        They cover sampling error, given the dictionary and the number of clusters.

        Parameters
        ----------
        level : float
            The probability with which an interval should hold the true value.

        Returns
        -------
        ConfidenceIntervals
            The lower and the upper end for each quantity.

        References
        ----------
        H. R. Künsch, "The jackknife and the bootstrap for general stationary observations", Annals
        of Statistics 17 (1989).
        """
        return self._findings.confidence_intervals(level)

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
        return next(forecasting.forecasts(self.kernel, self._findings.history, samples, ahead))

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
        return forecasting.simulate(
            self.kernel, self._findings.history, steps, start, as_generator(rng)
        )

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
        return forecasting.score(self.kernel, self._findings.history, samples)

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
        return self._findings.implied_timescales(lags)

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
        return self._findings.chapman_kolmogorov(steps)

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
        return self._findings.vamp_score(k)

    def _presentation(self) -> Presentation:
        return SignalPresentation(self._findings)


def findings_of(result: Analysis) -> Findings:
    """Return all that an analysis holds."""
    return result._findings
