"""The kernel that `analyze` learns in several dimensions, and for point masses.

It is a table on boxes that mixes the series, the counted steps and independent samples. In several
dimensions a mixture of local linear Gaussians replaces it, if that predicts better.
"""

from __future__ import annotations

import numpy as np

from ..data import adaptive
from ..data.dataset import Dataset
from ..data.moments import count_directly
from ..data.pairs import Pairs
from ..kernels.bivariate import Blocks
from ..kernels.expert_kernel import ExpertKernel
from ..kernels.experts import Past, log_normal
from ..kernels.transition_kernel import TransitionKernel
from ..memory.expert_fitting import ObservedSteps, fit_model, linear_fit
from ..spaces.domains import Array
from .box_counts import BoxCounts
from .preparation import Prepared
from .series import AveragedSeries, Choice, LearnedKernel, balanced, mixture_text

_UNSEEN = 0.5  # samples in each box, so that one that the data missed stays possible
_SMALLEST_SHARE = 1e-6
_LEAST_INDEPENDENT = 1.0  # pairs' worth of independent samples, so that every step is possible
_TESTED_FOLD = 1  # fitting the Gaussians is expensive, so one fold judges them


class BoxTable:
    """The table of step probabilities, with its parts weighed on held-out pairs."""

    def __init__(self, data: Dataset, binned: BoxCounts, choices: list[Choice]) -> None:
        self.boxes, self.pairs = data.boxes, data.source.subsample
        self._reversible, self._n_pairs = data.reversible, binned.n_pairs
        points = adaptive.representatives(self.boxes, data.points)
        self._series = AveragedSeries(data, choices, points)
        self.block = data.source.bounds.searchsorted(self.pairs.positions, side="right") - 1
        x, y = self.boxes.locate(self.pairs.x), self.boxes.locate(self.pairs.y)
        self._held_out = np.zeros((3, len(x)))
        for held in binned.held_out:
            test = held[self.block]
            counts = count_directly(self.boxes, [self.pairs[~test]])
            self._held_out[:, test] = self._parts(~held * 1.0, counts)[1][:, x[test], y[test]]
        self.shares = self._fit_shares()
        self._held_out /= self.boxes.volumes[y]
        starts, parts = self._parts(np.ones(len(binned.counts)), data.source.counts(self.boxes)[0])
        joint = starts[:, None] * np.tensordot(self.shares, parts, 1)
        joint = balanced(joint, data.reversible) / self.boxes.volumes / self.boxes.volumes[:, None]
        self.weight = Blocks(self.boxes, np.maximum(joint / joint.max(), 1e-200))

    def _parts(self, used: Array, counts: Array) -> tuple[Array, Array]:
        """Return the share of each box, and the three matrices of step probabilities."""
        counts = balanced(counts * (self._n_pairs / counts.sum()), self._reversible)
        ends = counts.sum(axis=0) + _UNSEEN
        independent = np.broadcast_to(ends / ends.sum(), counts.shape)
        parts = np.array([self._series.table(used) * ends, counts, independent])
        sums = parts.sum(axis=2, keepdims=True)
        parts = np.where(sums > 0, parts / np.maximum(sums, 1e-300), independent)
        return counts.sum(axis=1) + _UNSEEN / len(counts), parts

    def _fit_shares(self) -> Array:
        """Maximise the held-out likelihood, in which the parts can nearly replace each other."""
        from scipy.optimize import minimize

        masses = self.pairs.masses / self.pairs.masses.sum()

        def loss(shares: Array) -> tuple[float, Array]:  # at its minimum the shares sum to 1
            mixed = shares @ self._held_out
            return shares.sum() - masses @ np.log(mixed), 1 - self._held_out @ (masses / mixed)

        bounds = [(_SMALLEST_SHARE, 1)] * 3
        shares = minimize(loss, np.full(3, 1 / 3), jac=True, bounds=bounds, tol=1e-10).x
        shares[2] += _LEAST_INDEPENDENT / self._n_pairs
        return shares / shares.sum()

    @property
    def log_densities(self) -> Array:
        """The log-density of each pair, under the table that did not see it."""
        return np.log(self.shares @ self._held_out)

    @property
    def independent_log_densities(self) -> Array:
        """The same if samples were independent."""
        return np.log(self._held_out[2])


def learn_box_kernel(
    prepared: Prepared, binned: BoxCounts, choices: list[Choice], timescale: float
) -> LearnedKernel:
    """Fit the table and, in several dimensions, the Gaussians. Return the better one."""
    data = prepared.data
    table = BoxTable(data, binned, choices)
    kernel, pairs = TransitionKernel.from_weight(table.weight, data.lag), table.pairs
    text = mixture_text({"counted steps": table.shares[1], "independent samples": table.shares[2]})
    if data.domain.dimension == 1:
        rival = "independent samples", table.independent_log_densities
        return LearnedKernel.scored(kernel, text, table.log_densities, rival, pairs.masses)
    coordinates, test = prepared.coordinates, binned.held_out[_TESTED_FOLD][table.block]
    before, after = coordinates.encode(pairs.x), coordinates.encode(pairs.y)
    past, floor = Past(before[:, None, : coordinates.n_slow], before), prepared.noise_floor
    steps = ObservedSteps(past, after, pairs.masses[:, None] / pairs.masses.mean(), test)
    checked, model = fit_model(steps, coordinates, np.empty(0), floor, timescale)
    logs, masses = checked.log_densities(past[test], pairs.y[test])[:, 0], pairs.masses[test]
    # A table in the slow coordinates is no density of the whole signal, and so cannot compete.
    complete = coordinates.n_slow == data.domain.dimension
    if complete and masses @ table.log_densities[test] > masses @ logs:
        logs = table.log_densities[test]
    else:
        kernel = ExpertKernel(table.weight, model, data.lag)
        count = len(model.by_state[0])
        text = f"a mixture of {count} local linear Gaussians" if count > 1 else "a linear Gaussian"
        text += (
            ", which predicts better than the series" if complete else " in the slow coordinates"
        )
    baseline = _vector_autoregression(before, after, pairs, test, floor) + coordinates.log_jacobian
    return LearnedKernel.scored(kernel, text, logs, ("a VAR(1)", baseline), masses)


def _vector_autoregression(
    before: Array, after: Array, pairs: Pairs, test: Array, floor: Array
) -> Array:
    """Return the log-densities of the test pairs under a Gaussian VAR(1) of the others."""
    regressors = np.column_stack([np.ones(len(before)), before])
    slopes, factor = linear_fit(regressors[~test], after[~test], pairs.masses[~test], floor)
    return log_normal((after[test] - regressors[test] @ slopes)[None], factor[None])[0]
