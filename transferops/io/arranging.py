"""From the rows of a file to the steps of a signal: order, breaks and repeated times."""

from __future__ import annotations

import re
from typing import Any

import numpy as np
from numpy.typing import NDArray

from transferops.errors import FormatError, warn
from transferops.io.spacing import holes, steps_of, time_order
from transferops.io.table import Table, count
from transferops.io.timeline import Timeline

# These take turns within a year or a day, but along one series.
_SUBDIVISION = re.compile("seas|week|period|pentad|dekad", re.IGNORECASE)


def arrange(
    table: Table, timeline: Timeline | None, filled: NDArray[np.bool_], reverse: bool, source: str
) -> tuple[NDArray[np.intp], NDArray[np.bool_]]:
    """Return the rows to keep, in order, and for each but the first whether a break precedes it.

    `filled` marks the rows that hold a value.
    """
    notes, rows = table.notes, np.arange(len(filled))

    def alert(message: str) -> None:
        notes.append(message)
        warn(f"{source}: {message}")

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
            refuse_interleaving(table, same)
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
    if isinstance(time, np.datetime64):
        return str(np.datetime_as_string(time, unit="auto"))
    return f"{time:.10g}"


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


def refuse_interleaving(table: Table, same: NDArray[np.bool_] | None = None) -> None:
    """Stop if the rows take turns between stations, tickers or residues."""
    for j, sample in enumerate(table.samples):
        if same is None:
            # Without times, only the residue labels of a GROMACS file are evidence enough.
            if table.separator != " " or not all(c[:3].isupper() and "-" in c[3:] for c in sample):
                continue
        elif len(set(sample)) == len(sample) > 20 or _SUBDIVISION.match(table.name(j)):
            continue
        labels = np.array(table.cells(j)[:2000])
        period = len(np.unique(labels))
        if same is not None and period > 1.5 / (1 - min(same.mean(), 0.999)):
            continue
        cycles = period > 1 and len(labels) >= 2 * period
        if cycles and np.mean(labels[period:] == labels[:-period]) > 0.9:
            raise FormatError(
                f"the rows take turns between {period} series, told apart by {table.name(j)!r}. "
                "Put each series in a file of its own, or pass --time none to read them as one."
            )
