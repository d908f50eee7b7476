"""The rows of a large text table, which Arrow cuts into cells a block of lines at a time.

Every line of a block is checked first. If one may be more than a plain row, `Body` reads that block
line by line, so the result never depends on who cut it.
"""

from __future__ import annotations

import csv
import re
from functools import partial

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc
from numpy.typing import NDArray
from pyarrow import csv as arrow_csv

from ...runtime.scheduling import Progress, in_threads
from .arrow_cells import ArrowCells
from .arrow_text import Text, as_mask, as_numpy, take
from .body import EMPTY_LINES, Body
from .dialect import COMMENT_MARKS, SET_APART, SPACES, TOUCHING
from .lines import Block, Lines
from .table import LineNumbers, Table, as_array

_SPACE, _QUOTE = b' "'
# After any padding, these may begin an empty line or a comment. The last four begin wider spaces.
_IS_SUSPECT = np.isin(np.arange(256), list(f"\n{COMMENT_MARKS}".encode() + b"\xc2\xe1\xe2\xe3"))
_BEGINS_NUMBER, _IS_PADDING, _IS_SEPARATOR = (
    np.isin(np.arange(256), list(each)) for each in (b"-+.0123456789", b' "', b"\t,;|")
)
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
            # A copy can use the memory of the blocks before, which Arrow's allocator cannot.
            parts += [[text.copy().to_arrow() for text in cut]] if cut else []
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
    if any(lines.starts[k] + i in span for i in block.replaced) or not _are_plain(text, body):
        return None
    if separator == SPACES:
        columns = _cut_at_spaces(text, body.width, body.dialect.cells_touch)
    else:
        columns = _cut_at(separator, text, body.width) if separator.isascii() else None
    if columns is None or (b'"' in block.data and not _agree_on_quotes(block, text, columns)):
        return None
    return list(map(Text.of, columns))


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


def _agree_on_quotes(block: Block, text: Text, columns: list[pa.Array]) -> bool:
    """Say whether quotation marks only enclose cells, so that Python would cut them alike."""
    if block.unpaired or text.lengths.max() > csv.field_size_limit():
        return False
    return not any(Text.of(column).holds(b'"') for column in columns)


def _cut_at_spaces(text: Text, width: int, cells_touch: bool) -> list[pa.Array] | None:
    trimmed = pc.utf8_trim_whitespace(text.to_arrow())
    if cells_touch:
        trimmed = pc.replace_substring_regex(trimmed, TOUCHING.pattern, SET_APART)
    rows = pc.utf8_split_whitespace(trimmed)
    if (np.diff(as_numpy(rows.offsets, np.int32)) != width).any():
        return None
    return [take(rows.values, np.arange(j, len(rows.values), width)) for j in range(width)]


def _cut_at(separator: str, text: Text, width: int) -> list[pa.Array] | None:
    names = list(map(str, range(width)))
    try:
        table = arrow_csv.read_csv(
            pa.py_buffer(text.data),
            arrow_csv.ReadOptions(use_threads=False, block_size=len(text.data), column_names=names),
            arrow_csv.ParseOptions(delimiter=separator, ignore_empty_lines=False),
            arrow_csv.ConvertOptions(
                check_utf8=False, column_types=dict.fromkeys(names, pa.string())
            ),
        )
    except pa.ArrowInvalid:  # a row of another width
        return None
    if table.num_rows != len(text.offsets) - 1:
        return None
    return [_trimmed(column.chunk(0)) for column in table.combine_chunks().columns]


def _trimmed(cells: pa.Array) -> pa.Array:
    text = Text.of(cells)
    is_padded = _may_be_space(text.data) and (
        _may_be_space(text.first_bytes) or _may_be_space(text.last_bytes)
    )
    return pc.utf8_trim_whitespace(cells) if is_padded else cells


def _may_be_space(found: NDArray[np.uint8]) -> bool:
    return bool(found.min() <= _SPACE or found.max() >= 0x80)
