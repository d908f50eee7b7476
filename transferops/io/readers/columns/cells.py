"""A column of text, and the steps of its conversion that have to visit every cell.

A large file has `ArrowCells`, which takes the same steps on whole arrays. The rules for numbers,
dates and words then see each unusual spelling only once, and are the same for both.
"""

from __future__ import annotations

import re
from collections.abc import Iterator, Sequence
from contextlib import suppress
from typing import NamedTuple, overload

import numpy as np
from numpy.typing import NDArray

from ....spaces.values import distinct_values

Rows = NDArray[np.intp]

ISO_DATE = re.compile(r"\d{4}-\d\d-\d\d(?:[T ]\d\d:\d\d(?::\d\d(?:\.\d+)?)?Z?)?")


class Runs(NamedTuple):
    """Dates or times as runs of rows. A row's time is that of its run's text, plus its seconds."""

    texts: list[str]
    places: Rows  # for each run, the place of its text
    lengths: Rows
    seconds: NDArray[np.float64]

    def first_row(self, chosen: NDArray[np.bool_]) -> int:
        """Return the first row of the first of some runs."""
        return int(self.lengths[: chosen.argmax()].sum())


class Cells(Sequence[str]):
    """The cells of one column, without padding."""

    def __init__(self, cells: list[str]) -> None:
        self._cells = cells

    def __len__(self) -> int:
        return len(self._cells)

    def __iter__(self) -> Iterator[str]:
        return iter(self._cells)

    @overload
    def __getitem__(self, rows: int) -> str: ...
    @overload
    def __getitem__(self, rows: slice) -> list[str]: ...
    def __getitem__(self, rows: int | slice) -> str | list[str]:
        if isinstance(rows, slice):
            return list(self.take(np.arange(*rows.indices(len(self)))))
        return next(iter(self.take(np.array([range(len(self))[rows]]))))

    def take(self, rows: Rows) -> Cells:
        """Return the cells in these rows."""
        return Cells([self._cells[row] for row in rows.tolist()])

    def followed_by(self, others: Sequence[Cells]) -> Cells:
        """Return these cells and then those of other columns."""
        return Cells([cell for each in (self, *others) for cell in each])

    def sample(self, size: int) -> list[str]:
        """Return about `size` evenly spaced cells among those that are not empty."""
        filled = list(filter(None, self))
        return filled[:: len(filled) // size | 1]

    def holds(self, character: str) -> bool:
        """Say whether any cell holds this ASCII character."""
        return character in "".join(self)

    def distinct(self) -> tuple[list[str], Rows]:
        """Return the different cells as they first appear, and the place of each row's cell."""
        return distinct_values(self._cells)

    def plain_numbers(self, mark: str) -> NDArray[np.float64]:
        """Convert the cells that are plainly numbers with this decimal mark. Others become NaN."""
        plain = as_python_numbers("\n".join(self), mark).split("\n")
        with suppress(ValueError):
            return np.fromiter(map(float, plain), np.float64, len(plain))
        return np.array([_float_or_nan(cell) for cell in plain])

    def iso_dates(self) -> NDArray[np.datetime64] | None:
        """Convert the cells if all are valid ISO dates without an offset, in their finest unit."""
        if all(map(ISO_DATE.fullmatch, self)):
            with suppress(ValueError):
                return np.array([cell.rstrip("Z") for cell in self], dtype="datetime64")
        return None

    def runs(self) -> Runs:
        """Return dates or times in a form that leaves few texts to parse."""
        return Runs(*self.distinct(), np.ones(len(self), np.intp), np.zeros(len(self)))


def as_python_numbers(text: str, mark: str) -> str:
    """Spell numbers with this decimal mark as `float` reads them. It must not accept 1_000."""
    return text.translate(str.maketrans("_,.", "?.," if mark == "," else "?,."))


def _float_or_nan(cell: str) -> float:
    try:
        return float(cell)
    except ValueError:
        return np.nan
