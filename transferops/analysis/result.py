"""What `analyze` returns."""

from __future__ import annotations

from collections.abc import Sequence
from contextlib import suppress
from dataclasses import dataclass, field
from typing import Any

from ..errors import InputError, UnavailableError, whole_number
from ..spectral.decompositions import clustering_into
from . import summary
from .findings import Findings
from .validation import ChapmanKolmogorov, ImpliedTimescales, Validator, VampScore

_MOST_TIMESCALES = 6  # more curves than this make the figure unreadable


@dataclass(eq=False)
class Checks:
    """The results of the checks with default arguments, once they have been run."""

    timescales: ImpliedTimescales | None = None
    chapman_kolmogorov: ChapmanKolmogorov | None = None
    vamp_score: VampScore | None = None


@dataclass(frozen=True, eq=False, repr=False)
class Analysis(Findings):
    """The spectrum, clusters and kernel of a signal, with error bars and the choices made.

    Printing it gives a summary. Get one from `analyze`.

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
    n_samples, n_pairs : int
        The numbers of valid samples and of pairs.
    notes, choices, warnings : tuple of str
        What was read, what was chosen and why, and what to be careful of.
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
