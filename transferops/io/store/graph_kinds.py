"""The kinds of object that hold a finite graph or its results. They are part of `kinds`."""

from __future__ import annotations

import json
from collections.abc import Hashable

import numpy as np

from ...errors import warn
from ...networks.graph import Graph
from ...networks.result import GraphAnalysis
from ...spaces.domains import Array
from ...spaces.nodes import NodeIntervals
from .fields import Field, kind, record


def plain_name(node: Hashable) -> Hashable:
    """Return a node's name in the types that a file can hold."""
    if isinstance(node, tuple):
        return tuple(map(plain_name, node))
    if isinstance(node, (int, float, str, np.number)):
        return node
    warn(f"A node of type {type(node).__name__} is saved as its text.")
    return str(node)


def names_to_bytes(nodes: tuple[Hashable, ...]) -> Array:
    """Millions of names would not fit in the manifest, so they are an array of bytes."""
    text = json.dumps(plain_name(nodes), default=lambda number: number.item())
    return np.frombuffer(text.encode(), np.uint8)


def names_from_bytes(names: Array) -> tuple[Hashable, ...]:
    """Undo `names_to_bytes`."""
    return tuple(map(_tuples, json.loads(names.tobytes())))


def _tuples(name: list[object] | Hashable) -> Hashable:
    return tuple(map(_tuples, name)) if isinstance(name, list) else name  # type: ignore[arg-type]


def _graph(
    weights: Array, targets: Array, starts: Array, names: Array, directed: bool, notes: tuple[str]
) -> Graph:
    from scipy.sparse import csr_array

    nodes = names_from_bytes(names)
    matrix = csr_array((weights, targets, starts), shape=(len(nodes), len(nodes)))
    matrix.check_format(full_check=True)  # SciPy's compiled loops trust the indices
    return Graph(matrix, directed, nodes=nodes).with_notes(notes)


GRAPH_KINDS = {
    "node_intervals": record(NodeIntervals, "count"),
    "graph": kind(
        Graph,
        _graph,
        weights=Field("weights", lambda graph: graph.adjacency.data),
        targets=Field("targets", lambda graph: graph.adjacency.indices),
        starts=Field("starts", lambda graph: graph.adjacency.indptr),
        names=Field("names", lambda graph: names_to_bytes(graph.nodes)),
        directed="directed",
        notes="notes",
    ),
    "graph_analysis": record(
        GraphAnalysis, "graph memberships functions is_singular set_aside choices warnings"
    ),
}
