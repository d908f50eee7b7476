"""A sequence of graphs, whose nodes may come and go: its views and its regularised spectra."""

from __future__ import annotations

from collections.abc import Hashable, Sequence
from functools import cache, partial
from itertools import pairwise
from typing import TYPE_CHECKING

import numpy as np

from ..errors import InputError
from ..networks import parts
from ..networks.edges import Links
from ..networks.graph import Graph, GraphWeight, has_edges
from ..networks.process import GraphProcess, indicators, node_masses
from ..networks.spectrum import (
    REGULARIZATION,
    NormalizedAdjacency,
    bethe_hessian_spectrum,
    noise_margin,
)
from ..operators.process import BoundProcess
from ..runtime.caching import cached_property
from ..spaces.domains import Array
from ..spaces.families import Family
from ..spaces.functions import FunctionLike, values_at
from ..spaces.l2 import L2, reciprocal, whiten
from ..spaces.partitions import Labelling, Partition
from ..spaces.piecewise import Steps, node_function
from ..spectral.gap import MOST_CLUSTERS, noise_level
from ..spectral.tridiagonal import Tridiagonal
from ..tables import counted
from .projection import Projected
from .views import (
    Discretized,
    Items,
    Locate,
    SlowPart,
    Solution,
    StepSpectra,
    on_nodes,
    padded,
    shrunk,
    space_name,
)

if TYPE_CHECKING:
    from scipy.sparse import csr_array

# Each graph gives this many more functions than there are clusters, rounded up to a multiple of it.
_SPARE_FUNCTIONS = 4
# A neighbour's function with a smaller squared norm on a graph rests on a few edges, and is damped.
_LEAST_SQUARED_NORM = 0.1
# So is one on nodes with less than this share of the mean degree, which hang together by chance.
_TRUSTED_DEGREE = 0.35
# Among many random graphs, some pass the margin of the noise that suits one. So a community that
# most graphs do not have must pass this many times that margin.
_CAUTION = 2.5

_TELEPORTATION = 0.1  # times the mean degree, as in the regularised walk of `analyze_graph`


class Edges:
    """One graph as a distribution of pairs, with damped weights and without loops."""

    def __init__(self, graph: Graph, step: int) -> None:
        weights, self.scale = parts.damped(graph.adjacency)
        if not weights.nnz:
            raise InputError(f"Graph {step} has only loops, so it has no clusters. Leave it out.")
        self.directed, self.total = graph.directed, float(weights.sum(dtype=float))
        self.weights = weights
        self.starts, self.ends = (weights.sum(axis, dtype=float) / self.total for axis in (1, 0))
        self.nodes = np.flatnonzero(self.starts + self.ends)
        self.count = self.total**2 / float(np.sum(weights.data**2, dtype=float))

    @property
    def _among_its_nodes(self) -> csr_array:
        return parts.subgraph(self.weights, self.nodes)

    def communities(self) -> tuple[int, int]:
        """Count the values above those of a random graph with the same degrees, and far above."""
        found = bethe_hessian_spectrum(self._among_its_nodes, not self.directed, MOST_CLUSTERS)
        margin = noise_margin(len(self.nodes), self.directed) - 1
        excess = (np.abs(found.values) - 1) / margin
        return max(int(np.sum(excess > 1)), 1), max(int(np.sum(excess > _CAUTION)), 1)

    def functions(self, k: int) -> tuple[Array, Array]:
        """Return k leading singular functions where the edges start, and k where they end."""
        rows, columns = (_regularized(each)[self.nodes] for each in (self.starts, self.ends))
        scaled = NormalizedAdjacency(
            self._among_its_nodes,
            rows * self.total,
            columns * self.total if self.directed else None,
        )
        sides = []
        for vectors, masses in zip(scaled.leading(k, by_modulus=True).sides, (rows, columns)):
            sides.append(np.zeros((len(self.starts), min(k, vectors.shape[1])), np.float32))
            sides[-1][self.nodes] = vectors[:, :k] / np.sqrt(masses)[:, None]
        return sides[0], sides[-1]

    def covariance(self, start: Array, end: Array) -> Array:
        """Return the covariances of functions at the two ends of a random edge."""
        products = start.T @ (self.weights @ end) / self.total
        return products - np.outer(self.starts @ start, self.ends @ end)

    def singular_values(self, functions: Array) -> Array:
        """Return those of the walk on the span of the functions, without the constant."""
        bases = []
        for masses in (self.starts, self.ends):
            centered = functions - masses @ functions
            squares, rotation = np.linalg.eigh((centered.T * masses) @ centered)
            basis = rotation / np.sqrt(np.maximum(squares, _LEAST_SQUARED_NORM))
            own = centered[masses > 0]
            bases.append(shrunk(basis, _TRUSTED_DEGREE * own.T @ own / len(own)))
        matrix = bases[0].T @ self.covariance(functions, functions) @ bases[1]
        return np.minimum(np.linalg.svd(matrix, compute_uv=False), 1)


class RegularizedGraphs:
    """All graphs of an evolution. Each gives a few functions, whose span serves from then on."""

    def __init__(self, graphs: Sequence[Graph], intervals: Partition) -> None:
        self._graphs, self._intervals = list(map(Edges, graphs, range(len(graphs)))), intervals
        self._of_width = cache(self._slow_part)

    @property
    def choices(self) -> tuple[str, ...]:
        """Sentences on how the graphs were changed for the clustering."""
        damping = "Uneven weights are damped by a logarithm, and loops are left out."
        return (
            f"For the clusters, {REGULARIZATION:g} times the mean degree is added to each degree.",
            *[damping] * any(graph.scale is not None for graph in self._graphs),
        )

    @cached_property
    def _communities(self) -> Array:
        usual, cautious = np.array([graph.communities() for graph in self._graphs]).T
        return np.maximum(cautious, np.minimum(usual, np.quantile(usual, 0.25, method="lower")))

    def slow_part(self, clusters: int | None) -> SlowPart:
        """Return enough for so many clusters, or to choose their number."""
        wanted = clusters or min(int(self._communities.max()), MOST_CLUSTERS)
        return self._of_width(_SPARE_FUNCTIONS * (1 - -wanted // _SPARE_FUNCTIONS))

    def _slow_part(self, width: int) -> SlowPart:
        graphs = self._graphs
        own = [graph.functions(width) for graph in graphs]
        # A graph is judged on its neighbours' functions, which are not fitted to its own noise,
        # and on those of its own that stand above that noise.
        values, noise = [], []
        for t, graph in enumerate(graphs):
            used = {s: width for s in (t - 1, t + 1) if 0 <= s < len(graphs)}
            used[t] = self._communities[t] if used else width
            functions = np.hstack(
                [f[:, :k] for s, k in used.items() for f in own[s][: 1 + graphs[s].directed]]
            )
            values.append(graph.singular_values(functions.astype(float)))
            noise.append(noise_level(functions.shape[1], graph.count))
        pairs = np.array([graph.count for graph in graphs])
        spectra = StepSpectra(padded(values, width), pairs, np.array(noise), self._communities)

        starts = [[(graph.starts, sides[0])] for graph, sides in zip(graphs, own)]
        ends = [[(graph.ends, sides[1])] for graph, sides in zip(graphs, own)]
        bases = [_orthonormal(a + b) for a, b in zip([*starts, []], [[], *ends])]
        steps = [graph.covariance(*pair) for graph, pair in zip(graphs, pairwise(bases))]
        reduced = Discretized(Tridiagonal(steps), lambda t, x: Steps(self._intervals, bases[t] @ x))
        return SlowPart(spectra, reduced.slow_functions(width))


def _regularized(masses: Array) -> Array:
    return masses + REGULARIZATION * masses[masses > 0].mean()


def _orthonormal(sides: Sequence[tuple[Array, Array]]) -> Array:
    """Join the masses and the functions of the graphs that meet in a view."""
    masses = np.mean([each for each, _ in sides], axis=0)
    functions = np.hstack([each for _, each in sides]).astype(float)
    return functions @ whiten((functions.T * _regularized(masses)) @ functions)


class GraphStep(GraphProcess):
    """The walk on one graph of a sequence, which may also jump to any of the `targets`.

    It jumps as if every node had further edges, whose weights add up to `teleportation` times the
    mean degree. From a node that no edge leaves, it always jumps.
    """

    def __init__(
        self, graph: Graph, view: int, start: L2, targets: Array, teleportation: float
    ) -> None:
        self.graph, self.weight, self._matrix = graph, GraphWeight(graph), graph.adjacency
        degrees = self._matrix.sum(axis=1)
        totals = degrees + teleportation * degrees[degrees > 0].mean()
        self._inverse_degrees = reciprocal(totals)[:, None]
        self._jumping = np.where(totals > 0, (totals - degrees) * reciprocal(totals), 1)
        self._jump = targets / targets.sum()
        self._masses = values_at(start.density, self.weight.intervals.centers) / len(graph)
        following = self.backward(self._masses[:, None])[:, 0]
        self._spaces = start, self._space(following, space_name(view + 1)), False

    starting_from = BoundProcess.starting_from

    def forward(self, values: Array) -> Array:
        jumps = np.outer(self._jumping, self._jump @ values)
        return self._inverse_degrees * (self._matrix @ values) + jumps

    def backward(self, masses: Array) -> Array:
        jumps = np.outer(self._jump, self._jumping @ masses)
        return self._matrix.T @ (self._inverse_degrees * masses) + jumps

    def flows(self, sets: Labelling) -> Array:
        member = indicators(sets.locate(self.weight.intervals.centers), len(sets))
        return member.T @ (self._masses[:, None] * self.forward(member.toarray()))

    def __eq__(self, other: object) -> bool:
        return self is other

    __hash__ = GraphProcess.__hash__


class GraphViews:
    """The `Views` and the `Method` of graphs, which stay sparse.

    A view's items are the nodes that have an edge in its step. The last two views share theirs.
    """

    is_network, has_trajectories, points = True, False, None

    def __init__(
        self,
        graphs: Sequence[Graph],
        reference: FunctionLike | None,
        teleportation: float | None = None,
    ) -> None:
        graphs = _on_all_nodes(graphs)
        self.nodes, self.n_items, self.method = graphs[0].nodes, len(graphs[0]), self
        self._intervals = GraphWeight(graphs[0]).intervals
        self._present = [np.flatnonzero(has_edges(graph)) for graph in graphs]
        self._present.append(self._present[-1])
        self.notes: tuple[str, ...] = ()
        if teleportation is None:
            teleportation, self.notes = _choose_teleportation(graphs)
        start, self.processes = self._first_space(graphs[0], reference), list[GraphStep]()
        for view, graph in enumerate(graphs):
            targets = np.zeros(len(graph))
            targets[self._present[view]] = targets[self._present[view + 1]] = 1
            self.processes.append(GraphStep(graph, view, start, targets, teleportation))
            start = self.processes[-1].end_space
        self._regularized = cache(partial(RegularizedGraphs, graphs, self._intervals))

    def _first_space(self, graph: Graph, reference: FunctionLike | None) -> L2:
        masses = np.zeros(len(graph))
        masses[self._present[0]] = 1
        if reference is not None:
            masses = node_masses(reference, GraphWeight(graph))
        return L2(node_function(self._intervals, masses / masses.mean()), name=space_name(0))

    @property
    def choices(self) -> tuple[str, ...]:
        return self._regularized().choices

    @property
    def description(self) -> str:
        return f"{counted(len(self.processes), 'graph')} on {counted(self.n_items, 'node')}"

    def projected(self, functions: Family, choice: str) -> Projected:
        return Projected(self.processes, functions, choice)

    def leading(self, k: int) -> Solution:
        spaces = [self.processes[0].start_space, *(step.end_space for step in self.processes)]
        masses = [values_at(space.density, self._intervals.centers) for space in spaces]
        walks = [(step.forward, step.backward) for step in self.processes]
        discretized = on_nodes(walks, masses, partial(Steps, self._intervals))
        if not discretized.matrix.count:
            raise InputError("The graphs have only one node, so there are no spatial values.")
        return Solution(discretized, discretized.leading(k))

    def slow_part(self, clusters: int | None) -> SlowPart:
        return self._regularized().slow_part(clusters)

    def items(self, view: int) -> Items:
        return Items(self._intervals.centers[self._present[view]], self._present[view])

    def support(self, view: int) -> tuple[Array, Array]:
        points = self.items(view).points
        return points, np.full(len(points), 1 / len(points))

    def carried(self, step: int, locate: Locate, count: int) -> tuple[Array, Array]:
        """A node keeps its place, so the clusters of graphs are followed by their members."""
        staying = np.intersect1d(self._present[step], self._present[step + 1], assume_unique=True)
        points = self._intervals.centers[staying]
        return points, np.eye(count)[locate(points)]


def _on_all_nodes(graphs: Sequence[Graph]) -> list[Graph]:
    """Give every graph the nodes of all, in the order in which they first occur."""
    from scipy.sparse import csr_array

    for step, graph in enumerate(graphs):
        if not graph.n_edges:
            raise InputError(f"Graph {step} has no edges, so it makes no step. Leave it out.")
    place: dict[Hashable, int] = {}
    if all(graph.nodes == graphs[0].nodes for graph in graphs):
        return list(graphs)
    places = [
        np.fromiter((place.setdefault(name, len(place)) for name in graph.nodes), np.intp)
        for graph in graphs
    ]
    names, found = tuple(place), []
    for graph, own in zip(graphs, places):
        edges = graph.adjacency.tocoo()
        matrix = csr_array((edges.data, (own[edges.row], own[edges.col])), (len(names),) * 2)
        found.append(Graph(Links(matrix, names, graph.notes, graph.directed)))
    return found


def _choose_teleportation(graphs: Sequence[Graph]) -> tuple[float, tuple[str, ...]]:
    from scipy.sparse.csgraph import connected_components

    broken = sum(connected_components(g.adjacency, connection="strong")[0] > 1 for g in graphs)
    if not broken:
        return 0.0, ()
    return _TELEPORTATION, (
        f"In {broken:,} of the {counted(len(graphs), 'graph')}, some nodes are absent or cannot be "
        f"reached. So the walk may also jump to any node, with {_TELEPORTATION:g} times the weight "
        "of the mean degree.",
    )
