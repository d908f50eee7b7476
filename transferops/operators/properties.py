"""What follows from the form of an expression: its mesh, kind, positivity and processes."""

from __future__ import annotations

from dataclasses import replace
from functools import singledispatch

from ..processes.protocol import Process
from ..spaces.mesh import Mesh, union
from ..spectral.dynamics import OperatorKind
from .base import GalerkinOperator, Operator, has_positive_form
from .comparison import GivenByFunctions, mesh_of_functions
from .expressions import BuiltIn, Identity, OnDensities, Power, Product, Sum, leaves, unwrapped
from .transfer import (
    Adjacency,
    BackwardForward,
    ForwardBackward,
    Koopman,
    Laplacian,
    PerronFrobenius,
    Reweighted,
    Transfer,
)

_ROUNDING = 1e-12  # of the weights of a mixture, which sum to 1


def mesh_of(operator: Operator) -> Mesh:
    """Return the mesh that serves every part of an expression."""
    return union(_leaf_mesh(unwrapped(leaf)) for leaf in leaves(operator)).without_degree()


def _mesh_of_spaces(A: Operator) -> Mesh:
    return A.source.density.mesh | A.target.density.mesh


@singledispatch
def _leaf_mesh(leaf: Operator) -> Mesh:
    # A user's operator need not map step functions to step functions.
    return replace(_mesh_of_spaces(leaf), degree=None)


_leaf_mesh.register(BuiltIn, _mesh_of_spaces)
_leaf_mesh.register(Transfer, lambda A: A.process.mesh)
_leaf_mesh.register(Adjacency, lambda A: A.graphon.mesh)
_leaf_mesh.register(GivenByFunctions, lambda A: _mesh_of_spaces(A) | mesh_of_functions(A))


def processes_of(operator: Operator) -> list[Process]:
    """Return the distinct processes in an expression, also behind its projections."""
    found: list[Process] = []
    for leaf in map(unwrapped, leaves(operator)):
        if isinstance(leaf, GalerkinOperator):
            found += processes_of(leaf.original)
        elif isinstance(leaf, Transfer):
            found.append(leaf.process)
    return list(dict.fromkeys(found))


@singledispatch
def kind_of(operator: Operator) -> OperatorKind:
    """Say how an expression relates to the steps of a walk."""
    return OperatorKind.OTHER


kind_of.register(Koopman, lambda A: OperatorKind.FORWARD)
kind_of.register(Reweighted | PerronFrobenius, lambda A: OperatorKind.BACKWARD)
kind_of.register(ForwardBackward | BackwardForward, lambda A: OperatorKind.ROUND_TRIP)
kind_of.register(Laplacian, lambda A: OperatorKind.LAPLACIAN)
kind_of.register(Adjacency, lambda A: OperatorKind.ADJACENCY)
kind_of.register(OnDensities, lambda A: kind_of(A.inner))
kind_of.register(GalerkinOperator, lambda A: kind_of(A.original))


@kind_of.register
def _kind_of_sum(A: Sum) -> OperatorKind:
    """A mixture of operators of one kind is of that kind."""
    simple = A.simplify()
    if not isinstance(simple, Sum):
        return kind_of(simple)
    positive = all(c.imag == 0 and c.real > 0 for c, _ in simple.terms)
    sums_to_one = abs(sum(c for c, _ in simple.terms) - 1) < _ROUNDING
    if not (positive and sums_to_one):
        return OperatorKind.OTHER
    kinds = set(map(kind_of, simple.children))
    return kinds.pop() if len(kinds) == 1 else OperatorKind.OTHER


@kind_of.register
def _kind_of_product(A: Product) -> OperatorKind:
    kinds = {kind_of(factor) for factor in A.factors if not isinstance(factor, Identity)}
    if not kinds or not all(kind.is_markov for kind in kinds):
        return OperatorKind.OTHER
    return kinds.pop() if len(kinds) == 1 else OperatorKind.ROUND_TRIP


@kind_of.register
def _kind_of_power(A: Power) -> OperatorKind:
    kind = kind_of(A.base)
    return kind if kind.is_markov else OperatorKind.OTHER


has_positive_form.register(Operator, lambda A: False)
has_positive_form.register(Identity | ForwardBackward | BackwardForward, lambda A: True)
has_positive_form.register(Laplacian, lambda A: A.process.reversible)
has_positive_form.register(OnDensities, lambda A: has_positive_form(A.inner))
has_positive_form.register(GalerkinOperator, lambda A: A.original.is_positive)


@has_positive_form.register
def _is_positive_sum(A: Sum) -> bool:
    terms = all(c.imag == 0 and c.real >= 0 and has_positive_form(B) for c, B in A.terms)
    return terms and A.source == A.target


@has_positive_form.register
def _is_positive_product(A: Product) -> bool:
    """Look for the form B* C B, where C is positive or absent."""
    half, factors = len(A.factors) // 2, A.factors
    mirrored = all(C.adjoint == B for B, C in zip(factors[:half], reversed(factors)))
    return mirrored and (len(factors) % 2 == 0 or has_positive_form(factors[half]))


@has_positive_form.register
def _is_positive_power(A: Power) -> bool:
    return has_positive_form(A.base) or (A.exponent % 2 == 0 and A.base.is_self_adjoint)
