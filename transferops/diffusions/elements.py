"""The generator of a diffusion as a sparse matrix on the nodes of a composite Gauss grid.

This is the local discontinuous Galerkin method of Cockburn and Shu. A column of values stands for a
polynomial on each panel. The matrix maps constants to zero, and does not use the invariant density,
so it stays accurate where that density is tiny.
"""

from __future__ import annotations

import math
from collections.abc import Iterator
from dataclasses import dataclass
from typing import TYPE_CHECKING

import numpy as np
from numpy.polynomial import legendre

from ..errors import InputError, UnavailableError
from ..runtime.caching import cached_property
from ..spaces.domains import Array
from ..spaces.mesh import Mesh
from ..spaces.piecewise import lagrange
from ..spaces.points import columns
from ..spaces.quadrature import Grid, gauss_rule
from .coefficients import Coefficients

if TYPE_CHECKING:
    from scipy.sparse import csr_array
    from scipy.sparse.linalg import SuperLU

# The levels of refinement on a box: panels along each axis, and nodes along each axis of a panel.
# The fine grids have a low order, which keeps the factors sparse and is stable at a pole of b.
_BOX_LEVELS = [(2, 10), (4, 8), (10, 4), (14, 4), (24, 4), (32, 4), (44, 4)]
_MOST_WANTED_NODES = 4096  # leaves several levels for the estimate of the error
_PIVOT_SHARE = 0.01  # a diagonal entry is the pivot unless it is under this share of the largest
BOX_TOLERANCE = 3e-4  # of the last change, which is usually ten or more times the true error


@dataclass(frozen=True, eq=False)
class ElementMesh(Mesh):
    """A mesh whose grids on a box have many panels, so that the generator is sparse."""

    @classmethod
    def like(cls, mesh: Mesh) -> ElementMesh:
        """Return the element mesh with the breakpoints and the tolerance of another."""
        level = mesh.level if mesh.domain.dimension == 1 else 0
        return cls(mesh.domain, mesh.breakpoints, level=level, tolerance=mesh.tolerance)

    def grids(self, least: int = 1) -> Iterator[tuple[int, Grid]]:
        if self.domain.dimension == 1:
            yield from super().grids(least)
            return
        if least > _MOST_WANTED_NODES:
            raise InputError("These are more values than refinement can compute. Ask for fewer.")
        last = 0
        for level, (count, order) in list(enumerate(_BOX_LEVELS))[self.level :]:
            grid = Grid.gauss(self.cells(count), [order] * 2)
            if len(grid) >= least and len(grid) > last:
                last = len(grid)
                yield level, grid


def _on_panel(order: int, antiderivative: bool = False) -> Array:
    """Return the matrix that differentiates, or integrates from 0, at the Gauss nodes of [0, 1]."""
    t = 2 * gauss_rule(order)[0] - 1
    series = np.linalg.inv(legendre.legvander(t, order - 1))
    if antiderivative:
        return legendre.legval(t, legendre.legint(series, lbnd=-1, scl=0.5)).T
    matrix = legendre.legval(t, legendre.legder(series, scl=2)).T
    return matrix - np.diag(matrix.sum(axis=1))


def diagonal(values: Array) -> csr_array:
    """Return the sparse matrix that multiplies by these values."""
    from scipy.sparse import csr_array, dia_array

    return csr_array(dia_array((values[None], [0]), shape=(len(values),) * 2))


def factorize(matrix: csr_array) -> SuperLU:
    """Return the LU factors. The pattern is symmetric, and keeping it so saves most of the work."""
    from scipy.sparse.linalg import splu

    try:
        return splu(matrix.tocsc(), "MMD_AT_PLUS_A", _PIVOT_SHARE, options={"SymmetricMode": True})
    except RuntimeError:
        raise UnavailableError(
            "The generator's equation is singular. If the invariant density is under 1e-300 in "
            "places, use a smaller domain. Otherwise add a multiple of the identity."
        ) from None


def interpolation_matrix(grid: Grid, points: Array) -> csr_array:
    """Return the matrix from the values at the nodes to those at other points."""
    from scipy.sparse import csr_array

    m = len(points)
    weights, nodes = np.ones((m, 1)), np.zeros((m, 1), np.intp)
    for cells, order, x in zip(grid.panels, grid.orders, columns(points)):
        panel, width = cells.locate(x), weights.shape[1] * order
        local = lagrange(np.clip((x - cells.edges[panel]) / cells.volumes[panel], 0, 1), order)
        weights = (weights[:, :, None] * local[:, None]).reshape(m, width)
        firsts = (nodes * len(cells) + panel[:, None]) * order
        nodes = (firsts[:, :, None] + np.arange(order)).reshape(m, width)
    return csr_array((weights.ravel(), nodes.ravel(), np.arange(m + 1) * width), (m, len(grid)))


class AxisCalculus:
    """Derivatives and integrals along axis i of a grid."""

    def __init__(self, grid: Grid, i: int) -> None:
        if not grid.is_gauss:
            raise InputError(
                "A generator needs a Gauss-Legendre rule. Use Quadrature.gauss_legendre, or leave "
                "out quadrature=."
            )
        self._cells, self._order = grid.panels[i], grid.orders[i]
        sizes = [len(cells) * order for cells, order in zip(grid.panels, grid.orders)]
        self._before, self._after = math.prod(sizes[:i]), math.prod(sizes[i + 1 :])

    def _spread(self, panels: Array, local: Array) -> csr_array:
        """Combine a matrix between panels with one inside a panel, on every line of the grid."""
        from scipy.sparse import csr_array, identity, kron

        line = kron(csr_array(panels), local, "csr")
        return csr_array(
            kron(kron(identity(self._before), line, "csr"), identity(self._after), "csr")
        )

    @cached_property
    def derivative(self) -> csr_array:
        """The derivative inside each panel, which ignores jumps between panels."""
        return self._spread(np.diag(1 / self._cells.volumes), _on_panel(self._order))

    def traces(self) -> tuple[csr_array, csr_array]:
        """Return the values just below and just above each edge between two panels."""
        low, high = lagrange(np.array([0.0, 1.0]), self._order)[:, None]
        panels, periodic = np.eye(len(self._cells)), self._cells.domain.periodic
        inner = slice(None if periodic else -1)
        following = np.roll(panels, -1, axis=0)
        return self._spread(panels[inner], high), self._spread(following[inner], low)

    @cached_property
    def per_length(self) -> csr_array:
        """The division by the weights of this axis, which spreads a value at an edge."""
        weights = gauss_rule(self._order)[1]
        return self._spread(np.diag(1 / self._cells.volumes), np.diag(1 / weights))

    def integrate(self, values: Array) -> tuple[Array, Array]:
        """Return the integrals from the lower end to each node, and over each whole line."""
        shape = self._before, len(self._cells), self._order, self._after
        scaled = values.reshape(shape) * self._cells.volumes[:, None, None]
        pieces = (gauss_rule(self._order)[1] @ scaled)[:, :, None]
        inside = _on_panel(self._order, antiderivative=True) @ scaled
        return (pieces.cumsum(axis=1) - pieces + inside).ravel(), pieces.sum(axis=1).ravel()


def _stabilized(diffusivity: Array, drift: Array, grid: Grid) -> Array:
    """Raise the diffusion in panels that cannot resolve the drift, as at a pole.

    Otherwise a mode of the size of such a panel can grow. Resolved panels are left as they are.
    """
    shape = [n for cells, order in zip(grid.panels, grid.orders) for n in (len(cells), order)]
    inside, diffusivity = tuple(range(1, len(shape), 2)), diffusivity.copy()
    for i, cells in enumerate(grid.panels):
        widths = cells.volumes.reshape([-1] + [1] * (len(shape) - 2 * i - 1))
        for position, order in zip(inside, grid.orders):
            series = np.linalg.inv(legendre.legvander(2 * gauss_rule(order)[0] - 1, order - 1))
            last = np.tensordot(drift[:, i].reshape(shape), series[-1], (position, 0))
            rough = np.abs(np.expand_dims(last, position)).max(axis=inside, keepdims=True) * widths
            diffusivity[:, i, i] = np.maximum(
                diffusivity[:, i, i], np.broadcast_to(rough, shape).ravel()
            )
    return diffusivity


class GeneratorMatrix:
    """The generator on a grid, with no flux through the walls.

    It is kept as factors, since taking one derivative after the other loses fewer digits.
    """

    def __init__(self, coefficients: Coefficients, grid: Grid) -> None:
        drift, diffusivity = coefficients.drift(grid.points), coefficients.diffusivity(grid.points)
        diffusivity = _stabilized(diffusivity, drift, grid)
        self._gradient, divergence, transport = [], [], []
        for i, b in enumerate(drift.T):
            axis = AxisCalculus(grid, i)
            below, above = axis.traces()
            jumps, lift = above - below, axis.per_length
            self._gradient.append(axis.derivative + lift @ below.T @ jumps)
            # Minus the adjoint of the gradient, which makes the flux zero at the walls.
            divergence.append(
                -diagonal(1 / grid.weights) @ self._gradient[i].T @ diagonal(grid.weights)
            )
            # Each panel takes its edge values from where the drift leads. The flux is that from
            # below, as in the divergence, so the transposed matrix is right where b or A jumps.
            upwind = below.T @ diagonal(np.maximum(below @ b, 0))
            upwind += (
                diagonal(diffusivity[:, i, i])
                @ above.T
                @ diagonal(np.minimum(below @ (b / diffusivity[:, i, i]), 0))
            )
            transport.append(diagonal(b) @ axis.derivative + lift @ upwind @ jumps)
        self._transport = sum(transport[1:], transport[0])
        self._terms = [
            (diagonal(diffusivity[:, i, j]) @ divergence[i], self._gradient[j])
            for i, j in np.argwhere(diffusivity.any(axis=0))
        ]

    def apply(self, values: Array) -> Array:
        """Multiply columns by the matrix."""
        return sum(
            (left @ (right @ values) for left, right in self._terms), self._transport @ values
        )

    def apply_transposed(self, values: Array) -> Array:
        """Multiply columns by the transposed matrix."""
        parts = (right.T @ (left.T @ values) for left, right in self._terms)
        return sum(parts, self._transport.T @ values)

    def assembled(self) -> csr_array:
        """Return the matrix itself."""
        return sum((left @ right for left, right in self._terms), self._transport)
