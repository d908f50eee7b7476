"""Where clusters lie: the rule that labels a point, and the parts of the domain that it gives."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np

from ..errors import UnavailableError
from ..runtime.caching import cached_property
from ..spaces.domains import Array, Axis, Domain
from ..spaces.families import Family
from ..spaces.functions import in_chunks, values_at
from ..spaces.partitions import Cells, Labelling
from ..spaces.piecewise import node_intervals
from ..spaces.points import embed, is_missing, wrap
from .clusterer import nearest
from .dynamics import Dynamics

_BISECTIONS = 60  # enough to locate a boundary to the last bit
_TYPICAL_WIDTH = 8  # functions in an embedding; it only sets the size of the chunks


@dataclass(frozen=True, eq=False)
class NearestCenter:
    """Labels a point by the centre that is nearest to it in an embedding."""

    embedding: Family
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


class NodeRegions(Regions):
    """The regions of clusters of nodes. They are too many intervals to search for their ends."""

    def __init__(self, rule: NearestCenter, dynamics: Dynamics) -> None:
        super().__init__(rule, dynamics.support)
        self.nodes, self._dynamics = node_intervals(len(dynamics.nodes or ())), dynamics

    @cached_property
    def labels(self) -> Array:
        """The cluster of each node, and -1 where no step starts or ends."""
        x = self.nodes.centers
        is_visited = values_at(self._dynamics.mu, x) + values_at(self._dynamics.nu, x) > 0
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
