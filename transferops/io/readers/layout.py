"""Where the data lie among the lines of a text file."""

from __future__ import annotations

import re
from collections import Counter
from collections.abc import Iterator
from itertools import islice

from ...errors import FormatError
from .dialect import DATE, SPACES, TEXT, Dialect, detect, is_comment, is_content
from .headers import read_headers
from .table import Options, Table, count, quote

_SUMMARY = re.compile(r"(grand )?totals?:?|sum(me)?|mean|average|avg|gesamt|合計|合计", re.I)


def read_table(lines: list[str], options: Options, separator: str | None = None) -> Table:
    """Find the table in `lines`, and note all that is left out of it."""
    if declared := re.fullmatch(r'"?sep=([^"])"?[,;\s]*', lines[0], re.IGNORECASE):
        separator, lines = declared[1], ["", *lines[1:]]
    dialect = detect(lines, separator, options)
    start = _start(lines, dialect)
    end = _end(lines, start, dialect)
    first = [dialect.split(line) for line in lines[start : min(end, start + 5)] if line.strip()]
    headers, notes = read_headers(lines[:start], dialect, first)
    numbers: list[int] = []
    table = Table(options, headers, [], numbers, dialect.separator, notes=notes)

    if footer := list(filter(is_content, lines[end:])):
        size = count(len(footer), "line")
        notes.append(f"Dropped {size} below the table, from {quote(footer[0])}.")
        if sum(len(dialect.values(dialect.split(line))) > 1 for line in footer[:200]) > 10:
            table.alert(f"The rows after line {end} have another shape and were dropped.")
    if lines[0] == "0" and end > 2 and all("." in line for line in lines[1 : min(end, 200)]):
        notes.append("The 0 on line 1 was taken as pandas's header; a value would be written 0.0.")
        start += 1
    # In chunks, so that the cells of a large file are never all separate strings.
    rows, chunks = _rows(table, numbers, lines, range(start, end), dialect), []
    while chunk := list(islice(rows, 500)):
        chunks.append(["\n".join(cells) for cells in zip(*chunk)])
    table.columns = ["\n".join(parts) for parts in zip(*chunks)]
    if not numbers:
        raise FormatError("found no rows of numbers in the file.")
    return table


def _start(lines: list[str], dialect: Dialect) -> int:
    start = next((i for i, line in enumerate(lines) if dialect.is_data(line)), None)
    if start is None:
        raise FormatError("found no rows of numbers in the file.")
    row = dialect.split(lines[start])
    # Metadata can look like a few rows of data, but then the real header follows.
    data = [i for i in range(start, min(start + 60, len(lines))) if dialect.is_data(lines[i])]
    worded = TEXT in map(dialect.kind, dialect.typed(row))
    unheaded = worded or not start or not dialect.is_header(lines[start - 1])
    for i in range(start, data[:6][-1]) if len(dialect.typed(dialect.kinds)) > 1 else ():
        below = [k for k in data if k > i]
        fresh = dialect.is_header(lines[i]) and lines[i] not in lines[:start]
        if fresh and 2 * len(below) > len(data) and (unheaded or not lines[i - 1].strip(" ,;\t")):
            return below[0]

    # pandas numbers the columns that have no name.
    numbered = [cell for cell in row if cell] == [str(j) for j in range(len(row) - (not row[0]))]
    if numbered and len(row) > 1 and start == 0 and len(lines) > 2:
        decimals = len(row) > 2 and all("." in cell for cell in dialect.split(lines[1]))
        if decimals or not row[0]:
            return 1

    # Rows with a placeholder or a slip in them are data too, if they stand under the header.
    top = start
    while top and dialect.is_gap(lines[top - 1]):
        top -= 1
    if top < start and set(dialect.split(lines[top])) == {"-"}:
        top += 1  # a row of units, for quantities that have none
    if top > 1 and DATE not in dialect.kinds and dialect.is_header(lines[top - 2]):
        cells = dialect.typed(dialect.split(lines[top - 1]))
        slipped = any(re.fullmatch(r"([^\W\d]+\.? |[<>~≈] ?)?[-+]?[\d.,]*\d", c) for c in cells)
        top -= slipped and not is_comment(lines[top - 1])
    return top


def _end(lines: list[str], start: int, dialect: Dialect) -> int:
    def is_row(i: int) -> bool:
        if not dialect.is_data(lines[i]):
            return dialect.is_gap(lines[i])
        row, before = dialect.split(lines[i]), dialect.split(lines[i - 1])
        # A file that is still being written, or a broken download, stops in mid-line.
        if i == len(lines) - 1 and len(row) < min(len(before), len(dialect.kinds)):
            return False
        return not any(_SUMMARY.fullmatch(c) and c not in dialect.split(lines[start]) for c in row)

    return next((i for i in range(len(lines) - 1, start, -1) if is_row(i)), start) + 1


def _rows(
    table: Table, numbers: list[int], lines: list[str], body: range, dialect: Dialect
) -> Iterator[list[str]]:
    """Yield the cells of each row, and add the number of its line to `numbers`."""
    above, width = set(filter(is_content, lines[: body.start])), len(table.headers)
    fields = [line.split() for line in lines[: body.start] if line.startswith("#! FIELDS")]
    # In a single column an empty line is how a spreadsheet writes an empty cell.
    single = len(dialect.kinds) == 1
    keep_empty = single and (len(body) < 5 or any(lines[i] for i in body[1::2]))
    tally: Counter[str] = Counter()
    for i in body:
        line, note = lines[i], ""
        row = dialect.split(line)
        if line.lstrip(' "-')[:1].isdigit() and len(row) == width and line not in above:
            pass
        elif not line and keep_empty:
            note = "Took {} without a value as missing."
        elif not line.strip(" "):
            row, note = [], "Skipped {} of space between rows."
        elif line in above or line.startswith(("#! FIELDS", "&")):
            if line.startswith("#!") and line.split() not in fields:
                raise FormatError(f"line {i + 1}: the FIELDS change here. Split the file in two.")
            row, note = [], "Skipped {} where the table starts again."
            table.joins.append(i + 1)
        elif is_comment(line):
            continue
        elif len(row) != width:
            row, note = _mend(lines, i, dialect, width)
            table.joins += [] if row else [i + 1]
        if note:
            tally[note] += 1
        if row:
            numbers.append(i + 1)
            yield row
    table.notes += [note.format(count(n, "line")) for note, n in tally.items()]


def _mend(lines: list[str], i: int, dialect: Dialect, width: int) -> tuple[list[str], str]:
    """Return a row of the wrong length at the right one, or no cells, and a note of it."""
    row = dialect.split(lines[i])
    if dialect.all_missing(row):
        return [""] * width, ""
    if not dialect.values(row):
        return [], "Skipped {} of text between rows."
    if extra := row[width:]:
        remark = extra[0].startswith("#") or not dialect.values(extra)
        if not any(extra) or (remark and TEXT not in map(dialect.kind, dialect.typed(row))):
            return row[:width], "Ignored a remark at the end of {}." if any(extra) else ""
    elif dialect.separator != SPACES or set(dialect.kinds[len(row) :]) == {TEXT}:
        return row + [""] * (width - len(row)), "Took the cells absent from {} as missing."
    elif i + 1 < len(lines) and lines[i + 1].startswith("#"):
        return [], "Dropped {} cut short by a restart."
    raise FormatError(
        f"line {i + 1}: {quote(lines[i].strip())} has {count(len(row), 'field')} where the table "
        f"has {width}. Put NA in any blank cell, or remove the line."
    )
