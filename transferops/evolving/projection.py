"""The operator on the span of a dictionary, from the moments of the steps."""

from __future__ import annotations

from collections.abc import Callable, Sequence
from functools import cache, cached_property

import numpy as np

from ..data.moments import Moments
from ..errors import InputError
from ..processes.observed import ObservedProcess
from ..processes.protocol import Process
from ..spaces.domains import Array, probes
from ..spaces.function_sets import Functions, Joined
from ..spaces.functions import Function
from ..spaces.whitening import whiten
from ..spectral.gap import noise_level
from ..spectral.tridiagonal import Tridiagonal
from .protocol import MOST_CLUSTERS, Discretized, SlowPart, Solution, StepSpectra, padded, shrunk
from .settling import from_settled_start

_PROBES = 4096  # points that stand for the uniform density
_ROUNDING = 1e-13  # by which the sum of a dictionary may differ from 1
_LEAST_VARIANCE = 1e-6  # of a function of norm 1; with less it is the constant
# A function that is carried by fewer samples is damped. Two outliers in a row would otherwise look
# like a cluster that nothing leaves.
_TRUSTED_SAMPLES = 10


class Projected:
    """The `Method` of a dictionary. The constant joins it, so that it can be taken out exactly.

    Each step counts with its own means, and a view's Gram matrix is the mean of those of the two
    steps that meet there. If one starts where the other ends, this is the Galerkin projection.
    """

    def __init__(
        self,
        processes: Sequence[Process],
        functions: Functions,
        choice: str,
        exact_spectra: Callable[[int], StepSpectra] | None = None,
    ) -> None:
        self._processes, self.choices = processes, (choice,)
        self._step_spectra = exact_spectra or self._projected_spectra
        self._points = probes(functions.domain, _PROBES)
        if np.abs(functions.evaluate(self._points).sum(axis=1) - 1).max() < _ROUNDING:
            self._functions, self._one = functions, np.ones(len(functions))
        else:
            self._functions = Joined((functions, Function(1, functions.domain)))
            self._one = np.append(np.zeros(len(functions)), 1)
        self._moments = [process.moments(self._functions) for process in processes]
        self._pairs = np.array([_pairs_of(process) for process in processes])
        self._of_width = cache(self._slow_part)

    def _spatial_basis(self, grams: Sequence[Array]) -> Array:
        """Return coefficients of functions with the mean 0 and the pooled covariance I."""
        means = np.array([gram @ self._one for gram in grams])
        basis = whiten(np.mean(grams, axis=0), self._functions.scales)
        parts = means @ basis
        variances, rotation = np.linalg.eigh(np.eye(basis.shape[1]) - parts.T @ parts / len(grams))
        varies = variances > _LEAST_VARIANCE
        basis = basis @ (rotation[:, varies] / np.sqrt(variances[varies]))
        return basis - np.outer(self._one, means.mean(axis=0) @ basis)

    def _covariance(self, moments: Moments, start: Array, end: Array) -> Array:
        means = (self._one @ moments.xx @ start, self._one @ moments.yy @ end)
        return start.T @ moments.xy @ end - np.outer(*means)

    @cached_property
    def _bases(self) -> list[Array]:
        starts, ends = ([[getattr(m, side)] for m in self._moments] for side in ("xx", "yy"))
        return [self._spatial_basis(a + b) for a, b in zip([*starts, []], [[], *ends])]

    def _discretized(self, bases: Sequence[Array]) -> Discretized:
        steps = [self._covariance(m, *bases[t : t + 2]) for t, m in enumerate(self._moments)]
        return Discretized(
            Tridiagonal(steps), lambda t, part: self._functions.linear_combinations(bases[t] @ part)
        )

    def leading(self, k: int) -> Solution:
        discretized = self._discretized(self._bases)
        if not discretized.matrix.count:
            raise InputError("The dictionary is constant in every view. Use more functions.")
        return Solution(discretized, discretized.leading(k))

    @cached_property
    def _uniform_gram(self) -> Array:
        values = self._functions.evaluate(self._points)
        return values.T @ values / len(values)

    def _trusted(self, basis: Array, pairs: float) -> Array:
        """Shrink the functions that are large where there are hardly any samples."""
        if np.isinf(pairs):
            return basis
        share = min(_TRUSTED_SAMPLES * basis.shape[1] / pairs, 1)
        return shrunk(basis, share * self._uniform_gram)

    def _own_spectrum(self, step: int) -> tuple[Array, float]:
        """Return the singular values of one step from its settled start, and their noise."""
        moments, pairs = self._moments[step], self._pairs[step]
        if (reweighted := from_settled_start(self._processes[step])) is not self._processes[step]:
            moments = reweighted.moments(self._functions)
            pairs = min(pairs, _pairs_of(reweighted))
        start, end = (
            self._trusted(self._spatial_basis([g]), pairs) for g in (moments.xx, moments.yy)
        )
        # A function that was shrunk counts less.
        dimension = max(round(np.sum(start * (moments.xx @ start))), 1)
        noise = noise_level(dimension, None if np.isinf(pairs) else pairs)
        return np.linalg.svd(self._covariance(moments, start, end), compute_uv=False), noise

    def slow_part(self, clusters: int | None) -> SlowPart:
        return self._of_width(max(clusters or 0, MOST_CLUSTERS))

    def _projected_spectra(self, width: int) -> StepSpectra:
        values, noise = zip(*map(self._own_spectrum, range(len(self._moments))))
        return StepSpectra(padded(values, width), self._pairs, np.array(noise))

    def _slow_part(self, width: int) -> SlowPart:
        bases = list(map(self._trusted, self._bases, [*self._pairs, self._pairs[-1]]))
        return SlowPart(self._step_spectra(width), self._discretized(bases).slow_functions(width))


def _pairs_of(process: Process) -> float:
    return (
        process.dataset.source.effective_pairs if isinstance(process, ObservedProcess) else np.inf
    )
