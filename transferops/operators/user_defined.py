"""Operators that users define by `apply`, and expressions that contain them."""

from __future__ import annotations

import numpy as np

from ..errors import UnavailableError
from ..spaces.families import Family, Joined
from ..spaces.functions import Function, as_function, combine
from .base import GalerkinOperator, Operator, as_image
from .expressions import BuiltIn, FunctionOf, OnDensities, Power, Product, Sum, leaves, unwrapped

# Each application nests one more function in the last. Higher powers are left to a grid.
_HIGHEST_NESTED_POWER = 32


class Variant(Operator):
    """The adjoint of a user's operator, its complex conjugate, or both."""

    def __init__(self, original: Operator, is_adjoint: bool, is_conjugate: bool) -> None:
        spaces = original.source, original.target
        source, target = reversed(spaces) if is_adjoint else spaces
        super().__init__(source, target, original.symbol + "*" * is_adjoint)
        self.original, self.is_adjoint, self.is_conjugate = original, is_adjoint, is_conjugate

    def apply(self, f: Function) -> Function:
        f = combine(np.conj, f) if self.is_conjugate else f
        image = self._apply_adjoint(f) if self.is_adjoint else self.original(f)
        return combine(np.conj, image) if self.is_conjugate else image

    def _apply_adjoint(self, f: Function) -> Function:
        name = type(self.original).__name__
        if type(self.original).apply_adjoint is Operator.apply_adjoint:
            raise UnavailableError(
                f"The adjoint of {name} is not known. Give the class a method apply_adjoint(f)."
            )
        return as_image(self.original.apply_adjoint(f), f"{name}.apply_adjoint", self.domain)

    def __repr__(self) -> str:
        return repr(self.original) + ".adjoint" * self.is_adjoint


def variant(operator: Operator, adjoint: bool = False, conjugate: bool = False) -> Operator:
    """Return the adjoint or the conjugate of a user's operator. Taking either twice undoes it."""
    if isinstance(operator, Variant):
        adjoint, conjugate = adjoint != operator.is_adjoint, conjugate != operator.is_conjugate
        operator = operator.original
    return Variant(operator, adjoint, conjugate) if adjoint or conjugate else operator


def is_user_defined(leaf: Operator) -> bool:
    """Say whether an operator is known only through its `apply`."""
    return not isinstance(unwrapped(leaf), (BuiltIn, GalerkinOperator))


def has_user_defined(operator: Operator) -> bool:
    """Say whether an expression contains an operator that a user defined."""
    return any(map(is_user_defined, leaves(operator)))


def apply_in_turn(operator: Operator, f: Function) -> Function | None:
    """Apply the parts of an expression one by one, or return None if it needs a grid.

    Unlike on a common grid, the jumps and kinks of each intermediate image are then found.
    """
    if isinstance(operator, FunctionOf):
        return None
    if isinstance(operator, Sum):
        return sum((c * term(f) for c, term in operator.terms), as_function(0, f.domain))
    if isinstance(operator, OnDensities):
        inner = operator.inner
        return inner.target.density * inner(f * operator.source.density)
    if isinstance(operator, Product):
        factors = operator.factors
    elif isinstance(operator, Power):
        if operator.exponent > _HIGHEST_NESTED_POWER:
            return None
        factors = (operator.base,) * operator.exponent
    else:
        raise UnavailableError(
            f"{type(operator).__name__} does not say what it does. Give the class a method "
            "apply(f) that returns the image of the Function f."
        )
    for factor in reversed(factors):
        f = factor(f)
    return f


def images(operator: Operator, functions: Family) -> Family:
    """Apply an operator to each of the functions."""
    return Joined(tuple(operator(f) for f in functions))
