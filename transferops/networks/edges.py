"""From the forms in which people hold a network to one sparse matrix and the names of its nodes."""

from __future__ import annotations

import numbers
from collections.abc import Hashable, Iterable, Sequence
from dataclasses import dataclass, replace
from typing import TYPE_CHECKING, cast

import numpy as np
from numpy.typing import ArrayLike

from ..errors import InputError
from ..spaces.domains import Array
from ..tables import counted

if TYPE_CHECKING:
    import networkx
    import pandas
    from scipy.sparse import csr_array

_END_COLUMNS = (("source", "target"), ("from", "to"), ("src", "dst"))
_IDS_PER_END = 4  # a table of all whole numbers up to the largest is used if it is this small
_DISTINCT_SHARE, _FEWEST_POINTS = 0.9, 20  # of the ends, in an array of measurements
_EDGE_FORM = "Each edge must be (source, target) or (source, target, weight)"


@dataclass(frozen=True)
class Links:
    """The weights as they were given: entry (i, j) sums those from node i to node j."""

    matrix: csr_array
    names: Sequence[Hashable]
    notes: tuple[str, ...] = ()
    directed: bool | None = None  # what the input itself declares
    is_list: bool = False  # a list may give an undirected edge in one direction only

    def noting(self, *notes: str) -> Links:
        """Return the same links with further notes."""
        return replace(self, notes=(*notes, *self.notes))


@dataclass(frozen=True, eq=False)
class EdgeList:
    """Edges one by one: the numbers of their two ends, their weights, and the nodes' names."""

    ends: Array
    weights: Array
    names: Sequence[Hashable]

    def links(self) -> Links:
        """Add the weights of repeated edges."""
        from scipy.sparse import csr_array

        rows, columns = self.ends.T.astype(np.int32)
        matrix = csr_array((self.weights, (rows, columns)), shape=(len(self.names),) * 2)
        notes = []
        if repeats := len(self.ends) - matrix.nnz:
            notes.append(
                f"Repeated edges were merged by adding their weights ({repeats:,} repeats)."
            )
        if zeros := int(np.sum(matrix.data == 0)):
            notes.append(f"Edges of weight 0 were dropped ({zeros:,}).")
            matrix.eliminate_zeros()
        return Links(matrix, self.names, tuple(notes), is_list=True)


def read_links(data: object, nodes: Iterable[Hashable] | None, weight: str | None) -> Links:
    """Tell which form the data has, and read it."""
    if hasattr(data, "is_directed"):
        return _from_networkx(data, nodes, weight)
    if hasattr(data, "columns"):
        return _from_frame(data, nodes, weight)
    if hasattr(data, "tocsr"):
        return _from_matrix(cast(ArrayLike, data), nodes)
    if isinstance(data, (str, bytes, dict)) or not isinstance(data, Iterable):
        raise InputError(
            "A Graph is made from a matrix, a data frame, a list of edges or a networkx graph, not "
            f"from {type(data).__name__}. For a file, use read_graph(path)."
        )
    rows = np.asarray(data) if hasattr(data, "__array__") else list(data)
    if isinstance(rows, list) and all(isinstance(row, tuple) and len(row) < 4 for row in rows):
        return edge_list(rows, None, nodes).links()
    table = _as_table(rows)
    if table.ndim != 2 or (table.shape[1] not in (2, 3) and len(table) != table.shape[1]):
        raise InputError(
            f"The data has shape {table.shape}. An adjacency matrix must be square, and an array "
            "of edges must have one row for each edge, with 2 or 3 columns."
        )
    n = len(table)
    if n != table.shape[1] or (n in (2, 3) and not _are_numbers(table)):
        return edge_list(table, None, nodes).links()
    links = _from_matrix(table, nodes)
    doubt = f"The {n} x {n} array was read as a matrix. For {n} edges, use Graph.from_edges."
    return links.noting(doubt) if n in (2, 3) else links


def edge_list(
    edges: ArrayLike | Iterable[Sequence[Hashable]],
    weights: ArrayLike | None,
    nodes: Iterable[Hashable] | None,
) -> EdgeList:
    """Read rows of two names, and perhaps a weight."""
    if not isinstance(edges, Iterable) or isinstance(edges, (str, bytes)):
        raise InputError(f"{_EDGE_FORM}, in a list or an array. For a file, use read_graph(path).")
    rows = cast(Iterable[Sequence[Hashable]], edges)
    table = _as_table(np.asarray(rows) if hasattr(rows, "__array__") else list(rows))
    table = table if table.size else np.empty((0, 2), int)
    if table.ndim != 2 or table.shape[1] not in (2, 3):
        raise InputError(f"{_EDGE_FORM}, but the edges have shape {table.shape}.")
    if table.shape[1] == 3 and weights is not None:
        raise InputError("The edges have a third column of weights already. Leave out weights=.")
    return _from_ends(table[:, :2], table[:, 2] if table.shape[1] == 3 else weights, nodes)


def _as_table(rows: Array | list[Sequence[Hashable]]) -> Array:
    """Return an array in which every entry keeps its type, also a name that is a tuple."""
    if isinstance(rows, np.ndarray):
        return rows
    try:
        widths = set(map(len, rows))
    except TypeError:
        widths = set()
    if rows and (len(widths) != 1 or isinstance(rows[0], str)):
        raise InputError(
            f"{_EDGE_FORM}, and all rows of edges or of a matrix must be equally long."
        )
    entries = np.fromiter((entry for row in rows for entry in row), object)
    return entries.reshape(len(rows), max(widths, default=2))


def _are_numbers(values: Array, kind: type = numbers.Number) -> bool:
    if values.dtype != object:
        return values.dtype.kind in "biufc"
    return all(issubclass(each, kind) for each in set(map(type, values.flat)))


def _as_weights(values: ArrayLike) -> Array:
    try:
        if np.iscomplexobj(values):
            raise TypeError("they are complex")
        return np.asarray(values, float)
    except (TypeError, ValueError) as error:
        remedy = " For networkx, pass the graph itself." if "'dict'" in str(error) else ""
        raise InputError(f"The weights must be real numbers, but {error}.{remedy}") from None


def _check_weights(weights: Array) -> None:
    if bad := int(np.sum(~np.isfinite(weights))):
        raise InputError(
            f"The graph has {counted(bad, 'missing or infinite weight')}. Give a finite weight to "
            "every edge, and 0 where there is none."
        )
    if bad := int(np.sum(weights < 0)):
        raise InputError(
            f"The graph has {counted(bad, 'negative weight')}, down to {weights.min():.6g}, and a "
            "random walk needs weights of at least 0. Drop those edges, or use absolute values."
        )


def _as_names(nodes: Iterable[Hashable]) -> Sequence[Hashable]:
    if isinstance(nodes, range):
        return nodes
    try:
        names = tuple(nodes.tolist() if hasattr(nodes, "tolist") else nodes)
        distinct = len(set(names))
    except TypeError:
        raise InputError("nodes must be a list of names, such as numbers or texts.") from None
    if distinct < len(names):
        raise InputError(
            f"The {len(names):,} nodes have only {distinct:,} different names. Name each node once."
        )
    return names


def _from_matrix(data: ArrayLike, nodes: Iterable[Hashable] | None) -> Links:
    from scipy.sparse import csr_array

    shape = np.shape(data)
    if len(shape) != 2 or shape[0] != shape[1]:
        raise InputError(
            f"An adjacency matrix must be square, but has shape {shape}. For the two sides B of a "
            "bipartite graph, use scipy.sparse.block_array([[None, B], [B.T, None]])."
        )
    is_plain = isinstance(data, np.ndarray) and data.dtype.kind not in "biu"
    matrix = csr_array(_as_weights(data) if is_plain else data, copy=True)
    matrix.data = _as_weights(matrix.data)
    _check_weights(matrix.data)
    names = range(shape[0]) if nodes is None else _as_names(nodes)
    if len(names) != shape[0]:
        raise InputError(f"The matrix has {shape[0]:,} rows, but nodes has {len(names):,} names.")
    matrix.sum_duplicates()
    matrix.eliminate_zeros()
    return Links(matrix, names)


def _whole_numbers(ends: Array) -> Array | None:
    """Return the names as integers, if all of them are whole numbers that fit."""
    if ends.dtype.kind == "i":
        return ends
    if not _are_numbers(ends, numbers.Real):
        return None
    try:
        with np.errstate(invalid="ignore"):
            whole = ends.astype(np.int64)
    except (OverflowError, ValueError):
        return None
    return whole if np.all(whole == ends) else None


def _numbered(ends: Array) -> tuple[Array, Sequence[Hashable]]:
    """Return the number of each end, and the names: sorted integers, or others as they come."""
    whole = _whole_numbers(ends)
    if whole is None:
        seen: dict[Hashable, int] = {}
        try:
            codes = [seen.setdefault(name, len(seen)) for name in ends.ravel().tolist()]
            is_missing = any(name is None or name != name for name in seen)
        except TypeError:
            is_missing = True
        if is_missing:
            raise InputError("An end of an edge is missing, or is not a name. Drop those edges.")
        if ends.dtype.kind == "f" and len(seen) > max(_DISTINCT_SHARE * ends.size, _FEWEST_POINTS):
            raise InputError(
                "The ends of the edges are fractions that hardly ever repeat, so these are points "
                "and not names of nodes. For a signal, use analyze."
            )
        return np.reshape(codes, ends.shape), tuple(seen)
    if whole.size and whole.min() >= 0 and whole.max() < _IDS_PER_END * whole.size:
        used = np.zeros(int(whole.max()) + 1, bool)  # much quicker than sorting
        used[whole] = True
        if used.all():
            return whole, range(len(used))
        return (np.cumsum(used) - 1)[whole], tuple(np.flatnonzero(used).tolist())
    names, inverse = np.unique(whole, return_inverse=True)
    return inverse.reshape(ends.shape), tuple(names.tolist())


def _from_ends(
    ends: Array, weights: ArrayLike | None, nodes: Iterable[Hashable] | None
) -> EdgeList:
    values = np.ones(len(ends)) if weights is None else _as_weights(weights)
    if values.shape != (len(ends),):
        raise InputError(
            f"There are {len(ends):,} edges, but the weights have shape {values.shape}."
        )
    _check_weights(values)
    codes, names = _numbered(ends)
    if nodes is not None and (given := _as_names(nodes)) != names:
        place = {name: i for i, name in enumerate(given)}
        if unknown := [name for name in names if name not in place]:
            raise InputError(
                f"An edge ends at {unknown[0]!r}, which is not in nodes. Add it there."
            )
        codes, names = np.array([place[name] for name in names], int)[codes], given
    return EdgeList(codes, values, names)


def _from_networkx(
    graph: networkx.Graph, nodes: Iterable[Hashable] | None, weight: str | None
) -> Links:
    rows = [(u, v, found.get(weight, 1)) for u, v, found in graph.edges(data=True)]
    links = edge_list(rows, None, tuple(graph) if nodes is None else nodes).links()
    if weight is not None:
        bare = sum(weight not in found for *_, found in graph.edges(data=True))
        if rows and bare == len(rows) and weight != "weight":
            raise InputError(f"No edge has the attribute {weight!r}. Check weight=, or pass None.")
        if bare == len(rows) and (unused := _numeric_attributes(graph)):
            links = links.noting(
                f"The edge attributes {unused} were not used. To use one as weights, pass weight=."
            )
        if 0 < bare < len(rows):
            links = links.noting(f"Edges with no {weight!r} were given the weight 1 ({bare:,}).")
    if graph.is_directed():
        return replace(links, directed=True)
    return replace(links, matrix=both_ways(links.matrix), directed=False)


def _numeric_attributes(graph: networkx.Graph) -> list[Hashable]:
    """Return the attributes of the first edge that are numbers."""
    first: dict[Hashable, object] = next((found for *_, found in graph.edges(data=True)), {})
    return [name for name, value in first.items() if isinstance(value, numbers.Real)]


def _from_frame(
    frame: pandas.DataFrame, nodes: Iterable[Hashable] | None, weight: str | None
) -> Links:
    columns = list(frame.columns)
    rows = getattr(frame, "index", range(len(frame)))
    is_square = len(rows) == len(columns)
    is_narrow = len(columns) <= 3 or _named_ends(columns) is not None
    if is_narrow and not (is_square and set(map(str, rows)) == set(map(str, columns))):
        is_labelled = any(isinstance(name, str) and name in rows for name in columns)
        if not is_labelled:
            return _from_edge_frame(frame, nodes, weight)
    rows, known = _as_names(rows), {str(name): name for name in rows}
    # A file's header gives texts, where its first column gives numbers.
    names = _as_names([known.get(str(name), name) for name in columns])
    notes = []
    if not set(rows) & set(names):
        if not is_square or rows != tuple(range(len(rows))):
            raise InputError(
                "The frame is no adjacency matrix, since its rows and columns have no name in "
                "common. Put the names in its index, or for edges name two columns 'source' and "
                "'target'."
            )
        rows = names
        notes.append("The rows have no names, so they were taken in the order of the columns.")
    every = tuple(dict.fromkeys((*rows, *names)))
    if len(every) > min(len(rows), len(names)):
        notes.append("Some nodes have only a row or only a column. The other was filled with 0.")
    table = _as_weights(frame.to_numpy())
    i, j = np.nonzero(table)
    ends = np.column_stack([np.fromiter(rows, object)[i], np.fromiter(names, object)[j]])
    links = _from_ends(ends, table[i, j], every if nodes is None else nodes).links()
    return replace(links, is_list=False).noting(*notes)


def _named_ends(columns: Sequence[Hashable]) -> list[Hashable] | None:
    lower = {str(name).lower(): name for name in columns}
    found = ([lower[a], lower[b]] for a, b in _END_COLUMNS if a in lower and b in lower)
    return next(found, None)


def _from_edge_frame(
    frame: pandas.DataFrame, nodes: Iterable[Hashable] | None, weight: str | None
) -> Links:
    columns, notes = list(frame.columns), []
    chosen = [name for name in columns if weight and str(name).lower() == weight.lower()][:1]
    ends = _named_ends(columns) or [name for name in columns if name not in chosen][:2]
    others = [name for name in columns if name not in ends + chosen]
    if len(ends) < 2:
        raise InputError("A frame of edges needs two columns, for the source and the target.")
    if not chosen and weight not in (None, "weight"):
        raise InputError(f"The frame has no column {weight!r}. Its columns are {columns}.")
    if weight and not chosen and others == [2]:  # the columns have no names, as in an array
        chosen, others = others, []
    if others:
        notes.append(f"The columns {others} were not used. To use one as weights, pass weight=.")
    weights = frame[chosen[0]].to_numpy() if chosen else None
    return _from_ends(frame[ends].to_numpy(), weights, nodes).links().noting(*notes)


def both_ways(matrix: csr_array) -> csr_array:
    """Add the weights of the two directions of each edge. A loop counts once."""
    total = matrix + matrix.T
    loops = np.flatnonzero(matrix.diagonal())
    if len(loops):
        total[loops, loops] = matrix.diagonal()[loops]
    return total
