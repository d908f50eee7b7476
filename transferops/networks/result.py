"""The result of `analyze_graph`."""

from __future__ import annotations

from collections.abc import Hashable, Iterable, Iterator, Sequence
from dataclasses import dataclass, replace
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from .. import limits
from ..errors import InputError
from ..kernels.graphon import Graphon
from ..operators.dynamics import KnownDynamics
from ..operators.transfer import Koopman, Reweighted
from ..portable import Portable
from ..presentation import (
    Block,
    Cover,
    Labels,
    Overview,
    Plot,
    Presentation,
    Result,
    Sentences,
    plain,
)
from ..runtime.caching import cached_property
from ..spaces.domains import Array
from ..spaces.piecewise import Steps, node_function, node_intervals
from ..spectral.clustering import NodeClustering, clusters_of
from ..spectral.decompositions import EigenDecomposition, SingularValueDecomposition, system_of
from ..spectral.regions import NearestCenter
from ..tables import counted, table_of
from .graph import Graph
from .graphons.estimation import GraphonEstimate, estimate_graphon
from .process import GraphProcess

_SHOWN = 10  # values in the summary
_CYCLE_SHARE = 0.5  # a cluster leads to another if more than this share of its steps go there
_PAIRS_AT_ONCE = 1_000_000  # bounds the temporary arrays while the table of all pairs is filled


class Communities(NodeClustering):
    """Clusters whose embedding is their memberships, so that each node is in its likeliest one."""

    def _shares_at(self, points: ArrayLike) -> Array:
        shares = clusters_of(self).regions.rule.embedding(points).astype(float)
        return shares / np.maximum(shares.sum(axis=-1, keepdims=True), np.finfo(float).tiny)


@dataclass(frozen=True, eq=False, repr=False)
class GraphAnalysis(Result, Portable):
    """The communities and the spectrum of a graph, with the choices made, and its graphon.

    Printing it gives a summary. Get one from `analyze_graph`.

    Parameters
    ----------
    graph : Graph
        The network.
    memberships : ndarray
        For each node, the probability of each cluster.
    functions : ndarray
        The regularised functions, with one row for each node.
    is_singular : bool
        Whether the clusters come from singular functions, and so need not be communities.
    set_aside : ndarray of int
        The places in `nodes` of the nodes of small components. They took no part in the search,
        and have the label of the largest cluster.
    choices, warnings : tuple of str
        What was chosen and why, and what to be careful about.

    Examples
    --------
    >>> cycle = to.Graphon.blocks([[0, 0.5, 0], [0, 0, 0.5], [0.5, 0, 0]])
    >>> result = to.analyze_graph(cycle.sample_graph(90, rng=0))
    >>> result.cycles, result.decomposition.values.round(2)
    (((0, 1, 2),), array([1., 1., 1.]))
    """

    graph: Graph
    memberships: Array
    functions: Array
    is_singular: bool
    set_aside: Array
    choices: tuple[str, ...]
    warnings: tuple[str, ...]

    @property
    def nodes(self) -> tuple[Hashable, ...]:
        """The names of the nodes, in the order of the labels and the positions."""
        return self.graph.nodes

    @property
    def notes(self) -> tuple[str, ...]:
        """What was merged, dropped or guessed when the graph was made."""
        return self.graph.notes

    @cached_property
    def _process(self) -> GraphProcess:
        """The walk whose step is a random edge, so that it needs no rule for dangling nodes."""
        if not self.graph.directed:
            return GraphProcess(self.graph)
        degrees = self.graph.adjacency.sum(axis=1)
        return GraphProcess(self.graph, node_function(node_intervals(len(degrees)), degrees))

    @cached_property
    def clustering(self) -> Communities:
        """The clusters, as a `Clustering` of nodes.

        Its ``labels`` are in the order of `nodes`, with -1 for a node without edges. It also has
        ``members``, ``sizes``, ``memberships()``, and ``transition_matrix``, which holds the share
        of each cluster's weight that goes to each cluster.
        """
        embedding = Steps(self._process.weight.intervals, self.memberships)
        rule = NearestCenter(embedding, np.eye(len(embedding), dtype=np.float32))
        return Communities(rule, KnownDynamics(Koopman(self._process)))

    @cached_property
    def decomposition(self) -> EigenDecomposition | SingularValueDecomposition:
        """The graph's walk, projected on the constant and on the regularised functions.

        It holds one value for each cluster: eigenvalues of the Koopman operator, or for a directed
        graph singular values of the reweighted operator, with the out-degree as reference density.
        """
        values = np.column_stack([np.ones(len(self.graph)), self.functions])
        weights = self.graph.adjacency.sum(axis=1) + self.graph.adjacency.sum(axis=0)
        values /= np.sqrt(np.einsum("i,ij,ij->j", weights / weights.sum(), values, values))
        dictionary = Steps(self._process.weight.intervals, values)
        walk = (Reweighted if self.graph.directed else Koopman)(self._process).galerkin(
            dictionary.front
        )
        k = min(self.memberships.shape[1], walk.rank)
        if self.graph.directed:
            return walk.svd(k)
        return walk.eig(k, "modulus" if self.is_singular else "largest")

    @cached_property
    def cycles(self) -> tuple[tuple[int, ...], ...]:
        """The cycles of clusters, in which most steps from each cluster lead to the next."""
        flows, found = self.clustering.transition_matrix, []
        for first in range(len(flows)):
            path = [first]
            while flows[path[-1]].max() > _CYCLE_SHARE and len(set(path)) == len(path):
                path.append(int(flows[path[-1]].argmax()))
            if len(path) > 2 and path[-1] == first == min(path):
                found.append(tuple(path[:-1]))
        return tuple(found)

    @cached_property
    def _estimate(self) -> GraphonEstimate:
        """The fit behind `graphon`, `positions` and `probabilities`."""
        return estimate_graphon(self.graph.adjacency, self.graph.directed)

    @property
    def graphon(self) -> Graphon:
        """The graphon on [0, 1] that best explains which edges exist. It is fitted on demand."""
        return self._estimate.graphon

    @property
    def positions(self) -> Array:
        """The position of each node in the `graphon`."""
        return self._estimate.positions

    def probabilities(self, pairs: Iterable[Sequence[Hashable]] | None = None) -> Array:
        """Return the estimated probabilities of edges.

        Parameters
        ----------
        pairs : iterable, optional
            Pairs of names of nodes, from the source to the target. The default is all pairs.

        Returns
        -------
        ndarray
            One value for each pair, or by default a table of shape ``(n, n)``.

        Examples
        --------
        >>> result = to.analyze_graph(to.Graphon(0.3).sample_graph(100, rng=0))
        >>> result.probabilities([(0, 1), (5, 9)]).round(1)
        array([0.3, 0.3])
        """
        if pairs is None:
            n = len(self.graph)
            limits.check(n, limits.PROBABILITY_NODES, "nodes", "Pass the pairs that you want.")
            table, nodes, step = np.empty((n, n)), np.arange(n), 1 + _PAIRS_AT_ONCE // n
            for i in range(0, n, step):
                table[i : i + step] = self._estimate.probabilities(nodes[i : i + step, None], nodes)
            return table
        try:
            rows = pairs.to_numpy() if hasattr(pairs, "to_numpy") else list(pairs)
            if any(isinstance(row, str) for row in rows):
                raise TypeError
            names = [name for source, target in rows for name in (source, target)]
        except (TypeError, ValueError):
            raise InputError("pairs must be a list of (source, target), as in [(0, 1)].") from None
        places = self.graph.index(names)
        return self._estimate.probabilities(places[::2], places[1::2])

    def _presentation(self) -> Presentation:
        return _GraphPresentation(self)


class _GraphPresentation(Presentation):
    """The summary, JSON, labels and report of a `GraphAnalysis`."""

    def __init__(self, result: GraphAnalysis) -> None:
        self.result, self.notes, self.warnings = result, result.notes, result.warnings

    def finding(self) -> tuple[str, ...]:
        graph, clustering = self.result.graph, self.result.clustering
        found = (
            f"The {'directed' if graph.directed else 'undirected'} graph of "
            f"{counted(len(graph), 'node')} and {counted(graph.n_edges, 'edge')} has "
            f"{counted(clustering.n_clusters, 'cluster')}."
        )
        if clustering.n_clusters > 1:
            inside = clustering.populations @ clustering.transition_matrix.diagonal()
            found += f" {inside:.1%} of the edges' weight lies within them."
        loops = (" → ".join(map(str, (*cycle, cycle[0]))) for cycle in self.result.cycles)
        return found, *(f"Most steps follow the cycle of clusters {each}." for each in loops)

    def sections(self, for_page: bool) -> dict[str, Iterable[Block]]:
        return {
            "Clusters": self._clusters(),
            "Spectrum": self._spectrum(),
            "Graphon": self._graphon() if for_page else (),  # the fit is slow
            "What was read and chosen": [
                Sentences("Input", self.notes),
                Sentences("Choices", self.result.choices),
            ],
        }

    def _clusters(self) -> Iterator[Block]:
        clustering = self.result.clustering
        caption = "The adjacency matrix, sorted by cluster and then by falling degree."
        if clustering.n_clusters == 1:
            yield Plot("adjacency", caption)
        else:
            yield Plot("adjacency", caption + " The squares mark the clusters.")
            yield Plot(
                "transition_matrix",
                "The flows between clusters. Each row shows where the edges of one cluster lead.",
            )
        yield replace(table_of(clustering), wide=True)

    def _spectrum(self) -> Iterator[Block]:
        yield Plot(
            "spectrum",
            "The leading values of the walk, with one filled dot for each cluster. Loosely "
            "attached nodes can add large values here, so the clusters are counted on the "
            "regularised walk.",
        )
        kind = "Singular values" if self.result.graph.directed else "Eigenvalues"
        values = system_of(self.result.decomposition).all_values[:_SHOWN]
        yield Sentences(f"{kind} of the projected walk", [", ".join(f"{v:.3f}" for v in values)])

    def _graphon(self) -> Iterator[Block]:
        caption = "The graphon. It gives the probability of an edge between nodes at two positions."
        yield Plot("graphon", caption)
        caption = "The adjacency matrix, sorted by position. Compare it with the graphon."
        yield Plot("adjacency", caption, options={"order": "position"})
        yield Sentences("Graphon", self.result._estimate.notes)

    def document(self) -> dict[str, Any]:
        result, clustering = self.result, self.result.clustering
        return {
            "n_nodes": len(result.graph),
            "n_edges": result.graph.n_edges,
            "directed": result.graph.directed,
            "values": result.decomposition.values.tolist(),
            "n_clusters": clustering.n_clusters,
            "sizes": clustering.sizes.tolist(),
            "populations": clustering.populations.tolist(),
            "transition_matrix": clustering.transition_matrix.tolist(),
            "cycles": list(map(list, result.cycles)),
            "n_isolated": int(np.sum(clustering.labels < 0)),
            "n_set_aside": len(result.set_aside),
            "finding": plain(self.finding()),
            "notes": plain(result.notes),
            "choices": plain(result.choices),
            "warnings": plain(result.warnings),
        }

    def labels(self) -> Labels:
        names, labels = list(map(str, self.result.nodes)), np.asarray(self.result.clustering.labels)
        return Labels(["node", "label"], [[names, labels]], names)

    def cover(self) -> Cover:
        graph = self.result.graph
        facts = {
            "Nodes": f"{len(graph):,}",
            "Edges": f"{graph.n_edges:,}",
            "Directed": "yes" if graph.directed else "no",
            "Clusters": self.result.clustering.n_clusters,
        }
        labels = "the name and cluster of every node. A node without edges has the label −1."
        return Cover("Analysis of a network", facts, labels)

    def overview(self) -> Overview:
        last = Plot("transition_matrix")
        if self.result.clustering.n_clusters == 1:
            last = Plot("adjacency", options={"order": "position"})
        rows = [[Plot("adjacency"), Plot("graphon")], [Plot("spectrum"), last]]
        return Overview(rows, (10.4, 8.4))
