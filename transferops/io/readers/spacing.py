"""The order of rows in time, and the gaps between them."""

from __future__ import annotations

import numpy as np
from numpy.typing import NDArray

from .table import Times, count

# The longest scheduled closures of exchanges, at the lunar new year, last under two weeks.
_LONGEST_HOLIDAY = 14
_SPANS = {"day": 86400, "hour": 3600, "minute": 60, "second": 1}

# The usual step is among these low quantiles of the steps, because gaps only lengthen steps.
_STEP_QUANTILES = (0.1, 0.3, 0.5)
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


def steps_of(times: Times) -> NDArray[np.float64]:
    """Return the differences of `times`, in seconds if they are dates."""
    steps = np.diff(times)
    return steps / np.timedelta64(1, "s") if times.dtype.kind == "M" else steps.astype(float)


def usual_step(steps: NDArray[np.float64]) -> float | None:
    """Return the step of a regular series, which may jitter or have gaps, or else None."""
    steps = steps[steps > 0]
    if not len(steps):
        return None
    candidates = np.quantile(steps, _STEP_QUANTILES, method="lower")
    shares = [np.mean(np.abs(steps / step - 1) <= _JITTER) for step in candidates]
    near = candidates[np.argmax(shares)]
    step = float(np.quantile(steps[np.abs(steps / near - 1) <= _JITTER], 0.5, method="lower"))
    multiples = np.maximum(np.round(steps / step), 1)
    on_grid = np.mean(np.abs(steps / step - multiples) < GRID_TOLERANCE)
    sparse = max(shares) >= _SPARSE_SHARE and on_grid >= _ON_GRID_SHARE
    return step if max(shares) >= _REGULAR_SHARE or sparse else None


def time_order(times: Times) -> tuple[slice | NDArray[np.intp], str]:
    """Return the index that puts rows in time order, and their order in the file."""
    steps = steps_of(times)
    forward, backward = np.count_nonzero(steps > 0), np.count_nonzero(steps < 0)
    if forward and backward:
        ordered = np.argsort(times, kind="stable")
        repeats = np.count_nonzero(steps_of(times[ordered]) == 0)
        # Where time covers the same stretch twice, sorting would shuffle two runs together.
        in_runs = min(forward, backward) <= max(forward, backward) / 2
        if not in_runs or (repeats == np.count_nonzero(steps == 0) and _one_run(times, ordered)):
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


def find_gaps(times: Times) -> tuple[NDArray[np.bool_], str]:
    """Mark each forward step that is not the usual step, and describe the usual step."""
    steps = steps_of(times)
    forward, dated = steps > 0, times.dtype.kind == "M"
    if dated and forward.any():
        days = steps / 86400
        if days[forward].min() >= _MIN_MONTH_DAYS:
            months = np.diff(times.astype("datetime64[M]")).astype(float)
            if months[forward].all() and (step := usual_step(months)):
                return forward & (months != step), f"The step is {count(step, 'month')}."
        shortest, typical = days[forward].min(), np.quantile(days[forward], 0.3)
        daily = shortest > _MIN_DAILY_STEP and typical < _MAX_DAILY_STEP
        if daily and skips_weekends(times):
            return np.round(days) > _LONGEST_HOLIDAY, (
                "Weekends have no rows, so trading days count as consecutive steps, across "
                f"closures of up to {_LONGEST_HOLIDAY} days."
            )
    step = usual_step(steps)
    if step is None:
        return np.zeros_like(forward), "The times are uneven, so each row counts as one step."
    size = f"{step:.6g}"
    if dated:
        unit = next((unit for unit, span in _SPANS.items() if step % span == 0), "second")
        size = count(step / _SPANS[unit], unit)
    return forward & (np.abs(steps / step - 1) >= _GAP), f"The step is {size}."


def skips_weekends(times: Times) -> bool:
    """Say whether daily rows skip the weekend, which need not be Saturday and Sunday."""
    days = np.unique(times.astype("datetime64[D]").astype(np.int64))
    # Day 0 was a Thursday; here 0 is Monday.
    seen = np.bincount((days + 3) % 7, minlength=7)
    passed = np.bincount((np.arange(days[0], days[-1] + 1) + 3) % 7, minlength=7)
    share = seen / np.maximum(passed, 1)
    closed = (passed > 0) & (share < _CLOSED_SHARE * share.max())
    if closed[5] and closed[6]:
        # In a short record a weekend can also fall into an ordinary gap.
        return bool(passed[5] > 2 or np.any(np.diff(days)[(days[:-1] + 3) % 7 == 4] <= 4))
    return bool((closed[4:] & (passed[4:] >= _MIN_WEEKS)).any())
