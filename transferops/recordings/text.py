"""The names of columns, and the small phrases that notes about a signal share."""

from __future__ import annotations

import re
import unicodedata

# Patterns for the folded names of columns that hold dates, ages, and times of any kind.
DATE_NAME = r"(?<![a-z])(date|datum|datetime|timestamp|fecha|yy(yy)?mm\w*)(?![a-z])"
DATE_NAME += "|年月|日付|日期|날짜|дата"
_AGE_NAME = r"(?<![a-z])(age|bp|b2k|ka|kyr|yrbp|kabp)(?![a-z])"
_TIME_NAME = r"(?<![a-z])(time|zeit|temps|tiempo|year|yr|jahr|epoch)(?![a-z])|時刻|时间"


def count(n: float, noun: str) -> str:
    """Return "1 row" or "2 rows"."""
    return f"{n:.10g} {noun}{'' if n == 1 else 's'}"


def fold(name: str) -> str:
    """Normalise the case, the white space and the Unicode form of a name."""
    return " ".join(unicodedata.normalize("NFKC", name).casefold().split())


def without_unit(name: str) -> str:
    """Return a folded name without the text in brackets or after a comma."""
    return fold(re.sub(r"[(\[].*?[)\]]|, .*", " ", fold(name)))


def names_time(name: str) -> bool:
    """Say whether a column of this name is expected to hold times."""
    return bool(re.search(f"{DATE_NAME}|{_AGE_NAME}|{_TIME_NAME}", fold(name)))


def names_age(name: str) -> bool:
    """Say whether a column of this name is expected to hold ages, which run against time."""
    return bool(re.search(_AGE_NAME, fold(name)))
