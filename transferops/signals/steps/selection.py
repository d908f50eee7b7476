"""Choosing the dictionary, its smoothing and the rank by how well they predict held-out time.

The series for p(x, y) / nu(y) is averaged over the choices that predict best.
"""

from __future__ import annotations

from bisect import bisect_left
from collections.abc import Callable, Iterable, Sequence
from dataclasses import dataclass
from functools import cache, partial
from itertools import pairwise
from typing import TypeVar

import numpy as np

from ...kernels.transition_kernel import TransitionKernel
from ...spaces.domains import Array
from ...spaces.families import Family
from ...spaces.functions import values_at
from ...spectral.galerkin import GalerkinProblem, Moments
from .box_counts import PRIOR_PAIRS, BinnedPairs, Fold
from .candidates import Candidate

_TEMPERATURE = 4  # nats; it tempers the likelihood when series are averaged
_STRETCHES = 20  # of time, whose spread gives the standard error of the gain

T = TypeVar("T")

_SMOOTHINGS = (0.0, 0.01, 0.04, 0.15, 0.4, 1.0)
_RANKS = (1, 2, 3, 4, 5, 6, 7, 8, 10, 12, 15, 19, 24, 31, 40, 52, 70, 100)
_MOST_AVERAGED = 12
_SHARES = (0.002, 0.03, 0.3)  # of a fallback, with which a series is scored; the best one counts
_PLAUSIBLE = 0.05  # the least weight, relative to the best choice, that is worth averaging
_DECISIVE = 100  # nats over all held-out pairs
_TIE = 1e-3  # likewise
# The score is noisy, so a search goes on for so many options after the best one.
_PATIENCE, _SMOOTHING_PATIENCE = 3, 2


def series_terms(
    moments: Moments, smoothing: float, scales: Array, reversible: bool
) -> tuple[Array, Array]:
    """Return the coefficients of s_i u_i and of v_i in p(x, y) / nu(y) = sum s_i u_i(x) v_i(y)."""
    problem = GalerkinProblem(moments.means().lumped(smoothing), scales)
    # A symmetric problem has the same terms as its eigenvalues give, and those are quicker.
    found = problem.eig(None, "modulus", self_adjoint=True) if reversible else problem.svd()
    return found.left * found.values, found.right


def symmetrized(joint: Array, reversible: bool) -> Array:
    """Make a joint density symmetric, if the signal is reversible."""
    return (joint + joint.T) / 2 if reversible else joint


def tempered_likelihood(shortfall: Array | float) -> Array:
    """Return exp(-shortfall / T), for a held-out log-likelihood that falls short of the best.

    The temperature T is above 1, since the best of many noisy scores is partly luck.
    """
    return np.exp(-shortfall / _TEMPERATURE)


@dataclass(frozen=True, eq=False)
class Choice:
    """A series, and its held-out log-likelihood on the box counts, summed over the pairs."""

    score: float
    candidate: Candidate
    smoothing: float
    rank: int


def families(choices: list[Choice]) -> list[Family]:
    """Return the different dictionaries among some choices."""
    return list(dict.fromkeys(choice.candidate.functions for choice in choices))


class AveragedSeries:
    """The series between some points, which can be fitted on any part of the data."""

    def __init__(self, choices: list[Choice], points: Array, reversible: bool) -> None:
        self._choices, self._reversible = choices, reversible
        self.values = {functions: functions.evaluate(points) for functions in families(choices)}

    def table(self, moments: dict[Family, Moments]) -> Array:
        """Return the series with each dictionary's moments, its negative values set to zero."""
        best = self._choices[0].score
        weights = tempered_likelihood(np.array([best - choice.score for choice in self._choices]))
        lefts, rights = [], []
        for choice, weight in zip(self._choices, weights / weights.sum()):
            f = choice.candidate.functions
            left, right = series_terms(moments[f], choice.smoothing, f.scales, self._reversible)
            lefts.append(self.values[f] @ (weight * left[:, : choice.rank]))
            rights.append(self.values[f] @ right[:, : choice.rank])
        ratio = np.hstack(lefts) @ np.hstack(rights).T
        return np.maximum(ratio, 0, out=ratio)


@dataclass(frozen=True, eq=False)
class LearnedKernel:
    """The kernel, what it is made of, and mean held-out log-likelihoods in nats."""

    kernel: TransitionKernel
    description: str
    log_likelihood: float
    baseline: float
    baseline_name: str
    gain_error: float

    @classmethod
    def scored(
        cls,
        kernel: TransitionKernel,
        description: str,
        logs: Array,
        baseline: tuple[str, Array],
        masses: Array,
    ) -> LearnedKernel:
        """Summarise the log-densities of held-out pairs under the kernel and a baseline."""
        name, others = baseline
        gains = (logs - others) * masses / masses.mean()
        stretches = [part.mean() for part in np.array_split(gains, min(len(gains), _STRETCHES))]
        error = float(np.std(stretches, ddof=1) / np.sqrt(len(stretches)))
        own, theirs = (float(np.average(each, weights=masses)) for each in (logs, others))
        return cls(kernel, description, own, theirs, name, error)


def mixture_text(shares: dict[str, float]) -> str:
    """Describe the series with the other parts that have a visible share."""
    parts = [f"{share:.1%} of {name}" for name, share in shares.items() if share >= 0.0005]
    return f"the series{', mixed with ' * bool(parts)}{' and '.join(parts)}"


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


class HeldOutLikelihood:
    """The log-likelihood of one fold's held-out counts."""

    def __init__(self, binned: BinnedPairs, fold: Fold, reversible: bool) -> None:
        points, volumes = binned.points, binned.boxes.volumes
        # In a symmetric table, a step and its reverse share one logarithm.
        test = np.triu(fold.test) + np.tril(fold.test, -1).T if reversible else fold.test
        self._volumes, self._seen = volumes, np.flatnonzero(test)
        self._held, self._starts = test.take(self._seen), fold.test.sum(axis=1)
        self._mu, self._nu = values_at(fold.mu, points), values_at(fold.nu, points)
        if fold.autoregression is None:  # independent samples, and one more in every box
            landings = fold.train.sum(axis=0) + 1
            steps = landings / landings.sum() / volumes
        else:
            steps = fold.autoregression.table(points, volumes)
        fallbacks, sums = [], []
        for share in _SHARES:
            starts = share * self._mu + PRIOR_PAIRS / (binned.n_pairs * volumes.sum())
            table = symmetrized(starts[:, None] * steps, reversible) / (1 - share)
            fallbacks.append(np.maximum(table.take(self._seen), 1e-300))
            sums.append(table @ volumes)
        self._fallbacks, self._fallback_sums = np.array(fallbacks), np.array(sums)
        self._series, self._mixed = np.empty_like(fold.test), np.empty_like(self._fallbacks)

    def __call__(self, left: Array, right: Array) -> Array:
        """Score the series with these terms at the boxes, for each share of the fallback."""
        series = np.dot(left * self._mu[:, None], right.T * self._nu, out=self._series)
        np.maximum(series, 0, out=series)
        mixed = np.add(self._fallbacks, series.take(self._seen), out=self._mixed)
        sums = self._fallback_sums + series @ self._volumes
        return np.log(mixed, out=mixed) @ self._held - np.log(sums) @ self._starts


def select(
    binned: BinnedPairs,
    folds: list[Fold],
    reversible: bool,
    candidates: Sequence[Candidate],
    smooth: bool,
    rank: int | None,
) -> list[Choice]:
    """Cross-validate the candidates, their smoothing if `smooth`, and the rank unless given.

    The best choice comes first, followed by those that the data can hardly tell from it.
    """
    tried: list[Choice] = []
    needed = 1  # up to this rank, each term was last decisive; the next search begins just below
    scorers = [HeldOutLikelihood(binned, fold, reversible) for fold in folds]

    @cache
    def on_boxes(candidate: Candidate) -> tuple[Array, list[Moments]]:
        values = candidate.functions.evaluate(binned.points)
        return values, [Moments.of_counts(fold.train, values) for fold in folds]

    @cache
    def best_rank(candidate: Candidate, smoothing: float) -> Choice:
        nonlocal needed
        (values, moments), scales = on_boxes(candidate), candidate.functions.scales
        terms = [series_terms(each, smoothing, scales, reversible) for each in moments]
        full = max(left.shape[1] for left, _ in terms)

        @cache
        def judge(r: int) -> Choice:
            at_boxes = ((values @ left[:, :r], values @ right[:, :r]) for left, right in terms)
            scores = [score(*each) for score, each in zip(scorers, at_boxes)]
            return Choice(float(np.sum(scores, axis=0).max()), candidate, smoothing, r)

        ranks = [min(rank, full)] if rank else [*(r for r in _RANKS if r < full), full]
        ranks = ranks[max(bisect_left(ranks, min(needed, ranks[-1])) - 1, 0) :]
        tried.append(_search(ranks, judge, _PATIENCE))
        gains = ((r, judge(higher).score - judge(r).score) for r, higher in pairwise(ranks))
        needed = next((r for r, gain in gains if gain < _DECISIVE), ranks[-1])
        return tried[-1]

    def best_smoothing(candidate: Candidate) -> Choice:
        return _search(_SMOOTHINGS, partial(best_rank, candidate), _SMOOTHING_PATIENCE)

    best = _search(candidates, lambda candidate: best_rank(candidate, 0.0), _PATIENCE)
    if smooth:  # it cannot help a dictionary that is too coarse already
        first = max(candidates.index(best.candidate) - 1, 0)
        best = _search(candidates[first:], best_smoothing, _PATIENCE)
    others = sorted((c for c in tried if c is not best), key=lambda choice: -choice.score)
    return [
        best,
        *(
            c
            for c in others[: _MOST_AVERAGED - 1]
            if tempered_likelihood(best.score - c.score) > _PLAUSIBLE
        ),
    ]
