"""Parsing dates. The order of day and month is inferred from the whole column."""

from __future__ import annotations

import datetime
import re
from contextlib import suppress
from functools import lru_cache

import numpy as np
from numpy.typing import NDArray

from ....errors import FormatError
from ....recordings.text import fold
from .cells import Cells
from .numerals import is_missing
from .table import Table, as_array, quote

# The parser of pandas is not used. Before version 3 it rejects dates before 1677. It also cannot
# read 24:00, month names in other languages, or two-digit years that pass through 1969.

# English, German, French, Spanish, Italian, Portuguese and Dutch. Three letters are enough.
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
_LONG_DURATION = re.compile(r"(\d+) days?,? |(\d+)(?=\d\d:\d\d:)")
_BARE_HOUR = re.compile(r"[ T](\d\d?)[- ]?([AP]M)$", re.IGNORECASE)
_BARE_CLOCK = re.compile(r"(?<=\d)T(\d\d)(\d\d)?(\d\d)?(?![\d:])")
# The order of a date's parts, by their shapes: Y a year, M a month's name, n a short number.
_SHAPES = {"Ynn": "ymd", "YMn": "ymd", "nMY": "dmy", "nMn": "dmy", "MnY": "mdy", "Mnn": "mdy"}
_SHAPES |= {"Yn": "ym", "YM": "ym", "nY": "my", "MY": "my", "Mn": "my", "nM": "ym"}
# Kinds of date. From _YEAR_LAST on, the order of the three numbers is ambiguous.
_FIXED, _QUARTER, _TWO_PARTS, _YEAR_LAST, _DOTTED, _OPEN = range(6)
_ORDERS = {"dmy": [2, 1, 0], "mdy": [2, 0, 1], "ymd": [0, 1, 2]}
_INVALID = "is not a valid date or time. Correct it, name another column with --time, or pass "
_INVALID += "--time none to use the rows in the order of the file."

# Longer cells are text, and are not parsed as dates.
_MAX_DATE_LENGTH = 50
# As in POSIX, the two-digit years 69 to 99 are in the 1900s, and 00 to 68 in the 2000s.
_CENTURY_PIVOT = 69
# Two-digit years are in time order if they jump by over half a century at most this often.
_MAX_CENTURY_JUMPS = 2
# Times of day that span this many hours are taken to run through the night.
_FULL_DAY_HOURS = 18
# A step may differ from the usual one by this many days, as across a long weekend.
_STEP_TOLERANCE_DAYS = 4
# A usual step of more days than this suggests that the day was read as the year.
_MAX_USUAL_STEP_DAYS = 300


@lru_cache(maxsize=256)
def month_number(word: str) -> int | None:
    """Return the number of the month with this name or abbreviation, in lower case."""
    found = (k for k, names in enumerate(_MONTHS, 1) if f" {word}" in f" {names}")
    return next(found, None) if len(word) >= 3 and word.isalpha() else None


@lru_cache(maxsize=1024)
def _day(text: str) -> tuple[int, ...] | None:
    """Return the three numbers of a date, and its kind."""
    text = _FILLER.sub(" ", fold(text)).strip(" ,_")
    text = re.sub(r"^(\d{4})(\d\d)(\d\d)$", r"\1-\2-\3", text)
    if match := re.fullmatch(r"(\d{4})[-/ :]?q([1-4])|q([1-4])[-/ ]?(\d{4})", text):
        return int(match[1] or match[4]), 3 * int(match[2] or match[3]) - 2, 1, _QUARTER
    if match := re.fullmatch(r"(\d{4})-?w(\d\d)", text):
        with suppress(ValueError):
            monday = datetime.date.fromisocalendar(int(match[1]), int(match[2]), 1)
            return monday.year, monday.month, monday.day, _FIXED
    if not re.fullmatch(r"\w[\w\s,./-]*", text) or re.search(r"\d{5}|(?<!\d)\d{3}(?!\d)", text):
        return None
    parts = re.findall(r"\d+|[^\W\d]+", text)
    shape = "".join("M" if not p.isdecimal() else "Y" if len(p) == 4 else "n" for p in parts)
    n = [int(p) if p.isdecimal() else month_number(p) or -1 for p in parts]
    # Bare numbers with spaces or commas between them are columns, and 2020.1 is a number.
    apart = re.search("[ ,]", text) and ("," in text or shape[0] != "Y")
    if -1 in n or ("M" not in shape and (apart or (len(n) == 2 and "." in text))):
        return None
    if shape == "nnY" or (shape == "nnn" and len(parts[2]) == 2):
        return *n, _DOTTED if "." in text else _YEAR_LAST if shape == "nnY" else _OPEN
    if shape not in _SHAPES:
        return None
    named = dict(zip(_SHAPES[shape], n))
    return named["y"], named["m"], named.get("d", 1), _TWO_PARTS * (shape in ("Mn", "nM"))


@lru_cache(maxsize=4096)
def _clock(text: str) -> tuple[str, float, int]:
    """Return some text without its time of day, that time in seconds, and its offset from UTC."""
    if not (match := _CLOCK.search(text)):
        return text, 0.0, 0
    hour, minute, second, half, sign, zone_hour, zone_minute = match.groups()
    hours = int(hour) % 12 + 12 * (half in "pP") if half else int(hour)
    offset = int(sign + "1") * (3600 * int(zone_hour) + 60 * int(zone_minute or 0)) if sign else 0
    seconds = 3600 * hours + 60 * int(minute) + float((second or "0").replace(",", "."))
    return text[: match.start()] + text[match.end() :], seconds, offset


def _parse(cell: str) -> tuple[float, ...]:
    """Return a date's three numbers, kind, seconds and offset. The year is -1 if it is no date."""
    if "T" in cell and ":" not in cell:
        cell = _BARE_CLOCK.sub(lambda match: " " + ":".join(match.groups("00")), cell)
    if ":" not in cell and cell[-2:].upper() in ("AM", "PM"):
        cell = _BARE_HOUR.sub(r" \1:00 \2", cell)
    if cell.find(" - ") * 2 + 3 == len(cell) > 20:
        cell = cell.partition(" - ")[0]  # use the start of an interval
    # Days and times of day both repeat, so parsing them separately makes good use of the caches.
    cut = max(cell.find(":") - 2, 0) if ":" in cell else len(cell)
    rest, seconds, offset = _clock(cell[cut:])
    day = _day(cell[:cut] + rest) or (np.nan if is_missing(cell) else -1, 0, 0, _FIXED)
    return *day, seconds, offset


def is_date(cell: str) -> bool:
    """Say whether a cell is spelled like a date, with or without a time of day."""
    return (
        len(cell) <= _MAX_DATE_LENGTH and not re.fullmatch(r"[\d ]*", cell) and _parse(cell)[0] >= 0
    )


def is_clock(cell: str) -> bool:
    """Say whether a cell is a time of day alone, or a duration such as "2 days 01:00:00"."""
    return ":" in cell and bool(_CLOCK.fullmatch(_duration(cell)[1]))


def _duration(cell: str) -> tuple[int, str]:
    """Return the seconds in any leading days or hundreds of hours, and the rest of the cell."""
    if not (match := _LONG_DURATION.match(cell)):
        return 0, cell
    return 86400 * int(match[1] or 0) + 360000 * int(match[2] or 0), cell[match.end() :]


def unreadable(cell: str, line: int, problem: str = _INVALID) -> FormatError:
    """Return the error for a cell that should have been a time."""
    return FormatError(f"line {line}: {quote(cell)} {problem}")


def to_seconds(table: Table, j: int) -> NDArray[np.float64]:
    """Convert a column of times of day to seconds since midnight."""
    cells, known = table.cells(j), []
    runs = cells.runs()
    for k, text in enumerate(runs.texts):
        whole, clock = _duration(text)
        rest, seconds, _ = _clock(clock if ":" in clock else clock.replace(".", ":"))
        if rest and not is_missing(text):
            row = runs.first_row(runs.places == k)
            raise unreadable(cells[row], table.lines[row])
        known.append(np.nan if is_missing(text) else whole + seconds)
    return np.repeat(np.array(known)[runs.places], runs.lengths) + runs.seconds


def compose(
    year: NDArray[np.floating],
    month: NDArray[np.floating] | int = 1,
    day: NDArray[np.floating] | int = 1,
) -> NDArray[np.datetime64]:
    """Return the dates with these parts, and NaT where a part is NaN or there is no such date."""
    year = np.where(year < 0, np.nan, year)
    short = year[year < 100]
    if len(short) and not (year >= 100).any():
        # A record that runs through a turn of the century must not jump back there.
        ordered = np.count_nonzero(np.abs(np.diff(short)) > 50) <= _MAX_CENTURY_JUMPS
        short = np.unwrap(short, period=100) if ordered else short + 100 * (short < _CENTURY_PIVOT)
        year[year < 100] = short + (1999 + _CENTURY_PIVOT - short.max()) // 100 * 100
    elif (year > 1900).any():
        year[year < 100] += np.where(short < _CENTURY_PIVOT, 2000, 1900)
    first = np.datetime64("1970-01") + ((year - 1970) * 12 + month - 1).astype("timedelta64[M]")
    dates = first + np.asarray(day - 1).astype("timedelta64[D]")
    valid = (month >= 1) & (month <= 12) & (dates.astype("datetime64[M]") == first)
    return np.where(valid, dates, np.datetime64("NaT", "D"))


def pads_month(month: NDArray[np.floating], day: NDArray[np.floating]) -> NDArray[np.bool_]:
    """Mark the days that some tables give every month, though it may not have them."""
    return (month >= 1) & (month <= 12) & (day > 28) & (day <= 31)


def add_seconds(
    dates: NDArray[np.datetime64], seconds: NDArray[np.floating]
) -> NDArray[np.datetime64]:
    """Add seconds to dates. If all the seconds are zero, the dates keep their unit."""
    if (np.floor(seconds) < seconds).any():
        return dates + np.round(seconds * 1e6).astype("timedelta64[us]")
    return dates + seconds.astype("timedelta64[s]") if seconds.any() else dates


def to_dates(cells: Cells, table: Table) -> NDArray[np.datetime64]:
    """Convert one date for each row of a table, with NaT for placeholders."""
    if (iso := cells.iso_dates()) is not None:
        return iso
    runs = cells.runs()  # all that follows has one entry for each run, except for `seconds`
    parsed = np.fromiter(map(_parse, runs.texts), np.dtype((float, 6)), len(runs.texts))[
        runs.places
    ]
    numbers, (kind, clocks, offsets) = parsed[:, :3], parsed[:, 3:].T
    filled, ambiguous = ~np.isnan(numbers[:, 0]), kind >= _YEAR_LAST
    seconds = runs.seconds
    if clocks.any():
        seconds += np.repeat(clocks, runs.lengths)

    def refuse(chosen: NDArray[np.bool_], problem: str = _INVALID) -> FormatError:
        row = runs.first_row(chosen)
        return unreadable(cells[row], table.lines[row], problem)

    if (mixed := filled & ((kind == _QUARTER) != (kind[filled.argmax()] == _QUARTER))).any():
        raise refuse(mixed, "makes the rows mix quarters with other periods. Keep one frequency.")
    # In Jan-05 the number is a year only if the month changes more often than the number.
    moves = np.count_nonzero(np.diff(numbers[filled], axis=0), axis=0)
    if kind.max() == _TWO_PARTS and moves[0] > moves[1]:
        raise refuse(filled, "seems to lack its year. Add it, or pass --time none.")

    keys = ["dmy", "mdy", "ymd"][: 3 if kind.max() == _OPEN else 2 if ambiguous.any() else 1]
    keys = [table.options.date_order] if table.options.date_order else keys
    read = {
        k: compose(*np.where(ambiguous[:, None], numbers[:, _ORDERS[k]], numbers).T) for k in keys
    }
    invalid = {key: np.isnat(dates) & filled for key, dates in read.items()}
    if not (keys := [key for key in keys if not invalid[key].any()]):
        keys = [min(invalid, key=lambda key: np.count_nonzero(invalid[key]))]
        _, month, day = np.where(ambiguous[:, None], numbers[:, _ORDERS[keys[0]]], numbers).T
        if (wrong := invalid[keys[0]] & ~pads_month(month, day)).any():
            raise refuse(wrong)
        rows = np.flatnonzero(np.repeat(invalid[keys[0]], runs.lengths))
        table.false_dates.update(zip(as_array(table.lines)[rows].tolist(), cells.take(rows)))
    keys = keys[:1] if kind.max() == _DOTTED else keys
    hours = np.ptp(seconds if filled.all() else seconds[np.repeat(filled, runs.lengths)]) / 3600
    if len(keys) > 1:  # several orders give valid dates: choose the one with the most regular steps
        repeats, full_days = runs.lengths * filled, bool(hours >= _FULL_DAY_HOURS)
        uneven = {key: _unevenness(np.repeat(read[key], repeats), full_days) for key in keys}
        keys = [key for key in keys if uneven[key] == min(uneven.values())]
    best, *alternatives = keys
    for alternative in alternatives:
        if (differs := filled & (read[alternative] != read[best])).any():
            flags = f"--date-order {best} or --date-order {alternative}"
            raise refuse(differs, f"may have the day or the month first. Pass {flags}.")
    if ambiguous.any():
        spelled = "/".join({"d": "day", "m": "month", "y": "year"}[part] for part in best)
        table.notes.append(f"Dates were read as {spelled}.")
    # Daily rows keep their local dates. Shorter steps are evenly spaced only in UTC.
    if offsets.any() and hours:
        table.notes.append("Times were converted to UTC.")
        seconds -= np.repeat(offsets, runs.lengths)
    return add_seconds(np.repeat(read[best], runs.lengths), seconds)


def _unevenness(dates: NDArray[np.datetime64], full_days: bool) -> int:
    """Count the steps that differ from the usual one by more than a long weekend."""
    # Rows that run through midnight show that successive dates are a day apart, not a month.
    # Otherwise repeated dates add no information, so each date is used once.
    rows = slice(None) if full_days else np.sort(np.unique(dates, return_index=True)[1])
    steps = np.diff(dates[rows]).astype(float)
    usual = np.sort(steps)[len(steps) // 2] if len(steps) else 0
    irregular = np.count_nonzero(np.abs(steps - usual) > _STEP_TOLERANCE_DAYS)
    return int(irregular + (abs(usual) > _MAX_USUAL_STEP_DAYS))
