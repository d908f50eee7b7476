r"""The kernel that `analyze` learns.

Its weight is the joint density of a pair,

.. math:: (1 - s) \, \mu(x) \, k_+(x, y) \, \nu(y) + (s \mu(x) + c) \, q(x, y),

where k is the truncated series, clipped at zero, and q is a heavy-tailed AR(1). Cross-validation
sets the share s. The constant c is worth a few pairs, so q takes over where the data never went.
"""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np

from ..processes.kernel import TransitionKernel
from ..processes.moments import Moments
from ..processes.trajectories import Trajectories
from ..spaces.domains import Array
from ..spaces.functions import Function, Functions
from ..spaces.whitening import whiten
from ..spectral.reconstruction import Layout
from .autoregression import Autoregression
from .folds import Fold

_PRIOR_PAIRS = 3
_SHARES = (0.0, 0.001, 0.003, 0.01, 0.03, 0.1, 0.2, 0.35, 0.5, 0.7, 0.85, 0.95, 1.0)


def singular_terms(moments: Moments, smoothing: float, scales: Array) -> tuple[Array, Array]:
    """Return the coefficients of sigma * v and of u, the terms of the series for p / nu.

    Smoothing moves each Gram matrix towards the diagonal matrix of its row sums. For a dictionary
    that sums to 1 this keeps the constants, and leads from the Galerkin projection (0) to a kernel
    smoother that is positive everywhere (1).
    """
    means = moments.means()
    before, after = (
        whiten((1 - smoothing) * gram + smoothing * np.diag(gram.sum(axis=1)), scales)
        for gram in (means.xx, means.yy)
    )
    left, values, right = np.linalg.svd(before.T @ means.xy @ after, full_matrices=False)
    return before @ left * values, after @ right.T


def joint_density(
    series: Array | float,
    mu: Array,
    steps: Array,
    share: float,
    volumes: Array,
    n_pairs: float,
    reversible: bool,
) -> Array:
    """Mix the clipped series with the AR(1) `steps`, on points with these quadrature weights."""
    starts = share * mu + _PRIOR_PAIRS / (n_pairs * volumes.sum())
    joint = (1 - share) * series + starts[:, None] * steps
    return (joint + joint.T) / 2 if reversible else joint


@dataclass(frozen=True, eq=False)
class Learned:
    """The kernel, its share of AR(1), and both models' mean held-out log-likelihood in nats."""

    kernel: TransitionKernel
    share: float
    log_likelihood: float
    baseline: float


def learn_kernel(
    data: Trajectories,
    functions: Functions,
    blocks: Moments,
    smoothing: float,
    rank: int,
    folds: list[Fold],
) -> Learned:
    """Choose the AR(1)'s share on the held-out pairs themselves, and fit on all the data."""
    pairs = data._source.subsample
    whole = Autoregression.fit(data.domain, pairs[pairs.masses > 0][:: -(-len(pairs) // 25_000)])
    # The table must resolve one step of the walk.
    least = int(np.clip(2 * data.domain.factors[0].length / whole.lines[0].scale, 192, 768))
    layout = Layout.of(data._setting.boxes, least)
    values, n_pairs = functions._evaluate(layout.points), data._source.effective

    def parts(
        moments: Moments, mu: Function, nu: Function, line: Autoregression
    ) -> tuple[Array, ...]:
        left, right = (
            values @ t[:, :rank] for t in singular_terms(moments, smoothing, functions._scales)
        )
        before, after = mu._evaluate(layout.points), nu._evaluate(layout.points)
        series = np.maximum(left @ right.T, 0) * np.outer(before, after)
        return series, before, line.table(layout.points, layout.volumes)

    scores, baseline, weight = np.zeros(len(_SHARES)), 0.0, 0.0
    for fold in folds:
        series, mu, steps = parts(
            blocks.mixed(~fold.held * 1.0), fold.mu, fold.nu, fold.autoregression
        )
        test, ends = fold.test_pairs, []
        for share in (0, 1):  # the density and its row integrals are both linear in the share
            table = joint_density(
                series, mu, steps, share, layout.volumes, n_pairs, data.reversible
            )
            surface = layout.surface(table)
            ends.append(np.array([surface._pairs(test.x, test.y), surface._row_integrals(test.x)]))
        for i, share in enumerate(_SHARES):
            density, integral = (1 - share) * ends[0] + share * ends[1]
            scores[i] += test.masses @ np.log(density / integral + 1e-300)
        baseline += test.masses @ fold.autoregression.gaussian_log_density(test)
        weight += test.masses.sum()
    best = int(np.argmax(scores / weight - 1e-7 * np.arange(len(scores))))
    series, mu, steps = parts(blocks.total(), data.mu, data.nu, whole)
    table = joint_density(
        series, mu, steps, _SHARES[best], layout.volumes, n_pairs, data.reversible
    )
    kernel = layout.kernel(table, data.reversible, data.lag)
    return Learned(kernel, _SHARES[best], scores[best] / weight, baseline / weight)
