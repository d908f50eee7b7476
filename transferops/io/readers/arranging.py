"""From the rows of a file to the steps of a signal: order, breaks and repeated times."""

from __future__ import annotations

import re

import numpy as np
from numpy.typing import NDArray

from ...errors import FormatError
from .spacing import find_gaps, steps_of, time_order
from .table import Table, Times, count
from .timeline import Timeline

# Columns with these names cycle within a year or a day, but they do not label separate series.
_SUBDIVISION = re.compile("seas|week|period|pentad|dekad", re.IGNORECASE)
# A clock that is coarser than the sampling repeats on about half of the steps, or more.
# A few repeats in a short file are not enough evidence.
_COARSE_CLOCK_SHARE = 0.45
_MAX_ISOLATED_REPEATS = 3
# Up to this many rows without a time are accepted at the end of a table, as totals.
_MAX_TOTAL_ROWS = 5
# Interleaving shows in the first rows, so only these are checked.
_INTERLEAVING_ROWS = 2000
# Series are interleaved if the label changes at more than this share of the repeated times.
_INTERLEAVING_SHARE = 0.95


def arrange(
    table: Table, timeline: Timeline | None, filled: NDArray[np.bool_]
) -> tuple[NDArray[np.intp], NDArray[np.bool_]]:
    """Return the rows to keep, in order, and for each but the first whether a break precedes it.

    `filled` marks the rows that hold a value.
    """
    notes, alert, reverse = table.notes, table.alert, table.options.reverse
    rows = np.arange(len(filled))
    if timeline is None:
        order = "reverse order" if reverse else "the order of the file"
        notes.append(f"No time column is used: the rows are taken in {order}.")
        cuts = np.diff(np.searchsorted(sorted(table.restarts), table.lines)) > 0
        return (rows[::-1], cuts[::-1]) if reverse else (rows, cuts)

    rows = _timed_rows(table, timeline.times, filled)
    index, file_order = time_order(timeline.times[rows])
    rows = rows[index]
    times = timeline.times[rows]
    name = ", ".join(table.name(j) for j in timeline.columns)
    cuts, spacing = find_gaps(times)
    earliest, latest = _format_time(times.min()), _format_time(times.max())
    notes.append(f"Time is from {name}: {earliest} to {latest}. {spacing}")
    if cuts.any():
        first = _format_time(times[cuts.argmax()])
        notes.append(f"Time has {count(cuts.sum(), 'hole')}, the first after {first}.")

    steps = steps_of(times)
    if (same := steps == 0).any():
        # Where most times repeat, the clock is coarser than the sampling: these are no breaks.
        coarse = same.sum() > _MAX_ISOLATED_REPEATS and same.mean() >= _COARSE_CLOCK_SHARE
        if coarse:
            refuse_interleaving(table, rows, same)
        else:
            cuts = cuts | same
        alert(
            f"Found {count(same.sum(), 'repeated timestamp')}, the first at "
            f"{_format_time(times[same.argmax()])}. All rows are kept"
            + (" and count as steps." if coarse else ", with a break between repeats.")
        )
    if (back := steps < 0).any():
        cuts = cuts | back
        alert(
            f"Time jumps back {count(back.sum(), 'time')}, first on line "
            f"{table.lines[rows[back.argmax() + 1]]}, so some timestamps may be repeated. "
            "All rows are kept, with a break at each restart."
        )

    if timeline.is_age and (reverse or file_order == "newest first"):
        reverse = True
        notes.append(f"{name} is an age: the rows run from the greatest age to the least.")
    elif timeline.is_age:
        alert(
            f"{name} looks like an age, so the rows run backwards in time. "
            "Pass --reverse to put the oldest first."
        )
    elif reverse and file_order == "newest first":
        alert("The rows stay newest first because of --reverse; without it they run forwards.")
    elif reverse:
        notes.append(f"The rows were reversed, so that {name} decreases.")
    else:
        moved = "" if file_order == "oldest first" else ", and were put in time order"
        notes.append(f"The rows are {file_order} in the file{moved}.")
    return (rows[::-1], cuts[::-1]) if reverse else (rows, cuts)


def _format_time(time: np.datetime64 | float) -> str:
    if isinstance(time, np.datetime64):
        return str(np.datetime_as_string(time, unit="auto"))
    return f"{time:.10g}"


def _timed_rows(table: Table, times: Times, filled: NDArray[np.bool_]) -> NDArray[np.intp]:
    timed = np.isfinite(times)
    rows = np.flatnonzero(timed)
    # Totals come after the last row with a time. Every other value must have a time.
    untimed = np.flatnonzero(filled & ~timed)
    if not len(rows) or (
        len(untimed) and (untimed[0] < rows[-1] or len(untimed) > _MAX_TOTAL_ROWS)
    ):
        raise FormatError(
            f"line {table.lines[untimed[0]]} has a value but no time. Fill it in, or pass "
            "--time none to use the rows in the order of the file."
        )
    if len(rows) < len(times):
        table.notes.append(f"Dropped {count(len(times) - len(rows), 'row')} without a time.")
    return rows


def refuse_interleaving(
    table: Table,
    rows: NDArray[np.intp] | slice = slice(None),
    same: NDArray[np.bool_] | None = None,
) -> None:
    """Raise an error if the rows alternate between series, such as stations or residues.

    `same` marks the steps along `rows` on which the time repeats.
    """
    for j, sample in enumerate(table.samples):
        # Without times, only the residue labels of a GROMACS file are evidence enough.
        residues = table.separator == " " and all(c[:3].isupper() and "-" in c[3:] for c in sample)
        if (same is None and not residues) or _SUBDIVISION.match(table.name(j)):
            continue
        labels = np.array(table.cells(j))[rows][:_INTERLEAVING_ROWS]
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
                "Put each series in a file of its own, or pass --time none to read them as one."
            )
