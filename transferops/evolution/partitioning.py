"""The clusters of each view: their number from the spectra, and their sets from k-means."""

from __future__ import annotations

from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np

from ..runtime.caching import cached_property
from ..spaces.domains import Array, Domain
from ..spaces.families import Family
from ..spaces.l2 import reciprocal
from ..spaces.piecewise import Steps
from ..spaces.points import columns
from ..spectral.clusterer import KMeans, cluster_points, nearest, unit_rows
from ..spectral.gap import find_gap
from ..spectral.regions import NearestCenter
from .views import SlowFunctions, SlowPart, StepSpectra, Views

# The number of clusters:
_STANDARD_ERRORS = 2  # by which a value may differ from the true one
_LARGEST_VALUE = 1 - 1e-9  # stands for 1, whose timescale is infinite
_FADED = 0.5  # a value under this share of the largest one shows no cluster
_LEAKIER = 3  # a cluster that is left so many times as often as at its best may be gone
# A cluster counts from the value 2/3, where 5 of 6 steps stay in one of two equal sets. It must
# also be left at most 2/3 as often as at its worst.
_SEPARATION, _LEAST_RISE = np.log(3), np.log(3 / 2)
_MARGIN = 0.25  # of the way from the worst to that threshold; closer to it, nothing is decided
_FEWEST_TIMESCALES = 50  # the length of a piece of a signal that reliably visits all clusters

# Their sets:
# Where several divisions are about as good, as on a circle, the earlier one must be kept. So a new
# one replaces it only if its sum of squared distances is under this share.
_CLEARLY_BETTER = 0.85
_PERSISTENCE = 0.75  # a function counts so much more if the earlier clusters explain all of it
# A function has ended if the later views return less than this share of what they usually do.
_ENDED = 0.04
# A node is drawn to its earlier cluster with this weight, against 1 for its edges.
_TEMPORAL_SMOOTHING = 0.7
_ROUNDING = 1e-14  # of an eigenvalue of a Schur complement
_RESTARTS = 8  # half the usual number, since the earlier division is a further start


def _log_relaxation_time(values: Array) -> Array:
    """Return the logarithm of the relaxation time, which is 0 for the value 0."""
    return -np.log1p(-np.clip(values, 0, _LARGEST_VALUE))


@dataclass(frozen=True, eq=False)
class CountSelection:
    """Chooses the number of clusters in each step, which changes only on clear evidence.

    Value j of a step belongs to cluster number j + 2.
    """

    spectra: StepSpectra
    domain: Domain

    @cached_property
    def _values(self) -> Array:
        return np.minimum(self.spectra.values, 1 - 1 / self.spectra.pairs[:, None])

    @cached_property
    def _errors(self) -> Array:
        spectra = self.spectra
        samples = spectra.pairs[:, None] if spectra.samples is None else spectra.samples
        return _STANDARD_ERRORS * np.sqrt((1 - self._values**2).clip(0) / samples)

    @cached_property
    def _is_signal(self) -> Array:
        found = self._values - self._errors > self.spectra.noise[:, None]
        if self.spectra.communities is None:
            return found
        # A weak value of a graph may be real, and yet too weak to tell which nodes it separates.
        is_community = np.arange(found.shape[1]) + 2 <= self.spectra.communities[:, None]
        return is_community | (found & self._is_strong)

    @property
    def is_too_noisy(self) -> bool:
        """Whether the steps have too few pairs to tell even a clear cluster from noise."""
        return bool(_log_relaxation_time(self.spectra.noise.min()) > _SEPARATION)

    @cached_property
    def _is_strong(self) -> Array:
        return self._values > _FADED * self._values.max()

    @cached_property
    def _supported(self) -> Array:
        """For each step, the most clusters that are more than chance."""
        counts, communities = 1 + self._is_signal.sum(axis=1), self.spectra.communities
        return counts if communities is None else np.minimum(counts, communities)

    @cached_property
    def _gaps(self) -> Array:
        """For each step, the number of values before its gap, or 1 if it has none."""
        strong = 1 + self._is_strong.sum(axis=1)
        limits = np.minimum(np.minimum(strong, self._supported), self._values.shape[1])
        rows = zip(self._values, self.spectra.noise, self._errors, limits)
        return np.array(
            [
                find_gap(np.append(1, values), noise, self.domain, np.append(0, errors), most).count
                for values, noise, errors, most in rows
            ]
        )

    def most_clusters(self) -> tuple[int, bool]:
        """Return the largest number of clusters in any step, and whether that is beyond doubt."""
        step = int(self._supported.argmax())
        supported = int(self._supported[step])
        if self._gaps.max() > 1:
            return int(self._gaps.max()), True
        if supported == 1:
            return 1, not (self._is_signal.any() or self.is_too_noisy)
        if self.spectra.communities is not None:
            return supported, True
        # If the last value came from diffusion, a further one would be at least about its square.
        is_drop = self._values[step, supported - 2] ** 2 > self.spectra.noise[step]
        return (supported if is_drop and supported <= self._values.shape[1] else 1), False

    def counts(self, most: int) -> Array:
        """Return the number of clusters of each step, which is at most `most`."""
        counts = np.ones(len(self._values), int)
        for j in range(most - 1):
            counts[self._presence(j)] = j + 2
        return counts

    def is_short(self, counts: Array) -> bool:
        """Say whether a typical step is too short for its slowest timescale."""
        lengths = ((1 - self._values[:, 0]) * self.spectra.pairs)[counts > 1]
        return bool(len(lengths) and np.median(lengths) < _FEWEST_TIMESCALES)

    def _presence(self, j: int) -> Array:
        """Say for each step whether its value j belongs to a cluster."""
        values, errors, is_signal = self._values[:, j], self._errors[:, j], self._is_signal[:, j]
        if not is_signal.any():
            return np.full(len(values), self.is_too_noisy)
        lower, upper = np.where(is_signal, values - errors, 0), values + errors
        # A network has many values close together, so the lack of a gap says little about them.
        is_certain = np.zeros(len(values), bool)
        if self.spectra.communities is not None:
            is_certain = is_signal & (j > self._gaps)
        upper = np.maximum(upper, self.spectra.noise * ~is_signal)  # noise may hide a cluster
        best, worst = lower.argmax(), np.where(is_certain, np.inf, upper).argmin()
        has_gap = self._gaps >= j + 2
        has_faded = upper[worst] < _FADED * lower[best]
        has_blurred = (
            has_gap.any() and not has_gap[worst] and 1 - upper[worst] > _LEAKIER * (1 - lower[best])
        )
        if not (has_faded or has_blurred):
            return np.ones(len(values), bool)
        floor = _log_relaxation_time(values[worst] * is_signal[worst])
        rise = max(_SEPARATION - floor, _LEAST_RISE)
        rise = min(rise, (_log_relaxation_time(self._values.max()) - floor) / 2)
        rise = min(rise, (1 - _MARGIN) * (_log_relaxation_time(lower[best]) - floor))
        is_above = is_certain | (
            _log_relaxation_time(values) > max(floor + rise, _log_relaxation_time(upper[worst]))
        )
        is_clear = np.where(
            is_above,
            is_certain | (_log_relaxation_time(lower) > floor + (1 + _MARGIN) * rise),
            _log_relaxation_time(upper) < floor + (1 - _MARGIN) * rise,
        )
        is_clear[[best, worst]] = True
        return _with_hysteresis(is_above, is_clear)


def _with_hysteresis(sides: Array, is_clear: Array) -> Array:
    """Give each run of equal sides that has no clear member the side of the last run that has."""
    runs = np.cumsum(np.append(False, sides[1:] != sides[:-1]))
    decided = np.flatnonzero(np.isin(runs, runs[is_clear]))
    return sides[decided[np.maximum(decided.searchsorted(range(len(sides)), "right") - 1, 0)]]


@dataclass(frozen=True, eq=False)
class ViewPartition:
    """The clusters of one view, numbered from left to right or by their first nodes.

    Attributes
    ----------
    rule : NearestCenter
    support : tuple of ndarray
        The points and weights of the view.
    labels : ndarray
        The cluster of each of these points.
    inflows : ndarray
        The mass that comes from each cluster of the view before (row) into each of these (column).
    """

    rule: NearestCenter
    support: tuple[Array, Array]
    labels: Array
    inflows: Array

    @property
    def shares(self) -> Array:
        """The mass of each cluster."""
        return np.bincount(self.labels, self.support[1], len(self.rule))


def partition_views(views: Views, slow: SlowPart, counts: Array) -> Iterator[ViewPartition]:
    """Yield the division of each view into its number of clusters."""
    before: ViewPartition | None = None
    for view, (count, own) in enumerate(zip(counts, slow.views)):
        # A cluster of the step may lie where this view has no mass.
        count = min(count, 1 + int(np.sum(own.schur_values > _ROUNDING)))
        points, weights = views.support(view)
        ends, masses = points[:0], np.empty((0, 0))
        if before:
            ends, masses = views.carried(view - 1, before.rule.locate, len(before.rule))
        embedding = _embedding(own, count, ends, masses)
        if slow.spectra.communities is not None:
            embedding = _smoothed_in_time(embedding, ends, masses)
        embedded, arrived = embedding.evaluate(points), embedding.evaluate(ends)
        found = _continued(embedded, weights, count, _means(masses, arrived))
        found = found.ordered_by(columns(points)[0])
        inflows = masses.T @ np.eye(len(found.centers))[nearest(arrived, found.centers)]
        rule = NearestCenter(embedding, found.centers)
        before = ViewPartition(rule, (points, weights), found.labels, inflows)
        yield before


def _embedding(slow: SlowFunctions, count: int, ends: Array, masses: Array) -> Family:
    """Return one function less than there are clusters.

    Of functions that are about equally slow, those win that tell the earlier clusters apart, whose
    `masses` have arrived at the points `ends`. If the count changes, or one of the functions
    ends here, the future decides.
    """
    size = min(2 * max(count, masses.shape[1]), len(slow.schur_values))
    functions, roots = slow.functions[:size], np.sqrt(slow.schur_values[:size])
    explained = _explained(functions.evaluate(ends), masses)
    preference = roots[:, None] * (np.eye(size) + _PERSISTENCE * explained) * roots
    future, before = slow.future[:size, :size], masses.shape[1]
    kept = _leading(preference, count - 1)
    if before not in (0, count):
        kept = _leading(preference, max(count, before))
        kept = kept @ _leading(kept.T @ future @ kept, count - 1)
    lasting = _leading(future, count - 1)
    if count > 1 and _weakest(future, kept) < _ENDED * _weakest(future, lasting) - _ROUNDING:
        kept = lasting
    # A last function that is zero keeps the embedding of a single cluster from being empty.
    return functions.linear_combinations(np.column_stack([kept, np.zeros(size)]))


def _leading(matrix: Array, k: int) -> Array:
    return np.linalg.eigh(matrix)[1][:, ::-1][:, :k]


def _weakest(matrix: Array, basis: Array) -> float:
    return float(np.linalg.eigvalsh(basis.T @ matrix @ basis)[0])


def _explained(values: Array, masses: Array) -> Array:
    """Return the matrix of the share of the functions' variance that lies between the sets."""
    weights, sizes = masses.sum(axis=1), masses.sum(axis=0)
    values = values - reciprocal(weights.sum(keepdims=True)) * (weights @ values)
    values = values * reciprocal(np.sqrt(weights @ values**2))
    means = reciprocal(np.sqrt(sizes))[:, None] * (masses.T @ values)
    return means.T @ means


def _smoothed_in_time(embedding: Family, ends: Array, masses: Array) -> Family:
    """Scale each node's row to the length 1, since its length mostly shows the degree.

    Then draw it towards the mean of its earlier cluster, which decides if its edges say little.
    """
    assert isinstance(embedding, Steps) and embedding.values is not None
    rows, nodes = unit_rows(embedding.values), embedding.partition.locate(ends)
    rows[nodes] += _TEMPORAL_SMOOTHING * masses @ _means(masses, rows[nodes])
    return Steps(embedding.partition, unit_rows(rows))


def _means(masses: Array, rows: Array) -> Array:
    return reciprocal(masses.sum(axis=0))[:, None] * (masses.T @ rows)


def _continued(points: Array, weights: Array, count: int, inherited: Array) -> KMeans:
    """Go on from the centres of the view before, unless a new start is clearly better."""
    # A view may hold fewer different points than clusters were counted for its step.
    count = min(count, len(np.unique(points.round(6), axis=0)))
    fresh = cluster_points(points, count, weights, restarts=_RESTARTS)
    if len(inherited) != count:
        return fresh
    kept = cluster_points(points, count, weights, start=inherited, restarts=0)
    return fresh if fresh.inertia < _CLEARLY_BETTER * kept.inertia else kept
