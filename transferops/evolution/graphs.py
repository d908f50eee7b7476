"""The views of a sequence of graphs, whose nodes may come and go."""

from __future__ import annotations

from collections.abc import Hashable, Sequence
from functools import cache, partial

import numpy as np

from ..errors import InputError
from ..networks.edges import Links
from ..networks.graph import Graph, GraphWeight, has_edges
from ..networks.process import GraphProcess, indicators, node_masses
from ..operators.process import BoundProcess
from ..spaces.domains import Array
from ..spaces.families import Family
from ..spaces.functions import FunctionLike, values_at
from ..spaces.l2 import L2, reciprocal
from ..spaces.partitions import Labelling
from ..spaces.piecewise import Steps, node_function
from ..tables import counted
from .graph_spectra import RegularizedGraphs
from .projection import Projected
from .views import Items, Locate, SlowPart, Solution, on_nodes, space_name

_TELEPORTATION = 0.1  # times the mean degree, as in the regularised walk of `analyze_graph`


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
