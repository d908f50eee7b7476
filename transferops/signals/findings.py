"""The numbers that `analyze` finds, and their confidence intervals."""

from __future__ import annotations

from dataclasses import dataclass, field

import numpy as np

from ..kernels.graphon import Graphon
from ..kernels.transition_kernel import TransitionKernel
from ..recordings.clock import Clock
from ..recordings.map_reduce import BLOCKS
from ..spaces.domains import Array, Domain
from ..spectral.clustering import Clustering
from ..spectral.decompositions import Decomposition
from ..spectral.dynamics import timescales
from ..tables import Table, Tabular
from .forecasts.history_model import HistoryModel
from .steps.bootstrap import half_width
from .trace import Trace

ALTERNATES = "the signal alternates"  # in both a pattern and a warning


@dataclass(frozen=True, eq=False, repr=False)
class ConfidenceIntervals(Tabular):
    """Block-bootstrap intervals. The last axis of each array holds the lower and the upper end.

    Attributes
    ----------
    level : float
        The confidence level.
    values : ndarray, shape (k, 2)
        The interval of a value that is no larger than noise reaches to 0.
    boundaries : ndarray, shape (number of boundaries, 2)
        Empty in several dimensions. On a circle an interval may reach past the seam.
    transition_matrix : ndarray, shape (n, n, 2)
        For the probability of each step between clusters.
    timescales : ndarray, shape (k, 2)
        For `Analysis.timescales`, in samples.
    """

    level: float
    values: Array
    boundaries: Array
    transition_matrix: Array
    timescales: Array = field(default_factory=lambda: np.empty((0, 2)))

    def _table(self) -> Table:
        n = len(self.transition_matrix)
        rows = [[f"value {i}", *ends] for i, ends in enumerate(self.values.tolist(), 1)]
        rows += [[f"timescale {i}", *ends] for i, ends in enumerate(self.timescales.tolist(), 1)]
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
class SlowTimescales:
    """The timescales of hidden processes, and the standard errors of their logarithms."""

    values: Array
    log_errors: Array


@dataclass(frozen=True, eq=False)
class CandidateSplit:
    """A way to divide a signal that has no distinct states. Only a line has boundaries."""

    boundaries: Array
    populations: Array
    dwell_times: Array

    @classmethod
    def of(cls, clustering: Clustering) -> CandidateSplit:
        """Keep the main figures of a clustering."""
        boundaries = clustering.boundaries if clustering.domain.dimension == 1 else np.empty(0)
        return cls(boundaries, clustering.populations, clustering.dwell_times)


@dataclass(frozen=True, eq=False, repr=False)
class Findings:
    """The results of an `Analysis`, from which its summary is written. It describes the fields."""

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
    is_markov: bool | None = None
    time_step: float | None = None
    time_unit: str | None = None
    slow_correlations: Array | None = None
    patterns: tuple[str, ...] = ()
    candidate_splits: tuple[CandidateSplit, ...] = ()
    baseline_name: str = "an AR(1)"
    slow: SlowTimescales | None = None
    history: HistoryModel | None = None

    @property
    def clock(self) -> Clock:
        """The step of time and its unit.

        :meta private:
        """
        return Clock(self.time_step, self.time_unit)

    @property
    def timescales(self) -> Array:
        """The timescales in samples, one for each value of `decomposition`. The first is infinite.

        For a signal with memory, those of the hidden processes come first. The rest are those of
        single steps, which then belong to the noise.
        """
        found = timescales(self.decomposition.values, self.lag)
        return self._with_slow(found, None if self.slow is None else self.slow.values)

    def _with_slow(self, single_steps: Array, slow: Array | None) -> Array:
        if slow is None:
            return single_steps
        slow = slow[: len(single_steps) - 1]
        faster = np.minimum(single_steps[1 + len(slow) :], slow[-1:])
        return np.concatenate([np.full_like(single_steps[:1], np.inf), slow, faster])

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
        values = np.clip(values, -1 if self.reversible else 0, np.maximum(estimates, 1))
        moduli = np.sort(np.abs(values))
        moduli[values.prod(axis=1) < 0, 0] = 0
        slow = None
        if self.slow is not None:
            spread = half_width(level, BLOCKS) * self.slow.log_errors[:, None] * [-1, 1]
            slow = self.slow.values[:, None] * np.exp(spread)
        return ConfidenceIntervals(
            level,
            values,
            boundaries[:, None] + errors.boundaries[:, None] * reach,
            np.clip(steps, 0, 1),
            self._with_slow(timescales(moduli, self.lag), slow),
        )
