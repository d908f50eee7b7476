"""Expressions in projections on one dictionary, which are matrices on its span."""

from __future__ import annotations

from dataclasses import replace
from functools import reduce, singledispatch

import numpy as np

from ..errors import UnavailableError
from ..kernels.markov_chain import matrix_power
from ..spaces.domains import Array
from ..spectral.galerkin import Moments
from .base import GalerkinOperator, Operator
from .dispatch import matrix_of
from .essential import size_of_identity
from .expressions import (
    FunctionOf,
    OnDensities,
    Power,
    Product,
    Sum,
    leaves,
    once_per_node,
    unwrapped,
)
from .projection import Projection


def span_of(operator: Operator) -> GalerkinOperator | None:
    """Return one of the leaves, if all of them are projections on the same dictionary."""
    first, *others = map(unwrapped, leaves(operator))
    if not isinstance(first, GalerkinOperator):
        return None
    shared = all(
        isinstance(leaf, GalerkinOperator)
        and (leaf.projection.functions is first.projection.functions or leaf.basis == first.basis)
        for leaf in others
    )
    return first if shared else None


def as_projection(operator: Operator) -> GalerkinOperator | None:
    """Return an expression in projections on one dictionary as a single projection."""
    if isinstance(operator, GalerkinOperator):
        return operator
    leaf = span_of(operator)
    return leaf and GalerkinOperator(operator, leaf.basis, _projection(operator))


def shifted_on_span(projected: GalerkinOperator, c: complex, original: Operator) -> Operator:
    """Add c times the identity of the span. `original` is the same sum with the true identity."""
    projection = projected.projection
    xx, xy = projection.moments.xx, projection.moments.xy
    return GalerkinOperator(original, projected.basis, _with_products(projection, xy + c * xx))


@matrix_of.register
def _matrix(operator: Operator) -> Array:
    if (projected := as_projection(operator)) is None:
        raise UnavailableError(
            f"{operator} acts on all functions, so it is not a matrix. Project it first, as in "
            "A.galerkin(Legendre(20))."
        )
    return projected.matrix


def _with_products(projection: Projection, xy: Array) -> Projection:
    return replace(projection, moments=replace(projection.moments, xy=xy))


def _with_square(projection: Projection, square: Array) -> Projection:
    """Return the projection with this matrix in the orthonormal basis of the target space."""
    products = projection.moments.xx @ projection.problem.target_basis
    return _with_products(projection, products @ square @ products.T)


def _after(xy: Array, right: Projection) -> Array:
    """Return the products of the dictionary with A B, given those with A."""
    return (xy @ right.problem.target_basis) @ right.problem.images


@singledispatch
def _projection(operator: Operator) -> Projection:
    raise NotImplementedError


_projection.register(GalerkinOperator, lambda A: A.projection)
_projection.register(
    OnDensities, lambda A: replace(_projection(A.inner), source=A.source, target=A.target)
)


@_projection.register
@once_per_node
def _of_sum(A: Sum) -> Projection:
    parts = [(c, _projection(term)) for c, term in A.terms]
    first = parts[0][1]
    gram = first.moments.xx
    # Along a trajectory, equal spaces have Gram matrices that differ by the two end samples.
    terms = (
        c * (B.moments.xy if np.array_equal(B.moments.xx, gram) else _after(gram, B))
        for c, B in parts
    )
    return _with_products(first, reduce(np.add, terms))


@_projection.register
def _of_product(A: Product) -> Projection:
    first, *others = map(_projection, A.factors)
    xy = reduce(_after, others, first.moments.xy)
    moments = Moments(first.moments.xx, xy, others[-1].moments.yy)
    return Projection(A.source, A.target, first.functions, moments)


@_projection.register
def _of_power(A: Power) -> Projection:
    base = _projection(A.base)
    return _with_square(base, matrix_power(base.problem.square, A.exponent))


@_projection.register
def _of_function(A: FunctionOf) -> Projection:
    base, scale = _projection(A.base), size_of_identity(A.base)
    problem, moments = base.problem, base.moments
    if A.source == A.target:
        return _with_square(base, A.function.of_matrix(problem.square, scale))
    inverse = A.function.of_matrix(problem.core, scale)  # no other function joins two spaces
    xy = (moments.yy @ problem.source_basis) @ inverse @ (problem.target_basis.T @ moments.xx)
    return Projection(A.source, A.target, base.functions, Moments(moments.yy, xy, moments.xx))
