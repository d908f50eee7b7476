"""The rows of a large text table, which are cut into Arrow arrays a block of lines at a time.

Every line of a block is checked first. If one may be more than a plain row, `Body` reads that block
line by line, so the result never depends on who cut it.
"""

from __future__ import annotations

from functools import partial

import numpy as np

from ....runtime.pool import in_threads
from ....runtime.progress import Progress
from ..columns.arrow_cells import ArrowCells
from ..columns.arrow_text import IS_NUMERIC, Text, byte_table
from ..columns.table import LineNumbers, Table, as_array
from .arrow_cutting import cut_lines
from .body import EMPTY_LINES, Body
from .dialect import COMMENT_MARKS
from .lines import Lines

_SPACE, _QUOTE = b' "'
# After any padding, these may begin an empty line or a comment. The last four begin wider spaces.
_IS_SUSPECT = byte_table(f"\n{COMMENT_MARKS}".encode() + b"\xc2\xe1\xe2\xe3")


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
                    lengths = _part(lines, k, spans[k]).lengths
                    body.note(EMPTY_LINES, int(np.count_nonzero(lengths == 1)))
            if lines.starts[k + 1] == spans[k].stop:  # otherwise another table may follow in it
                del lines.blocks[k]
            parts += [[text.to_arrow() for text in cut]] if cut else []
            progress.show(spans[k].stop)
    cells = [ArrowCells(list(each)) for each in zip(*parts)]
    if sum(map(len, numbers)) == len(body.span):
        return body.finish(cells, range(body.span.start + 1, body.span.stop + 1))
    return body.finish(cells, np.concatenate(list(map(as_array, numbers))))


def _part(lines: Lines, k: int, span: range) -> Text:
    """Return some lines of block k, with their newlines."""
    block, first = lines.blocks[k], span.start - lines.starts[k]
    offsets = block.offsets[first : first + len(span) + 1]
    return Text(np.frombuffer(block.data, np.uint8)[offsets[0] : offsets[-1]], offsets - offsets[0])


def _cut(body: Body, lines: Lines, k: int, span: range) -> list[Text] | None:
    """Return the columns of some lines of block k, or None unless all are plain rows."""
    block, text = lines.blocks[k], _part(lines, k, span)
    if any(lines.starts[k] + i in span for i in block.replaced):
        return None
    could_be_other = not block.begins_with_digits or any(line[0].isdigit() for line in body.above)
    if could_be_other and not _are_plain(text, body):
        return None
    return cut_lines(text, body.dialect, body.width)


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
        if body.may_hold_prose and not (IS_NUMERIC.take(found) | (found <= _SPACE)).all():
            return False
        at = at[found <= _SPACE] + 1
    return True
