"""Moments and flows by quadrature, for any operator that can act on the nodes of a grid."""

from __future__ import annotations

from collections.abc import Callable
from functools import partial

import numpy as np

from ..kernels.sampling import fine_boxes
from ..spaces.domains import Array
from ..spaces.families import Family
from ..spaces.functions import Function, values_at
from ..spaces.l2 import L2, lifted, reciprocal, weights_on
from ..spaces.mesh import Mesh, refine
from ..spaces.partitions import Cells, Labelling
from ..spaces.piecewise import partition_mesh, resolve
from ..spaces.quadrature import Grid, Quadrature, grid_of
from ..spectral.galerkin import Moments

# The action of an operator on columns of values at the nodes of a grid.
GridAction = Callable[[Array, Grid], Array]

_SUPPORT_CELLS = 2048  # of a line, on which k-means sees a known density
_MOST_SPLINE_NODES = 3000  # caps the first grid of a dictionary with very many pieces
_SMALLEST_IMAGE = 1e-3  # an image smaller than this share of the Gram matrix may be all rounding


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


def anywhere(f: Function) -> Callable[[Array], Array]:
    """Let a function on a line take arrays of any shape."""
    return lambda x: values_at(f, np.ravel(x)).reshape(np.shape(x))


def interpolated(mesh: Mesh, on_grid: Callable[[Grid], Array]) -> Callable[[Array], Array]:
    """Return a quick stand-in for a function whose values each cost an integral."""
    return anywhere(resolve(mesh, lambda grid: on_grid(grid)[:, None], "The density")[0])
