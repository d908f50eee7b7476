"""From the cells of an edge list to the names of nodes, and to weights."""

from __future__ import annotations

from collections.abc import Hashable, Sequence
from contextlib import suppress
from dataclasses import replace

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc
from numpy.typing import NDArray

from ....errors import FormatError
from ....notes import NoteKind, note_kind
from ..columns.arrow_cells import ArrowCells
from ..columns.numerals import is_missing, is_number, to_numbers
from ..columns.table import Column, Table, quote
from .table import matches, texts

# Only these texts are written back unchanged from an integer, so 007 and +7 stay text.
INTEGER = r"^(?:0|-?[1-9][0-9]{0,17})$"
# This is how pandas and numpy.savetxt write integers that they hold as floats.
_WHOLE_FLOAT = r"^(?:0|[1-9][0-9]{0,14})(?:\.0+)?$|^[0-9]\.[0-9]{6,}e\+(?:0[0-9]|1[0-4])$"


def as_integers(names: pa.ChunkedArray | pa.Array) -> NDArray[np.int64] | None:
    """Return names as integers, if every one of them is an integer."""
    if not matches(names[:1], f"{INTEGER}|{_WHOLE_FLOAT}").all():
        return None
    if matches(names, INTEGER).all():
        return np.asarray(names.cast(pa.int64()))
    if matches(names, _WHOLE_FLOAT).all():
        values = np.asarray(names.cast(pa.float64()))
        return None if (values % 1).any() else values.astype(np.int64)
    return None


def node_names(names: Sequence[str]) -> tuple[Hashable, ...]:
    """Return different names as integers if all of them are, and otherwise as they are."""
    whole = as_integers(pa.array(names, pa.string()))
    distinct = whole is not None and len(np.unique(whole)) == len(names)
    return tuple(whole.tolist() if whole is not None and distinct else names)


def holds_numbers(table: Table, j: int) -> bool:
    """Say whether most of the cells that hold anything in a column are numbers."""
    verdicts = [is_number(cell) for cell in table.sample(j) if not is_missing(cell)]
    return 2 * sum(verdicts) > len(verdicts)


def only_columns(table: Table, columns: Sequence[int]) -> Table:
    """Return some columns in the form that the rules for the numbers and times of a signal take."""
    cells: list[Column] = [ArrowCells.of(texts(table, j)) for j in columns]
    return replace(table, headers=[table.headers[j] for j in columns], columns=cells)


def numbers(table: Table, j: int, remedy: str) -> NDArray[np.float64]:
    """Convert a column to numbers, with NaN where one is missing."""
    cells = texts(table, j)
    with suppress(pa.ArrowInvalid):
        if table.options.decimal != ",":
            return np.array(pc.if_else(pc.equal(cells, ""), None, cells).cast(pa.float64()))
    notes: list[str] = []
    values = to_numbers(
        replace(only_columns(table, [j]), headers=[[table.name(j)]]), 0, notes, remedy
    )
    table.notes += [note for note in notes if note_kind(note) is not NoteKind.MISSING_VALUES]
    return values


def check_weights(values: NDArray[np.float64], table: Table, j: int, remedy: str) -> None:
    """Refuse a weight that a random walk cannot use."""
    if (bad := (values < 0) | np.isinf(values)).any():
        i = int(bad.argmax())
        raise FormatError(
            f"line {table.lines[i]}: the weight {quote(texts(table, j)[i].as_py())} in "
            f"{table.name(j)} is {'negative' if values[i] < 0 else 'infinite'}. {remedy}"
        )
