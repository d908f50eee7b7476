"""The three matrices that every operator on data is built from, and their direct evaluation."""

from __future__ import annotations

from collections.abc import Iterable
from typing import Protocol, Self, TypeVar

import numpy as np

from ..recordings.pairs import Pairs
from ..spaces.domains import Array
from ..spaces.function_sets import Functions
from ..spaces.partitions import Labelling
from ..spectral.galerkin import Moments

# Rows that are evaluated at once: enough to hide Python's overhead, and few enough for the cache.
_FEWEST_ROWS = 512
_CACHED_VALUES = 2**15
_ROWS_PER_FUNCTION = 12  # with fewer, adding up the matrices costs as much as their products
_MOST_VALUES = 2**20


class Table(Protocol):
    """The values of functions at points, with one row for each point."""

    def __getitem__(self, rows: slice, /) -> Self: ...

    def __mul__(self, factors: Array, /) -> Self: ...


TableType = TypeVar("TableType", bound=Table)


class Evaluation(Protocol[TableType]):
    """A way to tabulate `size` functions, best at `rows` points at once, with `width` in a row."""

    size: int
    width: int
    rows: int

    def table(self, points: Array) -> TableType:
        """Return the values at the points."""

    def add_inner(self, sums: Array, left: TableType, right: TableType) -> None:
        """Add ``left.T @ right``; or, for one table twice, a matrix with that symmetric part."""


class _DenseEvaluation:
    def __init__(self, functions: Functions) -> None:
        self._functions, self.size = functions, len(functions)
        worthwhile = min(_ROWS_PER_FUNCTION * self.size, _MOST_VALUES // self.size)
        self.width = self.size
        self.rows = max(_FEWEST_ROWS, _CACHED_VALUES // self.size, worthwhile)

    def table(self, points: Array) -> Array:
        return self._functions.evaluate(points)

    def add_inner(self, sums: Array, left: Array, right: Array) -> None:
        sums += np.dot(left.T, right) if len(left) == 1 else left.T @ right  # `@` is slow for one


def evaluate_directly(functions: Functions, chunks: Iterable[Pairs]) -> Moments:
    """Sum the moments by evaluating every function at every point."""
    return sum_products(_DenseEvaluation(functions), chunks)


def sum_products(evaluation: Evaluation[TableType], chunks: Iterable[Pairs]) -> Moments:
    """Sum the moments from tables of the functions, a few thousand points at a time."""
    sums, weight = np.zeros((4, evaluation.size, evaluation.size)), 0.0
    for chunk in chunks:
        rows = max(evaluation.rows, min(4 * chunk.shift, _MOST_VALUES // evaluation.width))
        for start in range(0, len(chunk), rows):
            _add_products(evaluation, chunk[start : start + rows], *sums)
        weight += len(chunk) if chunk.weights is None else chunk.weights.sum()
    xx, xy, yy, shared = sums
    xx, yy = xx + shared, yy + shared
    return Moments((xx + xx.T) / 2, xy.copy(), (yy + yy.T) / 2, np.asarray(weight))


def _add_products(
    evaluation: Evaluation[TableType], pairs: Pairs, xx: Array, xy: Array, yy: Array, shared: Array
) -> None:
    """Add the moments of some pairs. What belongs to both `xx` and `yy` goes to `shared`."""
    shift = pairs.shift
    along_path = 0 < shift < len(pairs)  # then one pair's end begins a later pair
    if along_path:
        values = evaluation.table(np.concatenate([pairs.x, pairs.y[-shift:]]))
        before, after = values[:-shift], values[shift:]
    else:
        before, after = evaluation.table(pairs.x), evaluation.table(pairs.y)
    if pairs.weights is not None:
        root = np.sqrt(pairs.weights)[:, None]
        before, after = before * root, after * root
    evaluation.add_inner(xy, before, after)
    grams = [(xx, before), (yy, after)]
    if along_path and pairs.weights is None:
        grams = [(xx, before[:shift]), (shared, before[shift:]), (yy, after[-shift:])]
    for sums, table in grams:
        evaluation.add_inner(sums, table, table)


def count_directly(sets: Labelling, chunks: Iterable[Pairs]) -> Array:
    """Sum the weight of the pairs that lead from each set to each set."""
    n = len(sets)
    counts = np.zeros(n * n)
    for pairs in chunks:
        starts, ends = pairs.mapped(sets.locate)
        np.add.at(counts, starts * n + ends, 1.0 if pairs.weights is None else pairs.weights)
    return counts.reshape(n, n)
