"""The positions of the nodes: as points that are close if their edges are alike, and in a row."""

from __future__ import annotations

import numpy as np

from ...spaces.domains import Array
from ...spectral.clusterer import cluster_points, nearest
from .tables import SINGLE, LowRank, chunks, group_means, inner_products

_SMALLEST_DEGREE = 0.05  # relative to the mean; an estimated degree may be zero or negative
_NEGLIGIBLE = 1e-8  # a direction with this share of the largest square holds rounding errors
_SAMPLE = 4096  # k-means sees this many nodes, and the others join the nearest centre
_DIGITS = 4  # profiles that agree to this many digits count as equal

_SHORTER = 1e-9  # a path must gain this much to count as shorter, so that the search ends


def profiles(table: LowRank, dimension: int) -> Array:
    """Return principal coordinates of each node's row and column of D^(-1/2) P D^(-1/2).

    The degrees D put the noise of all nodes on one scale, as the Hellinger distance does.
    """
    factors, core = table.factors, table.core
    if not core.any():
        return np.zeros((len(factors), 1), SINGLE)
    degrees = factors @ ((core + core.T) @ factors.sum(axis=0, dtype=float)).astype(SINGLE)
    degrees = np.maximum(degrees / degrees.mean(), _SMALLEST_DEGREE)
    scaled = factors / np.sqrt(degrees)[:, None]
    gram = inner_products(scaled, scaled)
    squares, axes = np.linalg.eigh(gram)
    root = axes * np.sqrt(np.maximum(squares, 0))
    coordinates = np.hstack([core @ root, core.T @ root])
    squares, axes = np.linalg.eigh(coordinates.T @ gram @ coordinates)
    count = min(dimension, int(np.sum(squares > _NEGLIGIBLE * squares[-1])))
    leading = axes[:, ::-1][:, :count] * np.sqrt(len(factors) / squares[-1])
    return scaled @ (coordinates @ leading).astype(SINGLE)


def group_labels(points: Array, count: int, restarts: int = 1) -> Array:
    """Label the points 0, 1, ... by k-means, with at most `count` groups and no empty one."""
    sample = np.random.default_rng(0).permutation(len(points))[:_SAMPLE]
    distinct, weights = np.unique(
        points[sample].astype(float).round(_DIGITS), axis=0, return_counts=True
    )
    centers = cluster_points(
        distinct, min(count, len(distinct)), weights, restarts=restarts
    ).centers
    labels = np.concatenate([nearest(points[k], centers) for k in chunks(len(points))])
    return np.unique(labels, return_inverse=True)[1]


def seriate(points: Array, cells: int) -> tuple[Array, Array]:
    """Return each node's cell, numbered along a short path, and its position in [0, 1].

    The path passes through the centres of the cells, so it follows a curve of any shape, and ends
    one cluster before it begins the next. Inside a cell, nodes are sorted along the path.
    """
    labels = group_labels(points, cells)
    centers = group_means(points, labels)
    path = _short_path(centers)
    if np.linalg.norm(centers[path[0]]) > np.linalg.norm(centers[path[-1]]):
        path = path[::-1]  # the end with the lower degree comes first
    labels = np.argsort(path)[labels]
    tangents = np.gradient(centers[path], axis=0) if len(path) > 1 else centers
    progress = np.einsum("nd,nd->n", points, tangents.astype(points.dtype)[labels])
    ranks = np.argsort(np.lexsort((progress, labels)))
    return labels, (ranks + 0.5) / len(ranks)


def _short_path(points: Array) -> Array:
    """Start along the principal axis, and reverse stretches while the path gets shorter (2-opt)."""
    centered = points - points.mean(axis=0)
    order = np.argsort(np.linalg.svd(centered, full_matrices=False)[0][:, 0])
    # An extra point at distance zero from all others leaves the two ends free.
    distances = np.pad(np.linalg.norm(points[:, None] - points, axis=2), (0, 1))
    path = np.concatenate([[len(points)], order, [len(points)]])
    while True:
        starts, ends = path[:-1], path[1:]
        steps = distances[starts, ends]
        replacements = distances[np.ix_(starts, starts)] + distances[np.ix_(ends, ends)]
        gains = np.triu(steps[:, None] + steps - replacements, 1)
        i, j = np.unravel_index(gains.argmax(), gains.shape)
        if gains[i, j] < _SHORTER:
            return path[1:-1]
        path[i + 1 : j + 1] = path[j:i:-1]
