"""A test of detailed balance that allows for serial correlation."""

from __future__ import annotations

import numpy as np

from ..spaces.domains import Array
from .box_counts import BoxCounts
from .candidates import Candidates

LEVEL = 0.01
_FLIPS = 1999  # the smallest p-value is then 0.0005
_SIZES_ON_A_LINE, _SIZES_IN_A_BOX = (5, 9, 16), (6, 14, 30)  # coarse to fine dictionaries


def balance_p_value(binned: BoxCounts, candidates: Candidates) -> float:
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


def _coarse_groups(binned: BoxCounts, size: int) -> Array:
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
