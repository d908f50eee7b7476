"""Where the data lie among the lines of a text file."""

from __future__ import annotations

import re
from collections.abc import Sequence

from ...data.text import count
from .body import Body
from .dialect import DATE, TEXT, Dialect, detect, is_comment, is_content
from .failures import NoTableError
from .headers import read_headers
from .lines import Lines
from .table import Options, Table, quote

_SUMMARY = re.compile(r"(grand )?totals?:?|sum(me)?|mean|average|avg|gesamt|合計|合计", re.I)

# The header is compared with this many lines of data.
_FIRST_LINES = 5
# Checks of the start of the data, and of the footer, read only this many lines.
_CHECKED_LINES = 200
# A footer with more rows of numbers than this is probably data, so dropping it gives a warning.
_MAX_FOOTER_ROWS = 10
# Metadata that look like data are short: the real header is looked for within this many lines,
# and before this many rows that look like data.
_METADATA_LINES = 60
_METADATA_ROWS = 6


def find_body(lines: list[str] | Lines, options: Options, separator: str | None = None) -> Body:
    """Find the table in `lines`, and note all that is left out above and below it."""
    if declared := re.fullmatch(r'"?sep=([^"])"?[,;\s]*', lines[0], re.IGNORECASE):
        separator, lines[0] = declared[1], ""
    dialect = detect(lines, separator, options)
    start = _start(lines, dialect)
    end = _end(lines, start, dialect)
    first = [
        dialect.split(line)
        for line in lines[start : min(end, start + _FIRST_LINES)]
        if line.strip()
    ]
    headers, notes = read_headers(lines[:start], dialect, first)
    table = Table(options, headers, [], [], dialect.separator, notes=notes)

    if footer := list(filter(is_content, lines[end:])):
        size = count(len(footer), "line")
        notes.append(f"Dropped {size} below the table, from {quote(footer[0])}.")
        values = (dialect.values(dialect.split(line)) for line in footer[:_CHECKED_LINES])
        if sum(len(row) > 1 for row in values) > _MAX_FOOTER_ROWS:
            table.alert(f"The rows after line {end} have another shape and were dropped.")
    if (
        lines[0] == "0"
        and end > 2
        and all("." in line for line in lines[1 : min(end, _CHECKED_LINES)])
    ):
        notes.append("The 0 on line 1 was taken as pandas's header; a value would be written 0.0.")
        start += 1
    return Body(table, lines, range(start, end), dialect)


def _start(lines: Sequence[str], dialect: Dialect) -> int:
    start = next((i for i, line in enumerate(lines) if dialect.is_data(line)), None)
    if start is None:
        raise NoTableError("found no rows of numbers in the file.")
    row = dialect.split(lines[start])
    # Metadata can look like a few rows of data, but then the real header follows.
    data = [
        i
        for i in range(start, min(start + _METADATA_LINES, len(lines)))
        if dialect.is_data(lines[i])
    ]
    has_text = TEXT in map(dialect.kind, dialect.typed(row))
    lacks_header = has_text or not start or not dialect.is_header(lines[start - 1])
    for i in (
        range(start, data[:_METADATA_ROWS][-1]) if len(dialect.typed(dialect.kinds)) > 1 else ()
    ):
        below = [k for k in data if k > i]
        new_header = dialect.is_header(lines[i]) and lines[i] not in lines[:start]
        if (
            new_header
            and 2 * len(below) > len(data)
            and (lacks_header or not lines[i - 1].strip(" ,;\t"))
        ):
            return below[0]

    # pandas numbers the columns that have no name.
    numbered = [cell for cell in row if cell] == [str(j) for j in range(len(row) - (not row[0]))]
    if numbered and len(row) > 1 and start == 0 and len(lines) > 2:
        decimals = len(row) > 2 and all("." in cell for cell in dialect.split(lines[1]))
        if decimals or not row[0]:
            return 1

    # Rows with a placeholder or an annotated number, such as <5, are data if under the header.
    top = start
    while top and dialect.is_gap(lines[top - 1]):
        top -= 1
    if top < start and set(dialect.split(lines[top])) == {"-"}:
        top += 1  # a row of units, for quantities that have none
    if top > 1 and DATE not in dialect.kinds and dialect.is_header(lines[top - 2]):
        cells = dialect.typed(dialect.split(lines[top - 1]))
        annotated = any(re.fullmatch(r"([^\W\d]+\.? |[<>~≈] ?)?[-+]?[\d.,]*\d", c) for c in cells)
        top -= annotated and not is_comment(lines[top - 1])
    return top


def _end(lines: Sequence[str], start: int, dialect: Dialect) -> int:
    def is_row(i: int) -> bool:
        if not dialect.is_data(lines[i]):
            return dialect.is_gap(lines[i])
        row, before = dialect.split(lines[i]), dialect.split(lines[i - 1])
        # A file that is still being written, or a broken download, stops in mid-line.
        if i == len(lines) - 1 and len(row) < min(len(before), len(dialect.kinds)):
            return False
        return not any(_SUMMARY.fullmatch(c) and c not in dialect.split(lines[start]) for c in row)

    return next((i for i in range(len(lines) - 1, start, -1) if is_row(i)), start) + 1
