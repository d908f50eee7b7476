"""The step function of a graph's weights, which stays sparse."""

from __future__ import annotations

from functools import cached_property

from .. import limits
from ..spaces.domains import UNIT_INTERVAL, Array
from ..spaces.mesh import Mesh
from ..spaces.nodes import node_intervals
from ..spaces.piecewise import partition_mesh
from .bivariate import BivariateFunction
from .graph import Graph


class GraphWeight(BivariateFunction):
    """The function that equals the weight from node i to node j on their two intervals."""

    domain = UNIT_INTERVAL

    def __init__(self, graph: Graph) -> None:
        self.graph, self.intervals = graph, node_intervals(len(graph))

    @cached_property
    def mesh(self) -> Mesh:
        return partition_mesh(self.intervals)

    @cached_property
    def is_symmetric(self) -> bool:
        matrix = self.graph.adjacency
        return not self.graph.directed or not (matrix != matrix.T).nnz

    def at_pairs(self, x: Array, y: Array) -> Array:
        return self.graph.adjacency[self.intervals.locate(x), self.intervals.locate(y)]

    def table(self, x: Array, y: Array) -> Array:
        limits.check_dense_graph(len(self.graph))
        return self.graph.adjacency[self.intervals.locate(x)][:, self.intervals.locate(y)].toarray()
