"""Functions of operators: whether they exist, and the expression that stands for them."""

from __future__ import annotations

from functools import singledispatch

import numpy as np

from ..errors import SpaceError, UnavailableError
from ..spaces.domains import Array
from ..spaces.mesh import refine
from ..spaces.quadrature import Grid
from .action import act_on_grid, matrix_on_grid, orthonormal_matrix
from .base import GalerkinOperator, Operator
from .dispatch import discretization_of, function_of, shift_of
from .essential import essential_spectrum, size_of_identity
from .expressions import FunctionOf, Identity, as_multiple
from .properties import operator_mesh
from .scalar_functions import SINGULAR, Exponential, Reciprocal, ScalarFunction, regularity
from .spans import as_projection, shifted_on_span, span_of

# Whether a function exists is settled once the evidence changes by less than this between grids.
_SETTLED = 0.05


@singledispatch
def exponential_of(leaf: Operator, c: complex) -> Operator | None:
    """Return exp(c A) if a leaf knows it in another form, as a generator knows its kernel."""
    return None


@shift_of.register
def _shift(operator: Operator, c: complex) -> Operator:
    _check_one_space(operator, "add a number to")
    total = c * Identity(operator.source) + operator
    projected = as_projection(operator)
    return total if projected is None else shifted_on_span(projected, c, total)


@function_of.register
def _function(operator: Operator, function: ScalarFunction) -> Operator:
    if isinstance(function, Reciprocal):
        inner = operator
        if isinstance(operator, GalerkinOperator) and span_of(operator.original):
            inner = operator.original
        if isinstance(inner, FunctionOf) and inner.function == function:
            return inner.base
    else:
        _check_one_space(operator, "take a function of")
    if function.needs_self_adjoint and not operator.is_self_adjoint:
        raise UnavailableError(
            f"map and real powers need a self-adjoint operator, and {operator} is not known to be "
            "one. Use A.adjoint @ A, or on data Trajectories(x, reversible=True). Whole powers, "
            "exp and resolvent work for any operator."
        )
    if isinstance(function, Exponential):
        c, leaf = as_multiple(operator)
        if (known := exponential_of(leaf, c)) is not None:
            return known
    result = FunctionOf(operator, function)
    if (projected := as_projection(result)) is not None:
        return projected
    _check_essential_spectrum(result)
    if isinstance(function, Exponential):
        return result
    discretization = discretization_of(operator)
    if discretization.is_matrix_free:
        grid = next(operator_mesh(result).grids())[1]  # the iteration fails if there is no inverse
        act_on_grid(result, np.random.default_rng(0).random((len(grid), 1)), grid)
    # Data has no spectrum yet. There the same objections are raised by the projection.
    elif discretization.has_grid:
        (_check_eigenvalues if function.needs_self_adjoint else _check_regular)(result)
    return result


def _check_one_space(operator: Operator, action: str) -> None:
    if operator.source != operator.target:
        raise SpaceError(
            f"Cannot {action} {operator}, which maps {operator.source!r} to {operator.target!r}. "
            "The two spaces are equal only if the reference density is invariant."
        )


def _check_essential_spectrum(result: FunctionOf) -> None:
    operator, function = result.base, result.function
    values = essential_spectrum(operator)
    if values is None:
        return
    finite = values[np.isfinite(values)]
    if isinstance(function, Reciprocal) and len(finite):
        if not values.any():
            raise UnavailableError(
                f"{operator} is compact, so it has no bounded inverse. Use solve(f), add a "
                "multiple of the identity, or invert a projection A.galerkin(basis) on its span."
            )
        if np.abs(finite).min() <= SINGULAR * np.median(np.abs(finite)):
            raise UnavailableError(
                f"{operator} has no bounded inverse: apart from a compact part, it multiplies by a "
                "function that comes arbitrarily close to 0. Add a multiple of the identity."
            )
    elif function.needs_self_adjoint and len(finite):
        try:
            function.on_spectrum(finite.real, 0)
        except UnavailableError as error:
            reason = "" if values.any() else " (A compact operator always has 0 in its spectrum.)"
            raise UnavailableError(f"{error}{reason}") from None
    images = essential_spectrum(result)
    if images is not None and np.isinf(images).any() and len(finite):
        raise UnavailableError(
            f"{result} is unbounded, or too large for floating point: the function is not finite "
            f"on all of the spectrum of {operator}."
        )


def _check_regular(result: FunctionOf) -> None:
    scale = size_of_identity(result.base)

    def distance(grid: Grid) -> float:
        found = regularity(matrix_on_grid(result.base, grid), scale)
        if found < SINGULAR:
            raise UnavailableError(result.function.objection(0))
        return found

    # If the operator is singular, the distance keeps falling as the grid is refined.
    refine(operator_mesh(result), distance, lambda new, old: float(new < old / 2))


def _check_eigenvalues(result: FunctionOf) -> None:
    scale = size_of_identity(result.base)

    def ends(grid: Grid) -> Array:
        matrix = orthonormal_matrix(result.base, grid)
        # The function is taken of the symmetric part. A generator's matrix also has another part.
        values = np.linalg.eigvalsh((matrix + matrix.conj().T) / 2)
        largest = np.abs(result.function.on_spectrum(values, scale)).max()
        return np.array([np.abs(values).max(), largest])

    def change(new: Array, old: Array) -> float:
        return float((np.abs(new - old) > _SETTLED * new + SINGULAR).any())

    try:
        refine(operator_mesh(result), ends, change)
    except UnavailableError as error:
        values = essential_spectrum(result.base)
        if values is None or not np.isinf(values).any():
            raise
        raise UnavailableError(
            f"{error} (For a generator, this value can be an error of the grid, if the invariant "
            "density spans many orders of magnitude. Then use a smaller domain.)"
        ) from None
