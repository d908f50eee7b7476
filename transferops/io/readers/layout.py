"""Where the data lie among the lines of a text file."""

from __future__ import annotations

import re
from collections.abc import Sequence
from itertools import islice

from ...data.text import count
from .body import Body
from .dialect import DATE, SPACES, TEXT, Dialect, detect, is_comment, is_content
from .failures import NoTableError
from .headers import read_headers
from .sections import Head
from .table import Options, Table, quote

_SUMMARY = re.compile(r"(grand )?totals?:?|sum(me)?|mean|average|avg|gesamt|合計|合计", re.I)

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
    _warn_of_rows(table, lines, dialect, range(span.start, start), range(end, span.stop))
    if (
        lines[0] == "0"
        and not start
        and end > 2
        and all("." in line for line in lines[1 : min(end, _CHECKED_LINES)])
    ):
        notes.append("The 0 on line 1 was taken as pandas's header; a value would be written 0.0.")
        start, top = 1, lines[:1]
    return Body(table, lines, range(start, end), dialect, top)


def _warn_of_rows(
    table: Table, lines: Sequence[str], dialect: Dialect, above: range, below: range
) -> None:
    """Warn of rows of numbers outside the table, other than its header and its totals."""
    width, names = len(dialect.kinds), {cell for header in table.headers for cell in header}

    def is_row(i: int) -> bool:
        row = dialect.split(lines[i])
        cells, values = list(filter(None, row)), dialect.values(row)
        if not values or is_comment(lines[i]) or dialect.is_prose(row) or names.issuperset(cells):
            return False
        if any(map(_SUMMARY.fullmatch, cells)) or (i == len(lines) - 1 == below.start):
            return False  # a last line that is cut short has its own note
        leads = row[0] == values[0]
        if not leads and dialect.separator == SPACES and dialect.kinds[0] != TEXT:
            return False  # a command or a setting, as in a program's log
        mostly_values = 2 * len(values) > len(cells) and len(values) > (1 if leads else 2)
        return mostly_values or (leads and len(row) == width)

    before, after = (list(islice(filter(is_row, span), 2)) for span in (above, below))
    # A single row that stands apart above the table describes it, as a place or a period does.
    if len(before) == 1:
        adjoins = before[0] == above[-1] and len(dialect.split(lines[before[0]])) == width
        before = before if adjoins else []
    for rows, side in (before, "above"), (after, "below"):
        if rows:
            table.alert(
                f"Rows of numbers {side} the table have another shape and were dropped, from line "
                f"{rows[0] + 1}: {quote(lines[rows[0]].strip())}."
            )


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
        return not any(_SUMMARY.fullmatch(c) and c not in dialect.split(lines[start]) for c in row)

    return next((i for i in reversed(span[1:]) if is_row(i)), start) + 1
