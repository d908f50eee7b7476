"""What the attributes of a variable say about its values, by the CF conventions of NetCDF."""

from __future__ import annotations

import re
from collections.abc import Mapping
from typing import Any

import numpy as np
from numpy.typing import NDArray

from ....errors import UnavailableError
from ....recordings.time.axis import MIN_MONTH_DAYS
from ....recordings.time.units import MONTHS_IN, known_unit, seconds_in
from ..columns import dates
from ..failures import require

_REAL_CALENDARS = ("standard", "gregorian", "proleptic_gregorian", "julian")
# Every month of every calendar has this day.
_LAST_COMMON_DAY = 28
# Stored times are rounded to seconds if all are this near to one, in seconds.
_ROUNDING_SECONDS = 1e-3
_JULIAN_DAY_1970 = 2440588
_JULIAN_CYCLE_DAYS = 1461  # in four years of the Julian calendar


def decoded(
    stored: NDArray[Any], attributes: Mapping[str, Any], name: str, notes: list[str]
) -> tuple[NDArray[Any], str]:
    """Return the values that stored numbers stand for, and their unit if they are not dates."""
    unit = str(attributes.get("units", "s" if stored.dtype.kind == "m" else "")).strip()
    if stored.dtype.kind not in "iuf" or not attributes:
        return stored, unit
    values = _unpacked(stored, attributes, name, notes)
    step, since, origin = unit.partition(" since ")
    if not since or np.isnan(values).all():
        return values, unit
    calendar = str(attributes.get("calendar", "standard")).strip().lower()
    try:
        found = _dates(values, known_unit(step), origin, calendar)
    except UnavailableError:
        raise
    except (ValueError, OverflowError, TypeError):  # cftime knows no such origin or calendar
        found = None
    if found is None:
        notes.append(f"{name} is kept as {unit} in the {calendar} calendar, and not as dates.")
    return (values, step) if found is None else (found, "")


def _numbers(attributes: Mapping[str, Any], *keys: str) -> list[Any]:
    """Return the numbers in some attributes. Old files write them as text."""
    found = []
    for value in (value for key in keys for value in np.ravel(attributes.get(key, []))):
        if not isinstance(value, str):
            found.append(value)
        elif number := re.match(r"\s*[-+]?(\d+\.?\d*|\.\d+)([eE][-+]?\d+)?", value):
            found.append(np.float64(number[0]))
    return found


def _unpacked(
    stored: NDArray[Any], attributes: Mapping[str, Any], name: str, notes: list[str]
) -> NDArray[np.float64]:
    """Scale the values, and put NaN in place of fill values and invalid ones."""
    unsigned = stored.dtype.kind == "i" and str(attributes.get("_Unsigned")).lower() == "true"

    def as_stored(numbers: Any) -> NDArray[Any]:
        if stored.dtype.kind == "f":  # a code in double precision must match a single one
            with np.errstate(over="ignore"):
                return np.asarray(numbers).astype(stored.dtype, copy=False)
        numbers = np.asarray(numbers)
        return numbers + (numbers < 0) * 2.0 ** (8 * stored.itemsize) if unsigned else numbers

    packed = as_stored(stored)
    values = packed.astype(np.float64)
    scale = next(iter(_numbers(attributes, "scale_factor")), 1)
    offset = next(iter(_numbers(attributes, "add_offset")), 0)
    if is_scaled := scale != 1 or offset != 0:
        values = values * float(scale) + float(offset)
        notes.append(f"{name} is stored with the scale factor {scale:g} and the offset {offset:g}.")

    codes = _numbers(attributes, "_FillValue", "missing_value")
    filled = np.isin(packed, as_stored(codes))
    stated = _numbers(attributes, "valid_range")
    invalid = np.zeros(len(values), bool)
    for bounds, is_beyond in (
        (stated[:1] or _numbers(attributes, "valid_min"), np.less),
        (stated[1:] or _numbers(attributes, "valid_max"), np.greater),
    ):
        for bound in bounds:
            # The range of packed integers applies to the scaled values if it has their type.
            if is_scaled and stored.dtype.kind != "f" and isinstance(bound, np.floating):
                invalid |= is_beyond(values, bound) & ~np.isclose(values, bound)
            else:
                invalid |= is_beyond(packed, as_stored(bound))
    for rows, what in (filled, "the fill value"), (invalid & ~filled, "outside the valid range"):
        if rows.any():
            notes.append(f"Taken as missing in {name}: {what} ({rows.sum()}).")
    values[filled | invalid] = np.nan
    return values


def _dates(
    values: NDArray[np.float64], unit: str | None, origin: str, calendar: str
) -> NDArray[np.datetime64] | None:
    """Return the dates of times since an origin, or None if real dates would have false gaps."""
    if unit in MONTHS_IN and (start := re.match(r"\s*(\d+)-?(\d*)", origin)):
        months = np.floor(np.round(values * MONTHS_IN[unit], 2)) + int(start[2] or 1) - 1
        if len(np.unique(months)) < len(np.unique(values)):
            return None
        first = np.datetime64(f"{int(start[1]):04}-01")
        return (first + months.astype("timedelta64[M]")).astype("datetime64[D]")
    if (span := seconds_in(unit)) is None:
        return None
    seconds, known = values * span, ~np.isnan(values)
    if calendar in _REAL_CALENDARS:
        # A fraction of a day, such as an hour, is stored with a rounding error.
        if span > 1 and not (np.abs(seconds - seconds.round()) >= _ROUNDING_SECONDS).any():
            seconds = seconds.round()
        first = np.floor(seconds[known][0])
        anchor = _real_date(int(first), origin, calendar)
        return dates.add_seconds(np.full(len(values), anchor), seconds - first)
    # Times in a model's calendar get real dates only if they are months apart.
    if np.abs(np.diff(seconds[known])).min(initial=np.inf) < MIN_MONTH_DAYS * 86400:
        return None
    found, parts = _in_calendar(seconds[known], origin, calendar), np.full((len(values), 3), np.nan)
    parts[known] = [(d.year, d.month, d.day) for d in found]
    months = (12 * (parts[:, 0] - 1970) + parts[:, 1] - 1).astype("timedelta64[M]")
    days = (np.minimum(parts[:, 2], _LAST_COMMON_DAY) - 1).astype("timedelta64[D]")
    return np.datetime64("1970-01") + months + days


def _in_calendar(seconds: Any, origin: str, calendar: str) -> Any:
    cftime = require("cftime", "The time of a NetCDF file", "netcdf")
    return cftime.num2date(seconds, f"seconds since {origin}", calendar)


def _real_date(seconds: int, origin: str, calendar: str) -> np.datetime64:
    """Return the date that is some seconds after an origin in one of the real calendars.

    cftime only gives the Julian day of the origin, since its conversion between calendars changes
    the warning filters of the process.
    """
    cycles = 0
    if calendar != "proleptic_gregorian" and (bc := re.match(r"\s*-0*([1-9]\d*)", origin)):
        # cftime warns of a year before 1, so take a later one with the same leap days.
        year = 1 - int(bc[1])  # these calendars have no year 0
        cycles = 2 - year // 4
        origin = f"{year + 4 * cycles}{origin[bc.end() :]}"
    start = _in_calendar(0, origin, calendar)
    days = start.toordinal() - cycles * _JULIAN_CYCLE_DAYS - _JULIAN_DAY_1970
    seconds += 86400 * days + 3600 * start.hour + 60 * start.minute + start.second
    date = np.datetime64(10**6 * seconds + start.microsecond, "us")
    return date if start.microsecond else date.astype("datetime64[s]")
