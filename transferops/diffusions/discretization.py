"""The discretization of a generator: sparse matrices, refined until the result converges."""

from __future__ import annotations

from dataclasses import dataclass, replace
from functools import partial, reduce
from operator import add, matmul
from typing import TYPE_CHECKING

import numpy as np

from ..bases.dictionaries import Dictionary, bind
from ..errors import UnavailableError, warn
from ..operators.action import act_on_grid, matrix_on_grid
from ..operators.base import Operator
from ..operators.discretization import (
    DEFAULT_VALUES,
    HOPELESS_RESIDUAL,
    Modes,
    SpectralProblem,
    check_solution,
    offered_by,
    only_end,
    refuse_svd,
)
from ..operators.dynamics import KnownDynamics
from ..operators.elementary import Multiplication
from ..operators.expressions import (
    Identity,
    OnDensities,
    Power,
    Product,
    Sum,
    once_per_node,
    unwrapped,
)
from ..operators.nystrom import Nystrom, project_action
from ..operators.projection import Projection, signs_on_grid
from ..operators.properties import kind_of, mesh_with_weights, operator_mesh
from ..operators.user_defined import apply_in_turn
from ..spaces.domains import Array
from ..spaces.families import Family, Functions, Weighted
from ..spaces.functions import Derived, Function, mesh_of, values_on
from ..spaces.l2 import base_of, reciprocal, weights_on
from ..spaces.mesh import refine
from ..spaces.piecewise import interpolate, resolve
from ..spaces.points import embed
from ..spaces.quadrature import Grid, Quadrature
from ..spectral import solvers
from ..spectral.arpack import arpack_pairs
from ..spectral.dynamics import OperatorKind
from .coefficients import gradient, partial_derivative
from .diffusion import coefficients_of, equilibrium_of
from .elements import AxisCalculus, ElementMesh, GeneratorMatrix, diagonal, factorize
from .generator import AdjointGenerator, KoopmanGenerator, for_derivatives

if TYPE_CHECKING:
    from scipy.sparse import csr_array

_EXTRA_VALUES = 8  # beyond those asked for; they show the gap, and complete repeated values
_MOST_EXTRA_VALUES = 200  # bounds the search for values that oscillate fast but decay slowly
_NODES_PER_VALUE = 8  # fewer cannot resolve the eigenfunctions
_REPEATED = 1e-3  # relative; values this close may come in another order from the transposed matrix
_ROUNDING = 1e-13  # of the values, relative to the largest that was found
_SMALLEST_SCALE = 0.02  # share of that largest value, against which tiny values are judged
_TRUSTED_MASS = 1e-14  # of a node, relative to the largest
_ARNOLDI_TOLERANCE = 1e-13
_LINE_FLOOR, _BOX_FLOOR = 1e-20, 1e-10  # of the masses in the norm in which vectors are compared


@dataclass(frozen=True)
class ByElements(Nystrom):
    """The discretization of every expression that takes derivatives."""

    def serves(self, operator: Operator) -> bool:
        return bool(_generators(operator))

    def apply(self, operator: Operator, f: Function) -> Function:
        return _apply(operator, f)

    def solve(self, operator: Operator, f: Function) -> Function:
        return _solve(operator, f)

    def project(
        self, operator: Operator, basis: Dictionary | Functions, quadrature: Quadrature | None
    ) -> Projection:
        """Always use the matrices, since only they know of the walls."""
        action, functions = partial(act_on_grid, operator), bind(basis, operator.domain)
        return project_action(operator, action, mesh_with_weights(operator), functions, quadrature)

    def pose(self, operator: Operator, k: int | None, which: str | None) -> SpectralProblem:
        if which is None:
            refuse_svd(operator)
        # A sum of positive multiples of generators is a generator too.
        rates, other = _rates(operator), OperatorKind.OTHER
        kinds = {kind_of(A) if c.imag == 0 and c.real > 0 else other for c, A in rates}
        kind = kinds.pop() if len(kinds) == 1 else other
        return SpectralProblem(operator, k, which, KnownDynamics(operator, kind=kind))

    def modes(self, problem: SpectralProblem) -> Modes:
        assert problem.which is not None
        return _eigenmodes(problem.operator, problem.k or DEFAULT_VALUES, problem.which)


offered_by.register(KoopmanGenerator, lambda generator: ByElements())


def _generators(operator: Operator) -> list[KoopmanGenerator]:
    """Return the generators in the sums, products and powers of an expression."""
    found, seen, waiting = [], set(), [operator]
    while waiting:
        node = unwrapped(waiting.pop())
        if isinstance(node, KoopmanGenerator):
            found.append(node)
        elif isinstance(node, (Sum, Product, Power)) and id(node) not in seen:
            seen.add(id(node))
            waiting += node.children
    return found


@once_per_node
def _sparse(operator: Operator, grid: Grid) -> csr_array:
    """Return the matrix of an expression on the values at the nodes."""
    from scipy.sparse import csr_array

    if isinstance(operator, KoopmanGenerator):
        matrix = GeneratorMatrix(coefficients_of(operator.diffusion), grid).assembled()
        if not isinstance(operator, AdjointGenerator):
            return matrix
        masses = weights_on(operator.source, grid)
        return diagonal(reciprocal(masses)) @ matrix.T @ diagonal(masses)
    if isinstance(operator, OnDensities) and _generators(operator):
        density = values_on(base_of(operator.source).density, grid)
        return diagonal(density) @ _sparse(operator.inner, grid) @ diagonal(reciprocal(density))
    if isinstance(operator, (Identity, Multiplication)):
        return diagonal(act_on_grid(operator, np.ones((len(grid), 1)), grid)[:, 0])
    if isinstance(operator, Sum) and operator.terms:
        return reduce(add, (c * _sparse(term, grid) for c, term in operator.terms))
    if isinstance(operator, Product):
        return reduce(matmul, (_sparse(factor, grid) for factor in operator.factors))
    if isinstance(operator, Power):
        return reduce(matmul, [_sparse(operator.base, grid)] * operator.exponent)
    return csr_array(matrix_on_grid(operator, grid))


def _rates(operator: Operator) -> list[tuple[complex, Operator]]:
    """Return the terms of an expression if all are generators, and otherwise none."""
    simple = operator.simplify()
    terms = list(simple.terms) if isinstance(simple, Sum) else [(complex(1), simple)]
    return terms if all(isinstance(unwrapped(A), KoopmanGenerator) for _, A in terms) else []


def _apply(operator: Operator, f: Function) -> Function:
    """Apply the differential expression, with no condition at the walls."""
    generator = unwrapped(operator)
    if not isinstance(generator, KoopmanGenerator):
        image = apply_in_turn(operator, f)
        if image is None:
            raise UnavailableError(f"{operator} takes too many derivatives. Use a lower power.")
        return image
    if generator is operator:
        return _differentiate(generator, f)
    if not isinstance(generator, AdjointGenerator):
        return generator.source.density * generator(f * operator.source.density)
    coefficients, domain = coefficients_of(generator.diffusion), f.domain

    def change_of_density(grid: Grid) -> Array:
        slopes = [AxisCalculus(grid, i).derivative for i in range(domain.dimension)]
        rho = values_on(f, grid)[:, None]
        diffusivity = coefficients.diffusivity(grid.points) * rho[:, None]
        flux = coefficients.drift(grid.points) * rho - sum(
            D @ diffusivity[:, j] for j, D in enumerate(slopes)
        )
        return -np.sum([D @ flux[:, [i]] for i, D in enumerate(slopes)], axis=0)

    # With this scale, the image of the invariant density, which is zero, counts as converged.
    mesh = (operator_mesh(operator) | mesh_of(f)).without_degree()
    coarse = next(mesh.grids())[1]
    diffusivity = np.einsum("mii->mi", coefficients.diffusivity(coarse.points))
    rates = coefficients.drift_rates(coarse.points) + diffusivity @ _lengths(f) ** -2
    scale = float(np.abs(rates * values_on(f, coarse)).max())
    return resolve(mesh, change_of_density, "The image of the density", scale)[0]


def _lengths(f: Function) -> Array:
    return np.array([axis.length for axis in f.domain.factors])


def _differentiate(generator: KoopmanGenerator, f: Function) -> Function:
    """Interpolate the derivatives of f, and leave the coefficients as formulas."""
    diffusion, d, lengths = generator.diffusion, f.domain.dimension, _lengths(f)
    coefficients, mesh = coefficients_of(diffusion), for_derivatives(mesh_of(f))

    def derivatives(grid: Grid) -> Array:
        slopes = [AxisCalculus(grid, i).derivative * lengths[i] for i in range(d)]
        first = np.column_stack([D @ values_on(f, grid) for D in slopes])
        return np.hstack([first, *(D @ first for D in slopes)])

    scale = float(np.abs(values_on(f, next(mesh.grids())[1])).max())
    table = resolve(mesh, derivatives, "The derivatives of the function", scale)

    def image(x: Array) -> Array:
        drift, diffusivity, values = (
            coefficients.drift(x),
            coefficients.diffusivity(x),
            table.evaluate(x),
        )
        if isinstance(generator, AdjointGenerator):
            drift = _reversed_drift(generator, x)
        second = values[:, d:].reshape(-1, d, d) / np.outer(lengths, lengths)
        return (drift * values[:, :d] / lengths).sum(axis=1) + (diffusivity * second).sum(
            axis=(1, 2)
        )

    return Derived(image, f.domain, lambda: coefficients.mesh | table.mesh)


def _reversed_drift(generator: KoopmanGenerator, x: Array) -> Array:
    """Return -b + 2 div(A pi) / pi."""
    coefficients, logarithm = (
        coefficients_of(generator.diffusion),
        equilibrium_of(generator.diffusion).logarithm,
    )
    domain = generator.domain

    def entry(i: int, j: int, points: Array) -> Array:
        return coefficients.diffusivity(points)[:, i, j]

    slopes = gradient(lambda points: logarithm.evaluate(points)[:, 0], domain, x)
    drift = 2 * np.einsum("mij,mj->mi", coefficients.diffusivity(x), slopes) - coefficients.drift(x)
    for i, j in np.ndindex(domain.dimension, domain.dimension):
        drift[:, i] += 2 * partial_derivative(partial(entry, i, j), domain, j, x)
    return drift


def _solve(operator: Operator, f: Function) -> Function:
    """Return the function, with no flux through the walls, whose image is f."""
    from scipy.sparse import bmat

    space, singular, residual = operator.source, bool(_rates(operator)), 0.0

    def solution(grid: Grid) -> Array:
        nonlocal residual
        matrix, values = _sparse(operator, grid), values_on(f, grid)[:, None]
        matrix = matrix.astype(np.result_type(matrix.dtype, values))
        if not singular:
            return factorize(matrix).solve(values)
        # The constants, or pi among densities, span the null space and are orthogonal to the range.
        null = values_on(base_of(space).density, grid) if space.predual else np.ones(len(grid))
        mean = grid.weights if space.predual else weights_on(space, grid)
        bordered = bmat([[matrix, null[:, None]], [mean[None], None]], "csr")
        u = factorize(bordered).solve(np.vstack([values, [0]]))
        residual = float(abs(u[-1, 0]) / (mean @ np.abs(values[:, 0]) or 1))
        if residual > HOPELESS_RESIDUAL:
            check_solution(operator, False, residual)
        return u[:-1]

    mesh = (operator_mesh(operator) | mesh_of(f)).without_degree()
    found = resolve(ElementMesh.like(mesh), solution, "The solution")[0]
    check_solution(operator, not singular, residual if residual > mesh.tolerance else 0)
    return found


@dataclass(frozen=True, eq=False)
class _GridSpectrum:
    """Values, their functions, and the masses that the left eigenvectors put on the nodes."""

    values: Array
    all_values: Array
    right: Array
    left: Array
    which: str
    complete: bool


def _eigenmodes(operator: Operator, k: int, which: str) -> Modes:
    """Return k eigenvalues from the end of the spectrum that exists, and their functions."""
    space, hermitian = operator.source, operator.is_self_adjoint
    # The matrix is accurate for functions of the future, so the other forms are turned into that.
    forward = operator.dual.adjoint if space.predual else operator
    flipped = all(isinstance(each, AdjointGenerator) for each in _generators(forward))
    forward = forward.adjoint if flipped else forward

    def change(new: _GridSpectrum, old: _GridSpectrum) -> float:
        # Values with equal real parts may come in any order, so each is compared with its nearest.
        distances = np.abs(new.values[:, None] - old.all_values).min(axis=1)
        return float(
            max(distances.max(), np.abs((new.values - old.values).real).max()) / scale(new)
        )

    def scale(spectrum: _GridSpectrum) -> float:
        sizes = np.abs(spectrum.all_values)
        return float(max(sizes[:k].max(), _SMALLEST_SCALE * sizes.max()))

    # The values are corrected for rounding, so they can meet the tolerance of the density.
    mesh = replace(operator_mesh(operator), tolerance=mesh_of(base_of(space).density).tolerance)
    decompose = partial(_decompose, forward, k, which, hermitian)
    least = _NODES_PER_VALUE * (k + _EXTRA_VALUES)
    refined = refine(ElementMesh.like(mesh), decompose, change, least)
    found, grid = refined.checked("The eigenvalues"), refined.grid
    error = max(refined.error * scale(found), _ROUNDING * float(np.abs(found.all_values).max()))
    if not found.complete:
        warn(
            "The process rotates so fast that slow values with a large imaginary part may be "
            "missing. Compare with Koopman(diffusion.kernel(time)).eig."
        )
    values = found.values.copy()
    if _rates(operator):
        values[0] = 0
        if k > 1 and abs(values[1].real) < error:
            warn(
                f"The second eigenvalue is under its error, {error:.0e}, so its timescale is only "
                f"known to exceed {0.5 / error:.0e}. A barrier is too high for floating point, or "
                "the drift is too strong for the grid."
            )
    mesh = (
        replace(mesh, level=max(mesh.level, refined.mesh.level)) if grid.points.ndim == 1 else mesh
    )
    outputs: Family = interpolate(grid, found.right, mesh)
    partners = outputs
    if not hermitian:  # a density is smooth on the grid, but not its ratio to a tiny pi
        ratio = equilibrium_of(_generators(forward)[0].diffusion).reciprocal
        partners = Weighted(interpolate(grid, found.left / grid.weights[:, None], mesh), ratio)
    all_values, masses = found.all_values, weights_on(base_of(space), grid)
    misfits = act_on_grid(forward, found.right, grid) - values * found.right
    residuals = np.sqrt((masses @ np.abs(misfits) ** 2) / (masses @ np.abs(found.right) ** 2))
    if flipped and not hermitian:
        order = solvers.ordering(values.conj(), found.which)
        values, all_values = values.conj()[order], all_values.conj()
        outputs, partners, residuals = partners[order], outputs[order], residuals[order]
    # Where the density is tiny, a ratio of densities is all rounding.
    trusted, nodal = masses * (masses > _TRUSTED_MASS * masses.max()), outputs.on_grid(grid)
    norms = np.sqrt(trusted @ np.abs(nodal) ** 2)
    signs = signs_on_grid(np.sqrt(masses)[:, None] * nodal / norms, space, grid)
    outputs = outputs.linear_combinations(np.diag(signs / norms))
    partners = partners.linear_combinations(np.diag(signs * norms))
    inputs = partners.linear_combinations(np.diag(values.conj()))
    # Left and right functions are biorthogonal, so the norms of the left ones are the conditions.
    conditions = np.maximum(np.sqrt(trusted @ np.abs(partners.on_grid(grid)) ** 2), 1)
    return Modes(
        *(values, all_values, len(grid), outputs, inputs, partners),
        error=error,
        residuals=residuals,
        conditions=np.ones(k) if hermitian else conditions,
    )


def _decompose(
    operator: Operator, k: int, which: str, hermitian: bool, grid: Grid
) -> _GridSpectrum:
    """Find the values at the end of the spectrum, by Arnoldi's method on a shifted inverse."""
    from scipy.linalg import eigh
    from scipy.sparse.linalg import LinearOperator

    matrix, masses, n = _sparse(operator, grid), weights_on(operator.source, grid), len(grid)
    trace = matrix.trace()
    if abs(trace.imag) >= abs(trace.real):
        raise UnavailableError(
            f"The spectrum of {operator} has no end on the left or on the right. Decompose it with "
            "a real, nonzero multiple of the generator."
        )
    end = only_end(operator, which, "largest" if trace.real < 0 else "smallest")
    sign = 1 if end == "largest" else -1

    # The coordinates show how fast the process relaxes and turns, and so where to search.
    x = embed(grid.domain, grid.points)
    x = x - masses @ x / masses.sum()
    level = act_on_grid(operator, np.ones((n, 1)), grid)
    moved = act_on_grid(operator, x, grid) - level * x
    trial = np.linalg.eigvals(np.linalg.solve((x.T * masses) @ x, (x.T * masses) @ moved))
    turning = np.abs(trial.imag).max()
    shift = sign * ((sign * level.real).max() + np.abs(trial).min())
    factors = factorize(matrix - diagonal(np.full(n, shift)))
    floor = _LINE_FLOOR if grid.domain.dimension == 1 else _BOX_FLOOR
    roots = np.sqrt(masses + floor * grid.weights / grid.domain.volume)

    def nearest(count: int, scales: Array, transpose: str) -> tuple[Array, Array]:
        inverse = LinearOperator(
            (n, n), lambda v: scales * factors.solve(v / scales, transpose), dtype=matrix.dtype
        )
        inverted, vectors = arpack_pairs(
            inverse, count, hermitian=False, tolerance=_ARNOLDI_TOLERANCE
        )
        values = shift + 1 / (inverted.conj() if transpose == "H" else inverted)
        order = solvers.ordering(values, end)
        return values[order], vectors[:, order] / scales[:, None]

    count, most = k + _EXTRA_VALUES, min(k + _MOST_EXTRA_VALUES, n // 2)
    while True:
        found, right = nearest(count, roots, "N")
        reach = np.abs(found[:k] - shift + 1j * np.copysign(turning, found[:k].imag)).max()
        complete = hermitian or bool(np.abs(found - shift).max() >= reach)
        if complete or count >= most:
            break
        count = min(2 * count, most)

    # Projecting on these vectors, with the factors of the matrix, removes most of the rounding.
    gaps = np.abs(found.real - found.real[k - 1]) > _REPEATED * abs(found[k - 1] - shift)
    size = k + int(np.sum(~gaps[k:]))
    real = np.isrealobj(matrix.data)
    right = _basis(right[:, :size], roots, real)
    if hermitian:
        left = masses[:, None] * right
        small = left.conj().T @ act_on_grid(operator, right, grid)
        values, mix = eigh((small + small.conj().T) / 2, left.conj().T @ right)
        order = solvers.ordering(values, end)
        values, mix, partners = values[order], mix[:, order], mix[:, order]
    else:
        others, left = nearest(count + 1, 1 / roots, "H")
        chosen = np.argsort(np.abs(others[:, None] - found[:size]).min(axis=1))[:size]
        left = _basis(left[:, chosen], 1 / roots, real)
        left = left @ np.linalg.inv(right.conj().T @ left)
        small = left.conj().T @ act_on_grid(operator, right, grid)
        values, mix, partners, _ = solvers.eigen(small, size, end, hermitian=False)
    all_values = np.concatenate([values, found[size:].real if hermitian else found[size:]])
    values, mix, partners = values[:k], mix[:, :k], partners[:, :k]
    if real and not values.imag.any():
        values, mix, partners = values.real, mix.real, partners.real
    return _GridSpectrum(values, all_values, right @ mix, left @ partners, end, complete)


def _basis(vectors: Array, scales: Array, real: bool) -> Array:
    """Return columns that span the same space, and are orthonormal when they are scaled."""
    parts = np.hstack([vectors.real, vectors.imag]) if real else vectors
    _, sizes, directions = np.linalg.svd(scales[:, None] * parts, full_matrices=False)
    count = vectors.shape[1]
    return parts @ (directions[:count].conj().T / sizes[:count])
