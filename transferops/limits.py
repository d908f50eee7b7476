"""Limits on size. Each is checked before the memory is filled."""

from __future__ import annotations

from .errors import LimitError

# Matrices are dense. At this size each Gram matrix takes 200 MB.
DICTIONARY_SIZE = 5_000
# At this size the matrix of the kernel at the nodes takes about 1.2 GB.
QUADRATURE_NODES = 12_000
# Up to this size, the operators of a graph may be dense matrices, which are solved in seconds.
DENSE_GRAPH_NODES = 1_000
# At this size, the table of a graph's edge probabilities takes 3.2 GB.
PROBABILITY_NODES = 20_000
# Nodes times clusters. The search for the clusters then takes about 8 GB.
MEMBERSHIPS = 250_000_000
# A small compressed file must not be able to fill the memory when it is read.
UNPACKED_BYTES = 2**31
# A line of text. This is room for a single row of two million numbers with all their digits.
LINE_BYTES = 2**26
# The columns of a table. A spreadsheet has at most 16,384.
COLUMNS = 20_000
# The rectangle of a sheet, in which even an empty cell takes about 40 bytes. This is a full sheet
# of a million rows with 23 columns.
SHEET_CELLS = 25_000_000
# The steps of an evolution. Each takes some milliseconds and some hundred kilobytes at least.
STEPS = 10_000
# A walk is returned as one array. At this length it takes 16 GiB for each coordinate.
WALK_STATES = 2**31


def check(count: int, limit: int, what: str, remedy: str) -> None:
    """Raise `LimitError` if `count` exceeds `limit`. `what` names the things counted."""
    if count > limit:
        raise LimitError(f"{count:,} {what} are past the limit of {limit:,}. {remedy}")


def check_columns(count: int) -> None:
    """Raise `LimitError` if a table in a file is too wide."""
    remedy = "Save the table with one row for each step, or only the columns that you need."
    check(count, COLUMNS, "columns", remedy)


def check_dictionary(size: int) -> None:
    """Raise `LimitError` if the matrices of a dictionary would be too large."""
    check(size, DICTIONARY_SIZE, "dictionary functions", "Use a smaller dictionary.")


def check_nodes(count: int) -> None:
    """Raise `LimitError` if the kernel matrix of a quadrature rule would be too large."""
    check(count, QUADRATURE_NODES, "quadrature nodes", "Use fewer nodes, panels or blocks.")


def check_dense_graph(nodes: int) -> None:
    """Raise `LimitError` if a graph is too large for a computation that needs a dense matrix."""
    remedy = (
        "This computation needs a dense matrix. Project the operator first, as in "
        "A.galerkin(A.eig(20).functions), or use Graphon.from_graph(graph)."
    )
    check(nodes, DENSE_GRAPH_NODES, "nodes of a graph", remedy)
