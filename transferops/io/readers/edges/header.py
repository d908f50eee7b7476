"""Which line of an edge list names its columns, if any does."""

from __future__ import annotations

import re
from collections.abc import Sequence

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from ....errors import FormatError
from ....tables import counted
from ..columns.dates import is_date
from ..columns.numerals import is_missing, is_number, mostly
from ..columns.table import Table, quote
from ..text.dialect import DECLARED_SEPARATOR, SPACES, Dialect, is_comment, is_content
from .names import named_ends, named_weights
from .table import rows_of, texts

# The header is looked for in this many rows, since titles above it may have the shape of a row.
_TOP_ROWS = 10
# A column holds numbers or dates if this share of its cells does.
_TYPED_SHARE = 0.9
# Two names that occur nowhere else are a header if that is true of under this share of the rows.
_RARE_SHARE = 0.05
# No row is tested against more columns than this, so that a wide matrix is read quickly.
_TESTED_COLUMNS = 30


def with_header(table: Table, above: Sequence[str], header: bool | None) -> Table:
    """Name the columns, and return the rows below the header. `above` are the lines before them."""
    titles = [line for line in above if is_content(line) and not DECLARED_SEPARATOR.fullmatch(line)]
    at = _header_row(table) if header is None else 0 if header else None
    if at is not None:
        names = _row(table, at)
        titles += [" ".join(_row(table, i)).strip() for i in range(at)]
        table.notes.append(f"Line {table.lines[at]} is the header.")
        table = rows_of(table, slice(at + 1, None))
        if not names[-1] and _counts_rows(table):  # R gives the row numbers no name
            names = ["", *names[:-1]]
        table = _without_repeats(table, names)
    elif header is None and titles and (names := _without_corner(table, titles[-1])):
        titles.pop()
    else:
        names = _in_comment(table, above) if header is None else []
        if header is None and not titles and _states_size(table):
            titles, table = [" ".join(_row(table, 0))], rows_of(table, slice(1, None))
    if not len(table.lines):
        raise FormatError("the file holds no edges, only a header.")
    if titles:
        message = (
            f"Skipped {counted(len(titles), 'line')} above the edges, from {quote(titles[0])}."
        )
        # A line of numbers may be an edge with a field too few or too many.
        doubtful = any(all(map(is_number, re.split(r"[\s,;|]+", t.strip()))) for t in titles)
        (table.alert if doubtful else table.notes.append)(message)
    for j, name in enumerate(names):
        table.headers[j] = table.headers[j] or [name] * bool(name)
    return table


def _row(table: Table, i: int) -> list[str]:
    return [texts(table, j)[i].as_py() for j in range(len(table.columns))]


def _occurrences(table: Table, name: str) -> int:
    tested = range(min(len(table.columns), _TESTED_COLUMNS))
    return sum(pc.sum(pc.equal(texts(table, j), name)).as_py() for j in tested)


def _is_value(cell: str) -> bool:
    return is_number(cell) or is_date(cell)


def _header_row(table: Table) -> int | None:
    """Return the index of the row that names the columns."""
    rows = [_row(table, i)[:_TESTED_COLUMNS] for i in range(min(len(table.lines), _TOP_ROWS))]
    asked = [key.casefold() for key in map(str, table.options.columns) if not key.isdecimal()]
    for i, row in enumerate(rows):
        if set(asked) & {cell.casefold() for cell in row} or _has_known_names(table, rows, i):
            return i
        if all(map(_is_value, row[:2])):
            break
    if len(rows) < 2:
        return None
    if not rows[0][0] and all(rows[0][1:]) and rows[1][0]:  # the corner above the rows' labels
        return 0

    later = rows_of(table, slice(min(_TOP_ROWS, len(table.lines) // 2), None))
    typed = [
        j for j in range(len(rows[0])) if mostly(_is_value, later.sample(j), share=_TYPED_SHARE)
    ]
    if rows[0] == list(map(str, range(len(rows[0])))) and not {0, 1} & set(typed):
        return 0  # pandas numbers the columns that have no name
    worded = [
        any(not _is_value(row[j]) and not is_missing(row[j]) for j in typed)
        and not any(_is_value(row[j]) for j in typed[:2] if len(typed) <= _TOP_ROWS // 2)
        for row in rows
    ]
    # Metadata such as "Year,1977" may stand above the header, with an empty line between them.
    for i in range(len(rows) - 2, 0, -1):
        is_apart = table.lines[i] > table.lines[i - 1] + 1 and not _is_value(rows[0][0])
        if is_apart and worded[i] and not worded[i + 1]:
            return i
    if worded[0] and not all(worded):
        return worded.index(False) - 1
    return 0 if not typed and _stands_alone(table, rows[0]) else None


def _has_known_names(table: Table, rows: list[list[str]], i: int) -> bool:
    """Say whether a row has names such as source and target, which are not the names of nodes."""
    row, ends = rows[i], named_ends(rows[i])
    if ends is None:
        return False
    if ends.directed:
        return True
    if any(map(_is_value, row)):
        return False
    if named_weights(row):
        return True
    # Nodes may well be called a and b, or node1 and node2. Then they recur, or others look alike.
    pair = row[ends.source], row[ends.target]
    shapes = [re.sub(r"\d+|(?<![^\W_])[^\W_]$", "", each[ends.source]) for each in rows[i:]]
    alike = shapes[0] in shapes[1:]
    return not i and not alike and all(_occurrences(table, name) == 1 for name in pair)


def _stands_alone(table: Table, row: Sequence[str]) -> bool:
    """Say whether the first row shares no name with the others, although nearly all of them do."""
    if _RARE_SHARE * len(table.lines) < 1 or any(_occurrences(table, c) > 1 for c in row if c):
        return False
    both = pa.chunked_array(texts(table, 0).chunks + texts(table, 1).chunks)
    codes = np.asarray(both.dictionary_encode().combine_chunks().indices)
    lone = (np.bincount(codes)[codes] == 1).reshape(2, -1).all(axis=0)
    return bool(lone[1:].mean() < _RARE_SHARE / len(lone) ** 0.5)


def _counts_rows(table: Table) -> bool:
    first = texts(table, 0)[:_TOP_ROWS].to_pylist()
    return bool(first == [str(i + 1) for i in range(len(first))])


def _without_corner(table: Table, line: str) -> list[str]:
    """Return the names in a line that has none for the labels of the rows."""
    names = Dialect(table.separator, ()).split(line)
    if len(names) != len(table.columns) - 1:
        return []
    labels = texts(table, 0)[: len(table.columns)].to_pylist()
    is_header = set(names) == set(labels) or (_counts_rows(table) and named_ends(names))
    return ["", *names] if is_header else []


def _in_comment(table: Table, above: Sequence[str]) -> list[str]:
    """Return the names in the last comment that has one for each column, as SNAP's files do."""
    for line in reversed(list(filter(is_comment, above))):
        for separator in (table.separator, ",", SPACES):
            names = Dialect(separator, ()).split(re.sub(r"^[\s#%/]*(\w+: )?", "", line))
            if len(names) == len(table.columns) and named_ends(names):
                return names
    return []


def _states_size(table: Table) -> bool:
    """Say whether the first row gives the numbers of nodes and edges, and is not an edge."""
    row, edges = _row(table, 0), len(table.lines) - 1
    if edges < _TOP_ROWS or row[-1] != str(edges) or not all(map(str.isdecimal, row)):
        return False
    both = pa.chunked_array(texts(table, 0)[1:].chunks + texts(table, 1)[1:].chunks)
    # A ring or a path that is listed from its end also begins with n and n - 1.
    return len(both.unique()) <= int(row[0]) != edges + 1


def _without_repeats(table: Table, names: Sequence[str]) -> Table:
    """Leave out the rows that repeat the header, as in files that were joined."""
    again = np.asarray(pc.equal(texts(table, 0), names[0]))
    for j in range(1, len(names)):
        if again.any():
            again = again & np.asarray(pc.equal(texts(table, j), names[j]))
    if not again.any():
        return table
    table.notes.append(f"Skipped {counted(int(again.sum()), 'repetition')} of the header.")
    return rows_of(table, ~again)
