"""Metastable or coherent sets, from k-means on a few eigenfunctions or singular functions."""

from __future__ import annotations

from collections.abc import Hashable, Sequence, Sized
from contextlib import suppress
from dataclasses import dataclass
from functools import cached_property

import numpy as np
from numpy.typing import ArrayLike

from ..data.trajectories import read_input
from ..errors import UnavailableError
from ..portable import Portable
from ..recordings.inputs import Labels, SignalLike, joined_labels, label_each
from ..recordings.pairs import LazyArray, Recording
from ..spaces.domains import Array, Axis, Domain
from ..spaces.function_sets import Functions
from ..spaces.functions import in_chunks
from ..spaces.partitions import Cells, Labelling
from ..spaces.points import describe, embed, flatten, is_missing, wrap
from ..tables import Table, Tabular
from .dynamics import Dynamics
from .kmeans import kmeans, nearest
from .pcca import membership_map

_BISECTIONS = 60  # enough to locate a boundary to the last bit
_MOST_BOUNDARIES_SHOWN = 12
_TYPICAL_WIDTH = 8  # functions in an embedding; it only sets the size of the chunks


@dataclass(frozen=True, eq=False)
class NearestCenter:
    """Labels a point by the centre that is nearest to it in an embedding."""

    embedding: Functions
    centers: Array

    def __len__(self) -> int:
        return len(self.centers)

    def locate(self, points: Array) -> Array:
        """Return the label of each point."""
        if len(self) == 1:
            return np.zeros(len(points), np.intp)
        return in_chunks(
            lambda x: nearest(self.embedding.evaluate(x), self.centers), points, _TYPICAL_WIDTH
        )


class Regions:
    """The parts of the domain that a rule assigns to each cluster, judged on weighted points."""

    def __init__(self, rule: NearestCenter, support: tuple[Array, Array]) -> None:
        self.rule, (self.points, self.weights) = rule, support
        self.domain = rule.embedding.domain

    @cached_property
    def support_labels(self) -> Array:
        """The cluster of each of the weighted points."""
        return self.rule.locate(self.points)

    @cached_property
    def intervals(self) -> tuple[Array, Array]:
        """On a line, the sorted boundaries, and the cluster of each interval that they define."""
        axis, points, labels = self.domain, self.points, self.support_labels
        if not isinstance(axis, Axis):
            raise UnavailableError("Only clusters on a line have boundaries. Use predict(x).")
        points, labels = np.sort(points), labels[np.argsort(points)]
        if axis.periodic:
            points = np.append(points, points[0] + axis.length)
            labels = np.append(labels, labels[0])
        changes = np.flatnonzero(np.diff(labels))
        lower, upper = points[changes], points[changes + 1]
        for _ in range(_BISECTIONS if len(changes) else 0):
            middle = (lower + upper) / 2
            same = self.rule.locate(axis.wrap(middle)) == labels[changes]
            lower, upper = np.where(same, middle, lower), np.where(same, upper, middle)
        order = np.argsort(axis.wrap(upper))
        following = labels[changes + 1][order]
        first = following[-1] if axis.periodic and len(changes) else labels[0]
        return axis.wrap(upper)[order], np.append(first, following)

    @cached_property
    def pieces(self) -> tuple[Labelling, Array]:
        """Sets in which a point is quickly located, and the cluster of each set."""
        if not isinstance(self.domain, Axis):
            return self.rule, np.arange(len(self.rule))
        boundaries, clusters = self.intervals
        edges = np.concatenate([[self.domain.a], boundaries, [self.domain.b]])
        return Cells(self.domain, np.unique(edges)), clusters[np.diff(edges) > 0]

    def locate(self, points: Array) -> Array:
        """Return the cluster of each point, and -1 for a missing one."""
        sets, cluster = self.pieces
        labels, known = np.full(len(points), -1), ~is_missing(points)
        if known.all():
            return cluster[sets.locate(wrap(self.domain, points))]
        labels[known] = cluster[sets.locate(wrap(self.domain, points[known]))]
        return labels

    @cached_property
    def representatives(self) -> Array:
        """For each cluster, its weighted point that is nearest to its mean."""
        member = np.eye(len(self.rule))[self.support_labels]
        return central_points(self.domain, self.points, self.weights[:, None] * member)


def central_points(domain: Domain, points: Array, weights: Array) -> Array:
    """For each column of weights, return the point of positive weight nearest to their mean."""
    coordinates = embed(domain, points)
    if points.ndim > 1:
        coordinates = coordinates / [
            a.length for a in domain.factors for _ in range(1 + a.periodic)
        ]
    means = weights.T @ coordinates / np.maximum(weights.sum(axis=0), 1e-300)[:, None]
    distances = ((coordinates - means[:, None]) ** 2).sum(axis=2)
    return points[np.where(weights.T > 0, distances, np.inf).argmin(axis=1)]


class Clustering(Tabular, Portable):
    """A division of the domain into metastable or coherent sets.

    Get one from a decomposition's ``cluster``. Clusters are numbered from 0, from left to right.

    Examples
    --------
    >>> clustering = to.Koopman(to.examples.triple_peak()).eig(3).cluster()
    >>> clustering.boundaries.round(2), clustering.predict([0.2, 0.5, np.nan])
    (array([0.37, 0.63]), array([ 0,  1, -1]))
    """

    def __init__(
        self,
        rule: NearestCenter,
        dynamics: Dynamics,
        transition_matrix: Array | None = None,
        labels: Labels | None = None,
    ) -> None:
        self.regions, self.dynamics = Regions(rule, dynamics.support), dynamics
        # Both need the process, so a loaded result brings them. Otherwise they are found on demand.
        self._transition_matrix, self.known_labels = transition_matrix, labels

    @property
    def domain(self) -> Domain:
        """The domain that is divided."""
        return self.regions.domain

    @property
    def n_clusters(self) -> int:
        """The number of clusters."""
        return len(self.regions.rule)

    @property
    def boundaries(self) -> Array:
        """On an interval or a circle, the sorted points at which the cluster changes."""
        return self.regions.intervals[0].copy()

    def predict(self, x: ArrayLike) -> Array:
        """Return the best guess of the cluster from each point alone.

        Parameters
        ----------
        x : array_like
            Points of the domain, in an array of any shape, or a list of unequal arrays.

        Returns
        -------
        ndarray of int
            The cluster of each point, and -1 for a missing one. Such a list gives a list.
        """
        if isinstance(x, (list, tuple)) and _differ_in_length(x):
            return [self.predict(each) for each in x]  # type: ignore[return-value]
        points, shape = flatten(self.domain, x)
        return self.regions.locate(points).reshape(shape)[()]

    def decode(self, trajectory: SignalLike) -> Labels:
        """Return the cluster of each sample of a signal, using its neighbours in time.

        For hidden states this is the most probable state given the whole signal. For a Markov
        signal it is the same as `predict`.

        Parameters
        ----------
        trajectory : array_like, Signal, or list of these
            Anything that `Trajectories` takes.

        Returns
        -------
        ndarray of int, or list of these
            One label for each row that was given, and -1 for a missing value.

        References
        ----------
        L. R. Rabiner, "A tutorial on hidden Markov models and selected applications in speech
        recognition", Proceedings of the IEEE 77 (1989).
        """
        recordings, lengths, signal, _ = read_input(trajectory, None, 1, self.domain)
        return joined_labels(list(map(self.label_recording, recordings)), lengths, signal)

    def label_recording(self, recording: Recording) -> LazyArray:
        """Label the samples of one recording.

        :meta private:

        Parameters
        ----------
        recording : Recording
            Samples in the order of time.

        Returns
        -------
        ndarray of int
            The labels, in the same order.
        """
        return label_each(self.regions.locate, recording.states)

    @property
    def labels(self) -> Labels:
        """The cluster of each sample, -1 where it is missing; for a finite graph, of each node.

        For a list of trajectories, this is a list of arrays.
        """
        if self.known_labels is None:
            nodes, dataset = self.dynamics.nodes, self.dynamics.dataset
            if nodes:
                self.known_labels = self.predict((np.arange(len(nodes)) + 0.5) / len(nodes))
            elif dataset is not None:
                self.known_labels = dataset.labels(self.label_recording)
            else:
                raise UnavailableError("There are no samples here to label. Use predict(x).")
        return self.known_labels

    @property
    def members(self) -> list[list[Hashable]]:
        """For a finite graph, the nodes of each cluster."""
        nodes = self.dynamics.nodes
        if nodes is None:
            raise UnavailableError("Only the clusters of a finite graph have nodes. Use labels.")
        return [
            [nodes[i] for i in np.flatnonzero(self.labels == c)] for c in range(self.n_clusters)
        ]

    @property
    def counts_its_steps(self) -> bool:
        """Whether `transition_matrix` still needs the flows between the pieces of the regions.

        :meta private:
        """
        return self._transition_matrix is None

    @property
    def transition_matrix(self) -> Array:
        """The probability of one step from cluster i to cluster j. Each row sums to 1.

        For data it comes from counting the pairs, forwards only.
        """
        if self._transition_matrix is None:
            sets, cluster = self.regions.pieces
            member = np.eye(self.n_clusters)[cluster]
            self._transition_matrix = stochastic(member.T @ self.dynamics.flows(sets) @ member)
        self._transition_matrix.flags.writeable = False
        return self._transition_matrix

    @property
    def populations(self) -> Array:
        """The share of the reference density, or of the samples, in each cluster."""
        return np.bincount(self.regions.support_labels, self.regions.weights, self.n_clusters)

    @property
    def dwell_times(self) -> Array:
        r"""The mean length of a stay in each cluster, :math:`\mathrm{lag} / (1 - c_{ii})`."""
        leaving = np.where(np.eye(self.n_clusters), 0, self.transition_matrix).sum(axis=1)
        with np.errstate(divide="ignore"):
            return self.dynamics.lag / leaving

    @property
    def representatives(self) -> Array:
        """For each cluster, a point of it that is near its mean."""
        return self.regions.representatives

    @cached_property
    def _membership_map(self) -> Array:
        regions = self.regions
        embedded = regions.rule.embedding.evaluate(regions.points)
        return membership_map(embedded, regions.weights, regions.support_labels)

    def memberships(self, x: ArrayLike) -> Array:
        """Return how much each point belongs to each cluster, by PCCA+.

        Parameters
        ----------
        x : array_like
            Points of the domain, in an array of any shape.

        Returns
        -------
        ndarray
            The clusters run along the last axis. The values are not negative and sum to 1. A point
            with no value near 1 belongs to no cluster clearly.

        References
        ----------
        P. Deuflhard and M. Weber, "Robust Perron cluster analysis in conformation dynamics",
        Linear Algebra and its Applications 398 (2005).
        """
        matrix = self._membership_map
        shares = np.maximum(matrix[0] + self.regions.rule.embedding(x) @ matrix[1:], 0)
        return shares / shares.sum(axis=-1, keepdims=True)

    def _table(self) -> Table:
        title = f"{self.n_clusters} cluster{'s' * (self.n_clusters > 1)}"
        if self.domain.dimension == 1 and 0 < len(self.boundaries) <= _MOST_BOUNDARIES_SHOWN:
            title += ", with boundaries at " + ", ".join(f"{b:.6g}" for b in self.boundaries)
        headings = ["cluster", "share", "representative"]
        rows = [
            [i, f"{share:.1%}", describe(point)]
            for i, (share, point) in enumerate(zip(self.populations, self.representatives))
        ]
        with suppress(UnavailableError):
            steps = zip(rows, self.dwell_times, self.transition_matrix)
            rows = [[*row, f"{time:.4g}", *(f"{p:.1%}" for p in ps)] for row, time, ps in steps]
            headings += ["dwell time", *(f"to {j}" for j in range(self.n_clusters))]
        return Table(title, headings, rows)


def _differ_in_length(parts: Sequence[object]) -> bool:
    if not parts or not isinstance(parts[0], Sized) or isinstance(parts[0], str):
        return False
    return len({len(each) if isinstance(each, Sized) else -1 for each in parts}) > 1


def find_clusters(embedding: Functions, n: int, dynamics: Dynamics) -> Clustering:
    """Run k-means on the embedded support, and number the clusters from left to right."""
    points, weights = dynamics.support
    embedded = embedding.evaluate(points)
    centers = kmeans(embedded, weights, n)
    used, position = np.unique(nearest(embedded, centers), return_index=True)
    if points.ndim == 1:
        position = points[position]
    else:
        unordered = Regions(NearestCenter(embedding, centers[used]), dynamics.support)
        position = unordered.representatives[:, 0]
    return Clustering(NearestCenter(embedding, centers[used[np.argsort(position)]]), dynamics)


def stochastic(flows: Array) -> Array:
    """Divide each row by its sum. A set from which no step starts becomes absorbing."""
    sums = flows.sum(axis=-1, keepdims=True)
    return np.where(sums > 0, flows / np.where(sums > 0, sums, 1), np.eye(flows.shape[-1]))
