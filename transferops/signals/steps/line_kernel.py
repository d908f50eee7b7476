"""The kernel that `analyze` learns for measurements on a line: a series, or a density estimate."""

from __future__ import annotations

import numpy as np

from ...data.dataset import Dataset, measure_of
from ...recordings.pairs import Pairs
from ...spaces.domains import Array
from ...spaces.functions import Function, values_at
from ...spectral.reconstruction import FEWEST_INTERVALS, TableLayout
from .box_counts import PRIOR_PAIRS, Autoregression, BinnedPairs, Fold
from .selection import AveragedSeries, Choice, LearnedKernel, families, mixture_text, symmetrized

_WIDTHS = 0.7 / 1.3 ** np.arange(12)  # in standard deviations of the signal, the widest first
_WIDTH_INDIFFERENCE = 4.0  # nats over all held-out pairs

_TAIL_PAIRS = 300  # like the prior pairs, but only beyond the bulk of a persistent signal
_TAIL_SHARE = 0.15  # of the samples at each end, which show whether extremes persist
_LITTLE_DATA = 600  # with this many pairs, the series and the density estimate count alike
_INDIFFERENCE = 2  # nats over all held-out pairs; a smaller difference is taken as a tie
_NEGLIGIBLE_SHARE = 0.005
_MOST_INTERVALS = 768  # of the table
_SHARES = np.array([0, 0.001, 0.003, 0.01, 0.03, 0.06, *np.linspace(0.1, 1, 10)])


class KernelDensityEstimate:
    """Smooths the box counts with the widest Gaussians that predict about as well as any."""

    def __init__(self, binned: BinnedPairs, folds: list[Fold]) -> None:
        self._binned = binned

        def score(width: float) -> float:
            smoother, total = self._gaussians(binned.points, binned.boxes.volumes, width), 0.0
            for fold in folds:
                joint, held = smoother @ fold.train @ smoother.T, fold.test > 0
                steps = joint / (joint @ binned.boxes.volumes + 1e-300)[:, None]
                total += fold.test[held] @ np.log(steps[held] + 1e-3 / binned.data.domain.volume)
            return total

        scores = np.array([score(width) for width in _WIDTHS])
        self._width = _WIDTHS[np.argmax(scores >= scores.max() - _WIDTH_INDIFFERENCE)]

    def _gaussians(self, points: Array, volumes: Array, width: float) -> Array:
        """Return a density on the points for each box."""
        axis, centers = self._binned.data.domain.factors[0], self._binned.points
        deviation = np.sqrt(np.cov(centers, aweights=self._binned.masses, ddof=0)) or axis.length
        exponent = -((axis.difference(points[:, None], centers) / (width * deviation)) ** 2) / 2
        gaussians = np.exp(np.maximum(exponent - exponent.max(axis=0), -150))
        return gaussians / (volumes @ gaussians)

    def joint(self, used: Array, points: Array, volumes: Array) -> Array:
        """Return the joint density of the blocks `used`, on points with these weights."""
        counts = self._binned.counts.total(used)
        smoother = self._gaussians(points, volumes, self._width)
        return smoother @ counts @ smoother.T / counts.sum()


class Mixture:
    """The parts of the joint density as tables, fitted on any of the blocks of time."""

    def __init__(
        self, data: Dataset, binned: BinnedPairs, choices: list[Choice], folds: list[Fold]
    ) -> None:
        self._data, self._axis, self._n_pairs = data, data.domain.factors[0], binned.n_pairs
        self.autoregression = Autoregression.fit(self._axis, binned.pairs)
        # The table must resolve one step of the walk.
        steps = self._axis.length / self.autoregression.scale
        intervals = int(np.clip(2 * steps, FEWEST_INTERVALS, _MOST_INTERVALS))
        self.layout = TableLayout.of(data.boxes, intervals)
        self._points, self._volumes = self.layout.points, self.layout.volumes
        walk = Autoregression.fit(self._axis, binned.pairs, walk=True)
        self._walk_steps = walk.table(self._points, self._volumes)
        self._tail_slopes = _tail_slopes(binned.pairs)
        self._series = AveragedSeries(choices, self._points, data.reversible)
        self._blocks = {functions: data.block_moments(functions) for functions in families(choices)}
        share = 1 / (1 + (self._n_pairs / _LITTLE_DATA) ** 2)
        self.density_share = share if share > _NEGLIGIBLE_SHARE else 0.0
        self._density = KernelDensityEstimate(binned, folds) if self.density_share else None

    def _prior(self, mu: Array, line: Autoregression) -> Array:
        pairs = np.full(len(mu), float(PRIOR_PAIRS))
        if not self._axis.periodic:
            # A persistent signal that passes its old extremes is likelier to stay than to return.
            below = np.cumsum(mu * self._volumes)
            beyond = np.exp(-np.minimum(below, below[-1] - below) * np.sqrt(self._n_pairs))
            slopes = np.where(below < below[-1] / 2, *self._tail_slopes)
            persistence = np.clip(np.minimum(line.slope, slopes), 0, 1) ** 2
            pairs += min(_TAIL_PAIRS, self._n_pairs / 10) * persistence * beyond
        return pairs[:, None] * self._walk_steps / (self._n_pairs * self._axis.length)

    def tables(self, used: Array, mu: Function, nu: Function, line: Autoregression) -> list[Array]:
        """Return the joint density with no share for the AR(1), and with the whole share."""
        before, after = values_at(mu, self._points), values_at(nu, self._points)
        learned = self._series.table(
            {f: each.weighted_sum(used) for f, each in self._blocks.items()}
        )
        learned *= np.outer(before, after)
        if self._density is not None:
            smooth = self._density.joint(used, self._points, self._volumes)
            learned += self.density_share * (smooth - learned)
        linear = before[:, None] * line.table(self._points, self._volumes)
        prior = self._prior(before, line)
        return [symmetrized(table + prior, self._data.reversible) for table in (learned, linear)]


def _tail_slopes(pairs: Pairs) -> list[float]:
    """Return the slope of the next value on the present one, among the lowest and the highest.

    It is near 0 where extremes come from noise, although the states behind it persist.
    """
    low, high = np.quantile(pairs.x, [_TAIL_SHARE, 1 - _TAIL_SHARE])
    slopes = []
    for tail in pairs[np.flatnonzero(pairs.x <= low)], pairs[np.flatnonzero(pairs.x >= high)]:
        centred = tail.x - tail.x.mean()
        slopes.append(centred @ tail.y / (centred @ centred) if np.ptp(tail.x) else 1.0)
    return slopes


def learn_line_kernel(
    data: Dataset, binned: BinnedPairs, choices: list[Choice], folds: list[Fold]
) -> LearnedKernel:
    """Weigh the AR(1) on the held-out pairs themselves, and fit the mixture on all the data."""
    mixture = Mixture(data, binned, choices, folds)
    densities, integrals, baseline = [], [], []
    for fold in folds:
        test, line = fold.test_pairs, fold.autoregression
        assert line is not None
        tables = mixture.tables(~fold.held * 1.0, fold.mu, fold.nu, line)
        surfaces = [mixture.layout.surface(table) for table in tables]
        densities.append([surface.at_pairs(test.x, test.y) for surface in surfaces])
        integrals.append([surface.row_integrals(test.x) for surface in surfaces])
        baseline.append(line.gaussian_log_density(test))
    masses = np.concatenate([fold.test_pairs.masses for fold in folds])
    density, integral = np.hstack(densities), np.hstack(integrals)

    def logs(share: float) -> Array:
        mix = np.array([1 - share, share])
        return np.log(mix @ density / (mix @ integral) + 1e-300)

    scores = np.array([np.average(logs(share), weights=masses) for share in _SHARES])
    as_good = (scores.max() - scores) * min(binned.n_pairs, len(masses)) <= _INDIFFERENCE
    share = float(_SHARES[np.argmax(as_good)])
    mu, nu = measure_of(data.start_space).estimate, measure_of(data.end_space).estimate
    learned, linear = mixture.tables(np.ones(len(binned.counts)), mu, nu, mixture.autoregression)
    kernel = mixture.layout.kernel(learned + share * (linear - learned), data.reversible, data.lag)
    shares = {
        "a kernel density estimate": (1 - share) * mixture.density_share,
        "a heavy-tailed AR(1)": share,
    }
    rival = "an AR(1)", np.hstack(baseline)
    return LearnedKernel.scored(kernel, mixture_text(shares), logs(share), rival, masses)
