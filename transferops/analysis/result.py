"""What `analyze` returns."""

from __future__ import annotations

from collections.abc import Callable, Sequence
from contextlib import suppress
from dataclasses import dataclass, field
from typing import Any, TypeVar

import numpy as np

from ..errors import InputError, UnavailableError, whole_number
from ..kernels.graphon import Graphon
from ..kernels.transition_kernel import TransitionKernel
from ..spaces.domains import Array, Domain
from ..spectral.clustering import Clustering
from ..spectral.decompositions import Decomposition
from ..tables import Table, Tabular
from . import summary
from .bootstrap import half_width
from .validation import ChapmanKolmogorov, ImpliedTimescales, Validator, VampScore

T = TypeVar("T")


@dataclass(frozen=True, eq=False, repr=False)
class ConfidenceIntervals(Tabular):
    """Block-bootstrap intervals. The last axis of each array holds the lower and the upper end.

    Attributes
    ----------
    level : float
    values : ndarray, shape (k, 2)
        The interval of a value that is no larger than noise reaches to 0.
    boundaries : ndarray, shape (number of boundaries, 2)
        Empty in several dimensions. On a circle an interval may reach past the seam.
    transition_matrix : ndarray, shape (n, n, 2)
    """

    level: float
    values: Array
    boundaries: Array
    transition_matrix: Array

    def as_table(self) -> Table:
        n = len(self.transition_matrix)
        rows = [[f"value {i}", *ends] for i, ends in enumerate(self.values.tolist(), 1)]
        rows += [[f"boundary {i}", *ends] for i, ends in enumerate(self.boundaries.tolist(), 1)]
        rows += [
            [f"{i} to {j}", *self.transition_matrix[i, j].tolist()] for i, j in np.ndindex(n, n)
        ]
        return Table(f"{100 * self.level:g}% intervals", ["", "lower", "upper"], rows)


@dataclass(frozen=True, eq=False)
class StandardErrors:
    """Standard errors, the bootstrap's number of groups of time, and the noise level.

    `gain` is the standard error of the log-likelihood's lead over the AR(1).
    """

    values: Array
    boundaries: Array
    transition_matrix: Array
    gain: float
    groups: int
    noise: float


@dataclass(frozen=True, eq=False)
class Trace:
    """Enough of the signal to draw it: evenly spaced samples, their times, and its columns' names.

    The times are sample numbers, unless `timed`. `breaks` are the samples that do not follow their
    predecessor, or None if none does, as in a thinned signal.
    """

    times: Array
    values: Array
    names: tuple[str, ...]
    timed: bool
    breaks: Array | None


@dataclass(frozen=True, eq=False, repr=False)
class Analysis:
    """The spectrum, clusters and kernel of a signal, with what was chosen and how sure it is.

    Printing it gives a summary. Get one from `analyze`.

    Attributes
    ----------
    decomposition : EigenDecomposition or SingularValueDecomposition
        Of the Koopman operator if the signal is reversible, else of the reweighted operator. It
        holds the leading ten values, from the top, and any more that the clusters or the rank need.
    clustering : Clustering
    kernel : TransitionKernel
        The learned transition density.
    reversible : bool
    balance_p_value : float
        Of the test of detailed balance. Under 0.01, the signal has a direction in time.
    clear_gap : bool
        Whether the spectrum points to a number of clusters.
    rank : int
        The number of terms of the series in `kernel`.
    log_likelihood, ar1_log_likelihood : float
        The mean log-density of held-out pairs in nats, under the kernel and under a Gaussian AR(1).
    n_samples, n_pairs : int
    notes, choices, warnings : tuple of str
        What was read, what was chosen and why, and what to be careful of.
    """

    decomposition: Decomposition
    clustering: Clustering
    kernel: TransitionKernel
    reversible: bool
    balance_p_value: float
    clear_gap: bool
    rank: int
    log_likelihood: float
    ar1_log_likelihood: float
    n_samples: int
    n_pairs: int
    notes: tuple[str, ...]
    choices: tuple[str, ...]
    warnings: tuple[str, ...]
    standard_errors: StandardErrors
    trace: Trace
    _checks: dict[str, Any] = field(default_factory=dict)  # those with default arguments
    _validator: Validator | None = None

    @property
    def domain(self) -> Domain:
        """Where the signal lives."""
        return self.kernel.domain

    @property
    def lag(self) -> int:
        """The number of samples that one step spans."""
        return self.kernel.lag

    @property
    def graphon(self) -> Graphon | None:
        """The graphon whose walk is `kernel`, scaled to a maximum of 1. None unless reversible."""
        return Graphon.from_kernel(self.kernel) if self.reversible else None

    def confidence_intervals(self, level: float = 0.95) -> ConfidenceIntervals:
        """Return intervals for the values, the boundaries and the transition probabilities.

        They cover sampling error, given the dictionary and the number of clusters.
        """
        errors, clustering = self.standard_errors, self.clustering
        reach = half_width(level, errors.groups) * np.array([-1, 1])
        estimates = self.decomposition.values[:, None]
        values = estimates + errors.values[:, None] * reach
        widened = np.column_stack([np.minimum(values[:, 0], 0), np.maximum(values[:, 1], 0)])
        values = np.where(np.abs(estimates) < errors.noise, widened, values)
        boundaries = clustering.boundaries if self.domain.dimension == 1 else np.empty(0)
        steps = (
            clustering.transition_matrix[..., None] + errors.transition_matrix[..., None] * reach
        )
        return ConfidenceIntervals(
            level,
            np.clip(values, -1 if self.reversible else 0, np.maximum(estimates, 1)),
            boundaries[:, None] + errors.boundaries[:, None] * reach,
            np.clip(steps, 0, 1),
        )

    def _check(self, name: str, default: bool, run: Callable[[Validator], T]) -> T:
        if default and name in self._checks:
            return self._checks[name]
        if self._validator is None:
            raise UnavailableError(
                "This result was loaded without its data, and did not keep this check. "
                "Run analyze on the signal again."
            )
        found = run(self._validator)
        return self._checks.setdefault(name, found) if default else found

    def implied_timescales(self, lags: Sequence[int] | None = None) -> ImpliedTimescales:
        """Estimate the slowest timescales again at other lags, by default up to 12 times ours."""
        k = min(max(2, self.clustering.n_clusters - 1), 6)
        return self._check("timescales", lags is None, lambda v: v.implied_timescales(lags, k))

    def chapman_kolmogorov(self, steps: Sequence[int] | None = None) -> ChapmanKolmogorov:
        """Test whether several steps of the model predict as many steps of the signal."""

        def run(validator: Validator) -> ChapmanKolmogorov:
            sets = self.decomposition._clustering(max(2, self.clustering.n_clusters))
            return validator.chapman_kolmogorov(steps, sets)

        return self._check("chapman_kolmogorov", steps is None, run)

    def vamp_score(self, k: int | None = None) -> VampScore:
        """Return the cross-validated VAMP-2 score of k values; by default one for each cluster."""
        count = max(2, self.clustering.n_clusters) if k is None else whole_number(k, "k")
        return self._check("vamp_score", k is None, lambda v: v.vamp_score(count))

    def available_checks(self) -> list[Tabular]:
        """Return the default checks that this data allows."""
        found: list[Tabular] = []
        for check in (self.implied_timescales, self.chapman_kolmogorov, self.vamp_score):
            with suppress(InputError):
                found.append(check())
        return found

    def to_dict(self) -> dict[str, Any]:
        """Return the main results as plain Python values, ready for JSON."""
        return summary.as_dict(self)

    def __repr__(self) -> str:
        return summary.as_text(self)

    def _repr_html_(self) -> str:
        return summary.as_html(self)
