"""Read a graph from a file as it was downloaded or saved."""

from __future__ import annotations

import os
from dataclasses import replace
from typing import TypedDict, Unpack, overload

import numpy as np

from ...data.timing import StepLike
from ...errors import FormatError, InputError, warn
from ...evolving.cutting import TimedEdges
from ...evolving.evolution import Evolution, of_timed_edges
from ...kernels.edges import Links, counted
from ...kernels.graph import Graph
from . import formats
from .decoding import decode
from .table import Options, Request, Table

# A tar archive has this mark at this place.
_TAR_MARK, _TAR_OFFSET = b"ustar", 257


class _Options(TypedDict, total=False):
    source: str | int | None
    target: str | int | None
    weight: str | int | bool | None
    directed: bool | None
    header: bool | None
    decimal: str | None
    encoding: str | None
    sheet: str | int | None
    time: str | int | None


@overload
def read_graph(
    path: str | os.PathLike[str], *, window: None = None, **options: Unpack[_Options]
) -> Graph: ...
@overload
def read_graph(
    path: str | os.PathLike[str], *, window: StepLike, **options: Unpack[_Options]
) -> Evolution: ...
def read_graph(
    path: str | os.PathLike[str],
    *,
    source: str | int | None = None,
    target: str | int | None = None,
    weight: str | int | bool | None = None,
    directed: bool | None = None,
    header: bool | None = None,
    decimal: str | None = None,
    encoding: str | None = None,
    sheet: str | int | None = None,
    window: StepLike | None = None,
    time: str | int | None = None,
) -> Graph | Evolution:
    r"""Read a graph from an edge list, an adjacency matrix, Matrix Market, GML, GraphML or GEXF.

    A table may be text, xlsx, npy or Parquet. The format, the columns and the direction are
    inferred from the content, and each guess is recorded in the result's ``notes``. The weights of
    a repeated edge are added. An error names the command-line option that resolves it: for
    ``--source``, pass ``source=`` here.

    Parameters
    ----------
    path : str or path
        The file, which may be compressed, or ``"-"`` for standard input.
    source, target : str or int, optional
        The columns of the two ends of an edge, by name or by number from 1. Give both or neither.
    weight : str, int or False, optional
        The column or the edge attribute that holds the weights. With False or ``"none"``, every
        edge that is listed has the weight 1.
    directed : bool, optional
        Whether the edges have a direction. By default this is what the file declares, or else it is
        guessed as in `Graph.from_edges`.
    header : bool, optional
        Whether the first row of a text table or a sheet names the columns.
    decimal : {".", ","}, optional
        The decimal mark of the weights.
    encoding : str, optional
        The encoding of a text file, such as ``"cp1250"``.
    sheet : str or int, optional
        The sheet of a workbook, by name or by number from 1.
    window : float or str, optional
        Cut a list of timed edges into windows of this length, as `Evolution.from_edges` does.
    time : str or int, optional
        The column of the times, by name or by number from 1.

    Returns
    -------
    Graph or Evolution
        The graph, or with `window` the evolution. The nodes are integers if all names are, and
        otherwise the names as written.

    Raises
    ------
    InputError
        If the file or a column cannot be found, or a format needs networkx and it is not installed.
    FormatError
        If the file is damaged, or holds no graph.

    Warns
    -----
    TransferOpsWarning
        If rows lack a node or a weight, or a few names among integers are text.

    Examples
    --------
    >>> import pathlib, tempfile
    >>> with tempfile.TemporaryDirectory() as folder:
    ...     file = pathlib.Path(folder, "friends.csv")
    ...     _ = file.write_text("from,to,weight\nAda,Bo,2\nBo,Cy,1\n")
    ...     graph = to.read_graph(file)
    >>> graph.nodes, graph.adjacency.sum(axis=1)
    (('Ada', 'Bo', 'Cy'), array([2., 3., 1.]))
    """
    if not isinstance(path, str | os.PathLike):
        raise InputError(
            f"path must name one file, not {type(path).__name__}. For data in memory, use Graph."
        )
    for name, value in (("directed", directed), ("header", header)):
        if value not in (None, True, False):
            raise InputError(f"{name} must be True, False or None, not {value!r}.")
    if decimal not in (None, ".", ","):
        raise InputError(f"--decimal must be '.' or ',', not {decimal!r}.")
    if isinstance(weight, str) and weight.lower() == "none":
        weight = False
    weight, is_timed = None if weight is True else weight, window is not None
    request = Request(source, target, weight, directed, header, time, is_timed)
    named = [key for key in (source, target) if isinstance(key, str) and not key.isdecimal()]
    options = Options([*named], frozenset(), False, [], None, decimal, encoding, sheet)

    file = os.fspath(path)
    title = "standard input" if file == "-" else " ".join(file.splitlines())
    try:
        links, timed, alerts = _read(file, options, request, window)
        if not links.matrix.nnz:
            raise FormatError("the graph has no edges.")
        if weight is False and not links.is_list:
            links = replace(links, matrix=links.matrix.sign())
        graph = Graph(links, directed)
    except InputError as error:
        raise type(error)(f"{title}: {error}") from error.__cause__
    title = os.path.basename(title)
    for message in alerts:
        warn(f"{title}: {message}")
    edges = counted(graph.n_edges, f"{'' if graph.directed else 'un'}directed edge")
    if loops := int(np.count_nonzero(graph.adjacency.diagonal())):
        edges += f", with {counted(loops, 'loop')} among them"
    graph = graph.with_notes(
        [f"Read {title}: {counted(len(graph), 'node')}, {edges}.", *graph.notes]
    )
    return graph if timed is None or window is None else of_timed_edges(timed, graph, window)


def _read(
    file: str, options: Options, request: Request, window: StepLike | None
) -> tuple[Links, TimedEdges | None, list[str]]:
    """Return the links in a file, their times for a window, and the notes that are warnings."""
    # These modules import Arrow and SciPy, which a program that reads no graph must not wait for.
    from .edge_header import with_header
    from .edge_list import listed_edges, table_links
    from .edge_table import parquet_table, text_table
    from .edge_times import timed_edges
    from .graph_files import file_links, graph_format

    def read_sheet(lines: list[str], options: Options, separator: str | None) -> Table:
        return with_header(*text_table("\n".join(lines), options, separator), request.header)

    raw, above = formats.read_bytes(file), list[str]()
    if raw.startswith(_TAR_MARK, _TAR_OFFSET) and b"\0" in raw[:_TAR_OFFSET]:
        raise FormatError("this is a tar archive. Unpack it, and name the file of the edges.")
    table = formats.binary_table(raw, options, read_sheet, parquet_table)
    if table is None:
        text, notes = decode(raw, options)
        del raw  # each form of a large file is freed once the next one exists
        if kind := graph_format(text):
            if window is not None:
                raise FormatError("--window needs a table with one timed edge in each row.")
            return file_links(text, kind, request).noting(*notes), None, []
        formats.check_text(text)
        table, above = text_table(text, options, None)
        del text
        table = with_header(table, above, request.header)
        table.notes[:0] = notes
    if window is None:
        return table_links(table, above, request).noting(*table.notes), None, table.alerts
    listed = listed_edges(table, above, request)
    timed = timed_edges(listed, window)
    return listed.links.noting(*table.notes), timed, table.alerts
