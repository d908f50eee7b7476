"""From the text of an edge list to a table whose columns are Arrow arrays of text.

Arrow cuts the lines, a part of the file at a time, so that millions of cells never become Python
strings. This module and those that build on it are imported only when a graph is read.
"""

from __future__ import annotations

import io
import re
from collections.abc import Iterator, Sequence
from dataclasses import replace
from itertools import chain

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc
from numpy.typing import NDArray

from ....errors import FormatError
from ....tables import counted
from ..columns.table import Options, Table, quote
from ..failures import parsing
from ..files.decoding import split_lines
from ..text.dialect import SPACES
from .layout import ATTRIBUTES, BLANK, REMARK, Layout, find_layout

# Text is cut into cells in parts of about this many characters, which bounds the working memory.
_PART_LENGTH = 2**22
# The names of networkx's edge attributes are collected from this many lines.
_ATTRIBUTE_LINES = 1000


def texts(table: Table, j: int) -> pa.ChunkedArray:
    """Return the cells of a column as Arrow text, whichever kind of file they came from."""
    cells = table.cells(j)
    return cells if isinstance(cells, pa.ChunkedArray) else _as_text(pa.chunked_array([cells]))


def _as_text(column: pa.ChunkedArray) -> pa.ChunkedArray:
    try:
        column = column.cast(pa.int8()) if pa.types.is_boolean(column.type) else column
        return column.cast(pa.string()).fill_null("")
    except pa.ArrowException:  # lists and the like are neither names nor weights
        return pa.chunked_array([pa.repeat("", len(column))])


def matches(cells: pa.ChunkedArray | pa.Array, pattern: str) -> NDArray[np.bool_]:
    """Say for each cell whether a pattern is found in it."""
    return np.asarray(pc.match_substring_regex(cells, pattern))


def rows_of(table: Table, rows: NDArray[np.bool_] | slice) -> Table:
    """Return a table of some rows, which shares its notes with this one."""
    columns = (texts(table, j) for j in range(len(table.columns)))
    kept = [each[rows] if isinstance(rows, slice) else each.filter(rows) for each in columns]
    return replace(table, columns=kept, lines=np.asarray(table.lines)[rows])


def parquet_table(raw: bytes, options: Options) -> Table:
    """Read a Parquet file. Unlike the values of a signal, large integers must stay exact."""
    from pyarrow import parquet

    with parsing("Parquet file"):
        stored = parquet.read_table(io.BytesIO(raw))
    if not stored.num_rows:
        raise FormatError("the file holds no edges.")
    index = (stored.schema.pandas_metadata or {}).get("index_columns", [])
    pairs = sorted(zip(stored.column_names, stored.columns), key=lambda pair: pair[0] not in index)
    headers = [["" if name.startswith("__index_level_") else name] for name, _ in pairs]
    columns = [_as_text(column) for _, column in pairs]
    return Table(options, headers, columns, range(1, stored.num_rows + 1))


def text_table(text: str, options: Options, separator: str | None) -> tuple[Table, list[str]]:
    """Return all rows of a text, with any header among them, and the lines above those rows."""
    parts = _parts(text)
    head = next(parts)
    layout = find_layout(head, separator)
    keys = _attribute_names(text, head) if layout.has_attributes else []
    headers: list[list[str]] = [[] for _ in range(layout.width)] + [[key] for key in keys]
    pieces, numbers, first, comments = [], [], layout.start + 1, 0
    for part in chain([head[layout.start :]], parts):
        lines = pa.array(part, pa.string())
        is_empty = matches(lines, f"{layout.comment}|{BLANK}")
        comments += matches(lines.filter(is_empty), r"\w").sum()
        kept = np.flatnonzero(~is_empty)
        numbers.append(first + kept)
        lines = lines.take(kept)
        values = [_attribute(lines, key) for key in keys]
        if layout.has_attributes:
            lines = pc.replace_substring_regex(lines, ATTRIBUTES, "")
        pieces.append([*_columns(lines, numbers[-1], layout), *values])
        first += len(part)
    columns = [pa.chunked_array(each, pa.string()) for each in zip(*pieces)]
    table = Table(options, headers, columns, np.concatenate(numbers), layout.dialect.separator)
    if comments:
        table.notes.append(f"Skipped {counted(int(comments), 'comment line')} among the edges.")
    return table, head[: layout.start]


def _parts(text: str) -> Iterator[list[str]]:
    start = 0
    while (end := text.find("\n", start + _PART_LENGTH) + 1) > 0:
        yield split_lines(text[start:end])[:-1]
        start = end
    yield split_lines(text[start:])


def _attribute_names(text: str, head: Sequence[str]) -> list[str]:
    found = re.findall(r"[{ ]'([\w ]+)': ", "\n".join(head[:_ATTRIBUTE_LINES]))
    return list(dict.fromkeys(found + ["weight"] * ("'weight': " in text)))


def _attribute(lines: pa.Array, key: str) -> pa.Array:
    # NumPy writes its numbers as np.float64(0.5).
    found = pc.extract_regex(lines, rf"[{{ ]'{key}': (?:np\.\w+\()?'?(?P<value>[^,'}})]*)")
    return pc.struct_field(found, 0).fill_null("")


def _columns(lines: pa.Array, numbers: NDArray[np.intp], layout: Layout) -> list[pa.Array]:
    """Cut lines into columns. Cells that a line lacks are empty."""
    width, spaced = layout.width, layout.dialect.separator == SPACES
    cells, starts, sizes = _cut(lines, layout)
    # With spaces, nothing shows which cell is absent. A lone word is reported later, as no edge.
    wrong = (sizes > 1) & (sizes < width) & spaced
    if (sizes > width).any():
        filled = np.append(0, np.cumsum(np.asarray(pc.not_equal(cells, ""))))
        wrong |= filled[starts + sizes] > filled[starts + np.minimum(sizes, width)]
    if wrong.any():
        i = int(wrong.argmax())
        raise FormatError(
            f"line {numbers[i]}: {quote(lines[i].as_py().strip())} has {sizes[i]} fields where the "
            f"table has {width}. Give one edge on each line, with the same fields, and put "
            "quotation marks around a name that contains the separator."
        )
    return [cells.take(pa.array(starts + j, mask=sizes <= j)).fill_null("") for j in range(width)]


def _cut(lines: pa.Array, layout: Layout) -> tuple[pa.Array, NDArray[np.intp], NDArray[np.intp]]:
    """Return all cells of some lines, and where each line's cells start and how many they are."""
    mark = layout.dialect.separator
    if mark == SPACES:
        if pc.any(pc.match_substring(lines, "#")).as_py():
            lines = pc.replace_substring_regex(lines, REMARK, "")
        rows = pc.ascii_split_whitespace(pc.ascii_trim_whitespace(lines))
    else:
        rows = pc.split_pattern(lines, mark)
    cells, offsets = pc.utf8_trim_whitespace(rows.flatten()), np.array(rows.offsets, np.intp)
    starts, sizes = offsets[:-1], np.diff(offsets)
    if not pc.any(pc.match_substring(lines, '"')).as_py():
        return cells, starts, sizes

    # Python cuts only the lines in which quotation marks do more than enclose a whole cell.
    unusual = np.flatnonzero(~matches(cells, r'^(?:[^"]*|"[^"]*")$'))
    again = np.unique(starts.searchsorted(unusual, side="right") - 1)
    recut = [layout.dialect.split(line) for line in lines.take(again).to_pylist()]
    sizes[again] = [len(row) for row in recut]
    starts[again] = len(cells) + np.cumsum(sizes[again]) - sizes[again]
    cells = pc.utf8_trim_whitespace(pc.ascii_trim(cells, '"'))
    more = pa.array(list(chain.from_iterable(recut)), pa.string())
    return pa.concat_arrays([cells, more]), starts, sizes
