"""Steps of time and their units: how they are read and written."""

from __future__ import annotations

import datetime
import math
import numbers
import re
from typing import NamedTuple

import numpy as np

from ...errors import InputError
from ..text import fold

# What `parse_step` accepts.
StepLike = float | str | tuple[float, str | None] | datetime.timedelta | np.timedelta64

# Units that are written as words take a plural, and symbols do not.
_WORDS = {
    "minute": "mins?|minutes?|minuten",
    "hour": "h|hrs?|hours?|stunden?",
    "day": "d|days?|doy|tage?",
    "trading day": "trading days?",
    "week": "wks?|weeks?",
    "month": "mo|months?",
    "year": "y|yrs?|yrbp|years?|jahre?",
}
_SYMBOLS = {
    "fs": "fs|femtoseconds?",
    "ps": "ps|picoseconds?",
    "ns": "ns|nsecs?|nanoseconds?",
    "us": "[uμ]s|[uμ]secs?|microseconds?",
    "ms": "ms|msecs?|millis|milliseconds?",
    "s": "s|secs?|seconds?|sekunden?",
    "kyr": "ka|kabp|ky|kyrs?",
    "Myr": "ma|myrs?",
}
# The seconds in each unit of fixed length, from the longest to the shortest.
_SECONDS = {"day": 86400, "hour": 3600, "minute": 60, "s": 1}
_SECONDS_AND_FRACTIONS = {"s": 1, "ms": 1e-3, "us": 1e-6, "ns": 1e-9, "ps": 1e-12, "fs": 1e-15}
# The units that have no fixed length: their months, and NumPy's codes for them.
MONTHS_IN = {"month": 1, "year": 12}
CALENDAR_CODES = {"M": "month", "Y": "year"}
_STEP = re.compile(r"\s*(\+?(?:\d+\.?\d*|\.\d+)(?:[eE][-+]?\d+)?)\s*([^\W\d_]+(?: [^\W\d_]+)*)?\s*")


class TimeStep(NamedTuple):
    """The time from one sample to the next, and its unit, as far as they are known."""

    size: float | None = None
    unit: str | None = None

    @property
    def scale(self) -> float:
        """What a number of samples is multiplied by."""
        return self.size or 1.0

    @property
    def label(self) -> str:
        """The unit, for a heading or an axis."""
        if self.size is None:
            return "samples"
        return plural(self.unit) if self.unit else "time units"

    def number(self, samples: float, digits: int = 4) -> str:
        """Write the duration of some samples without its unit."""
        time = samples * self.scale
        return f"{time:,.0f}" if 10**digits <= time < 1e9 else f"{time:.{digits}g}"

    def text(self, samples: float, digits: int = 3) -> str:
        """Write the duration of some samples, such as "169 ms"."""
        number = self.number(samples, digits)
        return with_unit(number, self.unit) if self.unit else f"{number} {self.label}"

    def __str__(self) -> str:
        return with_unit(self.scale, self.unit)


def known_unit(text: str) -> str | None:
    """Return the library's name for a unit of time, or None if the text is no such unit."""
    spellings = (_WORDS | _SYMBOLS).items()
    return next((unit for unit, known in spellings if re.fullmatch(known, fold(text))), None)


def unit_in(name: str) -> str | None:
    """Return the unit of time in a name such as "time (ms)", "t_s" or "days since 2000"."""
    name = name.replace(r"\xm\f{}", "u")  # GROMACS writes micro in the symbol font of Grace
    for part in (*re.findall(r"[(\[](.*?)[)\]]", name), name):
        if re.search(r"\d\s*[^\W\d]|\d\^", part.replace("b2k", "")):
            return None  # a multiple, such as "10 ms" or "10^3 yr"
        if unit := next(filter(None, map(known_unit, re.findall(r"[^\W\d_]+", part))), None):
            return unit
    return None


def with_unit(number: str | float, unit: str | None) -> str:
    """Write a duration, such as "169 ms", "12.5 days" or "1 day". Text is used as it is given."""
    text = number if isinstance(number, str) else f"{number:.6g}"
    if not unit:
        return text
    return f"{text} {unit if text == '1' else plural(unit)}"


def plural(unit: str) -> str:
    """Return a unit as the label of an axis gives it, such as "days" or "ms"."""
    return f"{unit}s" if unit in _WORDS else unit


def seconds_in(unit: str | None) -> float | None:
    """Return the length of a unit, or None if it is unknown or has no fixed length."""
    return {"week": 7 * _SECONDS["day"], **_SECONDS, **_SECONDS_AND_FRACTIONS}.get(unit or "")


def natural_step(seconds: float) -> TimeStep:
    """Express a positive duration in the unit that one would use for it."""
    whole = (item for item in _SECONDS.items() if seconds % item[1] == 0)
    filled = (item for item in _SECONDS_AND_FRACTIONS.items() if seconds >= item[1])
    unit, span = next(whole, None) or next(filled, ("s", 1))
    return TimeStep(float(f"{seconds / span:.12g}"), unit)


def parse_step(dt: StepLike) -> TimeStep:
    """Return the step of time that a user gave. Its unit is None if none was given.

    `dt` is a number, text such as "2ms" or "1 day", a pair of a number and a unit, or a timedelta.
    A unit that is not known, such as "frames", is kept as it was written.
    """
    size: object = dt
    unit: object = None
    if isinstance(dt, np.timedelta64) and np.datetime_data(dt.dtype)[0] in CALENDAR_CODES:
        size, unit = int(dt.astype(int)), CALENDAR_CODES[np.datetime_data(dt.dtype)[0]]
    elif isinstance(dt, (datetime.timedelta, np.timedelta64)):
        # The timedelta of pandas has nanoseconds, which NumPy's conversion would drop.
        seconds = float(np.timedelta64(getattr(dt, "asm8", dt)) / np.timedelta64(1, "s"))
        size, unit = natural_step(seconds) if seconds > 0 else (seconds, None)
    elif isinstance(dt, str) and (match := _STEP.fullmatch(dt)):
        size, unit = float(match[1]), match[2]
    elif isinstance(dt, (tuple, list)) and len(dt) == 2:
        size, unit = dt
    if isinstance(size, numbers.Real) and not isinstance(size, bool) and 0 < float(size) < math.inf:
        if unit is None:
            return TimeStep(float(size))
        if isinstance(unit, str):
            return TimeStep(float(size), known_unit(unit) or unit.strip() or None)
    raise InputError(
        "dt must be a positive step of time, such as 0.1, '2ms', '1 day', (0.5, 'ps') or a "
        f"timedelta, not {dt!r}."
    )
