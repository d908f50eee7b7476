"""The figure of a graph's adjacency matrix."""

from __future__ import annotations

from typing import TYPE_CHECKING, Literal

import numpy as np

from ..errors import InputError
from ..networks.graph import Graph
from ..networks.result import GraphAnalysis
from ..spaces.domains import Array
from . import style
from .scene import refuse

if TYPE_CHECKING:
    from matplotlib.axes import Axes

# Nodes are pooled in at most this many cells along each axis, so that each covers a pixel or more.
_MAX_CELLS = 250
# A sparse graph gets fewer cells, so that a cell holds this many edges on average and is visible.
_EDGES_PER_CELL, _MIN_CELLS = 0.25, 100
# More names than this would overlap along an axis.
_MAX_NAMED_NODES = 36


def adjacency(
    source: GraphAnalysis | Graph,
    *,
    order: Literal["cluster", "position"] = "cluster",
    ax: Axes | None = None,
) -> Axes:
    """Draw the adjacency matrix, with the edges from each node (row) to each node (column).

    In a graph of more than 250 nodes, each cell shows the mean weight between two runs of nodes.

    Parameters
    ----------
    source : GraphAnalysis or Graph
        The result of `analyze_graph`, or a graph, whose nodes are drawn in their own order.
    order : {"cluster", "position"}, default "cluster"
        How the nodes of an analysis are sorted: by cluster and then by falling degree, or by their
        position in the graphon. Squares mark the clusters, and nodes without edges come last.
        Sorted by position, the matrix is turned so that its axes are those of `graphon`.
    ax : matplotlib.axes.Axes, optional
        The axes to draw on. By default a new figure is created.

    Returns
    -------
    matplotlib.axes.Axes
        The axes that were drawn on.

    Examples
    --------
    >>> edges = to.Graphon.blocks([[0.3, 0.02], [0.02, 0.3]]).sample_graph(100, rng=0)
    >>> to.plot.adjacency(to.analyze_graph(edges)).get_xlabel()
    'to node, by cluster'
    """
    from matplotlib.ticker import EngFormatter

    graph = source.graph if isinstance(source, GraphAnalysis) else source
    if not isinstance(graph, Graph):
        raise refuse(source, "the result of analyze_graph, or a Graph")
    if order not in ("cluster", "position"):
        raise InputError(f"order must be 'cluster' or 'position', not {order!r}.")
    if order == "position" and source is graph:
        raise InputError("A Graph has no positions. Pass the result of analyze_graph.")
    n, ax = len(graph), style.axes(ax, 5.0, 4.0)
    nodes, name = np.arange(n), "node"
    if isinstance(source, GraphAnalysis):
        nodes, name = _sorted_nodes(source, order), f"node, by {order}"
    values = _pooled(graph, nodes)
    colors = style.edge_intensities(values)
    ends = -0.5, n - 0.5
    labels = f"to {name}", f"from {name}"
    if order == "position":
        values, labels = values.T, labels[::-1]
    drawn = ax.imshow(values, origin="lower", extent=ends * 2, interpolation="nearest", **colors)
    ax.set_aspect("auto")  # with a fixed aspect, the layout can push a label off the figure
    ax.yaxis.set_inverted(order == "cluster")
    style.color_bar(ax, drawn, "weight" if len(values) == n else "mean weight")
    if isinstance(source, GraphAnalysis) and order == "cluster":
        _mark_clusters(ax, source.clustering.sizes)
    style.label(ax, *labels)
    for axis in (ax.xaxis, ax.yaxis):
        if n <= _MAX_NAMED_NODES:
            style.name_ticks(axis, (str(graph.nodes[i]) for i in nodes))
            axis.set_tick_params(labelsize="xx-small", length=0, rotation=90 * (axis is ax.xaxis))
        else:
            style.whole_ticks(axis)
            axis.set_major_formatter(EngFormatter(sep=""))  # 200k fits where 200000 does not
    return ax


def _sorted_nodes(result: GraphAnalysis, order: str) -> Array:
    if order == "position":
        return np.argsort(result.positions, kind="stable")
    matrix, labels = result.graph.adjacency, np.asarray(result.clustering.labels)
    return np.lexsort((-matrix.sum(axis=0) - matrix.sum(axis=1), labels, labels < 0))


def _pooled(graph: Graph, nodes: Array) -> Array:
    """Return the mean weight between runs of nodes in this order."""
    from scipy.sparse import csr_array

    n, matrix = len(graph), graph.adjacency
    cells = int(np.clip(np.sqrt(matrix.nnz / _EDGES_PER_CELL), _MIN_CELLS, _MAX_CELLS))
    cells = n if n <= _MAX_CELLS else cells
    cell = np.arange(n) * cells // n
    mean = csr_array((1 / np.bincount(cell)[cell], (cell, nodes)), shape=(cells, n))
    return np.asarray((mean @ matrix @ mean.T).toarray())


def _mark_clusters(ax: Axes, sizes: Array) -> None:
    from matplotlib.patches import Rectangle

    color = style.colors(2)[1]
    for start, size in zip(np.cumsum(sizes) - sizes - 0.5, sizes) if len(sizes) > 1 else ():
        ax.add_patch(Rectangle((start, start), size, size, fill=False, ec=color, lw=0.8))
