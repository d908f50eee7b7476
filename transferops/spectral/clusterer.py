"""From weighted points in an embedding to clusters: hard ones by k-means, and soft ones by PCCA+.

Signals, operators, graphs and evolutions differ in their embeddings, and all of them end in
`cluster_points`. K-means is written here because importing scikit-learn takes longer than a whole
analysis.
"""

from __future__ import annotations

from dataclasses import dataclass, replace

import numpy as np

from ..errors import InputError
from ..runtime.caching import cached_property
from ..spaces.domains import Array

# K-means:
_MOST_ITERATIONS = 300  # a safeguard; Lloyd's method stops long before
_RESTARTS = 16  # each may end in a local minimum, and each is cheap
_MOST_POINTS = 50_000  # a sample of this size gives the centres to a fraction of a percent
_ENTRIES = 1 << 16  # runs go together, to save calls, while their distances fit in the cache
_FEW_CENTERS, _MANY_POINTS = 16, 2000  # NumPy's argmax is slow along many rows as short as this
_SAME_POINT = 1e-18  # squared distance under which two points differ by rounding only

# PCCA+:
_MOST_PROGRAMS = 20  # steps of the ascent; it usually stops after two or three
_MOST_CONSTRAINT_ROUNDS = 50
_FIRST_CONSTRAINTS = 64  # evenly spaced points, besides the extreme ones
_FEASIBLE = 1e-7  # the tolerance of the linear solver
_SMALLEST_DIVISOR = 1e-12  # stands for the mass of an empty cluster, or a deviation of zero
_LEAST_GAIN = 1e-10  # a smaller rise in crispness is rounding, and ends the ascent


@dataclass(frozen=True, eq=False)
class KMeans:
    """Weighted points, of which each belongs to the nearest of some centres."""

    points: Array
    weights: Array
    centers: Array

    @cached_property
    def labels(self) -> Array:
        """The cluster of each point."""
        return nearest(self.points, self.centers)

    @property
    def _residuals(self) -> Array:
        return self.points - self.centers[self.labels]

    @property
    def inertia(self) -> float:
        """The weighted sum of the squared distances from the points to their centres."""
        return float(self.weights @ (self._residuals**2).sum(axis=1))

    @property
    def within_variance(self) -> float:
        """The largest variance within the clusters, in any direction."""
        scaled = self._residuals * np.sqrt(self.weights)[:, None]
        return float(np.linalg.norm(scaled, 2) ** 2 / self.weights.sum())

    def ordered_by(self, positions: Array) -> KMeans:
        """Number the clusters by the lowest position of their points."""
        lowest = np.full(len(self.centers), np.inf)
        np.minimum.at(lowest, self.labels, positions)
        return replace(self, centers=self.centers[np.argsort(lowest, kind="stable")])


def cluster_points(
    points: Array,
    n: int,
    weights: Array | None = None,
    *,
    start: Array | None = None,
    restarts: int = _RESTARTS,
    tolerance: float = 0,
) -> KMeans:
    """Divide points into at most n clusters, of which none is empty, with the least inertia found.

    Lloyd's method runs from the centres `start`, if there are any, and from `restarts` seedings by
    k-means++. Each run ends when no centre moves by more than `tolerance`. The answer is the same
    in every call. Seeding raises `InputError` if fewer than n points differ.
    """
    weights = np.ones(len(points)) if weights is None else weights
    found = [] if start is None else [lloyd(points, weights, start, tolerance)]
    if restarts:
        found.append(_best_restart(points, weights, n, restarts, tolerance))
    best = min((KMeans(points, weights, each) for each in found), key=lambda fit: fit.inertia)
    is_used = np.bincount(best.labels, minlength=n) > 0
    return best if is_used.all() else replace(best, centers=best.centers[is_used])


def pivoted_start(points: Array, n: int) -> Array:
    """Return n nearly orthogonal points, by QR with pivoting (Damle, Minden and Ying, 2019).

    In a spectral embedding, they lie one in each of very many clear clusters.
    """
    from scipy.linalg import qr

    return points[qr(points.T, mode="r", pivoting=True)[1][:n]]


def unit_rows(points: Array) -> Array:
    """Scale each point to the length 1. For a graph's nodes, this removes the effect of degrees."""
    lengths = np.sqrt(np.einsum("ij,ij->i", points, points))[:, None]
    return points / np.where(lengths > 0, lengths, 1)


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


def _best_restart(points: Array, weights: Array, n: int, restarts: int, tolerance: float) -> Array:
    """Return the best centres of several runs, each seeded by k-means++."""
    rng = np.random.default_rng(0)
    if len(points) > _MOST_POINTS:
        points, weights = _coreset(points, weights, rng)
    points = np.asfortranarray(points)  # NumPy's inner loops should be long
    starts = np.array([_seeds(points, weights, n, rng) for _ in range(restarts)])
    together = max(1, _ENTRIES // (n * len(points)))
    groups = (starts[i : i + together] for i in range(0, restarts, together))
    runs = np.concatenate([lloyd(points, weights, group, tolerance) for group in groups])
    return min(runs, key=lambda centers: KMeans(points, weights, centers).inertia)


def _seeds(points: Array, weights: Array, n: int, rng: np.random.Generator) -> Array:
    """Draw n points, each with a chance of its weight times its squared distance to the others."""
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


def _coreset(points: Array, weights: Array, rng: np.random.Generator) -> tuple[Array, Array]:
    """Draw a weighted sample that prefers distant points, so that it keeps small clusters."""
    shares = weights / weights.sum()
    variances = shares * ((points - shares @ points) ** 2).sum(axis=1)
    chances = shares + variances / (variances.sum() or 1)
    counts = rng.multinomial(_MOST_POINTS, chances / chances.sum())
    return points[counts > 0], (counts * shares)[counts > 0] / chances[counts > 0]


def membership_map(embedded: Array, weights: Array, labels: Array) -> Array:
    """Return the matrix that turns (1, embedding) into one membership for each cluster.

    This is PCCA+ (Deuflhard and Weber, 2005). The memberships are the crispest linear combinations
    that are non-negative on the support and sum to 1. Crispness is convex, so its maximum is
    reached by a few linear programs, the first of which aims at the hard clusters.
    """
    from scipy.optimize import linprog

    n, mean = labels.max() + 1, weights @ embedded
    _, deviations, directions = np.linalg.svd((embedded - mean) * np.sqrt(weights)[:, None], False)
    axes = directions[: n - 1].T / np.maximum(deviations[: n - 1], _SMALLEST_DIVISOR)
    coordinates = np.block([[1, -mean @ axes], [np.zeros((len(mean), 1)), axes]])
    x = np.column_stack([np.ones(len(embedded)), embedded]) @ coordinates  # orthonormal

    def crispness(a: Array) -> float:
        return float(np.sum(a**2 / np.maximum(a[0], _SMALLEST_DIVISOR)))

    def vertex(objective: Array) -> Array:
        rows = _extremes(x)  # few points constrain the solution; they are added as needed
        for _ in range(_MOST_CONSTRAINT_ROUNDS):
            a = linprog(
                -objective.ravel(),
                A_ub=-np.kron(x[rows], np.eye(n)),
                b_ub=np.zeros(len(rows) * n),
                A_eq=np.kron(np.eye(n), np.ones(n)),
                b_eq=np.eye(n)[0],
                bounds=(-2, 2),
            ).x.reshape(n, n)
            if (x @ a).min() > -_FEASIBLE:
                break
            rows = np.union1d(rows, (x @ a).argmin(axis=0))
        return a

    best = (x.T * weights) @ np.eye(n)[labels]
    for step in range(_MOST_PROGRAMS):
        slope = 2 * best / np.maximum(best[0], _SMALLEST_DIVISOR)
        slope[0] -= (best**2).sum(axis=0) / np.maximum(best[0], _SMALLEST_DIVISOR) ** 2
        candidate = vertex(slope)
        if step and crispness(candidate) <= crispness(best) + _LEAST_GAIN:
            break
        best = candidate
    return coordinates @ best


def _extremes(x: Array) -> Array:
    spaced = np.linspace(0, len(x) - 1, _FIRST_CONSTRAINTS).astype(int)
    return np.unique(np.concatenate([x.argmin(axis=0), x.argmax(axis=0), spaced]))
