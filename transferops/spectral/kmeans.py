"""Weighted k-means on a few thousand points, or on a sample of more.

It is written here because importing scikit-learn takes longer than a whole analysis.
"""

from __future__ import annotations

import numpy as np

from ..errors import InputError
from ..spaces.domains import Array

_MOST_ITERATIONS = 300  # a safeguard; Lloyd's method stops long before
_RESTARTS = 16  # each may end in a local minimum, and each is cheap
_MOST_POINTS = 50_000  # a sample of this size gives the centres to a fraction of a percent
_SAME_POINT = 1e-18  # squared distance under which two points differ by rounding only


def nearest(points: Array, centers: Array) -> Array:
    """Return the index of the centre that is nearest to each point."""
    return np.argmax(points @ centers.T - (centers**2).sum(axis=1) / 2, axis=1)


def lloyd(points: Array, weights: Array, centers: Array) -> Array:
    """Move the centres until each is the mean of the points nearest to it."""
    labels = np.empty(0, np.intp)
    for _ in range(_MOST_ITERATIONS):
        labels, previous = nearest(points, centers), labels
        if np.array_equal(labels, previous):
            break
        shares = np.equal.outer(np.arange(len(centers)), labels) * weights
        masses = shares.sum(axis=1, keepdims=True)
        centers = np.divide(shares @ points, masses, out=centers.copy(), where=masses > 0)
    return centers


def kmeans(points: Array, weights: Array, n: int, restarts: int = _RESTARTS) -> Array:
    """Return the best centres of several runs, each seeded by k-means++."""
    rng = np.random.default_rng(0)
    if len(points) > _MOST_POINTS:
        points, weights = _coreset(points, weights, rng)

    def seeds() -> Array:
        chosen, distances = [], np.ones(len(points))
        for count in range(n):
            chances = np.cumsum(weights * (distances > _SAME_POINT) * distances)
            if not chances[-1]:
                raise InputError(
                    f"The functions tell only {count} kinds of state apart, not {n}. "
                    "Ask for fewer clusters."
                )
            chosen.append(points[np.searchsorted(chances, rng.random() * chances[-1], "right")])
            new = ((points - chosen[-1]) ** 2).sum(axis=1)
            distances = np.minimum(distances, new) if count else new
        return np.array(chosen)

    def inertia(centers: Array) -> float:
        return float(weights @ ((points - centers[nearest(points, centers)]) ** 2).sum(axis=1))

    return min((lloyd(points, weights, seeds()) for _ in range(restarts)), key=inertia)


def _coreset(points: Array, weights: Array, rng: np.random.Generator) -> tuple[Array, Array]:
    """Draw a weighted sample that prefers distant points, so that it keeps small clusters."""
    shares = weights / weights.sum()
    spread = shares * ((points - shares @ points) ** 2).sum(axis=1)
    chances = shares + spread / (spread.sum() or 1)
    counts = rng.multinomial(_MOST_POINTS, chances / chances.sum())
    return points[counts > 0], (counts * shares)[counts > 0] / chances[counts > 0]
