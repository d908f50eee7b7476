"""The rows of a large text table, which Arrow cuts into cells a block of lines at a time.

Every line of a block is checked first. If one may be more than a plain row, `Body` reads that block
line by line, so the result never depends on who cut it.
"""

from __future__ import annotations

import csv
import re
from functools import partial

import numpy as np
import pyarrow.compute as pc
from numpy.typing import NDArray

from ....runtime.scheduling import Progress, in_threads
from ..columns.arrow_cells import ArrowCells
from ..columns.arrow_text import Text, as_mask, take
from ..columns.table import LineNumbers, Table, as_array
from .body import EMPTY_LINES, Body
from .dialect import COMMENT_MARKS, SET_APART, SPACES, TOUCHING
from .lines import Lines, places_of

_SPACE, _QUOTE = b' "'
# After any padding, these may begin an empty line or a comment. The last four begin wider spaces.
_IS_SUSPECT = np.isin(np.arange(256), list(f"\n{COMMENT_MARKS}".encode() + b"\xc2\xe1\xe2\xe3"))
_BEGINS_NUMBER, _IS_PADDING, _IS_SEPARATOR = (
    np.isin(np.arange(256), list(each)) for each in (b"-+.0123456789", b' "', b"\t,;|")
)
# The characters beyond ASCII at which `str.split` cuts, in UTF-8.
_WIDE_SPACE = re.compile(
    b"|".join(chr(code).encode() for code in range(0x80, 0x3001) if chr(code).isspace())
)
# For each column and each row, the places where the cell starts and ends.
_Bounds = NDArray[np.int32]
_MAX_PASSED_BYTES = 32  # past more padding or digits than this, a pattern is faster


def read_large(body: Body, lines: Lines) -> Table:
    """Return the table in the lines, which are freed on the way."""
    spans = {
        k: range(max(body.span.start, lines.starts[k]), min(body.span.stop, lines.starts[k + 1]))
        for k in lines.blocks
    }
    spans = {k: span for k, span in spans.items() if span}
    numbers: list[LineNumbers] = []
    parts = []
    with Progress("Reading the file", len(lines)) as progress:
        for k, cut in zip(spans, in_threads(partial(_cut, body, lines), spans, spans.values())):
            if cut is None:
                own, columns = body.columns(spans[k])
                cut = [Text.of_strings(column.split("\n")) for column in columns]
                numbers.append(np.array(own, np.intp))
            else:
                numbers.append(range(spans[k].start + 1, spans[k].stop + 1))
                if body.keeps_empty_lines:
                    body.note(EMPTY_LINES, _empty_lines(_part(lines, k, spans[k])))
            if lines.starts[k + 1] == spans[k].stop:  # otherwise another table may follow in it
                del lines.blocks[k]
            parts += [[text.to_arrow() for text in cut]] if cut else []
            progress.show(spans[k].stop)
    cells = [ArrowCells(list(each)) for each in zip(*parts)]
    if sum(map(len, numbers)) == len(body.span):
        return body.finish(cells, range(body.span.start + 1, body.span.stop + 1))
    return body.finish(cells, np.concatenate(list(map(as_array, numbers))))


def lines_without(pattern: str, lines: Lines) -> NDArray[np.intp]:
    """Return the lines that do not match a pattern.

    It must match those whose first or last cell is a number, which are set aside more quickly.
    """

    def search(k: int) -> NDArray[np.intp]:
        block = lines.blocks[k]
        if block.begins_with_digits and not block.replaced:
            return np.empty(0, np.intp)
        text = Text(np.frombuffer(block.data, np.uint8), block.offsets)
        first = _first_other(text, text.offsets[:-1], _IS_PADDING, 1)
        rows = np.flatnonzero(~_BEGINS_NUMBER.take(first))
        if len(rows):
            ends = text.offsets[rows + 1] - 2
            follows_cell = _IS_SEPARATOR.take(_first_other(text, ends, _BEGINS_NUMBER, -1))
            rows = rows[~follows_cell | (text.data.take(ends) - ord("0") > 9)]
        if len(rows):
            others = pc.ascii_rtrim(take(text.to_arrow(), rows), "\n")
            rows = rows[~as_mask(pc.match_substring_regex(others, pattern))]
        if block.replaced:
            own = [i for i, line in block.replaced.items() if not re.search(pattern, line)]
            rows = np.union1d(np.setdiff1d(rows, list(block.replaced)), own).astype(np.intp)
        return lines.starts[k] + rows

    return np.concatenate(list(in_threads(search, lines.blocks)))


def _first_other(
    text: Text, at: NDArray[np.int32], is_passed: NDArray[np.bool_], step: int
) -> NDArray[np.uint8]:
    """Go from each place while the bytes are of one kind, and return the byte that is reached."""
    places = at.astype(np.intp)
    for _ in range(_MAX_PASSED_BYTES):
        if not (goes_on := is_passed.take(found := text.data.take(places))).any():
            break
        (np.add if step > 0 else np.subtract)(places, goes_on, out=places)
    return found


def _part(lines: Lines, k: int, span: range) -> Text:
    """Return some lines of block k, with their newlines."""
    block, first = lines.blocks[k], span.start - lines.starts[k]
    offsets = block.offsets[first : first + len(span) + 1]
    return Text(np.frombuffer(block.data, np.uint8)[offsets[0] : offsets[-1]], offsets - offsets[0])


def _empty_lines(text: Text) -> int:
    return int(np.count_nonzero(text.lengths == 1))


def _cut(body: Body, lines: Lines, k: int, span: range) -> list[Text] | None:
    """Return the columns of some lines of block k, or None unless all are plain rows."""
    block, text, separator = lines.blocks[k], _part(lines, k, span), body.dialect.separator
    if any(lines.starts[k] + i in span for i in block.replaced):
        return None
    could_be_other = not block.begins_with_digits or any(line[0].isdigit() for line in body.above)
    if could_be_other and not _are_plain(text, body):
        return None
    has_quotes = b'"' in block.data
    if separator == SPACES:
        is_unusual = has_quotes or (not block.data.isascii() and _WIDE_SPACE.search(block.data))
        if is_unusual:
            return None
        if body.dialect.cells_touch:
            text = Text.of(pc.replace_substring_regex(text.to_arrow(), TOUCHING.pattern, SET_APART))
        bounds = _bounds_at_spaces(text, body.width)
    elif separator.isascii():
        bounds = _bounds_at(ord(separator), text, body.width, has_quotes)
    else:
        return None
    return None if bounds is None else [_trimmed(text.between(each)) for each in bounds]


def _are_plain(text: Text, body: Body) -> bool:
    """Say whether no line can be empty, a comment, prose, or one of the lines above the table."""
    lengths, first = text.lengths, text.first_bytes
    for line in map(str.encode, body.above):
        if ((lengths == len(line) + 1) & (first == line[0])).any() and text.holds(line + b"\n"):
            return False
    # Most lines begin with a digit, which settles the matter.
    is_open = (first - ord("0") > 9) & (lengths > body.keeps_empty_lines)
    at = text.offsets[np.flatnonzero(is_open)]
    while len(at):
        found = text.data.take(at)
        if _IS_SUSPECT.take(found).any() or (text.data[at[found == _QUOTE] + 1] == ord("#")).any():
            return False
        if body.may_hold_prose and not (_BEGINS_NUMBER.take(found) | (found <= _SPACE)).all():
            return False
        at = at[found <= _SPACE] + 1
    return True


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


def _bounds_at(separator: int, text: Text, width: int, has_quotes: bool) -> _Bounds | None:
    rows, marks = len(text.offsets) - 1, places_of(separator, text.data)
    quotes = np.flatnonzero(text.data == _QUOTE) if has_quotes else marks[:0]
    if has_quotes and len(marks) > rows * (width - 1):
        marks = marks[quotes.searchsorted(marks) % 2 == 0]
    if len(marks) != rows * (width - 1):
        return None
    bounds = np.empty((width, rows, 2), np.int32)
    starts, ends = bounds[..., 0], bounds[..., 1]
    starts[0], ends[-1] = text.offsets[:-1], text.offsets[1:] - 1
    ends[:-1] = marks.reshape(rows, width - 1).T
    np.add(ends[:-1], 1, out=starts[1:])
    if (ends[0] < starts[0]).any() or (ends[-1] < starts[-1]).any():
        return None  # one row has too many cells, and another too few
    if len(quotes):
        enclosed = (text.data.take(starts) == _QUOTE) & (text.data.take(ends - 1) == _QUOTE)
        enclosed &= ends - starts > 1
        # Python would cut the lines alike only if quotation marks do no more than enclose cells.
        is_long = text.lengths.max() > csv.field_size_limit()
        if is_long or 2 * np.count_nonzero(enclosed) != len(quotes):
            return None
        starts += enclosed
        ends -= enclosed
    return bounds


def _trimmed(text: Text) -> Text:
    if text.data.view(np.int8).min() > _SPACE:
        return text
    cells = text.matrix
    ends = (text.first_bytes, text.last_bytes) if cells is None else (cells[:, 0], cells[:, -1])
    # As signed numbers, the bytes beyond ASCII are below the space too.
    if any(each.view(np.int8).min() <= _SPACE for each in ends):
        return Text.of(pc.utf8_trim_whitespace(text.to_arrow()))
    return text
