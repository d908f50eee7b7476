"""Forwards to `clusterer`."""

from __future__ import annotations

from ..spaces.domains import Array
from .clusterer import cluster_points, lloyd, memberships, nearest

__all__ = ["kmeans", "lloyd", "memberships", "nearest"]


def kmeans(points: Array, weights: Array, n: int, restarts: int) -> Array:
    """Return the centres of `cluster_points`."""
    return cluster_points(points, n, weights, restarts=restarts).centers
