"""The whole analysis of a graph."""

from __future__ import annotations

from typing import TYPE_CHECKING

import numpy as np
from numpy.typing import ArrayLike

from .. import limits
from ..errors import InputError, warn, whole_number
from ..spaces.domains import Array
from . import parts, wording
from .communities import ConnectedComponent
from .graph import Graph, has_edges
from .result import GraphAnalysis

if TYPE_CHECKING:
    import networkx
    from scipy.sparse import csr_array, sparray

# Without a given number, the search ends at so many clusters, or at so many nodes times clusters.
_MOST_CLUSTERS, _MOST_ENTRIES, _ALWAYS_SEARCHED = 256, 32_000_000, 16


def analyze_graph(
    graph: Graph | ArrayLike | sparray | networkx.Graph,
    clusters: int | None = None,
    *,
    directed: bool | None = None,
    weight: str | None = "weight",
) -> GraphAnalysis:
    r"""Find the communities of a graph, their number, and the flow between them.

    The nodes are clustered by the leading eigenfunctions of the regularised walk
    :math:`(D + \tau)^{-1} A`, where D holds the degrees. Its singular functions are used instead if
    they explain the edges better, as for a directed cycle of groups or the sides of a bipartite
    graph. Loops, small components and pendant trees do not take part, and uneven weights are
    damped. The printed result says what was chosen.

    Parameters
    ----------
    graph : Graph, or anything that `Graph` takes
        The network.
    clusters : int, optional
        The number of clusters. By default it is the number of values that stand above those of a
        random graph with the same degrees, so it is 1 for such a graph.
    directed : bool, optional
        As for `Graph`, if the network is not a `Graph` yet.
    weight : str or None, optional
        The edge attribute or the column that holds the weights, likewise.

    Returns
    -------
    GraphAnalysis
        The clusters and the spectrum, and on demand the graphon.

    References
    ----------
    * T. Qin and K. Rohe, "Regularized spectral clustering under the degree-corrected stochastic
      blockmodel", NeurIPS (2013).
    * A. Saade, F. Krzakala and L. Zdeborová, "Spectral clustering of graphs with the Bethe
      Hessian", NeurIPS (2014).

    Examples
    --------
    >>> edges = to.Graphon.blocks([[0.3, 0.03], [0.03, 0.3]]).sample_graph(200, rng=0)
    >>> clustering = to.analyze_graph(edges).clustering
    >>> clustering.n_clusters, clustering.transition_matrix.diagonal().round(1)
    (2, array([0.9, 0.9]))
    """
    if not isinstance(graph, Graph):
        graph = Graph(graph, directed, weight=weight)
    elif directed not in (None, graph.directed) or weight != "weight":
        raise InputError(
            "A Graph has its direction and its weights already. Give directed= and weight= to "
            "Graph or read_graph, where it is made."
        )
    clusters = None if clusters is None else whole_number(clusters, "clusters")
    weights, scale = parts.damped(graph.adjacency)
    links = weights + weights.T if graph.directed else weights
    _check_size(np.diff(links.indptr), clusters)
    most = int(np.clip(_MOST_ENTRIES // len(graph), _ALWAYS_SEARCHED, _MOST_CLUSTERS))
    members = parts.large_components(links, clusters, most)

    components, places = [], []

    def include(nodes: Array) -> None:
        core, place = np.unique(parts.anchors(links, nodes, clusters), return_inverse=True)
        inside = parts.subgraph(weights, core)
        both = parts.subgraph(links, core) if graph.directed else inside
        components.append(ConnectedComponent(inside, both, 2 * clusters if clusters else most))
        places.append(place)

    for nodes in members:
        include(nodes)
    for nodes in _further_members(links, members, components, clusters):
        members.append(nodes)
        include(nodes)
    counts = _share_out(clusters, components) if clusters else [None] * len(components)
    divisions = [component.divide(k) for component, k in zip(components, counts)]

    shares = [each.memberships(division) for each, division in zip(components, divisions)]
    memberships = _side_by_side(len(graph), members, places, shares)
    is_clustered = memberships.any(axis=1)
    set_aside = np.flatnonzero(has_edges(graph) & ~is_clustered)
    labels = memberships[is_clustered].argmax(axis=1)
    # Nothing ties these nodes to any cluster, so the best guess is the clusters' share of nodes.
    memberships[set_aside] = np.bincount(labels) / len(labels)
    labels = np.where(memberships.any(axis=1), memberships.argmax(axis=1), -1)
    order = np.argsort(np.unique(labels[labels >= 0], return_index=True)[1])

    pendant = sum(len(nodes) - each.size for nodes, each in zip(members, components))
    choices = (
        *wording.preparation(graph, scale, pendant),
        *wording.method(graph, components, divisions, clusters),
    )
    doubts = wording.doubts(components, divisions, clusters)
    for doubt in doubts:
        warn(doubt)
    return GraphAnalysis(
        graph=graph,
        memberships=memberships[:, order],
        functions=_side_by_side(len(graph), members, places, [d.functions for d in divisions]),
        is_singular=any(division.is_singular for division in divisions),
        set_aside=set_aside,
        choices=choices,
        warnings=(*doubts, *wording.cautions(components, divisions, len(set_aside), labels)),
    )


def _check_size(degrees: Array, clusters: int | None) -> None:
    linked = np.count_nonzero(degrees)
    if not linked:
        raise InputError("The graph has no edge between two nodes, so it has no communities.")
    if clusters and clusters > linked:
        raise InputError(
            f"clusters is {clusters}, but only {linked} nodes have an edge to another node. "
            "Ask for fewer."
        )
    what, remedy = "nodes times clusters", "Ask for fewer clusters."
    limits.check(len(degrees) * (clusters or 1), limits.MEMBERSHIPS, what, remedy)


def _further_members(
    links: csr_array,
    members: list[Array],
    components: list[ConnectedComponent],
    clusters: int | None,
) -> list[Array]:
    """Return small components for the clusters that the large ones show no sign of."""
    if clusters is None or clusters <= sum(each.supported for each in components):
        return []
    taken = {nodes[0] for nodes in members}
    others = [
        each for each in parts.large_components(links, None, clusters) if each[0] not in taken
    ]
    if not others:
        return []
    shown = sum(max(each.supported, each.singular_count()) for each in components)
    return others[: max(clusters - shown, 0)]


def _share_out(clusters: int, components: list[ConnectedComponent]) -> list[int | None]:
    """Give each component one cluster, and each further one where the next value is highest."""
    counts = [1] * len(components)

    def claim(i: int) -> tuple[float, float]:
        values = components[i].above_noise
        value = values[counts[i]] if counts[i] < len(values) else 0
        return value, components[i].size / counts[i]

    for _ in range(clusters - len(components)):
        counts[max(range(len(counts)), key=claim)] += 1
    return list(counts)


def _side_by_side(n: int, members: list[Array], places: list[Array], tables: list[Array]) -> Array:
    """Join the components' columns in one table, which is zero outside each component."""
    joined, start = np.zeros((n, sum(table.shape[1] for table in tables)), np.float32), 0
    for nodes, place, table in zip(members, places, tables):
        joined[nodes, start : start + table.shape[1]] = table[place]
        start += table.shape[1]
    return joined
