"""What `analyze` finds, its confidence intervals, and the samples that are kept for figures."""

from __future__ import annotations

from collections.abc import Sequence
from contextlib import suppress
from dataclasses import dataclass, field

import numpy as np

from ..data.dataset import Dataset
from ..data.source import TRACE_SAMPLES
from ..errors import InputError, UnavailableError, whole_number
from ..kernels.transition_kernel import TransitionKernel
from ..recordings.map_reduce import BLOCKS
from ..recordings.pairs import is_dask
from ..recordings.signal import names_of
from ..recordings.time.units import TimeStep
from ..spaces.domains import Array, Domain
from ..spaces.points import is_missing
from ..spectral.clustering import Clustering, clusters_of
from ..spectral.decompositions import Decomposition, system_of
from ..spectral.dynamics import timescales
from ..tables import Table, Tabular
from .forecasts.history_model import HistoryModel
from .states.hidden_clustering import HiddenClustering
from .steps.bootstrap import half_width
from .validation import ChapmanKolmogorov, ImpliedTimescales, Validator, VampScore

_MOST_TIMESCALES = 6  # more curves than this make the figure unreadable


@dataclass(frozen=True, eq=False)
class Trace:
    """Evenly spaced samples, their times, and the names of the columns.

    The times are sample numbers, unless `timed`. `breaks` are the samples that do not follow their
    predecessor. It is None for a thinned signal, in which no sample does. `rows` are their places
    among the labels.
    """

    times: Array
    values: Array
    names: tuple[str, ...]
    timed: bool
    breaks: Array | None
    rows: Array | None = None

    def labels(self, clustering: Clustering) -> Array:
        """Return the cluster of each kept sample. A hidden state depends on all samples."""
        if isinstance(clustering, HiddenClustering) and self.rows is not None:
            with suppress(UnavailableError):
                found = clustering.labels
                return np.asarray(
                    (np.hstack(found) if isinstance(found, list) else found)[self.rows]
                )
        return clusters_of(clustering).regions.locate(self.values)


def column_names(x: object, data: Dataset) -> tuple[str, ...]:
    """Return the names from a file, a series or a data frame, or else the default ones."""
    if data.signal:
        return data.signal.names
    return names_of(None if is_dask(x) else x, data.domain.dimension)


def trace_of(data: Dataset, names: tuple[str, ...]) -> Trace:
    """Keep all samples of a short signal, and evenly spaced ones of a long signal."""
    rows, values = data.source.trace(TRACE_SAMPLES)
    breaks = None
    if len(rows) == data.source.range.valid + data.source.range.missing:
        starts = np.cumsum([0, *(len(recording.states) for recording in data.recordings)])
        firsts = [at + np.append(0, each.breaks) for at, each in zip(starts, data.recordings)]
        breaks = np.hstack(firsts)[1:]
    times = None if data.signal is None else data.signal.times
    places = rows if data.signal is None or data.signal.rows is None else data.signal.rows[rows]
    timed = times is not None
    return Trace(rows if times is None else times[rows], values, names, timed, breaks, places)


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


@dataclass(eq=False)
class Checks:
    """The results of the checks with default arguments, once they have been run."""

    timescales: ImpliedTimescales | None = None
    chapman_kolmogorov: ChapmanKolmogorov | None = None
    vamp_score: VampScore | None = None


@dataclass(frozen=True, eq=False, repr=False)
class Findings:
    """All that `analyze` found. `Analysis` is its public front, and describes what that shows.

    A result that was loaded from a file has no `validator`, and only the `checks` that it kept.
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
    is_markov: bool | None = None
    time_step: float | None = None
    time_unit: str | None = None
    slow_correlations: Array | None = None
    patterns: tuple[str, ...] = ()
    candidate_splits: tuple[CandidateSplit, ...] = ()
    baseline_name: str = "an AR(1)"
    slow: SlowTimescales | None = None
    history: HistoryModel | None = None
    checks: Checks = field(default_factory=Checks)
    validator: Validator | None = None

    @property
    def clock(self) -> TimeStep:
        """The step of time and its unit."""
        return TimeStep(self.time_step, self.time_unit)

    @property
    def timescales(self) -> Array:
        """The timescales in samples, with those of the hidden processes first."""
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
    def is_thinned(self) -> bool:
        """Whether the trace holds only some of the samples."""
        return bool(np.sum(~is_missing(self.trace.values)) < self.n_samples)

    @property
    def telling_columns(self) -> list[int]:
        """All columns of the signal, beginning with those that best show its slow coordinates."""
        if self.slow_correlations is None:
            return list(range(self.domain.dimension))
        # Each slow coordinate names its best column in turn, then its second best, and so on.
        ranked = np.argsort(-np.abs(self.slow_correlations), axis=1, kind="stable")
        return list(dict.fromkeys(ranked.T.ravel().tolist()))

    def confidence_intervals(self, level: float = 0.95) -> ConfidenceIntervals:
        """Return the intervals that the standard errors give at this level."""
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

    @property
    def _validator(self) -> Validator:
        if self.validator is None:
            raise UnavailableError(
                "This result was loaded without its data, and did not keep this check. "
                "Run analyze on the signal again."
            )
        return self.validator

    def implied_timescales(self, lags: Sequence[int] | None = None) -> ImpliedTimescales:
        """Estimate the slowest timescales at other lags."""
        k = min(max(2, self.clustering.n_clusters - 1), _MOST_TIMESCALES)
        if lags is not None:
            return self._validator.implied_timescales(lags, k)
        if self.checks.timescales is None:
            self.checks.timescales = self._validator.implied_timescales(None, k)
        return self.checks.timescales

    def chapman_kolmogorov(self, steps: Sequence[int] | None = None) -> ChapmanKolmogorov:
        """Compare the predicted and the observed steps between clusters."""
        if steps is None and self.checks.chapman_kolmogorov is not None:
            return self.checks.chapman_kolmogorov
        validator, n = self._validator, max(2, self.clustering.n_clusters)
        found = validator.chapman_kolmogorov(steps, system_of(self.decomposition).clustering(n))
        if steps is None:
            self.checks.chapman_kolmogorov = found
        return found

    def vamp_score(self, k: int | None = None) -> VampScore:
        """Cross-validate the VAMP-2 score."""
        if k is not None:
            return self._validator.vamp_score(whole_number(k, "k"))
        if self.checks.vamp_score is None:
            self.checks.vamp_score = self._validator.vamp_score(max(2, self.clustering.n_clusters))
        return self.checks.vamp_score

    def available_checks(self) -> list[ImpliedTimescales | ChapmanKolmogorov | VampScore]:
        """Run those checks that the data allows, with default arguments."""
        found = []
        for check in (self.implied_timescales, self.chapman_kolmogorov, self.vamp_score):
            with suppress(InputError):
                found.append(check())
        return found
