"""Read a graph from a file as it was downloaded or saved."""

from __future__ import annotations

import io
import os
from dataclasses import replace
from typing import TypedDict, Unpack, overload

import numpy as np

from ...errors import FormatError, InputError, warn
from ...evolution.cutting import TimedEdges
from ...evolution.evolution import Evolution, of_timed_edges
from ...networks.edges import Links
from ...networks.graph import Graph
from ...recordings.time.units import StepLike
from ...tables import counted
from . import formats
from .binary.typed_tables import npy_table
from .binary.workbooks import workbook_table
from .columns.table import Options, Table, listed
from .edges.request import Request
from .failures import reading_from, title_of
from .files.decoding import decode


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

    A table may be text, a workbook, npy or Parquet. The format, the columns and the direction are
    inferred from the content, and each guess is recorded in the result's ``notes``. The weights of
    a repeated edge are added. An error names the command-line option that resolves it: for
    ``--source``, pass ``source=`` here.

    Parameters
    ----------
    path : str or path
        The file, which may be compressed or in a zip archive, or ``"-"`` for standard input.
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
        The sheet of a workbook or the file in a zip archive, by name or by number from 1.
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
    if isinstance(weight, str) and weight.lower() == "none":
        weight = False
    weight, is_timed = None if weight is True else weight, window is not None
    request = Request(source, target, weight, directed, header, time, is_timed)
    named = [key for key in (source, target) if isinstance(key, str) and not key.isdecimal()]
    options = Options([*named], decimal=decimal, encoding=encoding, sheet=sheet)

    file = os.fspath(path)
    title = title_of(file)
    with reading_from(title):
        links, timed, alerts = _read(file, options, request, window)
        if not links.matrix.nnz:
            raise FormatError("the graph has no edges.")
        if weight is False and not links.is_list:
            links = replace(links, matrix=links.matrix.sign())
        graph = Graph(links, directed)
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
    from .edges.graph_files import file_links, graph_format
    from .edges.header import with_header
    from .edges.links import edge_times, listed_edges, table_links
    from .edges.table import parquet_table, text_table

    def read_sheet(lines: list[str], options: Options, separator: str | None) -> Table:
        return with_header(*text_table("\n".join(lines), options, separator), request.header)

    blocks, options, notes = _content(file, options)
    above: list[str] = []
    if (kind := formats.format_of(blocks, options)) == "workbook":
        table = workbook_table(b"".join(blocks), options, read_sheet)
    elif kind == "npy":
        table = npy_table(io.BytesIO(b"".join(blocks)), options)
    elif kind == "Parquet":
        table = parquet_table(b"".join(blocks), options)
    elif kind != "text":
        raise FormatError(
            "a graph is not read from JSON, npz, MATLAB, NetCDF or HDF5. "
            "Save its edges as CSV, or load it in Python and pass it to Graph."
        )
    elif options.sheet is not None:
        raise formats.no_sheets()
    else:
        text, guesses = decode(blocks, options)
        notes += guesses
        if standard := graph_format(text):
            if window is not None:
                raise FormatError("--window needs a table with one timed edge in each row.")
            return file_links(text, standard, request).noting(*notes), None, []
        formats.check_text(text)
        table, above = text_table(text, options, None)
        del text  # a large text is freed once its table exists
        table = with_header(table, above, request.header)
    table.notes[:0] = notes
    if window is None:
        return table_links(table, above, request).noting(*table.notes), None, table.alerts
    edges = listed_edges(table, above, request)
    timed = TimedEdges(edges.edges, edge_times(edges, window))
    return edges.links.noting(*table.notes), timed, table.alerts


def _content(file: str, options: Options) -> tuple[list[bytes], Options, list[str]]:
    """Return the bytes of a file or of the one in its archive, the options for them, and a note."""
    contents, options = formats.unpack(file, options)
    name, *others = contents
    if others:
        raise InputError(f"the archive holds {listed(list(contents))}. Choose one with --sheet.")
    return contents[name](), options, [f"The file in the archive is {name!r}."] * bool(name)
