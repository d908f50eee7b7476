"""The times of rows: their order, their step, and their holes and repeats."""

from __future__ import annotations

import math
import numbers
from collections.abc import Sequence
from contextlib import suppress
from dataclasses import dataclass, replace
from typing import Any, NamedTuple, Self

import numpy as np
from numpy.typing import NDArray

from ...errors import InputError
from ...notes import Note, NoteKind
from .units import CALENDAR_CODES, TimeStep, natural_step, seconds_in

Times = NDArray[np.datetime64] | NDArray[np.float64]
Rows = NDArray[np.intp]
Mask = NDArray[np.bool_]

MONDAY = np.datetime64("1970-01-05")

# The longest scheduled closures of exchanges, at the lunar new year, last under two weeks.
_LONGEST_HOLIDAY = 14

# The usual step is among these low quantiles of the steps, because gaps only lengthen steps.
_STEP_QUANTILES = (0.1, 0.3, 0.5)
# A step with this share of all steps is each of those quantiles, so that none need be computed.
_OBVIOUS_SHARE = 0.95
# Steps within this relative distance of the usual step are jitter.
_JITTER = 0.25
# A step that differs from the usual one by this fraction or more is a gap.
_GAP = 0.5
# A series is regular if this share of its steps is the usual one.
_REGULAR_SHARE = 0.7
# With many gaps a smaller share is enough, if nearly all steps are multiples of the usual one.
_SPARSE_SHARE = 0.25
_ON_GRID_SHARE = 0.9
# A step is on the grid if it is within this fraction of the usual step from a multiple of it.
GRID_TOLERANCE = 0.05
# Sorting has mixed two runs if it shrinks the short steps to this fraction of the shortest.
_MIXED_STEP_RATIO = 0.75
# Steps of at least this many days may be calendar months.
MIN_MONTH_DAYS = 25
# The bounds on a daily step, in days. They allow for changes of the clock and of the hour.
_MIN_DAILY_STEP, _MAX_DAILY_STEP = 0.8, 1.2
# A day of the week is closed if it has rows under this fraction as often as the most common day.
_CLOSED_SHARE = 0.25
# A weekend other than Saturday and Sunday is accepted only after this many weeks.
_MIN_WEEKS = 4
# A trajectory with fewer rows cannot show a step of its own, and has that of all together.
_MIN_OWN_STEP_ROWS = 20
# Steps are compared in parts of this size, which fit into the cache of a processor.
_COMPARED_STEPS = 2**15
# A clock that is coarser than the sampling repeats on about half of the steps, or more.
_COARSE_SHARE = 0.45
# A few repeats in a short record are not enough evidence of that.
_MAX_ISOLATED_REPEATS = 3

DIFFERENT_STEPS = Note(
    "The trajectories have different steps of time, so their pairs do not describe one process. "
    "Analyse them separately, or resample them to one step.",
    NoteKind.DIFFERENT_STEPS,
)


class Spacing(NamedTuple):
    """The usual step, which has no size for uneven times, and the forward steps that are holes."""

    holes: Mask
    description: str
    step: TimeStep = TimeStep()
    differs: bool = False  # whether the trajectories have different steps


@dataclass(frozen=True, eq=False)
class TimeAxis:
    """The time of each row: dates, or numbers in `unit`. NaT or NaN marks a row without one.

    The order and the steps need a time for every row, as `timed` has. Where a method takes
    `starts`, these are the first rows of trajectories that lie end to end.
    """

    times: Times
    unit: str | None = None
    name: str = ""  # of the column or the index, for notes
    is_age: bool = False  # whether the times count backwards, as years before the present do
    is_utc: bool = False  # whether the times were converted from another zone

    @staticmethod
    def of(given: Any, unit: str | None = None) -> TimeAxis:
        """Return the axis of an index, a list or text."""
        return TimeAxis(as_times(given), unit).without_durations()

    def without_durations(self) -> Self:
        """Express durations as floats in the unit, or else in the natural unit of their step."""
        times: NDArray[Any] = self.times
        if times.dtype.kind != "m":
            return self
        if (code := np.datetime_data(times.dtype)[0]) in CALENDAR_CODES:
            return replace(self, times=times / np.ones(1, times.dtype), unit=CALENDAR_CODES[code])
        second, unit = np.timedelta64(1, "s"), self.unit
        if not seconds_in(unit):
            steps = np.abs(np.diff(times) / second)
            steps = steps[steps > 0]
            unit = natural_step(np.quantile(steps, 0.5, method="lower")).unit if len(steps) else "s"
        return replace(self, times=times / second / seconds_in(unit), unit=unit)

    def __len__(self) -> int:
        return len(self.times)

    def __getitem__(self, rows: slice | Rows | Mask) -> Self:
        return replace(self, times=self.times[rows])

    @property
    def is_dated(self) -> bool:
        """Whether the times are dates."""
        return self.times.dtype.kind == "M"

    @property
    def timed(self) -> Self:
        """The axis of the rows that have a time."""
        return self[np.isfinite(self.times)]

    @property
    def ticks(self) -> NDArray[np.int64] | NDArray[np.float64]:
        """The times as numbers, on which NumPy is much faster."""
        if not self.is_dated:
            return np.asarray(self.times, float)
        return self.times.view(f"{self.times.dtype.byteorder}i8")

    def text(self, row: int | np.integer) -> str:
        """Write the time of a row."""
        time = self.times[row]
        return str(np.datetime_as_string(time, unit="auto")) if self.is_dated else f"{time:.10g}"

    def differences(self) -> NDArray[np.float64]:
        """Return the time from each row to the next, in seconds for dates."""
        ticks = self.ticks
        steps = np.subtract(ticks[1:], ticks[:-1], out=np.empty(len(ticks[1:])))
        if self.is_dated:
            tick = np.ones((), self.times.dtype.str.replace("M", "m"))
            second = np.timedelta64(1, "s")
            if tick > second:
                steps *= tick / second
            elif tick < second:
                steps /= second / tick
        return steps

    def directions(self) -> tuple[int, int]:
        """Count the steps that go forwards, and those that go backwards."""
        earlier, later = self.ticks[:-1], self.ticks[1:]
        return int(np.count_nonzero(later > earlier)), int(np.count_nonzero(later < earlier))

    def order(self) -> tuple[slice | Rows, str]:
        """Return the index that puts the rows in time order, and the order that they were in."""
        forward, backward = self.directions()
        if forward and backward:
            ordered = np.argsort(self.times, kind="stable")
            steps = self[ordered].differences()
            # Where time covers the same stretch twice, sorting would shuffle two runs together.
            # It would add repeats, or shorten the steps if the runs are on shifted grids.
            in_runs = min(forward, backward) <= max(forward, backward) / 2
            is_one_run = np.count_nonzero(steps) == forward + backward and (
                self.is_dated
                or np.quantile(steps, 0.1) > _MIXED_STEP_RATIO * np.abs(self.differences()).min()
            )
            if is_one_run or not in_runs:
                return ordered, "out of order"
        if backward > forward:
            return slice(None, None, -1), "newest first"
        return slice(None), "oldest first"

    def repeats(self, starts: Rows | Sequence[int] = (0,)) -> tuple[Mask, bool]:
        """Mark the steps on which the time repeats, and say whether the clock is too coarse.

        The step of a clock that is coarser than the sampling is not that of the rows.
        """
        within = ~borders(starts, len(self))
        same = within & (self.ticks[1:] == self.ticks[:-1])
        n = np.count_nonzero(same)
        return same, bool(n > _MAX_ISOLATED_REPEATS and n >= _COARSE_SHARE * within.sum())

    def spacing(self, starts: Rows | Sequence[int] = (0,)) -> Spacing:
        """Find the step and the holes of rows that are in time order."""
        if len(starts) == 1 and self._has_one_short_step():
            first = self[:2]._spacing(self[:2].differences())
            return first._replace(holes=np.zeros(len(self) - 1, bool))
        steps = self.differences()
        steps[borders(starts, len(self))] = 0
        pooled = self._spacing(steps)
        if len(starts) == 1:
            return pooled
        own = {
            start: self[start:stop]._spacing(steps[start : stop - 1])
            for start, stop in zip(starts, [*starts[1:], len(self)])
            if stop - start >= _MIN_OWN_STEP_ROWS
        }
        # Many holes can make one trajectory look uneven, which is no evidence of another step.
        own = {start: each for start, each in own.items() if each.step.size}
        if same_step([each.step for each in (pooled, *own.values())]):
            return pooled
        for start, each in own.items():
            pooled.holes[start : start + len(each.holes)] = each.holes
        if pooled.step.size is None and same_step([each.step for each in own.values()]):
            return pooled
        return Spacing(pooled.holes, "The step differs between trajectories.", differs=True)

    def absent_samples(self, breaks: Rows) -> NDArray[np.floating]:
        """Return how many samples would fit before each of these rows, at the step of the rest."""
        steps = self.differences()
        # The mean step also serves for months and trading days, which differ in length.
        usual = np.delete(steps, breaks - 1).mean()
        return np.round(steps[breaks - 1] / (usual or np.inf)) - 1

    def skips_weekends(self) -> bool:
        """Say whether daily rows skip the weekend, which need not be Saturday and Sunday."""
        days = (_without_repeats(self.times).astype("datetime64[D]") - MONDAY).astype(np.int64)
        days = _without_repeats(np.sort(days, kind="stable"))  # np.unique is slow if it is sorted
        seen = np.bincount(days % 7, minlength=7)
        passed = np.bincount(np.arange(days[0], days[-1] + 1) % 7, minlength=7)
        share = seen / np.maximum(passed, 1)
        closed = (passed > 0) & (share < _CLOSED_SHARE * share.max())
        if closed[5] and closed[6]:
            # In a short record a weekend can also fall into an ordinary gap.
            return bool(passed[5] > 2 or np.any(np.diff(days)[days[:-1] % 7 == 4] <= 4))
        return bool((closed[4:] & (passed[4:] >= _MIN_WEEKS)).any())

    def _has_one_short_step(self) -> bool:
        """Say whether all steps are equal, and too short to follow the calendar.

        This is the usual case in a long record, and is seen without the memory for all steps.
        """
        if len(self) < 2 or (self.is_dated and self[:2].differences() / 86400 > _MIN_DAILY_STEP):
            return False
        ticks = self.ticks
        parts = (ticks[k : k + _COMPARED_STEPS + 1] for k in range(0, len(ticks), _COMPARED_STEPS))
        return all((np.diff(part) == ticks[1] - ticks[0]).all() for part in parts)

    def _spacing(self, steps: NDArray[np.float64]) -> Spacing:
        """Mark each forward step that is not the usual step, and describe the usual step."""
        forward = steps > 0
        # Only steps of about a day or more can follow the calendar.
        if self.is_dated and forward.any() and steps[forward.argmax()] / 86400 > _MIN_DAILY_STEP:
            days = steps[forward] / 86400
            if days.min() >= MIN_MONTH_DAYS:
                months = np.diff(self.times.astype("datetime64[M]")).astype(float)
                if months[forward].all() and (usual := usual_step(months[forward])):
                    step = TimeStep(usual, "month") if usual % 12 else TimeStep(usual / 12, "year")
                    return Spacing(forward & (months != usual), f"The step is {step}.", step)
            has_days = _MIN_DAILY_STEP < days.min() < _MAX_DAILY_STEP
            if has_days and self.skips_weekends() and np.quantile(days, 0.3) < _MAX_DAILY_STEP:
                description = (
                    "Weekends have no rows, so trading days count as consecutive steps, across "
                    f"closures of up to {_LONGEST_HOLIDAY} days."
                )
                holes = np.round(steps / 86400) > _LONGEST_HOLIDAY
                return Spacing(holes, description, TimeStep(1.0, "trading day"))
        usual = usual_step(steps)
        if usual is None:
            description = "The times are uneven, so each row counts as one step."
            return Spacing(np.zeros_like(forward), description)
        # Six digits leave out the rounding errors of a difference.
        step = natural_step(usual) if self.is_dated else TimeStep(float(f"{usual:.6g}"), self.unit)
        holes = forward & (steps != usual)
        holes[holes] = np.abs(steps[holes] / usual - 1) >= _GAP
        return Spacing(holes, f"The step is {step}.", step)


def borders(starts: Rows | Sequence[int], rows: int) -> Mask:
    """Mark the steps that lead from one trajectory to the next."""
    marks, starts = np.zeros(max(rows - 1, 0), bool), np.asarray(starts)
    marks[starts[(starts > 0) & (starts < rows)] - 1] = True
    return marks


def usual_step(steps: NDArray[np.float64]) -> float | None:
    """Return the step of a regular series, which may jitter or have gaps, or else None."""
    if not (count := np.count_nonzero(forward := steps > 0)):
        return None
    first = steps[forward.argmax()]
    if np.count_nonzero(steps == first) >= _OBVIOUS_SHARE * count:
        return float(first)
    steps = steps[forward]
    candidates = np.quantile(steps, _STEP_QUANTILES, method="lower")
    shares = [np.mean(np.abs(steps / step - 1) <= _JITTER) for step in candidates]
    near = candidates[np.argmax(shares)]
    step = float(np.quantile(steps[np.abs(steps / near - 1) <= _JITTER], 0.5, method="lower"))
    multiples = np.maximum(np.round(steps / step), 1)
    on_grid = np.mean(np.abs(steps / step - multiples) < GRID_TOLERANCE)
    sparse = max(shares) >= _SPARSE_SHARE and on_grid >= _ON_GRID_SHARE
    return step if max(shares) >= _REGULAR_SHARE or sparse else None


def same_step(steps: Sequence[TimeStep]) -> bool:
    """Say whether some steps agree apart from jitter."""
    size, unit = steps[0]
    return all(
        other.unit == unit and math.isclose(other.size or 0, size or 0, rel_tol=GRID_TOLERANCE)
        for other in steps
    )


def _without_repeats(values: NDArray[Any]) -> NDArray[Any]:
    """Leave out each value that equals the one before it."""
    return values[np.append(True, values[1:] != values[:-1])]


def as_times(given: Any) -> NDArray[Any]:
    """Return an index, a list or text as a plain array of dates, durations or floats."""
    given = getattr(given, "array", given)
    if hasattr(given, "to_timestamp"):
        given = given.to_timestamp()
    if getattr(given, "tz", None) is not None:
        # Daily rows keep their local dates. Shorter steps are evenly spaced only in UTC.
        local = given.tz_localize(None)
        daily = len((local - local.normalize()).dropna().unique()) == 1
        given = local if daily else given.tz_convert(None)
    times = np.asarray(given)
    if times.dtype.kind in "OSUT":
        times = _parsed(times)
    if times.dtype.kind == "M" and np.datetime_data(times.dtype)[0] in CALENDAR_CODES:
        return times.astype("datetime64[D]")
    return times if times.dtype.kind in "mM" else times.astype(float, copy=False)


def _parsed(times: NDArray[Any]) -> NDArray[Any]:
    import pandas as pd

    index = pd.Index(times.tolist())
    if not isinstance(index, (pd.DatetimeIndex, pd.TimedeltaIndex, pd.PeriodIndex)):
        with suppress(TypeError, ValueError):
            return index.to_numpy(dtype=float, na_value=np.nan)
        # pandas warns of a number among text, such as a bare year.
        cells = [str(t) if isinstance(t, numbers.Real) and t == t else t for t in times.tolist()]
        try:
            index = pd.to_datetime(cells, format="ISO8601", utc=True).tz_localize(None)
        except (TypeError, ValueError):
            raise InputError(
                "times must be numbers, dates, or text such as '2024-01-31 12:00'. "
                "Convert other text with pandas.to_datetime."
            ) from None
    return as_times(index)


def local_times(given: Any) -> Times | None:
    """Return the local times of pandas times that have a zone, and None for any others."""
    given = getattr(given, "array", given)
    return None if getattr(given, "tz", None) is None else np.asarray(given.tz_localize(None))
