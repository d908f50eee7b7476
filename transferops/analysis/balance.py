"""A test of detailed balance that allows for serial correlation."""

from __future__ import annotations

import numpy as np

from .candidates import Candidates
from .folds import Sketch

LEVEL = 0.01
_FLIPS = 1999


def balance_p_value(sketch: Sketch, candidates: Candidates) -> float:
    """Return how often a reversible process would show a net flow as steady as the data's.

    If the process is reversible, a long block of time is as likely played backwards, which flips
    the sign of its net flows. So the blocks' signs are drawn at random, and whatever correlation
    lies within a block is kept. Flows are taken between coarse and between finer functions, and the
    more surprising of these counts.
    """
    counts = sketch.counts[sketch.occupied]
    signs = np.random.default_rng(0).choice([-1.0, 1.0], (_FLIPS + 1, len(counts)))
    signs[0] = 1
    surprises = []
    for size in (5, 9, 16) if sketch.data.domain.dimension == 1 else (6, 14, 30):
        values = candidates.of_size(size).functions.evaluate(sketch.points)
        flows = values.T @ counts @ values
        traffic = (flows + flows.swapaxes(1, 2)).sum(axis=0)
        net = ((flows - flows.swapaxes(1, 2)) / np.sqrt(traffic + 1)).reshape(len(counts), -1)
        agreement = net @ net.T
        np.fill_diagonal(agreement, 0)
        statistic = ((signs @ agreement) * signs).sum(axis=1)
        surprises.append(statistic / (np.linalg.norm(agreement) + 1e-9))
    strongest = np.max(surprises, axis=0)
    return float(np.mean(strongest >= strongest[0] - 1e-9))
