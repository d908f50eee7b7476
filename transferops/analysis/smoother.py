"""A kernel density estimate of the pairs: blunter than a series, but steady on little data."""

from __future__ import annotations

import numpy as np

from ..spaces.domains import Array, columns
from .folds import Fold, Sketch

_WIDTHS = 0.7 / 1.3 ** np.arange(12)  # in standard deviations of the signal, the widest first
_INDIFFERENCE = 4.0  # nats over all held-out pairs


class Smoother:
    """Spreads the sketch's counts with the widest Gaussians that predict about as well as any."""

    def __init__(self, sketch: Sketch, folds: list[Fold]) -> None:
        self._sketch = sketch

        def score(width: float) -> float:
            spread, total = self._spread(sketch.points, sketch.boxes.volumes, width), 0.0
            for fold in folds:
                joint, held = spread @ fold.train @ spread.T, fold.test > 0
                steps = joint / (joint @ sketch.boxes.volumes + 1e-300)[:, None]
                total += fold.test[held] @ np.log(steps[held] + 1e-3 / sketch.data.domain.volume)
            return total

        scores = np.array([score(width) for width in _WIDTHS])
        self._width = _WIDTHS[np.argmax(scores >= scores.max() - _INDIFFERENCE)]

    def _spread(self, points: Array, volumes: Array, width: float) -> Array:
        """Return a density on the points for each box of the sketch."""
        sketch, exponent = self._sketch, np.zeros((len(points), len(self._sketch.points)))
        for axis, x, centers in zip(
            sketch.data.domain.factors, *map(columns, (points, sketch.points))
        ):
            deviation = np.sqrt(np.cov(centers, aweights=sketch.masses, ddof=0)) or axis.length
            exponent -= (axis.difference(x[:, None], centers) / (width * deviation)) ** 2 / 2
        bumps = np.exp(np.maximum(exponent - exponent.max(axis=0), -150))
        return bumps / (volumes @ bumps)

    def joint(self, used: Array, points: Array, volumes: Array) -> Array:
        """Return the joint density of the blocks `used`, on points with these weights."""
        counts = np.tensordot(used, self._sketch.counts, 1)
        spread = self._spread(points, volumes, self._width)
        return spread @ counts @ spread.T / counts.sum()
