"""How each class of operator acts on columns: values at nodes, or coefficients."""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import dataclass
from functools import singledispatch
from typing import Protocol

import numpy as np

from .. import limits
from ..errors import InputError
from ..kernels.markov_chain import matrix_power
from ..spaces.domains import Array
from ..spaces.families import Family
from ..spaces.functions import Function, values_on
from ..spaces.l2 import L2, lifted, lowered, reciprocal, weights_on
from ..spaces.piecewise import interpolate
from ..spaces.quadrature import Grid
from ..spectral import krylov
from .base import GalerkinOperator, Operator
from .dispatch import discretization_of
from .elementary import FiniteRank, Multiplication, terms_of
from .essential import size_of_identity
from .expressions import (
    FunctionOf,
    Identity,
    OnDensities,
    Power,
    Product,
    Sum,
    as_power,
    shared_parts,
)
from .integral import KernelOperator, kernel_matrix
from .process import BoundProcess
from .scalar_functions import Exponential, Reciprocal, ScalarFunction
from .transfer import Defined, Koopman, PerronFrobenius, Reweighted
from .user_defined import images

ColumnMap = Callable[[Array], Array]

_REMEMBERED_POWERS = 8  # a polynomial in up to so many operators shares their powers
_FEWEST_SQUARED = 4  # lower powers gain nothing from repeated squaring


class Columns(Protocol):
    """The elementary operations on columns, from which every operator is built."""

    @property
    def is_matrix_free(self) -> bool:
        """Whether the columns are too long for a dense matrix."""

    def koopman(self, process: BoundProcess, values: Array) -> Array:
        """Apply K."""

    def reweighted(self, process: BoundProcess, values: Array) -> Array:
        """Apply T."""

    def perron_frobenius(self, process: BoundProcess, values: Array) -> Array:
        """Apply P."""

    def integral(self, operator: KernelOperator, values: Array) -> Array:
        """Apply an integral operator with a given kernel."""

    def function_of(self, f: ScalarFunction, matrix: Array, space: L2, scale: float) -> Array:
        """Return the matrix of a function of an operator, given that of the operator."""

    def multiply(self, factor: Function, space: L2, values: Array) -> Array:
        """Multiply by a function."""

    def on_densities(self, action: ColumnMap, source: L2, target: L2, values: Array) -> Array:
        """Divide by the source's density, apply the action, and multiply by the target's."""

    def encode(self, functions: Family, space: L2) -> Array:
        """Return the columns of functions of a space. Densities come divided by mu."""

    def decode(self, values: Array, space: L2) -> Family:
        """Return the functions of a space that the columns stand for."""

    def products(self, functions: Family, space: L2, values: Array) -> Array:
        """Return the inner products of functions, given as for `encode`, with the columns."""


@dataclass(frozen=True, eq=False)
class NodalValues:
    """A column holds the values of a function at the nodes of a grid."""

    grid: Grid

    @property
    def is_matrix_free(self) -> bool:
        return False

    def koopman(self, process: BoundProcess, values: Array) -> Array:
        return process.markov_chain(self.grid).matrix @ values

    def reweighted(self, process: BoundProcess, values: Array) -> Array:
        steps = process.markov_chain(self.grid).matrix
        masses = weights_on(process.start_space, self.grid)
        return reciprocal(masses @ steps)[:, None] * (steps.T @ (masses[:, None] * values))

    def perron_frobenius(self, process: BoundProcess, values: Array) -> Array:
        weights = self.grid.weights[:, None]
        return process.markov_chain(self.grid).matrix.T @ (weights * values) / weights

    def integral(self, operator: KernelOperator, values: Array) -> Array:
        return kernel_matrix(operator, self.grid) @ values

    def function_of(self, f: ScalarFunction, matrix: Array, space: L2, scale: float) -> Array:
        if not f.needs_self_adjoint:  # the plain values stay exact where the density is tiny
            return f.of_matrix(matrix, scale)
        roots = np.sqrt(weights_on(space, self.grid))
        image = f.of_matrix(roots[:, None] * matrix * reciprocal(roots), scale)
        return reciprocal(roots)[:, None] * image * roots

    def multiply(self, factor: Function, space: L2, values: Array) -> Array:
        return values_on(factor, self.grid)[:, None] * values

    def on_densities(self, action: ColumnMap, source: L2, target: L2, values: Array) -> Array:
        before, after = (values_on(space.density, self.grid)[:, None] for space in (source, target))
        return after * action(reciprocal(before) * values)

    def encode(self, functions: Family, space: L2) -> Array:
        return lifted(space, functions).on_grid(self.grid)

    def decode(self, values: Array, space: L2) -> Family:
        if not self.grid.panels and self.grid.partition is None:
            raise InputError(
                "A user-defined operator cannot use a quadrature rule for the square. "
                "Use a rule for the line segment, or leave out quadrature=."
            )
        return interpolate(self.grid, values)

    def products(self, functions: Family, space: L2, values: Array) -> Array:
        return (self.encode(functions, space).conj().T * weights_on(space, self.grid)) @ values


@singledispatch
def act_alone(leaf: Operator, values: Array, on: Columns) -> Array:
    """Apply one leaf of an expression to each column. A user's operator gets them as functions."""
    found = images(leaf, on.decode(values, leaf.source))
    return on.encode(lowered(leaf.target, found), leaf.target)


act_alone.register(Identity, lambda A, values, on: values)
act_alone.register(Koopman, lambda A, values, on: on.koopman(A.process, values))
act_alone.register(Reweighted, lambda A, values, on: on.reweighted(A.process, values))
act_alone.register(PerronFrobenius, lambda A, values, on: on.perron_frobenius(A.process, values))
act_alone.register(Defined, lambda A, values, on: act(A.definition, values, on))
act_alone.register(KernelOperator, lambda A, values, on: on.integral(A, values))
act_alone.register(Multiplication, lambda A, values, on: on.multiply(A.factor, A.source, values))


@act_alone.register
def _act_on_densities(A: OnDensities, values: Array, on: Columns) -> Array:
    inner = A.inner
    return on.on_densities(lambda v: act(inner, v, on), inner.source, inner.target, values)


@act_alone.register
def _act_finite_rank(A: FiniteRank | GalerkinOperator, values: Array, on: Columns) -> Array:
    outputs, inputs = terms_of(A)
    return on.encode(outputs, A.target) @ on.products(inputs, A.source, values)


def act(operator: Operator, values: Array, on: Columns) -> Array:
    """Apply an expression to each column."""
    return _Evaluation(operator, on).apply(operator, values)


class _Evaluation:
    """One action of an expression, in which a part that occurs in several places is not repeated.

    Such a part becomes a matrix as soon as it has been applied to more columns than that matrix
    has. Where no matrix is possible, the image of each array is remembered instead.
    """

    def __init__(self, operator: Operator, on: Columns) -> None:
        self._on, self._columns = on, dict.fromkeys(shared_parts(operator), 0)
        self._matrices: dict[int, Array] = {}
        self._images: dict[tuple[int, int], tuple[Array, Array]] = {}

    def apply(self, A: Operator, values: Array) -> Array:
        if self._columns and self._on.is_matrix_free:
            key = id(A), id(values)
            if key not in self._images:  # keeping the array keeps its id from being used again
                self._images[key] = self._compute(A, values), values
            return self._images[key][0]
        if id(A) in self._columns:
            self._columns[id(A)] += values.shape[1]
            if self._columns[id(A)] > len(values):
                if id(A) not in self._matrices:
                    self._matrices[id(A)] = self._compute(A, np.eye(len(values)))
                return self._matrices[id(A)] @ values
        return self._compute(A, values)

    def _compute(self, A: Operator, values: Array) -> Array:
        if isinstance(A, Sum):
            return self._sum(A, values)
        if isinstance(A, Product):
            for factor in reversed(A.factors):
                values = self.apply(factor, values)
            return values
        if isinstance(A, Power):
            return self._repeat(A.base, A.exponent, values)
        if not isinstance(A, FunctionOf):
            return act_alone(A, values, self._on)
        if self._on.is_matrix_free:
            return _by_iteration(A, values, self._on)
        matrix = self.apply(A.base, np.eye(len(values)))
        return self._on.function_of(A.function, matrix, A.source, size_of_identity(A.base)) @ values

    def _sum(self, A: Sum, values: Array) -> Array:
        total = np.zeros_like(values)
        reached: dict[int, tuple[int, Array]] = {}  # the highest power so far of each base
        for c, term in sorted(A.terms, key=lambda term: as_power(term[1])[1]):
            base, n = as_power(term)
            done, image = reached.pop(id(base), (0, values))
            image = self._repeat(base, n - done, image)
            reached[id(base)] = n, image
            if len(reached) > _REMEMBERED_POWERS:
                del reached[next(iter(reached))]
            total = total + c * image
        return total

    def _repeat(self, A: Operator, times: int, values: Array) -> Array:
        is_long = times * values.shape[1] > 2 * len(values) and times >= _FEWEST_SQUARED
        if (is_long or (times > 1 and isinstance(A, FunctionOf))) and not self._on.is_matrix_free:
            return matrix_power(self.apply(A, np.eye(len(values))), times) @ values
        for _ in range(times):
            values = self.apply(A, values)
        return values


def _by_iteration(A: FunctionOf, values: Array, on: Columns) -> Array:
    if not isinstance(A.function, (Reciprocal, Exponential)):
        limits.check_dense_graph(len(values))
    base = krylov.linear_operator(
        (len(values), len(values)),
        lambda v: act(A.base, v, on),
        lambda v: act(A.base.dual, v.conj(), on).conj(),
        values.dtype,
    )
    is_inverse = isinstance(A.function, Reciprocal)
    return (krylov.inverse_times if is_inverse else krylov.exponential_times)(base, values)


def act_on_grid(operator: Operator, values: Array, grid: Grid) -> Array:
    """Apply an operator to columns of values at the nodes of a grid."""
    return act(operator, values, discretization_of(operator).columns(grid))


@singledispatch
def matrix_on_grid(operator: Operator, grid: Grid) -> Array:
    """Return the operator's matrix. The entries below only save a large matrix product."""
    on = discretization_of(operator).columns(grid)
    if on.is_matrix_free:
        limits.check_dense_graph(len(grid))
    limits.check_nodes(len(grid))
    return act(operator, np.eye(len(grid)), on)


matrix_on_grid.register(Koopman, lambda A, grid: A.process.markov_chain(grid).matrix)
matrix_on_grid.register(KernelOperator, kernel_matrix)


@matrix_on_grid.register
def _reweighted_matrix(A: Reweighted, grid: Grid) -> Array:
    flows = A.process.markov_chain(grid).matrix.T * weights_on(A.source, grid)
    flows *= reciprocal(flows.sum(axis=1, keepdims=True))
    return flows


def orthonormal_matrix(operator: Operator, grid: Grid) -> Array:
    """Return the matrix in coordinates that are orthonormal in the operator's two spaces."""
    source, target = (
        np.sqrt(weights_on(each, grid)) for each in (operator.source, operator.target)
    )
    return target[:, None] * matrix_on_grid(operator, grid) * reciprocal(source)
