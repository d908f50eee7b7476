"""Finite graphs, stored as sparse matrices, and the step function of their weights."""

from __future__ import annotations

from collections.abc import Hashable, Iterable, Sequence
from typing import TYPE_CHECKING

import numpy as np
from numpy.typing import ArrayLike

from .. import limits
from ..errors import InputError
from ..kernels.bivariate import BivariateFunction
from ..runtime.caching import cached_property
from ..spaces.domains import UNIT_INTERVAL, Array
from ..spaces.mesh import Mesh
from ..spaces.piecewise import node_intervals, partition_mesh
from ..tables import counted
from .edges import Links, both_ways, edge_list, read_links

if TYPE_CHECKING:
    import networkx
    import pandas
    from scipy.sparse import csr_array, sparray

_ROUNDING = 1e-12  # relative difference under which the weights of two directions are equal
# In a list of undirected edges, a few pairs may occur in both orders by chance.
_LEAST_RECIPROCITY = 0.01


class Graph:
    r"""A finite graph with a weight :math:`A_{ij} \ge 0` on the edge from node i to node j.

    Its random walk steps with the probability :math:`A_{ij} / \sum_k A_{ik}`. The graph may be
    directed or disconnected, and may have loops and nodes without edges. It stays sparse, and every
    transfer operator takes it. Their functions are step functions on [0, 1], where node i of n is
    the interval [i / n, (i + 1) / n).

    Parameters
    ----------
    data : array_like, sparse matrix, data frame, list of edges or networkx graph
        A square array is an adjacency matrix, also if it is 2 x 2 or 3 x 3. Any other array of 2
        or 3 columns, or a list of such tuples, holds edges as for `from_edges`. A data frame whose
        rows and columns name the nodes is aligned by those names. Any other frame holds edges, in
        the columns "source" and "target", or else in the first two.
    directed : bool, optional
        By default, a matrix is directed if it is not symmetric, a networkx graph says it itself,
        and edges follow the rule of `from_edges`. With False, the weights of the two directions
        are added, unless they are equal for all edges.
    nodes : sequence, optional
        The names of the rows of a matrix. For other data, all nodes in the order that you want.
    weight : str or None, optional
        The edge attribute of a networkx graph, or the column of a frame of edges, that holds the
        weights. With None, or where it is absent, an edge has weight 1.

    Examples
    --------
    >>> graph = to.Graph([("a", "b"), ("b", "c"), ("c", "a"), ("c", "d")], directed=False)
    >>> graph
    <Graph of 4 nodes and 4 edges, undirected>
    >>> graph.nodes, graph.adjacency.sum(axis=1)
    (('a', 'b', 'c', 'd'), array([2., 2., 3., 1.]))
    """

    _names: Sequence[Hashable]

    def __init__(
        self,
        data: ArrayLike | sparray | pandas.DataFrame | networkx.Graph | Graph,
        directed: bool | None = None,
        *,
        nodes: Iterable[Hashable] | None = None,
        weight: str | None = "weight",
    ) -> None:
        if directed not in (None, True, False):
            raise InputError(f"directed must be True, False or None, not {directed!r}.")
        if isinstance(data, Graph):
            names = data._names if nodes is None else read_links(data.adjacency, nodes, None).names
            data = Links(data.adjacency, names, data.notes, data.directed)
        links = data if isinstance(data, Links) else read_links(data, nodes, weight)
        if not len(links.names):
            raise InputError("The graph has no nodes. Give at least one edge, or pass nodes=.")
        matrix, self._directed, notes = _oriented(links, directed)
        matrix.sort_indices()
        index = np.int32 if max(matrix.nnz, len(links.names)) < 2**31 else np.int64
        self._parts = matrix.data, np.asarray(matrix.indices, index), matrix.indptr.astype(index)
        self._names, self._notes = links.names, (*links.notes, *notes)

    @classmethod
    def from_edges(
        cls,
        edges: ArrayLike | Iterable[Sequence[Hashable]],
        weights: ArrayLike | None = None,
        directed: bool | None = None,
        nodes: Iterable[Hashable] | None = None,
    ) -> Graph:
        """Return the graph of a list of edges. The weights of a repeated edge are added.

        Parameters
        ----------
        edges : array_like or iterable
            Rows of (source, target) or (source, target, weight). A name is any hashable value.
        weights : array_like, optional
            One weight for each edge. The default is 1.
        directed : bool, optional
            By default this is guessed, and `notes` says how. The graph is undirected if every edge
            is listed in both directions with the same weight, or if under 1% of them are listed in
            both directions. Otherwise it is directed.
        nodes : sequence, optional
            All nodes in the order that you want, also those without edges. By default whole
            numbers are sorted, and other names come in the order of their first edge.

        Returns
        -------
        Graph
            The graph.

        Examples
        --------
        >>> to.Graph.from_edges([(7, 3), (3, 5)], [2, 1], directed=True).adjacency.toarray()
        array([[0., 1., 0.],
               [0., 0., 0.],
               [2., 0., 0.]])
        """
        return cls(edge_list(edges, weights, nodes).links(), directed)

    @cached_property
    def nodes(self) -> tuple[Hashable, ...]:
        """The names of the nodes, in the order of the rows of `adjacency`."""
        return tuple(self._names)

    @property
    def adjacency(self) -> csr_array:
        """The weights, as a read-only sparse matrix. It is symmetric for an undirected graph."""
        from scipy.sparse import csr_array

        for part in self._parts:
            part.flags.writeable = False
        # A new matrix around the same arrays, so that no caller can insert entries into ours.
        matrix = csr_array(self._parts, shape=(len(self),) * 2)
        matrix.has_canonical_format = True
        return matrix

    @property
    def directed(self) -> bool:
        """Whether edges have a direction."""
        return self._directed

    @property
    def notes(self) -> tuple[str, ...]:
        """Sentences on what was merged, dropped or guessed when the graph was made."""
        return self._notes

    @cached_property
    def n_edges(self) -> int:
        """The number of edges. An undirected edge counts once, and so does a loop."""
        matrix = self.adjacency
        loops = int(np.count_nonzero(matrix.diagonal()))
        return int(matrix.nnz if self.directed else (matrix.nnz + loops) // 2)

    @cached_property
    def _places(self) -> dict[Hashable, int]:
        return {name: i for i, name in enumerate(self._names)}

    def index(self, nodes: Iterable[Hashable]) -> Array:
        """Return the rows of `adjacency` that belong to some nodes.

        Parameters
        ----------
        nodes : iterable
            Names of nodes.

        Returns
        -------
        ndarray of int
            The place of each in `nodes`.

        Examples
        --------
        >>> to.Graph([("a", "b"), ("b", "c")]).index(["c", "a"])
        array([2, 0])
        """
        if isinstance(nodes, str) or not isinstance(nodes, Iterable):
            raise InputError(f"Give a list of nodes, such as [{nodes!r}].")
        try:
            return np.fromiter((self._places[name] for name in nodes), np.intp)
        except (KeyError, TypeError) as error:
            raise InputError(
                f"The graph has no node {error}. Its names begin with {tuple(self._names[:3])}."
            ) from None

    def __len__(self) -> int:
        return len(self._names)

    def __repr__(self) -> str:
        size = f"{counted(len(self), 'node')} and {counted(self.n_edges, 'edge')}"
        return f"<Graph of {size}, {'directed' if self.directed else 'undirected'}>"


def with_notes(graph: Graph, notes: Iterable[str]) -> Graph:
    """Return a graph that shares the matrix, and has these notes in place of its own."""
    other = Graph.__new__(Graph)
    vars(other).update(vars(graph), _notes=tuple(notes))
    return other


def has_edges(graph: Graph) -> Array:
    """Say for each node whether an edge starts or ends there."""
    found = np.diff(graph.adjacency.indptr) > 0
    if graph.directed:
        found[graph.adjacency.indices] = True
    return found


def _oriented(links: Links, directed: bool | None) -> tuple[csr_array, bool, list[str]]:
    """Decide whether the graph is directed, and make its matrix symmetric if it is not."""
    matrix, notes = links.matrix, list[str]()
    directed = links.directed if directed is None else bool(directed)
    if directed or links.directed is False:
        return matrix, bool(directed), notes
    reverse, loops = matrix.T.tocsr(), np.count_nonzero(matrix.diagonal())
    if _same_weights(matrix, reverse):
        if links.is_list and matrix.nnz > loops:
            notes.append(
                "Every edge is listed in both directions, and counts as one undirected edge."
            )
        np.maximum(reverse.data, matrix.data, out=reverse.data)  # they may differ by rounding
        return reverse, False, notes
    if directed is None and not links.is_list:
        return matrix, True, notes
    mutual = matrix.astype(bool).multiply(reverse.astype(bool)).nnz - loops
    del reverse
    if directed is None:
        share = mutual / (matrix.nnz - loops)
        directed = bool(share >= _LEAST_RECIPROCITY)
        notes.append(
            f"The edges were taken as {'directed' if directed else 'undirected'}, because "
            f"{f'{share:.1%}' if mutual else 'none'} of them are also listed in reverse"
            f"{', but with other weights' if share == 1 else ''}. {other_direction(directed)}"
        )
    if directed:
        return matrix, True, notes
    if mutual:
        notes.append(
            f"The weights of two directions were added for {counted(mutual // 2, 'edge')}."
        )
    return both_ways(matrix), False, notes


def _same_weights(matrix: csr_array, other: csr_array) -> bool:
    return (
        np.array_equal(matrix.indptr, other.indptr)
        and np.array_equal(matrix.indices, other.indices)
        and (
            np.array_equal(matrix.data, other.data)
            or np.allclose(matrix.data, other.data, rtol=_ROUNDING, atol=0)
        )
    )


def other_direction(directed: bool) -> str:
    """Tell how to overrule a guess of the direction, in Python and in the command."""
    flag = "--no-directed" if directed else "--directed"
    return f"If that is wrong, pass directed={not directed} or {flag}."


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
