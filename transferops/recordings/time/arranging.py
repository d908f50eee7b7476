"""From timed rows to the steps of a signal: order, breaks and repeated times.

The time column of a file and the time index of a series both follow these rules.
"""

from __future__ import annotations

from collections.abc import Callable, Sequence
from dataclasses import dataclass, field, replace

import numpy as np

from ...errors import InputError
from ...spaces.domains import Array
from ..text import count
from .axis import DIFFERENT_STEPS, Mask, Rows, Spacing, TimeAxis, Times, borders
from .units import TimeStep

# Up to this many rows without a time are accepted at the end of a table, as totals.
_MAX_TOTAL_ROWS = 5


@dataclass(frozen=True)
class Origin:
    """Where the rows come from, and how messages refer to it."""

    name: str  # such as "the file"
    place: Callable[[int], str]  # names a row, such as "line 7"
    has_value: Callable[[Rows], Mask]
    to_ignore_time: str  # the remedies that apply there
    to_reverse: str
    error: type[InputError] = InputError


@dataclass
class Arrangement:
    """The rows to keep, in order, and what was found on the way."""

    rows: Rows
    starts: Rows  # where each trajectory begins among `rows`
    cuts: Mask  # for each row but the first, whether a break precedes it
    step: TimeStep = field(default_factory=TimeStep)
    ties: Mask | None = None  # the steps on which the time repeats, if about half or more do
    notes: list[str] = field(default_factory=list)
    alerts: list[str] = field(default_factory=list)  # the notes that are also warnings

    @classmethod
    def of(cls, trajectories: Sequence[Rows]) -> Arrangement:
        """Put trajectories end to end, with a break between one and the next."""
        rows = np.concatenate(trajectories) if len(trajectories) > 1 else trajectories[0]
        starts = np.cumsum([0, *map(len, trajectories[:-1])])
        return cls(rows, starts, borders(starts, len(rows)))

    @property
    def breaks(self) -> tuple[int, ...]:
        """The positions among `rows` that do not follow their predecessor."""
        return tuple((np.flatnonzero(self.cuts) + 1).tolist())

    def alert(self, message: str) -> None:
        """Note something that the user should be warned of."""
        self.notes.append(message)
        self.alerts.append(message)

    def reverse(self) -> None:
        """Let each trajectory run the other way."""
        self.rows = self.rows.copy()  # they may be the caller's
        for start, stop in zip(self.starts, [*self.starts[1:], len(self.rows)]):
            self.rows[start:stop] = self.rows[start:stop][::-1].copy()
            inner = slice(start, max(start, stop - 1))
            for marks in (self.cuts,) if self.ties is None else (self.cuts, self.ties):
                marks[inner] = marks[inner][::-1].copy()


def in_rows(values: Array, rows: Rows) -> Array:
    """Return ``values[rows]``, without a copy if these are all rows in their order."""
    is_whole = len(rows) == len(values) and (rows[1:] > rows[:-1]).all()
    return values if is_whole else values[rows]


def arrange(
    axis: TimeAxis, trajectories: Sequence[Rows], origin: Origin, reverse: bool = False
) -> Arrangement:
    """Put the rows of each trajectory in time order. The notes speak of all of them together."""
    ordered, orders = [], set()
    for given in trajectories:
        rows = _timed_rows(axis.times, given, origin)
        index, order = _along(axis, rows).order()
        ordered.append(rows[index])
        orders |= {order} if len(rows) > 1 else set()
    found = Arrangement.of(ordered)
    if dropped := sum(map(len, trajectories)) - len(found.rows):
        found.notes.append(f"Dropped {count(dropped, 'row')} without a time.")
    if len(found.rows):
        _cut(found, _along(axis, found.rows), origin)
        order = "out of order" if len(orders) > 1 else next(iter(orders), "oldest first")
        _orient(found, axis, origin, order, reverse)
    return found


def _along(axis: TimeAxis, rows: Rows) -> TimeAxis:
    return replace(axis, times=in_rows(axis.times, rows))


def _timed_rows(times: Times, rows: Rows, origin: Origin) -> Rows:
    timed = np.isfinite(in_rows(times, rows))
    if timed.all():
        return rows
    # Totals come after the last row with a time. Every other value must have a time.
    kept, untimed = rows[timed], rows[~timed]
    untimed = untimed[origin.has_value(untimed)]
    if len(untimed) and (not len(kept) or untimed[0] < kept[-1] or len(untimed) > _MAX_TOTAL_ROWS):
        raise origin.error(
            f"{origin.place(untimed[0])} has a value but no time. Fill it in, or "
            f"{origin.to_ignore_time} to use the rows in the order of {origin.name}."
        )
    return kept


def _cut(found: Arrangement, axis: TimeAxis, origin: Origin) -> None:
    """Find the step of the rows on `axis`, and add a break at each hole, repeat and restart."""
    back = ~found.cuts & (axis.ticks[1:] < axis.ticks[:-1])
    spacing, (same, is_coarse) = axis.spacing(found.starts), axis.repeats(found.starts)
    _note_spacing(found, axis, spacing)
    found.cuts |= spacing.holes | back
    if is_coarse:
        found.ties = same
    else:
        found.step = spacing.step
        found.cuts |= same
    if same.any():
        found.alert(
            f"Found {count(same.sum(), 'repeated timestamp')}, the first at "
            f"{axis.text(same.argmax())}. All rows are kept"
            + (" and count as steps." if is_coarse else ", with a break between repeats.")
        )
    if back.any():
        found.alert(
            f"Time jumps back {count(back.sum(), 'time')}, first on "
            f"{origin.place(found.rows[back.argmax() + 1])}, so some timestamps may be repeated. "
            "All rows are kept, with a break at each restart."
        )


def _note_spacing(found: Arrangement, axis: TimeAxis, spacing: Spacing) -> None:
    earliest, latest = axis.text(axis.ticks.argmin()), axis.text(axis.ticks.argmax())
    found.notes.append(f"Time is from {axis.name}: {earliest} to {latest}. {spacing.description}")
    if spacing.holes.any():
        holes, first = count(spacing.holes.sum(), "hole"), axis.text(spacing.holes.argmax())
        found.notes.append(f"Time has {holes}, the first after {first}.")
    if spacing.differs:
        found.alert(DIFFERENT_STEPS)
    if axis.is_utc:
        found.notes.append("Times were converted to UTC.")


def _orient(found: Arrangement, axis: TimeAxis, origin: Origin, order: str, reverse: bool) -> None:
    """Reverse the rows if that was asked for, or if they are ages that were given oldest first."""
    name = axis.name
    if axis.is_age and (reverse or order == "newest first"):
        reverse = True
        found.notes.append(f"{name} is an age: the rows run from the greatest age to the least.")
    elif axis.is_age:
        found.alert(
            f"{name} looks like an age, so the rows run backwards in time. "
            f"{origin.to_reverse} to put the oldest first."
        )
    elif reverse and order == "newest first":
        found.alert(
            "The rows stay newest first because of --reverse; without it they run forwards."
        )
    elif reverse:
        found.notes.append(f"The rows were reversed, so that {name} decreases.")
    else:
        moved = "" if order == "oldest first" else ", and were put in time order"
        found.notes.append(f"The rows are {order} in {origin.name}{moved}.")
    if reverse:
        found.reverse()
