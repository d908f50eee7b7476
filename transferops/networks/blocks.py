"""From a few functions on the nodes to clusters, and a measure of how much they explain."""

from __future__ import annotations

from typing import TYPE_CHECKING

import numpy as np

from ..spaces.domains import Array
from ..spectral.kmeans import kmeans, lloyd, nearest
from .process import indicators

if TYPE_CHECKING:
    from scipy.sparse import csr_array

_SAMPLE, _SAMPLE_PER_CLUSTER = 10_000, 100  # nodes on which the centres are found
_MOST_RESTARTS, _RESTART_WORK = 8, 5e7  # fewer restarts if nodes times clusters squared is large
_ROUNDS = 3  # of the block model; further ones changed little on the benchmark's networks
_LEAST_SPREAD = 1e-4  # of the nodes around their centres; a smaller one is rounding


def find_centers(points: Array, k: int) -> Array:
    """Return the centres of k-means. One start is that of Damle, Minden and Ying (2019)."""
    from scipy.linalg import qr

    size = max(_SAMPLE, _SAMPLE_PER_CLUSTER * k)
    if len(points) > size:
        points = points[np.random.default_rng(0).choice(len(points), size, replace=False)]
    points, weights = points.astype(float), np.ones(len(points))
    # Pivoting picks nearly orthogonal points, so it finds each of very many clear clusters.
    found = [lloyd(points, weights, points[qr(points.T, mode="r", pivoting=True)[1][:k]])]
    if restarts := min(_MOST_RESTARTS, int(_RESTART_WORK / (len(points) * k * k))):
        found.append(kmeans(points, weights, k, restarts))
    centers = min(found, key=lambda each: np.sum((points - each[nearest(points, each)]) ** 2))
    return centers[np.unique(nearest(points, centers))].astype(np.float32)


def flows_between(weights: csr_array, labels: Array) -> Array:
    """Return the total weight from each cluster to each cluster."""
    member = indicators(labels, labels.max() + 1)
    return member.T.astype(float) @ (weights @ member.toarray())


def information(weights: csr_array, labels: Array) -> float:
    """Return the mutual information, in nats, of the clusters at the two ends of an edge.

    It is the log-likelihood of a block model with corrected degrees (Karrer and Newman, 2011).
    """
    flows = flows_between(weights, labels)
    flows /= flows.sum()
    chance = np.outer(flows.sum(axis=1), flows.sum(axis=0))
    return float(flows[flows > 0] @ np.log(flows[flows > 0] / chance[flows > 0]))


def memberships(weights: csr_array, symmetric: bool, points: Array, centers: Array) -> Array:
    """Return the probability of each cluster for each node.

    It joins the node's distances to the centres with what a block model makes of its neighbours'
    clusters. No round may leave a cluster without nodes.
    """
    from scipy.special import softmax

    closeness = 2 * points @ centers.T - (centers**2).sum(axis=1)
    spread = np.mean((points**2).sum(axis=1) - closeness.max(axis=1))
    closeness /= max(spread, _LEAST_SPREAD)
    shares = indicators(closeness.argmax(axis=1), len(centers)).toarray()
    for _ in range(_ROUNDS):
        neighbours = weights @ shares
        flows = (shares.T @ neighbours).astype(float)
        chance = np.outer(flows.sum(axis=1), flows.sum(axis=0)) / flows.sum()
        affinity = np.log((flows + 1) / (chance + 1)).astype(np.float32)
        evidence = closeness + np.log(shares.mean(axis=0)) + neighbours @ affinity.T
        if not symmetric:
            evidence += (weights.T @ shares) @ affinity
        if not np.bincount(evidence.argmax(axis=1), minlength=len(centers)).all():
            break
        shares = softmax(evidence, axis=1)
    return shares
