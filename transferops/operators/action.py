"""How each class of operator acts on columns, in any discretization."""

from __future__ import annotations

from functools import singledispatch

import numpy as np

from .. import limits
from ..kernels.markov_chain import matrix_power
from ..networks.sparse_values import SparseValues, is_matrix_free, nodes_in
from ..spaces.domains import Array
from ..spaces.l2 import reciprocal
from ..spaces.quadrature import Grid
from ..spectral import krylov
from .base import GalerkinOperator, Operator
from .discretization import Discretization, NodalValues
from .elementary import FiniteRank, Multiplication, terms_of
from .essential import size_of_identity
from .expressions import FunctionOf, Identity, OnDensities, Power, Product, Sum, as_power
from .integral import KernelOperator
from .scalar_functions import Exponential, Reciprocal
from .transfer import Defined, Koopman, PerronFrobenius, Reweighted
from .user_defined import images

_REMEMBERED_POWERS = 8  # a polynomial in up to so many operators shares their powers
_FEWEST_SQUARED = 4  # lower powers gain nothing from repeated squaring


@singledispatch
def act(operator: Operator, values: Array, on: Discretization) -> Array:
    """Apply an operator to each column. A user's operator gets them as functions."""
    found = images(operator, on.decode(values, operator.source))
    return on.encode(operator.target.lower(found), operator.target)


act.register(Identity, lambda A, values, on: values)
act.register(Koopman, lambda A, values, on: on.koopman(A.process, values))
act.register(Reweighted, lambda A, values, on: on.reweighted(A.process, values))
act.register(PerronFrobenius, lambda A, values, on: on.perron_frobenius(A.process, values))
act.register(Defined, lambda A, values, on: act(A.definition, values, on))
act.register(KernelOperator, lambda A, values, on: on.integral(A, values))
act.register(Multiplication, lambda A, values, on: on.multiply(A.factor, A.source, values))
act.register(Power, lambda A, values, on: _repeat(A.base, A.exponent, values, on))


@act.register
def _act_on_densities(A: OnDensities, values: Array, on: Discretization) -> Array:
    inner = A.inner
    return on.on_densities(lambda v: act(inner, v, on), inner.source, inner.target, values)


@act.register
def _act_finite_rank(A: FiniteRank | GalerkinOperator, values: Array, on: Discretization) -> Array:
    outputs, inputs = terms_of(A)
    return on.encode(outputs, A.target) @ on.products(inputs, A.source, values)


@act.register
def _act_function(A: FunctionOf, values: Array, on: Discretization) -> Array:
    if is_matrix_free(on):
        return _by_iteration(A, values, on)
    matrix = act(A.base, np.eye(len(values)), on)
    return on.function_of(A.function, matrix, A.source, size_of_identity(A.base)) @ values


def _by_iteration(A: FunctionOf, values: Array, on: Discretization) -> Array:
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


@act.register
def _act_product(A: Product, values: Array, on: Discretization) -> Array:
    for factor in reversed(A.factors):
        values = act(factor, values, on)
    return values


@act.register
def _act_sum(A: Sum, values: Array, on: Discretization) -> Array:
    total = np.zeros_like(values)
    reached: dict[int, tuple[int, Array]] = {}  # the highest power so far of each base
    for c, term in sorted(A.terms, key=lambda term: as_power(term[1])[1]):
        base, n = as_power(term)
        done, image = reached.pop(id(base), (0, values))
        image = _repeat(base, n - done, image, on)
        reached[id(base)] = n, image
        if len(reached) > _REMEMBERED_POWERS:
            del reached[next(iter(reached))]
        total = total + c * image
    return total


def _repeat(operator: Operator, times: int, values: Array, on: Discretization) -> Array:
    is_long = times * values.shape[1] > 2 * len(values) and times >= _FEWEST_SQUARED
    if (is_long or (times > 1 and isinstance(operator, FunctionOf))) and not is_matrix_free(on):
        return matrix_power(act(operator, np.eye(len(values)), on), times) @ values
    for _ in range(times):
        values = act(operator, values, on)
    return values


def act_on_grid(operator: Operator, values: Array, grid: Grid) -> Array:
    """Apply an operator to columns of values at the nodes of a grid."""
    nodes = nodes_in(operator)
    return act(operator, values, NodalValues(grid) if nodes is None else SparseValues(grid, nodes))


@singledispatch
def matrix_on_grid(operator: Operator, grid: Grid) -> Array:
    """Return the operator's matrix. The entries below only save a large matrix product."""
    limits.check_dense_graph(len(nodes_in(operator) or ()))
    limits.check_nodes(len(grid))
    return act_on_grid(operator, np.eye(len(grid)), grid)


matrix_on_grid.register(Koopman, lambda A, grid: A.process.markov_chain(grid).matrix)
matrix_on_grid.register(KernelOperator, lambda A, grid: A.matrix_on(grid))


@matrix_on_grid.register
def _reweighted_matrix(A: Reweighted, grid: Grid) -> Array:
    flows = A.process.markov_chain(grid).matrix.T * A.source.weights_on(grid)
    flows *= reciprocal(flows.sum(axis=1, keepdims=True))
    return flows


def orthonormal_matrix(operator: Operator, grid: Grid) -> Array:
    """Return the matrix in coordinates that are orthonormal in the operator's two spaces."""
    source, target = (np.sqrt(each.weights_on(grid)) for each in (operator.source, operator.target))
    return target[:, None] * matrix_on_grid(operator, grid) * reciprocal(source)
