"""The method for known kernels: values at quadrature nodes, refined until the result converges."""

from __future__ import annotations

import math
from collections.abc import Callable
from dataclasses import dataclass
from functools import cached_property, partial

import numpy as np

from ..bases.dictionaries import Dictionary, bind
from ..errors import InputError, warn
from ..spaces.domains import Array
from ..spaces.function_sets import Functions
from ..spaces.functions import Function
from ..spaces.l2 import CUTOFF, L2, reciprocal
from ..spaces.mesh import Mesh, refine
from ..spaces.piecewise import Steps, interpolate, resolve
from ..spaces.quadrature import Grid, Quadrature
from ..spectral import solvers
from ..spectral.conditioning import Eigenpairs, Sensitivity, is_nonzero
from ..spectral.decompositions import EigenDecomposition, SingularValueDecomposition
from ..spectral.dynamics import OperatorKind
from .action import act_on_grid, matrix_on_grid
from .base import Operator
from .equations import (
    DEFAULT_VALUES,
    HOPELESS_RESIDUAL,
    check_lost_mass,
    check_solution,
    least_norm,
    only_end,
    refuse_svd,
    within_bounds,
)
from .essential import finite_end
from .expressions import Power, Product, Sum
from .integrals import GridAction, integrate_moments
from .projection import Projection, signs_on_grid
from .properties import mesh_of, mesh_with_weights
from .provenance import dynamics_of
from .tails import warn_of_tails, with_tails

_CANCELLATION = 1e-3  # a result under this share of the terms' norms is judged against that share
_WELL_CONDITIONED = 1e-12  # the least reciprocal condition number for a plain LU solution
_SMALLEST_DIVISOR = 1e-3  # dividing an image by a smaller value would magnify its rounding
_SETTLED = 1e-10  # a smaller relative change of a value does not keep refinement going


def project(
    operator: Operator, basis: Dictionary | Functions, quadrature: Quadrature | None
) -> Projection:
    """Project the whole expression on a dictionary, by quadrature."""
    functions, action = bind(basis, operator.domain), partial(act_on_grid, operator)
    return project_action(operator, action, mesh_with_weights(operator), functions, quadrature)


def project_action(
    operator: Operator,
    action: GridAction,
    mesh: Mesh,
    functions: Functions,
    quadrature: Quadrature | None,
) -> Projection:
    """Project an operator, given how it acts on the grids of a mesh."""
    if quadrature is not None and not isinstance(quadrature, Quadrature):
        raise InputError(
            "quadrature must be a Quadrature. Wrap a scheme in Quadrature.from_quadpy."
        )
    source, target = operator.source, operator.target
    moments = integrate_moments(action, source, target, mesh, functions, quadrature)
    if isinstance(functions, Steps) and functions.values is None:
        _warn_of_rare_boxes(np.array([moments.xx.diagonal(), moments.yy.diagonal()]))
    return Projection(source, target, functions, moments)


def _warn_of_rare_boxes(masses: Array) -> None:
    """Warn if whitening will drop the indicators of boxes, given their masses in both spaces."""
    rare = ((masses > 0) & (masses <= CUTOFF * masses.max(axis=1, keepdims=True))).any(axis=0)
    if rare.any():
        warn(
            f"In {rare.sum()} of the {len(rare)} boxes, the mass is under {CUTOFF:.0e} of that in "
            "the heaviest. The projection leaves these boxes out, which can move its values. To "
            "keep them, pass reference=1 to the operator, or decompose it with no dictionary."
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
        if residual > HOPELESS_RESIDUAL:
            check_solution(operator, unique, residual)
        return reciprocal(nodal.source_roots) * u

    found = resolve((mesh_of(operator) | f.mesh).without_degree(), solution, "The solution")[0]
    check_solution(operator, unique, residual)
    return found


def eig(operator: Operator, k: int | None, which: str) -> EigenDecomposition:
    """Return k eigenvalues and their functions."""
    if end := finite_end(operator):
        which = only_end(operator, which, end)
    hermitian, source, target = operator.is_self_adjoint, operator.source, operator.target
    k, dynamics = k or DEFAULT_VALUES, dynamics_of(operator)

    def decompose(nodal: NodalMatrix, norm_floor: float) -> NodalSpectrum:
        matrix = nodal.orthonormal(nodal.target_roots)
        values, right, left, found = solvers.eigen(matrix, k, which, hermitian)
        pairs = Eigenpairs(matrix, which, hermitian, values, right, left, found, norm_floor)
        return NodalSpectrum(nodal, values, found, right, left, pairs)

    found, before, error, mesh = _converge(
        operator, mesh_of(operator), k, "The eigenvalues", decompose
    )
    nodal, values = found.nodal, found.values
    found.sensitivity.check(values)
    unseen = nodal.target_roots[:, 0] == 0
    lost = source.base.weights_on(nodal.grid)[unseen].sum()
    ends = nodal.matrix[unseen].any() and check_lost_mass(lost)
    factors = reciprocal(nodal.target_roots) * signs_on_grid(found.right, target, nodal.grid)
    right, left = factors * found.right, factors * found.left
    if not ends:
        right, failed = nodal.with_tails(nodal.apply, values, right, target)
        warn_of_tails(failed)
    right = _from_images(right, nodal.matrix @ right, values, dynamics.kind)
    if hermitian:
        left = right
    elif dynamics.kind is OperatorKind.BACKWARD and source == target:
        # These are the functions of a step's start, which no density makes small in the tails.
        norms = np.maximum(np.linalg.norm(found.left, axis=0), 1)
        left = norms * nodal.with_tails(nodal.adjoint, values.conj(), left / norms, target)[0]

    def residuals(own: NodalMatrix, other: NodalMatrix, functions: Array) -> Array:
        moved = own.moved(functions, other)
        return np.linalg.norm(other.target_roots * (other.apply(moved) - values * moved), axis=0)

    earlier = reciprocal(before.nodal.target_roots) * before.right
    return EigenDecomposition(
        within_bounds(values, operator, dynamics.kind),
        max(error, float(found.sensitivity.errors.max())),
        len(nodal.grid),
        source,
        target,
        found.all_values,
        dynamics,
        nodal.functions(right, target, mesh),
        nodal.functions(nodal.adjoint(left) * is_nonzero(values, found.all_values), source, mesh),
        nodal.functions(left, target, mesh),
        # Each of the two estimates also contains the error of the coarser grid.
        residuals=np.fmin(
            residuals(nodal, before.nodal, right), residuals(before.nodal, nodal, earlier)
        ),
        conditions=found.sensitivity.conditions,
    )


def svd(operator: Operator, k: int | None) -> SingularValueDecomposition:
    """Return k singular values and their functions."""
    if finite_end(operator):
        refuse_svd(operator, k)
    k, dynamics = k or DEFAULT_VALUES, dynamics_of(operator)

    def decompose(nodal: NodalMatrix, norm_floor: float) -> NodalSpectrum:
        values, left, right, found = solvers.singular(nodal.orthonormal(nodal.source_roots), k)
        return NodalSpectrum(nodal, values, found, right, left)

    found, before, error, mesh = _converge(
        operator, mesh_with_weights(operator), k, "The singular values", decompose
    )
    nodal, values, kind = found.nodal, found.values, dynamics.kind
    source, target = operator.source, operator.target
    signs = signs_on_grid(found.right, source, nodal.grid)
    left = reciprocal(nodal.target_roots) * found.left * signs
    right = reciprocal(nodal.source_roots) * found.right * signs
    left, left_failed = nodal.with_tails(
        lambda u: nodal.apply(nodal.adjoint(u)), values**2, left, target
    )
    right, right_failed = nodal.with_tails(
        lambda v: nodal.adjoint(nodal.apply(v)), values**2, right, source
    )
    warn_of_tails(left_failed | right_failed)
    left, right = (
        _from_images(left, nodal.apply(right), values, kind),
        _from_images(right, nodal.adjoint(left), values, kind),
    )

    def residuals(own: NodalMatrix, other: NodalMatrix, u: Array, v: Array) -> Array:
        u, v = own.moved(u, other), own.moved(v, other)
        return np.maximum(
            np.linalg.norm(other.target_roots * (other.apply(v) - values * u), axis=0),
            np.linalg.norm(other.source_roots * (other.adjoint(u) - values * v), axis=0),
        )

    coarse = before.nodal
    earlier = (
        reciprocal(coarse.target_roots) * before.left,
        reciprocal(coarse.source_roots) * before.right,
    )
    return SingularValueDecomposition(
        within_bounds(values, operator, kind),
        error,
        len(nodal.grid),
        source,
        target,
        found.all_values,
        dynamics,
        nodal.functions(left, target, mesh),
        nodal.functions(right, source, mesh),
        residuals=np.fmin(
            residuals(nodal, coarse, left, right), residuals(coarse, nodal, *earlier)
        ),
        conditions=np.ones(len(values)),
    )


def square_matrix(operator: Operator, nodes: int) -> Array:
    """Return the matrix that has the eigenvalues, in orthonormal coordinates of the target.

    The grid is the finest one of at most `nodes` nodes, or else the coarsest.
    """
    # A second node in each block of a step function shows the null space.
    mesh = mesh_of(operator)
    coarsest = next(mesh.grids())[1]
    grids = mesh.grids(2 * len(coarsest) if mesh.degree == 0 and len(coarsest) < nodes / 2 else 1)
    grid = next(grids)[1]
    for _, finer in grids:
        if len(finer) > nodes:
            break
        grid = finer
    nodal = NodalMatrix(operator, grid)
    return nodal.orthonormal(nodal.target_roots)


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

    def apply(self, values: Array) -> Array:
        """Apply the operator."""
        return self.matrix @ values

    def moved(self, values: Array, other: NodalMatrix) -> Array:
        """Interpolate columns of values to the nodes of another matrix."""
        if other is self:
            return values
        return interpolate(self.grid, values).evaluate(other.grid.points)

    def with_tails(
        self, step: Callable[[Array], Array], values: Array, functions: Array, space: L2
    ) -> tuple[Array, Array]:
        """Mend the eigenfunctions of `step` where the weight is tiny. See `tails.with_tails`."""
        units = space.predual.density.on_grid(self.grid) if space.predual else np.ones(1)
        return with_tails(step, values, functions, space.base.weights_on(self.grid), units[:, None])

    def adjoint(self, values: Array) -> Array:
        """Apply the adjoint."""
        weighted = self.target_roots**2 * values
        return reciprocal(self.source_roots**2) * (self.matrix.conj().T @ weighted)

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
    pairs: Eigenpairs | None = None  # None for singular values, which are well conditioned

    @cached_property
    def sensitivity(self) -> Sensitivity:
        """The conditions of the eigenvalues, and their errors from rounding."""
        assert self.pairs is not None
        return self.pairs.sensitivity()


def _converge(
    operator: Operator,
    mesh: Mesh,
    k: int,
    what: str,
    decompose: Callable[[NodalMatrix, float], NodalSpectrum],
) -> tuple[NodalSpectrum, NodalSpectrum, float, Mesh]:
    """Refine until the values converge.

    Return the last spectrum, the one before it if there is one, the error, and the mesh needed.
    """
    latest: list[NodalSpectrum] = []
    floor = _CANCELLATION * _rough_norm(operator, next(mesh.grids(k))[1])

    def scale(spectrum: NodalSpectrum) -> float:
        # The values alone are all rounding if the terms of a sum cancel.
        return max(float(np.abs(spectrum.all_values).max()), floor) or 1.0

    def compute(grid: Grid) -> NodalSpectrum:
        latest[:] = *latest[-1:], decompose(NodalMatrix(operator, grid), floor)
        return latest[-1]

    def change(new: NodalSpectrum, old: NodalSpectrum) -> float:
        changes = np.abs(new.values - old.values)
        large = np.where(changes > _SETTLED * scale(new), changes, 0)
        if large.any() and new.pairs and new.pairs.explains(large):
            # No finer grid removes what rounding does to an ill-conditioned value.
            changes = np.where(large > 0, np.maximum(changes - new.sensitivity.errors, 0), changes)
        return float(changes.max()) / scale(new)

    found = refine(mesh, compute, change, least=k)
    rounding = np.sqrt(len(found.grid)) * np.finfo(float).eps
    error = float(max(found.error, rounding) * scale(found.value))
    return found.checked(what), latest[0], error, found.mesh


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
