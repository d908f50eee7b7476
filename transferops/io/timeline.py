"""Which columns of a table tell the time, and what time they tell."""

from __future__ import annotations

import re
from collections.abc import Callable, Collection, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np
from numpy.typing import NDArray

from transferops.errors import FormatError
from transferops.io import dates
from transferops.io.numerals import is_missing, is_number, to_numbers
from transferops.io.spacing import skips_weekends, usual_step
from transferops.io.table import Table, fold, without_unit

_PARTS = {
    "year": "year|yr|yyyy|yy|jahr|ann[ée]e|a[ñn]o|anno|jaar|år|年|년",
    "month": "month|mon|mo|mm|mnth|monat|mois|mes|mês|mese|maand|月|월",
    "day": "day|dy|dd|da|tag|jour|d[ií]a|giorno|dag|日|일",
    "doy": "doy|day.?of.?year|yday|jday|julian.?day",
    "quarter": "quarter|qtr",
    "hour": "hour|hr|hh|stunde|heure|hora|uur|時|时",
    "minute": "minute|min|mn|mi|mm|分",
    "second": "second|sec|ss|秒",
}
_RANGES = {"year": 9999, "month": 12, "day": 31, "doy": 366, "quarter": 4, "hour": 24}
_DATE = (
    r"(?<![a-z])(date|datum|datetime|timestamp|fecha|yyyymm\w*)(?![a-z])|年月|日付|日期|날짜|дата"
)
_AGE = r"(?<![a-z])(age|bp|b2k|ka|kyr|yrbp|kabp)(?![a-z])"
_TIME = rf"{_DATE}|{_AGE}|(?<![a-z])(time|zeit|temps|tiempo|year|yr|jahr|epoch)(?![a-z])|時刻|时间"
_COUNTER = r"|t|n|i|#|no\.?|id|index|idx|row|unnamed: 0|step|frame|sample|period|week|seconds"


@dataclass
class Timeline:
    """The time of each row, NaN or NaT where there is none, and the columns that gave it."""

    times: NDArray[Any]
    columns: list[int]
    is_age: bool = False


def names_time(name: str) -> bool:
    """Say whether a column of this name is expected to tell the time."""
    return bool(re.search(_TIME, fold(name)))


def is_bookkeeping(table: Table, j: int) -> bool:
    """Say whether a column counts rows or restates the time, so that it is no signal."""
    name, sample = _name(table, j), table.samples[j]
    if any(re.fullmatch(_PARTS[part], name) for part in ("year", "month", "day", "doy", "hour")):
        return all(cell.isdecimal() for cell in sample)
    try:
        steps = np.diff(np.array(sample, dtype=float))
    except ValueError:
        return False
    counts = re.fullmatch(_COUNTER, name) and all(cell.isdecimal() for cell in sample)
    timed = names_time(name) or name == "decimal"
    return bool((counts or timed) and len(steps) and (np.all(steps > 0) or np.all(steps < 0)))


def mostly(test: Callable[[str], bool], sample: list[str], missing: Collection[str] = ()) -> bool:
    """Say whether most of the cells that hold anything pass a test."""
    verdicts = [test(cell) for cell in sample if not is_missing(cell, missing)]
    return any(verdicts) and 2 * sum(verdicts) >= len(verdicts)


def _name(table: Table, j: int) -> str:
    return without_unit(table.name(j)) if table.headers[j] else ""


@dataclass
class Clock:
    """Finds the time among some columns. If the user `named` them, they are not doubted."""

    table: Table
    columns: Sequence[int]
    named: bool
    decimal: str | None
    date_order: str | None

    def read(self) -> Timeline | None:
        """Return the table's timeline, or None if it has none."""
        found = self._spelled() or self._in_parts()
        if found is None or found.times.dtype.kind != "M":
            found = self._numeric() or found
        if found is None:
            return self._clock_alone()
        return self._with_time_of_day(found) if found.times.dtype.kind == "M" else found

    def _numbers(self, j: int) -> NDArray[np.float64] | None:
        if not mostly(is_number, self.table.samples[j]):
            return None
        try:
            numbers = to_numbers(self.table, j, self.decimal, (), [])
            return np.where(np.isinf(numbers), np.nan, numbers)
        except FormatError:
            if not self.named and not names_time(_name(self.table, j)):
                return None
            for cell, line in zip(self.table.cells(j), self.table.lines):
                if not is_number(cell) and not is_missing(cell):
                    raise dates.unreadable(cell, line) from None
            raise

    def _filled(self, j: int, convert: Callable[..., NDArray[Any]], *options: Any) -> NDArray[Any]:
        """Convert the cells of a column that hold something, and leave the rest undefined."""
        cells = self.table.cells(j)
        if not isinstance(cells, list):
            return cells
        blank = {cell for cell in cells if len(cell) < 5 and is_missing(cell)}
        if not blank:
            return convert(cells, self.table.lines, *options)
        rows = [i for i, cell in enumerate(cells) if cell not in blank]
        found = convert([cells[i] for i in rows], [self.table.lines[i] for i in rows], *options)
        return _scatter(found, rows, len(cells))

    def _spelled(self) -> Timeline | None:
        samples = self.table.samples
        found = [j for j in self.columns if mostly(dates.is_date, samples[j])]
        if not found:
            return None
        # A date of issue or revision repeats; the date of the observation does not.
        # And 10.30.00 under "time" only looks like a date.
        found = [j for j in found if _name(self.table, j) not in ("time", "zeit")] or found
        j = max(found, key=lambda j: len(set(samples[j])))
        if len(set(samples[j])) == 1 and not self.named and not self._time_of_day([j]):
            return None
        return Timeline(self._filled(j, dates.to_dates, self.date_order, self.table.notes), [j])

    def _part(self, part: str, taken: Collection[int]) -> tuple[int, NDArray[Any]] | None:
        for j in self.columns:
            if j in taken or not re.fullmatch(_PARTS[part], _name(self.table, j)):
                continue
            values = self._numbers(j)
            if values is None and part == "month":
                months = [dates.month_number(fold(cell).strip(".")) for cell in self.table.cells(j)]
                values = np.array(months, dtype=float)
            if values is None or np.isnan(values).mean() > 0.5:
                continue
            known = values[~np.isnan(values)]
            whole = part in ("hour", "second") or not (known % 1).any()
            if whole and known.min() >= 0 and known.max() <= _RANGES.get(part, 60):
                return j, values
        return None

    def _in_parts(self) -> Timeline | None:
        parts: dict[str, tuple[int, NDArray[Any]]] = {}
        for part in ("year", "month", "day", "doy", "quarter"):
            if found := self._part(part, [j for j, _ in parts.values()]):
                parts[part] = found
        if "year" not in parts or len(parts) == 1:
            parts = self._unnamed_parts()
        if not parts:
            return None
        values = {part: numbers for part, (_, numbers) in parts.items()}
        rows = np.flatnonzero(~np.isnan(sum(values.values())))
        if not len(rows):
            return None
        values = {part: numbers[rows] for part, numbers in values.items()}
        if "month" not in values and "day" in values:
            values["doy"] = values.pop("day")
        if "doy" in values and "day" not in values:
            days = dates.compose(values["year"]) + (values["doy"] - 1).astype("timedelta64[D]")
        else:
            month = values.get("month", 3 * values.get("quarter", np.ones(1)) - 2)
            days = dates.compose(values["year"], month, values.get("day", 1))
        if np.isnat(days).any():
            row = int(np.isnat(days).argmax())
            cell = "-".join(f"{numbers[row]:g}" for numbers in values.values())
            raise dates.unreadable(cell, self.table.lines[rows[row]])
        return Timeline(_scatter(days, rows, len(self.table.lines)), [j for j, _ in parts.values()])

    def _unnamed_parts(self) -> dict[str, tuple[int, NDArray[Any]]]:
        """Recognise year, month and day in the leading columns by their values alone."""
        parts: dict[str, tuple[int, NDArray[Any]]] = {}
        limits = {"year": (1500, 2300), "month": (1, 12), "day": (1, 31)}
        for j, (part, (low, high)) in zip(self.columns, limits.items()):
            if not all(c.isdecimal() and low <= int(c) <= high for c in self.table.samples[j]):
                break
            if (values := self._numbers(j)) is None:
                break
            parts[part] = j, values
            steps = np.diff(values)
            if part != "year" and len(steps) and np.mean(np.abs(steps) == 1) > 0.6:
                return parts
        return parts if self.named and len(parts) > 1 else {}

    def _numeric(self) -> Timeline | None:
        table = self.table

        def rank(j: int) -> int:
            name = _name(table, j)
            counter = bool(re.fullmatch("|".join([_COUNTER, *_PARTS.values()]), name))
            return 0 if names_time(name) or self.named else 1 if name and counter else 2

        for j in sorted(self.columns, key=rank):
            compact = mostly(lambda c: c.isdecimal() and len(c) in (8, 10, 12), table.samples[j])
            if rank(j) == 2 and j > 0 and not compact:
                continue
            if (numbers := self._numbers(j)) is None:
                continue
            rows, name = np.flatnonzero(np.isfinite(numbers)), _name(table, j)
            if len(rows) < 2:
                continue
            steps, spread = np.diff(numbers[rows]), np.diff(np.sort(numbers[rows]))
            moves = steps[steps != 0]
            one_way = len(moves) and max(np.mean(moves > 0), np.mean(moves < 0)) >= 0.75
            found = dates.from_numbers(numbers[rows], name)
            if found is None and j == 0 and not (numbers[rows] % 1).any():
                # Whatever its name, a count that skips the weekends is a spreadsheet's date.
                serial = dates.from_numbers(numbers[rows], "date")
                if serial is not None and len(rows) > 20 and np.median(spread) == 1:
                    found = serial if skips_weekends(serial) else None
            if found is not None and (one_way or (rank(j) == 0 and len(moves))):
                return Timeline(_scatter(found, rows, len(numbers)), [j])
            if rank(j) == 0:
                plausible = self.named or one_way or (spread.all() and _even(spread, 0.9))
            else:
                # Nothing but its steady step says that this column is no signal.
                falls = (rank(j) == 1 or not name) and _even(-steps, 0.6)
                steady = len(steps) > 1 and (falls or _even(steps, 0.6))
                plausible = steady and (j == 0 or rank(j) == 1)
            if plausible:
                return Timeline(numbers, [j], bool(re.search(_AGE, fold(table.name(j)))))
        return None

    def _clock_column(self) -> int | None:
        return next(
            (j for j in self.columns if mostly(dates.is_clock, self.table.samples[j])), None
        )

    def _clock_alone(self) -> Timeline | None:
        if (j := self._clock_column()) is not None:
            seconds = self._filled(j, dates.to_seconds)
            known = ~np.isnan(seconds)
            if np.nanmax(seconds) <= 86400:
                seconds[known] = np.unwrap(seconds[known], period=86400)
            return Timeline(seconds, [j])
        for j in self.columns:
            # Passing over dates in an unknown spelling could leave the rows running backwards.
            sample = self.table.samples[j]
            expected = self.named or re.search(_DATE, _name(self.table, j))
            if self.named or (expected and len(set(sample)) > 1 and not mostly(is_number, sample)):
                raise dates.unreadable(str(self.table.cells(j)[0]), self.table.lines[0])
        return None

    def _with_time_of_day(self, found: Timeline) -> Timeline:
        days = found.times
        # One row a day needs no hour, and a column of times may then be the time of a peak.
        known = days[~np.isnat(days)]
        if (known != known.astype("datetime64[D]")).any() or len(np.unique(known)) == len(known):
            return found
        if not (parts := self._time_of_day(found.columns)):
            return found
        seconds = np.sum(list(parts.values()), axis=0)
        rows = np.flatnonzero(~np.isnan(seconds))
        times = dates.add_seconds(days[rows], seconds[rows])
        return Timeline(_scatter(times, rows, len(days)), [*found.columns, *parts])

    def _time_of_day(self, taken: list[int]) -> dict[int, NDArray[Any]]:
        """Return the seconds since midnight that each further column adds."""
        if (j := self._clock_column()) is not None:
            return {j: self._filled(j, dates.to_seconds)}
        parts: dict[int, NDArray[Any]] = {}
        for part, size in (("hour", 3600), ("minute", 60), ("second", 1)):
            if not (found := self._part(part, [*taken, *parts])):
                break
            parts[found[0]] = size * found[1]
        for j in () if parts else self.columns:
            name = _name(self.table, j)
            if j in taken or not re.fullmatch(rf"<?(time|zeit|hhmm\w*|{_PARTS['hour']})>?", name):
                continue
            if mostly(lambda cell: cell.count(".") == 2, self.table.samples[j]):
                return {j: self._filled(j, dates.to_seconds)}
            if (n := self._numbers(j)) is not None and np.nanmax(n) <= 240000:
                if np.nanmax(n) <= 24:
                    return {j: 3600 * n}
                n = n * (100 if np.nanmax(n) <= 2400 else 1)
                return {j: n // 10000 * 3600 + n // 100 % 100 * 60 + n % 100}
        return parts


def _even(steps: NDArray[np.float64], share: float) -> bool:
    step = usual_step(steps)
    if step is None or np.mean(steps > 0) < 0.8:
        return False
    return bool(np.mean(np.abs(steps / step - 1) < 0.05) >= share)


def _scatter(times: NDArray[Any], rows: Any, n: int) -> NDArray[Any]:
    everywhere = np.full(n, "NaT" if times.dtype.kind == "M" else np.nan, dtype=times.dtype)
    everywhere[rows] = times
    return everywhere
