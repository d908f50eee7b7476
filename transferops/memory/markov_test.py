"""A test of the Markov property: do single steps predict the correlations at longer lags?"""

from __future__ import annotations

import numpy as np

from ..spaces.domains import Array
from .correlations import (
    SIGNIFICANT,
    Level,
    Windows,
    jackknife_error,
    levels,
    quadratic_forms,
)
from .features import Observed

# A smaller error in a correlation passes, however long the signal is. An error of 10% in a
# timescale changes a correlation by up to 0.04. The second tolerance is for the sharp functions
# of distinct states in several dimensions, which no dictionary follows as closely.
TOLERANCES = (0.04, 0.12)
# The functions were chosen for their correlations, which raises the noise level this much.
_SELECTION = 1.6
_TESTED_DIRECTIONS = 2  # at each lag; the weaker ones need more functions than are kept


def prediction_error(features: Observed, lag: int, longest: float = np.inf) -> float | None:
    """Return the largest significant error in a correlation, or None if the runs are too short.

    This is the Chapman-Kolmogorov equation C(n lag) = C(lag)^n, in an orthonormal basis. No window
    is wider than `longest` samples.
    """
    view, table = features.samples.every(lag), features.values[::lag]
    found = features.levels if lag == 1 and longest == np.inf else levels([view], [table], longest)
    if len(found) < 2:
        return None
    windows, lowest = Windows.of(view, table), found[0]
    if lowest.lag == lag:
        variance, one_step = lowest.variance, lowest.first
    else:
        variance, one_step = windows.covariance(0), windows.covariance(1)
    # Entry 0 is the estimate from all data, and the others each leave one block out.
    gram, cross = (np.concatenate([c.mean[None], c.jackknife]) for c in (variance, one_step))
    step = np.linalg.pinv(gram, hermitian=True) @ cross
    step /= np.maximum(1, np.abs(np.linalg.eigvals(step)).max(axis=1))[:, None, None]
    first = lowest.directions
    worst = 0.0
    for level in found[1:]:
        own = level.directions
        strong = min(own.count, int(np.sum(own.correlations > _SELECTION * own.noise)))
        chosen = (first.vectors[:, : first.count], own.vectors[:, :strong])
        vectors = np.hstack([each[:, :_TESTED_DIRECTIONS] for each in chosen])
        observed = np.concatenate([level.first.mean[None], level.first.jackknife])
        excess = observed - gram @ _window_power(step, level, lag)
        errors = quadratic_forms(excess, vectors) / quadratic_forms(level.variance.mean, vectors)
        significant = np.abs(errors[0]) > SIGNIFICANT * jackknife_error(errors[1:])
        worst = max(worst, np.abs(errors[0, significant]).max(initial=0))
    return worst


def _window_power(step: Array, level: Level, lag: int) -> Array:
    """Return the mean power of the step between the samples of two windows."""
    unit = np.linalg.matrix_power(step, level.stride // lag)
    mean, power = np.broadcast_to(np.eye(step.shape[1]), step.shape), unit
    for _ in range(level.width.bit_length() - 1):
        mean, power = (mean + mean @ power) / 2, power @ power
    gap = level.lag // level.stride - level.width + 1
    return np.linalg.matrix_power(unit, gap) @ mean @ mean
