"""The search of a large text for the few lines that may begin another table."""

from __future__ import annotations

import re

import numpy as np
import pyarrow.compute as pc
from numpy.typing import NDArray

from ....runtime.pool import in_threads
from ..columns.arrow_text import IS_NUMERIC, Text, as_mask, byte_table, take
from .dialect import SEPARATORS
from .lines import Lines

_IS_PADDING, _IS_SEPARATOR = byte_table(b' "'), byte_table(SEPARATORS.encode())
_MAX_PASSED_BYTES = 32  # past more padding or digits than this, a pattern is faster


def lines_without(pattern: str, lines: Lines) -> NDArray[np.intp]:
    """Return the lines that do not match a pattern.

    It must match those whose first or last cell is a number, which are set aside more quickly.
    """

    def search(k: int) -> NDArray[np.intp]:
        block = lines.blocks[k]
        text = Text(np.frombuffer(block.data, np.uint8), block.offsets)
        first = _first_other(text, text.offsets[:-1], _IS_PADDING, 1)
        rows = np.flatnonzero(~IS_NUMERIC.take(first))
        if len(rows):
            ends = text.offsets[rows + 1] - 2
            follows_cell = _IS_SEPARATOR.take(_first_other(text, ends, IS_NUMERIC, -1))
            rows = rows[~follows_cell | (text.data.take(ends) - ord("0") > 9)]
        if len(rows):
            others = pc.ascii_rtrim(take(text.to_arrow(), rows), "\n")
            rows = rows[~as_mask(pc.match_substring_regex(others, pattern))]
        if block.replaced:
            own = [i for i, line in block.replaced.items() if not re.search(pattern, line)]
            rows = np.union1d(np.setdiff1d(rows, list(block.replaced)), own).astype(np.intp)
        return lines.starts[k] + rows

    open_blocks = [k for k, b in lines.blocks.items() if b.replaced or not b.begins_with_digits]
    return np.concatenate([np.empty(0, np.intp), *in_threads(search, open_blocks)])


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
