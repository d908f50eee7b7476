"""The names of a text table's columns, from the lines above its data."""

from __future__ import annotations

import re
from collections import Counter
from collections.abc import Sequence

from ....errors import FormatError
from ....recordings.text import count, names_time
from ..columns.dates import is_clock
from ..columns.table import quote
from .dialect import DATE, MISSING, SPACES, TEXT, Dialect, is_comment, is_rule

# The search for a header stops after this many lines of another shape, so that it stays near
# the data, and after this many header rows (names, units, groups and so on).
_MAX_SKIPPED_LINES = 3
_MAX_HEADER_ROWS = 5
# What may stand under the name of a single column.
_UNIT = re.compile(r"[(\[].*|[-–—%]*|(°|deg ?)[CF]?|[kcmµμnhM]?(m|g|s|V|W|Pa|Hz)\^?[23]?(/\w+)?")


def read_headers(
    above: Sequence[str], dialect: Dialect, first: list[str], first_line: int
) -> tuple[list[list[str]], list[str]]:
    """Return what each column is called, and notes of the lines that were skipped and used.

    `first` are the first lines of data, which begin on `first_line`.
    """
    data = list(map(dialect.split, first))
    text = [line for line in above if line.strip(' \t,;"') and not is_rule(line)]
    declared = _declared(above, len(dialect.kinds))
    rows = [] if declared else _header_rows([s for s in above if not is_comment(s)], dialect, data)
    skipped = sum(not is_comment(line) for line in text) - len(rows)
    notes = [f"Skipped {count(skipped, 'line')} above the table."] if skipped > 0 else []
    comments = [line.lstrip(" \t#%!/") for line in text if is_comment(line)]
    spaced = Dialect(SPACES, dialect.missing, dialect.kinds)
    rows = [declared] if declared else rows
    for candidate in (dialect, spaced) if len(dialect.kinds) > 1 else (spaced,):
        rows = rows or _header_rows(comments, candidate, data, strict=True)
    if not rows and dialect.separator == SPACES and (aligned := _aligned(text, dialect, first)):
        return aligned, [*notes, "The names were matched to the columns by their position."]
    rows = rows or [[""] * len(dialect.kinds)]
    if len(rows) > 1:
        notes.append(f"The header has {len(rows)} lines; the data begin on line {first_line}.")

    key = dialect.kinds.index(DATE) if DATE in dialect.kinds else 0

    def score(row: list[str]) -> tuple[int, bool]:
        names = {c for c in row if c and c[0] not in "([" and not dialect.values([c])}
        return len(names) - row[0].endswith(":"), names_time(row[key])

    main = rows.index(max(rows, key=score))
    names = rows[main]
    for row in [*rows[main + 1 :], *rows[:main][::-1]]:
        # Other header rows tell apart the columns that share a name or have none.
        pairs = list(zip(names, row))
        variety = Counter(name for name, _ in set(pairs))
        names = [f"{n} {cell}".strip() if not n or variety[n] > 1 else n for n, cell in pairs]
    return [list(dict.fromkeys(filter(None, cells))) for cells in zip(names, *rows)], notes


def _declared(above: Sequence[str], width: int) -> list[str] | None:
    """Return the names that a PLUMED or GROMACS file declares."""
    text = "\n".join(above)
    if fields := re.search(r"^#! *FIELDS +(.*)", text, re.MULTILINE):
        if len(names := fields[1].split()) != width:
            raise FormatError(f"FIELDS names {len(names)} columns, but the rows have {width}.")
        return names
    axes = dict(re.findall(r'^@ *([xy])axis +label +"(.*)"', text, re.MULTILINE))
    legends = dict(re.findall(r'^@ *(?:s|legend string )(\d+) +(?:legend +)?"(.*)"', text, re.M))
    if not axes and not legends:
        return None
    legends.setdefault("0", axes.get("y", ""))
    return [axes.get("x", ""), *(legends.get(str(j), "") for j in range(width - 1))]


def _header_rows(
    lines: Sequence[str], dialect: Dialect, data: list[list[str]], strict: bool = False
) -> list[list[str]]:
    """Return the run of header rows nearest to the data, all of one width."""
    rows: list[list[str]] = []
    width, misses = len(dialect.kinds), 0
    for line in reversed(lines):
        if is_rule(line) or not any(dialect.split(line)):
            if any(all(dialect.typed(row)) for row in rows) and not is_rule(line):
                break
            continue
        row = _as_names(line, dialect, data, strict or bool(rows or misses))
        if row is None or (strict and dialect.values(row)):
            misses += 1
            if rows or misses > _MAX_SKIPPED_LINES:
                break
        else:
            width = width if rows else len(row)
            rows.insert(0, (row + [""] * width)[:width])
            if len(rows) == (1 if width == 1 and strict else _MAX_HEADER_ROWS):
                break
    # With one column a title looks like a name, so the nearest row that is not a unit is used.
    if width == 1:
        named = [k for k, row in enumerate(rows) if not _UNIT.fullmatch(row[0])]
        return rows[named[-1] :] if named else rows
    return rows


def _aligned(above: Sequence[str], dialect: Dialect, first: list[str]) -> list[list[str]] | None:
    """Return the names that stand over some of the columns, perhaps wrapped onto several lines."""
    cells = [[cell.span() for cell in re.finditer(r"\S+", line.expandtabs())] for line in first]
    cells = [row for row in cells if len(row) == len(dialect.kinds)]
    extents = [(min(a for a, _ in column), max(b for _, b in column)) for column in zip(*cells)]
    words: list[list[str]] = [[] for _ in extents]
    for line in above[: -_MAX_HEADER_ROWS - 1 : -1]:
        line = re.sub(r"^\s*[#%!]", lambda mark: " " * len(mark[0]), line).expandtabs()
        names = list(re.finditer(r"\S+(?: \S+)*", line))
        under = [
            [j for j, (a, b) in enumerate(extents) if a < name.end() and name.start() < b]
            for name in names
        ]
        if len(names) < 2 or set(map(len, under)) != {1} or dialect.values([n[0] for n in names]):
            break
        for name, (j,) in zip(names, under):
            words[j].insert(0, name[0])
    if not any(words):
        return None
    return [list(dict.fromkeys([" ".join(each), *each])) if each else [] for each in words]


def _with_vectors(names: list[str], row: list[str]) -> list[str]:
    """Name the cells of a row in which ( 1 , 2 ) is one quantity, as Colvars writes a vector."""
    quantities = [each.split() for each in re.findall(r"\( [^()]* \)|\S+", " ".join(row))]
    if len(quantities) != len(names):
        return names
    found: list[str] = []
    for name, cells in zip(names, quantities):
        parts = (f"{name}[{k // 2 + 1}]" if k % 2 else "" for k in range(len(cells)))
        found += parts if cells[1:] else [name]
    return found


def _as_names(line: str, dialect: Dialect, data: list[list[str]], strict: bool) -> list[str] | None:
    """Return a line as one name per column, or None if it has another shape."""
    kinds, row = dialect.kinds, dialect.split(line)
    width = len(kinds)
    if dialect.separator == SPACES and "(" in data[0]:
        row = _with_vectors(row, data[0])
    if dialect.separator == SPACES and len(row) != width:
        # Names with spaces in them: set apart by wider gaps, or followed by a unit.
        for cells in re.split(r"\s{2,}|\t", line.strip()), re.split(r"\s+(?![(\[])", line.strip()):
            if len(cells) == width:
                return cells
    if len(row) == width:
        return row
    if len(row) > width:
        wider = dialect.separator != SPACES and (not strict or not any(row[width:]))
        return row if wider else None
    if dialect.separator != SPACES and set(kinds[len(row) :]) == {MISSING}:
        return row + [""] * (width - len(row))
    if strict:
        return None
    if len(row) == width - 1:
        clocks = [j for j, cell in enumerate(data[0]) if j and is_clock(cell)]
        if dialect.separator == SPACES and clocks:
            return [*row[: clocks[0]], "", *row[clocks[0] :]]
        # R and pandas leave the column of row labels without a name.
        labels = [cells[0] for cells in data]
        counted = any(labels == [str(k + i) for i in range(len(labels))] for k in (0, 1))
        if counted or (dialect.separator == SPACES and kinds[0] in (DATE, TEXT)):
            return None if names_time(row[0]) else ["", *row]
    if dialect.separator == "," and len(row) > 1 and all(r[-1].isdecimal() for r in data):
        raise FormatError(
            f"the rows have {width} fields, but the header {quote(line)} has {len(row)}. If "
            "commas are also the decimal mark, save the file with semicolons between the fields."
        )
    return None
