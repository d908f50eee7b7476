"""Cutting many lines into columns at once, exactly as `Dialect.split` cuts each of them."""

from __future__ import annotations

import csv
import re

import numpy as np
import pyarrow.compute as pc
from numpy.typing import NDArray

from ..columns.arrow_text import Text
from .dialect import SET_APART, SPACES, TOUCHING, Dialect
from .lines import places_of

_SPACE, _QUOTE = b' "'
# The characters beyond ASCII at which `str.split` cuts, in UTF-8.
_WIDE_SPACE = re.compile(
    rb"\xc2[\x85\xa0]|\xe1\x9a\x80|\xe2\x80[\x80-\x8a\xa8\xa9\xaf]|\xe2\x81\x9f|\xe3\x80\x80"
)
# For each column and each row, the places where the cell starts and ends.
_Bounds = NDArray[np.int32]


def cut_lines(text: Text, dialect: Dialect, width: int) -> list[Text] | None:
    """Return the columns of some lines, or None if one has another width or unusual characters."""
    if dialect.separator != SPACES:
        is_byte = dialect.separator.isascii()
        bounds = _bounds_at(ord(dialect.separator), text, width) if is_byte else None
        return None if bounds is None else [_trimmed(text.between(each)) for each in bounds]
    if text.holds(b'"') or (text.data.max() >= 0x80 and _WIDE_SPACE.search(text.data.tobytes())):
        return None
    if dialect.cells_touch:
        text = Text.of(pc.replace_substring_regex(text.to_arrow(), TOUCHING.pattern, SET_APART))
    bounds = _bounds_at_spaces(text, width)
    return None if bounds is None else list(map(text.between, bounds))


def _bounds_at_spaces(text: Text, width: int) -> _Bounds | None:
    data = text.data
    # These are the ASCII characters at which `str.split` cuts: 9 to 13, and 28 to 32.
    is_space = (data - np.uint8(9) < 5) | (data - np.uint8(28) < 5)
    changes = np.flatnonzero(np.diff(is_space, prepend=True))
    if len(changes) != 2 * width * len(text.lengths):
        return None
    bounds = changes.reshape(-1, width, 2).swapaxes(0, 1).astype(np.int32, order="C")
    in_line = (bounds[0, :, 0] >= text.offsets[:-1]) & (bounds[-1, :, 1] < text.offsets[1:])
    return bounds if in_line.all() else None


def _bounds_at(separator: int, text: Text, width: int) -> _Bounds | None:
    rows, marks = len(text.offsets) - 1, _separators(separator, text, width)
    quotes = np.count_nonzero(text.data == _QUOTE) if text.holds(b'"') else 0
    if quotes and len(marks) > rows * (width - 1):
        marks = marks[np.flatnonzero(text.data == _QUOTE).searchsorted(marks) % 2 == 0]
    if len(marks) != rows * (width - 1):
        return None
    bounds = np.empty((width, rows, 2), np.int32)
    starts, ends = bounds[..., 0], bounds[..., 1]
    starts[0], ends[-1] = text.offsets[:-1], text.offsets[1:] - 1
    ends[:-1] = marks.reshape(rows, width - 1).T
    np.add(ends[:-1], 1, out=starts[1:])
    if (ends[0] < starts[0]).any() or (ends[-1] < starts[-1]).any():
        return None  # one row has too many cells, and another too few
    if quotes:
        enclosed = (text.data.take(starts) == _QUOTE) & (text.data.take(ends - 1) == _QUOTE)
        enclosed &= ends - starts > 1
        # Python would cut the lines alike only if quotation marks do no more than enclose cells.
        is_long = text.lengths.max() > csv.field_size_limit()
        if is_long or 2 * np.count_nonzero(enclosed) != quotes:
            return None
        starts += enclosed
        ends -= enclosed
    return bounds


def _separators(separator: int, text: Text, width: int) -> NDArray[np.integer]:
    """Return the places of all separators. After a date they are the same in each line."""
    if width == 2:
        guess = text.offsets[:-1] + np.int32((text.data[: text.offsets[1]] == separator).argmax())
        fits = (guess < text.offsets[1:]).all() and (text.data.take(guess) == separator).all()
        if fits and np.count_nonzero(text.data == separator) == len(guess):
            return guess
    return places_of(separator, text.data)


def _trimmed(text: Text) -> Text:
    # As signed numbers, the bytes beyond ASCII are below the space too.
    if text.data.view(np.int8).min() > _SPACE:
        return text
    cells = text.matrix
    ends = (text.first_bytes, text.last_bytes) if cells is None else (cells[:, 0], cells[:, -1])
    if any(each.view(np.int8).min() <= _SPACE for each in ends):
        return Text.of(pc.utf8_trim_whitespace(text.to_arrow()))
    return text
