"""The adjoint, the dual and the complex conjugate of each class of operator."""

from __future__ import annotations

from functools import singledispatch

import numpy as np

from ..spaces.families import conjugate
from ..spaces.functions import combine
from .base import GalerkinOperator, Operator, projection_of
from .dispatch import adjoint_of, dual_of, has_positive_form
from .elementary import FiniteRank, Multiplication, latex_of, terms_of
from .expressions import (
    BuiltIn,
    FunctionOf,
    Identity,
    OnDensities,
    Power,
    Product,
    Sum,
    once_per_node,
)
from .integral import KernelOperator, kernel_variant
from .leaf_equality import is_real
from .transfer import Defined, Koopman, PerronFrobenius, Reweighted
from .user_defined import variant


def _starred(A: FiniteRank) -> Operator:
    symbols = f"{A.symbol}*", f"{{{latex_of(A)}}}^*"
    outputs, inputs = terms_of(A)
    return _paired(A, FiniteRank(inputs, outputs, A.target, A.source, symbols))


def _projected_adjoint(A: GalerkinOperator) -> Operator:
    if A.original.is_self_adjoint:
        return A
    return _paired(A, GalerkinOperator(A.original.adjoint, A.basis, projection_of(A).adjoint))


def _paired(operator: Operator, adjoint: Operator) -> Operator:
    """Let the adjoint remember its own adjoint, so that A** is A itself."""
    vars(adjoint)["adjoint"] = operator
    return adjoint


def _conjugated_factor(A: Multiplication) -> Operator:
    return A if is_real(A) else Multiplication(combine(np.conj, A.factor), A.source)


def _conjugated_terms(A: FiniteRank | GalerkinOperator) -> Operator:
    outputs, inputs = map(conjugate, terms_of(A))
    return A if is_real(A) else FiniteRank(outputs, inputs, A.source, A.target)


@once_per_node
def _conjugated_sum(A: Sum) -> Operator:
    return Sum(((c.conjugate(), conjugate_of(B)) for c, B in A.terms), A.source, A.target)


@singledispatch
def conjugate_of(operator: Operator) -> Operator:
    """Return the operator that maps f to conj(A conj(f))."""
    return variant(operator, conjugate=True)


conjugate_of.register(BuiltIn, lambda A: A)
conjugate_of.register(OnDensities, lambda A: OnDensities(conjugate_of(A.inner)))
conjugate_of.register(Sum, _conjugated_sum)
conjugate_of.register(Product, lambda A: Product(map(conjugate_of, A.factors)))
conjugate_of.register(Power, lambda A: Power(conjugate_of(A.base), A.exponent))
conjugate_of.register(FunctionOf, lambda A: FunctionOf(conjugate_of(A.base), A.function.conjugate))
conjugate_of.register(KernelOperator, lambda A: kernel_variant(A, conjugate=True))
conjugate_of.register(Multiplication, _conjugated_factor)
conjugate_of.register(FiniteRank, _conjugated_terms)
conjugate_of.register(GalerkinOperator, _conjugated_terms)

adjoint_of.register(Operator, lambda A: variant(A, adjoint=True))
adjoint_of.register(Identity, lambda A: A)
adjoint_of.register(OnDensities, lambda A: conjugate_of(A.inner).dual)
adjoint_of.register(
    Sum, lambda A: Sum(((c.conjugate(), B.adjoint) for c, B in A.terms), A.target, A.source)
)
adjoint_of.register(Product, lambda A: Product(B.adjoint for B in reversed(A.factors)))
adjoint_of.register(Power, lambda A: Power(A.base.adjoint, A.exponent))
adjoint_of.register(FunctionOf, lambda A: FunctionOf(A.base.adjoint, A.function.conjugate))
adjoint_of.register(Multiplication, _conjugated_factor)
adjoint_of.register(FiniteRank, _starred)
adjoint_of.register(GalerkinOperator, _projected_adjoint)
adjoint_of.register(Koopman, lambda A: Reweighted(A.process))
adjoint_of.register(Reweighted, lambda A: Koopman(A.process))
adjoint_of.register(PerronFrobenius, lambda A: OnDensities(Koopman(A.process)))
adjoint_of.register(Defined, lambda A: A if has_positive_form(A) else A.definition.adjoint)
adjoint_of.register(KernelOperator, lambda A: kernel_variant(A, adjoint=True))

dual_of.register(Operator, lambda A: OnDensities(conjugate_of(A.adjoint)))
dual_of.register(Identity, lambda A: Identity(A.source.dual))
dual_of.register(OnDensities, lambda A: conjugate_of(A.inner.adjoint))
dual_of.register(
    Sum, lambda A: Sum(((c, B.dual) for c, B in A.terms), A.target.dual, A.source.dual)
)
dual_of.register(Product, lambda A: Product(B.dual for B in reversed(A.factors)))
dual_of.register(Power, lambda A: Power(A.base.dual, A.exponent))
dual_of.register(FunctionOf, lambda A: FunctionOf(A.base.dual, A.function))
dual_of.register(Multiplication, lambda A: Multiplication(A.factor, A.source.dual))
dual_of.register(Koopman, lambda A: PerronFrobenius(A.process))
dual_of.register(PerronFrobenius, lambda A: Koopman(A.process))
dual_of.register(Defined, lambda A: A.definition.dual)


@dual_of.register
def _dual_of_integral(A: KernelOperator) -> Operator:
    transposed = conjugate_of(A.adjoint)
    is_unweighted = A.source.dual is A.source and A.target.dual is A.target
    return transposed if is_unweighted else OnDensities(transposed)
