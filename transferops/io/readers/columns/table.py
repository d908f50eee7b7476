"""A table of unconverted cells, whatever kind of file it came from."""

from __future__ import annotations

import difflib
import numbers
import re
from collections.abc import Callable, Sequence
from dataclasses import dataclass, field, replace
from typing import Any

import numpy as np
from numpy.typing import NDArray

from ....errors import InputError
from ....recordings.text import fold, without_unit
from ....runtime.caching import cached_property
from ....spaces.values import distinct_values
from .cells import Cells

# A column is text, as `Cells` or joined by newlines, or a typed array from a binary file.
# The columns of an edge list are Arrow arrays of text, which have no type annotations.
Column = str | Cells | NDArray[np.generic]
LineNumbers = Sequence[int] | NDArray[np.integer]

# About this many cells or lines are inspected to decide what a column holds.
SAMPLE_SIZE = 60
# Messages stay short: they quote this many characters, and list this many columns, at most.
_MAX_QUOTED_LENGTH = 50
_MAX_LISTED_COLUMNS = 30
# The least similarity, from 0 to 1, at which a name is suggested for a misspelled one.
_SUGGESTION_CUTOFF = 0.5


def quote(text: str) -> str:
    """Return text from a file, short and on one line, for a message."""
    return repr(text if len(text) <= _MAX_QUOTED_LENGTH else text[: _MAX_QUOTED_LENGTH - 3] + "...")


def listed(names: Sequence[str], show: Callable[[str], str] = quote) -> str:
    """Return some names, or the first of many, for a message."""
    omitted = len(names) - _MAX_LISTED_COLUMNS
    ending = f" and {omitted} more" if omitted > 0 else ""
    return ", ".join(map(show, names[:_MAX_LISTED_COLUMNS])) + ending


def as_column(values: NDArray[Any]) -> Column:
    """Return an array from a binary file as a column. Durations become seconds."""
    if values.dtype.kind in "OSUT":
        cells = (c.decode(errors="replace") if isinstance(c, bytes) else c for c in values.tolist())
        return "\n".join(" ".join(str(cell).split()) for cell in cells)
    values = values.view(np.uint8) if values.dtype.kind == "b" else values
    return values / np.timedelta64(1, "s") if values.dtype.kind == "m" else values


def as_array(lines: LineNumbers) -> NDArray[np.integer]:
    """Return the numbers of some lines as an array. NumPy would go through a range one by one."""
    return np.arange(lines.start, lines.stop) if isinstance(lines, range) else np.asarray(lines)


def _letters(name: str) -> str:
    return re.sub(r"[\s_.()\[\]<>°-]", "", fold(name))


@dataclass(frozen=True)
class Options:
    """What the caller of `read_signal` asked for. `missing` is in lower case."""

    columns: list[str | int]
    missing: frozenset[str] = frozenset()
    reverse: bool = False
    time: list[str | int] = field(default_factory=list)
    date_order: str | None = None
    decimal: str | None = None
    encoding: str | None = None
    sheet: str | int | None = None
    group: str | int | None = None
    codes: bool = False

    def __post_init__(self) -> None:
        if self.decimal not in (None, ".", ","):
            raise InputError(f"--decimal must be '.' or ',', not {self.decimal!r}.")
        if self.date_order not in (None, "dmy", "mdy", "ymd"):
            raise InputError(f"--date-order must be dmy, mdy or ymd, not {self.date_order!r}.")
        if not isinstance(self.codes, (bool, np.bool_)):
            raise InputError(f"codes must be True or False, not {self.codes!r}.")

    @property
    def is_timed(self) -> bool:
        """Whether a time column may be used, which ``--time none`` forbids."""
        return [fold(str(key)) for key in self.time] != ["none"]


@dataclass
class Table:
    """The columns of a file, before they are converted."""

    options: Options
    headers: list[list[str]]  # for each column its name, then its cells in other header rows
    columns: list[Column]  # joined text takes far less memory than a list of cells
    lines: LineNumbers  # the line of the file that holds each row
    separator: str = ""
    restarts: list[int] = field(default_factory=list)  # the lines where the table starts again
    notes: list[str] = field(default_factory=list)  # what was guessed or dropped
    alerts: list[str] = field(default_factory=list)  # the notes that are also warnings
    false_dates: dict[int, str] = field(default_factory=dict)  # such as 30 February, by line
    below: str = ""  # the first line with content under a text table
    mapped: NDArray[Any] | None = None  # the memory map behind the columns of a large npy file

    def alert(self, message: str) -> None:
        """Note something that the user should be warned of."""
        self.notes.append(message)
        self.alerts.append(message)

    def name(self, j: int) -> str:
        """Return the name of column `j`, or its number if it has none."""
        return self.headers[j][0] if self.headers[j] else f"column {j + 1}"

    @property
    def names(self) -> list[str]:
        """The name of each column."""
        return list(map(self.name, range(len(self.headers))))

    def cells(self, j: int) -> Any:
        """Return all cells of column `j`: `Cells`, or an array for a typed column."""
        column = self.columns[j]
        return Cells(column.split("\n")) if isinstance(column, str) else column

    def distinct(self, j: int) -> tuple[list[Any], NDArray[np.intp]]:
        """Return the different cells of column `j` as they first appear, and each row's place."""
        cells = self.cells(j)
        return cells.distinct() if isinstance(cells, Cells) else distinct_values(list(cells))

    def take(self, rows: NDArray[np.intp]) -> Table:
        """Return a table of these rows, which shares its notes with this one."""
        columns = [self.cells(j).take(rows) for j in range(len(self.columns))]
        return replace(self, columns=columns, lines=as_array(self.lines)[rows])

    def sample(self, j: int) -> list[str]:
        """Return evenly spaced non-empty cells of column `j`, enough to tell what it holds."""
        if isinstance(cells := self.cells(j), Cells):
            return cells.sample(SAMPLE_SIZE)
        return list(filter(None, map(str, cells[:: len(cells) // SAMPLE_SIZE | 1])))

    @cached_property
    def samples(self) -> list[list[str]]:
        """The sample of each column."""
        return [self.sample(j) for j in range(len(self.columns))]

    def listing(self, columns: Sequence[int]) -> str:
        """Return the numbers and names of some columns, for a message."""
        shown = [" ".join([str(j + 1), *map(quote, self.headers[j][:1])]) for j in columns]
        return listed(shown, str)

    def holds(self, keys: Sequence[str | int]) -> bool:
        """Say whether each of some names is that of a column. Numbers count as names of any."""
        names = (str(key).strip() for key in keys)
        return all(name.isdecimal() or self.named(name) for name in names)

    def find(self, key: str | int) -> int:
        """Return the index of the column with this name or this number, counted from 1."""
        if isinstance(key, bool) or not isinstance(key, str | numbers.Integral):
            raise InputError(f"a column is a name or a number from 1, not {key!r}.")
        found = self.named(key.strip()) if isinstance(key, str) else []
        if len(found) > 1:
            listing = self.listing(found)
            raise InputError(f"{key!r} fits several columns: {listing}. Give its number.")
        if found:
            return found[0]
        width = len(self.columns)
        if not isinstance(key, str) or key.strip().isdecimal():
            if not 1 <= int(key) <= width:
                raise InputError(f"there is no column {key}; the columns are 1 to {width}.")
            return int(key) - 1
        names = {form(n): n for h in self.headers for n in h for form in (fold, without_unit)}
        nearest = difflib.get_close_matches(fold(key), names, 1, _SUGGESTION_CUTOFF)
        hint = f" Did you mean {names[nearest[0]]!r}?" if nearest else ""
        raise InputError(
            f"no column is named {key!r}.{hint} The columns are {self.listing(range(width))}."
        )

    def named(self, key: str) -> list[int]:
        """Return the columns of this name. The strictest match wins, so "t" and "T" can differ."""
        if key.isdecimal():
            return [j for j in range(len(self.headers)) if self.name(j) == key]
        forms: list[Callable[[str], str]] = [
            str,
            fold,
            _letters,
            lambda name: _letters(without_unit(name)),
        ]
        for form, wanted in zip(forms, [key, fold(key), _letters(key), _letters(key)]):
            for depth in (1, None):
                found = [j for j, h in enumerate(self.headers) if wanted in map(form, h[:depth])]
                if found:
                    return found
        return []
