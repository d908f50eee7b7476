"""An operator on the span of a dictionary, and its moments and flows by quadrature."""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import dataclass
from functools import partial

import numpy as np

from ..kernels.sampling import fine_boxes
from ..runtime.caching import cached_property
from ..spaces.domains import Array, Domain
from ..spaces.families import Family, Joined
from ..spaces.functions import Function, values_at
from ..spaces.l2 import L2, base_of, gram_matrix, lifted, lowered, reciprocal, weights_on
from ..spaces.mesh import Mesh, refine
from ..spaces.partitions import Cells, Labelling
from ..spaces.piecewise import partition_mesh
from ..spaces.points import columns, probes
from ..spaces.quadrature import Grid, Quadrature, grid_of
from ..spectral import solvers
from ..spectral.galerkin import GalerkinProblem, Moments

# The reference function is fitted at 64 + 3 n points. Only signs depend on it, so a rough fit does.
_FIT_POINTS, _FIT_POINTS_PER_FUNCTION = 64, 3
_FIT_RIDGE = 1e-6
_DECAY = 3  # of the reference function along the first axis; it is slower along each later one

# The action of an operator on columns of values at the nodes of a grid.
GridAction = Callable[[Array, Grid], Array]

_SUPPORT_CELLS = 2048  # of a line, on which k-means sees a known density
_MOST_SPLINE_NODES = 3000  # caps the first grid of a dictionary with very many pieces
_SMALLEST_IMAGE = 1e-3  # an image smaller than this share of the Gram matrix may be all rounding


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


def integrate_moments(
    action: GridAction,
    source: L2,
    target: L2,
    mesh: Mesh,
    functions: Family,
    quadrature: Quadrature | None = None,
) -> Moments:
    """Return the Gram matrices in both spaces, and the products of phi_i with A phi_j."""

    def integrals(grid: Grid) -> Array:
        trial, test = (lifted(space, functions).on_grid(grid) for space in (source, target))
        weighted = test.T * weights_on(target, grid)
        source_gram = (trial.T * weights_on(source, grid)) @ trial
        return np.stack([weighted @ test, weighted @ action(trial, grid), source_gram])

    def change(new: Array, old: Array) -> float:
        unit = np.outer(functions.scales, functions.scales)
        sizes = np.abs(new / unit).max(axis=(1, 2))
        sizes[1] = max(sizes[1], _SMALLEST_IMAGE * sizes[0])
        return float((np.abs((new - old) / unit).max(axis=(1, 2)) * reciprocal(sizes)).max())

    mesh = (mesh | functions.mesh).without_degree()
    if quadrature is None:
        # The Gram matrix of splines needs as many nodes as their pieces have coefficients.
        pieces, degree = len(functions.mesh.breakpoints[0]) + 1, functions.mesh.degree
        least = min(pieces * (degree + 1), _MOST_SPLINE_NODES) if degree else 1
        xx, xy, yy = refine(mesh, integrals, change, least).checked("The projection")
    else:
        xx, xy, yy = integrals(grid_of(quadrature, mesh.domain, mesh.breakpoints))
    return Moments(xx.real, xy, yy.real)


def integrate_flows(action: GridAction, space: L2, mesh: Mesh, sets: Labelling) -> Array:
    """Return the inner product of the indicator of set i with the image of that of set j."""
    compute = partial(flows_on_grid, action, space, sets)
    if isinstance(sets, Cells):
        return refine(mesh | partition_mesh(sets), compute).value
    # Panels cannot follow curved borders, so refinement would cost much and gain little.
    return compute(Grid.midpoints(fine_boxes(mesh)))


def flows_on_grid(action: GridAction, space: L2, sets: Labelling, grid: Grid) -> Array:
    """Return those inner products on one grid."""
    indicators = np.equal.outer(sets.locate(grid.points), np.arange(len(sets))) * 1.0
    return (indicators.T * weights_on(space, grid)) @ action(indicators, grid)


def discretize_density(density: Function, mesh: Mesh) -> tuple[Array, Array]:
    """Return fine points and their weights, which together stand for a known density."""
    is_line = mesh.domain.dimension == 1 and mesh.degree != 0
    boxes = mesh.cells(_SUPPORT_CELLS)[0] if is_line else fine_boxes(mesh)
    weights = values_at(density, boxes.centers) * boxes.volumes
    return boxes.centers[weights > 0], weights[weights > 0] / weights.sum()
