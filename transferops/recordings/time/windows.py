"""Which step each sample or edge belongs to: its window of time, or its phase."""

from __future__ import annotations

import numbers
from dataclasses import dataclass
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from ... import limits
from ...errors import InputError, whole_number
from ...spaces.domains import Array
from ...tables import counted
from .axis import MONDAY, TimeAxis
from .units import MONTHS_IN, StepLike, TimeStep, parse_step, seconds_in

_ROUNDING = 1e-9  # of a window; 0.3 / 0.1 must not fall into the window before
_PHASES = {
    "month": "Jan Feb Mar Apr May Jun Jul Aug Sep Oct Nov Dec",
    "season": "Dec-Feb Mar-May Jun-Aug Sep-Nov",
    "weekday": "Mon Tue Wed Thu Fri Sat Sun",
    "hour": " ".join(f"{hour:02}:00" for hour in range(24)),
}


@dataclass(frozen=True, eq=False)
class Cut:
    """The step of each row, or -1 if it has none, the time of each step, and what was chosen."""

    steps: Array
    times: Array
    notes: tuple[str, ...] = ()

    def rows_of_steps(self) -> list[Array]:
        """Return the sorted rows of each step."""
        order = np.argsort(self.steps, kind="stable")
        return np.split(order, self.steps[order].searchsorted(range(len(self.times))))[1:]


def parse_window(window: StepLike) -> TimeStep:
    """Return the length of a window."""
    try:
        return parse_step(window)
    except InputError:
        raise InputError(
            "The window must be a positive span of time, such as 100, '1h' or '2 weeks', not "
            f"{window!r}."
        ) from None


def by_window(axis: TimeAxis, window: StepLike) -> Cut:
    """Cut an axis into windows, and leave out the empty ones."""
    length, times, unit = parse_window(window), axis.times, axis.unit
    size, wanted = length.scale, length.unit
    known = np.flatnonzero(np.isfinite(times))
    if not len(known):
        raise InputError("All the times are missing, so there are no windows.")
    notes = []
    if axis.is_dated:
        index, origin, span = _calendar_windows(times[known], size, wanted)
    else:
        if wanted and not unit:
            notes.append("The times have no unit, and were taken as seconds.")
        origin, span = 0, size if wanted in (None, unit) else size * _ratio(wanted, unit or "s")
        index = np.floor(times[known].astype(float) / span + _ROUNDING).astype(np.int64)
    used, place = np.unique(index, return_inverse=True)
    limits.check(len(used), limits.STEPS, "windows", "Use a longer window.")
    steps, starts = np.full(len(times), -1), origin + used * span
    steps[known] = place
    notes.append(f"Made {counted(len(used), 'window')} of {TimeStep(size, wanted or unit)}.")
    if empty := int(used[-1] - used[0] + 1 - len(used)):
        notes.append(f"Left out {counted(empty, 'empty window')}, so some views are further apart.")
    return Cut(steps, _tidy(starts, wanted in MONTHS_IN), tuple(notes))


def _ratio(wanted: str | None, unit: str) -> float:
    if wanted in MONTHS_IN and unit in MONTHS_IN:
        return MONTHS_IN[wanted] / MONTHS_IN[unit]
    if (a := seconds_in(wanted)) and (b := seconds_in(unit)):
        return a / b
    raise InputError(
        f"A window in the unit {wanted!r} does not fit times in the unit {unit!r}. Give the window "
        "as a plain number, in the unit of the times."
    )


def _calendar_windows(dates: Array, size: float, unit: str | None) -> tuple[Array, Any, Any]:
    """Return the window of each date, the start of window 0, and the length of a window."""
    span: np.timedelta64
    if unit in MONTHS_IN and size * MONTHS_IN[unit] % 1 == 0:
        dates, span = dates.astype("M8[M]"), np.timedelta64(int(size * MONTHS_IN[unit]), "M")
        origin = dates.min().astype("M8[Y]")
    elif seconds := seconds_in(unit):
        origin = dates.min().astype("M8[D]")
        span = np.timedelta64(round(size * seconds * 1e6), "us")
        if not span:
            raise InputError("A window of dates must be a microsecond or longer.")
        if unit == "week":
            origin -= (origin - MONDAY) % np.timedelta64(7, "D")
    else:
        raise InputError(
            f"The times are dates, and '{TimeStep(size, unit)}' is no span of the calendar. The "
            "window needs a unit such as in '30min', '1h', '7 days', '1 week' or '1 month'."
        )
    return (dates - origin) // span, origin, span


def _tidy(starts: Array, by_months: bool) -> Array:
    """Write the starts of the windows with no more digits than they need."""
    if starts.dtype.kind != "M":
        starts = np.array([float(f"{start:.12g}") for start in starts])
        return starts if (starts % 1).any() or abs(starts).max() > 2**53 else starts.astype(int)
    units = ("Y", "M") if by_months else ("D", "m", "s", "ms", "us")
    coarse = (starts.astype(f"M8[{unit}]") for unit in units)
    return next((each for each in coarse if (each == starts).all()), starts)


def by_count(places: Array, window: int) -> Cut:
    """Cut rows by their places. A rest of under half a window joins the last one."""
    length = int(places.max()) + 1
    count = max(int(length / window + 0.5), 1)
    limits.check(count, limits.STEPS, "windows", "Use a longer window.")
    note = f"Made {counted(count, 'window')} of {counted(window, 'sample')}."
    if (last := length - (count - 1) * window) != window:
        note += f" The last one has {last:,}."
    return Cut(np.minimum(places // window, count - 1), np.arange(count) * window, (note,))


def by_phase(phase: str | int | ArrayLike, places: Array, axis: TimeAxis | None) -> Cut:
    """Sort rows by a part of their date, by their place modulo a period, or by given phases."""
    if isinstance(phase, str):
        steps, names = _calendar_phases(phase, axis), np.array(_PHASES[phase].split())
    elif isinstance(phase, numbers.Number):
        names = np.arange(min(whole_number(phase, "The period", 2), places.max() + 1))
        steps = places % len(names)
    else:
        steps, names = _given_phases(phase, len(places))
    limits.check(len(names), limits.STEPS, "phases", "Group them into fewer.")
    return Cut(steps, names, ("Each step holds the pairs that start in one phase.",))


def _calendar_phases(name: str, axis: TimeAxis | None) -> Array:
    if name not in _PHASES:
        raise InputError(
            f"phase must be one of {', '.join(map(repr, _PHASES))}, a period in samples, or the "
            f"phase of each sample, not {name!r}."
        )
    if axis is None or not axis.is_dated:
        raise InputError(
            f"The phase {name!r} needs dates. Pass a series with a date index, or a period in "
            "samples."
        )
    dates: Array = axis.times
    months = dates.astype("M8[M]").astype(np.int64) % 12
    found = {
        "month": months,
        "season": (months + 1) % 12 // 3,
        "weekday": (dates.astype("M8[D]") - MONDAY).astype(np.int64) % 7,
        "hour": dates.astype("M8[h]").astype(np.int64) % 24,
    }
    return np.where(np.isnat(dates), -1, found[name])


def _given_phases(phases: ArrayLike, length: int) -> tuple[Array, Array]:
    """Number the phases: numbers in their order, and names as they first occur."""
    import pandas as pd

    if np.shape(phases) != (length,):
        raise InputError(
            f"phase has shape {np.shape(phases)}, for {length:,} samples. Give one for each sample."
        )
    series = pd.Series(phases)
    steps, names = pd.factorize(series, sort=series.dtype != object and series.dtype != "str")
    names = np.asarray(names)
    return steps, names.astype(str) if names.dtype == object else names
