"""The process of a finite graph, whose integrals are sums over its edges."""

from __future__ import annotations

from collections.abc import Hashable
from functools import cached_property
from typing import TYPE_CHECKING

import numpy as np

from .. import limits
from ..errors import InputError, warn
from ..kernels.bivariate import Blocks
from ..kernels.markov_chain import MarkovChain
from ..operators.integrals import integrate_moments
from ..spaces.domains import Array
from ..spaces.function_sets import Functions
from ..spaces.functions import Function
from ..spaces.l2 import L2, reciprocal
from ..spaces.mesh import Mesh, refine
from ..spaces.nodes import by_node, node_function
from ..spaces.partitions import Labelling
from ..spaces.quadrature import Grid
from ..spectral.galerkin import Moments
from ..tables import counted
from .graph import Graph, GraphWeight, has_edges

if TYPE_CHECKING:
    from scipy.sparse import csr_array

_INVARIANT = 1e-9  # relative change under which a step leaves the masses as they were
_TOLERANCE, _MOST_CYCLES = 1e-13, 100  # of the iteration for the invariant masses
_POLISHING_STEPS = 30  # steps of the walk make the small masses accurate, and positive
_MOST_FACTORIZED = 20_000  # nodes; the sparse factors of a larger graph may not fit in memory


class GraphProcess:
    """The `Process` of the random walk on a graph, with a reference density mu.

    A walk stays at a node with no edges, and such a node has no mass by default. From a dangling
    node, which edges only enter, it jumps to any node that has an edge.
    """

    lag = 1

    def __init__(self, graph: Graph, mu: Function | None = None) -> None:
        self.graph, self.weight = graph, GraphWeight(graph)
        self._matrix = graph.adjacency
        if not self._matrix.nnz:
            raise InputError("The graph has no edges, so there is no random walk on it.")
        degrees = self._matrix.sum(axis=1)
        self._inverse_degrees = reciprocal(degrees)[:, None]
        linked = has_edges(graph)
        self._isolated = np.flatnonzero(~linked)
        self._dangling = np.flatnonzero(linked & (degrees == 0))
        self._jump = linked / linked.sum()

        masses = self._default_masses(degrees) if mu is None else node_masses(mu, self.weight)
        if dangling := int(np.count_nonzero(masses[self._dangling])):
            warn(
                f"No edge leaves {counted(dangling, 'node')}, such as "
                f"{graph.nodes[self._dangling[0]]!r}. From there the walk jumps to any node that "
                "has an edge."
            )
        self._masses = masses / masses.sum()
        following = self.backward(self._masses[:, None])[:, 0]
        if np.allclose(following, self._masses, rtol=_INVARIANT, atol=0):
            self.start_space = self.end_space = self._space(self._masses, "π")
            self.reversible = (mu is None and not graph.directed) or self._is_balanced()
        else:
            self.start_space = self._space(self._masses, "μ")
            self.end_space, self.reversible = self._space(following, "ν"), False

    def forward(self, values: Array) -> Array:
        """Multiply columns, with one row for each node, by the matrix of the walk's steps."""
        image = self._matrix @ values
        image *= self._inverse_degrees
        image[self._dangling] = self._jump @ values if len(self._dangling) else 0
        image[self._isolated] = values[self._isolated]
        return image

    def backward(self, masses: Array) -> Array:
        """Multiply such columns by the transposed matrix, which moves masses one step."""
        image = self._matrix.T @ (self._inverse_degrees * masses)
        if len(self._dangling):
            image += np.outer(self._jump, masses[self._dangling].sum(axis=0))
        image[self._isolated] = masses[self._isolated]
        return image

    def _space(self, masses: Array, name: str) -> L2:
        return L2(node_function(self.weight.intervals, masses * len(masses)), name=name)

    def _default_masses(self, degrees: Array) -> Array:
        if self.weight.is_symmetric:
            return degrees
        if not self._is_irreducible():
            reason = "cannot go from every node to every node, so it has no unique positive"
        elif (masses := self._invariant_masses()) is None:
            reason = "mixes too slowly to compute its"
        else:
            return masses
        warn(
            f"The walk {reason} invariant density. The reference density is uniform; pass "
            "reference= for another."
        )
        return self._jump

    def _is_irreducible(self) -> bool:
        """Say whether the walk joins all nodes that have edges, counting its jumps."""
        from scipy.sparse.csgraph import connected_components

        count, part = connected_components(self._matrix, connection="strong")
        if not len(self._dangling):
            return bool(count == len(self._isolated) + 1)
        starts = np.repeat(part, np.diff(self._matrix.indptr))
        is_closed = np.ones(count, bool)
        is_closed[starts[starts != part[self._matrix.indices]]] = False
        return bool(is_closed.sum() == len(self._isolated) + len(self._dangling))

    def _invariant_masses(self) -> Array | None:
        from scipy.sparse.linalg import LinearOperator, lgmres

        def balance(masses: Array) -> Array:
            return masses - self.backward(masses[:, None])[:, 0] + self._jump * masses.sum()

        n, failed = len(self.graph), True
        if n > limits.DENSE_GRAPH_NODES:
            system = LinearOperator((n, n), balance, dtype=float)
            masses, failed = lgmres(system, self._jump, rtol=_TOLERANCE, maxiter=_MOST_CYCLES)
        if failed:
            if n > _MOST_FACTORIZED:
                return None
            masses = self._expected_visits()
        masses = np.maximum(masses, 0)[:, None]
        for _ in range(_POLISHING_STEPS):
            masses = self.backward(masses)
        return masses[:, 0]

    def _expected_visits(self) -> Array:
        """Count the visits to each node between two jumps, or two departures from one node."""
        from scipy.sparse import eye_array
        from scipy.sparse.linalg import spsolve

        steps, start = self._matrix.multiply(self._inverse_degrees).tocsr(), self._jump
        if not len(self._dangling):
            hub = int(steps.sum(axis=0).argmax())
            start = steps[[hub]].toarray()[0]
            steps.data[steps.indptr[hub] : steps.indptr[hub + 1]] = 0
        return spsolve((eye_array(len(start)) - steps.T).tocsc(), start)

    def _is_balanced(self) -> bool:
        """Test detailed balance on a random function, which is almost surely enough."""
        f, masses = np.random.default_rng(0).random((len(self.graph), 1)), self._masses[:, None]
        return np.allclose(masses * self.forward(f), self.backward(masses * f), _INVARIANT, 0)

    @property
    def nodes(self) -> tuple[Hashable, ...]:
        return self.graph.nodes

    @property
    def mesh(self) -> Mesh:
        return self.weight.mesh

    @cached_property
    def _dense_steps(self) -> Blocks:
        limits.check_dense_graph(len(self.graph))
        return Blocks(self.weight.intervals, self.forward(np.eye(len(self.graph))))

    def markov_chain(self, grid: Grid) -> MarkovChain:
        return MarkovChain(self._dense_steps, grid)

    def moments(self, functions: Functions) -> Moments:
        def step(values: Array, grid: Grid) -> Array:
            return by_node(self.forward, self.weight.intervals, grid, values)

        return integrate_moments(step, self.end_space, self.start_space, self.mesh, functions)

    def flows(self, sets: Labelling) -> Array:
        member = indicators(sets.locate(self.weight.intervals.centers), len(sets))
        starts = member.T.multiply(self._masses).tocsr()
        flows = (starts.multiply(self._inverse_degrees.T) @ (self._matrix @ member)).toarray()
        flows += np.outer(starts[:, self._dangling].sum(axis=1), self._jump @ member)
        return flows + np.diag(starts[:, self._isolated].sum(axis=1))

    def __eq__(self, other: object) -> bool:
        if not isinstance(other, GraphProcess):
            return NotImplemented
        return self.graph is other.graph and (
            self is other or self.start_space == other.start_space
        )

    def __hash__(self) -> int:
        return id(self.graph)

    def __repr__(self) -> str:
        return repr(self.graph)


def node_masses(mu: Function, weight: GraphWeight) -> Array:
    """Return the integral of a density over each node."""

    def integrals(grid: Grid) -> Array:
        values = mu.on_grid(grid)
        if np.iscomplexobj(values) or not (values.min() >= 0 and 0 < values.max() < np.inf):
            raise InputError("A reference density must be positive or zero on every node.")
        node = weight.intervals.locate(grid.points)
        return np.bincount(node, values * grid.weights, len(weight.graph))

    return refine(weight.mesh | mu.mesh, integrals).value


def indicators(labels: Array, count: int) -> csr_array:
    """Return the sparse matrix with a 1 in row i and column ``labels[i]``, unless that is -1."""
    from scipy.sparse import csr_array

    rows = np.flatnonzero(labels >= 0).astype(np.int32)
    entries = np.ones(len(rows), np.float32), (rows, labels[rows].astype(np.int32))
    return csr_array(entries, (len(labels), count))
