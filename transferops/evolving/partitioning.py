"""The clusters of each view, by k-means on its slowest functions."""

from __future__ import annotations

from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np

from ..spaces.domains import Array, columns
from ..spaces.function_sets import Functions
from ..spaces.l2 import reciprocal
from ..spaces.piecewise import Steps
from ..spectral.clustering import NearestCenter
from ..spectral.kmeans import kmeans, lloyd, nearest
from .protocol import SlowPart, Views

# Where several divisions are about as good, as on a circle, the earlier one must be kept. So a new
# one replaces it only if its sum of squared distances is under this share.
_CLEARLY_BETTER = 0.85
_RESTARTS = 8  # half the usual number, since the earlier division is a further start


@dataclass(frozen=True, eq=False)
class Division:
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


def divisions(views: Views, slow: SlowPart, counts: Array) -> Iterator[Division]:
    """Yield the division of each view into its number of clusters."""
    before: Division | None = None
    for view, count in enumerate(counts):
        embedding = _embedding(slow, view, count, counts[max(view - 1, 0)])
        points, weights = views.support(view)
        embedded = embedding.evaluate(points)
        arrived, masses = embedded[:0], np.empty((0, 0))
        if before:
            ends, masses = views.carried(view - 1, before.rule.locate, len(before.rule))
            arrived = embedding.evaluate(ends)
        inherited = reciprocal(masses.sum(axis=0))[:, None] * (masses.T @ arrived)
        centers = _centers(embedded, weights, count, inherited)
        order = np.argsort(columns(points)[0], kind="stable")
        centers = centers[list(dict.fromkeys(nearest(embedded, centers)[order].tolist()))]
        inflows = masses.T @ np.eye(len(centers))[nearest(arrived, centers)]
        rule, labels = NearestCenter(embedding, centers), nearest(embedded, centers)
        before = Division(rule, (points, weights), labels, inflows)
        yield before


def _embedding(slow: SlowPart, view: int, count: int, count_before: int) -> Functions:
    """Return one function less than there are clusters.

    After a merger, the functions that only the past supports are left out.
    """
    functions, future = slow.functions[view]
    size = min(max(count, count_before) - 1, len(functions))
    kept = np.linalg.eigh(future[:size, :size])[1][:, ::-1][:, : count - 1]
    # The last column is zero. It keeps the embedding of a single cluster from being empty.
    coefficients = np.zeros((len(functions), kept.shape[1] + 1))
    coefficients[:size, :-1] = kept
    embedding = functions.linear_combinations(coefficients)
    if slow.spectra.communities is None:
        return embedding
    # The length of a node's row mostly shows its degree, and the direction its cluster.
    assert isinstance(embedding, Steps) and embedding.values is not None
    lengths = np.linalg.norm(embedding.values, axis=1, keepdims=True)
    return Steps(embedding.partition, embedding.values * reciprocal(lengths))


def _centers(points: Array, weights: Array, count: int, inherited: Array) -> Array:
    def inertia(centers: Array) -> float:
        return float(weights @ ((points - centers[nearest(points, centers)]) ** 2).sum(axis=1))

    # A view may hold fewer different points than clusters were counted for its step.
    count = min(count, len(np.unique(points.round(6), axis=0)))
    fresh = kmeans(points, weights, count, _RESTARTS)
    if len(inherited) != count:
        return fresh
    inherited = lloyd(points, weights, inherited)
    return fresh if inertia(fresh) < _CLEARLY_BETTER * inertia(inherited) else inherited
