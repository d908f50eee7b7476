"""Columns of words: the codes of a signal, and the names of groups."""

from __future__ import annotations

import csv
from collections.abc import Sequence

import numpy as np

from ....data.codes import coded
from ....data.signal import Signal
from ....errors import FormatError
from ....spaces.domains import Array, distinct_values, is_absent
from ..columns.dates import is_date
from ..columns.numerals import is_missing
from ..columns.table import Options, Table
from ..failures import NoTableError
from ..text.dialect import is_comment

_SEPARATORS = "\t;,|"
# Words are plainly codes if each occurs at least this often on average.
_MIN_REPEATS = 2


def distinct_words(table: Table, j: int) -> tuple[list[str], Array]:
    """Return the words of a column as they first appear, and for each row the index of its word.

    An empty cell, and one that the caller declared missing, is the empty word.
    """
    distinct, index = table.distinct(j)
    words = [_word(value) for value in distinct]
    words = ["" if word.casefold() in table.options.missing else word for word in words]
    merged, places = distinct_values(words)
    return merged, places[index]


def _word(value: object) -> str:
    if isinstance(value, (float, np.floating)):
        return "" if np.isnan(value) else str(value).removesuffix(".0")
    return str(value)


def holds_words(table: Table, j: int) -> bool:
    """Say whether a column is plainly a set of repeated words, and not damaged numbers."""

    def are_words(cells: Sequence[str]) -> bool:
        cells = [cell for cell in cells if not is_missing(cell, table.options.missing)]
        return bool(cells) and all(
            cell[0].isalpha() and cell.lower() not in ("inf", "infinity") and not is_date(cell)
            for cell in cells
        )

    if isinstance(table.columns[j], np.ndarray) or not are_words(table.samples[j]):
        return False
    words, index = distinct_words(table, j)
    return _MIN_REPEATS * len(words) <= len(index) and are_words(words)


def to_codes(table: Table, j: int) -> Signal:
    """Read a column as codes. Placeholders such as M, - and none are codes like any other."""
    signal = coded(*distinct_words(table, j), (table.name(j),))
    table.notes += [*signal.notes, f"{table.name(j)} was read as codes."]
    return signal


def is_one_column(lines: Sequence[str]) -> bool:
    """Say whether every line with content is a single word."""
    content = [line for line in lines if line.strip() and not is_comment(line)]
    return not any(mark in line.strip() for line in content for mark in _SEPARATORS + " ")


def read_words(lines: Sequence[str], options: Options) -> Table:
    """Read a table that has no numbers to show its layout.

    The first row is the header if none of its cells occurs again in its column.
    """
    numbers = [i for i, line in enumerate(lines, 1) if not is_comment(line)]
    filled = [i for i in numbers if lines[i - 1].strip()]
    if not filled:
        raise NoTableError("the file holds no data.")
    separator = next((mark for mark in _SEPARATORS if mark in lines[filled[0] - 1]), "\t")
    # In a single column, an empty line between values is a missing value.
    single = separator not in lines[filled[0] - 1]
    numbers = [i for i in numbers if filled[0] <= i <= filled[-1]] if single else filled
    try:
        rows = [next(csv.reader([lines[i - 1]], delimiter=separator)) or [""] for i in numbers]
    except csv.Error as error:
        raise FormatError(f"this is not a table: {error}.") from None
    for row, line in zip(rows, numbers):
        if len(row) != len(rows[0]):
            raise FormatError(f"line {line} has another number of fields than line {numbers[0]}.")
    columns = [[cell.strip() for cell in column] for column in zip(*rows)]
    headed = len(rows) > 1 and not any(
        column[0] in column[1:] and not is_absent(column[0]) for column in columns
    )
    headers = [column[:1] if headed else [] for column in columns]
    cells = ["\n".join(column[headed:]) for column in columns]
    note = f"Line {numbers[0]} was taken as {'the header' if headed else 'data'}."
    return Table(options, headers, list(cells), numbers[headed:], separator, notes=[note])
