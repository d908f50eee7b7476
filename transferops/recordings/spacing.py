"""The order of rows in time, and the gaps between them."""

from __future__ import annotations

import math
from collections.abc import Sequence
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from .timing import Times, natural_step, with_unit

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
_MIN_MONTH_DAYS = 25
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
COARSE_CLOCK_SHARE = 0.45

DIFFERENT_STEPS = (
    "The trajectories have different steps of time, so their pairs do not describe one process. "
    "Analyse them separately, or resample them to one step."
)


class Spacing(NamedTuple):
    """The usual step, which is None for uneven times, and the forward steps that are holes."""

    holes: NDArray[np.bool_]
    description: str
    step: float | None = None
    unit: str | None = None
    differs: bool = False  # whether the trajectories have different steps


def as_ticks(times: Times) -> NDArray[np.int64] | NDArray[np.float64]:
    """Return times, of which none is missing, as numbers. NumPy is much faster on those."""
    if times.dtype.kind != "M":
        return np.asarray(times, float)
    return times.view(f"{times.dtype.byteorder}i8")


def steps_of(times: Times) -> NDArray[np.float64]:
    """Return the differences of `times`, in seconds if they are dates. None may be missing."""
    ticks = as_ticks(times)
    steps = np.subtract(ticks[1:], ticks[:-1], out=np.empty(len(ticks[1:])))
    if times.dtype.kind == "M":
        tick, second = np.ones((), times.dtype.str.replace("M", "m")), np.timedelta64(1, "s")
        if tick > second:
            steps *= tick / second
        elif tick < second:
            steps /= second / tick
    return steps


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


def time_order(times: Times) -> tuple[slice | NDArray[np.intp], str]:
    """Return the index that puts rows in time order, and the order that they were in."""
    earlier, later = as_ticks(times)[:-1], as_ticks(times)[1:]
    forward, backward = np.count_nonzero(later > earlier), np.count_nonzero(later < earlier)
    if forward and backward:
        ordered = np.argsort(times, kind="stable")
        repeats = np.count_nonzero(steps_of(times[ordered]) == 0)
        # Where time covers the same stretch twice, sorting would shuffle two runs together.
        in_runs = min(forward, backward) <= max(forward, backward) / 2
        if not in_runs or (repeats == len(later) - forward - backward and _one_run(times, ordered)):
            return ordered, "out of order"
    if backward > forward:
        return slice(None, None, -1), "newest first"
    return slice(None), "oldest first"


def _one_run(times: Times, ordered: NDArray[np.intp]) -> bool:
    """Say whether sorting keeps the step, as it does not for two runs on shifted grids."""
    before, after = np.abs(steps_of(times)), steps_of(times[ordered])
    return times.dtype.kind == "M" or bool(
        np.quantile(after, 0.1) > _MIXED_STEP_RATIO * before.min()
    )


def same_step(steps: Sequence[tuple[float | None, str | None]]) -> bool:
    """Say whether some steps, each with its unit, agree apart from jitter."""
    size, unit = steps[0]
    return all(
        other_unit == unit and math.isclose(other or 0, size or 0, rel_tol=GRID_TOLERANCE)
        for other, other_unit in steps
    )


def find_spacing(times: Times, starts: NDArray[np.intp], unit: str | None) -> Spacing:
    """Find the step and the holes of trajectories that begin at `starts`.

    `unit` is that of the times, if they are numbers.
    """
    if len(starts) == 1 and _has_one_short_step(times):
        first = _spacing(times[:2], steps_of(times[:2]), unit)
        return first._replace(holes=np.zeros(len(times) - 1, bool))
    steps = steps_of(times)
    steps[starts[(starts > 0) & (starts < len(times))] - 1] = 0
    pooled = _spacing(times, steps, unit)
    if len(starts) == 1:
        return pooled
    own = {
        start: _spacing(times[start:stop], steps[start : stop - 1], unit)
        for start, stop in zip(starts, [*starts[1:], len(times)])
        if stop - start >= _MIN_OWN_STEP_ROWS
    }
    # Many holes can make one trajectory look uneven, which is no evidence of another step.
    own = {start: each for start, each in own.items() if each.step}
    if same_step([(each.step, each.unit) for each in (pooled, *own.values())]):
        return pooled
    for start, each in own.items():
        pooled.holes[start : start + len(each.holes)] = each.holes
    if pooled.step is None and same_step([(each.step, each.unit) for each in own.values()]):
        return pooled
    return Spacing(pooled.holes, "The step differs between trajectories.", differs=True)


def _has_one_short_step(times: Times) -> bool:
    """Say whether all steps are equal, and too short to follow the calendar.

    This is the usual case in a long record, and is seen without the memory for all steps.
    """
    ticks = as_ticks(times)
    if len(times) < 2 or (
        times.dtype.kind == "M" and steps_of(times[:2]) / 86400 > _MIN_DAILY_STEP
    ):
        return False
    parts = (ticks[k : k + _COMPARED_STEPS + 1] for k in range(0, len(ticks), _COMPARED_STEPS))
    return all((np.diff(part) == ticks[1] - ticks[0]).all() for part in parts)


def _spacing(times: Times, steps: NDArray[np.float64], unit: str | None) -> Spacing:
    """Mark each forward step that is not the usual step, and describe the usual step."""
    forward, dated = steps > 0, times.dtype.kind == "M"
    # Only steps of about a day or more can follow the calendar.
    if dated and forward.any() and steps[forward.argmax()] / 86400 > _MIN_DAILY_STEP:
        days = steps[forward] / 86400
        if days.min() >= _MIN_MONTH_DAYS:
            months = np.diff(times.astype("datetime64[M]")).astype(float)
            if months[forward].all() and (step := usual_step(months[forward])):
                size, unit = (step, "month") if step % 12 else (step / 12, "year")
                return _regular(forward & (months != step), size, unit)
        has_days = _MIN_DAILY_STEP < days.min() < _MAX_DAILY_STEP
        if has_days and skips_weekends(times) and np.quantile(days, 0.3) < _MAX_DAILY_STEP:
            description = (
                "Weekends have no rows, so trading days count as consecutive steps, across "
                f"closures of up to {_LONGEST_HOLIDAY} days."
            )
            holes = np.round(steps / 86400) > _LONGEST_HOLIDAY
            return Spacing(holes, description, 1.0, "trading day")
    step = usual_step(steps)
    if step is None:
        description = "The times are uneven, so each row counts as one step."
        return Spacing(np.zeros_like(forward), description)
    # Six digits leave out the rounding errors of a difference.
    size, unit = natural_step(step) if dated else (float(f"{step:.6g}"), unit)
    holes = forward & (steps != step)
    holes[holes] = np.abs(steps[holes] / step - 1) >= _GAP
    return _regular(holes, size, unit)


def _regular(holes: NDArray[np.bool_], step: float, unit: str | None) -> Spacing:
    return Spacing(holes, f"The step is {with_unit(step, unit)}.", step, unit)


def skips_weekends(times: Times) -> bool:
    """Say whether daily rows skip the weekend, which need not be Saturday and Sunday."""
    days = _without_repeats(times).astype("datetime64[D]").astype(np.int64)
    days = _without_repeats(np.sort(days, kind="stable"))  # np.unique is slow on sorted integers
    # Day 0 was a Thursday; here 0 is Monday.
    seen = np.bincount((days + 3) % 7, minlength=7)
    passed = np.bincount((np.arange(days[0], days[-1] + 1) + 3) % 7, minlength=7)
    share = seen / np.maximum(passed, 1)
    closed = (passed > 0) & (share < _CLOSED_SHARE * share.max())
    if closed[5] and closed[6]:
        # In a short record a weekend can also fall into an ordinary gap.
        return bool(passed[5] > 2 or np.any(np.diff(days)[(days[:-1] + 3) % 7 == 4] <= 4))
    return bool((closed[4:] & (passed[4:] >= _MIN_WEEKS)).any())


def _without_repeats(values: NDArray[Any]) -> NDArray[Any]:
    """Leave out each value that equals the one before it."""
    return values[np.append(True, values[1:] != values[:-1])]
