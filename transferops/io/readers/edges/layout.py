"""How the lines of an edge list are cut into cells, as found from the first of them.

The layout of a signal is found from its numbers. An edge list may have none, so its layout is found
from the number of cells in each line.
"""

from __future__ import annotations

import re
from collections import Counter
from collections.abc import Sequence
from dataclasses import dataclass

from ....errors import FormatError
from ..columns.numerals import is_number
from ..columns.table import quote
from ..text.dialect import DECLARED_SEPARATOR, SEPARATORS, SPACES, Dialect

# These patterns are also given to Arrow, so they use only what RE2 and Python have in common.
# Unlike in a signal, a line may begin with @ or !, as the name of a user does.
_COMMENT = r'^\s*(?:"?#|%|//)'
_COMMENT_AMONG_HASHTAGS = r"^\s*(?:#(?:[\s#]|$)|%|//)"
BLANK = r'^[\s,;"]*$'
REMARK = r'\s+#\s[^"]*$'
# networkx's write_edgelist ends each line with a Python dictionary.
ATTRIBUTES = r"[\s,;|]\{(?:'.*)?\}\s*$"

_HASHTAG_AS_TARGET = re.compile(r'\s*(?:"[^"]+"|#?[^\s,;#%"]+)[,;\s]+"?#\w')

# The layout is found from this many lines with content.
_SAMPLE_LINES = 200
# A separator is as good as the best one if it fits at least this share of the lines that one fits.
# The difference allows for titles, which any separator may happen to fit.
_NEARLY_AS_GOOD = 0.9


@dataclass(frozen=True)
class Layout:
    """The shape of the rows of an edge list."""

    dialect: Dialect
    width: int
    start: int  # the index of the first line that has this width
    comment: str  # the pattern of a comment line
    has_attributes: bool


def find_layout(lines: Sequence[str], separator: str | None) -> Layout:
    """Return the layout under which the most lines have the same number of cells."""
    hashtags = any("#" in line and _HASHTAG_AS_TARGET.match(line) for line in lines)
    comment = _COMMENT_AMONG_HASHTAGS if hashtags else _COMMENT
    content: dict[int, str] = {}
    for i, line in enumerate(lines):
        if declared := DECLARED_SEPARATOR.fullmatch(line):
            separator = declared[1]
        elif not re.match(comment, line) and not re.match(BLANK, line):
            content[i] = line
        if len(content) == _SAMPLE_LINES:
            break
    if not content:
        raise FormatError("the file holds no edges.")
    with_attributes = sum(bool(re.search(ATTRIBUTES, line)) for line in content.values())
    if has_attributes := 2 * with_attributes > len(content):
        content = {i: re.sub(ATTRIBUTES, "", line) for i, line in content.items()}

    sample = list(content.values())
    dialect = Dialect(separator or _separator(sample), ())
    width = _usual_width(dialect, sample)[0]
    if not width:
        raise FormatError(
            f"found no edges: a line such as {quote(sample[-1])} should hold two names, with a "
            "comma, a semicolon, a tab or a space between them."
        )
    rows = {i: _cells(dialect, line) for i, line in content.items()}
    # A spreadsheet pads a title with empty cells, and other programs leave out empty last cells.
    least = width if dialect.separator == SPACES else 2
    fitting = (i for i, row in rows.items() if least <= len(row) and not any(row[width:]))
    start = next((i for i in fitting if sum(map(bool, rows[i])) > 1), min(rows))
    return Layout(dialect, width, start, comment, has_attributes)


def _cells(dialect: Dialect, line: str) -> list[str]:
    return dialect.split(re.sub(REMARK, "", line) if dialect.separator == SPACES else line)


def _usual_width(dialect: Dialect, sample: Sequence[str]) -> tuple[int, int]:
    """Return the usual number of cells, or 0, and how many lines the separator fits."""
    widths = Counter(n for line in sample if (n := len(_cells(dialect, line))) > 1)
    width = max(widths, key=lambda n: (widths[n], n), default=0)
    # Spaces also occur inside names, so as a separator they must give rows of one length.
    return width, widths[width] if dialect.separator == SPACES else widths.total()


def _separator(sample: Sequence[str]) -> str:
    fits = {mark: _usual_width(Dialect(mark, ()), sample)[1] for mark in SEPARATORS + SPACES}
    good = [mark for mark, n in fits.items() if n >= _NEARLY_AS_GOOD * max(fits.values())]
    rows = [line.split() for line in sample[len(sample) // 2 :]]
    if SPACES in good and good[0] in "\t,":
        # In "1 2<tab>3" the tab is a space like any other, and in "a b 0,5" the comma is decimal.
        if good[0] == "\t" and all(is_number(cell) for row in rows for cell in row):
            return SPACES
        commas = [(k, cell) for row in rows for k, cell in enumerate(row) if "," in cell]
        if good[0] == "," and all(k > 1 and re.fullmatch(r"\d+,\d+", c) for k, c in commas):
            return SPACES
    return good[0]
