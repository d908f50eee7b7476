"""How the lines of a text table are cut into cells, and what each column holds."""

from __future__ import annotations

import csv
import re
from collections import Counter
from collections.abc import Collection, Sequence
from dataclasses import dataclass, field
from functools import lru_cache
from itertools import islice, pairwise

from .... import limits
from ....errors import FormatError
from ..columns.dates import is_clock, is_date
from ..columns.numerals import is_missing, is_number
from ..columns.table import SAMPLE_SIZE, Options
from ..failures import NoTableError

SPACES, WHOLE = " ", "\x1f"
SEPARATORS = "\t;,|"
# Excel reads the separator from a first line such as sep=;
DECLARED_SEPARATOR = re.compile(r'"?sep=([^"])"?[,;\s]*', re.IGNORECASE)
MISSING, TEXT, NUMBER, DATE = "missing", "text", "number", "date"
COMMENT_MARKS = "#@%!&/`~"  # what a comment may begin with, after any padding and quotation mark
_COMMENT = re.compile(r'\s*(?:"?#|[@%!&]|//(?!/)|```|~~~)')
# In columns of fixed width, a minus sign may touch the decimals before it, as in 20.1-0.8.
TOUCHING, SET_APART = re.compile(r"(\.[0-9]+(?:[eEdD][-+][0-9]+)?)-"), r"\1 -"

# A sentence has at least this many words that are out of place in the table.
_MIN_PROSE_WORDS = 3
# The lines of a sample have about this many characters at most, so that a wide table is quick,
# but they are never fewer than this.
_SAMPLE_LENGTH, _MIN_WIDE_LINES = 200_000, 8
# If an evenly spaced sample has too few lines with content, the last lines are used instead.
_MIN_SAMPLE_LINES = 20
_FALLBACK_LINES = 100
# The header is looked for among this many lines at the start of the file.
_HEAD_LINES = 40
# Spaces also occur inside cells, so as a separator they must score clearly higher than the others.
_SPACE_WEIGHT = 0.8
# A header with the right number of cells almost decides the separator.
_HEADER_WEIGHT = 100


def is_comment(line: str) -> bool:
    """Say whether a line is a comment. One that opens with #N/A is not."""
    if not _COMMENT.match(line):
        return False
    first = re.split(r"[,;\s]", line.strip(), maxsplit=1)[0].strip('"')
    return not (first.strip("#") and is_missing(first))


def is_content(line: str) -> bool:
    """Say whether a line holds more than separators or a comment."""
    return bool(line.strip(' \t,;"')) and not is_comment(line)


def is_rule(line: str) -> bool:
    """Say whether a line is a horizontal rule, such as the dashes under a header."""
    return bool(re.fullmatch(r"[-=_+|:*#\s]*", line) and re.search(r"[-=_*]{3}", line))


@lru_cache(maxsize=4096)
def _kind(cell: str) -> str:
    return NUMBER if is_number(cell) else DATE if is_date(cell) or is_clock(cell) else TEXT


@dataclass
class Dialect:
    """A separator, and the kind of cell that it leaves in each column."""

    separator: str
    missing: Collection[str]
    kinds: list[str] = field(default_factory=list)
    cells_touch: bool = False

    def split(self, line: str) -> list[str]:
        """Cut a line into cells without padding."""
        line = TOUCHING.sub(SET_APART, line) if self.cells_touch else line
        if '"' not in line or len(line) > csv.field_size_limit():
            cells = line.split(None if self.separator == SPACES else self.separator)
        elif self.separator == SPACES:
            cells = [a or b for a, b in re.findall(r'"([^"]*)"|(\S+)', line)]
        else:
            cells = next(csv.reader([line], delimiter=self.separator, skipinitialspace=True))
        return list(map(str.strip, cells))

    def kind(self, cell: str) -> str:
        """Say what a cell holds."""
        return MISSING if is_missing(cell, self.missing) else _kind(cell)

    def all_missing(self, row: Sequence[str]) -> bool:
        """Say whether a row holds only placeholders."""
        return all(self.kind(cell) == MISSING for cell in row)

    def values(self, row: Sequence[str]) -> list[str]:
        """Return the numbers and dates in a row."""
        return [cell for cell in row if self.kind(cell) in (NUMBER, DATE)]

    def typed(self, row: Sequence[str]) -> list[str]:
        """Return the cells of a row that are in columns of numbers or dates."""
        return [cell for cell, kind in zip(row, self.kinds) if kind in (NUMBER, DATE)]

    def is_prose(self, row: Sequence[str]) -> bool:
        """Say whether a row that was cut at spaces is a sentence, though it may hold numbers."""
        if self.separator != SPACES or TEXT not in map(self.kind, self.typed(row)):
            return False
        words = list(map(self.kind, row)).count(TEXT) - self.kinds.count(TEXT)
        return words >= _MIN_PROSE_WORDS and words > len(self.values(row))

    def is_data(self, line: str) -> bool:
        """Say whether a line has the shape of the table's rows."""
        row, kinds = self.split(line), self.kinds
        if is_comment(line) or set(kinds[len(row) :]) & ({DATE} if DATE in kinds else {NUMBER}):
            return False
        if DATE in kinds:
            return self.kind(row[kinds.index(DATE)]) == DATE
        cells = [self.kind(cell) for cell in self.typed(row)]
        fits = NUMBER in cells and cells[0] != TEXT and not self.values(row[len(kinds) :])
        return fits and not self.is_prose(row)

    def is_gap(self, line: str) -> bool:
        """Say whether a line is a row of placeholders."""
        row = self.split(line)
        shaped = len(row) == len(self.kinds) and not is_comment(line) and not is_rule(line)
        return shaped and (any(row) or line == '""') and self.all_missing(row)

    def is_header(self, line: str) -> bool:
        """Say whether a line has words wherever numbers or dates belong."""
        found = [self.kind(cell) for cell in self.typed(self.split(line))]
        return found == [TEXT] * len(self.typed(self.kinds)) and not is_comment(line)

    def learn(self, sample: Sequence[str]) -> int:
        """Learn the columns from some lines, and return how many digits they account for."""
        rows = [self.split(line) for line in sample]
        # Each row is weighted by its number of digits, so that the data outweigh a long preamble.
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


def detect(lines: Sequence[str], span: range, separator: str | None, options: Options) -> Dialect:
    """Return the dialect under which the most digits are parsed as numbers and dates."""
    # An odd stride sees both halves of a file with every other line empty.
    sample = list(filter(is_content, lines[span.start : span.stop : len(span) // SAMPLE_SIZE | 1]))
    if len(sample) < _MIN_SAMPLE_LINES:
        backwards = filter(is_content, map(lines.__getitem__, reversed(span)))
        sample = list(islice(backwards, _FALLBACK_LINES))[::-1]
    if not sample:
        raise NoTableError("the file holds no data.")
    longest = max(sample, key=len)
    limits.check_columns(max(len(longest.split()), *(longest.count(s) + 1 for s in "\t;|,")))
    most = max(_SAMPLE_LENGTH // len(longest), _MIN_WIDE_LINES)
    sample, first = sample[:: -(-len(sample) // most)], span[: min(_HEAD_LINES, most)]
    head, missing = list(filter(is_content, lines[first.start : first.stop])), options.missing
    present = [s for s in "\t;|," if any(s in line for line in sample)]
    best, best_score = Dialect(separator or WHOLE, missing), 0.0
    for candidate in [separator] if separator else [*present, SPACES]:
        dialect = Dialect(candidate, missing)
        dialect.cells_touch = candidate == SPACES and _cells_touch(sample, head, missing)
        score = dialect.learn(sample) * (_SPACE_WEIGHT if candidate == SPACES else 1.0)
        # With spaces, a title may have as many words as the table has columns, just by chance.
        trusted = candidate != SPACES or best.separator == "\t"
        if trusted and len(dialect.heading(head)) == len(dialect.kinds):
            score *= _HEADER_WEIGHT
        if score > best_score and (separator or len(dialect.kinds) > 1):
            best, best_score = dialect, score

    if not separator:
        whole = Dialect(WHOLE, missing)
        digits = whole.learn(sample)
        single = whole.kinds == [NUMBER]
        if not best_score or (single and _one_column(best, sample, head, options.decimal)):
            best, best_score = whole, digits
    if not best_score:
        raise NoTableError("found no rows of numbers in the file.")
    return best


def _cells_touch(sample: list[str], head: list[str], missing: Collection[str]) -> bool:
    """Say whether 20.1-0.8 is two numbers, and not a range, because the rows then fit better."""
    if not any(map(TOUCHING.search, sample)):
        return False

    def fit(dialect: Dialect) -> int:
        widths = Counter(map(len, map(dialect.split, sample)))
        width, rows = widths.most_common(1)[0]
        return rows + (len(dialect.heading(head)) == width)

    return fit(Dialect(SPACES, missing, cells_touch=True)) >= fit(Dialect(SPACES, missing))


def _one_column(
    candidate: Dialect, sample: list[str], head: list[str], decimal: str | None
) -> bool:
    """Say whether lines such as 12,5 are one number each, and not two."""
    rows = [candidate.split(line) for line in sample]
    split = [line for line, row in zip(sample, rows) if candidate.values(row) and len(row) > 1]
    if len(split) < sum(bool(candidate.values(row)) for row in rows) / 10 or decimal == ",":
        return True
    if not all(is_number(line.strip()) for line in split):
        return False
    if heading := candidate.heading(head):
        return len(heading) != len(candidate.kinds)
    if any(len(row) == 1 and candidate.values(row) for row in rows):
        return True
    firsts = [row[0] for row in map(candidate.split, head) if row[0].isdecimal()]
    counts = len(firsts) > 2 and all(int(b) == int(a) + 1 for a, b in pairwise(firsts))
    if candidate.separator == "," and decimal is None and not counts:
        raise FormatError(
            f"{split[0].strip()!r} may be one number or two. Pass --decimal ',' for one column "
            "with decimal commas, or --decimal '.' for two columns."
        )
    return False
