r"""Correlations of functions of a signal at lags that double, as in a multi-tau correlator.

At the lag 2 w, the functions are first averaged over windows of w samples. That suppresses noise,
and keeps the form :math:`C(\tau) = A^\top \Lambda^\tau B` that hidden Markov states give.
"""

from __future__ import annotations

from collections.abc import Iterator, Sequence
from dataclasses import dataclass, field
from functools import cache, partial
from itertools import chain, pairwise

import numpy as np

from ...recordings.map_reduce import BLOCKS
from ...recordings.sequences import Sequences
from ...runtime.caching import cached_property
from ...runtime.pool import in_threads
from ...spaces.domains import Array
from ...spectral.galerkin import GalerkinProblem, Moments
from ...spectral.gap import noise_level

SIGNIFICANT = 4.0  # standard errors; many lags and directions are looked at
_FEWEST_PAIRS = 60  # of windows; with fewer, a correlation is only noise
_FEW_RUNS = 200  # so many are quicker to slice one by one than to treat by index
_THREADED_VALUES = 2**20  # a smaller table gains nothing from threads


@dataclass(frozen=True, eq=False)
class Covariance:
    """The sums of f(x_t) f(x_(t + lag))^T and of their weights, in each block of time."""

    sums: Array
    weights: Array

    @cached_property
    def mean(self) -> Array:
        """The covariance matrix."""
        return self.sums.sum(axis=0) / max(self.weights.sum(), 1e-300)

    @cached_property
    def jackknife(self) -> Array:
        """The covariance matrix without each block in turn."""
        rest = np.maximum(self.weights.sum() - self.weights, 1e-300)
        return (self.sums.sum(axis=0) - self.sums) / rest[:, None, None]

    def symmetrized(self) -> Covariance:
        """Count each pair in both directions."""
        return Covariance((self.sums + self.sums.swapaxes(1, 2)) / 2, self.weights)


def jackknife_error(replicates: Array) -> Array:
    """Return the standard error from estimates that each leave one block out."""
    return np.std(replicates, axis=0) * np.sqrt(len(replicates) - 1)


@dataclass(frozen=True, eq=False)
class LaggedCovariances:
    """One level of the correlator: C(0), C(`lag`) and, on request, C(2 `lag`) of window means.

    Lags count samples. A window holds `width` samples that are `stride` apart.
    """

    lag: int
    width: int
    stride: int
    n_pairs: int
    variance: Covariance
    first: Covariance
    second: Covariance | None

    @cached_property
    def directions(self) -> TICAComponents:
        """The combinations of the functions that are most correlated at this lag."""
        return TICAComponents.of(self)


@dataclass(frozen=True, eq=False)
class WindowSums:
    """Sums of centred functions over consecutive windows of one width, within each run."""

    sums: Array
    counts: Array  # of valid samples
    runs: Array
    positions: Array
    blocks: Array
    _known: dict[int, Array] = field(default_factory=dict)

    @classmethod
    def of(cls, sequences: Sequences, values: Array) -> WindowSums:
        """Return windows of one sample. `values` are zero where a sample is missing."""
        counts = sequences.valid * 1.0
        return cls(values, counts, sequences.runs, sequences.positions, sequences.blocks)

    def joined(self, doublings: int = 1) -> WindowSums:
        """Join the windows in pairs, so many times."""
        firsts = np.flatnonzero(self.positions & (2**doublings - 1) == 0)
        runs, places, blocks = (each[firsts] for each in (self.runs, self.positions, self.blocks))
        add = _pair_sums if doublings == 1 else partial(np.add.reduceat, axis=-1)
        sums, counts = (add(each, firsts) for each in (self.sums.T, self.counts))
        return WindowSums(sums.T, counts, runs, places >> doublings, blocks)

    def n_pairs(self, shift: int) -> int:
        """Count the pairs of windows that are `shift` apart and hold samples."""
        return int(np.count_nonzero(self._weights(shift)))

    def _weights(self, shift: int) -> Array:
        if shift not in self._known:
            stop = max(len(self.sums) - shift, 0)
            same_run = self.runs[:stop] == self.runs[shift:]
            self._known[shift] = self.counts[:stop] * self.counts[shift:] * same_run
        return self._known[shift]

    def _products(self, shift: int, edges: Array) -> Array:
        """Sum the products of windows that are `shift` apart, between each edge and the next."""
        sums, size = self.sums, self.sums.shape[1]
        found = np.empty((len(edges) - 1, size, size))
        # An empty window is zero, so only the pairs across the end of a run must be left out.
        across = np.flatnonzero(self.runs[: edges[-1]] != self.runs[shift:])
        cuts = pairwise(across.searchsorted(edges).tolist())
        for total, (start, stop), (first, last) in zip(found, pairwise(edges.tolist()), cuts):
            np.matmul(sums[start:stop].T, sums[start + shift : stop + shift], out=total)
            if last - first == stop - start:
                total[:] = 0
            elif first < last:
                total -= sums[across[first:last]].T @ sums[across[first:last] + shift]
        return found

    def covariance(self, shift: int) -> Covariance:
        """Return the covariance of windows that are `shift` apart, in each block of time."""
        weights = self._weights(shift)
        edges = self.blocks[: len(weights)].searchsorted(np.arange(BLOCKS + 1))
        totals = np.array([weights[start:stop].sum() for start, stop in pairwise(edges.tolist())])
        return Covariance(self._products(shift, edges), totals)

    def mean_covariance(self, shift: int) -> Array:
        """Return that covariance for all the time together."""
        weights = self._weights(shift)
        return self._products(shift, np.array([0, len(weights)]))[0] / max(weights.sum(), 1e-300)


def _pair_sums(values: Array, firsts: Array) -> Array:
    """Sum along the last axis from each of `firsts` to the next, which is one or two ahead."""
    length = values.shape[-1]
    alone = np.flatnonzero(np.diff(firsts, append=length) == 1)
    if len(alone) > _FEW_RUNS:
        return np.add.reduceat(values, firsts, axis=-1)
    found, done = np.empty((*values.shape[:-1], len(firsts))), 0
    for stop in [*alone.tolist(), len(firsts)]:
        if done < stop:
            paired = values[..., firsts[done] : firsts[done] + 2 * (stop - done)]
            np.add(paired[..., ::2], paired[..., 1::2], out=found[..., done:stop])
        done = stop + 1
    found[..., alone] = values[..., firsts[alone]]
    return found


def levels(
    views: Sequence[Sequences],
    tables: Sequence[Array],
    longest: float = np.inf,
    with_second: bool = False,
) -> list[LaggedCovariances]:
    """Return the covariances at the lags 1, 2, 4 and so on, as far as enough pairs remain.

    `tables` hold the centred functions at the samples of each view. A view of spaced samples covers
    more time, and so serves the lags that it can. No window is wider than `longest` samples.
    """
    found: list[LaggedCovariances] = []
    for view, table in zip(views[::-1], tables[::-1]):
        served = found[0].lag if found else np.inf
        widening = _widening(WindowSums.of(view, table), view.stride, longest, served)
        measure = partial(_levels_of, view.stride, with_second)
        own = (in_threads if table.size > _THREADED_VALUES else map)(measure, widening)
        found = [*chain.from_iterable(own), *found]
    return found


def _widening(
    windows: WindowSums, stride: int, longest: float, served: float
) -> Iterator[tuple[WindowSums, int, list[int]]]:
    """Yield ever wider windows, with their width and the shifts whose lags are under `served`."""
    if windows.n_pairs(1) < _FEWEST_PAIRS or stride >= served:
        return
    width = 1
    while width * stride <= longest and 2 * width * stride < served:
        wider = windows.joined() if width > 1 else windows
        if wider.n_pairs(4) < _FEWEST_PAIRS:
            break
        yield (windows := wider), width, [2] if width > 1 else [1, 2]
        width *= 2
    if width == 1:
        yield windows, 1, [1]


def _levels_of(
    stride: int, with_second: bool, task: tuple[WindowSums, int, list[int]]
) -> list[LaggedCovariances]:
    windows, width, shifts = task
    covariance = cache(windows.covariance)
    return [
        LaggedCovariances(
            shift * width * stride,
            width,
            stride,
            windows.n_pairs(shift),
            covariance(0),
            covariance(shift),
            covariance(2 * shift) if with_second else None,
        )
        for shift in shifts
    ]


@dataclass(frozen=True, eq=False)
class TICAComponents:
    """The combinations of the functions that are most correlated at one lag, the best first.

    They solve C(lag) v = correlation C(0) v, as in time-lagged independent component analysis.
    `count` of them have a significant correlation. Chance alone gives values up to `noise`.
    """

    lag: int
    vectors: Array
    correlations: Array
    count: int
    noise: float

    @classmethod
    def of(cls, level: LaggedCovariances) -> TICAComponents:
        """Maximise the correlation between the window means of one level."""
        first, variance = level.first.symmetrized(), level.variance
        problem = GalerkinProblem(Moments(variance.mean, first.mean, variance.mean))
        found = problem.slow_spectrum(reversible=True)
        values, vectors = found.values, found.left
        covariances, variances = (quadratic_forms(c.jackknife, vectors) for c in (first, variance))
        errors = jackknife_error(covariances / np.maximum(variances, 1e-300))
        noise = noise_level(len(values), level.n_pairs)
        floor = np.maximum(noise, SIGNIFICANT * errors)
        return cls(level.lag, vectors, values, int(np.cumprod(values > floor).sum()), noise)

    def gap(self, rank: int) -> float:
        """Return the drop in correlation after so many directions, if they are significant."""
        if rank > self.count:
            return 0.0
        return float(self.correlations[rank - 1] - self.correlations[rank:].max(initial=0))


def quadratic_forms(matrices: Array, vectors: Array) -> Array:
    """Return v^T M v for each matrix M and each column v."""
    return ((matrices @ vectors) * vectors).sum(axis=-2)
