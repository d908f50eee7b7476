"""The clusters of each view, by k-means on its slowest functions."""

from __future__ import annotations

from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np

from ..networks.graphons.positions import directions
from ..spaces.domains import Array
from ..spaces.function_sets import Functions
from ..spaces.l2 import reciprocal
from ..spaces.piecewise import Steps
from ..spaces.points import columns
from ..spectral.clustering import NearestCenter
from ..spectral.kmeans import kmeans, lloyd, nearest
from .views import SlowFunctions, SlowPart, Views

# Where several divisions are about as good, as on a circle, the earlier one must be kept. So a new
# one replaces it only if its sum of squared distances is under this share.
_CLEARLY_BETTER = 0.85
_PERSISTENCE = 0.75  # a function counts so much more if the earlier clusters explain all of it
_ENDED = 0.04  # a function has ended if its echo from the future is under this share of the usual
_LOYALTY = 0.7  # a node is drawn to its earlier cluster with this weight, against 1 for its edges
_NO_ECHO = 1e-14  # a smaller one is rounding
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
    for view, (count, own) in enumerate(zip(counts, slow.views)):
        # A cluster of the step may lie where this view has no mass.
        count = min(count, 1 + int(np.sum(own.echoes > _NO_ECHO)))
        points, weights = views.support(view)
        ends, masses = points[:0], np.empty((0, 0))
        if before:
            ends, masses = views.carried(view - 1, before.rule.locate, len(before.rule))
        embedding = _embedding(own, count, ends, masses)
        if slow.spectra.communities is not None:
            embedding = _steadied(embedding, ends, masses)
        embedded, arrived = embedding.evaluate(points), embedding.evaluate(ends)
        centers = _centers(embedded, weights, count, _means(masses, arrived))
        order = np.argsort(columns(points)[0], kind="stable")
        centers = centers[list(dict.fromkeys(nearest(embedded, centers)[order].tolist()))]
        inflows = masses.T @ np.eye(len(centers))[nearest(arrived, centers)]
        rule, labels = NearestCenter(embedding, centers), nearest(embedded, centers)
        before = Division(rule, (points, weights), labels, inflows)
        yield before


def _embedding(slow: SlowFunctions, count: int, ends: Array, masses: Array) -> Functions:
    """Return one function less than there are clusters.

    Of functions that are about equally slow, those win that tell the earlier clusters apart, whose
    `masses` have arrived at the points `ends`. If the count changes, or one of the functions
    ends here, the future decides.
    """
    size = min(2 * max(count, masses.shape[1]), len(slow.echoes))
    functions, roots = slow.functions[:size], np.sqrt(slow.echoes[:size])
    explained = _explained(functions.evaluate(ends), masses)
    preference = roots[:, None] * (np.eye(size) + _PERSISTENCE * explained) * roots
    future, before = slow.future[:size, :size], masses.shape[1]
    kept = _leading(preference, count - 1)
    if before not in (0, count):
        kept = _leading(preference, max(count, before))
        kept = kept @ _leading(kept.T @ future @ kept, count - 1)
    lasting = _leading(future, count - 1)
    if count > 1 and _weakest(future, kept) < _ENDED * _weakest(future, lasting) - _NO_ECHO:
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


def _steadied(embedding: Functions, ends: Array, masses: Array) -> Functions:
    """Scale each node's row to the length 1, since its length mostly shows the degree.

    Then draw it towards the mean of its earlier cluster, which decides if its edges say little.
    """
    assert isinstance(embedding, Steps) and embedding.values is not None
    rows, nodes = directions(embedding.values), embedding.partition.locate(ends)
    rows[nodes] += _LOYALTY * masses @ _means(masses, rows[nodes])
    return Steps(embedding.partition, directions(rows))


def _means(masses: Array, rows: Array) -> Array:
    return reciprocal(masses.sum(axis=0))[:, None] * (masses.T @ rows)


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
