"""Where the data lie among the lines of a text file."""

from __future__ import annotations

import re
from collections import Counter
from collections.abc import Collection, Sequence

from transferops.errors import FormatError, warn
from transferops.io.dialect import (
    DATE,
    MISSING,
    NUMBER,
    SPACES,
    TEXT,
    WHOLE,
    Dialect,
    detect,
    is_comment,
)
from transferops.io.headers import is_rule, read_headers
from transferops.io.table import Table, count, quote

_SUMMARY = re.compile(r"(grand )?totals?:?|sum(me)?|mean|average|avg|gesamt|合計|合计", re.I)
_CHUNK = 500


def read_table(
    lines: list[str], decimal: str | None, missing: Collection[str], separator: str | None = None
) -> Table:
    """Find the table in `lines`, and note all that is left out of it."""
    if declared := re.fullmatch(r'"?sep=(.)"?[,;\s]*', lines[0], re.IGNORECASE):
        separator, lines = declared[1], ["", *lines[1:]]
    dialect = detect(lines, separator, decimal, missing)
    start = _start(lines, dialect)
    end = _end(lines, start, dialect)
    first = [dialect.split(line) for line in lines[start : min(end, start + 5)] if line.strip()]
    headers, skipped, depth = read_headers(lines[:start], dialect, first)

    table = Table(headers, [], [], separator=dialect.separator)
    if skipped:
        table.notes.append(f"Skipped {count(skipped, 'line')} above the table.")
    if depth > 1:
        table.notes.append(f"The header has {depth} lines; the data begin on line {start + 1}.")
    footer = [line for line in lines[end:] if line.strip(' \t,;"') and not is_comment(line)]
    if footer:
        table.notes.append(
            f"Dropped {count(len(footer), 'line')} below the table, from {quote(footer[0])}."
        )
        if sum(len(dialect.values(dialect.split(line))) > 1 for line in footer[:200]) > 10:
            warn(f"The rows after line {end} have another shape than the table and were dropped.")
    _fill(table, lines, _body(table, lines, start, end), dialect)
    return table


def _is_data(line: str, dialect: Dialect) -> bool:
    if is_comment(line):
        return False
    row, kinds = dialect.split(line), dialect.kinds
    if DATE in kinds:
        key = kinds.index(DATE)
        return key < len(row) and dialect.kind(row[key]) == DATE
    cells = [dialect.kind(cell) for cell in dialect.typed(row)]
    if len(row) < len(kinds) and set(kinds[len(row) :]) - {MISSING, TEXT}:
        return False
    return NUMBER in cells and cells[0] != TEXT and not dialect.values(row[len(kinds) :])


def _is_gap(line: str, dialect: Dialect) -> bool:
    """Say whether a line is a row of placeholders."""
    row = dialect.split(line)
    if is_comment(line) or is_rule(line) or len(row) != len(dialect.kinds):
        return False
    return (any(row) or line == '""') and all(dialect.kind(cell) == MISSING for cell in row)


def _start(lines: Sequence[str], dialect: Dialect) -> int:
    def is_header(line: str) -> bool:
        cells = dialect.typed(dialect.split(line))
        full = len(cells) == len(dialect.typed(dialect.kinds)) and not is_comment(line)
        return full and all(dialect.kind(cell) == TEXT for cell in cells)

    start = next((i for i, line in enumerate(lines) if _is_data(line, dialect)), None)
    if start is None:
        raise FormatError("found no rows of numbers in the file.")
    if len(dialect.typed(dialect.kinds)) > 1:
        # Metadata can look like a few rows of data, but then the real header follows.
        fitting = 0
        for i in range(start, min(start + 30, len(lines))):
            if is_header(lines[i]) and lines[i] not in lines[:start]:
                below = [
                    k for k in range(i, min(i + 30, len(lines))) if _is_data(lines[k], dialect)
                ]
                worded = TEXT in map(dialect.kind, dialect.typed(dialect.split(lines[start])))
                unheaded = worded or not start or not is_header(lines[start - 1])
                if len(below) > fitting and (unheaded or not lines[i - 1].strip(" ,;\t")):
                    return below[0]
            if (fitting := fitting + _is_data(lines[i], dialect)) > 5:
                break

    row = dialect.split(lines[start])
    numbered = [cell for cell in row if cell] == [str(j) for j in range(len(row) - (not row[0]))]
    if numbered and len(row) > 1 and start == 0 and len(lines) > 2:
        # pandas numbers the columns that have no name.
        following = dialect.split(lines[1])
        if not row[0] or (len(row) > 2 and all("." in cell for cell in following)):
            return 1

    # Rows with a placeholder or a slip in them are data too, if they stand under the header.
    top = start
    while top and _is_gap(lines[top - 1], dialect):
        top -= 1
    if top < start and set(dialect.split(lines[top])) == {"-"}:
        top += 1  # a row of units, for quantities that have none
    if top > 1 and DATE not in dialect.kinds and is_header(lines[top - 2]):
        cells = dialect.typed(dialect.split(lines[top - 1]))
        slipped = any(re.fullmatch(r"([^\W\d]+\.? |[<>~≈] ?)?[-+]?[\d.,]*\d", c) for c in cells)
        if slipped and not is_comment(lines[top - 1]):
            top -= 1
    return top


def _end(lines: Sequence[str], start: int, dialect: Dialect) -> int:
    def is_row(i: int) -> bool:
        if not _is_data(lines[i], dialect):
            return _is_gap(lines[i], dialect)
        row, before = dialect.split(lines[i]), dialect.split(lines[max(i - 1, start)])
        # A file that is still being written, or a broken download, stops in mid-line.
        if i == len(lines) - 1 and len(row) < min(len(before), len(dialect.kinds)):
            return False
        return not any(_SUMMARY.fullmatch(c) and c not in dialect.split(lines[start]) for c in row)

    return next((i for i in range(len(lines) - 1, start, -1) if is_row(i)), start) + 1


def _body(table: Table, lines: Sequence[str], start: int, end: int) -> list[int]:
    """Return the indices of the lines that are rows, and mark where the file starts afresh."""
    above = {line for line in lines[:start] if line.strip(' \t,;"') and not is_comment(line)}
    fields = {tuple(line.split()) for line in lines[:start] if line.startswith("#! FIELDS")}
    # In a single column an empty line is how a spreadsheet writes an empty cell.
    keep_empty = table.separator == WHOLE and (end - start < 5 or any(lines[start + 1 : end : 2]))
    rows: list[int] = []
    blank = repeats = 0
    for i in range(start, end):
        line = lines[i]
        if line.lstrip(' "-')[:1].isdigit() and line not in above:
            rows.append(i)
        elif not line.strip(" ") and not (keep_empty and not line):
            blank += 1
        elif line in above or line.startswith(("#! FIELDS", "&")):
            if line.startswith("#!") and tuple(line.split()) not in fields:
                raise FormatError(f"line {i + 1}: the FIELDS change here. Split the file in two.")
            repeats += 1
            table.joins.append(i + 1)
        elif not is_comment(line):
            rows.append(i)
    if blank:
        table.notes.append(f"Skipped {count(blank, 'empty line')} between rows.")
    if keep_empty and (empty := lines[start:end].count("")):
        table.notes.append(f"Took {count(empty, 'empty line')} for missing values.")
    if repeats:
        table.notes.append(f"Skipped {count(repeats, 'line')} where the table starts again.")
    return rows


def _fill(table: Table, lines: Sequence[str], rows: list[int], dialect: Dialect) -> None:
    width = len(table.headers)
    packed: list[list[str]] = [[] for _ in range(width)]
    mended: Counter[str] = Counter()
    edges = _edges([lines[i] for i in rows[:: len(rows) // 50 + 1]], width)
    kept: list[int] = []
    for at in range(0, len(rows), _CHUNK):
        chunk = rows[at : at + _CHUNK]
        cells = dialect.split_all([lines[i] for i in chunk])
        if set(map(len, cells)) != {width}:
            for k, i in enumerate(chunk):
                if len(cells[k]) != width:
                    cells[k] = _mend(lines, i, dialect, width, edges, mended)
            table.joins += [i + 1 for i, row in zip(chunk, cells) if not row]
            chunk, cells = [i for i, row in zip(chunk, cells) if row], list(filter(None, cells))
        kept += [i + 1 for i in chunk]
        for column, part in zip(packed, zip(*cells)):
            column.append("\n".join(part))
    table.columns, table.lines = ["\n".join(column) for column in packed], kept
    table.notes += [note.format(count(n, "line")) for note, n in mended.items()]
    if not kept:
        raise FormatError("found no rows of numbers in the file.")


def _ends(line: str) -> tuple[int, ...]:
    return tuple(match.end() for match in re.finditer(r"[^\s*#]+", line))


def _edges(sample: list[str], width: int) -> tuple[int, ...]:
    """Return where the cells end, if the table is padded so that they line up on the right."""
    shapes = {ends for line in sample if len(ends := _ends(line)) == width}
    return shapes.pop() if len(shapes) == 1 and any("  " in line for line in sample) else ()


def _mend(
    lines: Sequence[str],
    i: int,
    dialect: Dialect,
    width: int,
    edges: tuple[int, ...],
    mended: Counter[str],
) -> list[str]:
    """Return a row of the wrong length at the right one, or no cells if it is no row."""
    row = dialect.split(lines[i])
    if all(dialect.kind(cell) == MISSING for cell in row):
        return [""] * width
    if not dialect.values(row):
        mended["Skipped {} of text between rows."] += 1
        return []
    if len(row) > width:
        extra = row[width:]
        remark = extra[0].startswith("#") or not dialect.values(extra)
        if not any(extra):
            return row[:width]
        if remark and TEXT not in map(dialect.kind, dialect.typed(row)):
            mended["Ignored a remark at the end of {}."] += 1
            return row[:width]
    elif dialect.separator != SPACES or set(dialect.kinds[len(row) :]) == {TEXT}:
        mended["Took the cells that are absent from the end of {} as missing."] += 1
        return row + [""] * (width - len(row))
    elif set(ends := _ends(lines[i])) <= set(edges) and len(ends) == len(row):
        mended["Took the blank cells in {} as missing."] += 1
        placed = dict(zip(ends, row))
        return [placed.get(edge, "") for edge in edges]
    elif i + 1 < len(lines) and lines[i + 1].startswith("#"):
        mended["Dropped {} cut short by a restart."] += 1
        return []
    raise FormatError(
        f"line {i + 1}: {quote(lines[i].strip())} has {count(len(row), 'field')} where the table "
        f"has {width}, so its cells cannot be assigned. Mend or remove the line."
    )
