"""The walk on a finite graph, and its discretization by sparse matrices."""

from __future__ import annotations

from collections.abc import Hashable
from dataclasses import dataclass
from typing import TYPE_CHECKING

import numpy as np

from .. import limits
from ..errors import InputError, warn
from ..kernels.bivariate import Blocks
from ..kernels.markov_chain import MarkovChain
from ..operators.action import NodalValues, act
from ..operators.base import Operator
from ..operators.discretization import (
    DEFAULT_VALUES,
    Discretization,
    MatrixSpectrum,
    Modes,
    SpectralProblem,
    check_lost_mass,
    check_solution,
    offered_by,
)
from ..operators.expressions import leaves, unwrapped
from ..operators.integral import KernelOperator, KernelVariant, kernel_function
from ..operators.nystrom import NodalCoordinates, Nystrom
from ..operators.process import BoundProcess, bind_process
from ..operators.projection import integrate_moments
from ..operators.transfer import Transfer, adjacency_weight
from ..runtime.caching import cached_property
from ..spaces.callables import FunctionLike
from ..spaces.domains import UNIT_INTERVAL, Array
from ..spaces.families import Family
from ..spaces.functions import Function, as_function, mesh_of, values_on
from ..spaces.l2 import L2, base_of, reciprocal, weights_on
from ..spaces.mesh import Mesh, refine
from ..spaces.partitions import Labelling, Partition
from ..spaces.piecewise import Steps, by_node, node_function
from ..spaces.quadrature import Grid
from ..spectral import krylov
from ..spectral.galerkin import Moments
from ..spectral.gap import noise_of_graph
from ..tables import counted
from .graph import Graph, GraphWeight, has_edges

if TYPE_CHECKING:
    from scipy.sparse import csr_array
    from scipy.sparse.linalg import LinearOperator

_NODES_PER_VALUE = 4  # for more values than this share of the nodes, a dense solver is quicker
_CONVERGED = 1e-7  # a larger residual, relative to the largest value, gets a warning
_UNIQUE = 1e-5  # a random function must be recovered this well from its image
_INVARIANT = 1e-9  # relative change under which a step leaves the masses as they were
_TOLERANCE, _MOST_CYCLES = 1e-13, 100  # of the iteration for the invariant masses
_POLISHING_STEPS = 30  # steps of the walk make the small masses accurate, and positive
_MOST_FACTORIZED = 20_000  # nodes; the sparse factors of a larger graph may not fit in memory


class GraphProcess(BoundProcess):
    """The random walk on a graph, with a reference density mu.

    A walk stays at a node with no edges, and such a node has no mass by default. From a dangling
    node, which edges only enter, it jumps to any node that has an edge.
    """

    def __init__(self, graph: Graph, mu: FunctionLike | None = None) -> None:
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
            space = self._space(self._masses, "π")
            self._spaces = space, space, (mu is None and not graph.directed) or self._is_balanced()
        else:
            self._spaces = self._space(self._masses, "μ"), self._space(following, "ν"), False

    def starting_from(self, reference: FunctionLike) -> BoundProcess:
        return GraphProcess(self.graph, reference)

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
    def graph_noise(self) -> float:
        return noise_of_graph(self.graph.adjacency)

    @property
    def discretization(self) -> Discretization:
        return OnNodes(self.weight.intervals)

    @property
    def mesh(self) -> Mesh:
        return self.weight.mesh

    @cached_property
    def _dense_steps(self) -> Blocks:
        limits.check_dense_graph(len(self.graph))
        return Blocks(self.weight.intervals, self.forward(np.eye(len(self.graph))))

    def markov_chain(self, grid: Grid) -> MarkovChain:
        return MarkovChain(self._dense_steps, grid)

    def moments(self, functions: Family) -> Moments:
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


def node_masses(reference: FunctionLike, weight: GraphWeight) -> Array:
    """Return the integral of a density over each node."""
    mu = as_function(reference, UNIT_INTERVAL)

    def integrals(grid: Grid) -> Array:
        values = values_on(mu, grid)
        if np.iscomplexobj(values) or not (values.min() >= 0 and 0 < values.max() < np.inf):
            raise InputError("A reference density must be positive or zero on every node.")
        node = weight.intervals.locate(grid.points)
        return np.bincount(node, values * grid.weights, len(weight.graph))

    return refine(weight.mesh | mesh_of(mu), integrals).value


def indicators(labels: Array, count: int) -> csr_array:
    """Return the sparse matrix with a 1 in row i and column ``labels[i]``, unless that is -1."""
    from scipy.sparse import csr_array

    rows = np.flatnonzero(labels >= 0).astype(np.int32)
    entries = np.ones(len(rows), np.float32), (rows, labels[rows].astype(np.int32))
    return csr_array(entries, (len(labels), count))


@dataclass(frozen=True, eq=False)
class SparseValues(NodalValues):
    """A column holds values on a grid that has at least one point in each of the `intervals`."""

    intervals: Partition

    @property
    def is_matrix_free(self) -> bool:
        return len(self.intervals) > limits.DENSE_GRAPH_NODES

    def koopman(self, process: BoundProcess, values: Array) -> Array:
        assert isinstance(process, GraphProcess)
        return by_node(process.forward, self.intervals, self.grid, values)

    def perron_frobenius(self, process: BoundProcess, values: Array) -> Array:
        assert isinstance(process, GraphProcess)
        return by_node(process.backward, self.intervals, self.grid, values)

    def reweighted(self, process: BoundProcess, values: Array) -> Array:
        start, end = (
            values_on(s.density, self.grid) for s in (process.start_space, process.end_space)
        )
        return reciprocal(end)[:, None] * self.perron_frobenius(process, start[:, None] * values)

    def integral(self, operator: KernelOperator, values: Array) -> Array:
        weight = kernel_function(operator)
        assert isinstance(weight, GraphWeight)
        matrix = weight.graph.adjacency
        if isinstance(operator, KernelVariant) and operator.is_adjoint:
            matrix = matrix.T
        return by_node(matrix.dot, self.intervals, self.grid, values) / len(self.intervals)


@dataclass(frozen=True, eq=False)
class OnNodes(Nystrom):
    """The discretization of graphs of one size: a value for each node, and if large no matrix."""

    intervals: Partition

    @property
    def is_matrix_free(self) -> bool:  # type: ignore[override]
        return len(self.intervals) > limits.DENSE_GRAPH_NODES

    def serves(self, operator: Operator) -> bool:
        parts = map(unwrapped, leaves(operator))
        offers = [offered_by(A) for A in parts if isinstance(A, (Transfer, KernelOperator))]
        return all(
            isinstance(o, OnNodes) and len(o.intervals) == len(self.intervals) for o in offers
        )

    def columns(self, grid: Grid) -> SparseValues:
        return SparseValues(grid, self.intervals)

    def modes(self, problem: SpectralProblem) -> Modes:
        operator, k = problem.operator, problem.k
        A = NodeMatrix(operator, problem.right_space, self)
        size = min(len(A.source), len(A.target))
        if k is not None and k > size:
            raise InputError(
                f"k is {k}, but the walk visits only {size} nodes of the graph, so there are no "
                "more values than that."
            )
        k = k or min(DEFAULT_VALUES, size)
        is_few = self.is_matrix_free and _NODES_PER_VALUE * k < size
        spectrum = MatrixSpectrum(
            problem, k, A.linear() if is_few else A.dense(), A.source, A.target
        )
        if problem.which:
            check_lost_mass(
                np.delete(weights_on(base_of(operator.source), A.grid), A.target.kept).sum()
            )
        errors = spectrum.residuals * (spectrum.sensitivity.conditions if is_few else 1)
        if errors.max() > _CONVERGED * max(spectrum.scale, 1):
            warn(
                f"The values did not converge, and may be wrong by {errors.max():.1e}. They lie "
                "very close together, as on a long path, or are ill-conditioned."
            )
        error = max(float(errors.max()), spectrum.scale * float(np.finfo(float).eps))
        source = NodalCoordinates(operator.source, A.grid)
        return spectrum.modes(error, lambda left: source.interpolate(A.adjoint_values(left)))

    def solve(self, operator: Operator, f: Function) -> Function:
        A, hermitian = NodeMatrix(operator, operator.source, self), operator.is_self_adjoint
        if not self.is_matrix_free and len(A.source) == len(A.target) == len(A.grid):
            return super().solve(operator, f)
        matrix, image = A.linear(), A.target.vectors(values_on(f, A.grid)[:, None])[:, 0]
        u, residual = krylov.least_norm(matrix, image, hermitian)
        check_solution(operator, True, residual)
        trial = np.random.default_rng(0).standard_normal(len(A.source))
        lost = np.linalg.norm(krylov.least_norm(matrix, matrix @ trial, hermitian)[0] - trial)
        check_solution(operator, bool(lost < _UNIQUE * np.linalg.norm(trial)), residual)
        return Steps(self.intervals, A.source.values(u[:, None]))[0]


class NodeMatrix:
    """An operator from orthonormal coordinates of `start`. Nodes with no mass are left out."""

    def __init__(self, operator: Operator, start: L2, nodes: OnNodes) -> None:
        self.operator, self.grid = operator, Grid.midpoints(nodes.intervals)
        self._on = nodes.columns(self.grid)
        self.source = NodalCoordinates(start, self.grid, drops_massless=True)
        self.target = NodalCoordinates(operator.target, self.grid, drops_massless=True)

    def _product(self, vectors: Array) -> Array:
        return self.target.vectors(act(self.operator, self.source.values(vectors), self._on))

    def adjoint_values(self, vectors: Array) -> Array:
        """Return the values at the nodes of the images under the operator's own adjoint."""
        return act(self.operator.adjoint, self.target.values(vectors), self._on)

    def dense(self) -> Array:
        """Return the matrix."""
        limits.check(len(self.grid), limits.QUADRATURE_NODES, "nodes", "Ask for fewer values.")
        return self._product(np.eye(len(self.source)))

    def linear(self) -> LinearOperator:
        """Return the matrix, known only by its products."""
        own, used = (weights_on(s, self.grid) for s in (self.operator.source, self.source.space))
        ratios = (own * reciprocal(used))[:, None]
        return krylov.linear_operator(
            (len(self.target), len(self.source)),
            self._product,
            lambda vectors: self.source.vectors(ratios * self.adjoint_values(vectors)),
        )


bind_process.register(Graph, GraphProcess)
adjacency_weight.register(Graph, GraphWeight)
offered_by.register(GraphWeight, lambda weight: OnNodes(weight.intervals))
