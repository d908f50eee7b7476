"""Linear Gaussian models of a step, all from one matrix of sums over the steps."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np

from ..spaces.domains import Array

FINEST = 1e-10  # variance in standardised coordinates; it keeps exact relations finite
_ROWS = 2048  # steps that are multiplied at once; they stay in the cache


@dataclass(frozen=True, eq=False)
class LinearSums:
    """The weighted outer products of (1, previous, following), and the sum of squared weights."""

    products: Array
    squares: float

    @classmethod
    def of(cls, previous: Array, following: Array, weights: Array, rows: Array) -> LinearSums:
        """Sum over some of the steps."""
        products = np.zeros((1 + 2 * previous.shape[1],) * 2)
        for start in range(0, len(rows), _ROWS):
            own = rows[start : start + _ROWS]
            steps = np.column_stack([np.ones(len(own)), previous[own], following[own]])
            steps *= np.sqrt(weights[own])[:, None]
            products += steps.T @ steps
        return cls(products, float(weights[rows] @ weights[rows]))

    def __add__(self, other: LinearSums) -> LinearSums:
        return LinearSums(self.products + other.products, self.squares + other.squares)

    def fit(self, regressors: Array, targets: Array, floor: Array) -> tuple[Array, Array]:
        """Regress some entries on others. Return the slopes, and the residuals' Cholesky factor."""
        both, p = np.append(regressors, targets), len(regressors)
        means = self.products[np.ix_(both, both)] / self.products[0, 0]
        slopes = np.linalg.solve(means[:p, :p] + FINEST * np.eye(p), means[:p, p:])
        residual = np.vstack([-slopes, np.eye(len(targets))])
        # Rounding can leave an exact relation with a slightly negative variance.
        variances, axes = np.linalg.eigh(residual.T @ means @ residual)
        covariance = axes * np.maximum(variances, 0) @ axes.T
        effective = self.products[0, 0] ** 2 / self.squares
        # With few rows for so many columns, the covariance is drawn towards its diagonal.
        shrinkage = min(1.0, (len(both) / effective) ** 2)
        covariance += shrinkage * (np.diag(np.diag(covariance)) - covariance)
        covariance *= effective / max(effective - p, 1)
        return slopes, np.linalg.cholesky(covariance + floor)
