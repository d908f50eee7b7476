"""The operator on the span of a dictionary, from the moments of the steps."""

from __future__ import annotations

from collections.abc import Callable, Sequence
from functools import cache, cached_property

import numpy as np

from ..data.process import ObservedProcess
from ..errors import InputError
from ..operators.process import Process
from ..spaces.domains import Array
from ..spaces.function_sets import Functions, Joined
from ..spaces.functions import Function
from ..spaces.l2 import reciprocal, whiten
from ..spaces.points import probes
from ..spectral.galerkin import Moments
from ..spectral.gap import MOST_CLUSTERS, noise_level
from ..spectral.tridiagonal import Tridiagonal
from .settling import from_settled_start
from .views import Discretized, SlowPart, Solution, StepSpectra, padded, shrunk

_PROBES = 4096  # points that stand for the uniform density, or for the samples of a step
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

    def _own_spectrum(self, step: int) -> tuple[Array, Array, float]:
        """Return a step's singular values from its settled start, their samples and noise."""
        process = from_settled_start(self._processes[step])
        is_same = process is self._processes[step]
        moments = self._moments[step] if is_same else process.moments(self._functions)
        pairs = min(self._pairs[step], _pairs_of(process))
        start, end = (
            self._trusted(self._spatial_basis([g]), pairs) for g in (moments.xx, moments.yy)
        )
        vectors, values, _ = np.linalg.svd(self._covariance(moments, start, end), False)
        if not isinstance(process, ObservedProcess):
            return values, np.full(len(values), np.inf), noise_level(1, None)
        # A function that was shrunk counts less.
        noise = noise_level(max(round(np.sum(start * (moments.xx @ start))), 1), pairs)
        samples, above = np.full(len(values), pairs), np.flatnonzero(values > noise)[:MOST_CLUSTERS]
        functions = self._functions.linear_combinations(start @ vectors[:, above])
        samples[above] = np.minimum(_carrying_samples(functions, process), self._pairs[step])
        return values, samples, noise

    def slow_part(self, clusters: int | None) -> SlowPart:
        return self._of_width(max(clusters or 0, MOST_CLUSTERS))

    def _projected_spectra(self, width: int) -> StepSpectra:
        values, samples, noise = zip(*map(self._own_spectrum, range(len(self._moments))))
        counts = padded(samples, width)
        counts = np.where(counts > 0, counts, self._pairs[:, None])
        return StepSpectra(padded(values, width), self._pairs, np.array(noise), samples=counts)

    def _slow_part(self, width: int) -> SlowPart:
        bases = list(map(self._trusted, self._bases, [*self._pairs, self._pairs[-1]]))
        return SlowPart(self._step_spectra(width), self._discretized(bases).slow_functions(width))


def _pairs_of(process: Process) -> float:
    if isinstance(process, ObservedProcess):
        return process.dataset.source.effective_pairs
    return np.inf


def _carrying_samples(functions: Functions, process: ObservedProcess) -> Array:
    """Count the samples that hold each function's variance. For a rare cluster they are its own."""
    source = process.dataset.source
    pairs = source.subsample[:: -(-len(source.subsample) // _PROBES)]
    squares = pairs.masses[:, None] * functions.evaluate(pairs.x) ** 2
    counts = squares.sum(axis=0) ** 2 * reciprocal((squares**2).sum(axis=0))
    return counts * source.n_pairs / len(pairs)
