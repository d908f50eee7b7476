"""Nyström's method: values at quadrature nodes, refined until the result converges."""

from __future__ import annotations

import math
from collections.abc import Callable
from dataclasses import dataclass
from functools import partial

import numpy as np

from ..bases.dictionaries import Dictionary, bind
from ..errors import InputError, warn
from ..spaces.domains import Array
from ..spaces.families import Family, Functions
from ..spaces.functions import Function, mesh_of, values_on
from ..spaces.l2 import CUTOFF, L2, base_of, lifted, reciprocal, weights_on
from ..spaces.mesh import Mesh, refine
from ..spaces.piecewise import Steps, interpolate, resolve
from ..spaces.quadrature import Grid, Quadrature
from ..spectral.conditioning import is_nonzero
from ..spectral.dynamics import OperatorKind
from .action import ColumnMap, Columns, NodalValues, act_on_grid, matrix_on_grid
from .base import Operator
from .discretization import (
    DEFAULT_VALUES,
    HOPELESS_RESIDUAL,
    Discretization,
    MatrixSpectrum,
    Modes,
    SpectralProblem,
    check_lost_mass,
    check_solution,
    least_norm,
    only_end,
    refuse_svd,
)
from .dynamics import KnownDynamics
from .essential import finite_end
from .expressions import Power, Product, Sum, once_per_node
from .projection import GridAction, Projection, integrate_moments, signs_on_grid
from .properties import mesh_with_weights, operator_mesh
from .user_defined import has_user_defined, images

_CANCELLATION = 1e-3  # a result under this share of the terms' norms is judged against that share
_WELL_CONDITIONED = 1e-12  # the least reciprocal condition number for a plain LU solution
_SMALLEST_DIVISOR = 1e-3  # dividing an image by a smaller value would magnify its rounding

_EPSILON = float(np.finfo(float).eps)
_FAINT = 1e-5  # an orthonormal coordinate of this size still has eleven correct digits
_SATISFIED = 1e-9  # the relative residual at a node under which nothing needs to be solved
_USABLE = 1e-4  # the largest relative error of a tail that is accepted


@dataclass(frozen=True)
class Nystrom(Discretization):
    """The discretization of every process that has a matrix on the nodes of any grid."""

    def columns(self, grid: Grid) -> Columns:
        return NodalValues(grid)

    def apply(self, operator: Operator, f: Function) -> Function:
        mesh = (operator_mesh(operator) | mesh_of(f)).without_degree()
        # With this scale, an image that is zero except for rounding counts as converged.
        coarse = next(mesh.grids())[1]
        scale = _CANCELLATION * _rough_norm(operator, coarse) * np.abs(values_on(f, coarse)).max()

        def image(grid: Grid) -> Array:
            return act_on_grid(operator, values_on(f, grid)[:, None], grid)

        return resolve(mesh, image, "The image of the function", scale)[0]

    def solve(self, operator: Operator, f: Function) -> Function:
        from scipy.linalg import get_lapack_funcs

        unique, residual = True, 0.0

        def solution(grid: Grid) -> Array:
            nonlocal unique, residual
            nodal, values = NodalMatrix(operator, grid), values_on(f, grid)[:, None]
            factorize, condition, substitute = get_lapack_funcs(
                ("getrf", "gecon", "getrs"), (nodal.matrix, values)
            )
            lu, pivots, singular = factorize(nodal.matrix)
            if (
                not singular
                and condition(lu, np.linalg.norm(nodal.matrix, 1))[0] > _WELL_CONDITIONED
            ):
                unique, residual = True, 0.0
                return substitute(lu, pivots, values)[0]
            matrix = nodal.orthonormal(nodal.source)
            u, unique, residual = least_norm(matrix, nodal.target.vectors(values))
            if residual > HOPELESS_RESIDUAL:
                check_solution(operator, unique, residual)
            return nodal.source.values(u)

        found = resolve(
            (operator_mesh(operator) | mesh_of(f)).without_degree(), solution, "The solution"
        )[0]
        check_solution(operator, unique, residual)
        return found

    def project(
        self, operator: Operator, basis: Dictionary | Functions, quadrature: Quadrature | None
    ) -> Projection:
        functions = bind(basis, operator.domain)
        if not has_user_defined(operator):
            action, mesh = partial(act_on_grid, operator), mesh_with_weights(operator)
            return project_action(operator, action, mesh, functions, quadrature)
        # A user's operator is applied once, so that the panels can follow the images.
        found = images(operator, lifted(operator.source, functions))
        mesh = operator_mesh(operator) | found.mesh
        return project_action(operator, lambda _, g: found.on_grid(g), mesh, functions, quadrature)

    def pose(self, operator: Operator, k: int | None, which: str | None) -> SpectralProblem:
        if end := finite_end(operator):
            which = refuse_svd(operator) if which is None else only_end(operator, which, end)
        return SpectralProblem(operator, k, which, KnownDynamics(operator))

    def modes(self, problem: SpectralProblem) -> Modes:
        operator, k = problem.operator, problem.k or DEFAULT_VALUES
        mesh = operator_mesh(operator) if problem.which else mesh_with_weights(operator)
        floor = _CANCELLATION * _rough_norm(operator, next(mesh.grids(k))[1])
        latest: list[NodalSpectrum] = []

        def solve(grid: Grid) -> NodalSpectrum:
            latest[:] = *latest[-1:], NodalSpectrum(problem, k, NodalMatrix(operator, grid), floor)
            return latest[-1]

        found = refine(mesh, solve, NodalSpectrum.change, least=k)
        spectrum = found.checked("The eigenvalues" if problem.which else "The singular values")
        error = max(found.error, np.sqrt(len(found.grid)) * np.finfo(float).eps) * spectrum.scale
        finish = spectrum.eigenfunctions if problem.which else spectrum.singular_functions
        return finish(latest[0], found.mesh, float(error))

    def square_matrix(self, operator: Operator, nodes: int) -> Array:
        """The grid is the finest one of at most `nodes` nodes, or else the coarsest."""
        # A second node in each block of a step function shows the null space.
        mesh = operator_mesh(operator)
        coarsest = next(mesh.grids())[1]
        grids = mesh.grids(
            2 * len(coarsest) if mesh.degree == 0 and len(coarsest) < nodes / 2 else 1
        )
        grid = next(grids)[1]
        for _, finer in grids:
            if len(finer) > nodes:
                break
            grid = finer
        nodal = NodalMatrix(operator, grid)
        return nodal.orthonormal(nodal.target)


def project_action(
    operator: Operator,
    action: GridAction,
    mesh: Mesh,
    functions: Family,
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


class NodalCoordinates:
    """`OrthonormalCoordinates` of a space: values at nodes, times the roots of their weights.

    If `drops_massless`, the nodes of weight zero have no coordinate.
    """

    def __init__(self, space: L2, grid: Grid, drops_massless: bool = False) -> None:
        self.space, self.grid, weights = space, grid, weights_on(space, grid)
        is_whole = not drops_massless or weights.all()
        self.kept: Array | slice = slice(None) if is_whole else np.flatnonzero(weights)
        self.roots = np.sqrt(weights[self.kept])[:, None]
        self._inverse_roots = reciprocal(self.roots)

    def __len__(self) -> int:
        return len(self.roots)

    def vectors(self, values: Array) -> Array:
        """Return the coordinates of columns of values."""
        return self.roots * values[self.kept]

    def values(self, vectors: Array) -> Array:
        """Return the values of columns of coordinates. They are 0 at nodes of weight zero."""
        if len(self) == len(self.grid):
            return self._inverse_roots * vectors
        values = np.zeros((len(self.grid), vectors.shape[1]), vectors.dtype)
        values[self.kept] = self._inverse_roots * vectors
        return values

    def norms(self, values: Array) -> Array:
        """Return the norm of each column of values."""
        return np.linalg.norm(self.vectors(values), axis=0)

    def signs(self, vectors: Array) -> Array:
        return signs_on_grid(vectors, self.space, self.grid, self.kept)

    def functions(self, vectors: Array) -> Family:
        return self.interpolate(self.values(vectors))

    def interpolate(self, values: Array, mesh: Mesh | None = None) -> Family:
        """Interpolate columns of values. Densities are divided by the reference density."""
        if self.space.predual is not None:
            values = values_on(self.space.density, self.grid)[:, None] * values
        return interpolate(self.grid, values, mesh)

    def with_tails(self, step: ColumnMap, values: Array, functions: Array) -> tuple[Array, Array]:
        """Mend the eigenfunctions of `step` where the weight is tiny. See `tails.with_tails`."""
        space, grid = self.space, self.grid
        units = values_on(space.predual.density, grid) if space.predual else np.ones(1)
        return with_tails(step, values, functions, weights_on(base_of(space), grid), units[:, None])


class NodalMatrix:
    """An operator as a dense matrix on the values at the nodes of a grid."""

    def __init__(self, operator: Operator, grid: Grid) -> None:
        self.grid, self.matrix = grid, matrix_on_grid(operator, grid)
        self.source = NodalCoordinates(operator.source, grid)
        self.target = NodalCoordinates(operator.target, grid)

    def orthonormal(self, start: NodalCoordinates) -> Array:
        """Return the matrix from these coordinates into those of the target."""
        matrix = self.target.vectors(self.matrix)
        matrix *= reciprocal(start.roots).T
        return matrix

    def apply(self, values: Array) -> Array:
        """Apply the operator."""
        return self.matrix @ values

    def adjoint(self, values: Array) -> Array:
        """Apply the adjoint."""
        weighted = self.target.roots**2 * values
        return reciprocal(self.source.roots**2) * (self.matrix.conj().T @ weighted)


class NodalSpectrum(MatrixSpectrum):
    """The spectrum of a `NodalMatrix`. Its functions are accurate also where the weight is tiny."""

    source: NodalCoordinates
    target: NodalCoordinates

    def __init__(self, problem: SpectralProblem, k: int, nodal: NodalMatrix, floor: float) -> None:
        self.nodal, start = nodal, nodal.target if problem.which else nodal.source
        super().__init__(problem, k, nodal.orthonormal(start), start, nodal.target, floor)

    def eigenfunctions(self, coarser: NodalSpectrum, mesh: Mesh, error: float) -> Modes:
        """Return the modes of `eig`, given the spectrum on the grid before."""
        nodal, space, values = self.nodal, self.target, self.values
        operator, kind = self.problem.operator, self.problem.dynamics.kind
        right, left = map(space.values, self.checked_vectors())
        unseen = space.roots[:, 0] == 0
        lost = weights_on(base_of(operator.source), nodal.grid)[unseen].sum()
        if not (nodal.matrix[unseen].any() and check_lost_mass(lost)):
            right, failed = space.with_tails(nodal.apply, values, right)
            warn_of_tails(failed)
        right = self._from_images(right, nodal.apply(right))
        if self.problem.is_hermitian:
            left = right
        elif kind is OperatorKind.BACKWARD and operator.source == operator.target:
            # These are the functions of a step's start, which no density makes small in the tails.
            norms = np.maximum(np.linalg.norm(self.left, axis=0), 1)
            left = norms * space.with_tails(nodal.adjoint, values.conj(), left / norms)[0]
        inputs = nodal.adjoint(left) * is_nonzero(values, self.all_values)
        return self.with_functions(
            space.interpolate(right, mesh),
            nodal.source.interpolate(inputs, mesh),
            space.interpolate(left, mesh),
            self._residuals(coarser, right, right),
            error,
        )

    def singular_functions(self, coarser: NodalSpectrum, mesh: Mesh, error: float) -> Modes:
        """Return the modes of `svd`, given the spectrum on the grid before."""
        A, source, target, squares = self.nodal, self.source, self.target, self.values**2
        v, u = self.checked_vectors()
        u, u_failed = target.with_tails(lambda f: A.apply(A.adjoint(f)), squares, target.values(u))
        v, v_failed = source.with_tails(lambda f: A.adjoint(A.apply(f)), squares, source.values(v))
        warn_of_tails(u_failed | v_failed)
        u, v = self._from_images(u, A.apply(v)), self._from_images(v, A.adjoint(u))
        outputs, inputs = target.interpolate(u, mesh), source.interpolate(v, mesh)
        return self.with_functions(outputs, inputs, None, self._residuals(coarser, u, v), error)

    def _from_images(self, functions: Array, images: Array) -> Array:
        """Recompute functions from their images, which are exact also where the density is tiny."""
        usable = (np.abs(self.values) > _SMALLEST_DIVISOR) & self.problem.dynamics.kind.is_markov
        return np.where(usable, images / np.where(usable, self.values, 1), functions)

    def _residuals(self, coarser: NodalSpectrum, u: Array, v: Array) -> Array:
        """Test A v = value u with the functions of each of the two grids on the other one.

        Both estimates also contain the error of the coarser grid, so the smaller one counts.
        """

        def tested(own: NodalMatrix, other: NodalMatrix, u: Array, v: Array) -> Array:
            if other is not own:
                u, v = (interpolate(own.grid, f).evaluate(other.grid.points) for f in (u, v))
            found = other.target.norms(other.apply(v) - self.values * u)
            if self.problem.which:
                return found
            return np.maximum(found, other.source.norms(other.adjoint(u) - self.values * v))

        earlier_v = coarser.source.values(coarser.right)
        earlier_u = earlier_v if self.problem.which else coarser.target.values(coarser.left)
        return np.fmin(
            tested(self.nodal, coarser.nodal, u, v),
            tested(coarser.nodal, self.nodal, earlier_u, earlier_v),
        )


@once_per_node
def _rough_norm(operator: Operator, grid: Grid) -> float:
    """Estimate the norm that an expression would have if its terms did not cancel."""
    if isinstance(operator, Sum):
        return max((abs(c) * _rough_norm(term, grid) for c, term in operator.terms), default=0.0)
    if isinstance(operator, Power):  # too large an estimate would let wrong results pass
        norm = _rough_norm(operator.base, grid)
        return norm ** (operator.exponent if norm < 1 else 1)
    if isinstance(operator, Product):
        norms = [_rough_norm(factor, grid) for factor in operator.factors]
        return min(math.prod(norms), max(norms))
    tests = np.cos(np.outer(np.arange(len(grid)), [0, 1]))
    if operator.source.predual is not None:
        tests = tests * values_on(operator.source.predual.density, grid)[:, None]
    after = NodalCoordinates(operator.target, grid).vectors(act_on_grid(operator, tests, grid))
    before = NodalCoordinates(operator.source, grid).vectors(tests)
    return float(np.linalg.norm(after)) / float(np.linalg.norm(before))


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
