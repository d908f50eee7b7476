"""From cells to dates, with day and month told apart by the whole column."""

from __future__ import annotations

import datetime
import re
import unicodedata
from collections.abc import Sequence
from contextlib import suppress
from functools import lru_cache
from typing import Any

import numpy as np
from numpy.typing import NDArray

from transferops.errors import FormatError
from transferops.io.table import quote

# English, German, French, Spanish, Italian, Portuguese and Dutch. Three letters or more will do.
_MONTHS = [
    "january januar janvier enero gennaio janeiro januari jänner",
    "february februar février febrero febbraio fevereiro februari",
    "march märz mrz mars marzo março maart mrt",
    "april avril abril aprile",
    "may mai mayo maggio maio mei",
    "june juni juin junio giugno junho",
    "july juli juillet julio luglio julho",
    "august août agosto augustus",
    "september septembre septiembre settembre setembro",
    "october oktober octobre octubre ottobre outubro",
    "november novembre noviembre novembro",
    "december dezember décembre diciembre dicembre dezembro",
]
_FILLER = re.compile(
    r"\b(?:mon|tues?|wed(?:nes)?|thu(?:rs?)?|fri|sat(?:ur)?|sun)(?:day)?\b|(?<=\d)(?:st|nd|rd|th)\b"
    r"|\b(?:de|of|at)\b|[年月日년월일]|(?<=\d)[mt](?=\d|$)"
)
_CLOCK = re.compile(
    r"(?<![\d:])(\d\d?):(\d\d)(?::(\d\d(?:[.,]\d+)?))?\s*(?:([ap])\.?m\.?)?\s*"
    r"(?:z|utc|gmt|[a-z]{1,3}[sd]t|[cew]et)?\s*(?:([-+])(\d\d):?(\d\d)?)?(?![\d:])",
    re.IGNORECASE,
)
_BARE_CLOCK = re.compile(r"(?<=\d)T(\d\d)(\d\d)?(\d\d)?(?![\d:])")
_ISO = re.compile(r"(?:\d{4}-\d\d-\d\d(?:[T ]\d\d:\d\d(?::\d\d(?:\.\d+)?)?)?\n)*+")
# How three numbers may be read: as given, day or month first, or in any of the three orders.
_FIXED, _YEAR_LAST, _DOTTED, _OPEN = range(4)
_ORDERS = {"dmy": [2, 1, 0], "mdy": [2, 0, 1], "ymd": [0, 1, 2]}


@lru_cache(maxsize=256)
def month_number(word: str) -> int | None:
    """Return the number of the month with this name or abbreviation, in lower case."""
    for number, names in enumerate(_MONTHS, 1):
        if len(word) >= 3 and any(name.startswith(word) for name in names.split()):
            return number
    return None


def _fields(text: str) -> tuple[int, int, int, int] | None:
    """Return the three numbers of a date, and how far their order is known."""
    text = _FILLER.sub(" ", unicodedata.normalize("NFKC", text).lower()).strip(" ,")
    if match := re.fullmatch(r"(\d{4})[-/ :]?q([1-4])|q([1-4])[-/ ]?(\d{4})", text):
        return int(match[1] or match[4]), 3 * int(match[2] or match[3]) - 2, 1, _FIXED
    if match := re.fullmatch(r"(\d{4})-?w(\d\d)", text):
        with suppress(ValueError):
            monday = datetime.date.fromisocalendar(int(match[1]), int(match[2]), 1)
            return monday.year, monday.month, monday.day, _FIXED
    if not re.fullmatch(r"\w[\w\s,./-]*", text):
        return None
    digits, words = re.findall(r"\d+", text), re.findall(r"[^\W\d]+", text)
    sizes, n = [len(d) for d in digits], [int(d[:8]) for d in digits]
    if words:
        month = month_number(words[0]) if len(words) == 1 else None
        if not month or sizes not in ([2], [4], [4, 1], [4, 2], [1, 4], [2, 4], [1, 2], [2, 2]):
            return None
        if len(n) == 1:
            return n[0], month, 1, _FIXED
        return (n[0], month, n[1], _FIXED) if sizes[0] == 4 else (n[1], month, n[0], _FIXED)
    if sizes == [8]:
        return n[0] // 10000, n[0] // 100 % 100, n[0] % 100, _FIXED
    # Bare numbers with spaces or commas between them are columns, and 2020.1 is a number.
    if "," in text or (" " in text and not re.fullmatch(r"\d{4}\.? \d\d?\.?( \d\d?\.?)?", text)):
        return None
    if len(n) == 2 and "." not in text and sorted(sizes) in ([1, 4], [2, 4]):
        return max(n), min(n), 1, _FIXED
    if len(n) != 3 or sizes[1] > 2:
        return None
    if sizes[0] == 4 and sizes[2] <= 2:
        return n[0], n[1], n[2], _FIXED
    if sizes[0] <= 2 and sizes[2] in (2, 4):
        return n[0], n[1], n[2], _DOTTED if "." in text else _OPEN if sizes[2] == 2 else _YEAR_LAST
    return None


def is_date(cell: str) -> bool:
    """Say whether a cell is spelled like a date, with or without a time of day."""
    if len(cell) > 50 or re.fullmatch(r"[\d ]*", cell):
        return False
    return _fields(_CLOCK.sub("", _with_colons(cell), 1)) is not None


def is_clock(cell: str) -> bool:
    """Say whether a cell is a time of day alone, or a duration as pandas writes it."""
    return bool(_CLOCK.fullmatch(cell.rpartition("days ")[2]))


def _with_colons(cell: str) -> str:
    return _BARE_CLOCK.sub(lambda match: " " + ":".join(match.groups("00")), cell)


def _seconds(match: re.Match[str] | None) -> tuple[float, int]:
    """Return the time since midnight and the offset from UTC."""
    if not match:
        return 0.0, 0
    hour, minute, second, half, sign, zone_hour, zone_minute = match.groups()
    hours = int(hour) % 12 + 12 * (half in "pP") if half else int(hour)
    offset = int(sign + "1") * (3600 * int(zone_hour) + 60 * int(zone_minute or 0)) if sign else 0
    return 3600 * hours + 60 * int(minute) + float((second or "0").replace(",", ".")), offset


def to_seconds(cells: Sequence[str], lines: Sequence[int]) -> NDArray[np.float64]:
    """Convert times of day to seconds since midnight."""
    known = {}
    for cell in dict.fromkeys(cells):
        days, _, clock = cell.rpartition(" days ")
        match = _CLOCK.fullmatch(clock if ":" in clock else clock.replace(".", ":"))
        if not match or not (days or "0").isdecimal():
            raise unreadable(cell, lines[cells.index(cell)])
        known[cell] = 86400 * int(days or 0) + _seconds(match)[0]
    return np.array([known[cell] for cell in cells])


def unreadable(cell: str, line: int) -> FormatError:
    """Return the error for a cell that should have been a time."""
    return FormatError(
        f"line {line}: {quote(cell)} is not a valid date or time. Mend it, name another column "
        "with --time, or pass --time none to take the rows as they stand."
    )


def compose(year: NDArray[Any], month: Any = 1, day: Any = 1) -> NDArray[Any]:
    """Return the dates with these parts, and NaT where there is no such date."""
    year, month, day = (np.asarray(part).astype(np.int64) for part in (year, month, day))
    if (short := year < 100).all():
        # A record that runs through a turn of the century must not jump back there.
        if np.count_nonzero(np.abs(np.diff(year)) > 50) <= 2:
            year = np.unwrap(year, period=100)
        else:
            year = year + 100 * (year < 69)
        year = year + (2068 - year.max()) // 100 * 100
    elif year.max() > 1900:
        year = np.where(short, year + np.where(year < 69, 2000, 1900), year)
    first = ((year - 1970) * 12 + month - 1).astype("datetime64[M]")
    dates = first.astype("datetime64[D]") + (day - 1).astype("timedelta64[D]")
    valid = (month >= 1) & (month <= 12) & (dates.astype("datetime64[M]") == first)
    return np.where(valid, dates, np.datetime64("NaT", "D"))


def add_seconds(dates: NDArray[Any], seconds: NDArray[Any]) -> NDArray[Any]:
    """Return dates moved on by some seconds, and still plain dates if those are all zero."""
    if not seconds.any():
        return dates
    if not (seconds % 1).any():
        return dates + seconds.astype("timedelta64[s]")
    return dates + np.round(seconds * 1e6).astype("timedelta64[us]")


def from_numbers(numbers: NDArray[np.float64], name: str) -> NDArray[Any] | None:
    """Return the dates that numbers such as 20240131 spell, or None if they spell none."""
    low, high, whole = numbers.min(), numbers.max(), not (numbers % 1).any()
    for size in (6, 8, 10, 12, 14) if whole else ():
        if low >= 1500 * 10 ** (size - 4) and high < 2300 * 10 ** (size - 4):
            n = numbers.astype(np.int64) * 10 ** (14 - size)
            month, day, hour, minute, second = (n // 100**k % 100 for k in range(4, -1, -1))
            dates = compose(n // 10**10, month, day if size > 6 else 1)
            if not np.isnat(dates).any() and hour.max() <= 24 and minute.max() < 60:
                return add_seconds(dates, 3600 * hour + 60 * minute + second)
    months = numbers % 1 * 100
    if low > 1500 and high < 2300 and np.ptp(numbers) > 0.5 and np.allclose(months, months.round()):
        dates = compose(numbers, months.round())
        if not np.isnat(dates).any():
            return dates
    if re.search("dat[eu]", name) and low > 3000 and high < 80000:
        days = np.datetime64("1899-12-30") + numbers.astype("timedelta64[D]")
        return add_seconds(days, np.round(numbers % 1 * 86400))
    for scale in (1, 1e3, 1e6, 1e9) if re.search("date|stamp|epoch|unix|^time$", name) else ():
        if low >= 3e8 * scale and high < 4e9 * scale:
            return add_seconds(np.zeros(len(numbers), "datetime64[s]"), numbers / scale)
    return None


def to_dates(
    cells: Sequence[str], lines: Sequence[int], order: str | None, notes: list[str]
) -> NDArray[Any]:
    """Convert a column of dates. `order` is "dmy", "mdy" or "ymd", or None to work it out."""
    if _ISO.fullmatch("\n".join(cells) + "\n"):
        with suppress(ValueError):
            return np.array(cells, dtype="datetime64")

    # Each distinct day and time of day is parsed once, which makes a million rows quick.
    days: dict[str, int] = {}
    clocks: dict[str, tuple[str, tuple[float, int]]] = {}
    which, times = [], []
    for cell in map(_with_colons, cells) if _BARE_CLOCK.search(cells[0]) else cells:
        cut = max(cell.find(":") - 2, 0) if ":" in cell else len(cell)
        if (clock := cell[cut:]) not in clocks:
            clocks[clock] = _CLOCK.sub("", clock, 1), _seconds(_CLOCK.search(clock))
        rest, time = clocks[clock]
        which.append(days.setdefault(cell[:cut] + rest, len(days)))
        times.append(time)
    quarters = [bool(re.search("[Qq][1-4]", day)) for day in days]
    if len(set(quarters)) > 1:
        raise FormatError(
            f"line {lines[which.index(quarters.index(not quarters[0]))]}: the rows mix quarters "
            "with other periods. Keep the rows of one frequency."
        )
    fields = np.array([_fields(day) or (1, 0, 0, _FIXED) for day in days])

    readings = _readings(fields, order)
    faults = {key: np.isnat(dates) for key, dates in readings.items()}
    if all(fault.any() for fault in faults.values()):
        row = which.index(int(min(faults.values(), key=np.count_nonzero).argmax()))
        raise unreadable(cells[row], lines[row])
    readings = {key: dates for key, dates in readings.items() if not faults[key].any()}
    # Of two readings that both exist, the right one keeps the steadier step.
    ranked = sorted(readings, key=lambda key: _unevenness(readings[key]))
    best = readings[ranked[0]]
    for rival in ranked[1:]:
        differs = readings[rival] != best
        if differs.any() and _unevenness(readings[rival]) == _unevenness(best):
            row = which.index(int(differs.argmax()))
            raise FormatError(
                f"line {lines[row]}: no date in the column tells the day from the month in "
                f"{quote(cells[row])}. Pass --date-order {ranked[0]} or --date-order {rival}."
            )
    if fields[:, 3].any():
        spelled = "/".join({"d": "day", "m": "month", "y": "year"}[part] for part in ranked[0])
        notes.append(f"Dates were read as {spelled}.")

    seconds, offsets = np.array(times).T
    # Daily rows stay on their local dates; within a day only UTC runs evenly.
    if offsets.any() and np.ptp(seconds):
        notes.append("Times were converted to UTC.")
        seconds = seconds - offsets
    return add_seconds(best[which], seconds)


def _readings(fields: NDArray[Any], order: str | None) -> dict[str, NDArray[Any]]:
    numbers, doubt = fields[:, :3], fields[:, 3:]

    def read(key: str) -> NDArray[Any]:
        return compose(*np.where(doubt == _FIXED, numbers, numbers[:, _ORDERS[key]]).T)

    if order or not doubt.any():
        return {order or "ymd": read(order or "ymd")}
    if doubt.max() == _DOTTED and not np.isnat(dotted := read("dmy")).any():
        return {"dmy": dotted}
    return {key: read(key) for key in _ORDERS if key != "ymd" or doubt.max() == _OPEN}


def _unevenness(dates: NDArray[Any]) -> int:
    """Count the steps that are far from the usual one. A weekend is not far."""
    steps = np.diff(dates).astype(float)
    usual = np.sort(steps)[len(steps) // 2] if len(steps) else 0
    return int(np.count_nonzero(np.abs(steps - usual) > 4) + (abs(usual) > 300))
