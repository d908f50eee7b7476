"""From the lines of a text table to its cells, with the rules for every irregular line."""

from __future__ import annotations

from collections import Counter
from collections.abc import Iterator, Sequence
from dataclasses import replace
from itertools import islice

from ....errors import FormatError
from ....notes import Note, NoteKind, note_kind
from ....recordings.text import count
from ..columns.table import Column, LineNumbers, Table, quote
from ..failures import NoTableError
from .dialect import NUMBER, SPACES, TEXT, Dialect, is_comment, is_content

EMPTY_LINES = "Took {} without a value as missing."
_TEXT_LINES = "Skipped {} of text between rows."
_CUT_SHORT = Note("Dropped {} cut short by a restart.", NoteKind.CUT_SHORT)

# Rows are joined in chunks, so that the cells of a wide table are never all separate strings.
_CHUNK_ROWS = 500
# With fewer lines than this, a column cannot be recognised as double-spaced.
_MIN_DOUBLE_SPACED_LINES = 5


class Body:
    """The lines in `span`, which hold the rows of a table that has only its headers so far."""

    def __init__(
        self, table: Table, lines: Sequence[str], span: range, dialect: Dialect, top: Sequence[str]
    ) -> None:
        self.table, self._lines, self.span, self.dialect = table, lines, span, dialect
        self.width, self.above = len(table.headers), set(filter(is_content, top))
        self._fields = [s.split() for s in top if s.startswith("#! FIELDS")]
        # A program's messages between its rows begin with a word, where the rows have a number.
        self.may_hold_prose = dialect.separator == SPACES and dialect.kinds[0] == NUMBER
        # In a single column an empty line is how a spreadsheet writes an empty cell.
        self.keeps_empty_lines = len(dialect.kinds) == 1 and (
            len(span) < _MIN_DOUBLE_SPACED_LINES or any(lines[i] for i in span[1::2])
        )
        self._note_counts: Counter[str] = Counter()

    @property
    def lists_settings(self) -> bool:
        """Whether each row is one number under a name of its own, and so is no part of a series."""
        kinds = self.dialect.kinds
        if kinds[0] != TEXT or self.dialect.typed(kinds) != [NUMBER]:
            return False
        rows = filter(is_content, self._lines[self.span.start : self.span.stop])
        names = [self.dialect.split(row)[0] for row in rows]
        return len(set(names)) == len(names)

    def read(self) -> Table:
        """Return the table, read line by line."""
        numbers, columns = self.columns(self.span)
        return self.finish(columns, numbers)

    def columns(self, span: range) -> tuple[list[int], list[str]]:
        """Return the numbers of the lines that hold rows, and each column as joined text."""
        numbers: list[int] = []
        rows, chunks = self._rows(span, numbers), []
        while chunk := list(islice(rows, _CHUNK_ROWS)):
            chunks.append(["\n".join(cells) for cells in zip(*chunk)])
        return numbers, ["\n".join(parts) for parts in zip(*chunks)]

    def note(self, note: str, lines: int) -> None:
        """Count some more lines of which a note speaks."""
        if lines:
            self._note_counts[note] += lines

    def finish(self, columns: Sequence[Column], numbers: LineNumbers) -> Table:
        """Return the table with these columns, whose rows are on the lines with these numbers."""
        if not len(numbers):
            raise NoTableError("found no rows of numbers in the file.")
        table = self.table
        table.columns, table.lines = list(columns), numbers
        for note, n in self._note_counts.items():
            report = table.alert if note_kind(note) is NoteKind.CUT_SHORT else table.notes.append
            report(note.format(count(n, "line")))
        return table

    def _rows(self, span: range, numbers: list[int]) -> Iterator[list[str]]:
        """Yield the cells of each row, and add the number of its line to `numbers`."""
        dialect, width, above, restarts = self.dialect, self.width, self.above, self.table.restarts
        for i, line in zip(span, self._lines[span.start : span.stop]):
            row, note = dialect.split(line), ""
            if line.lstrip(' "-')[:1].isdigit() and len(row) == width and line not in above:
                pass
            elif not line and self.keeps_empty_lines:
                note = EMPTY_LINES
            elif not line.strip(" "):
                row, note = [], "Skipped {} of space between rows."
            elif line in above or line.startswith(("#! FIELDS", "&")):
                if line.startswith("#!") and line.split() not in self._fields:
                    raise FormatError(
                        f"line {i + 1}: the FIELDS change here. Split the file in two."
                    )
                row, note = [], "Skipped {} where the table starts again."
                restarts.append(i + 1)
            elif is_comment(line):
                continue
            elif self.may_hold_prose and line.lstrip()[:1].isalpha() and dialect.is_prose(row):
                row, note = [], _TEXT_LINES
                restarts.append(i + 1)
            elif len(row) != width:
                row, note = _repair_row(self._lines, i, dialect, width)
                restarts += [] if row else [i + 1]
            if note:
                self.note(note, 1)
            if row:
                numbers.append(i + 1)
                yield row


def _repair_row(
    lines: Sequence[str], i: int, dialect: Dialect, width: int
) -> tuple[list[str], str]:
    """Pad or trim a row of the wrong length. Return its cells (none to drop it) and a note."""
    row = dialect.split(lines[i])
    if dialect.all_missing(row):
        return [""] * width, ""
    if dialect.separator == SPACES and len(row) < width:
        apart = replace(dialect, cells_touch=True).split(lines[i])
        if len(apart) == width:
            return apart, ""
    if not dialect.values(row):
        return [], _TEXT_LINES
    if extra := row[width:]:
        remark = extra[0].startswith("#") or not dialect.values(extra)
        if not any(extra) or (remark and TEXT not in map(dialect.kind, dialect.typed(row))):
            return row[:width], "Ignored a remark at the end of {}." if any(extra) else ""
    elif dialect.separator != SPACES or set(dialect.kinds[len(row) :]) == {TEXT}:
        return row + [""] * (width - len(row)), "Took the cells absent from {} as missing."
    elif i + 1 < len(lines) and lines[i + 1].startswith("#"):
        return [], _CUT_SHORT
    raise FormatError(
        f"line {i + 1}: {quote(lines[i].strip())} has {count(len(row), 'field')} where the table "
        f"has {width}. Put NA in any blank cell, or remove the line."
    )
