"""A signal with its times and its provenance."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass, replace
from itertools import pairwise

import numpy as np
from numpy.typing import DTypeLike, NDArray

from ..errors import InputError, warn
from ..notes import NoteKind, note_kind
from ..spaces.domains import Array
from .text import fold
from .time.axis import DIFFERENT_STEPS, TimeAxis, same_step
from .time.units import TimeStep

# A hole of up to so many samples counts as missing values, while all these holes together are at
# most so many times as long as the signal.
_LONGEST_HOLE, _MOST_ABSENT = 100, 3


@dataclass(frozen=True, eq=False, repr=False)
class Signal:
    """A signal with its column names and times, as `read_signal` returns it.

    It can be passed directly to `analyze` or `Trajectories`. Each parameter is also an attribute.

    Parameters
    ----------
    values : ndarray
        One entry per row, oldest first, of shape ``(n,)`` or ``(n, d)``. NaN marks a missing value.
    names : tuple of str
        The name of each column.
    times : array_like or None
        The time of each row, if it is known. It is kept as an array of ``datetime64`` or floats.
    breaks : tuple of int
        The rows that do not follow their predecessor: after a gap in time, or first in a file.
    notes : tuple of str
        What was read and how, in plain words.
    time_step : float or None
        The usual step between rows, which is positive. It is None if the times are uneven.
    time_unit : str or None
        The unit of `time_step`, such as ``"ms"``, ``"day"`` or ``"trading day"``, if it is known.
    rows : ndarray of int or None
        The position of each value in the series that it came from, if the time index of that
        series put the values in another order or dropped some.
    categories : tuple of str or None
        For a signal of codes, their names. The value k stands for ``categories[k]``.
    groups : tuple of (str, int)
        The name and the first row of each trajectory, if the signal joins groups, files or series.
    given_lengths : tuple of int
        The length of each series that the values came from. `rows` counts along all of them.
    grouped_by : str or None
        The column of a long table that named the groups.
    """

    values: NDArray[np.float64]
    names: tuple[str, ...]
    times: Array | None = None
    breaks: tuple[int, ...] = ()
    notes: tuple[str, ...] = ()
    time_step: float | None = None
    time_unit: str | None = None
    rows: Array | None = None
    categories: tuple[str, ...] | None = None
    groups: tuple[tuple[str, int], ...] = ()
    given_lengths: tuple[int, ...] = ()
    grouped_by: str | None = None

    def __post_init__(self) -> None:
        if self.times is None:
            return
        if np.shape(self.times) != (len(self),):
            raise InputError(
                f"times has shape {np.shape(self.times)}, for {len(self)} values. "
                "Give one time for each row."
            )
        axis = TimeAxis.of(self.times, self.time_unit)
        object.__setattr__(self, "times", axis.times)
        object.__setattr__(self, "time_unit", axis.unit)

    @property
    def segments(self) -> list[NDArray[np.float64]]:
        """The values, cut at the breaks."""
        return [self.values[start:stop] for start, stop in pairwise([0, *self.breaks, len(self)])]

    def __len__(self) -> int:
        return len(self.values)

    def __array__(
        self, dtype: DTypeLike | None = None, copy: bool | None = None
    ) -> NDArray[np.generic]:
        if self.categories and (dtype is None or np.dtype(dtype).kind in "OU"):
            codes = np.nan_to_num(self.values, nan=-1).astype(np.intp)
            return np.array([*self.categories, ""], dtype=dtype)[codes]
        return np.array(self.values, dtype=dtype, copy=copy)

    def __repr__(self) -> str:
        return "\n".join([f"Signal of {len(self)} rows: {', '.join(self.names)}", *self.notes])


def names_of(x: object, dimension: int) -> tuple[str, ...]:
    """Return the names of the columns of a series, a frame or a DataArray, or default ones."""
    given = list(getattr(x, "columns", [getattr(x, "name", None)]))
    dims = list(getattr(x, "dims", []))
    if len(dims) == 2:
        given = list(getattr(x, "indexes", {}).get(dims[1], ()))
    if len(given) == dimension and all(name and isinstance(name, str) for name in given):
        return tuple(map(str, given))
    return default_names(dimension)


def default_names(dimension: int) -> tuple[str, ...]:
    """Return the names of columns that have none."""
    return ("x",) if dimension == 1 else tuple(f"x{i + 1}" for i in range(dimension))


def time_axis_of(signal: Signal | None) -> TimeAxis | None:
    """Return the time axis of a signal, if it has one."""
    if signal is None or signal.times is None:
        return None
    return TimeAxis(signal.times, signal.time_unit)


def time_step_of(signal: Signal | None) -> TimeStep:
    """Return the step of a signal, as far as it is known."""
    return TimeStep() if signal is None else TimeStep(signal.time_step, signal.time_unit)


def with_time_step(signal: Signal) -> Signal:
    """Find the step of a signal that has times but states no step. Its rows stay as they are."""
    axis = time_axis_of(signal)
    if axis is None or signal.time_step is not None or signal.groups:
        return signal
    axis = axis.timed
    (forward, backward), (_, is_coarse) = axis.directions(), axis.repeats()
    if is_coarse or not forward + backward:
        return signal
    step = (axis[::-1] if backward > forward else axis).spacing().step
    return replace(signal, time_step=step.size, time_unit=step.unit)


def short_holes(signal: Signal) -> Array:
    """Return for each break the number of absent samples, or 0 if it is no short hole."""
    breaks = np.array(signal.breaks, np.intp)
    holes, axis = np.zeros(len(breaks), np.intp), time_axis_of(signal)
    if axis is None or not signal.time_step or not 0 < len(breaks) < len(signal) - 1:
        return holes
    if breaks.min() < 1 or breaks.max() >= len(signal) or not np.isfinite(axis.times).all():
        return holes  # only a signal that the user has built can be like this
    absent = axis.absent_samples(breaks)
    is_short = (absent > 0) & (absent <= _LONGEST_HOLE)
    is_short &= ~np.isin(breaks, [first for _, first in signal.groups])
    holes[is_short] = absent[is_short]
    order = np.argsort(holes, kind="stable")
    holes[order[np.cumsum(holes[order]) > _MOST_ABSENT * len(signal)]] = 0
    return holes


def join(signals: Sequence[Signal], titles: Sequence[str], kind: str) -> Signal:
    """Put signals end to end, each as a group with a title. They must share their categories.

    `kind` is what the notes call them, such as "files".
    """
    starts = np.cumsum([0, *map(len, signals)]).tolist()
    filled = [(start, s) for start, s in zip(starts, signals) if len(s)] or [(0, signals[0])]
    first = filled[0][1]
    notes = [f"Joined {len(signals)} {kind}, with a break between one and the next."]
    notes = notes if len(signals) > 1 else []
    if kind == "files" and len({tuple(map(fold, s.names)) for s in signals}) > 1:
        notes.append("The files name the signal differently; the first file's name is used.")

    steps = [time_step_of(s) for s in signals if len(s) > 1] or [TimeStep()]
    step = steps[0] if same_step(steps) else TimeStep()
    stated = [each for each in steps if each.size]
    noted = {note_kind(note) for s in signals for note in s.notes}
    if stated and not same_step(stated) and NoteKind.DIFFERENT_STEPS not in noted:
        listed = ", ".join(dict.fromkeys(map(str, stated)))
        notes += [f"The steps are {listed}.", DIFFERENT_STEPS]
        warn(DIFFERENT_STEPS)
    times = [s.times for _, s in filled if s.times is not None]
    alike = len(times) == len(filled) and len({each.dtype.kind for each in times}) == 1

    lengths = tuple(sum(s.given_lengths) or len(s) for s in signals)
    rows = None
    if any(s.rows is not None for s in signals):
        own = [np.arange(len(s)) if s.rows is None else s.rows for s in signals]
        rows = np.concatenate([at + each for at, each in zip(np.cumsum([0, *lengths]), own)])
    return Signal(
        np.concatenate([s.values for _, s in filled]),
        first.names,
        np.concatenate(times) if alike else None,
        tuple(start + row for start, s in filled for row in (0, *s.breaks))[1:],
        (*notes, *(note for s in signals for note in s.notes)),
        step.size,
        step.unit,
        rows,
        first.categories,
        tuple(
            (f"{title}: {name}" if name else title, start + row)
            for title, start, s in zip(titles, starts, signals)
            for name, row in s.groups or [("", 0)]
        ),
        lengths,
        first.grouped_by,
    )


def in_callers_order(signal: Signal | None, labels: Array) -> Array:
    """Map one label for each value to the rows that the caller gave, with -1 for dropped rows.

    For a joined list the result runs along all series, whose lengths are `given_lengths`. Lazy
    labels stay lazy.
    """
    if signal is None or signal.rows is None:
        return labels
    places = np.full(sum(signal.given_lengths), -1)
    places[signal.rows] = np.arange(len(signal.rows))
    return np.where(places >= 0, labels[places], -1)
