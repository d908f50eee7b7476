"""From the rows of a file to trajectories: groups, and the order that the time column gives."""

from __future__ import annotations

import re
import shlex
from collections.abc import Sequence
from dataclasses import replace

import numpy as np
from numpy.typing import NDArray

from ....errors import FormatError
from ....recordings.text import count
from ....recordings.time.arranging import Arrangement, Origin, arrange
from ....recordings.time.axis import Mask, Rows, usual_step
from ..columns.dates import unreadable
from ..columns.table import Table, as_array
from .time_columns import TableAxis, find_time_axis
from .words import distinct_words

# Columns with these names cycle within a year or a day, but they do not label separate series.
_SUBDIVISION = re.compile("seas|week|period|pentad|dekad", re.IGNORECASE)
# Interleaving shows in the first rows, so only these are checked.
_INTERLEAVING_ROWS = 2000
# Series are interleaved if the label changes at more than this share of the repeated times.
_INTERLEAVING_SHARE = 0.95
# A column is measured less often than its table if it has at least this many values, in at most
# this share of the rows, and at most this share of them are in successive rows.
_MIN_SPARSE_VALUES, _MAX_SPARSE_SHARE, _MAX_ADJACENT_SHARE = 5, 0.6, 0.05


def stack_groups(table: Table, j: int) -> tuple[Table, dict[str, Rows]]:
    """Sort a table by the groups in column `j`, as they first appear, and give the rows of each.

    Rows that belong to no group come under the empty name.
    """
    names, index = distinct_words(table, j)
    if (np.diff(index) < 0).any():
        table = table.take(np.argsort(index, kind="stable"))
    rows = np.split(np.arange(len(index)), np.cumsum(np.bincount(index))[:-1])
    return table, dict(zip(names, rows))


def grouped_time_axis(table: Table, columns: list[int], groups: Sequence[Rows]) -> TableAxis | None:
    """Find the times of a table in which they may start again with each group."""
    found = find_time_axis(table, columns)
    if found is not None or len(groups) == 1:
        return found
    # Short or shuffled groups hide the pattern of a time column, which one group alone shows.
    probe = find_time_axis(replace(table.take(max(groups, key=len)), notes=[]), columns)
    if probe is None:
        return None
    options = replace(table.options, time=[j + 1 for j in probe.columns])
    return find_time_axis(replace(table, options=options), probe.columns)


def without_ungrouped(table: Table, groups: dict[str, Rows], filled: Mask) -> dict[str, Rows]:
    """Drop the rows that belong to no group. None of them may hold a value."""
    if "" not in groups:
        return groups
    rows = groups[""]
    if filled[rows].any():
        line = table.lines[rows[filled[rows].argmax()]]
        raise FormatError(f"line {line} has a value but no group. Fill it in, or remove the line.")
    table.notes.append(f"Dropped {count(len(rows), 'row')} without a group.")
    return {name: rows for name, rows in groups.items() if name}


def arrange_table(
    table: Table, axis: TableAxis | None, groups: Sequence[Rows], filled: Mask
) -> Arrangement:
    """Put the rows of each group in order. `filled` marks the rows that hold a value."""
    reverse = table.options.reverse
    groups = _without_padding(table, axis, groups, filled)
    if axis is None:
        found = Arrangement.of(groups)
        order = "reverse order" if reverse else "the order of the file"
        found.notes.append(f"No time column is used: the rows are taken in {order}.")
        if table.restarts:
            parts = np.searchsorted(sorted(table.restarts), table.lines)
            found.cuts |= np.diff(parts[found.rows]) != 0
        if reverse:
            found.reverse()
        return found

    origin = Origin(
        name="the file",
        place=lambda row: f"line {table.lines[row]}",
        has_value=lambda rows: filled[rows],
        to_ignore_time="pass --time none",
        to_reverse="Pass --reverse",
        error=FormatError,
    )
    found = arrange(axis, groups, origin, reverse)
    if len(found.rows) < sum(map(len, groups)):
        lost = np.flatnonzero(filled & ~np.isfinite(axis.times))
        if len(lost):
            found.alert(
                f"Values without a time were dropped as totals, from line {table.lines[lost[0]]}. "
                "If they are data, fill in their times."
            )
    if found.ties is not None:
        refuse_interleaving(table, found.rows, found.ties)
    return found


def _without_padding(
    table: Table, axis: TableAxis | None, groups: Sequence[Rows], filled: Mask
) -> Sequence[Rows]:
    """Drop empty rows that are no steps: days such as 30 February, and those between values."""
    if table.false_dates:
        is_false = np.isin(as_array(table.lines), list(table.false_dates))
        if (wrong := is_false & filled).any():
            line = int(table.lines[int(wrong.argmax())])
            raise unreadable(table.false_dates[line], line)
        groups = [rows[~is_false[rows]] for rows in groups]
        table.notes.append(
            f"Dropped {count(is_false.sum(), 'empty row')} of days that do not exist."
        )
    if not _MIN_SPARSE_VALUES <= np.count_nonzero(filled) <= _MAX_SPARSE_SHARE * len(filled):
        return groups
    places = [np.flatnonzero(filled[rows]) for rows in groups]
    strides = np.concatenate(list(map(np.diff, places)))
    stride = int(usual_step(strides.astype(float)) or 1)
    if stride == 1 or np.mean(strides == 1) > _MAX_ADJACENT_SHARE:
        return groups
    if axis is not None:  # which shows where a value is absent
        kept = [rows[at] for rows, at in zip(groups, places)]
    elif not (strides % stride).any():
        kept = [
            rows[at[0] : at[-1] + 1 : stride] if len(at) else at for rows, at in zip(groups, places)
        ]
    else:
        return groups
    table.notes.append(
        f"About one row in {stride} has a value. The rows between them were dropped."
    )
    return kept


def refuse_interleaving(
    table: Table,
    rows: Rows | None = None,
    same: NDArray[np.bool_] | None = None,
) -> None:
    """Raise an error if the rows alternate between series, such as stations or residues.

    `same` marks the steps along `rows` on which the time repeats.
    """
    first = np.arange(min(len(table.lines), _INTERLEAVING_ROWS)) if rows is None else rows
    first = first[:_INTERLEAVING_ROWS]
    for j, sample in enumerate(table.samples):
        # Without times, only the residue labels of a GROMACS file are evidence enough.
        residues = table.separator == " " and all(c[:3].isupper() and "-" in c[3:] for c in sample)
        if (same is None and not residues) or _SUBDIVISION.match(table.name(j)):
            continue
        labels = np.array(table.cells(j).take(first))
        period, changes = len(np.unique(labels)), labels[1:] != labels[:-1]
        alternates = changes.all()
        if same is not None:
            # There are few labels, and successive rows with the same time have different ones.
            # Some times may lack a label.
            few, ties = period * (1 - same.mean()) <= 2, same[: len(changes)]
            alternates = few and np.sum(changes & ties) > _INTERLEAVING_SHARE * ties.sum()
        if alternates and 1 < period <= len(labels) / 2:
            raise FormatError(
                f"the rows alternate between {period} series, told apart by {table.name(j)!r}. "
                f"Pass --group {shlex.quote(table.name(j)) if table.headers[j] else j + 1} to make "
                "a trajectory of each, or --time none to read them as one."
            )
