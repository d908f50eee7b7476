"""The order of rows in time, and the holes between them."""

from __future__ import annotations

from typing import Any

import numpy as np
from numpy.typing import NDArray

from .table import count

# The longest scheduled closures of exchanges, at the lunar new year, last under two weeks.
_LONGEST_HOLIDAY = 14
_SPANS = {"day": 86400, "hour": 3600, "minute": 60, "second": 1}


def steps_of(times: NDArray[Any]) -> NDArray[np.float64]:
    """Return the differences of `times`, in seconds if they are dates."""
    steps = np.diff(times)
    return steps / np.timedelta64(1, "s") if times.dtype.kind == "M" else steps.astype(float)


def usual_step(steps: NDArray[np.float64]) -> float | None:
    """Return the step of a regular series, which may jitter or have holes, or else None."""
    steps = steps[steps > 0]
    if not len(steps):
        return None
    candidates = np.quantile(steps, [0.1, 0.3, 0.5], method="lower")
    shares = [np.mean(np.abs(steps / step - 1) <= 0.25) for step in candidates]
    near = candidates[np.argmax(shares)]
    step = float(np.quantile(steps[np.abs(steps / near - 1) <= 0.25], 0.5, method="lower"))
    on_grid = np.mean(np.abs(steps / step - np.maximum(np.round(steps / step), 1)) < 0.05)
    return step if max(shares) >= 0.7 or (max(shares) >= 0.25 and on_grid >= 0.9) else None


def time_order(times: NDArray[Any]) -> tuple[slice | NDArray[np.intp], str]:
    """Return the index that puts rows in time order, and how they stood in the file."""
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


def _one_run(times: NDArray[Any], ordered: NDArray[np.intp]) -> bool:
    """Say whether sorting keeps the step, as it does not for two runs on shifted grids."""
    before, after = np.abs(steps_of(times)), steps_of(times[ordered])
    return times.dtype.kind == "M" or bool(np.quantile(after, 0.1) > 0.75 * before.min())


def holes(times: NDArray[Any]) -> tuple[NDArray[np.bool_], str]:
    """Mark each forward step that is not the series' own, and describe that step."""
    steps = steps_of(times)
    forward, dated = steps > 0, times.dtype.kind == "M"
    if dated and forward.any():
        days = steps / 86400
        if days[forward].min() >= 25:
            months = np.diff(times.astype("datetime64[M]")).astype(float)
            if months[forward].all() and (step := usual_step(months)):
                return forward & (months != step), f"The step is {count(step, 'month')}."
        daily = days[forward].min() > 0.8 and np.quantile(days[forward], 0.3) < 1.2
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
    return forward & (np.abs(steps / step - 1) >= 0.5), f"The step is {size}."


def skips_weekends(times: NDArray[Any]) -> bool:
    """Say whether daily rows skip the weekend, be it Saturday and Sunday or another."""
    days = np.unique(times.astype("datetime64[D]").astype(np.int64))
    # Day 0 was a Thursday; here 0 is Monday.
    seen = np.bincount((days + 3) % 7, minlength=7)
    passed = np.bincount((np.arange(days[0], days[-1] + 1) + 3) % 7, minlength=7)
    share = seen / np.maximum(passed, 1)
    closed = (passed > 0) & (share < 0.25 * share.max())
    if closed[5] and closed[6]:
        # In a short record a weekend can also fall into an ordinary hole.
        return bool(passed[5] > 2 or np.any(np.diff(days)[(days[:-1] + 3) % 7 == 4] <= 4))
    return bool((closed[4:] & (passed[4:] >= 4)).any())
