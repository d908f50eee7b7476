"""The trace, the operator norm and the Hilbert-Schmidt norm."""

from __future__ import annotations

from collections.abc import Callable

import numpy as np

from ..errors import InputError, SpaceError, UnavailableError
from ..spaces.domains import Array
from ..spaces.mesh import refine
from ..spaces.quadrature import Grid
from ..spectral import solvers
from .action import orthonormal_matrix
from .base import Operator, projection_of
from .dispatch import discretization_of, norm_of, trace_of
from .essential import essential_spectrum
from .expressions import Sum
from .pointwise import exact_hilbert_schmidt_norm, exact_trace
from .properties import mesh_with_weights, operator_mesh
from .rules import multiplied_out
from .spans import as_projection

_CANCELLATION = 1e-3  # a result under this share of the terms' sizes is judged against that share
# A sum diverges if refinement still changes it by this share, and the changes do not shrink.
_LARGE_CHANGE, _SLOW_DECAY = 1e-2, 0.75


@trace_of.register
def _trace(operator: Operator) -> complex:
    if operator.source != operator.target:
        raise SpaceError(
            f"{operator} maps {operator.source!r} to {operator.target!r}, but a trace needs one "
            "space. The two are equal only if the reference density is invariant."
        )
    if (projected := as_projection(operator)) is not None:
        value = np.trace(projection_of(projected).problem.square)
    else:
        _check_compact(operator, "trace")
        has_grid = discretization_of(operator).has_grid
        value = _known_trace(operator) if has_grid else operator.eig().values.sum()
    return float(value.real) if not value.imag or operator.is_self_adjoint else complex(value)


def _known_trace(operator: Operator) -> complex:
    """With curves, integrate the kernels of the terms that have one. Matrices serve the rest."""
    if not operator_mesh(operator).curves:
        return _refined(operator, np.trace, "trace")
    expanded = multiplied_out(operator)
    terms = expanded.terms if isinstance(expanded, Sum) else ((1, expanded),)
    exact = [exact_trace(term) for _, term in terms]
    rest = Sum(
        (t for t, value in zip(terms, exact) if value is None), operator.source, operator.target
    )
    total = sum(c * value for (c, _), value in zip(terms, exact) if value is not None)
    return total + (_refined(rest, np.trace, "trace") if rest.terms else 0)


@norm_of.register
def _norm(operator: Operator, kind: str) -> float:
    if kind not in ("operator", "hilbert-schmidt"):
        raise InputError(f'The norm must be "operator" or "hilbert-schmidt", not {kind!r}.')
    if (projected := as_projection(operator)) is not None:
        core = projection_of(projected).problem.core
        return float(np.linalg.norm(core, 2 if kind == "operator" else "fro"))
    return _operator_norm(operator) if kind == "operator" else _hilbert_schmidt_norm(operator)


def _hilbert_schmidt_norm(operator: Operator) -> float:
    _check_compact(operator, "Hilbert-Schmidt norm")
    if not discretization_of(operator).has_grid:
        return float(np.linalg.norm(operator.svd().values))
    if operator_mesh(operator).curves:
        exact = exact_hilbert_schmidt_norm(multiplied_out(operator), _floor(operator))
        if exact is not None:
            return exact
    return _refined(operator, lambda A: float(np.linalg.norm(A)), "Hilbert-Schmidt norm").real


def _operator_norm(operator: Operator) -> float:
    values = essential_spectrum(operator)
    least = 0.0 if values is None else float(np.nanmax(np.abs(values), initial=0))
    if np.isinf(least):
        raise UnavailableError(f"{operator} is unbounded, so it has no norm. Project it first.")
    discretization = discretization_of(operator)
    if discretization.is_matrix_free or not discretization.has_grid:
        return max(least, float(operator.svd(1).values[0]))
    return _refined(operator, lambda A: max(least, solvers.singular(A, 1)[0][0]), "norm").real


def _check_compact(operator: Operator, what: str) -> None:
    values = essential_spectrum(operator)
    if values is not None and np.isinf(values).any():
        raise UnavailableError(f"{operator} is unbounded, so it has no {what}. Project it first.")
    if values is not None and values.any():
        raise UnavailableError(
            f"The {what} of {operator} diverges, because the operator is not compact: it contains "
            "the identity or a multiplication. Subtract that part, as in K.exp() - 1, or project "
            "it first."
        )


def _floor(operator: Operator) -> float:
    """Return the size against which a result is judged if the terms of a sum cancel."""
    coarse = next(mesh_with_weights(operator).grids())[1]
    terms = operator.terms if isinstance(operator, Sum) else [(1, operator)]
    sizes = (abs(c) * np.linalg.norm(orthonormal_matrix(term, coarse)) for c, term in terms)
    return _CANCELLATION * float(max(sizes, default=0))


def _refined(operator: Operator, measure: Callable[[Array], complex], what: str) -> complex:
    """Measure the matrix in orthonormal coordinates, on finer grids until that converges."""
    mesh, floor, history = mesh_with_weights(operator), _floor(operator), []

    def compute(grid: Grid) -> complex:
        history.append(complex(measure(orthonormal_matrix(operator, grid))))
        return history[-1]

    found = refine(mesh, compute, lambda new, old: abs(new - old) / (max(abs(new), floor) or 1))
    growth = np.diff(np.abs(history))[-2:]
    grows = len(growth) == 2 and growth[1] > _SLOW_DECAY * growth[0] > 0
    if grows and not found.converged and found.error > _LARGE_CHANGE:
        raise UnavailableError(
            f"The {what} of {operator} seems to diverge: it is {abs(found.value):.3g} with "
            f"{len(found.grid)} quadrature nodes, and still grows. Project the operator first."
        )
    return found.checked(f"The {what}")
