"""Choosing the dictionary, its smoothing and the rank by how well they predict held-out time."""

from __future__ import annotations

from collections.abc import Callable, Iterable
from typing import TypeVar

import numpy as np

from ..data.moments import Moments
from ..spaces.domains import Array
from .box_counts import PRIOR_PAIRS, BoxCounts, Fold
from .candidates import Candidate
from .series import Choice, balanced, plausibility, series_terms

T = TypeVar("T")

_SMOOTHINGS = (0.0, 0.01, 0.04, 0.15, 0.4, 1.0)
_RANKS = (1, 2, 3, 4, 5, 6, 7, 8, 10, 12, 15, 19, 24, 31, 40, 52, 70, 100)
_MOST_AVERAGED = 12
_SHARES = (0.002, 0.03, 0.3)  # of a fallback, with which a series is scored; the best one counts
_PLAUSIBLE = 0.05  # the least weight, relative to the best choice, that is worth averaging
_TIE = 1e-3  # nats over all held-out pairs
# The score is noisy, so a search goes on for so many options after the best one.
_PATIENCE, _SMOOTHING_PATIENCE = 3, 2


def _search(options: Iterable[T], judge: Callable[[T], Choice], patience: int) -> Choice:
    """Return the best choice, giving up after `patience` options in a row that are no better."""
    best, failures = None, 0
    for option in options:
        choice = judge(option)
        # Rounding must not settle a tie: the earlier, simpler option keeps it.
        if best is None or choice.score > best.score + _TIE:
            best, failures = choice, 0
        elif (failures := failures + 1) >= patience:
            break
    assert best is not None
    return best


class Scorer:
    """The log-likelihood of one fold's held-out counts."""

    def __init__(self, binned: BoxCounts, fold: Fold, reversible: bool) -> None:
        self.fold, points, volumes = fold, binned.points, binned.boxes.volumes
        self._volumes, self._rows, self._columns = volumes, *np.nonzero(fold.test)
        self._held = fold.test[self._rows, self._columns]
        self._mu, self._nu = fold.mu.evaluate(points), fold.nu.evaluate(points)
        if fold.autoregression is None:  # independent samples, and one more in every box
            landings = fold.train.sum(axis=0) + 1
            steps = landings / landings.sum() / volumes
        else:
            steps = fold.autoregression.table(points, volumes)
        self._fallbacks = []
        for share in _SHARES:
            starts = share * self._mu + PRIOR_PAIRS / (binned.n_pairs * volumes.sum())
            table = balanced(starts[:, None] * steps, reversible)
            self._fallbacks.append((table[self._rows, self._columns], table @ volumes))

    def __call__(self, left: Array, right: Array) -> Array:
        """Score the series with these terms at the boxes, for each share of the fallback."""
        series = (left * self._mu[:, None]) @ (right.T * self._nu)
        np.maximum(series, 0, out=series)
        values, sums = series[self._rows, self._columns], series @ self._volumes
        scores = []
        for share, (fallback, fallback_sums) in zip(_SHARES, self._fallbacks):
            rows = ((1 - share) * sums + fallback_sums)[self._rows]
            scores.append(self._held @ np.log(((1 - share) * values + fallback) / rows + 1e-300))
        return np.array(scores)


def select(
    binned: BoxCounts,
    folds: list[Fold],
    reversible: bool,
    candidates: Iterable[Candidate],
    smooth: bool,
    rank: int | None,
) -> list[Choice]:
    """Cross-validate the candidates, their smoothing if `smooth`, and the rank unless given.

    The best choice comes first, followed by those that the data can hardly tell from it.
    """
    tried: list[Choice] = []
    scorers = [Scorer(binned, fold, reversible) for fold in folds]

    def best_smoothing(candidate: Candidate) -> Choice:
        values, scales = candidate.functions.evaluate(binned.points), candidate.functions.scales
        moments = [Moments.of_counts(fold.train, values) for fold in folds]

        def best_rank(smoothing: float) -> Choice:
            terms = [[values @ t for t in series_terms(m, smoothing, scales)] for m in moments]
            full = max(left.shape[1] for left, _ in terms)

            def judge(r: int) -> Choice:
                scores = [score(a[:, :r], b[:, :r]) for score, (a, b) in zip(scorers, terms)]
                return Choice(float(np.sum(scores, axis=0).max()), candidate, smoothing, r)

            ranks = [min(rank, full)] if rank else [*(r for r in _RANKS if r < full), full]
            tried.append(_search(ranks, judge, _PATIENCE))
            return tried[-1]

        return _search(_SMOOTHINGS if smooth else [0.0], best_rank, _SMOOTHING_PATIENCE)

    best = _search(candidates, best_smoothing, _PATIENCE)
    others = sorted((c for c in tried if c is not best), key=lambda choice: -choice.score)
    return [
        best,
        *(
            c
            for c in others[: _MOST_AVERAGED - 1]
            if plausibility(best.score - c.score) > _PLAUSIBLE
        ),
    ]
