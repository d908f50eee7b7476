"""Nodes as points in space, close to each other if they have similar edge probabilities."""

from __future__ import annotations

import numpy as np

from ...spaces.domains import Array
from ...spectral.kmeans import kmeans, nearest
from .low_rank import SINGLE, LowRank, chunks, inner_products

_SMALLEST_DEGREE = 0.05  # relative to the mean; an estimated degree may be zero or negative
_NEGLIGIBLE = 1e-8  # a direction with this share of the largest square holds rounding errors
_SAMPLE = 4096  # k-means sees this many nodes, and the others join the nearest centre
_DIGITS = 4  # profiles that agree to this many digits count as equal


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


def group(points: Array, count: int, restarts: int = 1) -> Array:
    """Label the points 0, 1, ... by k-means, with at most `count` groups and no empty one."""
    sample = np.random.default_rng(0).permutation(len(points))[:_SAMPLE]
    distinct, weights = np.unique(
        points[sample].astype(float).round(_DIGITS), axis=0, return_counts=True
    )
    centers = kmeans(distinct, weights, min(count, len(distinct)), restarts)
    labels = np.concatenate([nearest(points[k], centers) for k in chunks(len(points))])
    return np.unique(labels, return_inverse=True)[1]


def directions(points: Array) -> Array:
    """Scale each node's point to the length 1, which removes the effect of its degree."""
    lengths = np.sqrt(np.einsum("ij,ij->i", points, points))[:, None]
    return points / np.where(lengths > 0, lengths, 1)
