"""Functions on the nodes of a graph, as step functions: node i of n is [i / n, (i + 1) / n)."""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np

from ..runtime.caching import cached_property
from .domains import UNIT_INTERVAL, Array
from .function_sets import Member
from .functions import Function
from .partitions import Cells, Partition
from .piecewise import Steps
from .quadrature import Grid

# Up to so many nodes, quadrature has enough points to resolve a formula inside each of them.
_RESOLVED_NODES = 500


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
