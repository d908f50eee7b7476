"""What the numerical methods share, once an operator is a matrix."""

from __future__ import annotations

from typing import NoReturn

import numpy as np

from ..errors import InputError, UnavailableError, warn
from ..spaces.domains import Array
from ..spectral.dynamics import OperatorKind
from .base import Operator
from .dispatch import has_positive_form

DEFAULT_VALUES = 10  # of an operator that is not projected, and so has infinitely many
HOPELESS_RESIDUAL = 1e-2  # no finer grid will remove a residual this large
_NEGLIGIBLE_MASS = 1e-10  # a walk that loses less in a step counts as losing none
_OVERSHOOT = 1e-7  # how far rounding in a whitened dictionary can push a value past 1
_NULL = 1e-11  # a singular value under this share of the largest belongs to the null space
_SOLVED = 1e-7  # the largest relative residual of a solution


def within_bounds(values: Array, operator: Operator, kind: OperatorKind) -> Array:
    """Undo rounding across a bound that the operator's form guarantees."""
    if has_positive_form(operator):
        values = np.maximum(values, 0)
    if kind.is_markov:
        moduli = np.abs(values)
        values = values / np.where((moduli > 1) & (moduli < 1 + _OVERSHOOT), moduli, 1)
    return values


def least_norm(matrix: Array, f: Array) -> tuple[Array, bool, float]:
    """Return the least-norm solution, whether it is the only one, and its relative residual."""
    u, _, rank, _ = np.linalg.lstsq(matrix, f, rcond=_NULL)
    residual = np.linalg.norm(matrix @ u - f) / (np.linalg.norm(f) or 1)
    return u, rank == matrix.shape[1], float(residual)


def check_solution(operator: Operator, unique: bool, residual: float) -> None:
    """Refuse an equation with no solution, and warn of one with many."""
    if residual > _SOLVED:
        raise InputError(
            f"{operator} u = f has no solution: a part of f, of relative size {residual:.1e}, lies "
            "outside the operator's range. Subtract that part (for a Laplacian, the mean of f), "
            "or add a multiple of the identity."
        )
    if not unique:
        warn(f"{operator} u = f has many solutions. This is the one of least norm.")


def check_lost_mass(lost: float) -> bool:
    """Warn, and return True, if so much mass steps to where the reference density is zero."""
    if lost <= _NEGLIGIBLE_MASS:
        return False
    warn(
        "The reference density is zero where the walk goes, so these are the eigenvalues of a "
        "walk that ends there. Use svd, or a reference density that is positive everywhere."
    )
    return True


def only_end(operator: Operator, which: str, end: str) -> str:
    """Return the one `end` that an unbounded spectrum has, unless the other was asked for."""
    if which not in (end, "modulus"):
        raise InputError(f'{operator} is unbounded and has no {which} values. Use which="{end}".')
    return end


def refuse_svd(operator: Operator, k: int | None) -> NoReturn:
    """Say why an unbounded operator has no singular values."""
    raise UnavailableError(
        f"{operator} is unbounded, so it has no largest singular values. Use eig, or decompose "
        "Reweighted(diffusion.kernel(time))."
    )
