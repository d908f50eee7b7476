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
from .base import Operator, norm_of, trace_of
from .essential import essential_spectrum
from .expressions import Sum
from .galerkin import sample_space_in
from .properties import mesh_of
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
        value = np.trace(projected.projection.problem.square)
    else:
        _check_compact(operator, "trace")
        on_data = sample_space_in(operator) is not None
        value = operator.eig().values.sum() if on_data else _refined(operator, np.trace, "trace")
    return float(value.real) if not value.imag or operator.is_self_adjoint else complex(value)


@norm_of.register
def _norm(operator: Operator, kind: str) -> float:
    if kind not in ("operator", "hilbert-schmidt"):
        raise InputError(f'The norm must be "operator" or "hilbert-schmidt", not {kind!r}.')
    if (projected := as_projection(operator)) is not None:
        core = projected.projection.problem.core
        return float(np.linalg.norm(core, 2 if kind == "operator" else "fro"))
    return _operator_norm(operator) if kind == "operator" else _hilbert_schmidt_norm(operator)


def _hilbert_schmidt_norm(operator: Operator) -> float:
    _check_compact(operator, "Hilbert-Schmidt norm")
    if sample_space_in(operator) is not None:
        return float(np.linalg.norm(operator.svd().values))
    return _refined(operator, lambda A: float(np.linalg.norm(A)), "Hilbert-Schmidt norm").real


def _operator_norm(operator: Operator) -> float:
    values = essential_spectrum(operator)
    least = 0.0 if values is None else float(np.nanmax(np.abs(values), initial=0))
    if np.isinf(least):
        raise UnavailableError(f"{operator} is unbounded, so it has no norm. Project it first.")
    if sample_space_in(operator) is not None:
        return max(least, float(operator.svd(1).values[0]))
    return _refined(operator, lambda A: max(least, solvers.singular(A, 1)[0][0]), "norm").real


def _check_compact(operator: Operator, what: str) -> None:
    values = essential_spectrum(operator)
    if values is not None and values.any():
        raise UnavailableError(
            f"The {what} of {operator} diverges, because the operator is not compact: it contains "
            "the identity or a multiplication. Subtract that part, as in K.exp() - 1, or project "
            "it first."
        )


def _refined(operator: Operator, measure: Callable[[Array], complex], what: str) -> complex:
    """Measure the matrix in orthonormal coordinates, on finer grids until that converges."""
    mesh, history = mesh_of(operator), []
    coarse = next(mesh.grids())[1]
    terms = operator.terms if isinstance(operator, Sum) else [(1, operator)]
    sizes = (abs(c) * np.linalg.norm(orthonormal_matrix(term, coarse)) for c, term in terms)
    floor = _CANCELLATION * float(max(sizes, default=0))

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
