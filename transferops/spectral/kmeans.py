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
_ENTRIES = 1 << 16  # runs go together, to save calls, while their distances fit in the cache
_FEW_CENTERS, _MANY_POINTS = 16, 2000  # NumPy's argmax is slow along many rows as short as this
_SAME_POINT = 1e-18  # squared distance under which two points differ by rounding only


def nearest(points: Array, centers: Array) -> Array:
    """Return the index of the centre that is nearest to each point."""
    offsets = (centers**2).sum(axis=1) / 2
    if len(centers) > _FEW_CENTERS or len(points) < _MANY_POINTS:
        return np.argmax(points @ centers.T - offsets, axis=1)
    scores = centers @ points.T
    scores -= offsets[:, None]
    best, found = scores.max(axis=0), np.zeros(len(points), np.int8)
    searching = np.ones(len(points), bool)
    for row in scores[:-1]:
        searching &= row < best
        found += searching
    return found.astype(np.intp)


def memberships(points: Array, centers: Array) -> Array:
    """Return for each centre, a row, whether it is the nearest to each point.

    Leading axes of either array stand for separate problems.
    """
    scores = centers @ points.swapaxes(-1, -2)
    scores -= (centers**2).sum(axis=-1, keepdims=True) / 2
    member = scores == scores.max(axis=-2, keepdims=True)
    if np.count_nonzero(member) * member.shape[-2] > member.size:  # the first one keeps a tie
        member &= member.cumsum(axis=-2) == 1
    return member


def lloyd(points: Array, weights: Array, centers: Array, tolerance: float = 0) -> Array:
    """Move each centre to the mean of the points nearest to it, until none moves by `tolerance`.

    A leading axis of `centers` stands for separate problems. Points and weights may have it too.
    """
    if centers.ndim == 2:
        return lloyd(points, weights, centers[None], tolerance)[0]
    points = np.broadcast_to(points, (len(centers), *points.shape[-2:]))
    weights = np.broadcast_to(weights, points.shape[:2])
    found, moving = centers.astype(float), np.arange(len(centers))
    for _ in range(_MOST_ITERATIONS):
        shares, before = memberships(points, found[moving]) * weights[:, None], found[moving]
        masses = shares.sum(axis=2, keepdims=True)
        found[moving] = np.divide(shares @ points, masses, out=before.copy(), where=masses > 0)
        moved = (np.abs(found[moving] - before) > tolerance).any(axis=(1, 2))
        if not moved.any():
            break
        if not moved.all():
            moving, points, weights = moving[moved], points[moved], weights[moved]
    return found


def kmeans(
    points: Array, weights: Array, n: int, restarts: int = _RESTARTS, tolerance: float = 0
) -> Array:
    """Return the best centres of several runs, each seeded by k-means++."""
    rng = np.random.default_rng(0)
    if len(points) > _MOST_POINTS:
        points, weights = _coreset(points, weights, rng)
    points = np.asfortranarray(points)  # NumPy's inner loops should be long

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

    starts = np.array([seeds() for _ in range(restarts)])
    together = max(1, _ENTRIES // (n * len(points)))
    groups = (starts[i : i + together] for i in range(0, restarts, together))
    runs = [lloyd(points, weights, group, tolerance) for group in groups]
    return min(np.concatenate(runs), key=inertia)


def _coreset(points: Array, weights: Array, rng: np.random.Generator) -> tuple[Array, Array]:
    """Draw a weighted sample that prefers distant points, so that it keeps small clusters."""
    shares = weights / weights.sum()
    spread = shares * ((points - shares @ points) ** 2).sum(axis=1)
    chances = shares + spread / (spread.sum() or 1)
    counts = rng.multinomial(_MOST_POINTS, chances / chances.sum())
    return points[counts > 0], (counts * shares)[counts > 0] / chances[counts > 0]
