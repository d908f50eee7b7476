"""The operator on values at nodes, which are those of a quadrature or of graphs."""

from __future__ import annotations

from collections.abc import Callable, Sequence
from functools import partial
from typing import TYPE_CHECKING

import numpy as np

from ..operators.discretization import ColumnMap
from ..spaces.domains import Array
from ..spaces.function_sets import Functions
from ..spaces.l2 import reciprocal
from ..spectral.krylov import linear_operator
from ..spectral.tridiagonal import Tridiagonal
from .views import Discretized

if TYPE_CHECKING:
    from scipy.sparse.linalg import LinearOperator


_LEAST_ROOT = 1e-12  # of a mass; dividing by a smaller one would turn rounding into large values


def on_nodes(
    walks: Sequence[tuple[ColumnMap, ColumnMap]],
    masses: Sequence[Array],
    as_functions: Callable[[Array], Functions],
) -> Discretized:
    """Return the operator, given the products with each step's matrix and with its transpose.

    The coordinates are the values times the square roots of the masses.
    """
    roots = [np.sqrt(each / each.sum())[:, None] for each in masses]

    def decode(view: int, coordinates: Array) -> Functions:
        return as_functions(coordinates * reciprocal(roots[view] * (roots[view] > _LEAST_ROOT)))

    steps = [_spatial_step(*walk, *roots[t : t + 2]) for t, walk in enumerate(walks)]
    return Discretized(Tridiagonal(steps, [each[:, 0] for each in roots]), decode)


def _spatial_step(
    forward: ColumnMap, backward: ColumnMap, start: Array, end: Array
) -> LinearOperator:
    """Return the Koopman operator without its action on the constants."""

    def product(
        step: ColumnMap, before: Array, after: Array, a: Array, b: Array, x: Array
    ) -> Array:
        return after * step(before * x) - a * (b.T @ x)

    inverse = reciprocal(end)
    return linear_operator(
        (len(start), len(end)),
        partial(product, forward, inverse, start, start, end),
        partial(product, backward, start, inverse, end, start),
    )
