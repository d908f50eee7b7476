"""Galerkin's method: a projection is a matrix already, wherever its moments came from."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np

from ..errors import InputError, SpaceError, warn
from ..spaces.domains import Array
from ..spaces.families import Family
from ..spaces.functions import Function
from ..spaces.l2 import lifted
from ..spectral import solvers
from ..spectral.dynamics import Dynamics
from .base import GalerkinOperator, Operator, projection_of
from .discretization import MatrixSpectrum, Modes, SpectralProblem, check_solution, least_norm
from .dynamics import KnownDynamics
from .nystrom import Nystrom
from .projection import Projection

_GROWTH = 0.01  # sampling error alone can lift an eigenvalue slightly above 1


@dataclass(frozen=True)
class Galerkin(Nystrom):
    """The discretization of a projection. Only projecting it once more takes quadrature."""

    def serves(self, operator: Operator) -> bool:
        return isinstance(operator, GalerkinOperator)

    def projected(self, operator: Operator, f: Function | None = None) -> GalerkinOperator:
        """Return the operator on a span that loses nothing of it, or of its action on f."""
        assert isinstance(operator, GalerkinOperator)
        return operator

    def dynamics(self, projected: GalerkinOperator) -> KnownDynamics:
        """Return the walk behind a projection."""
        return KnownDynamics(projected.original, projection_of(projected).functions)

    def apply(self, operator: Operator, f: Function) -> Function:
        """Project f on the dictionary, and return its image."""
        projection = projection_of(self.projected(operator, f))
        problem = projection.problem
        coordinates = problem.source_basis.T @ projection.products(f, operator.source)
        image = projection.span(problem.target_basis @ (problem.core @ coordinates))
        return lifted(operator.target, image)[0]

    def solve(self, operator: Operator, f: Function) -> Function:
        """Return the function in the dictionary's span whose image is the projection of f."""
        projected = self.projected(operator, f)
        projection, problem = projection_of(projected), projection_of(projected).problem
        image = problem.target_basis.T @ projection.products(f, operator.target)
        u, unique, residual = least_norm(problem.core, image)
        check_solution(projected, unique, residual)
        return lifted(operator.source, projection.span(problem.source_basis @ u))[0]

    def pose(self, operator: Operator, k: int | None, which: str | None) -> SpectralProblem:
        projected, source, target = self.projected(operator), operator.source, operator.target
        if which and (source.predual or target.predual) and source != target:
            raise SpaceError(
                f"The projection maps {source!r} to {target!r}, with another dictionary in each, "
                "so it has no eigenvalues. Use svd, or the Koopman operator's densities."
            )
        dynamics = self.dynamics(projected)
        if which == "modulus" and dynamics.kind.is_generator:
            which = "largest"  # the values of largest modulus only reflect the dictionary
        return SpectralProblem(projected, k, which, dynamics)

    def modes(self, problem: SpectralProblem) -> Modes:
        projection = projection_of(problem.operator)
        small, moments = projection.problem, projection.moments
        source = SpanCoordinates(projection, small.source_basis, moments.yy)
        target = SpanCoordinates(projection, small.target_basis, moments.xx)
        matrix, start = (small.square, target) if problem.which else (small.core, source)
        k = _available(problem.k, min(matrix.shape), projection)
        spectrum = MatrixSpectrum(problem, k, matrix, start, target)
        if problem.which:
            _warn_of_growth(spectrum.all_values, problem.dynamics)
        return spectrum.modes(None, lambda left: source.functions(small.core.conj().T @ left))

    def square_matrix(self, operator: Operator, nodes: int) -> Array:
        return projection_of(self.pose(operator, None, "modulus").operator).problem.square


@dataclass(frozen=True, eq=False)
class SpanCoordinates:
    """`OrthonormalCoordinates` on the span of a dictionary, for the given Gram matrix."""

    projection: Projection
    basis: Array
    gram: Array

    def signs(self, vectors: Array) -> Array:
        return solvers.phases(vectors, self.projection.reference @ self.gram @ self.basis)

    def functions(self, vectors: Array) -> Family:
        return self.projection.span(self.basis @ vectors)


def _warn_of_growth(values: Array, dynamics: Dynamics) -> None:
    largest = np.abs(values).max(initial=0)
    if dynamics.kind.is_markov and dynamics.n_pairs and largest > 1 + _GROWTH:
        warn(
            f"An eigenvalue has the modulus {largest:.3g}, but those of a transfer operator are at "
            "most 1. The signal is not stationary, or too short for this dictionary."
        )


def _available(k: int | None, independent: int, projection: Projection) -> int:
    size = len(projection.functions)
    if k is not None and k > size:
        raise InputError(
            f"k is {k}, but the dictionary has only {size} functions. Use a larger dictionary."
        )
    if k is not None and k > independent:
        warn(
            f"Only {independent} of the dictionary's {size} functions are independent here, so "
            f"there are {independent} values, not {k}."
        )
    return min(k or independent, independent)
