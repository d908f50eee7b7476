"""The test of detailed balance, and the reweighting of runs that start out of equilibrium."""

from __future__ import annotations

from dataclasses import replace

import numpy as np

from ...data.dataset import Dataset
from ...data.source import ArraySource
from ...recordings.pairs import floats, is_dask
from ...recordings.sequences import Sequences
from ...spaces.domains import Array
from ...spaces.families import Family
from ...spaces.points import wrap
from ...spectral.galerkin import GalerkinProblem
from ..timescales.correlations import SIGNIFICANT, jackknife_error
from .box_counts import BinnedPairs
from .candidates import Candidates

LEVEL = 0.01
_FLIPS = 1999  # the smallest p-value is then 0.0005
_SIZES_ON_A_LINE, _SIZES_IN_A_BOX = (5, 9, 16), (6, 14, 30)  # coarse to fine dictionaries

_FEWEST_RUNS = 20
_NEGLIGIBLE_DEVIATION = 0.15  # standard deviation of the weights, whose mean is 1
_SMALLEST_WEIGHT = 0.01
_LEAST_EFFECTIVE = 0.05  # share of the pairs that must still count after reweighting
_DISCONNECTED = 1e-8  # a value this close to 1 belongs to parts that no step joins


def balance_p_value(binned: BinnedPairs, candidates: Candidates) -> float:
    """Return how often a reversible process would show a net flow as steady as the data's.

    If the process is reversible, a long block of time is as likely played backwards, which flips
    the sign of its net flows. So the blocks' signs are drawn at random, and whatever correlation
    lies within a block is kept. Flows are taken between coarse and between finer functions, and the
    more significant of these counts.
    """
    blocks = len(binned.occupied)
    signs = np.random.default_rng(0).choice([-1.0, 1.0], (_FLIPS + 1, blocks))
    signs[0] = 1
    statistics = []
    for size in _SIZES_ON_A_LINE if candidates.geometry.dimension == 1 else _SIZES_IN_A_BOX:
        values = candidates.of_size(size).functions.evaluate(binned.points)
        are_codes = values.shape[1] > 2 * size
        values = _coarse_groups(binned, size) if are_codes else values
        flows = (values.T @ (binned.counts @ values))[binned.occupied]
        traffic = (flows + flows.swapaxes(1, 2)).sum(axis=0)
        net = ((flows - flows.swapaxes(1, 2)) / np.sqrt(traffic + 1)).reshape(blocks, -1)
        agreement = net @ net.T
        np.fill_diagonal(agreement, 0)
        statistic = ((signs @ agreement) * signs).sum(axis=1)
        statistics.append(statistic / (np.linalg.norm(agreement) + 1e-9))
    strongest = np.max(statistics, axis=0)
    return float(np.mean(strongest >= strongest[0] - 1e-9))


def _coarse_groups(binned: BinnedPairs, size: int) -> Array:
    """Return the indicators of groups of boxes that exchange many steps, in either direction.

    Each of the most frequent boxes begins a group. The others join the one that they reach most.
    """
    flows = binned.total
    steps = (flows + flows.T) / np.maximum(2 * binned.masses[:, None], 1e-300)
    seeds = np.argsort(-binned.masses, kind="stable")[:size]
    reach = (steps + steps @ steps)[:, seeds] / np.maximum(binned.masses[seeds], 1e-300)
    groups = reach.argmax(axis=1)
    groups[seeds] = np.arange(size)
    return np.eye(size)[groups]


def has_many_runs(views: list[Sequences]) -> bool:
    """Say whether the signal has enough runs for their starts to matter."""
    return bool(views) and views[0].runs[-1] + 1 >= _FEWEST_RUNS and views[-1].runs[-1] > 0


def equilibrium_weight(data: Dataset, functions: Family) -> Family | None:
    """Return the invariant density over that of the samples, or None if the two are the same.

    The weight w solves K^T w = w, with the mean 1. The functions sum to 1, so the row sums of their
    moments are their means.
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
    if np.linalg.norm(weight - constant) < _NEGLIGIBLE_DEVIATION:
        return None
    return functions.linear_combinations(problem.target_basis @ weight[:, None])


def reweighted(data: Dataset, weight: Family) -> Dataset | None:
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
