"""Reweighting many short runs that start out of equilibrium.

The method is that of H. Wu et al., "Variational Koopman models: Slow collective variables and
molecular kinetics from short off-equilibrium simulations", Journal of Chemical Physics 146 (2017).
"""

from __future__ import annotations

from dataclasses import replace

import numpy as np

from ..data.array_source import ArraySource
from ..data.dataset import Dataset
from ..data.pairs import floats, is_dask
from ..data.sequences import Sequences
from ..memory.correlations import SIGNIFICANT, jackknife_error
from ..spaces.domains import Array
from ..spaces.function_sets import Functions
from ..spaces.points import wrap
from ..spectral.galerkin_problem import GalerkinProblem

_FEWEST_RUNS = 20
_NEGLIGIBLE_SPREAD = 0.15  # standard deviation of the weights, whose mean is 1
_SMALLEST_WEIGHT = 0.01
_LEAST_EFFECTIVE = 0.05  # share of the pairs that must still count after reweighting
_DISCONNECTED = 1e-8  # a value this close to 1 belongs to parts that no step joins


def has_many_runs(views: list[Sequences]) -> bool:
    """Say whether the signal has enough runs for their starts to matter."""
    return bool(views) and views[0].runs[-1] + 1 >= _FEWEST_RUNS and views[-1].runs[-1] > 0


def equilibrium_weight(data: Dataset, functions: Functions) -> Functions | None:
    """Return the invariant density over that of the samples, or None if the two are the same.

    The functions sum to 1, so the row sums of their moments are their means.
    """
    blocks = data.with_reversible(False).block_moments(functions)
    drift = blocks.yy.sum(axis=2) - blocks.xx.sum(axis=2)
    total = drift.sum(axis=0)
    if not np.any(np.abs(total) > SIGNIFICANT * jackknife_error(total - drift) + 1e-9):
        return None
    problem = GalerkinProblem(blocks.total().means(), functions.scales)
    constant = problem.target_basis.T @ problem.moments.xx.sum(axis=1)
    change = np.eye(len(constant)) - problem.square.T
    weight = constant - np.linalg.pinv(change, _DISCONNECTED) @ (change @ constant)
    weight /= weight @ constant
    if np.linalg.norm(weight - constant) < _NEGLIGIBLE_SPREAD:
        return None
    return functions.linear_combinations(problem.target_basis @ weight[:, None])


def reweighted(data: Dataset, weight: Functions) -> Dataset | None:
    """Weigh each pair by its start, or return None if too few pairs would count."""
    if any(is_dask(each.states) for each in data.recordings):
        return None

    def weights(states: Array) -> Array:
        samples = Sequences(wrap(data.domain, floats(states)), np.zeros(len(states), int))
        return np.maximum(samples.table(weight.evaluate)[:, 0], _SMALLEST_WEIGHT)

    recordings = [replace(each, weights=weights(floats(each.states))) for each in data.recordings]
    source = ArraySource(recordings, data.lag, data.domain, data.source.range)
    enough = source.effective_pairs >= _LEAST_EFFECTIVE * source.n_pairs
    return data.changed(source=source) if enough else None
