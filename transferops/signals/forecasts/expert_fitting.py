"""Fitting a mixture of local linear Gaussians by expectation-maximisation."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np

from ...runtime.caching import cached_property
from ...spaces.coordinates import Coordinates
from ...spaces.domains import Array
from ...spectral.clusterer import cluster_points, memberships
from .experts import ExpertModel, Experts, FastPart, Past

FINEST = 1e-10  # variance in standardised coordinates; it keeps exact relations finite
_ROWS = 2048  # steps that are multiplied at once; they stay in the cache

_SIZES = (1, 2, 4, 8, 16, 40)  # numbers of experts; the search stops when one is no better
_ROWS_PER_PARAMETER = 3  # of an expert, at the least
_FITTED_ROWS = 16_000  # with more, the gain is under 0.01 nats
_SEEDED_ROWS = 2000  # k-means on these gives the first responsibilities
_ROUNDS, _FINAL_ROUNDS = 25, 8
_CONVERGED = 2e-4  # gain in nats per row and round
_SLOPE_PRIOR = 2.0  # rows' worth of evidence that an expert has the slopes of the single one
_COVARIANCE_PRIOR = 0.05  # the same for its covariances
_IMPROVEMENT = 1.0  # nats over all held-out rows by which more experts must be better
_BACKUP_SHARE, _BACKUP_REACH = 0.2, 2.0  # its weight, and its spread over that of the data
_BACKUP_COST = 0.005  # nats per held-out row that it may lose
_MARGIN = 0.5  # in ranges of the data; how far a simulation may leave it
_HORIZON_TIMESCALES, _SHORTEST_HORIZON, _LONGEST_HORIZON = 8, 50, 20_000


@dataclass(frozen=True, eq=False)
class LinearSums:
    """The weighted outer products of (1, previous, following), and the sum of squared weights."""

    products: Array
    squares: float

    @classmethod
    def of(cls, previous: Array, following: Array, weights: Array, rows: Array) -> LinearSums:
        """Sum over some of the steps."""
        products = np.zeros((1 + 2 * previous.shape[1],) * 2)
        for start in range(0, len(rows), _ROWS):
            own = rows[start : start + _ROWS]
            steps = np.column_stack([np.ones(len(own)), previous[own], following[own]])
            steps *= np.sqrt(weights[own])[:, None]
            products += steps.T @ steps
        return cls(products, float(weights[rows] @ weights[rows]))

    def __add__(self, other: LinearSums) -> LinearSums:
        return LinearSums(self.products + other.products, self.squares + other.squares)

    def fit(self, regressors: Array, targets: Array, floor: Array) -> tuple[Array, Array]:
        """Regress some entries on others. Return the slopes, and the residuals' Cholesky factor."""
        both, p = np.append(regressors, targets), len(regressors)
        means = self.products[np.ix_(both, both)] / self.products[0, 0]
        slopes = np.linalg.solve(means[:p, :p] + FINEST * np.eye(p), means[:p, p:])
        residual = np.vstack([-slopes, np.eye(len(targets))])
        # Rounding can leave an exact relation with a slightly negative variance.
        variances, axes = np.linalg.eigh(residual.T @ means @ residual)
        covariance = axes * np.maximum(variances, 0) @ axes.T
        effective = self.products[0, 0] ** 2 / self.squares
        # With few rows for so many columns, the covariance is drawn towards its diagonal.
        shrinkage = min(1.0, (len(both) / effective) ** 2)
        covariance += shrinkage * (np.diag(np.diag(covariance)) - covariance)
        covariance *= effective / max(effective - p, 1)
        return slopes, np.linalg.cholesky(covariance + floor)


@dataclass(frozen=True, eq=False)
class ObservedSteps:
    """Observed steps: the past, and all coordinates of the sample that followed."""

    past: Past
    following: Array
    weights: Array  # shape (m, states)
    held_out: Array  # these choose the number of experts

    @cached_property
    def linear_sums(self) -> tuple[LinearSums, LinearSums]:
        """The sums for linear models, without the held-out steps and with them."""
        previous, weights = self.past.previous, self.weights.sum(axis=1)
        train, test = (
            LinearSums.of(previous, self.following, weights, np.flatnonzero(rows))
            for rows in (~self.held_out, self.held_out)
        )
        return train, train + test


class WeightedRows:
    """Regressors and targets, with the products from which every expert's sums follow at once."""

    def __init__(self, regressors: Array, target: Array, weights: Array) -> None:
        from ...runtime.compiled_weights import whole_batches

        self.regressors, self.target, self.weights = regressors, target, weights
        both = np.vstack([regressors.T, target.T]).copy()
        self._size, self._upper = len(both), np.triu_indices(len(both))
        self._products = np.concatenate([row * both[i:] for i, row in enumerate(both)])
        self._weighted = whole_batches((self._products * weights).T)

    def moments(self, responsibilities: Array) -> Array:
        """Return each expert's weighted sum of the outer products of the rows."""
        return self._as_matrices(responsibilities @ self._weighted)

    def _as_matrices(self, sums: Array) -> Array:
        found = np.empty((len(sums), self._size, self._size))
        i, j = self._upper
        found[:, i, j] = found[:, j, i] = sums[:, : len(i)]
        return found

    def expected_moments(self, experts: Experts) -> tuple[Array, float]:
        """Return the `moments` for the chance that each expert made each row.

        Also return the mean joint log-likelihood.
        """
        from ...runtime.compiled_weights import softmax_sums

        count, p, r = experts.slopes.shape
        # Both the distance from the centre and the residual are linear in a row.
        offsets, residuals = np.zeros((2, count, r, p + r))
        offsets[:, :, 0], offsets[:, :, 1 : 1 + r] = -experts.centers, np.eye(r)
        residuals[:, :, :p], residuals[:, :, p:] = -experts.slopes.swapaxes(1, 2), np.eye(r)
        maps = [
            np.linalg.solve(experts.spreads, offsets),
            np.linalg.solve(experts.noises, residuals),
        ]
        forms = -np.sum([each.swapaxes(1, 2) @ each for each in maps], axis=0)
        forms[:, 0, 0] += 2 * np.log(experts.weights)
        forms[:, 0, 0] -= 2 * np.linalg.slogdet(experts.spreads @ experts.noises)[1]
        i, j = self._upper
        forms = forms[:, i, j] * np.where(i == j, 0.5, 1)
        sums, logs = softmax_sums(forms, self._products, self._weighted)
        return self._as_matrices(sums), float(self.weights @ logs / self.weights.sum())

    @cached_property
    def _pairs(self) -> tuple[Array, slice, int]:
        """The starts and ends of the steps, a few of the rows, and how many of those differ."""
        pairs = np.hstack([self.regressors[:, 1 : 1 + self.target.shape[1]], self.target])
        few = slice(None, None, -(-len(pairs) // _SEEDED_ROWS))
        return pairs, few, len(np.unique(pairs[few].round(6), axis=0))

    def seeded_moments(self, count: int) -> Array:
        """Return first `moments`, from k-means on the starts and ends of the steps."""
        pairs, few, most = self._pairs
        found = cluster_points(pairs[few], min(count, most), self.weights[few], restarts=1)
        return self.moments(memberships(pairs, found.centers) * 1.0)


def _maximize(moments: Array, r: int, floor: Array, single: Experts | None) -> Experts:
    """Return the experts that best explain their sums. `single` is the prior for few rows."""
    counts = moments[:, 0, 0] + 1e-9
    means = moments[:, 0, 1:] / counts[:, None]
    scatter = moments[:, 1:, 1:] - counts[:, None, None] * means[:, :, None] * means[:, None]
    xx, xy = scatter[:, :-r, :-r], scatter[:, :-r, -r:]
    variances = np.diagonal(xx, axis1=1, axis2=2) / counts[:, None]
    strength = _SLOPE_PRIOR if single else FINEST
    ridge = (strength * np.maximum(variances, 0) + FINEST * (1 + counts[:, None]))[:, :, None]
    usual = single.slopes[:, 1:] if single else 0
    slopes = np.linalg.solve(xx + ridge * np.eye(xx.shape[1]), xy + ridge * usual)
    residual = np.concatenate([-slopes, np.broadcast_to(np.eye(r), (len(xx), r, r))], axis=1)
    intercepts = means[:, None] @ residual

    def factors(sums: Array, prior: Array | None, fitted: int) -> Array:
        if prior is not None:
            sums = sums + _COVARIANCE_PRIOR * prior @ prior.swapaxes(1, 2)
        freedom = np.maximum(counts - fitted, _COVARIANCE_PRIOR)[:, None, None]
        return np.linalg.cholesky(sums / freedom + floor)

    noise = residual.swapaxes(1, 2) @ scatter @ residual
    return Experts(
        counts / counts.sum(),
        means[:, :r],
        factors(xx[:, :r, :r], single.spreads if single else None, 1),
        np.concatenate([intercepts, slopes], axis=1),
        factors(noise, single.noises if single else None, xx.shape[1] + 1),
    )


def _improve(
    rows: WeightedRows, moments: Array, rounds: int, floor: Array, single: Experts
) -> Experts:
    score = -np.inf
    for _ in range(rounds):
        experts = _maximize(moments, len(floor), floor, single)
        (moments, score), before = rows.expected_moments(experts), score
        if abs(score - before) < _CONVERGED:
            break
    return experts


def _with_backup(experts: Experts, single: Experts) -> Experts:
    """Add the linear model with a wide reach. It takes over where local slopes would mislead."""
    weights = np.append((1 - _BACKUP_SHARE) * experts.weights, _BACKUP_SHARE)
    return Experts(
        weights,
        np.concatenate([experts.centers, single.centers]),
        np.concatenate([experts.spreads, _BACKUP_REACH * single.spreads]),
        np.concatenate([experts.slopes, single.slopes]),
        np.concatenate([experts.noises, single.noises]),
    )


def fit_experts(
    regressors: Array, target: Array, weights: Array, held_out: Array, floor: Array, budget: int
) -> tuple[Experts, Experts]:
    """Choose the number of experts on held-out rows. Return the fits without and with them."""
    used = np.flatnonzero(weights > 1e-3 * weights.max())
    used = used[:: -(-len(used) // budget)]
    weights = weights * min(1, np.sum(weights[used] > 0) / weights[used].sum())

    def rows(index: Array) -> WeightedRows:
        return WeightedRows(regressors[index], target[index], weights[index])

    def single_expert(rows: WeightedRows) -> Experts:
        return _maximize(rows.moments(np.ones((1, len(rows.target)))), len(floor), floor, None)

    everything, test = rows(used), used[held_out[used]]
    whole = single_expert(everything)
    if not 0 < len(test) < len(used) / 2:  # too few visits to this state to tell sizes apart
        return whole, whole
    train = rows(used[~held_out[used]])

    def score(experts: Experts) -> float:
        return float(weights[test] @ experts.log_density(regressors[test], target[test]))

    best = single = single_expert(train)
    highest = score(best)
    failures, parameters = 0, (regressors.shape[1] + 2 * target.shape[1]) * target.shape[1]
    for size in _SIZES[1:]:
        if failures == 2 or train.weights.sum() < _ROWS_PER_PARAMETER * parameters * size:
            break
        experts = _improve(train, train.seeded_moments(size), _ROUNDS, floor, single)
        if (found := score(experts)) > highest + _IMPROVEMENT:
            best, highest, failures = experts, found, 0
        else:
            failures += 1
    if best is single:
        return single, whole
    final = _improve(everything, everything.expected_moments(best)[0], _FINAL_ROUNDS, floor, whole)
    # Without memory, the rare steps across a barrier are the experts' alone, and must stay rare.
    has_memory, safer = regressors.shape[1] > 1 + target.shape[1], _with_backup(best, single)
    if has_memory and score(safer) > highest - _BACKUP_COST * weights[test].sum():
        return safer, _with_backup(final, whole)
    return best, final


def _fast_part(sums: LinearSums, r: int, floor: Array) -> FastPart:
    before, slow, fast = np.split(
        np.arange(len(sums.products)), [1 + len(floor), 1 + len(floor) + r]
    )
    coupling = sums.fit(before, slow, floor[:r, :r])[0][1 + r :]
    return FastPart(coupling, *sums.fit(np.append(before, slow), fast, floor[r:, r:]))


def noise_floor(coordinates: Coordinates, resolutions: Array) -> Array:
    """Return the covariance of rounding to these resolutions. No expert may be sharper."""
    scaled = coordinates.matrix * resolutions[:, None] / np.sqrt(12)
    return scaled.T @ scaled + FINEST * np.eye(len(scaled))


def horizon_of(timescale: float) -> int:
    """Return the number of steps after which a model has forgotten where it started."""
    return int(np.clip(_HORIZON_TIMESCALES * timescale, _SHORTEST_HORIZON, _LONGEST_HORIZON))


def fit_model(
    steps: ObservedSteps, coordinates: Coordinates, decays: Array, floor: Array, timescale: float
) -> tuple[ExpertModel, ExpertModel]:
    """Fit experts for each hidden state. Return the fits without and with the held-out steps."""
    past, r = steps.past, coordinates.n_slow
    fast_parts = [_fast_part(sums, r, floor) for sums in steps.linear_sums]
    target, regressors = fast_parts[0].target(past.previous, steps.following), past.regressors
    budget = _FITTED_ROWS // min(steps.weights.shape[1], 4)
    fits = [
        fit_experts(regressors, target, shares, steps.held_out, floor[:r, :r], budget)
        for shares in steps.weights.T
    ]
    low, high = steps.following[:, :r].min(axis=0), steps.following[:, :r].max(axis=0)
    bounds = np.array([low - _MARGIN * (high - low), high + _MARGIN * (high - low)])
    lags = past.memory.shape[1] - len(decays)
    checked, final = (
        ExpertModel(coordinates, lags, decays, by_state, fast, bounds, horizon_of(timescale))
        for by_state, fast in zip(zip(*fits), fast_parts)
    )
    return checked, final
