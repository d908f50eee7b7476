"""Soft clusters by Perron cluster analysis (PCCA+, after Deuflhard and Weber)."""

from __future__ import annotations

import numpy as np

from ..spaces.domains import Array

_MOST_PROGRAMS = 20  # steps of the ascent; it usually stops after two or three
_MOST_CONSTRAINT_ROUNDS = 50
_FIRST_CONSTRAINTS = 64  # evenly spaced points, besides the extreme ones
_FEASIBLE = 1e-7  # the tolerance of the linear solver
_SMALLEST_DIVISOR = 1e-12  # stands for the mass of an empty cluster, or a spread of zero
_LEAST_GAIN = 1e-10  # a smaller rise in crispness is rounding, and ends the ascent


def membership_map(embedded: Array, weights: Array, labels: Array) -> Array:
    """Return the matrix that turns (1, embedding) into one membership for each cluster.

    The memberships are the crispest linear combinations that are non-negative on the support and
    sum to 1. Crispness is convex, so its maximum is reached by a few linear programs, the first of
    which aims at the hard clusters.
    """
    from scipy.optimize import linprog

    n, mean = labels.max() + 1, weights @ embedded
    _, spreads, directions = np.linalg.svd((embedded - mean) * np.sqrt(weights)[:, None], False)
    axes = directions[: n - 1].T / np.maximum(spreads[: n - 1], _SMALLEST_DIVISOR)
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
    spread = np.linspace(0, len(x) - 1, _FIRST_CONSTRAINTS).astype(int)
    return np.unique(np.concatenate([x.argmin(axis=0), x.argmax(axis=0), spread]))
