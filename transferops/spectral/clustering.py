"""Metastable or coherent sets, from k-means on a few eigenfunctions or singular functions."""

from __future__ import annotations

from collections.abc import Hashable, Iterable, Sequence, Sized
from contextlib import suppress
from dataclasses import dataclass
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from ..errors import InputError, UnavailableError
from ..portable import Portable
from ..recordings.inputs import Labels, SignalLike, joined_labels, label_each, read_input
from ..recordings.pairs import LazyArray, Recording
from ..runtime.caching import cached_property
from ..spaces.domains import Array, Domain
from ..spaces.families import Family
from ..spaces.piecewise import node_intervals
from ..spaces.points import describe, flatten
from ..tables import Table, Tabular, counted
from .clusterer import cluster_points, membership_map
from .dynamics import Dynamics
from .regions import NearestCenter, NodeRegions, Regions, central_points

_MOST_BOUNDARIES_SHOWN, _MEMBERS_SHOWN = 12, 3
_MOST_FLOWS_SHOWN = 10  # with more clusters of nodes, a row of the table would not fit on a screen


@dataclass(eq=False, repr=False)
class Clusters:
    """What stands behind a `Clustering`: its regions, and the chain of the walk between them.

    The transition matrix and the labels need the process, so a loaded result brings them.
    Otherwise they are found on demand.
    """

    regions: Regions
    dynamics: Dynamics
    known_transitions: Array | None = None
    known_labels: Labels | None = None

    @property
    def needs_flows(self) -> bool:
        """Whether `transition_matrix` still needs the flows between the pieces of the regions."""
        return self.known_transitions is None

    @property
    def transition_matrix(self) -> Array:
        """The probability of one step from each cluster to each cluster."""
        if self.known_transitions is None:
            sets, cluster = self.regions.pieces
            member = np.eye(len(self.regions.rule))[cluster]
            self.known_transitions = stochastic(member.T @ self.dynamics.flows(sets) @ member)
        self.known_transitions.flags.writeable = False
        return self.known_transitions

    @property
    def labels(self) -> Labels:
        """The cluster of each sample, or of each node."""
        if self.known_labels is None:
            nodes, samples = self.dynamics.nodes, self.dynamics.samples
            if nodes:
                self.known_labels = self.regions.locate(node_intervals(len(nodes)).centers)
            elif samples is not None:
                self.known_labels = samples.labels(self.label_recording)
            else:
                raise UnavailableError("There are no samples here to label. Use predict(x).")
        return self.known_labels

    def label_recording(self, recording: Recording) -> LazyArray:
        """Label the samples of one recording, in the order of time."""
        return label_each(self.regions.locate, recording.states)

    @cached_property
    def _membership_map(self) -> Array:
        regions = self.regions
        embedded = regions.rule.embedding.evaluate(regions.points)
        return membership_map(embedded, regions.weights, regions.support_labels)

    def memberships(self, x: ArrayLike) -> Array:
        """Return the memberships of PCCA+, with the clusters along the last axis."""
        matrix = self._membership_map
        shares = np.maximum(matrix[0] + self.regions.rule.embedding(x) @ matrix[1:], 0)
        return shares / shares.sum(axis=-1, keepdims=True)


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
        self._clusters = Clusters(
            Regions(rule, dynamics.support), dynamics, transition_matrix, labels
        )

    @property
    def domain(self) -> Domain:
        """The domain that is divided."""
        return self._clusters.regions.domain

    @property
    def n_clusters(self) -> int:
        """The number of clusters."""
        return len(self._clusters.regions.rule)

    @property
    def boundaries(self) -> Array:
        """On an interval or a circle, the sorted points at which the cluster changes."""
        return self._clusters.regions.intervals[0].copy()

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
        return self._clusters.regions.locate(points).reshape(shape)[()]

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
        parts = list(map(self._clusters.label_recording, recordings))
        return joined_labels(parts, lengths, signal)

    @property
    def labels(self) -> Labels:
        """The cluster of each sample, -1 where it is missing; for a finite graph, of each node.

        For a list of trajectories, this is a list of arrays.
        """
        return self._clusters.labels

    @property
    def members(self) -> list[list[Hashable]]:
        """For a finite graph, the nodes of each cluster."""
        nodes = self._clusters.dynamics.nodes
        if nodes is None:
            raise UnavailableError("Only the clusters of a finite graph have nodes. Use labels.")
        return [
            [nodes[i] for i in np.flatnonzero(self.labels == c)] for c in range(self.n_clusters)
        ]

    @property
    def transition_matrix(self) -> Array:
        """The probability of one step from cluster i to cluster j. Each row sums to 1.

        For data it comes from counting the pairs, forwards only.
        """
        return self._clusters.transition_matrix

    @property
    def populations(self) -> Array:
        """The share of the reference density, or of the samples, in each cluster."""
        regions = self._clusters.regions
        return np.bincount(regions.support_labels, regions.weights, self.n_clusters)

    @property
    def dwell_times(self) -> Array:
        r"""The mean length of a stay in each cluster, :math:`\mathrm{lag} / (1 - c_{ii})`."""
        leaving = np.where(np.eye(self.n_clusters), 0, self.transition_matrix).sum(axis=1)
        with np.errstate(divide="ignore"):
            return self._clusters.dynamics.lag / leaving

    @property
    def representatives(self) -> Array:
        """For each cluster, a point of it that is near its mean."""
        return self._clusters.regions.representatives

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
        return self._clusters.memberships(x)

    def _table(self) -> Table:
        title = counted(self.n_clusters, "cluster")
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


class NodeClustering(Clustering):
    """A division of a graph's nodes. Clusters are numbered in the order of their first nodes."""

    def __init__(
        self, rule: NearestCenter, dynamics: Dynamics, transition_matrix: Array | None = None
    ) -> None:
        self._regions = NodeRegions(rule, dynamics)
        self._clusters = Clusters(self._regions, dynamics, transition_matrix)

    @property
    def labels(self) -> Array:
        """The cluster of each node, and -1 for a node without edges."""
        return self._regions.labels

    @property
    def sizes(self) -> Array:
        """The number of nodes in each cluster."""
        return np.bincount(self.labels[self.labels >= 0], minlength=self.n_clusters)

    @cached_property
    def _places(self) -> dict[Hashable, int]:
        return {name: i for i, name in enumerate(self._clusters.dynamics.nodes or ())}

    def _points(self, x: Any) -> ArrayLike:
        """Turn names of nodes into points of [0, 1]. Floats are such points already."""
        middles = self._regions.nodes.centers
        if x is None:
            return middles
        is_one = not isinstance(x, Iterable) or isinstance(x, str)
        is_one = is_one or (isinstance(x, tuple) and x in self._places)
        given = x if hasattr(x, "dtype") else np.fromiter([x] if is_one else x, np.dtype(object))
        names = np.ravel(given).tolist()
        # The ends 0 and 1 of the domain are points too, among floats or if no node has that name.
        others = [name for name in names if not isinstance(name, (float, list))]
        is_mixed = len(others) < len(names)
        if all(name in (0, 1) and (is_mixed or name not in self._places) for name in others):
            return x
        if unknown := [name for name in names if name not in self._places]:
            raise InputError(f"The graph has no node {unknown[0]!r}. Give names from its nodes.")
        points = middles[[self._places[name] for name in names]]
        return points.reshape(() if is_one else np.shape(given))

    def predict(self, x: ArrayLike) -> Array:
        """Return the clusters of nodes, which are given by name or as floats in [0, 1]."""
        return super().predict(self._points(x))

    def memberships(self, x: ArrayLike | None = None) -> Array:
        """Return how much nodes belong to each cluster; by default, one row for every node.

        Nodes are given by name, or as floats in [0, 1]. The row of a node without edges is zero.
        """
        points = self._points(x)
        return self._shares_at(points) * (super().predict(points) >= 0)[..., None]

    def _shares_at(self, points: ArrayLike) -> Array:
        """Return the memberships at points of [0, 1]."""
        return self._clusters.memberships(points)

    def _table(self) -> Table:
        dynamics = self._clusters.dynamics
        nodes, weights = dynamics.nodes or (), dynamics.mu(self._regions.nodes.centers)
        headings, rows = ["cluster", "nodes", "share", "most visited"], []
        for i, (size, share) in enumerate(zip(self.sizes, self.populations)):
            members = np.flatnonzero(self.labels == i)
            best = members[np.argsort(-weights[members], kind="stable")[:_MEMBERS_SHOWN]]
            rows.append([i, f"{size:,}", f"{share:.1%}", ", ".join(str(nodes[j]) for j in best)])
        with suppress(UnavailableError):
            flows, is_wide = self.transition_matrix, self.n_clusters > _MOST_FLOWS_SHOWN
            for row, shares in zip(rows, flows.diagonal()[:, None] if is_wide else flows):
                row.extend(f"{share:.1%}" for share in shares)
            headings += ["stays"] if is_wide else [f"to {j}" for j in range(self.n_clusters)]
        return Table(counted(self.n_clusters, "cluster"), headings, rows)


def clusters_of(clustering: Clustering) -> Clusters:
    """Return the object behind a clustering."""
    return clustering._clusters


def find_clusters(embedding: Family, n: int, dynamics: Dynamics) -> Clustering:
    """Cluster the embedded support of the reference density, and number from left to right."""
    points, weights = dynamics.support
    found = cluster_points(embedding.evaluate(points), n, weights)
    # On a line, a cluster's place is that of its first point. In a box, it is its representative's.
    if points.ndim == 1:
        places = points[np.unique(found.labels, return_index=True)[1]]
    else:
        member = np.eye(len(found.centers))[found.labels]
        places = central_points(embedding.domain, points, weights[:, None] * member)[:, 0]
    rule = NearestCenter(embedding, found.ordered_by(places[found.labels]).centers)
    return (NodeClustering if dynamics.nodes else Clustering)(rule, dynamics)


def stochastic(flows: Array) -> Array:
    """Divide each row by its sum. A set from which no step starts becomes absorbing."""
    sums = flows.sum(axis=-1, keepdims=True)
    return np.where(sums > 0, flows / np.where(sums > 0, sums, 1), np.eye(flows.shape[-1]))


def _differ_in_length(parts: Sequence[object]) -> bool:
    if not parts or not isinstance(parts[0], Sized) or isinstance(parts[0], str):
        return False
    return len({len(each) if isinstance(each, Sized) else -1 for each in parts}) > 1
