"""From cells to numbers: decimal marks, units, signs and placeholders."""

from __future__ import annotations

import re
import unicodedata
from collections import Counter
from collections.abc import Callable, Collection, Iterator, Sequence
from contextlib import suppress

import numpy as np
from numpy.typing import NDArray

from ....errors import FormatError
from ....notes import Note, NoteKind
from ....recordings.text import count
from .cells import Cells, as_python_numbers
from .table import Table, quote

# "M" and "NA" keep their case, since "m" is a unit and "Na" an element.
_PLACEHOLDER = re.compile(
    r"|M|MM|NA|na|ND|[-‐–—−.?*/#_:…×]+|\\N|(?i:[-+]?nan(\(ind\))?|nat|n/a|n\.[ad]\.?|n/d|null|none"
    r"|nil|missing|no ?data|<na>|#(n/a.*|nv|na|div/0!|(value|ref|num|null|wert|zahl)!|name\?))"
)
_UNIT = r"(?:[$€£¥₹₩%‰]|°[CF]?|℃)"
_NUMBER = re.compile(
    rf"(?P<open>\()?(?P<sign>[-+]?)\s*{_UNIT}?\s*(?P<inner>-?)"
    r"(?P<digits>\d{1,3}(?:[ '’]\d{3})+(?:[.,]\d*)?|\d{1,3}(?:,\d\d)*(?:,\d{3})+(?:\.\d*)?"
    r"|\d{1,3}(?:\.\d{3})+(?:,\d*)?|\d+(?:[.,]\d*)?|[.,]\d+)(?:[eEdD](?P<power>[-+]?\d+))?"
    rf"(?P<after>-?)\s*{_UNIT}?(?(open)\))\s*[*#†]*"
)
_FOOTNOTE = re.compile(r"\d ?[*#†]")
_DASHES = str.maketrans("−–‐", "---")
# A mark is surely decimal unless it could also group thousands, as in 1,234.
_SURELY_DECIMAL = {
    mark: re.compile(
        rf"[{mark}](?:\d\d?|\d{{4,}})(?![\d.,])"
        rf"|(?:(?<![\d.,])0|\d{{4}}|[{other} '’]\d{{3}})[{mark}]\d"
        rf"|[{mark}]\d+[eE]|\d[{other}]\d{{3}}[{other}]\d"
    )
    for mark, other in (".,", ",.")
}
# The decimal mark is first looked for in this many cells, which avoids a full scan.
_DECIMAL_SEARCH_CELLS = 3000
# A note lists at most this many kinds of placeholder, to stay short.
_MAX_LISTED_PLACEHOLDERS = 6


def _match(cell: str) -> re.Match[str] | None:
    plain = cell if cell.isascii() else unicodedata.normalize("NFKC", cell).translate(_DASHES)
    return _NUMBER.fullmatch(plain)


def is_missing(cell: str, missing: Collection[str] = ()) -> bool:
    """Say whether a cell stands for no value. `missing` holds more spellings, in lower case."""
    return bool(_PLACEHOLDER.fullmatch(cell)) or cell.casefold() in missing


def is_number(cell: str) -> bool:
    """Say whether a cell is a number, under either decimal mark."""
    return bool(_match(cell)) or cell.lstrip("+-").lower() in ("inf", "infinity")


def mostly(
    test: Callable[[str], object],
    sample: Sequence[str],
    missing: Collection[str] = (),
    share: float = 0.5,
) -> bool:
    """Say whether at least this share of the cells that hold anything pass a test."""
    verdicts = [bool(test(cell)) for cell in sample if not is_missing(cell, missing)]
    return any(verdicts) and sum(verdicts) >= share * len(verdicts)


def to_number(cell: str, mark: str) -> float | None:
    """Return the number in a cell with this decimal mark, or None if it holds none."""
    if not (match := _match(cell)):
        return None
    group = "," if mark == "." else "."
    whole, _, fraction = match["digits"].partition(mark)
    grouped = whole[-4:-3] == group and whole[0] != "0" and whole.index(group) <= 3
    if not (fraction or "0").isdecimal() or (group in whole and not grouped):
        return None
    value = float(re.sub(r"\D", "", whole) + f".{fraction}e{match['power'] or 0}")
    negative = match["open"] or match["sign"] == "-" or match["inner"] or match["after"]
    return -value if negative else value


def to_numbers(table: Table, j: int, notes: list[str], remedy: str = "") -> NDArray[np.float64]:
    """Convert column `j`, with NaN for placeholders. Other text is an error with this remedy."""
    cells, name = table.cells(j), table.name(j)
    if not isinstance(cells, Cells):
        if cells.dtype.kind not in "biuf":
            raise FormatError(f"{name!r} holds {cells.dtype}, not real numbers.")
        return np.array(cells, dtype=np.float64)
    mark = table.options.decimal or _decimal_mark(table, j, cells, notes)
    values = cells.plain_numbers(mark)
    rows = np.flatnonzero(np.isnan(values))
    spellings, index = cells.take(rows).distinct()
    numbers = np.full(len(spellings), np.nan)
    placeholders: Counter[str] = Counter()
    flagged = 0
    for k, (cell, n) in enumerate(zip(spellings, np.bincount(index).tolist())):
        with suppress(ValueError):
            numbers[k] = float(as_python_numbers(cell, mark))
            continue
        flagged += n * len(_FOOTNOTE.findall(cell))
        if is_missing(cell, table.options.missing):
            placeholders[cell] = n
        elif (number := to_number(cell, mark)) is not None:
            numbers[k] = number
        else:
            remedy = remedy or f"If it means no value, pass --missing {quote(cell)}."
            reason = f"in {name!r}. {remedy}"
            if is_number(cell):
                reason = f"with {mark!r} as the decimal mark. Set the mark with --decimal."
            line = table.lines[rows[np.argmax(index == k)]]
            raise FormatError(f"line {line}: {quote(cell)} is not a number {reason}")
    values[rows] = numbers[index]
    if words := [
        f"{quote(cell)} ({n})"
        for cell, n in placeholders.most_common(_MAX_LISTED_PLACEHOLDERS)
        if cell
    ]:
        notes.append(
            Note(f"Taken as missing in {name}: {', '.join(words)}.", NoteKind.MISSING_VALUES)
        )
    if flagged:
        notes.append(f"Kept {count(flagged, 'value')} of {name} with a footnote mark.")
    if any("%" in cell for cell in spellings):
        notes.append(f"{name} is in per cent.")
    return values


def _evidence(table: Table, cells: Cells) -> Iterator[list[str]]:
    """Yield cells that may show the decimal mark: the first, then all, then the other columns'."""
    if len(cells) > _DECIMAL_SEARCH_CELLS:
        yield cells[:_DECIMAL_SEARCH_CELLS]
    yield cells.distinct()[0]
    yield [cell for sample in table.samples for cell in sample if is_number(cell)]


def _decimal_mark(table: Table, j: int, cells: Cells, notes: list[str]) -> str:
    name, commas = table.name(j), cells.holds(",")
    if not commas and (table.separator not in (";", "\t") or not cells.holds(".")):
        return "."
    for evidence in map("\n".join, _evidence(table, cells)):
        if marks := [m for m in ".," if _SURELY_DECIMAL[m].search(evidence)]:
            break
    if marks == [","]:
        notes.append(Note(f"The decimal mark in {name} is the comma.", NoteKind.DECIMAL_MARK))
        return ","
    if not commas or marks == ["."]:
        return "."
    if not marks and table.separator == ",":
        notes.append(f"Commas in {name} were taken to group thousands; if not, pass --decimal ','.")
        return "."
    row, cell = next((i, cell) for i, cell in enumerate(cells) if "," in cell)
    if not is_number(cell):
        return "."
    raise FormatError(
        f"line {table.lines[row]}: the comma in {quote(cell)} may be a decimal mark or group "
        "thousands. Pass --decimal ',' or --decimal '.'."
    )
