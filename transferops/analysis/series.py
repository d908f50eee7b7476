"""The series for p(x, y) / nu(y), averaged over the choices that predict best."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np

from ..data.moments import Moments
from ..kernels.transition_kernel import TransitionKernel
from ..spaces.domains import Array
from ..spaces.function_sets import Functions
from ..spectral.galerkin_problem import GalerkinProblem
from .candidates import Candidate

_TEMPERATURE = 4  # nats; it tempers the likelihood when series are averaged
_STRETCHES = 20  # of time, whose spread gives the standard error of the gain


def series_terms(
    moments: Moments, smoothing: float, scales: Array, reversible: bool
) -> tuple[Array, Array]:
    """Return the coefficients of the functions of x and of y in the series."""
    problem = GalerkinProblem(moments.means().lumped(smoothing), scales)
    # A symmetric problem has the same terms as its eigenvalues give, and those are quicker.
    found = problem.eig(None, "modulus", self_adjoint=True) if reversible else problem.svd()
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


def families(choices: list[Choice]) -> list[Functions]:
    """Return the different dictionaries among some choices."""
    return list(dict.fromkeys(choice.candidate.functions for choice in choices))


class AveragedSeries:
    """The series between some points, which can be fitted on any part of the data."""

    def __init__(self, choices: list[Choice], points: Array, reversible: bool) -> None:
        self._choices, self._reversible = choices, reversible
        self.values = {functions: functions.evaluate(points) for functions in families(choices)}

    def table(self, moments: dict[Functions, Moments]) -> Array:
        """Return the series with each dictionary's moments, its negative values set to zero."""
        best = self._choices[0].score
        weights = plausibility(np.array([best - choice.score for choice in self._choices]))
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
