"""What projections and refined quadrature share, once an operator is a matrix."""

from __future__ import annotations

import numpy as np

from ..errors import InputError, warn
from ..spaces.domains import Array
from .base import Operator

WALKS = ("forward", "backward", "mixed")


def tidy(operator: Operator, values: Array) -> Array:
    """Undo rounding across a bound that the operator's form guarantees."""
    if operator._positive:
        values = np.maximum(values, 0)
    if operator._role in WALKS:
        moduli = np.abs(values)
        values = values / np.where((moduli > 1) & (moduli < 1 + 1e-7), moduli, 1)
    return values


def least_norm(matrix: Array, f: Array) -> tuple[Array, bool, float]:
    """Return the least-norm solution, whether it is the only one, and its relative residual."""
    u, _, rank, _ = np.linalg.lstsq(matrix, f, rcond=1e-11)
    residual = np.linalg.norm(matrix @ u - f) / (np.linalg.norm(f) or 1)
    return u, rank == matrix.shape[1], float(residual)


def check_solution(operator: Operator, unique: bool, residual: float) -> None:
    """Refuse an equation with no solution, and warn of one with many."""
    if residual > 1e-7:
        raise InputError(
            f"{operator} u = f has no solution: a share of {residual:.1e} of f lies outside the "
            "operator's range. Take that part away (for a Laplacian, the mean of f), or add a "
            "multiple of the identity."
        )
    if not unique:
        warn(f"{operator} u = f has many solutions. This is the one of least norm.")
