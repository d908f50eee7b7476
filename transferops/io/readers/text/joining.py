"""Joining the tables of one file that continue each other."""

from __future__ import annotations

import re
from collections.abc import Sequence
from contextlib import suppress
from dataclasses import replace
from itertools import compress

import numpy as np

from ....errors import InputError
from ....recordings.time.axis import TimeAxis
from ..columns.table import Table, as_array, quote
from ..series.time_columns import TableAxis, find_time_axis, holds_years

# Steps that differ by less than this factor are the same, as those of months are.
_SAME_STEP_RATIO = 1.5
# A table repeats another if more than this share of its dates are there too.
_REPEATED_SHARE = 0.5
# With more gaps than this, the rows are merely spaced out, and the gaps separate no tables.
_MAX_GAPS = 1000
# The notes of this many joined tables are kept, since those of the others are much the same.
_NOTED_TABLES = 3


def continuing(tables: Sequence[Table], main: Table) -> list[Table]:
    """Return the tables that have the same kind of time and the same step as the main one.

    Counted times may start again, with a new run. Dates that come again belong to another quantity
    or place, unless a column tells the groups apart.
    """
    axis = _time_axis(main, None)
    if axis is None:
        return list(tables)
    step, taken = _median_step(axis), [axis.times]
    is_calendar = axis.is_dated or holds_years(main, axis.columns[0])

    def continues(table: Table) -> bool:
        columns = [place for j in axis.columns if (place := _place(table, main, j)) is not None]
        if len(columns) < len(axis.columns):
            return False
        if (own := _time_axis(table, columns)) is None:
            return len(table.lines) == 1 and not axis.is_dated
        if own.is_dated != axis.is_dated:
            return False
        ratio = _median_step(own) / step  # which is NaN if a table has a single time
        if ratio > _SAME_STEP_RATIO or ratio < 1 / _SAME_STEP_RATIO:
            return False
        if is_calendar and main.options.group is None:
            if np.isin(own.times, np.concatenate(taken)).mean() > _REPEATED_SHARE:
                return False
            taken.append(own.times)
        return True

    return [table for table in tables if table is main or continues(table)]


def without_other_periods(table: Table) -> Table:
    """Leave out rows after a gap that are of another kind of period, as years after months."""
    if isinstance(table.lines, range) or not table.options.is_timed:
        return table
    gaps = np.flatnonzero(np.diff(table.lines) > 1) + 1
    if not 0 < len(gaps) <= _MAX_GAPS:
        return table
    cells = table.cells(0)
    cuts = [row for row in gaps.tolist() if _period(cells[row - 1]) != _period(cells[row])]
    if not cuts:
        return table
    rows = np.split(np.arange(len(table.lines)), cuts)
    parts = list(map(table.take, rows))
    main = max(parts, key=lambda part: len(part.lines))
    if (axis := _time_axis(main, [0])) is None or not axis.is_dated:
        return table
    is_kept = [_period(part.cells(0)[0]) == _period(main.cells(0)[0]) for part in parts]
    first = parts[is_kept.index(False)]
    table.alert(
        f"Rows of another kind of period were left out, from line {first.lines[0]}: "
        f"{quote(first.cells(0)[0])}."
    )
    return table.take(np.concatenate(list(compress(rows, is_kept))))


def _period(cell: str) -> int:
    """Return 1 for a cell that is spelled like a year, 2 for a month, and otherwise 3."""
    return 1 if re.fullmatch(r"\d{4}", cell) else 2 if re.fullmatch(r"\d{4}[-/]?\d\d", cell) else 3


def _time_axis(table: Table, columns: list[int] | None) -> TableAxis | None:
    """Return the times in some columns, or in any, and leave no note and no error."""
    options = table.options
    with suppress(InputError):
        if columns is None and options.is_timed:
            columns = list(map(table.find, options.time)) or None
        options = replace(options, time=[j + 1 for j in columns or ()])
        trial = replace(table, options=options, notes=[], false_dates={})
        return find_time_axis(trial, columns or list(range(len(table.columns))))
    return None


def _median_step(axis: TimeAxis) -> float:
    steps = np.abs(axis.timed.differences())
    return float(np.median(steps[steps > 0])) if steps.any() else np.nan


def _place(table: Table, main: Table, j: int) -> int | None:
    """Return the place in a table of the main table's column `j`."""
    if table.names == main.names:
        return j
    return table.names.index(main.name(j)) if main.name(j) in table.names else None


def joined(tables: Sequence[Table], main: Table) -> Table:
    """Put tables end to end, in those columns of the main one that all have."""
    places = [[_place(table, main, j) for table in tables] for j in range(len(main.columns))]
    shared = {j: each for j, each in enumerate(places) if None not in each}
    cells = [
        [t.cells(k) for t, k in zip(tables, each) if k is not None] for each in shared.values()
    ]
    notes = [
        f"Joined {len(tables)} tables that continue each other, without the text between them."
    ]
    notes += [note for table in tables[:_NOTED_TABLES] for note in table.notes]
    alerts = [alert for table in tables for alert in table.alerts]
    return replace(
        main,
        headers=[main.headers[j] for j in shared],
        columns=[first.followed_by(others) for first, *others in cells],
        lines=np.concatenate([as_array(table.lines) for table in tables]),
        restarts=[line for table in tables for line in (int(table.lines[0]), *table.restarts)],
        notes=list(dict.fromkeys(notes + alerts)),
        alerts=alerts,
    )
