"""The method for known kernels: values at quadrature nodes, refined until the result converges."""

from __future__ import annotations

import math
from collections.abc import Callable
from dataclasses import dataclass
from functools import partial

import numpy as np

from ..bases.dictionaries import Dictionary, bind
from ..errors import InputError, warn
from ..processes.known import integrate_moments
from ..spaces.domains import Array
from ..spaces.function_sets import Functions
from ..spaces.functions import Function
from ..spaces.l2 import L2, reciprocal
from ..spaces.mesh import Mesh, refine
from ..spaces.piecewise import interpolate, resolve
from ..spaces.quadrature import Grid, Quadrature
from ..spectral import solvers
from ..spectral.decompositions import EigenDecomposition, SingularValueDecomposition
from ..spectral.dynamics import OperatorKind
from .action import act_on_grid, matrix_on_grid
from .base import Operator
from .equations import check_solution, least_norm, within_bounds
from .expressions import Power, Product, Sum
from .projection import Projection, sign_reference
from .properties import mesh_of
from .provenance import dynamics_of

_DEFAULT_VALUES = 10
_CANCELLATION = 1e-3  # a result under this share of the terms' norms is judged against that share
_WELL_CONDITIONED = 1e-12  # the least reciprocal condition number for a plain LU solution
_HOPELESS_RESIDUAL = 1e-2  # no finer grid will remove a residual this large
_SMALLEST_DIVISOR = 1e-3  # dividing an image by a smaller value would magnify its rounding
_NEGLIGIBLE_MASS = 1e-10


def project(
    operator: Operator, basis: Dictionary | Functions, quadrature: Quadrature | None
) -> Projection:
    """Project the whole expression on a dictionary, by quadrature."""
    functions = bind(basis, operator.domain)
    check_quadrature(quadrature)
    action, source, target = partial(act_on_grid, operator), operator.source, operator.target
    moments = integrate_moments(action, source, target, mesh_of(operator), functions, quadrature)
    return Projection(source, target, functions, moments)


def check_quadrature(quadrature: object) -> None:
    """Refuse anything but a `Quadrature` or None."""
    if quadrature is not None and not isinstance(quadrature, Quadrature):
        raise InputError(
            "quadrature must be a Quadrature. Wrap a scheme in Quadrature.from_quadpy."
        )


def apply(operator: Operator, f: Function) -> Function:
    """Return the image of a function."""
    mesh = (mesh_of(operator) | f.mesh).without_degree()
    # With this scale, an image that is zero except for rounding counts as converged.
    coarse = next(mesh.grids())[1]
    scale = _CANCELLATION * _rough_norm(operator, coarse) * np.abs(f.on_grid(coarse)).max()

    def image(grid: Grid) -> Array:
        return act_on_grid(operator, f.on_grid(grid)[:, None], grid)

    return resolve(mesh, image, "The image of the function", scale)[0]


def solve(operator: Operator, f: Function) -> Function:
    """Return the function whose image is f."""
    from scipy.linalg import get_lapack_funcs

    unique, residual = True, 0.0

    def solution(grid: Grid) -> Array:
        nonlocal unique, residual
        nodal, values = NodalMatrix(operator, grid), f.on_grid(grid)[:, None]
        factorize, condition, substitute = get_lapack_funcs(
            ("getrf", "gecon", "getrs"), (nodal.matrix, values)
        )
        lu, pivots, singular = factorize(nodal.matrix)
        if not singular and condition(lu, np.linalg.norm(nodal.matrix, 1))[0] > _WELL_CONDITIONED:
            unique, residual = True, 0.0
            return substitute(lu, pivots, values)[0]
        matrix = nodal.orthonormal(nodal.source_roots)
        u, unique, residual = least_norm(matrix, nodal.target_roots * values)
        if residual > _HOPELESS_RESIDUAL:
            check_solution(operator, unique, residual)
        return reciprocal(nodal.source_roots) * u

    found = resolve((mesh_of(operator) | f.mesh).without_degree(), solution, "The solution")[0]
    check_solution(operator, unique, residual)
    return found


def eig(operator: Operator, k: int | None, which: str) -> EigenDecomposition:
    """Return k eigenvalues and their functions."""
    solvers.ordering(np.ones(1), which)  # refuses a wrong name before the work
    hermitian, source, target = operator.is_self_adjoint, operator.source, operator.target
    k, dynamics = k or _DEFAULT_VALUES, dynamics_of(operator)

    def decompose(nodal: NodalMatrix) -> NodalSpectrum:
        matrix = nodal.orthonormal(nodal.target_roots)
        values, right, left, found = solvers.eigen(matrix, k, which, hermitian)
        return NodalSpectrum(nodal, values, found, right, left)

    found, error, mesh = _converge(operator, k, "The eigenvalues", decompose)
    nodal = found.nodal
    unseen = nodal.target_roots[:, 0] == 0
    lost = source.base.weights_on(nodal.grid)[unseen].sum()
    if lost > _NEGLIGIBLE_MASS and nodal.matrix[unseen].any():
        warn(
            "The reference density is zero where the walk goes, so these are the eigenvalues of a "
            "walk that ends there. Use svd, or a reference density that is positive everywhere."
        )
    factors = reciprocal(nodal.target_roots) * nodal.signs(found.right, target)
    right = factors * found.right
    right = _from_images(right, nodal.matrix @ right, found.values, dynamics.kind)
    left = right if hermitian else factors * found.left
    return EigenDecomposition(
        within_bounds(found.values, operator, dynamics.kind),
        error,
        len(nodal.grid),
        source,
        target,
        found.all_values,
        dynamics,
        nodal.functions(right, target, mesh),
        nodal.functions(nodal.adjoint(left), source, mesh),
        nodal.functions(left, target, mesh),
    )


def svd(operator: Operator, k: int | None) -> SingularValueDecomposition:
    """Return k singular values and their functions."""
    k, dynamics = k or _DEFAULT_VALUES, dynamics_of(operator)

    def decompose(nodal: NodalMatrix) -> NodalSpectrum:
        values, left, right, found = solvers.singular(nodal.orthonormal(nodal.source_roots), k)
        return NodalSpectrum(nodal, values, found, right, left)

    found, error, mesh = _converge(operator, k, "The singular values", decompose)
    nodal, values, kind = found.nodal, found.values, dynamics.kind
    signs = nodal.signs(found.right, operator.source)
    left = reciprocal(nodal.target_roots) * found.left * signs
    right = reciprocal(nodal.source_roots) * found.right * signs
    return SingularValueDecomposition(
        within_bounds(values, operator, kind),
        error,
        len(nodal.grid),
        operator.source,
        operator.target,
        found.all_values,
        dynamics,
        nodal.functions(
            _from_images(left, nodal.matrix @ right, values, kind), operator.target, mesh
        ),
        nodal.functions(
            _from_images(right, nodal.adjoint(left), values, kind), operator.source, mesh
        ),
    )


class NodalMatrix:
    """An operator as a matrix on the values at the nodes of a grid.

    Values times `source_roots` or `target_roots`, the square roots of the weights, are orthonormal
    coordinates of that space.
    """

    def __init__(self, operator: Operator, grid: Grid) -> None:
        self.grid, self.matrix = grid, matrix_on_grid(operator, grid)
        self.source_roots = np.sqrt(operator.source.weights_on(grid))[:, None]
        self.target_roots = np.sqrt(operator.target.weights_on(grid))[:, None]

    def orthonormal(self, roots: Array) -> Array:
        """Return the matrix into the target's orthonormal coordinates, from those of `roots`."""
        matrix = self.target_roots * self.matrix
        matrix *= reciprocal(roots).T
        return matrix

    def adjoint(self, values: Array) -> Array:
        """Apply the adjoint."""
        weighted = self.target_roots**2 * values
        return reciprocal(self.source_roots**2) * (self.matrix.conj().T @ weighted)

    def signs(self, vectors: Array, space: L2) -> Array:
        """Return the factors that fix the signs of functions with these orthonormal coordinates."""
        roots = np.sqrt(space.base.weights_on(self.grid))
        return solvers.phases(vectors, roots * sign_reference(space.domain, self.grid.points))

    def functions(self, values: Array, space: L2, mesh: Mesh) -> Functions:
        """Interpolate columns of values. Densities are divided by the reference density."""
        if space.predual is not None:
            values = space.density.on_grid(self.grid)[:, None] * values
        return interpolate(self.grid, values, mesh)


@dataclass(frozen=True, eq=False)
class NodalSpectrum:
    """The values of a `NodalMatrix`, and its vectors in orthonormal coordinates."""

    nodal: NodalMatrix
    values: Array
    all_values: Array
    right: Array
    left: Array


def _converge(
    operator: Operator, k: int, what: str, decompose: Callable[[NodalMatrix], NodalSpectrum]
) -> tuple[NodalSpectrum, float, Mesh]:
    """Refine until the values converge. Return them, their error, and the mesh that was needed."""
    mesh = mesh_of(operator)
    floor = _CANCELLATION * _rough_norm(operator, next(mesh.grids(k))[1])

    def scale(spectrum: NodalSpectrum) -> float:
        # The values alone are all rounding if the terms of a sum cancel.
        return max(float(np.abs(spectrum.all_values).max()), floor) or 1.0

    def change(new: NodalSpectrum, old: NodalSpectrum) -> float:
        return float(np.abs(new.values - old.values).max()) / scale(new)

    found = refine(mesh, lambda grid: decompose(NodalMatrix(operator, grid)), change, least=k)
    rounding = np.sqrt(len(found.grid)) * np.finfo(float).eps
    return found.checked(what), float(max(found.error, rounding) * scale(found.value)), found.mesh


def _from_images(functions: Array, images: Array, values: Array, kind: OperatorKind) -> Array:
    """Recompute functions from their images, which are exact also where the density is tiny."""
    usable = (np.abs(values) > _SMALLEST_DIVISOR) & kind.is_markov
    return np.where(usable, images / np.where(usable, values, 1), functions)


def _rough_norm(operator: Operator, grid: Grid) -> float:
    """Estimate the norm that an expression would have if its terms did not cancel."""
    known: dict[int, float] = {}

    def norm(node: Operator) -> float:
        if id(node) not in known:
            known[id(node)] = estimate(node)
        return known[id(node)]

    def estimate(node: Operator) -> float:
        if isinstance(node, Sum):
            return max((abs(c) * norm(term) for c, term in node.terms), default=0.0)
        if isinstance(node, Power):  # too large an estimate would let wrong results pass
            return norm(node.base) ** (node.exponent if norm(node.base) < 1 else 1)
        if isinstance(node, Product):
            norms = [norm(factor) for factor in node.factors]
            return min(math.prod(norms), max(norms))
        tests = np.cos(np.outer(np.arange(len(grid)), [0, 1]))
        if node.source.predual is not None:
            tests = tests * node.source.predual.density.on_grid(grid)[:, None]
        images = act_on_grid(node, tests, grid)
        return _norm(images, node.target, grid) / _norm(tests, node.source, grid)

    return norm(operator)


def _norm(values: Array, space: L2, grid: Grid) -> float:
    return float(np.linalg.norm(np.sqrt(space.weights_on(grid))[:, None] * values))
