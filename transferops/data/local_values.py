"""The fast way to the moments of tensor products, above all those of B-splines.

Only the functions that are nonzero at a point are evaluated there. The pairs are sorted by the
cells of their two points, so that each pair of cells takes one small matrix product. Nothing is
approximated.
"""

from __future__ import annotations

import math
from dataclasses import dataclass
from functools import reduce

import numpy as np

from ..bases.basis_functions import SplineBasis, TensorProductBasis
from ..spaces.domains import Array
from ..spaces.families import Family
from ..spaces.piecewise import Steps

# Values held at once: enough for many pairs in each pair of cells, and few enough for the cache.
_BATCH_VALUES = 2**19
_MAX_WIDTH = 1024  # with more nonzero functions at a point, BLAS makes better use of the cache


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
