"""Metastable or coherent sets, from k-means on a few eigenfunctions or singular functions."""

from __future__ import annotations

from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from ..data.moments import Labelling
from ..errors import UnavailableError
from ..spaces.domains import Array, Axis, Domain, describe, embed, flatten, is_missing
from ..spaces.function_sets import Functions
from ..spaces.functions import in_chunks
from ..spaces.partitions import Cells
from ..tables import Table, Tabular
from .kmeans import kmeans, nearest
from .origin import Origin
from .pcca import membership_map


@dataclass(frozen=True, eq=False)
class Nearest:
    """Labels a point by the centre that is nearest to it in an embedding."""

    embedding: Functions
    centers: Array

    def __len__(self) -> int:
        return len(self.centers)

    def locate(self, points: Array) -> Array:
        """Return the label of each point."""
        return in_chunks(lambda x: nearest(self.embedding.evaluate(x), self.centers), points, 8)


def stochastic(flows: Array) -> Array:
    """Divide each row by its sum. A set that no step leaves from keeps its walker."""
    sums = flows.sum(axis=-1, keepdims=True)
    return np.where(sums > 0, flows / np.where(sums > 0, sums, 1), np.eye(flows.shape[-1]))


class Clustering(Tabular):
    """A division of the domain into metastable or coherent sets.

    Clusters are numbered from 0, from left to right. Get one from a decomposition's ``cluster``.

    Examples
    --------
    >>> clustering = to.Koopman(to.examples.triple_peak()).eig(3).cluster()
    >>> clustering.boundaries.round(2), clustering.predict([0.2, 0.5, np.nan])
    (array([0.37, 0.63]), array([ 0,  1, -1]))
    """

    def __init__(self, rule: Nearest, origin: Origin) -> None:
        self._rule, self.dynamics = rule, origin

    @classmethod
    def _find(cls, embedding: Functions, n: int, origin: Origin) -> Clustering:
        points, weights = origin.support
        embedded = embedding.evaluate(points)
        centers = kmeans(embedded, weights, n)
        used, first = np.unique(nearest(embedded, centers), return_index=True)
        found = cls(Nearest(embedding, centers[used]), origin)
        place = first if points.ndim == 1 else found.representatives[:, 0]
        return cls(Nearest(embedding, centers[used[np.argsort(place)]]), origin)

    @property
    def domain(self) -> Domain:
        """What is divided."""
        return self._rule.embedding.domain

    @property
    def n_clusters(self) -> int:
        """The number of clusters."""
        return len(self._rule)

    @cached_property
    def _support_labels(self) -> Array:
        return self._rule.locate(self.dynamics.support[0])

    @cached_property
    def _changes(self) -> tuple[Array, Array]:
        """On a line, where the label changes, and the label before the first and after each."""
        axis = self.domain
        if not isinstance(axis, Axis):
            raise UnavailableError("Only clusters on a line have boundaries. Use predict(x).")
        points, labels = self.dynamics.support[0], self._support_labels
        if axis.periodic:
            points, labels = (
                np.append(points, points[0] + axis.length),
                np.append(labels, labels[0]),
            )
        at = np.flatnonzero(np.diff(labels))
        lower, upper = points[at], points[at + 1]
        for _ in range(60 if len(at) else 0):
            middle = (lower + upper) / 2
            same = self._rule.locate(axis.wrap(middle)) == labels[at]
            lower, upper = np.where(same, middle, lower), np.where(same, upper, middle)
        order = np.argsort(axis.wrap(upper))
        after = labels[at + 1][order]
        first = after[-1] if axis.periodic and len(at) else labels[0]
        return axis.wrap(upper)[order], np.append(first, after)

    @property
    def boundaries(self) -> Array:
        """On an interval or a circle, the sorted points at which the cluster changes."""
        return self._changes[0].copy()

    @cached_property
    def _sets(self) -> tuple[Labelling, Array]:
        """Sets that are quick to find, and the cluster of each."""
        if not isinstance(self.domain, Axis):
            return self._rule, np.arange(self.n_clusters)
        edges = np.concatenate([[self.domain.a], self.boundaries, [self.domain.b]])
        return Cells(self.domain, np.unique(edges)), self._changes[1][np.diff(edges) > 0]

    def predict(self, x: ArrayLike) -> Any:
        """Return the cluster of each point, and -1 for a missing one."""
        points, shape = flatten(self.domain, x)
        sets, cluster = self._sets
        labels, known = np.full(len(points), -1), ~is_missing(points)
        labels[known] = cluster[sets.locate(points[known])]
        return labels.reshape(shape)[()]

    @cached_property
    def labels(self) -> Any:
        """The cluster of each sample, -1 where it is missing; for a finite graph, of each node.

        For a list of trajectories, this is a list of arrays.
        """
        if nodes := self.dynamics.nodes:
            return self.predict((np.arange(len(nodes)) + 0.5) / len(nodes))
        labels = self.dynamics.labels(self.predict)
        if labels is None:
            raise UnavailableError("There are no samples here to label. Use predict(x).")
        return labels

    @property
    def members(self) -> list[list[Any]]:
        """For a finite graph, the nodes of each cluster."""
        nodes = self.dynamics.nodes
        if nodes is None:
            raise UnavailableError("Only the clusters of a finite graph have nodes. Use labels.")
        return [
            [nodes[i] for i in np.flatnonzero(self.labels == c)] for c in range(self.n_clusters)
        ]

    @cached_property
    def transition_matrix(self) -> Array:
        """The probability of one step from cluster i to cluster j. Each row sums to 1.

        For data it comes from counting the pairs, forwards only.
        """
        member = np.eye(self.n_clusters)[self._sets[1]]
        matrix = stochastic(member.T @ self.dynamics.flows(self._sets[0]) @ member)
        matrix.flags.writeable = False
        return matrix

    @property
    def populations(self) -> Array:
        """The share of the reference density, or of the samples, in each cluster."""
        return np.bincount(self._support_labels, self.dynamics.support[1], self.n_clusters)

    @property
    def dwell_times(self) -> Array:
        r"""The mean length of a stay in each cluster, :math:`\mathrm{lag} / (1 - c_{ii})`."""
        leaving = np.where(np.eye(self.n_clusters), 0, self.transition_matrix).sum(axis=1)
        with np.errstate(divide="ignore"):
            return self.dynamics.lag / leaving

    @cached_property
    def representatives(self) -> Array:
        """For each cluster, the point of it that is nearest to its mean."""
        points, weights = self.dynamics.support
        coordinates = embed(self.domain, points)
        if points.ndim > 1:
            lengths = [
                axis.length for axis in self.domain.factors for _ in range(1 + axis.periodic)
            ]
            coordinates = coordinates / lengths
        chosen = []
        for cluster in range(self.n_clusters):
            inside = np.flatnonzero(self._support_labels == cluster)
            mean = np.average(coordinates[inside], axis=0, weights=weights[inside])
            chosen.append(inside[((coordinates[inside] - mean) ** 2).sum(axis=1).argmin()])
        return points[chosen]

    @cached_property
    def _membership_map(self) -> Array:
        points, weights = self.dynamics.support
        return membership_map(self._rule.embedding.evaluate(points), weights, self._support_labels)

    def memberships(self, x: ArrayLike) -> Array:
        """Return how much each point belongs to each cluster, by PCCA+.

        The clusters run along the last axis. The values are non-negative and sum to 1; a point with
        none near 1 belongs to no cluster clearly.
        """
        mix = self._membership_map
        shares = np.maximum(mix[0] + self._rule.embedding(x) @ mix[1:], 0)
        return shares / shares.sum(axis=-1, keepdims=True)

    def as_table(self) -> Table:
        title = f"{self.n_clusters} cluster{'s' * (self.n_clusters > 1)}"
        if self.domain.dimension == 1 and 0 < len(self.boundaries) <= 12:
            title += ", with boundaries at " + ", ".join(f"{b:.6g}" for b in self.boundaries)
        headings = ["cluster", "share", "representative"]
        rows = [
            [i, f"{share:.1%}", describe(point)]
            for i, (share, point) in enumerate(zip(self.populations, self.representatives))
        ]
        try:
            steps = zip(rows, self.dwell_times, self.transition_matrix)
            rows = [[*row, f"{time:.4g}", *(f"{p:.1%}" for p in ps)] for row, time, ps in steps]
            headings += ["dwell time", *(f"to {j}" for j in range(self.n_clusters))]
        except UnavailableError:
            pass
        return Table(title, headings, rows)
