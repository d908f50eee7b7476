"""An operator restricted to the span of a dictionary, between two spaces."""

from __future__ import annotations

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from ..spaces.domains import Array, Domain
from ..spaces.families import Family, Joined
from ..spaces.functions import Function
from ..spaces.l2 import L2, base_of, gram_matrix, lowered, weights_on
from ..spaces.points import columns, probes
from ..spaces.quadrature import Grid
from ..spectral import solvers
from ..spectral.galerkin import GalerkinProblem, Moments

# The reference function is fitted at 64 + 3 n points. Only signs depend on it, so a rough fit does.
_FIT_POINTS, _FIT_POINTS_PER_FUNCTION = 64, 3
_FIT_RIDGE = 1e-6
_DECAY = 3  # of the reference function along the first axis; it is slower along each later one


def sign_reference(domain: Domain, points: Array) -> Array:
    """Evaluate the decreasing function with which each eigenfunction has a positive product."""
    axes = enumerate(zip(domain.factors, columns(points)))
    return np.exp(-sum(_DECAY / (1 + i) * (x - axis.a) / axis.length for i, (axis, x) in axes))


def signs_on_grid(
    vectors: Array, space: L2, grid: Grid, kept: Array | slice = slice(None)
) -> Array:
    """Return the factors that fix the signs of functions, given in orthonormal coordinates.

    These are the values at the `kept` nodes, times the square roots of the space's weights.
    """
    roots = np.sqrt(weights_on(base_of(space), grid))
    return solvers.phases(vectors, (roots * sign_reference(grid.domain, grid.points))[kept])


@dataclass(frozen=True, eq=False)
class Projection:
    """The moments of an operator, with the dictionary and the spaces that they refer to.

    In a space of densities, the functions are still to be multiplied by the reference density.
    """

    source: L2
    target: L2
    functions: Family
    moments: Moments

    def __post_init__(self) -> None:
        self.problem.target_basis  # noqa: B018 (refuses a dictionary that is zero, at once)

    @cached_property
    def problem(self) -> GalerkinProblem:
        """The matrices in orthonormal bases."""
        return GalerkinProblem(self.moments, self.functions.scales)

    @property
    def adjoint(self) -> Projection:
        """The projection of the adjoint operator."""
        return Projection(self.target, self.source, self.functions, self.moments.reversed())

    @cached_property
    def outputs(self) -> Family:
        """The images of `inputs`."""
        return self.span(self.problem.target_basis @ self.problem.core)

    @cached_property
    def inputs(self) -> Family:
        """An orthonormal basis in the source space."""
        return self.span(self.problem.source_basis)

    @cached_property
    def reference(self) -> Array:
        """The coefficients, roughly, of the function that fixes the signs."""
        domain, scales = self.functions.domain, self.functions.scales
        points = probes(domain, _FIT_POINTS + _FIT_POINTS_PER_FUNCTION * len(scales))
        values = self.functions.evaluate(points) / scales
        normal = values.T @ values + _FIT_RIDGE * np.eye(len(scales))
        return np.linalg.solve(normal, values.T @ sign_reference(domain, points)) / scales

    def span(self, coefficients: Array) -> Family:
        """Return the functions with these columns of coefficients."""
        return self.functions.linear_combinations(coefficients)

    def products(self, f: Function, space: L2) -> Array:
        """Return the inner products of the dictionary's functions with f, as one column."""
        return gram_matrix(base_of(space), self.functions, lowered(space, Joined((f,))))
