"""Tables in which time runs along the rows: a single row, or twelve months for each year."""

from __future__ import annotations

from dataclasses import replace

import numpy as np

from ....recordings.text import fold
from ..columns.dates import month_number
from ..columns.numerals import is_number
from ..columns.table import Table
from .time_columns import holds_years

_MONTHS = range(1, 13)
# A row without names has the year, the months, and perhaps a value for the whole year.
_UNNAMED_WIDTHS = (13, 14)


def may_be_monthly(table: Table) -> bool:
    """Say whether a table has no names, and the width of a year and its months."""
    return not any(table.headers) and len(table.headers) in _UNNAMED_WIDTHS


def unfolded(table: Table) -> Table:
    """Return such a table as one column of values, and any other as it is."""
    texts = [j for j, column in enumerate(table.columns) if not isinstance(column, np.ndarray)]
    is_unnamed = not any(table.headers)
    if len(table.lines) == 1 and len(texts) > 2 and is_unnamed:
        return one_row(table, [table.cells(j)[0] for j in texts], int(table.lines[0]))
    months = [month_number(fold(name)) for name in table.names[: len(texts)][1:13]]
    if may_be_monthly(table) and len(texts) == len(table.columns) and holds_years(table, 0):
        table.notes.append("The columns have no names. They were taken as a year and its months.")
        if is_number(table.below):  # NOAA's indices state their code for a missing value there
            missing = table.options.missing | {table.below}
            table = replace(table, options=replace(table.options, missing=missing))
    elif months != list(_MONTHS):
        return table
    table.notes.append("The twelve months of each row were read as one monthly series.")
    years = "\n".join(f"{year}-{month:02}" for year in table.cells(0) for month in _MONTHS)
    values = "\n".join(cell for row in zip(*map(table.cells, _MONTHS)) for cell in row)
    headers, lines = [[table.name(0)], ["monthly value"]], np.repeat(table.lines, 12).tolist()
    return replace(table, headers=headers, columns=[years, values], lines=lines)


def one_row(table: Table, cells: list[str], line: int) -> Table:
    """Return a table whose only column holds the cells of one line."""
    table.notes.append("The file has one row, which was read from left to right.")
    return replace(table, headers=[[]], columns=["\n".join(cells)], lines=[line] * len(cells))
