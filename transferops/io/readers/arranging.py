"""From the rows of a file to the steps of a signal: order, breaks and repeated times."""

from __future__ import annotations

import re
from typing import Any

import numpy as np
from numpy.typing import NDArray

from ...errors import FormatError
from .spacing import holes, steps_of, time_order
from .table import Table, count
from .timeline import Timeline

# These take turns within a year or a day, but along one series.
_SUBDIVISION = re.compile("seas|week|period|pentad|dekad", re.IGNORECASE)


def arrange(table: Table, timeline: Timeline | None, filled: NDArray[np.bool_]) -> tuple[Any, Any]:
    """Return the rows to keep, in order, and for each but the first whether a break precedes it.

    `filled` marks the rows that hold a value.
    """
    notes, alert, reverse = table.notes, table.alert, table.options.reverse
    rows = np.arange(len(filled))
    if timeline is None:
        order = "reverse order" if reverse else "the order of the file"
        notes.append(f"No time column is used: the rows are taken in {order}.")
        cuts = np.diff(np.searchsorted(sorted(table.joins), table.lines)) > 0
        return (rows[::-1], cuts[::-1]) if reverse else (rows, cuts)

    rows = _timed_rows(table, timeline.times, filled)
    index, stood = time_order(timeline.times[rows])
    rows = rows[index]
    times = timeline.times[rows]
    name = ", ".join(table.name(j) for j in timeline.columns)
    cuts, spacing = holes(times)
    notes.append(f"Time is from {name}: {_show(times.min())} to {_show(times.max())}. {spacing}")
    if cuts.any():
        first = _show(times[cuts.argmax()])
        notes.append(f"Time has {count(cuts.sum(), 'hole')}, the first after {first}.")

    steps = steps_of(times)
    if (same := steps == 0).any():
        # Where most times repeat, the clock is coarser than the sampling and breaks nothing.
        coarse = same.sum() > 3 and same.mean() >= 0.45
        if coarse:
            refuse_interleaving(table, rows, same)
        else:
            cuts = cuts | same
        alert(
            f"Found {count(same.sum(), 'repeated timestamp')}, the first at "
            f"{_show(times[same.argmax()])}. All rows are kept"
            + (" and count as steps." if coarse else ", with a break between repeats.")
        )
    if (back := steps < 0).any():
        cuts = cuts | back
        alert(
            f"Time jumps back {count(back.sum(), 'time')}, first on line "
            f"{table.lines[rows[back.argmax() + 1]]}, so some timestamps may be repeated. "
            "All rows are kept, with a break at each restart."
        )

    if timeline.is_age and (reverse or stood == "newest first"):
        reverse = True
        notes.append(f"{name} is an age: the rows run from the greatest age to the least.")
    elif timeline.is_age:
        alert(
            f"{name} looks like an age, so the rows run backwards in time. "
            "Pass --reverse to put the oldest first."
        )
    elif reverse and stood == "newest first":
        alert("The rows stay newest first because of --reverse; without it they run forwards.")
    elif reverse:
        notes.append(f"The rows were reversed, so that {name} decreases.")
    else:
        moved = "" if stood == "oldest first" else ", and were put in time order"
        notes.append(f"The rows are {stood} in the file{moved}.")
    return (rows[::-1], cuts[::-1]) if reverse else (rows, cuts)


def _show(time: Any) -> str:
    dated = isinstance(time, np.datetime64)
    return str(np.datetime_as_string(time, unit="auto")) if dated else f"{time:.10g}"


def _timed_rows(table: Table, times: NDArray[Any], filled: NDArray[np.bool_]) -> NDArray[np.intp]:
    timed = np.isfinite(times)
    rows = np.flatnonzero(timed)
    # Totals stand below the last time; a value anywhere else needs a time of its own.
    lost = np.flatnonzero(filled & ~timed)
    if not len(rows) or (len(lost) and (lost[0] < rows[-1] or len(lost) > 5)):
        raise FormatError(
            f"line {table.lines[lost[0]]} has a value but no time. Fill it in, or pass "
            "--time none to take the rows as they stand."
        )
    if len(rows) < len(times):
        table.notes.append(f"Dropped {count(len(times) - len(rows), 'row')} without a time.")
    return rows


def refuse_interleaving(table: Table, rows: Any = slice(None), same: Any = None) -> None:
    """Stop if the rows take turns between stations, tickers or residues.

    `same` marks the steps along `rows` on which the time repeats.
    """
    for j, sample in enumerate(table.samples):
        # Without times, only the residue labels of a GROMACS file are evidence enough.
        residues = table.separator == " " and all(c[:3].isupper() and "-" in c[3:] for c in sample)
        if (same is None and not residues) or _SUBDIVISION.match(table.name(j)):
            continue
        labels = np.array(table.cells(j))[rows][:2000]
        period, changes = len(np.unique(labels)), labels[1:] != labels[:-1]
        turns = changes.all()
        if same is not None:
            # Few labels, and no two alike in a row at one time, even if some times lack one.
            few, ties = period * (1 - same.mean()) <= 2, same[: len(changes)]
            turns = few and np.sum(changes & ties) > 0.95 * ties.sum()
        if turns and 1 < period <= len(labels) / 2:
            raise FormatError(
                f"the rows take turns between {period} series, told apart by {table.name(j)!r}. "
                "Put each series in a file of its own, or pass --time none to read them as one."
            )
