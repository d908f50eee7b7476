"""A few functions that carry the slow dynamics of a signal, and their correlations."""

from __future__ import annotations

from collections.abc import Callable, Sequence
from dataclasses import dataclass
from functools import partial

import numpy as np

from ...recordings.sequences import Sequences
from ...runtime.caching import cached_property
from ...runtime.pool import in_threads
from ...spaces.domains import Array
from ...spaces.families import Family
from ...spaces.l2 import whiten
from .correlations import LaggedCovariances, TICAComponents, WindowSums, levels

_KEPT = 12
_SPARE = 4  # functions beyond the number of states that was asked for
_ROWS = 8192  # samples that are evaluated at once, so that no step needs a large copy
_THREADED_ROWS = 100_000
_DOUBLINGS = 3  # between the window widths at which functions are ranked
_PAIRS_PER_FUNCTION = 10  # of windows; with fewer, the best directions are those of the noise


def _by_columns(f: Callable[[Array], Array], points: Array) -> Array:
    """Evaluate functions piece by piece, into a table whose columns are contiguous."""
    table = np.empty((f(points[:1]).shape[1], len(points))).T

    def fill(start: int) -> None:
        table[start : start + _ROWS] = f(points[start : start + _ROWS])

    starts = range(0, len(points), _ROWS)
    list(in_threads(fill, starts) if len(points) > _THREADED_ROWS else map(fill, starts))
    return table


def _centred(f: Callable[[Array], Array], views: Sequence[Sequences]) -> tuple[list[Array], Array]:
    """Return the values in each view, less their mean and zero where missing, and that mean."""
    tables = [view.table(partial(_by_columns, f)) for view in views]
    mean = tables[-1].sum(axis=0) / views[-1].valid.sum()
    for view, table in zip(views, tables):
        table -= mean
        table[np.flatnonzero(~view.valid)] = 0
    return tables, mean


def _ranked(views: Sequence[Sequences], tables: Sequence[Array], basis: Array) -> Array:
    """Turn an orthonormal basis so that the functions with the most correlation come first.

    They are the eigenvectors of the sum over the lags of (C C^T + C^T C) / |C|, where C is the
    lagged covariance matrix. Dividing by its norm keeps the long lags from vanishing in the sum.
    """
    strength = np.zeros((basis.shape[1],) * 2)
    for view, table in zip(views, tables):
        windows = WindowSums.of(view, table)
        while windows.n_pairs(1) > _PAIRS_PER_FUNCTION * len(basis) or not strength.any():
            matrix = basis.T @ windows.mean_covariance(1) @ basis
            both = matrix @ matrix.T + matrix.T @ matrix + 1e-12 * np.eye(len(matrix))
            strength += both / np.linalg.norm(matrix, 2).clip(1e-6)
            windows = windows.joined(_DOUBLINGS)
    return basis @ np.linalg.eigh(strength)[1][:, ::-1]


@dataclass(frozen=True, eq=False)
class FeatureSeries:
    """The values of centred functions at the samples of each view."""

    views: Sequence[Sequences]
    tables: Sequence[Array]

    @property
    def samples(self) -> Sequences:
        """The view of consecutive samples."""
        return self.views[0]

    @property
    def values(self) -> Array:
        """The functions at those samples."""
        return self.tables[0]

    @cached_property
    def levels(self) -> list[LaggedCovariances]:
        """The covariances at lags that double."""
        return levels(self.views, self.tables)

    def beginnings(self, length: int) -> FeatureSeries:
        """Keep only the consecutive samples, and of each run only so many."""
        rows = np.flatnonzero(self.samples.positions < length)
        samples = Sequences(self.samples.values[rows], self.samples.runs[rows])
        return FeatureSeries([samples], [self.values.T.take(rows, axis=1).T])

    def extended(self, f: Callable[[Array], Array]) -> FeatureSeries:
        """Add the values of further functions."""
        more = _centred(f, self.views)[0]
        return FeatureSeries(self.views, [np.hstack(both) for both in zip(self.tables, more)])


@dataclass(frozen=True, eq=False)
class Features(FeatureSeries):
    """Orthonormal functions ``functions(x) - mean``, with their values in each view."""

    functions: Family
    mean: Array

    @classmethod
    def of(cls, dictionary: Family, views: Sequence[Sequences], states: int = 0) -> Features:
        """Keep the combinations of a dictionary that are most correlated, at short or long lags."""
        tables, mean = _centred(dictionary.evaluate, views)
        basis = whiten(tables[-1].T @ tables[-1] / views[-1].valid.sum(), dictionary.scales)
        kept = _ranked(views, tables, basis)[:, : max(_KEPT, states + _SPARE)]
        functions = dictionary.linear_combinations(kept)
        return cls(views, [(kept.T @ table.T).T for table in tables], functions, mean @ kept)

    @cached_property
    def levels(self) -> list[LaggedCovariances]:
        """The covariances at lags that double, and at twice each lag, which timescales need."""
        return levels(self.views, self.tables, with_second=True)

    @cached_property
    def directions(self) -> list[TICAComponents]:
        """The most correlated combinations at each lag that has enough pairs."""
        enough = _PAIRS_PER_FUNCTION * len(self.mean)
        usable = [level for level in self.levels if level.n_pairs >= enough] or self.levels[:1]
        return [level.directions for level in usable]

    def leading(self, rank: int) -> TICAComponents:
        """Return the directions of the lag at which the first `rank` stand out most."""
        return max(self.directions, key=lambda directions: directions.gap(rank))
