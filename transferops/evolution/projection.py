"""The operator on the span of a dictionary, from the moments of the steps."""

from __future__ import annotations

from collections.abc import Callable, Sequence
from functools import cache

import numpy as np

from ..errors import InputError
from ..operators.process import BoundProcess
from ..runtime.caching import cached_property
from ..spaces.domains import Array
from ..spaces.families import Family, Joined
from ..spaces.functions import Function
from ..spaces.l2 import whiten
from ..spaces.points import probes
from ..spectral.galerkin import Moments
from ..spectral.gap import MOST_CLUSTERS
from ..spectral.tridiagonal import Tridiagonal
from .views import Discretized, SlowPart, Solution, StepSpectra, padded

PROBES = 4096  # points that stand for the uniform density, or for the samples of a step
_ROUNDING = 1e-13  # by which the sum of a dictionary may differ from 1
_LEAST_VARIANCE = 1e-6  # of a function of norm 1; with less it is the constant


class Projected:
    """The `Method` of a dictionary. The constant joins it, so that it can be taken out exactly.

    Each step counts with its own means, and a view's Gram matrix is the mean of those of the two
    steps that meet there. If one starts where the other ends, this is the Galerkin projection.
    """

    def __init__(
        self,
        processes: Sequence[BoundProcess],
        functions: Family,
        choice: str,
        exact_spectra: Callable[[int], StepSpectra] | None = None,
    ) -> None:
        self._processes, self.choices = processes, (choice,)
        self._step_spectra = exact_spectra or self._projected_spectra
        self._points = probes(functions.domain, PROBES)
        if np.abs(functions.evaluate(self._points).sum(axis=1) - 1).max() < _ROUNDING:
            self._functions, self._one = functions, np.ones(len(functions))
        else:
            self._functions = Joined((functions, Function(1, functions.domain)))
            self._one = np.append(np.zeros(len(functions)), 1)
        self._moments = [process.moments(self._functions) for process in processes]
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

    def slow_part(self, clusters: int | None) -> SlowPart:
        return self._of_width(max(clusters or 0, MOST_CLUSTERS))

    def _projected_spectra(self, width: int) -> StepSpectra:
        values = [
            np.linalg.svd(self._covariance(m, *map(self._spatial_basis, ([m.xx], [m.yy]))))[1]
            for m in self._moments
        ]
        noise = [step.noise_level(len(self._functions)) for step in self._processes]
        return StepSpectra(padded(values, width), np.full(len(values), np.inf), np.array(noise))

    def _bases_for_clusters(self) -> Sequence[Array]:
        return self._bases

    def _slow_part(self, width: int) -> SlowPart:
        functions = self._discretized(self._bases_for_clusters()).slow_functions(width)
        return SlowPart(self._step_spectra(width), functions)
