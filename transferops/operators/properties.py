"""What follows from the form of an expression: its mesh, kind, positivity and processes."""

from __future__ import annotations

from dataclasses import replace
from functools import singledispatch

from ..spaces.functions import mesh_of
from ..spaces.mesh import Mesh, union
from ..spectral.dynamics import OperatorKind
from .base import GalerkinOperator, Operator
from .dispatch import has_positive_form
from .expressions import (
    BuiltIn,
    FunctionOf,
    Identity,
    OnDensities,
    Power,
    Product,
    Sum,
    as_multiple,
    leaves,
    once_per_node,
    unprojected,
    unwrapped,
)
from .integral import KernelOperator, kernel_function
from .leaf_equality import GivenByFunctions, mesh_of_functions
from .process import BoundProcess
from .scalar_functions import Exponential, RealPower, Reciprocal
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


def operator_mesh(operator: Operator) -> Mesh:
    """Return the mesh that serves every part of an expression."""
    return union(leaf_mesh(unwrapped(leaf)) for leaf in leaves(operator)).without_degree()


def mesh_with_weights(operator: Operator) -> Mesh:
    """Return a mesh that also resolves the weights of both spaces, as singular values need."""
    return (operator_mesh(operator) | _mesh_of_spaces(operator)).without_degree()


def _mesh_of_spaces(A: Operator) -> Mesh:
    return mesh_of(A.source.density) | mesh_of(A.target.density)


@singledispatch
def leaf_mesh(leaf: Operator) -> Mesh:
    """Return the mesh that one operator needs."""
    # A user's operator need not map step functions to step functions.
    return replace(_mesh_of_spaces(leaf), degree=None)


leaf_mesh.register(BuiltIn, _mesh_of_spaces)
leaf_mesh.register(Transfer, lambda A: A.process.mesh | mesh_of(A.process.end_space.density))
leaf_mesh.register(Koopman | Laplacian, lambda A: A.process.mesh)  # these do not divide by nu
leaf_mesh.register(PerronFrobenius, lambda A: A.process.mesh_for_densities)
leaf_mesh.register(KernelOperator, lambda A: _mesh_of_spaces(A) | kernel_function(A).mesh)
leaf_mesh.register(GivenByFunctions, lambda A: _mesh_of_spaces(A) | mesh_of_functions(A))


def processes_of(operator: Operator) -> list[BoundProcess]:
    """Return the distinct processes in an expression, also behind its projections."""
    found: list[BoundProcess] = []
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
kind_of.register(GalerkinOperator, lambda A: kind_of(unprojected(A)))


@kind_of.register
@once_per_node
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


def _jumps(A: FunctionOf) -> tuple[float, Operator] | None:
    """Return t and S if the operator is exp(t (S - I)), a walk that takes steps S at rate 1."""
    if not isinstance(A.function, Exponential):
        return None
    exponent = unprojected(A.base).simplify()
    terms = list(exponent.terms) if isinstance(exponent, Sum) else [as_multiple(exponent)]
    time = -sum(c for c, term in terms if isinstance(term, (Identity, Laplacian)))
    if time.imag or time.real <= 0:
        return None
    return time.real, (exponent / time + Identity(A.source)).simplify()


@kind_of.register
def _kind_of_function(A: FunctionOf) -> OperatorKind:
    kind = kind_of(found[1]) if (found := _jumps(A)) else OperatorKind.OTHER
    return kind if kind.is_markov else OperatorKind.OTHER


@singledispatch
def steps_of(operator: Operator) -> float:
    """Return how many steps of its process an operator spans. A round trip counts as one."""
    return 1


steps_of.register(OnDensities, lambda A: steps_of(A.inner))
steps_of.register(Power, lambda A: A.exponent * steps_of(A.base) if kind_of(A).is_markov else 1)


@steps_of.register
def _steps_of_product(A: Product) -> float:
    if not kind_of(A).is_markov:
        return 1
    factors = [B for B in A.factors if not isinstance(B, Identity)]
    if kind_of(A).has_transition_density:
        return sum(map(steps_of, factors))
    return sum(steps_of(B) / (2 if kind_of(B).has_transition_density else 1) for B in factors)


@steps_of.register
@once_per_node
def _steps_of_sum(A: Sum) -> float:
    """A mixture of different numbers of steps is one step of a new walk."""
    if not kind_of(A).is_markov:
        return 1
    simple = A.simplify()
    counts = set(map(steps_of, simple.children if isinstance(simple, Sum) else [simple]))
    return counts.pop() if len(counts) == 1 else 1


@steps_of.register
def _steps_of_function(A: FunctionOf) -> float:
    if isinstance(A.function, RealPower) and A.function.exponent > 0 and kind_of(A.base).is_markov:
        return A.function.exponent * steps_of(A.base)
    return found[0] if (found := _jumps(A)) and kind_of(A).is_markov else 1


has_positive_form.register(Operator, lambda A: False)
has_positive_form.register(Identity | ForwardBackward | BackwardForward, lambda A: True)
has_positive_form.register(Laplacian, lambda A: A.process.reversible)
has_positive_form.register(OnDensities, lambda A: has_positive_form(A.inner))
has_positive_form.register(GalerkinOperator, lambda A: A.original.is_positive)


@has_positive_form.register
@once_per_node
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
def _is_positive_function(A: FunctionOf) -> bool:
    if isinstance(A.function, Reciprocal):
        return has_positive_form(A.base)
    if isinstance(A.function, Exponential):
        return A.base.is_self_adjoint
    return isinstance(A.function, RealPower)


@has_positive_form.register
def _is_positive_power(A: Power) -> bool:
    return has_positive_form(A.base) or (A.exponent % 2 == 0 and A.base.is_self_adjoint)
