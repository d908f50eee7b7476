"""The rival of the table in several dimensions: a mixture of local linear Gaussians."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np

from ..kernels.experts import ExpertModel, Past, log_normal
from ..memory.expert_fitting import ObservedSteps, fit_model
from ..spaces.domains import Array
from .box_counts import BoxCounts
from .preparation import Prepared


@dataclass(frozen=True, eq=False)
class LocalGaussians:
    """The mixture, and the log-densities of the pairs of one fold, since each fit is expensive.

    Attributes
    ----------
    model : ExpertModel
        Its horizon is still to be set, once the timescales are known.
    test : ndarray of bool
        Which pairs of the subsample the fold holds out.
    log_densities, baseline : ndarray
        Under the mixture, and under a Gaussian VAR(1), both fitted on the other pairs.
    """

    model: ExpertModel
    test: Array
    log_densities: Array
    baseline: Array

    @classmethod
    def fit(cls, prepared: Prepared, binned: BoxCounts) -> LocalGaussians:
        """Fit both models on the subsample. This needs neither a dictionary nor a spectrum."""
        source, coordinates = prepared.data.source, prepared.coordinates
        pairs, floor = source.subsample, prepared.noise_floor
        test = binned.used_folds[0][source.bounds.searchsorted(pairs.positions, side="right") - 1]
        before, after = pairs.mapped(coordinates.encode)
        past = Past(before[:, None, : coordinates.n_slow], before)
        steps = ObservedSteps(past, after, pairs.masses[:, None] / pairs.masses.mean(), test)
        checked, model = fit_model(steps, coordinates, np.empty(0), floor, timescale=0)
        logs = checked.log_densities(past[test], pairs.y[test])[:, 0]
        baseline = _vector_autoregression(steps, floor) + coordinates.log_jacobian
        return cls(model, test, logs, baseline)


def _vector_autoregression(steps: ObservedSteps, floor: Array) -> Array:
    before, after = np.split(np.arange(1 + 2 * len(floor)), [1 + len(floor)])
    slopes, factor = steps.linear_sums[0].fit(before, after, floor)
    predicted = slopes[0] + steps.past.previous[steps.held_out] @ slopes[1:]
    return log_normal((steps.following[steps.held_out] - predicted).T[None], factor[None])[0]
