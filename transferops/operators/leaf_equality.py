"""Whether two leaves of an expression are the same operator, without any rewriting."""

from __future__ import annotations

from collections.abc import Hashable
from functools import singledispatch

import numpy as np

from ..spaces.domains import Array
from ..spaces.functions import mesh_of, values_at
from ..spaces.mesh import Mesh
from ..spaces.points import probes
from .base import GalerkinOperator, Operator
from .elementary import FiniteRank, Multiplication, terms_of
from .expressions import Identity, OnDensities
from .integral import KernelOperator, kernel_key
from .transfer import Transfer
from .user_defined import Variant

# Operators that are given by functions, and are therefore compared by their values.
GivenByFunctions = Multiplication | FiniteRank | GalerkinOperator

_FEW_POINTS = 16  # enough to tell real from complex, and to sort operators by their rough size
_RANDOM_SUMS = 4  # a kernel is compared by a matrix of so many weighted sums in x and in y
_TOLERANCE = 1e-10  # relative; quadrature is converged to about this


def _fingerprint(operator: GivenByFunctions, points: Array) -> Array:
    if isinstance(operator, Multiplication):
        return values_at(operator.factor, points)
    weights = np.cos(np.outer(range(_RANDOM_SUMS), range(len(points))) ** 1.5)
    outputs, inputs = (weights @ each.evaluate(points) for each in terms_of(operator))
    return outputs @ inputs.conj().T


def mesh_of_functions(operator: GivenByFunctions) -> Mesh:
    """Return where the functions that define an operator are not smooth."""
    if isinstance(operator, Multiplication):
        return mesh_of(operator.factor)
    outputs, inputs = terms_of(operator)
    return outputs.mesh | inputs.mesh


def is_real(operator: GivenByFunctions) -> bool:
    """Say whether the functions that define an operator are real."""
    return np.isrealobj(_fingerprint(operator, probes(operator.domain, _FEW_POINTS)))


def defines_equality(operator: Operator) -> bool:
    """Say whether a user's class has an ``__eq__`` of its own."""
    return type(operator).__eq__ is not Operator.__eq__


def _rough_size(operator: GivenByFunctions) -> Hashable:
    size = np.abs(_fingerprint(operator, probes(operator.domain, _FEW_POINTS))).max()
    return isinstance(operator, Multiplication), f"{size:.3g}"


@singledispatch
def key_of(leaf: Operator) -> Hashable:
    """Return a hash key. Only leaves with equal keys can be the same."""
    return id(type(leaf)) if defines_equality(leaf) else id(leaf)


key_of.register(Variant, lambda A: (A.is_adjoint, A.is_conjugate, key_of(A.original)))
key_of.register(Identity, lambda A: Identity)
key_of.register(OnDensities, lambda A: (OnDensities, key_of(A.inner)))
key_of.register(Transfer, lambda A: (A.symbol, A.process))
key_of.register(KernelOperator, kernel_key)
key_of.register(GivenByFunctions, _rough_size)


def _same_spaces(A: Operator, B: Operator) -> bool:
    return A.source == B.source and A.target == B.target


def _same_values(A: GivenByFunctions, B: GivenByFunctions) -> bool:
    if A is B:
        return True
    points = (mesh_of_functions(A) | mesh_of_functions(B)).comparison_points()
    first, second = _fingerprint(A, points), _fingerprint(B, points)
    return np.abs(first - second).max() <= _TOLERANCE * np.abs(first).max() and _same_spaces(A, B)


@singledispatch
def are_same(first: Operator, second: Operator) -> bool:
    """Compare two leaves that have equal keys."""
    return first is second or bool(first == second and _same_spaces(first, second))


are_same.register(Variant, lambda A, B: are_same(A.original, B.original))
are_same.register(OnDensities, lambda A, B: are_same(A.inner, B.inner))
are_same.register(Identity | Transfer | KernelOperator, _same_spaces)
are_same.register(GivenByFunctions, _same_values)
