"""Finding the time columns of a table, and converting them to a time axis."""

from __future__ import annotations

import re
from collections.abc import Callable
from contextlib import suppress
from dataclasses import dataclass, field, replace
from typing import cast

import numpy as np
from numpy.typing import NDArray

from ....errors import FormatError
from ....recordings.text import DATE_NAME, fold, names_age, names_time, without_unit
from ....recordings.time.axis import GRID_TOLERANCE, TimeAxis, Times, usual_step
from ....recordings.time.units import unit_in
from ..columns import dates
from ..columns.cells import Cells
from ..columns.numerals import is_missing, is_number, mostly, to_numbers
from ..columns.table import Table

# The names of each part of a time, and its greatest value.
_PARTS = {
    "year": ("year|yr|yyyy|yy|jahr|ann[ée]e|a[ñn]o|anno|jaar|år|年|년", 9999),
    "month": ("month|mon|mo|mm|mnth|monat|mois|mes|mês|mese|maand|月|월", 12),
    "day": ("day|dy|dd|da|tag|jour|d[ií]a|giorno|dag|日|일", 31),
    "doy": ("doy|day.?of.?year|yday|jday|julian.?day|day", 366),
    "quarter": ("quarter|qtr", 4),
    "hour": ("hour|hr|hh|stunde|heure|hora|uur|時|时", 24),
    "minute": ("minute|min|mn|mi|mm|分", 60),
    "second": ("second|sec|ss|秒", 60),
}
_COUNTER = r"t|n|i|#|no\.?|id|index|idx|row|record|unnamed: 0|step|frame|sample|period|week|seconds"
_COUNTER_OR_PART = "|".join([_COUNTER, *(names for names, _ in _PARTS.values())])
_TIME_VARIABLE = r"t|ts|(valid_)?(time|date|datetime|timestamp|datenum)s?([ _]?\(?[a-z]{1,3}\)?)?"

# Numbers are taken as years only in this range.
_MIN_YEAR, _MAX_YEAR = 1500, 2300
# Spreadsheets count days from 1899-12-30. This range is about 1908 to 2119.
_MIN_SERIAL_DATE, _MAX_SERIAL_DATE = 3000, 80000
# A column with no date in its name needs more rows than this to show that it skips weekends.
_MIN_SERIAL_ROWS = 20
# Unix times, in seconds, are recognised from about 1979 to 2096.
_MIN_UNIX_TIME, _MAX_UNIX_TIME = 3e8, 4e9
# An unnamed column holds months or days if it changes by 1 on over this share of the steps.
_UNIT_STEP_SHARE = 0.6
# Times may jump back at restarts, but this share of their changes must have the same direction.
_ONE_WAY_SHARE = 0.75
# The shares of the steps that must be forward, and equal, for a column to be evenly spaced.
_FORWARD_SHARE = 0.8
_EVEN_SHARE = 0.6
# Sorted values are weaker evidence of a time column, so more of their steps must be equal.
_SORTED_EVEN_SHARE = 0.9
# Times of day usually show in this many rows, so that the others need not be searched.
_FIRST_ROWS = 100
# In a wide table, a time with an unknown name is looked for only this near to either side.
_OUTER_COLUMNS = 100

# For each part of a time, such as "year", the index of its column and its values.
_Parts = dict[str, tuple[int, NDArray[np.float64]]]


@dataclass(frozen=True, eq=False)
class TableAxis(TimeAxis):
    """The time axis of a table, with the columns that gave it."""

    columns: list[int] = field(default_factory=list)


def table_axis(table: Table, columns: list[int], times: Times) -> TableAxis:
    """Return the axis of the times in some columns. The header gives the unit of numbers."""
    units = () if times.dtype.kind == "M" else map(unit_in, table.headers[columns[0]])
    name = ", ".join(map(table.name, columns))
    return TableAxis(times, next(filter(None, units), None), name, columns=columns)


def is_time_name(name: str) -> bool:
    """Say whether a variable or a dimension of this name is expected to be the time."""
    return bool(re.fullmatch(_TIME_VARIABLE, fold(name)))


def may_be_time_name(name: str) -> bool:
    """Say whether a column of this name may be used as a time, or as a part of one."""
    return names_time(name) or bool(re.fullmatch(_COUNTER_OR_PART, without_unit(name)))


def is_index(table: Table, j: int) -> bool:
    """Say whether a column counts rows or repeats the time, and so cannot be the signal."""
    name, whole = _name(table, j), all(cell.isdecimal() for cell in table.samples[j])
    if any(re.fullmatch(_PARTS[part][0], name) for part in ("year", "month", "day", "doy", "hour")):
        return whole
    if names_time(name) or name == "decimal" or (whole and re.fullmatch(f"|{_COUNTER}", name)):
        with suppress(ValueError):
            return set(np.sign(np.diff(np.array(table.samples[j], dtype=float)))) in ({1}, {-1})
    return False


def holds_years(table: Table, j: int) -> bool:
    """Say whether a column holds successive years."""
    if not all(cell.isdecimal() and _MIN_YEAR < int(cell) < _MAX_YEAR for cell in table.samples[j]):
        return False
    years = _numbers(table, j)
    return years is not None and set(np.diff(years)) in ({1}, {-1})


def find_time_axis(table: Table, columns: list[int]) -> TableAxis | None:
    """Return the times in some columns. Columns that the user named skip plausibility checks."""
    outer = {*columns[:_OUTER_COLUMNS], *columns[-_OUTER_COLUMNS:]}
    columns = [j for j in columns if j in outer or may_be_time_name(table.name(j))]
    found = _text_dates(table, columns) or _in_parts(table, columns) or _numeric(table, columns)
    if found is None:
        return _clock_alone(table, columns)
    if not found.is_dated:
        return found
    # One row a day needs no hour, and a column of times may then be the time of a peak.
    if _has_hours(found.times[:_FIRST_ROWS]) or _has_hours(found.times) or _differ(found.times):
        return found
    parts = _time_of_day(table, [j for j in columns if j not in found.columns])
    seconds = sum(parts.values(), np.zeros(1))
    times = dates.add_seconds(cast("NDArray[np.datetime64]", found.times), seconds)
    return table_axis(table, [*found.columns, *parts], times)


def _has_hours(times: Times) -> bool:
    return bool((times > times.astype("datetime64[D]")).any())


def _differ(times: Times) -> bool:
    """Say whether no time occurs twice."""
    ordered = np.sort(times, kind="stable")  # which is fast if they are nearly in order
    return not (ordered[1:] == ordered[:-1]).any()


def _name(table: Table, j: int) -> str:
    return without_unit(table.name(j)) if table.headers[j] else ""


def _numbers(table: Table, j: int) -> NDArray[np.float64] | None:
    if not mostly(is_number, table.samples[j]):
        return None
    try:
        values = to_numbers(table, j, [])
    except FormatError:
        if not table.options.time and not names_time(_name(table, j)):
            return None
        for cell, line in zip(table.cells(j), table.lines):
            if not is_number(cell) and not is_missing(cell):
                raise dates.unreadable(cell, line) from None
        raise
    values[np.isinf(values)] = np.nan
    return values


def _text_dates(table: Table, columns: list[int]) -> TableAxis | None:
    if not (found := [j for j in columns if mostly(dates.is_date, table.samples[j])]):
        return None
    # 10.30.00 under "time" only looks like a date, and a date of issue or revision repeats.
    found = [j for j in found if _name(table, j) not in ("time", "zeit")] or found
    j = max(found, key=lambda j: len(set(table.samples[j])))
    constant = len(set(table.samples[j])) == 1 and not table.options.time
    if constant and not _time_of_day(table, [k for k in columns if k != j]):
        return None
    cells = table.cells(j)
    times = dates.to_dates(cells, table) if isinstance(cells, Cells) else np.array(cells)
    return table_axis(table, [j], times)


def _named_parts(table: Table, columns: list[int], *wanted: str) -> _Parts:
    """Return the column and the values of each wanted part of a time that the table has."""
    parts: _Parts = {}
    for part in wanted:
        names, limit = _PARTS[part]
        for j in columns:
            if j in dict(parts.values()) or not re.fullmatch(names, _name(table, j)):
                continue
            values = _numbers(table, j)
            if values is None and part == "month":
                words, index = table.distinct(j)
                months = [dates.month_number(fold(str(word)).strip(".")) for word in words]
                values = np.array(months, dtype=float)[index]
            if values is not None and np.isnan(values).mean() <= 0.5:
                fractional = part not in ("hour", "second") and (values % 1 > 0).any()
                if not fractional and np.nanmin(values) >= 0 and np.nanmax(values) <= limit:
                    parts.setdefault(part, (j, values))
    return parts


def _unnamed_parts(table: Table, columns: list[int]) -> _Parts:
    """Recognise year, month and day in the leading columns by their values alone."""
    parts: _Parts = {}
    for j, part, low, high in zip(columns, _PARTS, (_MIN_YEAR, 1, 1), (_MAX_YEAR, 12, 31)):
        fits = all(cell.isdecimal() and low <= int(cell) <= high for cell in table.samples[j])
        if not fits or (values := _numbers(table, j)) is None:
            break
        parts[part] = j, values
        if part != "year" and np.sum(np.abs(np.diff(values)) == 1) > _UNIT_STEP_SHARE * (
            len(values) - 1
        ):
            return parts
    return parts if table.options.time and len(parts) > 1 else {}


def _in_parts(table: Table, columns: list[int]) -> TableAxis | None:
    parts = _named_parts(table, columns, "year", "month", "day", "doy", "quarter")
    if "year" not in parts or len(parts) == 1:
        parts = _unnamed_parts(table, columns)
    if not parts:
        return None
    n = {part: values for part, (_, values) in parts.items()}
    if "month" in n and "day" in n:
        days = dates.compose(n["year"], n["month"], n["day"])
    elif (day := n.get("doy", n.get("day"))) is not None:
        days = dates.compose(n["year"]) + (day - 1).astype("timedelta64[D]")
    else:
        days = dates.compose(n["year"], n["month"] if "month" in n else 3 * n["quarter"] - 2)
    for row in np.flatnonzero(np.isnat(days) & ~np.isnan(sum(n.values()))).tolist():
        cell = "-".join(f"{values[row]:g}" for values in n.values())
        if not ("month" in n and "day" in n and dates.pads_month(n["month"][row], n["day"][row])):
            raise dates.unreadable(cell, table.lines[row])
        table.false_dates[int(table.lines[row])] = cell
    return table_axis(table, [j for j, _ in parts.values()], days)


def _numeric(table: Table, columns: list[int]) -> TableAxis | None:
    def rank(j: int) -> int:
        timed = table.options.time or names_time(_name(table, j))
        return 0 if timed else 1 if re.fullmatch(_COUNTER_OR_PART, _name(table, j)) else 2

    for j in sorted(columns, key=rank):
        compact = mostly(lambda c: c.isdecimal() and len(c) in (8, 10, 12), table.samples[j])
        numbers = _numbers(table, j) if rank(j) < 2 or j == 0 or compact else None
        if numbers is None or len(known := numbers[~np.isnan(numbers)]) < 2:
            continue
        steps = np.diff(known)
        up, down = (int(np.count_nonzero(each)) for each in (steps > 0, steps < 0))
        one_way = max(up, down) >= _ONE_WAY_SHARE * max(up + down, 1)
        dated = one_way or (rank(j) == 0 and steps.any())
        if dated and (found := _numbered_dates(table, j, numbers, known)) is not None:
            return table_axis(table, [j], found)
        if rank(j) == 0:
            plausible = bool(table.options.time or one_way or _even_if_sorted(known))
        else:
            # Only a constant step can show that this column is the time and not a signal.
            falls = (rank(j) == 1 or not _name(table, j)) and are_even(-steps)
            plausible = len(steps) > 1 and (falls or are_even(steps)) and (j == 0 or rank(j) == 1)
        if plausible:
            return replace(table_axis(table, [j], numbers), is_age=names_age(table.name(j)))
    return None


def _even_if_sorted(values: NDArray[np.float64]) -> bool:
    steps = np.diff(np.sort(values))
    return bool(steps.all()) and are_even(steps, _SORTED_EVEN_SHARE)


def are_even(steps: NDArray[np.float64], share: float = _EVEN_SHARE) -> bool:
    """Say whether steps go forward, and this share of them are equal."""
    step = usual_step(steps) if np.mean(steps > 0) >= _FORWARD_SHARE else None
    return step is not None and bool(np.mean(np.abs(steps / step - 1) < GRID_TOLERANCE) >= share)


def _numbered_dates(
    table: Table, j: int, n: NDArray[np.float64], known: NDArray[np.float64]
) -> NDArray[np.datetime64] | None:
    """Return the dates that numbers such as 20240131 encode, or None if they are not dates."""
    name, low, high, whole = _name(table, j), known.min(), known.max(), not (known % 1).any()
    dated, found = re.search(DATE_NAME, name), []

    def reformatted(reformat: Callable[[str], str], size: int) -> NDArray[np.datetime64]:
        texts = [reformat(f"{k:0{size}.0f}") if k == k else "" for k in n]
        return dates.to_dates(Cells(texts), table)

    if whole and "week" in name and low > _MIN_YEAR * 100 and high < _MAX_YEAR * 100:
        with suppress(FormatError):
            return reformatted(lambda s: f"{s[:4]}-W{s[4:]}", 6)
    for size in (6, 8, 10, 12, 14) if whole else ():
        if low >= _MIN_YEAR * 10 ** (size - 4) and high < _MAX_YEAR * 10 ** (size - 4):
            mo, d, h, mi, s = (n * 10.0 ** (14 - size) // 100**k % 100 for k in range(4, -1, -1))
            days = dates.compose(n // 10 ** (size - 4), mo, d if size > 6 else 1)
            if np.nanmax(h) <= 24 and np.nanmax(mi) < 60:
                found.append(dates.add_seconds(days, 3600 * h + 60 * mi + s))
                false = np.flatnonzero(np.isnat(days) & ~np.isnan(n)).tolist()
                if dated and 0 < len(false) < len(known) and dates.pads_month(mo, d)[false].all():
                    table.false_dates.update({int(table.lines[k]): f"{n[k]:.0f}" for k in false})
                    return found[-1]
    spans_years = low > _MIN_YEAR and 0.5 + low < high < _MAX_YEAR
    if spans_years and np.allclose(known, known.round(2), 0, 1e-6):
        found.append(dates.compose(n // 1, np.round(n % 1 * 100)))
    year_and_day = low > _MIN_YEAR * 1000 and high < _MAX_YEAR * 1000
    if dated and whole and year_and_day and (known % 1000).max() <= 366:
        found.append(dates.compose(n // 1000) + (n % 1000 - 1).astype("timedelta64[D]"))
    serial = low > _MIN_SERIAL_DATE and high < _MAX_SERIAL_DATE
    if serial and (dated or (j == 0 and whole and len(known) > _MIN_SERIAL_ROWS)):
        days = np.datetime64("1899-12-30") + n.astype("timedelta64[D]")
        # Whatever its name, a count that skips the weekends is a spreadsheet's date.
        if dated or (
            np.median(np.abs(np.diff(known))) == 1 and TimeAxis(days).timed.skips_weekends()
        ):
            found.append(dates.add_seconds(days, np.round(n % 1 * 86400)))
    if re.search("date|stamp|epoch|unix|^time$", name) and low >= _MIN_UNIX_TIME:
        seconds = _unix_seconds(n)
        if np.nanmax(seconds) < _MAX_UNIX_TIME:
            found.append(dates.add_seconds(np.zeros(len(n), "datetime64[s]"), seconds))
    valid = next((days for days in found if np.sum(~np.isnat(days)) == len(known)), None)
    if valid is None and dated and "stamp" not in name and whole and _MAX_SERIAL_DATE < high < 32e6:
        # Such as 240131 or 31012024: taken as a count, each new month would be a gap.
        return reformatted(lambda s: f"{s[:2]}-{s[2:4]}-{s[4:]}", 6 if high < 1e6 else 8)
    return valid


def _unix_seconds(n: NDArray[np.float64]) -> NDArray[np.float64]:
    """Convert Unix times to seconds. Each may be in its own unit, down to nanoseconds."""
    seconds = n.copy()
    for scale in (1e3, 1e6, 1e9):
        np.divide(n, scale, out=seconds, where=n >= _MIN_UNIX_TIME * scale)
    return seconds


def _clock_alone(table: Table, columns: list[int]) -> TableAxis | None:
    for j in columns:
        if mostly(dates.is_clock, table.samples[j]):
            seconds = dates.to_seconds(table, j)
            if np.nanmax(seconds) <= 86400:
                known = ~np.isnan(seconds)
                seconds[known] = np.unwrap(seconds[known], period=86400)
            return replace(table_axis(table, [j], seconds), unit="s")
    for j, sample in ((j, table.samples[j]) for j in columns):
        # Ignoring dates in an unknown format could leave the rows running backwards.
        hidden = mostly(re.compile(r"\d{4}[-/]\d\d[-/]\d\d|\d\d[-./]\d\d[-./]\d{4}").search, sample)
        expected = hidden or (
            re.search(DATE_NAME, _name(table, j)) and not mostly(is_number, sample)
        )
        if table.options.time or (expected and len(set(sample)) > 1):
            raise dates.unreadable(str(table.cells(j)[0]), table.lines[0])
    return None


def _time_of_day(table: Table, columns: list[int]) -> dict[int, NDArray[np.float64]]:
    """Return the seconds since midnight that each of some columns adds."""
    pattern = rf"<?(time|zeit|hhmm\w*|{_PARTS['hour'][0]})>?"
    named = [j for j in columns if re.fullmatch(pattern, _name(table, j))]
    for j in columns:
        dotted = j in named and mostly(lambda cell: cell.count(".") == 2, table.samples[j])
        if dotted or mostly(dates.is_clock, table.samples[j]):
            return {j: dates.to_seconds(table, j)}
    sizes = {"hour": 3600, "minute": 60, "second": 1}
    if "hour" in (parts := _named_parts(table, columns, *sizes)):
        return {j: sizes[part] * values for part, (j, values) in parts.items()}
    for j in named:
        if (n := _numbers(table, j)) is not None and (top := np.nanmax(n)) <= 240000:
            n = n * (100 if top <= 2400 else 1)
            return {j: 36 * n if top <= 24 else n // 10000 * 3600 + n // 100 % 100 * 60 + n % 100}
    return {}
