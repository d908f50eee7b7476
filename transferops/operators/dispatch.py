"""The tables of algorithms that the methods of `Operator` call.

The algorithms need the subclasses of `Operator`. So the tables are only declared here, and the
module that each docstring names fills them. In this way, imports run in one direction only.
"""

from __future__ import annotations

from functools import singledispatch
from typing import Any

from ..spaces.domains import Array
from ..spaces.functions import Function
from .discretization import AnyOperator, Discretization
from .scalar_functions import ScalarFunction


@singledispatch
def adjoint_of(operator: AnyOperator) -> AnyOperator:
    """Return the adjoint. See `adjoints`."""
    raise NotImplementedError


@singledispatch
def dual_of(operator: AnyOperator) -> AnyOperator:
    """Return the dual. See `adjoints`."""
    raise NotImplementedError


@singledispatch
def sum_of(first: AnyOperator, second: AnyOperator) -> AnyOperator:
    """Return A + B. See `arithmetic`."""
    raise NotImplementedError


@singledispatch
def multiple_of(operator: AnyOperator, number: complex) -> AnyOperator:
    """Return c A. See `arithmetic`."""
    raise NotImplementedError


@singledispatch
def product_of(left: AnyOperator, right: AnyOperator) -> AnyOperator:
    """Return A B. See `arithmetic`."""
    raise NotImplementedError


@singledispatch
def power_of(operator: AnyOperator, n: int) -> AnyOperator:
    """Return the n-th power. See `arithmetic`."""
    raise NotImplementedError


@singledispatch
def shift_of(operator: AnyOperator, number: complex) -> AnyOperator:
    """Return A + c I. See `calculus`."""
    raise NotImplementedError


@singledispatch
def function_of(operator: AnyOperator, function: ScalarFunction) -> AnyOperator:
    """Return f(A). See `calculus`."""
    raise NotImplementedError


@singledispatch
def trace_of(operator: AnyOperator) -> complex:
    """Return the trace. See `norms`."""
    raise NotImplementedError


@singledispatch
def norm_of(operator: AnyOperator, kind: str) -> float:
    """Return a norm. See `norms`."""
    raise NotImplementedError


@singledispatch
def matrix_of(operator: AnyOperator) -> Array:
    """Return the matrix of an expression in projections. See `spans`."""
    raise NotImplementedError


@singledispatch
def has_positive_form(operator: AnyOperator) -> bool:
    """Say whether the expression is positive as it is written. See `properties`."""
    raise NotImplementedError


@singledispatch
def simplified(operator: AnyOperator) -> AnyOperator:
    """Return an equal, shorter expression. See `rules`."""
    raise NotImplementedError


@singledispatch
def are_equal(first: AnyOperator, second: AnyOperator) -> bool:
    """Say whether the rules prove two expressions equal. See `rules`."""
    raise NotImplementedError


@singledispatch
def formula_of(operator: AnyOperator, latex: bool) -> str:
    """Write the expression as text or as LaTeX. See `notation`."""
    raise NotImplementedError


@singledispatch
def discretization_of(operator: AnyOperator) -> Discretization:
    """Choose the numerical method. See `spectra`."""
    raise NotImplementedError


@singledispatch
def image_of(operator: AnyOperator, f: Function) -> Function:
    """Return A f. See `spectra`."""
    raise NotImplementedError


@singledispatch
def decomposition_of(operator: AnyOperator, k: int | None, which: str | None) -> Any:
    """Return the result of `eig`, or of `svd` if `which` is None. See `spectra`."""
    raise NotImplementedError
