"""Columns of words: the codes of a signal, and the names of groups."""

from __future__ import annotations

from collections.abc import Sequence

import numpy as np

from ....recordings.codes import coded
from ....recordings.signal import Signal
from ....spaces.domains import Array
from ....spaces.values import distinct_values
from ..columns.dates import is_date
from ..columns.numerals import is_missing
from ..columns.table import Table

# Words are plainly codes if each occurs at least this often on average.
_MIN_REPEATS = 2


def distinct_words(table: Table, j: int) -> tuple[list[str], Array]:
    """Return the words of a column as they first appear, and for each row the index of its word.

    An empty cell, and one that the caller declared missing, is the empty word.
    """
    distinct, index = table.distinct(j)
    words = [_word(value) for value in distinct]
    words = ["" if word.casefold() in table.options.missing else word for word in words]
    merged, places = distinct_values(words)
    return merged, places[index]


def _word(value: object) -> str:
    if isinstance(value, (float, np.floating)):
        return "" if np.isnan(value) else str(value).removesuffix(".0")
    return str(value)


def holds_words(table: Table, j: int) -> bool:
    """Say whether a column is plainly a set of repeated words, and not damaged numbers."""

    def are_words(cells: Sequence[str]) -> bool:
        cells = [cell for cell in cells if not is_missing(cell, table.options.missing)]
        return bool(cells) and all(
            cell[0].isalpha() and cell.lower() not in ("inf", "infinity") and not is_date(cell)
            for cell in cells
        )

    if isinstance(table.columns[j], np.ndarray) or not are_words(table.samples[j]):
        return False
    words, index = distinct_words(table, j)
    return _MIN_REPEATS * len(words) <= len(index) and are_words(words)


def to_codes(table: Table, j: int) -> Signal:
    """Read a column as codes. Placeholders such as M, - and none are codes like any other."""
    signal = coded(*distinct_words(table, j), (table.name(j),))
    table.notes += [*signal.notes, f"{table.name(j)} was read as codes."]
    return signal
