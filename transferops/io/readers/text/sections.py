"""Where a text holds several tables, as the log of a simulation with several runs does.

A table begins with a *head*: a line of names, above rows of as many cells that hold numbers.
"""

from __future__ import annotations

import re
from collections.abc import Collection, Sequence
from typing import NamedTuple

import numpy as np

from .dialect import DATE, NUMBER, SPACES, TEXT, Dialect, is_comment, is_content, is_rule
from .lines import Lines

_NUMBER = r"[-+]?\.?[0-9][-+0-9.,:/eE]*"
# Nearly all lines match this, which Python and Arrow read alike, and so cannot be a head.
_NO_HEAD = "|".join(
    [
        r'^[ "]*[-+.0-9]',  # it begins with a number
        rf'[\t,;|][ "]*{_NUMBER}[ "]*([\t,;|]|$)',  # a cell is a number
        r"[\t,;|][-+.0-9]*[0-9]$",  # it ends with a number
        rf"^[^\t,;|]* {_NUMBER} *$",  # the last word is a number
        r"^[^ \t,;|]*$",  # it has one cell
        r"^[\t -@]*$",  # it has no letter
    ]
)
# The first two rows of a table are among this many lines below its head.
_LINES_BELOW = 6
# The titles and other header rows of a table are among this many lines above its head.
_LINES_ABOVE = 5


class Head(NamedTuple):
    """The last line of a table's header, and the names in it and in the header rows above."""

    line: int
    separator: str
    width: int
    names: frozenset[str]


class Section(NamedTuple):
    """The lines of one table, with the text around it."""

    span: range
    head: Head | None


def find_sections(lines: list[str] | Lines, missing: Collection[str]) -> list[Section]:
    """Cut a text before each table but the first."""
    heads: list[Head] = []
    seen: set[str] = set()
    for i in _worded_lines(lines):
        head = _head(lines, i, missing, seen)
        if head and (not heads or _begins_table(lines, head, heads[-1], missing)):
            heads.append(head)
            seen |= head.names
    starts = [0, *(_top(lines, head, missing) for head in heads[1:])]
    spans = map(range, starts, [*starts[1:], len(lines)])
    return list(map(Section, spans, heads)) or [Section(range(len(lines)), None)]


def _worded_lines(lines: list[str] | Lines) -> list[int]:
    """Return the lines that may be heads. Of several in a row, only the last can be one."""
    if isinstance(lines, Lines):
        from .arrow_sections import lines_without

        found = lines_without(_NO_HEAD, lines)
    else:
        search = re.compile(_NO_HEAD).search
        found = np.array([i for i, line in enumerate(lines) if not search(line)], np.intp)
    return found[np.diff(found, append=-1) != 1].tolist()


def _head(lines: Sequence[str], i: int, missing: Collection[str], seen: set[str]) -> Head | None:
    text = lines[i].lstrip(" #%") if is_comment(lines[i]) else lines[i]
    dialect = Dialect(next((mark for mark in "\t;|," if mark in text), SPACES), missing)
    names, below = dialect.split(text), lines[i + 1 : i + 1 + _LINES_BELOW]
    if len(names) < 2 or dialect.values(names):
        return None

    def is_row(line: str) -> bool:
        row = dialect.split(line)
        kinds = list(map(dialect.kind, row))
        named = {dialect.kind(n) for n, kind in zip(names, kinds) if kind in (NUMBER, DATE)}
        is_text = dialect.separator == SPACES and 2 * kinds.count(TEXT) > len(kinds)
        return len(row) == len(names) and TEXT in named and not is_text

    # One row is enough under names that were seen before.
    needed = 1 if seen.issuperset(filter(None, names)) else 2
    rows = [line for line in below if is_content(line) and not is_rule(line)][:needed]
    if len(rows) < needed or not all(map(is_row, rows)):
        return None
    for line in reversed(lines[max(i - _LINES_ABOVE, 0) : i]):
        if len(row := dialect.split(line)) != len(dialect.split(text)) or dialect.values(row):
            break
        names += row
    return Head(i, dialect.separator, len(dialect.split(text)), frozenset(filter(None, names)))


def _begins_table(lines: Sequence[str], head: Head, before: Head, missing: Collection[str]) -> bool:
    """Say whether a head is more than a remark, or a repeat of the header, among the same rows."""
    is_related = head.width != before.width or not head.names.isdisjoint(before.names)
    is_repeat = lines[head.line] == lines[before.line] and head.names <= before.names
    if is_comment(lines[head.line]):
        return is_related and not is_repeat
    dialect, above = Dialect(head.separator, missing), lines[head.line - 1]
    row = dialect.split(above)
    follows_row = len(row) == head.width and bool(dialect.values(row))
    return not follows_row or (is_related and not is_repeat)


def _top(lines: Sequence[str], head: Head, missing: Collection[str]) -> int:
    """Return the first of the lines without numbers that stand directly above a head."""
    top = head.line
    for _ in range(_LINES_ABOVE):
        cells = re.split(r"[\s,;|]+", lines[top - 1].strip())
        if Dialect(SPACES, missing).values(cells) or not lines[top - 1].strip():
            break
        top -= 1
    return top
