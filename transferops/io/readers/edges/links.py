"""From a table to the links of a graph. The table is a list of edges or an adjacency matrix."""

from __future__ import annotations

import re
from collections.abc import Hashable, Sequence
from dataclasses import dataclass, replace

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc
from numpy.typing import NDArray
from scipy.sparse import coo_array, csgraph

from ....errors import FormatError, InputError
from ....networks.edges import EdgeList, Links, edge_list
from ....networks.graph import Graph, other_direction
from ....notes import NoteKind, note_kind
from ....recordings.time.axis import TimeAxis
from ....recordings.time.units import StepLike
from ....recordings.time.windows import parse_window
from ....tables import counted
from ..columns.table import Table, quote
from ..series.time_columns import find_time_axis, table_axis
from .cells import (
    INTEGER,
    as_integers,
    check_weights,
    holds_numbers,
    node_names,
    numbers,
    only_columns,
)
from .names import given_names, named_ends
from .request import Request
from .roles import WEIGHT_REMEDY, Roles, find_roles
from .table import matches, rows_of, texts

# Among names that are integers, these stand for no node. Among other names, NA may be Namibia.
_PLACEHOLDER = r"^(?i:na|nan|n/a|#n/a|null|none|<na>|\\N|[-?.])$"
# Other names are probably damaged if at least this share of the names are integers.
_INTEGER_SHARE = 0.9
# A square table of numbers that is no larger than this could also be a few edges.
_MAX_EDGE_COLUMNS = 4
# An edge list seldom has more columns than this if all of them hold numbers.
_WIDE_COLUMNS = 8
# A few edges are easily typed in a circle, as in a-b, b-c, c-a, with no direction in mind.
_MIN_CIRCULATING_EDGES = 50
# Numbers from here on may be dates, as 202401 or a spreadsheet's days are.
_LEAST_DATE = 3000
_TIME_REMEDY = "Name the column of the times with --time."


def table_links(table: Table, above: Sequence[str], request: Request) -> Links:
    """Return the links in a table. `above` are the comments, which may declare a kind of graph."""
    if request.source is None and request.target is None and (links := _matrix(table)):
        if request.weight not in (None, False):
            raise InputError("this is an adjacency matrix, so --weight can only be none.")
        return links
    return listed_edges(table, above, request).links


@dataclass(frozen=True, eq=False)
class ListedEdges:
    """The edges of a table, all together and one by one, and the row that each comes from."""

    links: Links
    edges: EdgeList
    table: Table
    roles: Roles
    rows: NDArray[np.intp] | slice


def listed_edges(table: Table, above: Sequence[str], request: Request) -> ListedEdges:
    """Read a table that has one edge in each row."""
    if len(table.columns) < 2:
        raise FormatError("the table has one column, but an edge needs the names of two nodes.")
    declared = _declared(above)
    roles = find_roles(table, request)
    table = _complete_rows(table, roles)
    ends, names = _numbered(table, roles, two_sides=declared == "bip")
    weights = None if roles.weight is None else _weights(table, roles.weight)
    directed, reason = _stated_direction(table, roles, declared)
    rows: NDArray[np.intp] | slice = slice(None)
    if directed is not None and directed.any() != directed.all():  # Gephi allows both kinds
        back = ~directed & (ends[:, 0] != ends[:, 1])
        ends = np.vstack([ends, ends[back, ::-1]])
        weights = None if weights is None else np.append(weights, weights[back])
        rows = np.append(np.arange(len(back)), np.flatnonzero(back))
    edges = edge_list(ends, weights, None)
    edges = edges if names is None else replace(edges, names=names)
    links = edges.links()
    if request.directed is None:
        links = _with_direction(links, table, roles, directed, reason)
    return ListedEdges(links, edges, table, roles, rows)


def _with_direction(
    links: Links, table: Table, roles: Roles, directed: NDArray[np.bool_] | None, reason: str
) -> Links:
    """Give the links the direction that the file states, if it states one."""
    if directed is None and roles.ends.directed and _circulates(links):
        directed, reason = np.array(True), "the header names a direction, and they form cycles"
    if directed is None:
        return links
    kind = "directed" if directed.any() else "undirected"
    remedy = other_direction(bool(directed.any()))
    table.notes.append(f"The edges were taken as {kind}, because {reason}. {remedy}")
    graph = Graph(links, bool(directed.any()))
    return replace(links, matrix=graph.adjacency, notes=graph.notes, directed=graph.directed)


def _declared(above: Sequence[str]) -> str | None:
    """Return the kind of graph that a file of KONECT or SNAP declares, in KONECT's words."""
    text = "\n".join(above)
    if found := re.search(r"^% *(sym|asym|bip)\b", text, re.MULTILINE):
        return found[1]
    found = re.search(r"^[#%] *(un)?directed\b", text, re.MULTILINE | re.IGNORECASE)
    return None if found is None else "sym" if found[1] else "asym"


def _stated_direction(
    table: Table, roles: Roles, declared: str | None
) -> tuple[NDArray[np.bool_] | None, str]:
    """Return whether the file calls its edges directed, all together or one by one, and how."""
    if (j := roles.kind) is not None:
        kinds = pc.utf8_lower(texts(table, j))
        return np.asarray(pc.not_equal(kinds, "undirected")), f"{table.name(j)} says so"
    if declared:
        return np.array(declared == "asym"), "a comment in the file says so"
    first = roles.times and roles.times[0] < roles.ends.source
    if first and not roles.ends.directed and not table.options.columns:
        return np.array(False), "a time and two nodes are the usual form of contacts"
    return None, ""


def _circulates(links: Links) -> bool:
    """Say whether most nodes lie on directed cycles, which never happens with sorted pairs."""
    matrix = links.matrix
    if matrix.nnz < _MIN_CIRCULATING_EDGES or not (matrix != matrix.T).nnz:
        return False
    components = csgraph.connected_components(matrix, connection="strong")[1]
    return bool(2 * np.bincount(components).max() > len(components))


def _complete_rows(table: Table, roles: Roles) -> Table:
    """Leave out the rows that lack the name of a node, such as a footer."""
    lacking = np.zeros(len(table.lines), bool)
    for j in roles.ends[:2]:
        cells = texts(table, j)
        lacking |= np.asarray(pc.equal(cells, ""))
        if holds_numbers(table, j) and not pc.all(pc.ascii_is_decimal(cells)).as_py():
            is_placeholder = matches(cells, _PLACEHOLDER)
            names = cells.filter(~is_placeholder & ~lacking)
            if matches(names, r"^-?\d").sum() >= _INTEGER_SHARE * len(names):
                lacking |= is_placeholder
    if not lacking.any():
        return table
    if lacking.all():
        raise FormatError("no row names two nodes. Choose the columns with --source and --target.")
    table.alert(
        f"Dropped {counted(int(lacking.sum()), 'row')} without two nodes, the first on line "
        f"{table.lines[int(lacking.argmax())]}."
    )
    return rows_of(table, ~lacking)


def _numbered(
    table: Table, roles: Roles, two_sides: bool
) -> tuple[NDArray[np.integer], Sequence[Hashable] | None]:
    """Return the ends as integers, and the names that those stand for if they are not the names."""
    source, target = (texts(table, j) for j in roles.ends[:2])
    if two_sides:
        table.notes.append("The graph is bipartite, so the names begin with 'left' or 'right'.")
        source = pc.binary_join_element_wise("left", source, " ")
        target = pc.binary_join_element_wise("right", target, " ")
    both = pa.chunked_array(source.chunks + target.chunks)
    if (whole := as_integers(both)) is not None:
        return whole.reshape(2, -1).T, None
    coded = both.dictionary_encode().combine_chunks()
    ends, names = np.asarray(coded.indices).reshape(2, -1).T, coded.dictionary
    is_integer = matches(names, INTEGER)
    if is_integer.mean() >= _INTEGER_SHARE and not is_integer.all():
        row, side = np.argwhere(~is_integer[ends])[0]
        table.alert(
            f"Most names are integers, but {quote(names[ends[row, side]].as_py())} on line "
            f"{table.lines[row]} is not. All names were kept as text."
        )
    _note_similar(table, names)
    # As in Graph.from_edges, the nodes come in the order of their first edge.
    first = np.empty(len(names), np.intp)
    first[ends.ravel()[::-1]] = np.arange(ends.size)[::-1]
    order = np.argsort(first)
    return np.argsort(order).astype(np.int32)[ends], tuple(names.take(order).to_pylist())


def _note_similar(table: Table, names: pa.Array) -> None:
    """Point out names that may be two spellings of one node."""
    if len(pc.utf8_normalize(names, "NFD").unique()) < len(names):
        table.alert(
            "Some names look the same but store their accents in different ways, so they are "
            "different nodes. If they are one, give the file one Unicode form, such as NFC."
        )
    plain = pc.utf8_rtrim(pc.utf8_lower(pc.utf8_normalize(names, "NFKD")), ".")
    codes = np.asarray(plain.dictionary_encode().indices)
    uses = np.bincount(codes)
    if uses.max() > 1:
        first, second = names.filter(codes == uses.argmax())[:2].to_pylist()
        table.notes.append(
            f"{uses[uses > 1].sum():,} names differ from another only in case, Unicode form or a "
            f"final dot, such as {quote(first)} and {quote(second)}. They are different nodes."
        )


def _weights(table: Table, j: int) -> NDArray[np.float64]:
    values = numbers(table, j, WEIGHT_REMEDY)
    check_weights(values, table, j, WEIGHT_REMEDY)
    if (absent := np.isnan(values)).any():
        table.alert(
            f"Gave the weight 1 to {counted(int(absent.sum()), 'row')} without one, the first on "
            f"line {table.lines[int(absent.argmax())]}."
        )
    return np.where(absent, 1.0, values)


def _matrix(table: Table) -> Links | None:
    """Return the links of a table that is an adjacency matrix, and None for any other."""
    n, width = len(table.lines), len(table.columns)
    if n == width + 1 > _MAX_EDGE_COLUMNS + 1 and not any(table.headers):
        top = [texts(table, j)[0].as_py() for j in range(width)]
        if len(set(top)) == width:  # the names are numbers, so they were not seen as a header
            table = replace(rows_of(table, slice(1, None)), headers=[[name] for name in top])
            n -= 1
    if width not in (n, n + 1) or n < 2:
        _refuse_oblong(table)
        return None
    filled = range(width - n, width)
    if not all(holds_numbers(table, j) or not table.sample(j) for j in filled):
        _refuse_oblong(table)
        return None
    columns = [table.name(j) for j in filled] if any(table.headers) else None
    rows = texts(table, 0).to_pylist() if width > n else columns
    if columns and rows and (set(rows) != set(columns) or len(set(rows)) < n):
        _refuse_oblong(table)
        return None
    if n <= _MAX_EDGE_COLUMNS:
        digits = {cell for j in filled for cell in table.sample(j)}
        cells = np.array([texts(table, j).to_pylist() for j in filled])
        plain = (cells == cells.T).all() or digits <= {"0", "1", "0.0", "1.0"}
        is_labelled = width > n and columns
        if not is_labelled and (n < 3 or width > n or not plain or named_ends(columns or [])):
            return None
    if rows and len(set(rows)) < n:
        return None

    place = {name: i for i, name in enumerate(rows or ())}
    remedy = "An adjacency matrix needs numbers of at least 0."
    entries = []
    for k, j in enumerate(filled):
        values = np.nan_to_num(numbers(table, j, remedy), nan=0, posinf=np.inf, neginf=-np.inf)
        check_weights(values, table, j, remedy)
        at = np.flatnonzero(values)
        entries.append((values[at], at, np.full(len(at), place[columns[k]] if columns else k)))
    weights, sources, targets = map(np.concatenate, zip(*entries))
    table.notes[:] = dict.fromkeys(
        note for note in table.notes if note_kind(note) is not NoteKind.DECIMAL_MARK
    )
    table.notes.append("The table is an adjacency matrix, with edges from rows to columns.")
    matrix = coo_array((weights, (sources, targets)), shape=(n, n)).tocsr()
    return Links(matrix, node_names(rows) if rows else range(n))


def _refuse_oblong(table: Table) -> None:
    """Refuse a table of numbers that has the look of a matrix, but cannot be one of adjacency."""
    width, names = len(table.columns), given_names(table.headers)
    is_labelled = any(table.headers) and not table.headers[0] and not holds_numbers(table, 0)
    if named_ends(names[:_WIDE_COLUMNS]) or not (is_labelled or width > _WIDE_COLUMNS):
        return
    if all(holds_numbers(table, j) for j in range(1, width)):
        raise FormatError(
            f"the table has {len(table.lines):,} rows and {width:,} columns of numbers, but an "
            "adjacency matrix has the same nodes in both. If its rows are edges, name the columns "
            "with --source and --target."
        )


def edge_times(listed: ListedEdges, window: StepLike) -> TimeAxis:
    """Return the time of each edge. A window without a unit leaves numbers as they are."""
    table, columns = listed.table, [*listed.roles.times]
    if not columns:
        listing = table.listing(range(len(table.columns)))
        raise FormatError(f"--window needs times, but found none among {listing}. {_TIME_REMEDY}")
    axis, may_be_dates = None, False
    if len(columns) == 1 and holds_numbers(table, columns[0]):
        values = numbers(table, columns[0], _TIME_REMEDY)
        axis = table_axis(table, columns, values)
        may_be_dates = bool(table.headers[columns[0]] and (values >= _LEAST_DATE).any())
    if axis is None or (may_be_dates and parse_window(window).unit):
        own = replace(only_columns(table, columns), options=replace(table.options, time=[*columns]))
        if (found := find_time_axis(own, list(range(len(columns))))) is not None:
            axis = replace(found, columns=[columns[j] for j in found.columns])
    if axis is None:
        raise FormatError(f"column {table.listing(columns)} holds no times. {_TIME_REMEDY}")
    table.notes.append(f"The times are from column {table.listing(axis.columns)}.")
    return axis[listed.rows]
