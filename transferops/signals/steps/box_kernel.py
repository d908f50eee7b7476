"""The kernel that `analyze` learns in several dimensions: a table, or local linear Gaussians."""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import dataclass, replace

import numpy as np

from ...data.dataset import Dataset
from ...kernels.bivariate import Blocks
from ...kernels.transition_kernel import kernel_from_weight
from ...spaces.domains import Array
from ...spectral.galerkin import Moments
from ..forecasts.expert_fitting import ObservedSteps, fit_model, horizon_of
from ..forecasts.experts import ExpertKernel, ExpertModel, Past, log_normal
from ..preparation import Prepared
from .box_counts import BinnedPairs, Fold
from .selection import AveragedSeries, Choice, LearnedKernel, mixture_text, symmetrized

_UNSEEN = 0.5  # samples in each box, so that one that the data missed stays possible
_SMALLEST_SHARE = 1e-6
_LEAST_INDEPENDENT = 1.0  # pairs' worth of independent samples, so that every step is possible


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
    def fit(cls, prepared: Prepared, binned: BinnedPairs) -> LocalGaussians:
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


class BoxTable:
    """The table of step probabilities, with its parts weighed on held-out pairs.

    `counts` are those of all pairs between the data's fine boxes.
    """

    def __init__(
        self,
        data: Dataset,
        binned: BinnedPairs,
        choices: list[Choice],
        folds: list[Fold],
        counts: Array,
    ) -> None:
        self.boxes, pairs = data.boxes, data.source.subsample
        self._reversible, self._n_pairs = data.reversible, binned.n_pairs
        self._series = AveragedSeries(choices, data.box_means, data.reversible)
        block = data.source.bounds.searchsorted(pairs.positions, side="right") - 1
        tests = [fold.held[block] for fold in folds]
        self.scored = np.any(tests, axis=0)
        (x, y), masses = pairs.mapped(self.boxes.locate), pairs.masses
        coarse = {f: f.evaluate(binned.points) for f in self._series.values}
        chances = np.zeros((3, len(x)))
        for fold, test in zip(folds, tests):
            seen = self._counted(x[~test], y[~test], masses[~test])
            series = self._series.table(
                {f: Moments.of_counts(fold.train, v) for f, v in coarse.items()}
            )
            chances[:, test] = _chances(series, seen, x[test], y[test])
        self._held_out, self.masses = chances[:, self.scored], masses[self.scored]
        self.shares = self._fit_shares()
        self._held_out /= self.boxes.volumes[y[self.scored]]
        self.weight = self._weight(counts)

    def _counted(self, x: Array, y: Array, masses: Array) -> Array:
        """Count steps between boxes, scaled as if they were all the data."""
        n = len(self.boxes)
        if self._reversible:
            x, y, masses = np.append(x, y), np.append(y, x), np.tile(masses, 2)
        return np.bincount(x * n + y, masses * (self._n_pairs / masses.sum()), n * n).reshape(n, n)

    def _weight(self, counts: Array) -> Blocks:
        """Return the joint density of the mixture, fitted on all the counts."""
        counts = symmetrized(counts * (self._n_pairs / counts.sum()), self._reversible)
        joint = self._series.table(
            {f: Moments.of_counts(counts, v) for f, v in self._series.values.items()}
        )
        independent, factors = _normalizers(joint, counts)
        starts, volumes = counts.sum(axis=1) + _UNSEEN / len(counts), self.boxes.volumes
        rows = self.shares[:2, None] * factors * starts / volumes
        joint *= independent
        joint *= rows[0][:, None]
        joint += rows[1][:, None] * counts
        unused = self.shares[2] + self.shares[:2] @ (factors == 0)
        joint += np.outer(unused * starts / volumes, independent)
        joint /= volumes
        joint = symmetrized(joint, self._reversible)
        joint /= joint.max()
        return Blocks(self.boxes, np.maximum(joint, 1e-200, out=joint))

    def _fit_shares(self) -> Array:
        """Maximise the held-out likelihood, in which the parts can nearly replace each other."""
        from scipy.optimize import minimize

        masses = self.masses / self.masses.sum()

        def loss(shares: Array) -> tuple[float, Array]:  # at its minimum the shares sum to 1
            mixed = shares @ self._held_out
            return shares.sum() - masses @ np.log(mixed), 1 - self._held_out @ (masses / mixed)

        bounds = [(_SMALLEST_SHARE, 1)] * 3
        shares = minimize(loss, np.full(3, 1 / 3), jac=True, bounds=bounds, tol=1e-10).x
        shares[2] += _LEAST_INDEPENDENT / self._n_pairs
        return shares / shares.sum()

    @property
    def log_densities(self) -> Array:
        """The log-density of each scored pair, under the table that did not see it."""
        return np.log(self.shares @ self._held_out)

    @property
    def independent_log_densities(self) -> Array:
        """The same if samples were independent."""
        return np.log(self._held_out[2])


def _normalizers(series: Array, counts: Array) -> tuple[Array, Array]:
    """Return the chances of independent samples, and what normalises the rows of the other parts.

    The series is still to be multiplied by those chances. An empty row has the factor 0, and
    independent samples take its place.
    """
    ends = counts.sum(axis=0) + _UNSEEN
    independent = ends / ends.sum()
    sums = np.array([series @ independent, counts.sum(axis=1)])
    return independent, (sums > 0) / np.maximum(sums, 1e-300)


def _chances(series: Array, counts: Array, x: Array, y: Array) -> Array:
    """Return the probability of steps between boxes under each of the three parts."""
    independent, factors = _normalizers(series, counts)
    parts = np.array([series[x, y] * independent[y], counts[x, y]]) * factors[:, x]
    return np.vstack([np.where(factors[:, x] > 0, parts, independent[y]), independent[y]])


def learn_box_kernel(
    data: Dataset, table: BoxTable, gaussians: LocalGaussians | None, timescale: float
) -> LearnedKernel:
    """Return the table or, if they predict better, the Gaussians."""
    kernel = kernel_from_weight(table.weight, data.lag)
    text = mixture_text({"counted steps": table.shares[1], "independent samples": table.shares[2]})
    if gaussians is None:
        rival = "independent samples", table.independent_log_densities
        return LearnedKernel.scored(kernel, text, table.log_densities, rival, table.masses)
    tested = gaussians.test[table.scored]
    logs, masses = table.log_densities[tested], table.masses[tested]
    if masses @ logs <= masses @ gaussians.log_densities:
        reason = ", which predicts better than the series"
        return gaussian_kernel(data, table.weight, gaussians, timescale, reason)
    return LearnedKernel.scored(kernel, text, logs, ("a VAR(1)", gaussians.baseline), masses)


def gaussian_kernel(
    data: Dataset,
    weight: Blocks | Callable[[], Blocks],
    gaussians: LocalGaussians,
    timescale: float,
    remark: str,
) -> LearnedKernel:
    """Return the Gaussians, with the weight of the table beside them. `remark` ends their name."""
    model, count = gaussians.model, len(gaussians.model.by_state[0])
    kernel = ExpertKernel(weight, replace(model, horizon=horizon_of(timescale)), data.lag)
    text = f"a mixture of {count} local linear Gaussians" if count > 1 else "a linear Gaussian"
    rival, masses = ("a VAR(1)", gaussians.baseline), data.source.subsample.masses[gaussians.test]
    return LearnedKernel.scored(kernel, text + remark, gaussians.log_densities, rival, masses)
