r"""The kernel that `analyze` learns.

Its weight is the joint density of a pair: a mixture of

- the series :math:`\mu(x) \, k_+(x, y) \, \nu(y)`, averaged over the best choices and clipped,
- a kernel density estimate, which matters only with under a few thousand pairs,
- a heavy-tailed AR(1), whose share is cross-validated,
- and a random walk worth some pairs, which takes over where the data never went.
"""

from __future__ import annotations

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from ..data.dataset import Dataset
from ..data.moments import Moments
from ..kernels.transition_kernel import TransitionKernel
from ..spaces.domains import Array, Interval
from ..spaces.functions import Function
from ..spectral.galerkin_problem import GalerkinProblem
from ..spectral.reconstruction import FEWEST_INTERVALS, TableLayout
from .autoregression import Autoregression
from .box_counts import BoxCounts, Fold
from .candidates import Candidate
from .pair_density import PairDensity

PRIOR_PAIRS = 3  # spread over the whole domain
_TAIL_PAIRS = 300  # the same, but kept only beyond the bulk of a persistent signal
_LITTLE_DATA = 600  # with this many pairs, the series and the density estimate count alike
_TEMPERATURE = 4  # nats; it tempers the likelihood when series are averaged
_INDIFFERENCE = 2  # nats over all held-out pairs; a smaller difference is taken as a tie
_NEGLIGIBLE_SHARE = 0.005
_MOST_INTERVALS = 768  # of the table on a line
_STRETCHES = 20  # of time, whose spread gives the standard error of the gain
_SHARES = np.array([0, 0.001, 0.003, 0.01, 0.03, 0.06, *np.linspace(0.1, 1, 10)])


def series_terms(moments: Moments, smoothing: float, scales: Array) -> tuple[Array, Array]:
    """Return the coefficients of the functions of x and of y in the series for p / nu."""
    found = GalerkinProblem(moments.means().lumped(smoothing), scales).svd()
    return found.left * found.values, found.right


def balanced(joint: Array, reversible: bool) -> Array:
    """Make a joint density symmetric, if the signal is reversible."""
    return (joint + joint.T) / 2 if reversible else joint


def plausibility(shortfall: Array | float) -> Array:
    """Weigh a model by how far its held-out log-likelihood, summed, falls short of the best.

    The likelihood is tempered, since the best of many noisy scores is partly luck.
    """
    return np.exp(-shortfall / _TEMPERATURE)


@dataclass(frozen=True, eq=False)
class Choice:
    """A series, and its held-out log-likelihood on the box counts, summed over the pairs."""

    score: float
    candidate: Candidate
    smoothing: float
    rank: int


@dataclass(frozen=True, eq=False)
class LearnedKernel:
    """The kernel, the shares of its parts, and mean held-out log-likelihoods in nats."""

    kernel: TransitionKernel
    smoother_share: float
    autoregression_share: float
    log_likelihood: float
    baseline: float
    gain_error: float


class Mixture:
    """The parts of the joint density as tables, fitted on any of the blocks of time."""

    def __init__(
        self, data: Dataset, binned: BoxCounts, choices: list[Choice], folds: list[Fold]
    ) -> None:
        self._data, self._choices, self._n_pairs = data, choices, binned.n_pairs
        self.autoregression = Autoregression.fit(data.domain, binned.pairs)
        self._walk = Autoregression.fit(data.domain, binned.pairs, walk=True)
        # The table must resolve one step of the walk.
        steps = data.domain.factors[0].length / self.autoregression.lines[0].scale
        self.layout = TableLayout.of(
            data.boxes, int(np.clip(2 * steps, FEWEST_INTERVALS, _MOST_INTERVALS))
        )
        self._points, self._volumes = self.layout.points, self.layout.volumes
        families = dict.fromkeys(choice.candidate.functions for choice in choices)
        self._known = {f: (f.evaluate(self._points), data.block_moments(f)) for f in families}
        share = 1 / (1 + (self._n_pairs / _LITTLE_DATA) ** 2)
        self.smoother_share = share if share > _NEGLIGIBLE_SHARE else 0.0
        self._smoother = PairDensity(binned, folds) if self.smoother_share else None

    def _ratio(self, used: Array) -> Array:
        best = self._choices[0].score
        weights = plausibility(np.array([best - choice.score for choice in self._choices]))
        ratio = np.zeros((len(self._points),) * 2)
        for choice, weight in zip(self._choices, weights / weights.sum()):
            functions = choice.candidate.functions
            values, blocks = self._known[functions]
            terms = series_terms(blocks.weighted_sum(used), choice.smoothing, functions.scales)
            left, right = (values @ each[:, : choice.rank] for each in terms)
            ratio += weight * left @ right.T
        return ratio

    @cached_property
    def _walk_steps(self) -> Array:
        return self._walk.table(self._points, self._volumes)

    def _prior(self, mu: Array, line: Autoregression) -> Array:
        pairs = np.full(len(mu), float(PRIOR_PAIRS))
        if isinstance(self._data.domain, Interval):
            # A persistent signal that passes its old extremes is likelier to stay than to return.
            below = np.cumsum(mu * self._volumes)
            beyond = np.exp(-np.minimum(below, below[-1] - below) * np.sqrt(self._n_pairs))
            persistence = np.clip(line.lines[0].slope, 0, 1) ** 2
            pairs += min(_TAIL_PAIRS, self._n_pairs / 10) * persistence * beyond
        return pairs[:, None] * self._walk_steps / (self._n_pairs * self._data.domain.volume)

    def tables(self, used: Array, mu: Function, nu: Function, line: Autoregression) -> list[Array]:
        """Return the joint density with no share for the AR(1), and with the whole share."""
        before, after = mu.evaluate(self._points), nu.evaluate(self._points)
        learned = np.maximum(self._ratio(used), 0) * np.outer(before, after)
        if self._smoother is not None:
            smooth = self._smoother.joint(used, self._points, self._volumes)
            learned += self.smoother_share * (smooth - learned)
        linear = before[:, None] * line.table(self._points, self._volumes)
        prior = self._prior(before, line)
        return [balanced(table + prior, self._data.reversible) for table in (learned, linear)]


def learn_kernel(
    data: Dataset, binned: BoxCounts, choices: list[Choice], folds: list[Fold]
) -> LearnedKernel:
    """Weigh the AR(1) on the held-out pairs themselves, and fit the mixture on all the data."""
    mixture = Mixture(data, binned, choices, folds)
    densities, integrals, baseline = [], [], []
    for fold in folds:
        test = fold.test_pairs
        tables = mixture.tables(~fold.held * 1.0, fold.mu, fold.nu, fold.autoregression)
        surfaces = [mixture.layout.surface(table) for table in tables]
        densities.append([surface.at_pairs(test.x, test.y) for surface in surfaces])
        integrals.append([surface.row_integrals(test.x) for surface in surfaces])
        baseline.append(fold.autoregression.gaussian_log_density(test))
    masses = np.concatenate([fold.test_pairs.masses for fold in folds])
    density, integral = np.hstack(densities), np.hstack(integrals)

    def logs(share: float) -> Array:
        mix = np.array([1 - share, share])
        return np.log(mix @ density / (mix @ integral) + 1e-300)

    def score(share: float) -> float:
        return float(np.average(logs(share), weights=masses))

    scores = np.array([score(share) for share in _SHARES]) * min(binned.n_pairs, len(masses))
    share = float(
        _SHARES[np.argmax(scores >= scores.max() - _INDIFFERENCE)]
    )  # the least that does as well
    everything = np.ones(len(binned.counts))
    learned, linear = mixture.tables(
        everything, data.start_space.estimate, data.end_space.estimate, mixture.autoregression
    )
    gains = (logs(share) - np.hstack(baseline)) * masses / masses.mean()
    stretches = [part.mean() for part in np.array_split(gains, min(len(gains), _STRETCHES))]
    return LearnedKernel(
        mixture.layout.kernel(learned + share * (linear - learned), data.reversible, data.lag),
        (1 - share) * mixture.smoother_share,
        share,
        score(share),
        float(np.average(np.hstack(baseline), weights=masses)),
        float(np.std(stretches, ddof=1) / np.sqrt(len(stretches))),
    )
