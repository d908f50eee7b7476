"""A table of unconverted cells, whatever kind of file it came from."""

from __future__ import annotations

import difflib
import numbers
import re
import unicodedata
from collections.abc import Callable, Sequence
from dataclasses import dataclass, field
from functools import cached_property
from typing import Any

import numpy as np
from numpy.typing import NDArray

from transferops.errors import InputError

_FILLED = re.compile(r"^[^\S\n]*(\S.*)", re.MULTILINE)


def count(n: int, noun: str) -> str:
    """Return "1 row" or "2 rows"."""
    return f"{n} {noun}{'' if n == 1 else 's'}"


def quote(text: str) -> str:
    """Return text from a file, short and on one line, for a message."""
    return repr(text if len(text) <= 50 else text[:47] + "...")


def fold(name: str) -> str:
    """Return a name without its case, padding and typography."""
    return " ".join(unicodedata.normalize("NFKC", name).casefold().split())


def without_unit(name: str) -> str:
    """Return a folded name without what it holds in brackets."""
    return fold(re.sub(r"[(\[].*?[)\]]", " ", fold(name)))


def _letters(name: str) -> str:
    return re.sub(r"[\s_.()\[\]°-]", "", fold(name))


def _sample(column: str | NDArray[Any], size: int = 60) -> list[str]:
    if not isinstance(column, str):
        rows = np.linspace(0, len(column) - 1, min(len(column), size)).astype(int)
        return [str(cell) for cell in column[rows]]
    cells, end = [], 0
    for k in range(size):
        match = _FILLED.search(column, max(end, k * len(column) // size))
        if not match:
            break
        cells.append(match[1].strip())
        end = match.end()
    return cells


@dataclass
class Table:
    """Columns as they stand in a file.

    Attributes
    ----------
    headers : list of list of str
        For each column its name, then what other header rows call it. Empty if it has no name.
    columns : list
        Typed arrays, or cells joined by newlines, which takes far less memory than a list.
    lines : sequence of int
        The line of the file that holds each row.
    joins : list of int
        The lines at which the file starts afresh, as with a repeated header.
    notes : list of str
        What was guessed or dropped so far.
    separator : str
        What stood between the cells.
    """

    headers: list[list[str]]
    columns: list[str | NDArray[Any]]
    lines: Sequence[int]
    joins: list[int] = field(default_factory=list)
    notes: list[str] = field(default_factory=list)
    separator: str = ""

    def name(self, j: int) -> str:
        """Return the name of column `j`, or its number if it has none."""
        return self.headers[j][0] if self.headers[j] else f"column {j + 1}"

    def cells(self, j: int) -> list[str] | NDArray[Any]:
        """Return the whole of column `j`."""
        column = self.columns[j]
        return list(map(str.strip, column.split("\n"))) if isinstance(column, str) else column

    @cached_property
    def samples(self) -> list[list[str]]:
        """A few filled cells from all over each column, enough to tell what it holds."""
        return [_sample(column) for column in self.columns]

    def varies(self, j: int) -> bool:
        """Say whether column `j` holds more than one value."""
        if len(set(self.samples[j])) > 1:
            return True
        cells = self.cells(j)
        return len(set(cells) - {""}) > 1 if isinstance(cells, list) else cells.min() != cells.max()

    def listing(self, columns: Sequence[int]) -> str:
        """Return the numbers and names of some columns, for a message."""
        shown = [
            f"{j + 1} {quote(self.name(j))}" if self.headers[j] else f"{j + 1}" for j in columns
        ]
        return ", ".join(shown[:30]) + (f" and {len(shown) - 30} more" if len(shown) > 30 else "")

    def find(self, key: str | int) -> int:
        """Return the index of the column with this name or this number, counted from 1."""
        if isinstance(key, bool) or not isinstance(key, str | numbers.Integral):
            raise InputError(f"a column is a name or a number from 1, not {key!r}.")
        if isinstance(key, str) and (found := self._named(key)):
            if len(found) > 1:
                raise InputError(
                    f"{key!r} fits several columns: {self.listing(found)}. Give its number."
                )
            return found[0]
        width = len(self.columns)
        if not isinstance(key, str) or key.strip().isdecimal():
            if not 1 <= int(key) <= width:
                raise InputError(f"there is no column {key}; the columns are 1 to {width}.")
            return int(key) - 1
        names = {form(n): n for h in self.headers for n in h for form in (fold, without_unit)}
        nearest = difflib.get_close_matches(fold(key), names, 1, 0.5)
        hint = f" Did you mean {names[nearest[0]]!r}?" if nearest else ""
        raise InputError(
            f"no column is named {key!r}.{hint} The columns are {self.listing(range(width))}."
        )

    def _named(self, key: str) -> list[int]:
        if key.strip().isdecimal():
            return [j for j in range(len(self.columns)) if self.name(j) == key.strip()]
        # The strictest match wins, so that "t" and "T" can both be reached.
        tests: list[Callable[[str], bool]] = [
            lambda name: name == key.strip(),
            lambda name: fold(name) == fold(key),
            lambda name: _letters(name) == _letters(key),
            lambda name: _letters(without_unit(name)) == _letters(key),
        ]
        for test in tests:
            for depth in (1, None):
                if found := [j for j, h in enumerate(self.headers) if any(map(test, h[:depth]))]:
                    return found
        return []
