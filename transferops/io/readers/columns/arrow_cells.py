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

from ....runtime.scheduling import in_threads
from ....spaces.domains import Array
from .arrow_text import Text, as_mask, as_numpy, cast, take
from .cells import ISO_DATE, Cells, Rows, Runs

T = TypeVar("T")

_ZERO, _COLON = b"0:"
_SWAPPED_MARKS = bytes.maketrans(b",.", b".,")
# The bounds keep a number within the range of floats.
_PLAIN_NUMBER = r"^-?\d{1,99}(\.\d*)?([eE][-+]?\d\d?)?$"
# The unit of an ISO date by its length, without a final Z.
_ISO_UNITS = {10: "D", 16: "m", 19: "s"} | {21 + k: ("ms", "us", "ns")[k // 3] for k in range(9)}
_DAY_BYTES = len("2024-01-31T")
_MIDNIGHT, _GREATEST_DIGITS = (np.frombuffer(each, np.uint8) for each in (b"00:00:00", b"29:59:59"))
_FRACTION_DIGITS = 12  # with these, the digits of a number of seconds are still an exact float
_GATHERED_ROWS = 2**16  # rows that are put in another order at once, which bounds the memory


class ArrowCells(Cells):
    """`Cells` in parts, of which none is empty."""

    def __init__(self, parts: list[pa.Array]) -> None:
        self._parts, self._starts = parts, np.cumsum([0, *map(len, parts)])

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
        lengths = set().union(*self._each(_iso_lengths))
        if min(lengths) < min(_ISO_UNITS) or not ISO_DATE.fullmatch(self[0]):
            return None
        if lengths <= set(_ISO_UNITS):
            dates = np.empty(len(self), f"datetime64[{_ISO_UNITS[max(lengths)]}]")
            with suppress(pa.ArrowInvalid):
                self._each(_fill_dates, self._split(dates))
                return dates
        return super().iso_dates()

    def runs(self) -> Runs:
        seconds = np.zeros(len(self))
        texts, lengths = zip(*self._each(_runs, self._split(seconds)))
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


def _iso_lengths(part: pa.Array) -> set[int]:
    text = Text.of(part)
    lengths = text.lengths - (part[0].as_py().endswith("Z") and text.last_bytes == ord("Z"))
    if (low := int(lengths.min())) == lengths.max():
        return {low}
    return set(np.unique(lengths).tolist())


def _fill_dates(part: pa.Array, dates: NDArray[np.datetime64]) -> None:
    unit = np.datetime_data(dates.dtype)[0]
    unit = "s" if unit in ("D", "m") else unit  # Arrow has no longer units
    # With a zone, Arrow would also accept offsets, which follow other rules.
    is_utc = part[0].as_py().endswith("Z") and (Text.of(part).last_bytes == ord("Z")).all()
    kind = pa.timestamp(unit, "UTC" if is_utc else None)
    if dates.dtype == "datetime64[s]" and (days := _days_and_seconds(Text.of(part))):
        # Arrow converts only the first row of each day, which takes less than half the time.
        firsts, seconds = days
        midnights = cast(take(part, firsts), kind, np.int64) - seconds[firsts]
        np.add(midnights.repeat(np.diff(firsts, append=len(part))), seconds, dates.view(np.int64))
    else:
        dates[:] = cast(part, kind, f"datetime64[{unit}]")


def _days_and_seconds(text: Text) -> tuple[Rows, NDArray[np.int32]] | None:
    """Return the first row of each day, and each row's seconds since midnight.

    Return None unless all cells are as long as 2024-01-31 23:59:59, and end with a valid clock.
    """
    if (cells := text.matrix) is None or cells.shape[1] != _DAY_BYTES + len(_MIDNIGHT):
        return None
    clock = np.ascontiguousarray(cells[:, _DAY_BYTES:].T) - _MIDNIGHT[:, None]
    if (clock.max(axis=1) > _GREATEST_DIGITS - _MIDNIGHT).any():
        return None
    hours, minutes, seconds = (10 * clock[::3] + clock[1::3]).astype(np.int32)
    if hours.max() > 23:
        return None
    # Two overlapping integers of eight bytes cover the day, and are compared faster than text.
    a, b = (cells[:, at : at + 8].view(np.int64)[:, 0] for at in (0, _DAY_BYTES - 8))
    firsts = np.flatnonzero(np.append(True, (a[1:] != a[:-1]) | (b[1:] != b[:-1])))
    return firsts, 3600 * hours + 60 * minutes + seconds


def _runs(part: pa.Array, seconds: NDArray[np.float64]) -> tuple[pa.Array, Rows]:
    """Move the times of day to `seconds`. Return the runs of equal text that remain."""
    text = Text.of(part)
    # In an interval of two dates, a time of day may belong to the one that is not used.
    if text.holds(b":") and not text.holds(b" - "):
        colons = as_numpy(pc.find_substring(part, ":"), np.int32)
        text = text.copy()
        seconds[:] = _remove_clocks(text, colons)
        part = text.to_arrow()
    starts = np.flatnonzero(np.append(True, as_mask(pc.not_equal(part[1:], part[:-1]))))
    return take(part, starts), np.diff(starts, append=len(part))


def _remove_clocks(text: Text, colons: NDArray[np.int32]) -> NDArray[np.float64]:
    """Set back the clock around each cell's first colon to 00:00:00 or 12:00:00, in place.

    Return the seconds that were removed. The text keeps its form, and with AM or PM its half of
    the day, so it is valid exactly if it was before.
    """
    at, room = colons + text.offsets[:-1].astype(np.intp), text.lengths - colons

    def byte(k: int) -> NDArray[np.uint8]:
        """Return the byte k places after the colon, or 0 outside the cell."""
        return text.data.take(at + k, mode="clip") * (k < room if k > 0 else colons >= -k)

    def digit(k: int) -> NDArray[np.uint8]:
        return byte(k) - np.uint8(_ZERO)  # any other byte gives 10 or more

    def write(k: int, digits: NDArray[np.uint8] | int, rows: NDArray[np.bool_]) -> None:
        text.data[at[rows] + k] = _ZERO + (digits if isinstance(digits, int) else digits[rows])

    def remove(k: int, rows: NDArray[np.bool_]) -> tuple[NDArray[np.float64], NDArray[np.bool_]]:
        """Remove a number of two digits from those of the rows that have one."""
        tens, ones = digit(k), digit(k + 1)
        rows = rows & (tens < 10) & (ones < 10)
        write(k, 0, rows)
        write(k + 1, 0, rows)
        return (10.0 * tens + ones) * rows, rows

    tens, ones = digit(-2), digit(-1)
    minutes, rows = remove(1, ones < 10)
    halves, hours = np.divmod((10 * tens * (tens < 10) + ones) * rows, np.uint8(12))
    write(-2, 12 * halves // 10, rows & (tens < 10))
    write(-1, 12 * halves % 10, rows)
    seconds, rows = remove(4, rows & (byte(3) == _COLON))
    rows &= (byte(6) == ord(".")) | (byte(6) == ord(","))
    scale = 1.0
    for k in range(7, 7 + _FRACTION_DIGITS):
        fraction = digit(k)
        if not (rows := rows & (fraction < 10)).any():
            break
        write(k, 0, rows)
        seconds, scale = 10 * seconds + fraction * rows, 10 * scale
    return 3600.0 * hours + 60 * minutes + seconds / scale
