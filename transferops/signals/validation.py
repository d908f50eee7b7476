"""Checks of a Markov model: implied timescales, Chapman-Kolmogorov, and the VAMP-2 score."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np

from ..data.dataset import Dataset
from ..data.moments import MomentsOf
from ..errors import InputError, UnavailableError, whole_number
from ..recordings.map_reduce import Pairing, Statistic
from ..spaces.domains import Array
from ..spaces.families import Family
from ..spaces.l2 import whiten
from ..spectral.clustering import Clustering, clusters_of
from ..spectral.dynamics import timescales
from ..spectral.galerkin import GalerkinProblem, Moments
from ..tables import Table, Tabular
from .steps.bootstrap import Bootstrap, Draws, Replicates, half_width

_REPLICATES = 60
_MULTIPLES = (2, 3, 5, 8, 12)  # of the lag; each takes a pass over the data
_LEAST_REMAINING = 1 / 3  # share of the pairs that a longer lag must leave
_LEVEL = 0.01  # of the Chapman-Kolmogorov test, over all its comparisons
_TOLERANCE = 0.01  # a smaller difference of probabilities passes, however long the signal
_MOST_SCORED = 600  # the moments of every block of time then take 350 MB


@dataclass(frozen=True, eq=False, repr=False)
class ImpliedTimescales(Tabular):
    """The slowest timescales, in samples, estimated at several lags.

    For a Markov process they do not depend on the lag. Where they still rise, a longer lag is
    better. A timescale under its lag is not resolved. They come from eigenvalues for a reversible
    process, and from singular values otherwise.

    Attributes
    ----------
    lags : ndarray, shape (m,)
        The lags in samples.
    timescales, lower, upper : ndarray, shape (m, k)
        The estimates, from the second value on, and their 95% intervals.
    is_noise : ndarray of bool, shape (m, k), or None
        Whether chance alone gives a value of that size. The interval then reaches to 0.
    """

    lags: Array
    timescales: Array
    lower: Array
    upper: Array
    is_noise: Array | None = None

    def _table(self) -> Table:
        is_noise = np.zeros(self.timescales.shape, bool) if self.is_noise is None else self.is_noise

        def cell(time: float, low: float, high: float, noise: bool) -> str:
            return "noise" if noise else f"{time:.4g} ({low:.3g} to {high:.3g})"

        columns = zip(self.lags, self.timescales, self.lower, self.upper, is_noise)
        rows = [[lag, *map(cell, *row)] for lag, *row in columns]
        headings = ["lag", *(f"value {i + 2}" for i in range(self.timescales.shape[1]))]
        return Table("Implied timescales in samples, with 95% intervals", headings, rows)


@dataclass(frozen=True, eq=False, repr=False)
class ChapmanKolmogorov(Tabular):
    """The model's prediction for several steps, beside what the data shows over as many.

    The sets are the clusters, projected on the dictionary. With one cluster, it is cut in two.

    Attributes
    ----------
    steps : ndarray, shape (m,)
        The numbers of steps.
    predicted, observed : ndarray, shape (m, n, n)
        The probability of being in set j that many steps after being in set i.
    errors : ndarray, shape (m, n, n)
        The standard error of their difference.
    passed : bool
        Whether every difference is under 0.01, or within noise at the level 0.01 over all of them.
    """

    steps: Array
    predicted: Array
    observed: Array
    errors: Array
    passed: bool

    def _table(self) -> Table:
        rows = [
            [step, *(f"{p:.3f} / {o:.3f}" for p, o in zip(np.diag(predicted), np.diag(observed)))]
            for step, predicted, observed in zip(self.steps, self.predicted, self.observed)
        ]
        verdict = "passed" if self.passed else "failed: the signal has memory; try a longer lag"
        headings = ["steps", *(f"set {i}" for i in range(self.predicted.shape[1]))]
        title = f"Chapman-Kolmogorov test {verdict}. Chance of the same set, predicted / observed"
        return Table(title, headings, rows)


@dataclass(frozen=True, eq=False, repr=False)
class VampScore(Tabular):
    """The sum of the k largest squared singular values, on time that the fit did not see.

    It lies between 1 and k. Higher is better, at the same lag and k.

    Attributes
    ----------
    k : int
        The number of values.
    scores : ndarray
        One for each fold.
    """

    k: int
    scores: Array

    @property
    def mean(self) -> float:
        """The mean over the folds."""
        return float(self.scores.mean())

    def __float__(self) -> float:
        return self.mean

    def _table(self) -> Table:
        rows = [[self.k, f"{self.mean:.4f}", f"{self.scores.std():.4f}"]]
        return Table("Cross-validated VAMP-2 score", ["values", "mean", "spread"], rows)


class Validator:
    """Runs the checks for one dictionary on one signal, with one pass for each lag."""

    def __init__(
        self,
        data: Dataset,
        dictionary: Family,
        functions: Family,
        held_out: Array,
        bootstrap: Bootstrap,
        noise: float,
    ) -> None:
        self.data, self._held_out, self._noise = data, held_out, noise
        self._dictionary, self._functions = dictionary, functions  # the same, or its reduction
        self._timescale, self._blocks = bootstrap.timescale, {data.lag: bootstrap.blocks}

    def unknown(self, others: Sequence[Statistic]) -> dict[Pairing, list[Statistic]]:
        """Return, lag by lag, the sums that the default checks still need, and `others` at ours."""
        data, scored = self.data, self._dictionary
        if scored is not self._functions and len(scored) <= _MOST_SCORED:
            others = [*others, MomentsOf(scored, by_blocks=True)]
        found = {data.lag: data.source.unknown(others)}
        for lag in sorted({multiple * data.lag for multiple in _MULTIPLES} - set(self._blocks)):
            found[lag] = [MomentsOf(self._functions, by_blocks=True)]
        how = data.domain, data.source.range.missing > 0, len(self._held_out[0])
        return {Pairing.of(data.recordings, lag, *how): each for lag, each in found.items() if each}

    def remember(self, lag: int, results: dict[Statistic, Any]) -> None:
        """Keep the values of the statistics that were `unknown` at one lag."""
        if lag == self.data.lag:
            return self.data.source.remember(results)
        (blocks,) = results.values()
        if blocks.weight.any():  # otherwise `_at` says that the signal is too short
            self._blocks[lag] = blocks.symmetrized() if self.data.reversible else blocks

    def _at(self, lag: int) -> Moments:
        if lag not in self._blocks:
            data = self.data.at_lag(lag)
            blocks = data.block_moments(self._functions)
            # A short signal has fewer blocks at a longer lag. Replicates need the same at each.
            ours, theirs = len(self._held_out[0]), len(blocks.weight)
            place = np.equal.outer(np.arange(ours), np.arange(theirs) * ours // theirs)
            self._blocks[lag] = blocks.weighted_sum(place * 1.0)
        return self._blocks[lag]

    def _draws(self, blocks: Moments) -> Draws:
        return Draws.of(blocks.weight, self._timescale, _REPLICATES)

    def _multiples(self, given: Sequence[int] | None, unit: int) -> Array:
        """Return the given counts, or multiples of `unit` for which enough pairs remain."""
        if given is not None:
            if not np.size(given):
                raise InputError("Give at least one lag or number of steps.")
            return np.array([whole_number(each, "A lag or step count") for each in np.ravel(given)])
        found = [1]
        for multiple in _MULTIPLES:
            try:
                remaining = self._at(multiple * self.data.lag).weight.sum()
            except InputError as error:
                if isinstance(error, UnavailableError):
                    raise
                break
            if remaining < self._at(self.data.lag).weight.sum() * _LEAST_REMAINING:
                break
            found.append(multiple)
        return unit * np.array(found)

    def implied_timescales(self, lags: Sequence[int] | None, k: int) -> ImpliedTimescales:
        """Estimate k timescales at each lag."""
        chosen, rows = self._multiples(lags, self.data.lag), []
        for lag in chosen:
            blocks, draws = self._at(lag), self._draws(self._at(lag))
            scales, reversible = self._functions.scales, self.data.reversible
            fits = Replicates(blocks, scales, reversible, draws.multiplicities, k + 1)
            # A lag may leave fewer of the functions independent.
            values = np.vstack([fits.whole.values, fits.values])
            values = np.pad(values, [(0, 0), (0, len(scales) - values.shape[1])])[:, 1 : k + 1]
            reach = half_width(0.95, draws.groups) * draws.error(values[1:])
            moduli = np.abs(values[0])
            rows.append(timescales(np.maximum([moduli, moduli - reach, moduli + reach], 0), lag))
        estimates, lower, upper = np.swapaxes(rows, 0, 1)
        is_noise = estimates < timescales(np.array(self._noise), chosen[:, None])
        return ImpliedTimescales(chosen, estimates, np.where(is_noise, 0, lower), upper, is_noise)

    def chapman_kolmogorov(
        self, steps: Sequence[int] | None, clustering: Clustering
    ) -> ChapmanKolmogorov:
        """Compare powers of the one-step operator with the operators of several steps."""
        chosen, (points, weights) = (
            self._multiples(steps, 1),
            clusters_of(clustering).dynamics.support,
        )
        values, scales = self._functions.evaluate(points), self._functions.scales
        basis = whiten((values.T * weights) @ values, scales)
        member = np.eye(clustering.n_clusters)[clusters_of(clustering).regions.support_labels]
        sets = basis @ ((values @ basis).T * weights) @ member
        one, several = self._at(self.data.lag), [self._at(k * self.data.lag) for k in chosen]
        draws = self._draws(self._at(chosen.max() * self.data.lag))

        def both(multiplicities: Array) -> Array:
            problem = GalerkinProblem(one.weighted_sum(multiplicities), scales)
            step, start = problem.square, problem.target_basis.T @ problem.moments.xx @ sets
            predicted = [start.T @ np.linalg.matrix_power(step, k) @ start for k in chosen]
            flows = np.array(
                [predicted, [sets.T @ m.weighted_sum(multiplicities).xy @ sets for m in several]]
            )
            return np.clip(flows / np.maximum(flows.sum(axis=-1, keepdims=True), 1e-9), 0, 1)

        predicted, observed = both(np.ones(len(one.weight)))
        errors = draws.error(np.array([np.subtract(*both(m)) for m in draws.multiplicities]))
        reach = half_width(1 - _LEVEL / errors.size, draws.groups) * errors
        passed = bool(np.all(np.abs(predicted - observed) <= np.maximum(reach, _TOLERANCE)))
        return ChapmanKolmogorov(chosen, predicted, observed, errors, passed)

    def vamp_score(self, k: int) -> VampScore:
        """Score the k leading singular functions of each fold on the time that it held out."""
        # A reduced dictionary was chosen on all the time, and so would score too well.
        functions, scores = self._dictionary, []
        if len(functions) > _MOST_SCORED:
            raise UnavailableError(f"The score is found for up to {_MOST_SCORED} functions.")
        is_known = functions is self._functions
        blocks = self._at(self.data.lag) if is_known else self.data.block_moments(functions)
        for held in self._held_out:
            train, test = (blocks.weighted_sum(chosen * 1.0) for chosen in (~held, held))
            found = GalerkinProblem(train.means(), functions.scales).svd()
            left, right = (found.left * found.values)[:, :k], found.right[:, :k]
            between = Moments(
                left.T @ test.xx @ left, left.T @ test.xy @ right, right.T @ test.yy @ right
            )
            scores.append(np.sum(GalerkinProblem(between).core ** 2))
        return VampScore(k, np.array(scores))
