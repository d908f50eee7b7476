"""Warnings of the rows of numbers that stand above or below a text table, and are left out.

Titles, sentences, comments and settings that have a name are no such rows.
"""

from __future__ import annotations

import re
from collections.abc import Sequence
from itertools import islice

from ..columns.table import Table, quote
from ..series.unfolding import may_be_monthly
from .dialect import DATE, NUMBER, SPACES, TEXT, Dialect, is_content

TOTAL = re.compile(r"(grand )?totals?:?|sum(me)?|mean|average|avg|gesamt|合計|合计", re.I)
_NUMBER_START = re.compile(r"[-+]?\.?\d")
# The label of a row has at most this many words. With more it is a sentence, such as a credit.
_MAX_LABEL_WORDS = 2


def warn_of_margins(
    table: Table, lines: Sequence[str], dialect: Dialect, above: range, below: range
) -> None:
    """Give at most one warning for the lines above the table, and one for those below."""
    names = {cell for header in table.headers for cell in header}

    def is_lost(i: int, follows_table: bool = False) -> bool:
        row = dialect.split(lines[i])
        if not any(row) or not is_content(lines[i]) or dialect.is_prose(row):
            return False
        if len(row) <= 2 and may_be_monthly(table):
            return False  # NOAA states the first and last year above, and a missing value below
        # Names may be numbers, but neither the rest of a date nor too few numbers are a header.
        is_dated = dialect.kinds[0] == DATE and _NUMBER_START.match(row[0])
        is_short = len(row) < len(dialect.kinds) and dialect.values(row) == row
        if names.issuperset(filter(None, row)) and not is_dated and not is_short:
            return False
        return _is_row(lines[i], dialect) or (follows_table and _may_be_last_row(row, dialect))

    rows = list(islice(filter(is_lost, above), 2))
    if len(rows) == 1 and rows[0] > above.start and _are_settings(lines, rows[0], dialect):
        rows = []
    first = next((i for i in below if is_content(lines[i])), None)
    last = next((i for i in below if is_lost(i, follows_table=i == first)), None)
    for i, side in (next(iter(rows), None), "above"), (last, "below"):
        if i is not None:
            table.alert(
                f"Rows of numbers {side} the table do not fit it and were dropped, from line "
                f"{i + 1}: {quote(' '.join(lines[i].split()))}. If they are data, correct them."
            )


def _is_row(line: str, dialect: Dialect) -> bool:
    """Say whether a line looks like data, or like their totals."""
    row = dialect.split(line)
    cells, values = list(filter(None, row)), dialect.values(row)
    if not values:
        return False
    if dialect.is_data(line) or TOTAL.fullmatch(cells[0]):
        return True
    leads = bool(_NUMBER_START.match(row[0])) or row[0] == values[0]
    if not leads and dialect.separator == SPACES and dialect.kinds[0] != TEXT:
        return False  # a command or a setting, as in a program's log
    mostly_values = 2 * len(values) > len(cells) and len(values) > (1 if leads else 2)
    return mostly_values or (leads and len(row) == len(dialect.kinds))


def _may_be_last_row(row: list[str], dialect: Dialect) -> bool:
    """Say whether the first line below a table may be one more row, cut short or with a label."""
    kinds, filled = dialect.kinds, [cell for cell in row if cell]
    if len(row) < len(kinds):
        return any(
            _NUMBER_START.match(c) and not re.search(r"[^\W\d]{2}", c) for c in dialect.typed(row)
        )
    has_value = any(kind == dialect.kind(cell) == NUMBER for cell, kind in zip(row, kinds))
    return has_value and not any(row[len(kinds) :]) and len(filled[0].split()) <= _MAX_LABEL_WORDS


def _are_settings(lines: Sequence[str], i: int, dialect: Dialect) -> bool:
    """Say whether each number on a line has its name above it, as a latitude and a longitude do."""
    names, row = dialect.split(lines[i - 1]), dialect.split(lines[i])
    is_apart = not is_content(lines[i + 1]) or dialect.is_header(lines[i + 1])
    return is_apart and len(names) == len(row) and not dialect.values(names) and any(names)
