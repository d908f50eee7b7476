"""The moments of functions and the counts between sets, as statistics of the pairs."""

from __future__ import annotations

import math
from collections.abc import Callable, Iterable
from dataclasses import dataclass, replace
from functools import partial, reduce
from typing import TYPE_CHECKING, Any, Protocol, Self, TypeVar

import numpy as np

from ..bases.basis_functions import SplineBasis, TensorProductBasis
from ..recordings.map_reduce import Statistic, Stretch
from ..recordings.pairs import Pairs
from ..recordings.statistics import SampleSize, WeightSums
from ..runtime.caching import cached_property
from ..runtime.pool import is_compiling
from ..spaces.domains import Array
from ..spaces.families import Family, Span
from ..spaces.partitions import Cells, Labelling
from ..spaces.piecewise import Steps
from ..spectral.galerkin import Moments
from .cell_moments import CellMoments, moments_from_cells

if TYPE_CHECKING:
    from scipy.sparse import csr_array

# Loading numba takes as long as evaluating about this many function values, or counts.
_COMPILED_VALUES = 10**7
_COMPILED_COUNTS = 10**6
_FUNCTIONS_PER_COST = 16  # evaluating this many functions counts as one more unit of cost
# Rows that are evaluated at once: enough to hide Python's overhead, and few enough for the cache.
_FEWEST_ROWS = 512
_CACHED_VALUES = 2**15
_ROWS_PER_FUNCTION = 12  # with fewer, adding up the matrices costs as much as their products
_MOST_VALUES = 2**20

# Values held at once: enough for many pairs in each pair of cells, and few enough for the cache.
_BATCH_VALUES = 2**19
_MAX_WIDTH = 1024  # with more nonzero functions at a point, BLAS makes better use of the cache


def as_sparse(counts: Array) -> csr_array:
    """Convert a square matrix. SciPy's own conversion takes several times as long."""
    from scipy.sparse import csr_array

    n, places = len(counts), np.flatnonzero(counts != 0)
    row_starts = places.searchsorted(n * np.arange(n + 1))
    return csr_array((counts.ravel()[places], places % n, row_starts), shape=counts.shape)


@dataclass(frozen=True, eq=False)
class BlockCounts:
    """An array of shape (blocks, sets, sets). `matrix` holds the blocks one below the other."""

    matrix: csr_array

    @classmethod
    def stack(cls, blocks: Iterable[csr_array]) -> BlockCounts:
        """Join the counts of each block."""
        from scipy.sparse import vstack

        return cls(vstack(list(blocks), format="csr"))

    def __len__(self) -> int:
        return self.matrix.shape[0] // self.matrix.shape[1]

    def __matmul__(self, values: Array) -> Array:
        """Multiply each block by a vector or a matrix."""
        return (self.matrix @ values).reshape(len(self), *values.shape)

    def toarray(self) -> Array:
        """Return all entries."""
        return self.matrix.toarray().reshape(len(self), -1, self.matrix.shape[1])

    def total(self, weights: Array | None = None) -> Array:
        """Add the blocks, each with its weight."""
        n, counts = self.matrix.shape[1], self.matrix.data
        if weights is not None:
            counts = counts * np.repeat(weights, np.diff(self.matrix.indptr[::n]))
        return np.bincount(self._places, counts, n * n).reshape(n, n)

    @cached_property
    def _places(self) -> Array:
        """Where each entry lies in a flattened block."""
        n = self.matrix.shape[1]
        rows = np.repeat(np.tile(n * np.arange(n), len(self)), np.diff(self.matrix.indptr))
        return rows + self.matrix.indices


@dataclass(frozen=True)
class CountsOf(Statistic):
    """The weight of the pairs that lead from each set to each set. By blocks, `BlockCounts`."""

    sets: Labelling

    def zero(self) -> Array:
        return np.zeros((len(self.sets),) * 2)

    def add(self, total: Array, stretch: Stretch) -> Array:
        sets, is_large = self.sets, stretch.pairing.n_slots >= _COMPILED_COUNTS
        if isinstance(sets, Cells) and is_large and is_compiling():
            # Counts are cell moments of order 1.
            sums = CellMoments(sets, total[:, :, None, None], np.zeros((2, len(sets), 1)))
            for pairs in stretch.paths:
                sums.add(pairs)
            return total
        return count_directly(sets, stretch.paths, total)

    def packed(self, total: Array) -> Any:
        return as_sparse(total) if self.by_blocks else total

    def stacked(self, blocks: list[Any]) -> BlockCounts:
        return BlockCounts.stack(blocks)


def count_directly(sets: Labelling, parts: list[Pairs], total: Array | None = None) -> Array:
    """Count the weight of pairs in memory between sets, and add it to `total` if there is one."""
    n = len(sets)
    total = np.zeros((n, n)) if total is None else total
    for pairs in parts:
        starts, ends = pairs.mapped(sets.locate)
        weights = 1.0 if pairs.weights is None else pairs.weights
        np.add.at(total.reshape(-1), starts * n + ends, weights)
    return total


@dataclass(frozen=True)
class MomentsOf(Statistic):
    """The `Moments` of real functions. By blocks, they have a leading axis."""

    functions: Family

    def computed(
        self, result: Callable[[Statistic], Any], n_pairs: int, effective_pairs: float
    ) -> Moments:
        """Find them in the quickest way that is accurate, from the `result` of other statistics."""
        functions, by_blocks = self.functions, self.by_blocks
        if isinstance(functions, Span):
            found = result(replace(self, functions=functions.basis))
            return found.transformed(functions.coefficients)
        if isinstance(functions, Steps):
            counts = result(CountsOf(functions.partition, by_blocks=by_blocks))
            return Moments.of_counts(counts.toarray() if by_blocks else counts, functions.values)
        if n_pairs * len(functions) >= _COMPILED_VALUES and is_compiling():
            if functions.domain.dimension == 1 and (
                found := moments_from_cells(functions, by_blocks, result, n_pairs, effective_pairs)
            ):
                return found
            if local := LocalEvaluation.of(functions):
                return result(ProductSums(local, by_blocks=by_blocks))
        return result(ProductSums(DenseEvaluation(functions), by_blocks=by_blocks))

    @property
    def cost(self) -> int:
        return 1 + len(self.functions) // _FUNCTIONS_PER_COST

    def zero(self) -> Moments:
        zeros = np.zeros((len(self.functions),) * 2)
        return Moments(zeros, zeros, zeros, np.zeros(()))

    def add(self, total: Moments, stretch: Stretch) -> Moments:
        # A pass that serves several statistics is never repeated for one that came out too rough.
        # So each stretch chooses and checks its own way, while it is in memory.
        size = WeightSums().over(stretch)
        if not size.positive:
            return total
        return total + _over(stretch, size, MomentsOf(self.functions))

    def stacked(self, blocks: list[Moments]) -> Moments:
        return Moments.stack(blocks)


def _over(stretch: Stretch, size: SampleSize, statistic: Statistic) -> Any:
    """Return a statistic of one stretch. As a closure, this would keep the stretch in memory."""
    if isinstance(statistic, MomentsOf):
        return statistic.computed(partial(_over, stretch, size), size.positive, size.effective)
    return statistic.over(stretch)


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


class DenseEvaluation:
    """The `Evaluation` of every function at every point."""

    def __init__(self, functions: Family) -> None:
        self._functions, self.size = functions, len(functions)
        worthwhile = min(_ROWS_PER_FUNCTION * self.size, _MOST_VALUES // self.size)
        self.width = self.size
        self.rows = max(_FEWEST_ROWS, _CACHED_VALUES // self.size, worthwhile)

    def table(self, points: Array) -> Array:
        return self._functions.evaluate(points)

    def add_inner(self, sums: Array, left: Array, right: Array) -> None:
        sums += np.dot(left.T, right) if len(left) == 1 else left.T @ right  # `@` is slow for one


@dataclass(frozen=True)
class ProductSums(Statistic):
    """The `Moments` from tables of the functions, a few thousand points at a time."""

    evaluation: Evaluation[Any]

    @property
    def cost(self) -> int:
        return 1 + self.evaluation.width // _FUNCTIONS_PER_COST

    def zero(self) -> tuple[Array, float]:
        return np.zeros((4, self.evaluation.size, self.evaluation.size)), 0.0

    def add(self, total: tuple[Array, float], stretch: Stretch) -> tuple[Array, float]:
        (sums, weight), evaluation = total, self.evaluation
        for pairs in stretch.paths:
            rows = max(evaluation.rows, min(4 * pairs.shift, _MOST_VALUES // evaluation.width))
            for start in range(0, len(pairs), rows):
                _add_products(evaluation, pairs[start : start + rows], *sums)
            weight += len(pairs) if pairs.weights is None else pairs.weights.sum()
        return sums, weight

    def packed(self, total: tuple[Array, float]) -> Moments:
        (xx, xy, yy, shared), weight = total
        xx, yy = xx + shared, yy + shared
        return Moments((xx + xx.T) / 2, xy.copy(), (yy + yy.T) / 2, np.asarray(weight))

    def stacked(self, blocks: list[Moments]) -> Moments:
        return Moments.stack(blocks)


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


@dataclass(frozen=True, eq=False)
class LocalValues:
    """A sparse table of `size` functions at some points.

    At point k, the functions ``numbers[cells[k]]`` have the values with which ``values[k]`` begins.
    All others are zero.
    """

    cells: Array
    values: Array
    numbers: Array
    size: int

    def __getitem__(self, rows: slice) -> LocalValues:
        return LocalValues(self.cells[rows], self.values[rows], self.numbers, self.size)

    def __mul__(self, factors: Array) -> LocalValues:
        return LocalValues(self.cells, self.values * factors, self.numbers, self.size)

    def tensor(self, other: LocalValues) -> LocalValues:
        """Return the table of all products with the functions of one more factor."""
        from ..runtime.compiled_products import row_products

        numbers = self.numbers[:, None, :, None] * other.size + other.numbers[:, None, :]
        return LocalValues(
            self.cells * len(other.numbers) + other.cells,
            row_products(self.values, self.numbers.shape[1], other.values),
            numbers.reshape(len(self.numbers) * len(other.numbers), -1),
            self.size * other.size,
        )


class LocalEvaluation:
    """The `Evaluation` of a tensor product that leaves out the functions that are zero."""

    def __init__(self, functions: TensorProductBasis) -> None:
        self._functions, self.size = functions, len(functions)
        self.width = math.prod(_numbers(part).shape[1] for part in functions.parts)
        self.rows = _BATCH_VALUES // self.width

    @staticmethod
    def of(functions: Family) -> LocalEvaluation | None:
        """Return the evaluation of a family, if it is faster than the direct one."""
        if not (isinstance(functions, TensorProductBasis) and len(functions.parts) > 1):
            return None
        evaluation = LocalEvaluation(functions)
        return evaluation if evaluation.width <= _MAX_WIDTH else None

    def table(self, points: Array) -> LocalValues:
        """Return the nonzero values at the points."""
        factors = map(_factor, self._functions.parts, self._functions.split(points))
        return reduce(LocalValues.tensor, factors)

    def add_inner(self, sums: Array, left: LocalValues, right: LocalValues) -> None:
        """Add the sums over the points of all products of two functions."""
        from ..runtime.compiled_products import add_sparse_inner

        tables = (left.cells, left.values), (right.cells, right.values)
        add_sparse_inner(sums, *tables, left.numbers, left is right)


def _numbers(functions: Family) -> Array:
    """Return, for each cell, the numbers of the functions that may be nonzero there."""
    if isinstance(functions, SplineBasis):
        first = np.arange(len(functions.knots) - 1)
        return (first[:, None] + np.arange(functions.degree + 1)) % len(functions)
    if isinstance(functions, Steps) and functions.values is None:
        return np.arange(len(functions))[:, None]
    return np.arange(len(functions))[None]


def _factor(functions: Family, points: Array) -> LocalValues:
    from ..runtime.compiled_products import spline_values

    if isinstance(functions, SplineBasis):
        cells, values = spline_values(functions.inside(points), functions.knots, functions.pieces)
    elif isinstance(functions, Steps) and functions.values is None:
        cells, values = functions.partition.locate(points), np.ones((len(points), 1))
    else:
        cells = np.zeros(len(points), np.intp)
        values = np.ascontiguousarray(functions.evaluate(points), float)
    return LocalValues(cells, values, _numbers(functions), len(functions))
