"""Formats that are made for graphs: Matrix Market, and GML, GraphML and GEXF through networkx."""

from __future__ import annotations

import io
import re
from collections import Counter
from collections.abc import Hashable
from dataclasses import replace
from typing import TYPE_CHECKING

import numpy as np
from scipy.io import mminfo, mmread
from scipy.sparse import csr_array

from .... import limits
from ....errors import FormatError, InputError
from ....networks.edges import Links, both_ways, edge_list, read_links
from ....tables import counted
from ..failures import require
from .cells import node_names
from .request import Request

if TYPE_CHECKING:
    import networkx

# A format is recognised within this many characters at the start of a file.
_HEAD_LENGTH = 20_000
_GML_GRAPH = re.compile(r'(?:^[ \t]*|(?<=" ))graph\s*\[', re.MULTILINE)
_FORMATS = {
    "Matrix Market": re.compile(r"\A\s*%%?MatrixMarket", re.IGNORECASE),
    "GraphML": re.compile(r"\A\s*(?=<).*?<(\w+:)?graphml[\s>]", re.DOTALL),
    "GEXF": re.compile(r"\A\s*(?=<).*?<gexf[\s>]", re.DOTALL),
    "GML": _GML_GRAPH,
}
# These formats would otherwise be misread as edge lists.
_NOT_READ = {
    "Pajek": re.compile(r"^\*vertices\s+\d", re.IGNORECASE | re.MULTILINE),
    "DOT": re.compile(r'^\s*(strict\s+)?(di)?graph(\s+(\w+|".*"))?\s*\{', re.MULTILINE),
    "UCINET": re.compile(r"\A\s*dl[\s,]+n\s*=", re.IGNORECASE),
    "GDF": re.compile(r"\A\s*nodedef>"),
}
# The tags of GraphML's ports, and the start of a key that states no type.
_PORT = re.compile(r"(</?(?:\w+:)?)port(?=[\s/>])")
_UNTYPED_KEY = re.compile(r"""<(?:\w+:)?key(?=\s)(?!(?:[^>"']|"[^"]*"|'[^']*')*attr\.type)""")
# The matrix has an entry for each row, so its first line alone could ask for all of the memory.
_MAX_MATRIX_ROWS = 10**8


def graph_format(text: str) -> str | None:
    """Return the name of the format of a text, or None for a table."""
    head = text[:_HEAD_LENGTH]
    if found := next((name for name, mark in _FORMATS.items() if mark.search(head)), None):
        return found
    for name, mark in _NOT_READ.items():
        if mark.search(head):
            raise FormatError(
                f"{name} files are not read. Save it as GraphML, GML or an edge list."
            )
    return None


def file_links(text: str, kind: str, request: Request) -> Links:
    """Return the links in the text of a file of this format."""
    if (request.source, request.target, request.header) != (None, None, None):
        raise InputError(f"--source, --target and --header apply to tables, but this is {kind}.")
    text = text.lstrip()
    if kind != "Matrix Market":
        return _networkx_links(_parse(text, kind), request.weight)
    if request.weight not in (None, False):
        raise InputError("this is a Matrix Market file, so --weight can only be none.")
    return _matrix_market(text)


def _matrix_market(text: str) -> Links:
    # Network Repository writes the first line with one per cent sign.
    raw = b"%%" + text.lstrip("%").encode() + b"\n"
    try:
        rows, columns = mminfo(io.BytesIO(raw))[:2]
        if rows == columns <= _MAX_MATRIX_ROWS:
            matrix = mmread(io.BytesIO(raw))
    except (ValueError, OverflowError, MemoryError) as error:
        raise FormatError(f"the Matrix Market file is damaged: {_reason(error)}.") from error
    if rows != columns:
        raise FormatError(f"the matrix is {rows:,} x {columns:,}, but that of a graph is square.")
    limits.check(rows, _MAX_MATRIX_ROWS, "nodes", "Save the edges as a list.")
    links = read_links(csr_array(matrix), None, None)
    note = "The nodes are numbered from 1, as in the file."
    return replace(links, names=range(1, rows + 1)).noting(note)


def _reason(error: Exception) -> str:
    return " ".join(str(error).split())[:200].rstrip(".") or type(error).__name__


def _parse(text: str, kind: str) -> networkx.Graph:
    nx = require("networkx", kind, "graphs")
    try:
        if kind == "GML":
            # networkx refuses a repeated edge unless the file declares a multigraph.
            text = re.sub(r"^\s*multigraph\s+\d\s*$", "", text, flags=re.M)
            return nx.parse_gml(_GML_GRAPH.sub("graph [ multigraph 1 ", text, 1), label=None)
        # The text is decoded already, so the encoding that it declares no longer holds.
        text = re.sub(r"\A<\?xml.*?\?>", "", text)
        if kind == "GEXF":
            return nx.read_gexf(io.BytesIO(text.encode()))
        # networkx warns that it ignores ports, and that it takes a key without a type as text.
        text = _UNTYPED_KEY.sub(r'\g<0> attr.type="string"', _PORT.sub(r"\1ignored", text))
        return nx.read_graphml(io.BytesIO(text.encode()))
    except Exception as error:  # networkx passes on the errors of XML and of its own conversions
        raise FormatError(f"the {kind} file cannot be read: {_reason(error)}.") from error


def _networkx_links(graph: networkx.Graph, weight: str | int | bool | None) -> Links:
    edges, place = list(graph.edges(data=True)), {node: i for i, node in enumerate(graph)}
    known = sorted({key for *_, data in edges for key in data})
    key = None
    if weight is None:  # Mark Newman's files call the weight "value"
        key = next((k for name in ("weight", "value") for k in known if k.lower() == name), None)
    elif weight is not False and (key := str(weight)) not in known:
        raise InputError(f"no edge has the attribute {key!r}. The attributes are {known}.")
    try:
        weights = [float(data.get(key, 1)) for *_, data in edges]
    except (TypeError, ValueError):
        raise FormatError(f"the attribute {key!r} is not a number. Pass --weight none.") from None
    notes = [
        f"The weights are from the attribute {key!r}." if key else "The edges have no weights."
    ]
    if key and (bare := sum(key not in data for *_, data in edges)):
        notes.append(f"Gave the weight 1 to {counted(bare, 'edge')} without one.")
    ends = np.array([(place[u], place[v]) for u, v, _ in edges], int).reshape(-1, 2)
    links = edge_list(ends, weights, range(len(place))).links()
    directed = graph.is_directed()
    notes.append(f"The file declares {'a directed' if directed else 'an undirected'} graph.")
    matrix = links.matrix if directed else both_ways(links.matrix)
    return Links(matrix, _names(graph, notes), (*notes, *links.notes), directed)


def _names(graph: networkx.Graph, notes: list[str]) -> tuple[Hashable, ...]:
    """Return the ids of the nodes, or their labels if the ids are only serial numbers."""
    ids = list(map(str, graph))
    if all(re.fullmatch(r"n?\d+(\.0)?", each) for each in ids):
        for key in ("label", "name"):
            labels = [str(data.get(key, "")) or i for i, data in zip(ids, graph.nodes.values())]
            uses = Counter(labels)
            if labels == ids or 2 * len(uses) <= len(ids):  # few labels are classes, not names
                continue
            names = [f"{name} ({i})" if uses[name] > 1 else name for name, i in zip(labels, ids)]
            if len(set(names)) == len(names):
                notes.append(f"The nodes are named by the attribute {key!r}.")
                if shared := sum(n for n in uses.values() if n > 1):
                    notes.append(f"{shared:,} nodes share a {key}, so their ids were added to it.")
                return node_names(names)
    return node_names(ids) if len(set(ids)) == len(ids) else tuple(graph)
