"""The discretization of expressions in graphs, which multiplies by sparse matrices only."""

from __future__ import annotations

from dataclasses import dataclass

from .. import limits
from ..operators.base import Operator
from ..operators.discretization import Discretization, NodalValues
from ..operators.expressions import leaves, unwrapped
from ..operators.integral import KernelOperator, KernelVariant
from ..operators.process import Process
from ..operators.transfer import Transfer
from ..spaces.domains import Array
from ..spaces.l2 import reciprocal
from ..spaces.nodes import by_node
from ..spaces.partitions import Partition
from .graph import GraphWeight
from .process import GraphProcess


@dataclass(frozen=True, eq=False)
class SparseValues(NodalValues):
    """A column holds values on a grid that has at least one point in each of the `intervals`."""

    intervals: Partition

    def koopman(self, process: Process, values: Array) -> Array:
        assert isinstance(process, GraphProcess)
        return by_node(process.forward, self.intervals, self.grid, values)

    def perron_frobenius(self, process: Process, values: Array) -> Array:
        assert isinstance(process, GraphProcess)
        return by_node(process.backward, self.intervals, self.grid, values)

    def reweighted(self, process: Process, values: Array) -> Array:
        start, end = (
            s.density.on_grid(self.grid) for s in (process.start_space, process.end_space)
        )
        return reciprocal(end)[:, None] * self.perron_frobenius(process, start[:, None] * values)

    def integral(self, operator: KernelOperator, values: Array) -> Array:
        assert isinstance(operator.function, GraphWeight)
        matrix = operator.function.graph.adjacency
        if isinstance(operator, KernelVariant) and operator.is_adjoint:
            matrix = matrix.T
        return by_node(matrix.dot, self.intervals, self.grid, values) / len(self.intervals)


def is_matrix_free(on: Discretization) -> bool:
    """Say whether the columns belong to a graph that is too large for a dense matrix."""
    return isinstance(on, SparseValues) and len(on.intervals) > limits.DENSE_GRAPH_NODES


def has_large_graph(operator: Operator) -> bool:
    """Say whether an expression is one in graphs that are too large for a dense matrix."""
    return len(nodes_in(operator) or ()) > limits.DENSE_GRAPH_NODES


def nodes_in(operator: Operator) -> Partition | None:
    """Return the intervals of the nodes, if all kernels in an expression are graphs of one size."""
    weights = []
    for leaf in map(unwrapped, leaves(operator)):
        if isinstance(leaf, Transfer):
            weights.append(leaf.process.weight if isinstance(leaf.process, GraphProcess) else None)
        elif isinstance(leaf, KernelOperator):
            weights.append(leaf.function if isinstance(leaf.function, GraphWeight) else None)
    found = {len(weight.intervals): weight.intervals for weight in weights if weight}
    return found.popitem()[1] if len(found) == 1 and all(weights) else None
