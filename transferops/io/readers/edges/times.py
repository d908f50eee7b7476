"""The time of each row of an edge list."""

from __future__ import annotations

from dataclasses import replace

from ....errors import FormatError
from ....evolution.cutting import TimedEdges
from ....evolution.windows import parse_window
from ....recordings.timing import StepLike, unit_in
from ..series.timeline import Timeline, find_timeline
from .cells import holds_numbers, numbers, only_columns
from .links import ListedEdges

_REMEDY = "Name the column of the times with --time."
# Numbers from here on may be dates, as 202401 or a spreadsheet's days are.
_LEAST_DATE = 3000


def timed_edges(listed: ListedEdges, window: StepLike) -> TimedEdges:
    """Convert the columns of times. A window without a unit leaves numbers as they are."""
    table, columns = listed.table, listed.roles.times
    if not columns:
        listing = table.listing(range(len(table.columns)))
        raise FormatError(f"--window needs times, but found none among {listing}. {_REMEDY}")
    found, may_be_dates = None, False
    if len(columns) == 1 and holds_numbers(table, columns[0]):
        values = numbers(table, columns[0], _REMEDY)
        found = Timeline(values, [0])
        may_be_dates = bool(table.headers[columns[0]] and (values >= _LEAST_DATE).any())
    if found is None or (may_be_dates and parse_window(window)[1]):
        own = replace(only_columns(table, columns), options=replace(table.options, time=[*columns]))
        found = find_timeline(own, list(range(len(columns)))) or found
    if found is None:
        raise FormatError(f"column {table.listing(columns)} holds no times. {_REMEDY}")
    used = [columns[j] for j in found.columns]
    table.notes.append(f"The times are from column {table.listing(used)}.")
    units = filter(None, map(unit_in, table.headers[used[0]]))
    return TimedEdges(listed.edges, found.times[listed.rows], found.unit or next(units, None))
