"""An order of the nodes in which similar nodes are neighbours."""

from __future__ import annotations

import numpy as np

from ...spaces.domains import Array
from .low_rank import group_means
from .profiles import group

_SHORTER = 1e-9  # a path must gain this much to count as shorter, so that the search ends


def arrange(points: Array, cells: int) -> tuple[Array, Array]:
    """Return each node's cell, numbered along a short path, and its position in [0, 1].

    The path passes through the centres of the cells, so it follows a curve of any shape, and ends
    one cluster before it begins the next. Inside a cell, nodes are sorted along the path.
    """
    labels = group(points, cells)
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
