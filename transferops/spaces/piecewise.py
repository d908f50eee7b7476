"""Piecewise polynomials, which interpolate values on a grid, and step functions.

A function on the nodes of a graph is a step function: node i of n is [i / n, (i + 1) / n).
"""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import dataclass, replace
from functools import cache

import numpy as np
from numpy.polynomial.legendre import legvander

from ..errors import warn
from ..runtime.caching import cached_property
from .domains import UNIT_INTERVAL, Array, Domain, product
from .families import Family, Member
from .functions import Function, in_chunks, values_at
from .mesh import Mesh, refine
from .partitions import Cells, Lattice, Partition
from .points import columns, lie_in
from .quadrature import Grid, gauss_rule

_WORK_PER_POINT = 64  # an allowance for the interpolation weights, when chunks are sized
_NEGLIGIBLE_PANEL = 1e-5  # relative to the axis

# Up to so many nodes, quadrature has enough points to resolve a formula inside each of them.
_RESOLVED_NODES = 500


@dataclass(frozen=True, eq=False, repr=False)
class Steps(Family):
    """Functions that are constant on the boxes of a partition: its indicators, or given rows."""

    partition: Partition
    values: Array | None = None

    @property
    def domain(self) -> Domain:  # type: ignore[override]
        return self.partition.domain

    def __len__(self) -> int:
        return len(self.partition) if self.values is None else self.values.shape[1]

    def evaluate(self, points: Array) -> Array:
        index = self.partition.locate(points)
        if self.values is None:
            return np.equal.outer(index, np.arange(len(self))) * 1.0
        return self.values[index]

    @cached_property
    def mesh(self) -> Mesh:
        return partition_mesh(self.partition)

    def linear_combinations(self, coefficients: Array) -> Family:
        values = coefficients if self.values is None else self.values @ coefficients
        return Steps(self.partition, values)


def partition_mesh(partition: Partition) -> Mesh:
    """Return the mesh of functions that are constant on each box."""
    if isinstance(partition, Cells):
        return Mesh.of(partition.domain, partition.edges[1:-1], degree=0)
    if isinstance(partition, Lattice):
        return Mesh.of(partition.domain, [cells.edges[1:-1] for cells in partition.axes], degree=0)
    return replace(Mesh.of(partition.domain, degree=0), partition=partition)


@cache
def _to_legendre(order: int) -> Array:
    nodes, weights = gauss_rule(order)
    return (2 * np.arange(order) + 1)[:, None] * legvander(2 * nodes - 1, order - 1).T * weights


def lagrange(t: Array, order: int) -> Array:
    """Return the weights that interpolate from the Gauss nodes of [0, 1] to the points t."""
    return legvander(2 * t - 1, order - 1) @ _to_legendre(order)


@dataclass(frozen=True, eq=False, repr=False)
class Piecewise(Family):
    """The polynomials that take given values at the nodes of a composite Gauss grid."""

    panels: tuple[Cells, ...]
    orders: tuple[int, ...]
    values: Array
    known_mesh: Mesh | None = None

    @property
    def domain(self) -> Domain:  # type: ignore[override]
        return product([cells.domain for cells in self.panels])

    def __len__(self) -> int:
        return self.values.shape[1]

    def evaluate(self, points: Array) -> Array:
        if not lie_in(self.domain, points).all():
            warn(
                f"This function is tabulated on {self.domain!r} only. Outside, it has the value at "
                "the nearest end. For a dictionary of your own, fit on a wider domain=."
            )
        width = len(self.values) // self.orders[0] + _WORK_PER_POINT
        return in_chunks(self._interpolate, points, width)

    def _interpolate(self, points: Array) -> Array:
        rows = []
        for cells, order, x in zip(self.panels, self.orders, columns(points)):
            index = cells.locate(x)
            t = np.clip((x - cells.edges[index]) / cells.volumes[index], 0, 1)
            rows.append((index, lagrange(t, order)))
        shape = [n for cells, order in zip(self.panels, self.orders) for n in (len(cells), order)]
        table = self.values.reshape(*shape, len(self))
        if len(rows) == 1:
            return np.einsum("mq,mqk->mk", rows[0][1], table[rows[0][0]])
        result = np.empty((len(points), len(self)), dtype=table.dtype)
        boxes = np.ravel_multi_index([index for index, _ in rows], shape[::2])
        for box in np.unique(boxes):
            inside = np.flatnonzero(boxes == box)
            local = table[tuple(s for i, _ in rows for s in (i[inside[0]], slice(None)))]
            part = np.tensordot(rows[0][1][inside], local, 1)
            for _, weights in rows[1:]:
                part = np.einsum("mq,mq...->m...", weights[inside], part)
            result[inside] = part
        return result

    @cached_property
    def mesh(self) -> Mesh:
        if self.known_mesh is not None:
            return self.known_mesh
        return replace(partition_mesh(Lattice(self.panels)), degree=max(self.orders) - 1)

    def linear_combinations(self, coefficients: Array) -> Family:
        return replace(self, values=self.values @ coefficients)


def interpolate(grid: Grid, values: Array, mesh: Mesh | None = None) -> Family:
    """Interpolate each column of values. `mesh` is that of the functions being approximated."""
    if grid.partition is not None:
        return Steps(grid.partition, values)
    return Piecewise(grid.panels, grid.orders, values, mesh)


def resolve(mesh: Mesh, compute: Callable[[Grid], Array], what: str, scale: float = 0) -> Family:
    """Refine until the columns that ``compute(grid)`` gives describe the same functions.

    Changes are measured relative to the largest value, or to `scale` if that is larger.
    """

    def change(new: tuple[Grid, Array], old: tuple[Grid, Array]) -> float:
        difference = interpolate(*new).evaluate(old[0].points) - old[1]
        if mesh.curves:  # the last panels before a singularity cannot converge, and hardly matter
            widths = np.repeat(old[0].panels[0].volumes, old[0].orders[0])
            difference = difference[widths > _NEGLIGIBLE_PANEL * mesh.domain.volume]
        return float(np.abs(difference).max() / (max(np.abs(new[1]).max(), scale) or 1))

    found = refine(mesh, lambda grid: (grid, compute(grid)), change)
    return interpolate(*found.checked(what), found.mesh)


@dataclass(frozen=True)
class NodeIntervals(Partition):
    """The intervals of a large graph's nodes. Quadrature uses only the middle of each."""

    count: int
    domain = UNIT_INTERVAL

    @cached_property
    def _cells(self) -> Cells:
        return Cells.regular(UNIT_INTERVAL, self.count)

    @property
    def corners(self) -> tuple[Array, Array]:
        return self._cells.corners

    @property
    def volumes(self) -> Array:
        return np.full(self.count, 1 / self.count)

    def locate(self, points: Array) -> Array:
        return self._cells.locate(points)


def node_intervals(n: int) -> Partition:
    """Return the intervals of n nodes."""
    return Cells.regular(UNIT_INTERVAL, n) if n <= _RESOLVED_NODES else NodeIntervals(n)


def node_function(intervals: Partition, values: Array) -> Function:
    """Return the function that has one given value on each node."""
    return Member(Steps(intervals, values[:, None]))


def by_node(
    action: Callable[[Array], Array], intervals: Partition, grid: Grid, values: Array
) -> Array:
    """Apply a map of the nodes' values to the means, over each node, of columns on a grid."""
    from scipy.sparse import csr_array

    if grid.partition == intervals:
        return action(values)
    node = intervals.locate(grid.points)
    shape = len(intervals), len(grid)
    means = csr_array((grid.weights * len(intervals), (node, np.arange(len(grid)))), shape)
    return action(means @ values)[node]


def broadcasting(f: Function) -> Callable[[Array], Array]:
    """Let a function on a line take arrays of any shape."""
    return lambda x: values_at(f, np.ravel(x)).reshape(np.shape(x))


def interpolant(mesh: Mesh, on_grid: Callable[[Grid], Array]) -> Callable[[Array], Array]:
    """Return a quick stand-in for a function whose values each cost an integral."""
    return broadcasting(resolve(mesh, lambda grid: on_grid(grid)[:, None], "The density")[0])
