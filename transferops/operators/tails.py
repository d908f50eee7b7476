"""Eigenfunctions at nodes whose weight is so small that orthonormal coordinates lose them."""

from __future__ import annotations

from collections.abc import Callable

import numpy as np

from ..errors import warn
from ..spaces.domains import Array
from ..spaces.l2 import reciprocal
from ..spectral.conditioning import is_nonzero

_EPSILON = float(np.finfo(float).eps)
_FAINT = 1e-5  # an orthonormal coordinate of this size still has eleven correct digits
_SATISFIED = 1e-9  # the relative residual at a node under which nothing needs to be solved
_USABLE = 1e-4  # the largest relative error of a tail that is accepted


def with_tails(
    step: Callable[[Array], Array], values: Array, functions: Array, weights: Array, units: Array
) -> tuple[Array, Array]:
    """Solve ``step(f) = value * f`` at the faint nodes, given f at the others.

    `functions` are columns of values at the nodes. Divided by `units`, they have norm 1 for the
    `weights`. Return the new columns, and for each whether its tail is still unreliable.
    """
    roots, failed = np.sqrt(weights)[:, None], np.zeros(len(values), bool)
    faint = roots < _FAINT * roots.max()
    if not faint.any():
        return functions, failed
    from scipy.linalg import get_lapack_funcs

    def plain_step(columns: Array) -> Array:
        return reciprocal(units) * step(units * columns)

    plain, largest = reciprocal(units) * functions, np.abs(values).max()
    # A function that lives in a rare region is known there.
    unknown = faint & (np.abs(roots * plain) < _FAINT)
    wrong = np.abs(plain_step(plain) - values * plain) > _SATISFIED * largest * (1 + np.abs(plain))
    chosen = np.flatnonzero((wrong & unknown).any(axis=0))
    if not len(chosen):
        return functions, failed
    nodes = np.flatnonzero(faint)
    block = plain_step(np.equal.outer(np.arange(len(roots)), nodes) * 1.0)[nodes]
    sources = plain_step(np.where(unknown, 0, plain))
    noise = plain_step(np.where(unknown, 0, _EPSILON * reciprocal(roots)))
    for j in chosen:
        tail, inside = unknown[:, j], unknown[nodes, j]
        system = values[j] * np.eye(inside.sum()) - block[np.ix_(inside, inside)]
        factorize, substitute = get_lapack_funcs(("getrf", "getrs"), (system, sources))
        lu, pivots, _ = factorize(system)
        with np.errstate(all="ignore"):  # a singular system fails the test below
            found = substitute(lu, pivots, sources[tail, j])[0]
            error = substitute(lu, pivots, noise[tail, j] + _EPSILON * largest * found)[0]
            failed[j] = not np.all(np.abs(error) / (1 + np.abs(found)) <= _USABLE)
        if not failed[j]:
            plain[tail, j] = found
    # The functions of the value zero are arbitrary, so nobody relies on their tails.
    return units * plain, failed & is_nonzero(values, values)


def warn_of_tails(failed: Array) -> None:
    """Warn of the functions whose tails could not be computed."""
    if failed.any():
        warn(
            f"Where the reference density is under {_FAINT**2:.0e} of its maximum, the functions "
            f"from number {failed.argmax() + 1} on may be inaccurate. Ask for fewer values, or use "
            "a smaller domain."
        )
