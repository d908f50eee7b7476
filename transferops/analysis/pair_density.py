"""A kernel density estimate of the pairs: less sharp than a series, but stable on little data."""

from __future__ import annotations

import numpy as np

from ..spaces.domains import Array
from .box_counts import BoxCounts, Fold

_WIDTHS = 0.7 / 1.3 ** np.arange(12)  # in standard deviations of the signal, the widest first
_INDIFFERENCE = 4.0  # nats over all held-out pairs


class PairDensity:
    """Spreads the box counts with the widest Gaussians that predict about as well as any."""

    def __init__(self, binned: BoxCounts, folds: list[Fold]) -> None:
        self._binned = binned

        def score(width: float) -> float:
            spread, total = self._spread(binned.points, binned.boxes.volumes, width), 0.0
            for fold in folds:
                joint, held = spread @ fold.train @ spread.T, fold.test > 0
                steps = joint / (joint @ binned.boxes.volumes + 1e-300)[:, None]
                total += fold.test[held] @ np.log(steps[held] + 1e-3 / binned.data.domain.volume)
            return total

        scores = np.array([score(width) for width in _WIDTHS])
        self._width = _WIDTHS[np.argmax(scores >= scores.max() - _INDIFFERENCE)]

    def _spread(self, points: Array, volumes: Array, width: float) -> Array:
        """Return a density on the points for each box."""
        axis, centers = self._binned.data.domain.factors[0], self._binned.points
        deviation = np.sqrt(np.cov(centers, aweights=self._binned.masses, ddof=0)) or axis.length
        exponent = -((axis.difference(points[:, None], centers) / (width * deviation)) ** 2) / 2
        gaussians = np.exp(np.maximum(exponent - exponent.max(axis=0), -150))
        return gaussians / (volumes @ gaussians)

    def joint(self, used: Array, points: Array, volumes: Array) -> Array:
        """Return the joint density of the blocks `used`, on points with these weights."""
        counts = self._binned.counts.total(used)
        spread = self._spread(points, volumes, self._width)
        return spread @ counts @ spread.T / counts.sum()
