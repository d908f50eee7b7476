"""The clusters of a finite graph, which are sets of named nodes."""

from __future__ import annotations

from collections.abc import Hashable, Iterable
from contextlib import suppress
from functools import cached_property
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from ..errors import InputError, UnavailableError
from ..spaces.domains import Array
from ..spaces.function_sets import Functions
from ..spaces.nodes import node_intervals
from ..spaces.partitions import Labelling
from ..tables import Table
from .clustering import Clustering, NearestCenter, Regions
from .dynamics import Dynamics
from .kmeans import kmeans, nearest

_MEMBERS_SHOWN = 3
_MOST_FLOWS_SHOWN = 10  # with more clusters, a row of the table would not fit on a screen


class NodeRegions(Regions):
    """The regions of clusters of nodes. They are too many intervals to search for their ends."""

    def __init__(self, rule: NearestCenter, dynamics: Dynamics) -> None:
        super().__init__(rule, dynamics.support)
        self.nodes, self._dynamics = node_intervals(len(dynamics.nodes or ())), dynamics

    @cached_property
    def labels(self) -> Array:
        """The cluster of each node, and -1 where no step starts or ends."""
        x = self.nodes.centers
        is_visited = self._dynamics.mu.evaluate(x) + self._dynamics.nu.evaluate(x) > 0
        labels = np.where(is_visited, self.rule.locate(x), -1)
        labels.flags.writeable = False
        return labels

    @cached_property
    def intervals(self) -> tuple[Array, Array]:
        changes = np.flatnonzero(np.diff(self.labels)) + 1
        return changes / len(self.labels), self.labels[np.append(0, changes)]

    @cached_property
    def pieces(self) -> tuple[Labelling, Array]:
        return self.rule, np.arange(len(self.rule))

    def locate(self, points: Array) -> Array:
        return np.where(np.isnan(points), -1, self.labels[self.nodes.locate(np.nan_to_num(points))])


class NodeClustering(Clustering):
    """A division of a graph's nodes. Clusters are numbered in the order of their first nodes."""

    regions: NodeRegions

    def __init__(
        self, rule: NearestCenter, dynamics: Dynamics, transition_matrix: Array | None = None
    ) -> None:
        super().__init__(rule, dynamics, transition_matrix)
        self.regions = NodeRegions(rule, dynamics)

    @property
    def labels(self) -> Array:
        """The cluster of each node, and -1 for a node without edges."""
        return self.regions.labels

    @property
    def sizes(self) -> Array:
        """The number of nodes in each cluster."""
        return np.bincount(self.labels[self.labels >= 0], minlength=self.n_clusters)

    @cached_property
    def _places(self) -> dict[Hashable, int]:
        return {name: i for i, name in enumerate(self.dynamics.nodes or ())}

    def _points(self, x: Any) -> ArrayLike:
        """Turn names of nodes into points of [0, 1]. Floats are such points already."""
        middles = self.regions.nodes.centers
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
        return self.shares_at(points) * (super().predict(points) >= 0)[..., None]

    def shares_at(self, points: ArrayLike) -> Array:
        """Return the memberships at points of [0, 1]."""
        return super().memberships(points)

    def _table(self) -> Table:
        nodes, weights = self.dynamics.nodes or (), self.dynamics.mu(self.regions.nodes.centers)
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
        return Table(f"{self.n_clusters} cluster{'s' * (self.n_clusters > 1)}", headings, rows)


def find_node_clusters(embedding: Functions, n: int, dynamics: Dynamics) -> NodeClustering:
    """Run k-means on the embedded nodes, weighted by the reference density."""
    points, weights = dynamics.support
    embedded = embedding.evaluate(points)
    centers = kmeans(embedded, weights, n)
    used, first = np.unique(nearest(embedded, centers), return_index=True)
    return NodeClustering(NearestCenter(embedding, centers[used[np.argsort(first)]]), dynamics)
