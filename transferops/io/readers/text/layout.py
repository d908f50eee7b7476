"""Where the data lie among the lines of a text file."""

from __future__ import annotations

import re
from collections.abc import Sequence

from ....recordings.text import count
from ..columns.table import Options, Table, quote
from ..failures import NoTableError
from .body import Body
from .dialect import DATE, TEXT, Dialect, detect, is_comment, is_content
from .headers import read_headers
from .margins import TOTAL, warn_of_margins
from .sections import Head

# The header is compared with this many lines of data.
_FIRST_LINES = 5
# Checks of the start of the data read only this many lines.
_CHECKED_LINES = 200
# Metadata that look like data are short: the real header is looked for within this many lines,
# and before this many rows that look like data.
_METADATA_LINES = 60
_METADATA_ROWS = 6


def find_body(
    lines: Sequence[str],
    span: range,
    options: Options,
    separator: str | None,
    head: Head | None = None,
) -> Body:
    """Find the table in some lines, and note all that is left out above and below it.

    With a `head`, the table is the one under it, even if other lines have more numbers.
    """
    if head is None:
        dialect = detect(lines, span, separator, options)
        start = _start(lines, span, dialect)
    else:
        rest = range(head.line, span.stop)
        split = Dialect(head.separator, options.missing).split
        near = lines[head.line : rest[:_CHECKED_LINES].stop]
        sample = [line for line in near if len(split(line)) == head.width]
        dialect = detect(sample, range(len(sample)), separator or head.separator, options)
        start = _start(lines, rest, dialect)
    end = _end(lines, range(start, span.stop), dialect)
    top, footer = lines[span.start : start], list(filter(is_content, lines[end : span.stop]))
    first = list(filter(str.strip, lines[start : min(end, start + _FIRST_LINES)]))
    headers, notes = read_headers(top, dialect, first, start + 1)
    table = Table(options, headers, [], [], dialect.separator, notes=notes)
    if footer:
        size, table.below = count(len(footer), "line"), footer[0].strip()
        notes.append(f"Dropped {size} below the table, from {quote(footer[0])}.")
    warn_of_margins(table, lines, dialect, range(span.start, start), range(end, span.stop))
    if (
        lines[0] == "0"
        and not start
        and end > 2
        and all("." in line for line in lines[1 : min(end, _CHECKED_LINES)])
    ):
        notes.append("The 0 on line 1 was taken as pandas's header; a value would be written 0.0.")
        start, top = 1, lines[:1]
    return Body(table, lines, range(start, end), dialect, top)


def _start(lines: Sequence[str], span: range, dialect: Dialect) -> int:
    start = next((i for i in span if dialect.is_data(lines[i])), None)
    if start is None:
        raise NoTableError("found no rows of numbers in the file.")
    row = dialect.split(lines[start])
    # Metadata can look like a few rows of data, but then the real header follows.
    data = [
        i
        for i in range(start, min(start + _METADATA_LINES, span.stop))
        if dialect.is_data(lines[i])
    ]
    has_text = TEXT in map(dialect.kind, dialect.typed(row))
    lacks_header = has_text or not start or not dialect.is_header(lines[start - 1])
    for i in (
        range(start, data[:_METADATA_ROWS][-1]) if len(dialect.typed(dialect.kinds)) > 1 else ()
    ):
        below = [k for k in data if k > i]
        new_header = dialect.is_header(lines[i]) and lines[i] not in lines[span.start : start]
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
    while top > span.start and dialect.is_gap(lines[top - 1]):
        top -= 1
    if top < start and set(dialect.split(lines[top])) == {"-"}:
        top += 1  # a row of units, for quantities that have none
    if top > span.start + 1 and DATE not in dialect.kinds and dialect.is_header(lines[top - 2]):
        cells = dialect.typed(dialect.split(lines[top - 1]))
        annotated = any(re.fullmatch(r"([^\W\d]+\.? |[<>~≈] ?)?[-+]?[\d.,]*\d", c) for c in cells)
        top -= annotated and not is_comment(lines[top - 1])
    return top


def _end(lines: Sequence[str], span: range, dialect: Dialect) -> int:
    start = span.start

    def is_row(i: int) -> bool:
        if not dialect.is_data(lines[i]):
            return dialect.is_gap(lines[i])
        row, before = dialect.split(lines[i]), dialect.split(lines[i - 1])
        # A file that is still being written, or a broken download, stops in mid-line.
        if i == len(lines) - 1 and len(row) < min(len(before), len(dialect.kinds)):
            return False
        return not any(TOTAL.fullmatch(c) and c not in dialect.split(lines[start]) for c in row)

    return next((i for i in reversed(span[1:]) if is_row(i)), start) + 1
