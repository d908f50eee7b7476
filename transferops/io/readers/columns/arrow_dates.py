"""The dates in one part of a large file's column."""

from __future__ import annotations

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc
from numpy.typing import NDArray

from .arrow_text import Text, as_mask, as_numpy, cast, take
from .cells import Rows

_ZERO, _COLON = b"0:"
# The unit of an ISO date by its length, without a final Z.
ISO_UNITS = {10: "D", 16: "m", 19: "s"} | {21 + k: ("ms", "us", "ns")[k // 3] for k in range(9)}
_FRACTION_DIGITS = 12  # with these, the digits of a number of seconds are still an exact float


def iso_lengths(part: pa.Array) -> set[int]:
    """Return the lengths that the cells have. If the first ends with Z, no final Z is counted."""
    text = Text.of(part)
    lengths = text.lengths - (part[0].as_py().endswith("Z") and text.last_bytes == ord("Z"))
    if (low := int(lengths.min())) == lengths.max():
        return {low}
    return set(np.unique(lengths).tolist())


def fill_dates(part: pa.Array, dates: NDArray[np.datetime64]) -> None:
    """Convert ISO dates into `dates`. Any other cell raises `ArrowInvalid`."""
    unit = np.datetime_data(dates.dtype)[0]
    unit = "s" if unit in ("D", "m") else unit  # Arrow has no longer units
    # With a zone, Arrow would also accept offsets, which follow other rules.
    is_utc = part[0].as_py().endswith("Z") and (Text.of(part).last_bytes == ord("Z")).all()
    kind = pa.timestamp(unit, "UTC" if is_utc else None)
    dates[:] = cast(part, kind, f"datetime64[{unit}]")


def runs_of(part: pa.Array, seconds: NDArray[np.float64]) -> tuple[pa.Array, Rows]:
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
