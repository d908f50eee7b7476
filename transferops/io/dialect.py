"""How the lines of a text table are cut into cells, and what each column holds."""

from __future__ import annotations

import csv
import re
from collections import Counter
from collections.abc import Collection, Sequence
from dataclasses import dataclass, field
from itertools import pairwise

from transferops.errors import FormatError
from transferops.io.dates import is_clock, is_date
from transferops.io.numerals import is_missing, is_number

SPACES, WHOLE = " ", "\x1f"
MISSING, TEXT, NUMBER, DATE = "missing", "text", "number", "date"
_COMMENT = re.compile(r'\s*(?:"?#|[@%!&]|//(?!/)|```|~~~)')


def is_comment(line: str) -> bool:
    """Say whether a line is a comment. One that opens with #N/A is not."""
    if not _COMMENT.match(line):
        return False
    first = re.split(r"[,;\s]", line.strip(), maxsplit=1)[0].strip('"')
    return not (first.strip("#") and is_missing(first))


@dataclass
class Dialect:
    """A separator, and the kind of cell that it leaves in each column."""

    separator: str
    missing: Collection[str]
    kinds: list[str] = field(default_factory=list)
    _known: dict[str, str] = field(default_factory=dict)

    def split(self, line: str) -> list[str]:
        """Cut one line into cells without padding."""
        return [cell.strip() for cell in self.split_all([line])[0]]

    def split_all(self, lines: Sequence[str]) -> list[list[str]]:
        """Cut many lines into cells."""
        quoted = '"' in "".join(lines)
        if self.separator == SPACES:
            if not quoted:
                return [line.split() for line in lines]
            return [[a or b for a, b in re.findall(r'"([^"]*)"|(\S+)', line)] for line in lines]
        if not quoted:
            return [line.split(self.separator) for line in lines]
        try:
            rows = list(csv.reader(lines, delimiter=self.separator, skipinitialspace=True))
        except csv.Error:
            rows = []
        if len(rows) == len(lines):
            return [row or [""] for row in rows]
        # A stray quote has swallowed the lines after it.
        if len(lines) == 1:
            return [lines[0].split(self.separator)]
        return [self.split(line) for line in lines]

    def kind(self, cell: str) -> str:
        """Say what a cell holds."""
        if cell not in self._known:
            if is_missing(cell, self.missing):
                self._known[cell] = MISSING
            elif is_number(cell):
                self._known[cell] = NUMBER
            else:
                self._known[cell] = DATE if is_date(cell) or is_clock(cell) else TEXT
        return self._known[cell]

    def values(self, row: Sequence[str]) -> list[str]:
        """Return the numbers and dates in a row."""
        return [cell for cell in row if self.kind(cell) in (NUMBER, DATE)]

    def typed(self, row: Sequence[str]) -> list[str]:
        """Return the cells of a row that stand where numbers or dates belong."""
        return [cell for cell, kind in zip(row, self.kinds) if kind in (NUMBER, DATE)]

    def learn(self, sample: Sequence[str]) -> int:
        """Learn the columns from some lines, and return how many digits they account for."""
        rows = [self.split(line) for line in sample]
        # A row counts by its digits, so that data outvote a long preamble.
        weights = [sum(map(str.isdigit, "".join(self.values(row)))) for row in rows]
        widths: Counter[int] = Counter()
        for row, weight in zip(rows, weights):
            widths[len(row)] += weight
        width, digits = widths.most_common(1)[0]
        votes = [Counter({MISSING: 0}) for _ in range(width)]
        for row, weight in zip(rows, weights):
            for vote, cell in zip(votes, row if len(row) == width else ()):
                vote[self.kind(cell)] += weight * (self.kind(cell) != MISSING)
        self.kinds = [vote.most_common(1)[0][0] for vote in votes]
        return digits

    def heading(self, lines: Sequence[str]) -> list[str]:
        """Return the last row of words that stands above a row with values."""
        rows = [self.split(line) for line in lines]
        pairs = [(a, b) for a, b in pairwise(rows) if not self.values(a)]
        worded = (a for a, b in pairs[::-1] if self.values(b) and TEXT in map(self.kind, a))
        return next(worded, [])


def detect(
    lines: Sequence[str], separator: str | None, decimal: str | None, missing: Collection[str]
) -> Dialect:
    """Return the dialect that makes the most of a file's digits into numbers and dates."""

    def content(some: Sequence[str]) -> list[str]:
        return [line for line in some if line.strip(" \t,;") and not is_comment(line)]

    # An odd stride sees both halves of a file with every other line empty.
    sample = content(lines[:: len(lines) // 60 | 1])
    if len(sample) < 20:
        sample = content(lines)[-100:]
    if not sample:
        raise FormatError("the file holds no data.")
    head, known = content(lines[:40]), dict[str, str]()
    present = [s for s in "\t;|," if any(s in line for line in sample)]
    best, top = Dialect(separator or WHOLE, missing, _known=known), 0.0
    for candidate in [separator] if separator else [*present, SPACES]:
        dialect = Dialect(candidate, missing, _known=known)
        # Spaces also stand inside cells, so they have to win clearly.
        score = dialect.learn(sample) * (0.8 if candidate == SPACES else 1.0)
        # A header that fits all but settles it, though a title may have as many words by chance.
        trusted = candidate != SPACES or best.separator == "\t"
        if trusted and len(dialect.heading(head)) == len(dialect.kinds):
            score *= 100
        if score > top and (separator or len(dialect.kinds) > 1):
            best, top = dialect, score

    if not separator:
        whole = Dialect(WHOLE, missing, _known=known)
        digits = whole.learn(sample)
        if not top or (whole.kinds == [NUMBER] and _one_column(best, sample, head, decimal)):
            best, top = whole, digits
    if not top:
        raise FormatError("found no rows of numbers in the file.")
    return best


def _one_column(rival: Dialect, sample: list[str], head: list[str], decimal: str | None) -> bool:
    """Say whether lines such as 12,5 are one number each, and not two."""
    rows = [rival.split(line) for line in sample]
    split = [line for line, row in zip(sample, rows) if rival.values(row) and len(row) > 1]
    if len(split) < sum(bool(rival.values(row)) for row in rows) / 10 or decimal == ",":
        return True
    if not all(is_number(line.strip()) for line in split):
        return False
    if heading := rival.heading(head):
        return len(heading) != len(rival.kinds)
    if any(len(row) == 1 and rival.values(row) for row in rows):
        return True
    firsts = [row[0] for row in map(rival.split, head) if row[0].isdecimal()]
    counts = len(firsts) > 2 and all(int(b) == int(a) + 1 for a, b in pairwise(firsts))
    if rival.separator == "," and decimal is None and not counts:
        raise FormatError(
            f"{split[0].strip()!r} may be one number or two. Pass --decimal ',' for one column "
            "with decimal commas, or --decimal '.' for two columns."
        )
    return False
