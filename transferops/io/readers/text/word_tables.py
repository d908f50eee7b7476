"""A text table of words alone, which has no numbers to show its layout."""

from __future__ import annotations

import csv
from collections.abc import Sequence

from ....errors import FormatError
from ....spaces.values import is_absent
from ..columns.table import Options, Table
from ..failures import NoTableError
from .dialect import SEPARATORS, is_comment


def is_one_column(lines: Sequence[str]) -> bool:
    """Say whether every line with content is a single word."""
    content = [line for line in lines if line.strip() and not is_comment(line)]
    return not any(mark in line.strip() for line in content for mark in SEPARATORS + " ")


def read_words(lines: Sequence[str], options: Options) -> Table:
    """Read a table. Its first row is the header if none of its cells recurs in its column."""
    numbers = [i for i, line in enumerate(lines, 1) if not is_comment(line)]
    filled = [i for i in numbers if lines[i - 1].strip()]
    if not filled:
        raise NoTableError("the file holds no data.")
    separator = next((mark for mark in SEPARATORS if mark in lines[filled[0] - 1]), "\t")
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
