"""The cells of a large file's column, as Arrow arrays that are converted in threads."""

from __future__ import annotations

from collections.abc import Callable, Iterator, Sequence
from contextlib import suppress
from functools import partial
from itertools import pairwise
from typing import TypeVar

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc
from numpy.typing import NDArray

from ....runtime.pool import in_threads
from ....spaces.domains import Array
from .arrow_dates import ISO_UNITS, fill_dates, iso_lengths, runs_of
from .arrow_text import Text, as_mask, as_numpy, cast, take
from .cells import ISO_DATE, Cells, Rows, Runs

T = TypeVar("T")

_ZERO, _COLON = b"0:"
_SWAPPED_MARKS = bytes.maketrans(b",.", b".,")
# The bounds keep a number within the range of floats.
_PLAIN_NUMBER = r"^-?\d{1,99}(\.\d*)?([eE][-+]?\d\d?)?$"
_GATHERED_ROWS = 2**16  # rows that are put in another order at once, which bounds the memory


class ArrowCells(Cells):
    """`Cells` in parts, of which none is empty."""

    def __init__(self, parts: list[pa.Array]) -> None:
        self._parts, self._starts = parts, np.cumsum([0, *map(len, parts)])

    @staticmethod
    def of(column: pa.ChunkedArray) -> ArrowCells:
        """Return the cells in a column of text that has no nulls."""
        return ArrowCells([part for part in column.chunks if len(part)])

    def __len__(self) -> int:
        return int(self._starts[-1])

    def __iter__(self) -> Iterator[str]:
        return (cell for part in self._parts for cell in part.to_pylist())

    def _each(self, function: Callable[..., T], *others: list[Array]) -> list[T]:
        return list(in_threads(function, self._parts, *others))

    def _split(self, column: Array) -> list[Array]:
        """Return views of an array with one entry for each row, one view for each part."""
        return np.split(column, self._starts[1:-1])

    def take(self, rows: Rows) -> Cells:
        batches = range(0, len(rows), _GATHERED_ROWS)
        return ArrowCells([self._gather(rows[k : k + _GATHERED_ROWS]) for k in batches])

    def _gather(self, rows: Rows) -> pa.Array:
        # Arrow would first join all parts into one array.
        order = np.argsort(rows, kind="stable")
        rows = rows[order]
        ends = pairwise(rows.searchsorted(self._starts).tolist())
        found = [
            take(part, rows[low:high] - start)
            for part, start, (low, high) in zip(self._parts, self._starts, ends)
            if low < high
        ]
        return take(pa.concat_arrays(found), np.argsort(order, kind="stable"))

    def followed_by(self, others: Sequence[Cells]) -> Cells:
        alike = [each for each in others if isinstance(each, ArrowCells)]
        if len(alike) < len(others):
            return super().followed_by(others)
        return ArrowCells([part for each in (self, *alike) for part in each._parts])

    def sample(self, size: int) -> list[str]:
        counts = [int(np.count_nonzero(Text.of(part).lengths)) for part in self._parts]
        stride, found, before = sum(counts) // size | 1, [], 0
        for part, count in zip(self._parts, counts):
            rows = np.arange(-before % stride, count, stride)
            if len(rows) and count < len(part):
                rows = np.flatnonzero(Text.of(part).lengths)[rows]
            found += [part[row].as_py() for row in rows.tolist()]
            before += count
        return found

    def holds(self, character: str) -> bool:
        return any(Text.of(part).holds(character.encode()) for part in self._parts)

    def distinct(self) -> tuple[list[str], Rows]:
        if not self._parts:
            return [], np.empty(0, np.intp)
        coded = pa.chunked_array(self._parts).dictionary_encode().chunks
        index = np.concatenate([as_numpy(part.indices, np.int32) for part in coded], dtype=np.intp)
        return coded[-1].dictionary.to_pylist(), index

    def plain_numbers(self, mark: str) -> NDArray[np.float64]:
        values = np.empty(len(self))
        self._each(partial(_fill_numbers, mark), self._split(values))
        return values

    def iso_dates(self) -> NDArray[np.datetime64] | None:
        lengths = set().union(*map(iso_lengths, self._parts))
        if min(lengths) < min(ISO_UNITS) or not ISO_DATE.fullmatch(self[0]):
            return None
        if lengths <= set(ISO_UNITS):
            dates = np.empty(len(self), f"datetime64[{ISO_UNITS[max(lengths)]}]")
            with suppress(pa.ArrowInvalid):
                self._each(fill_dates, self._split(dates))
                return dates
        return super().iso_dates()

    def runs(self) -> Runs:
        seconds = np.zeros(len(self))
        texts, lengths = zip(*self._each(runs_of, self._split(seconds)))
        return Runs(*ArrowCells(list(texts)).distinct(), np.concatenate(lengths), seconds)


def _fill_numbers(mark: str, part: pa.Array, values: NDArray[np.float64]) -> None:
    text = Text.of(part)
    if mark == ",":
        swapped = text.data.tobytes().translate(_SWAPPED_MARKS)
        text = Text(np.frombuffer(swapped, np.uint8), text.offsets)
    for plain in _plain_numbers(text):
        with suppress(pa.ArrowInvalid):
            values[:] = cast(text.to_arrow(plain), pa.float64(), np.float64)
            if plain is not None:
                values[~plain] = np.nan
            return
    values[:] = np.nan


def _plain_numbers(text: Text) -> Iterator[NDArray[np.bool_] | None]:
    """Yield ever more careful guesses of the cells that Arrow converts. Any other cell stops it."""
    if text.data.max() < _COLON and text.lengths.min() > 1:
        yield None  # all of them, since none has a letter or is a single sign
    yield (text.last_bytes - _ZERO < 10) & (text.lengths > 0)  # no placeholder ends with a digit
    yield as_mask(pc.match_substring_regex(text.to_arrow(), _PLAIN_NUMBER))
