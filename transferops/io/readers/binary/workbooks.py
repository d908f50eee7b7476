"""The sheets of xlsx, xlsb, xls and ods workbooks, which calamine reads."""

from __future__ import annotations

import datetime
import io
import re
import struct
from collections.abc import Callable, Iterator, Sequence
from typing import IO, Any

from .... import limits
from ....errors import FormatError, InputError
from ..columns.table import Options, Table
from ..failures import parsing
from ..files.decoding import BLOCK_BYTES
from ..files.parts import named_parts, read_parts
from ..files.unpacking import Archive

# Finds the table in the lines of a sheet, whose separator is given if it has several columns.
SheetReader = Callable[[list[str], Options, str | None], Table]

XLS_MARK = b"\xd0\xcf\x11\xe0"
# A time of day is stored as a fraction of this day. So 25 hours look like a date in 1900.
_DAY_ZERO = datetime.datetime(1899, 12, 31)
# Spreadsheets count a 29 February 1900, which did not exist. It arrives as a second 28 February.
_FALSE_LEAP_DAY = 60
# A sheet states its extent within this many bytes.
_HEAD_BYTES = 4096
_SHEET = re.compile(r"xl/worksheets/[^/]*\.(xml|bin)|content\.xml")
_ODS_TAG = re.compile(rb"<table:(table|table-row|table-cell|covered-table-cell)((?:\s[^>]*)?)/?>")
_ODS_REPEATS = re.compile(rb'-repeated="(\d+)"')
_EXTENT = re.compile(rb'<(?:\w+:)?dimension ref="\w+:([A-Z]+)(\d+)"')
# The record of an xlsb sheet that gives its first and last row, and its first and last column.
_BINARY_EXTENT = re.compile(rb"\x94\x01\x10(.{16})", re.DOTALL)
_FILLED_CELL = re.compile(rb'<(?:\w+:)?c r="([A-Z]+)(\d+)"[^>/]*>')


def workbook_table(raw: bytes, options: Options, read_sheet: SheetReader) -> Table:
    """Return the table in the one sheet that holds the data."""
    import python_calamine as calamine

    with parsing("workbook"):
        if not raw.startswith(XLS_MARK):
            _check_size(Archive(raw))
        elif "EncryptedPackage".encode("utf-16-le") in raw:
            raise FormatError("the workbook is encrypted. Save it without a password.")
        book = calamine.load_workbook(io.BytesIO(raw))
    titles = [
        sheet.name
        for sheet in book.sheets_metadata
        if sheet.visible == calamine.SheetVisibleEnum.Visible
        and sheet.typ == calamine.SheetTypeEnum.WorkSheet
    ]
    titles = titles if options.sheet is None else named_parts(book.sheet_names, options.sheet)
    if not titles:
        raise InputError(f"there is no sheet {options.sheet!r}. The sheets are {book.sheet_names}.")

    def read(title: str) -> Table:
        with parsing("workbook"):
            rows = book.get_sheet_by_name(title).to_python(skip_empty_area=False)
        # As lines of text, a sheet shares the rules for titles, headers and footers.
        lines = [*map("\t".join, zip(*map(_texts, zip(*rows)))), ""]
        return read_sheet(lines, options, "\t" if "\t" in lines[0] else None)

    (title, table), *others = (tables := read_parts(titles, read, "sheet")).items()
    if others:
        raise InputError(f"several sheets hold data: {list(tables)}. Choose one with --sheet.")
    if len(book.sheet_names) > 1:
        table.notes.insert(0, f"The sheet is {title!r}.")
    return table


def _check_size(archive: Archive) -> None:
    """Refuse a huge sheet. calamine fills its whole rectangle, or else ends the process."""
    archive.check(archive.names)
    remedy = "Delete any stray cell far from the table, or save the sheet as CSV."
    for name in filter(_SHEET.fullmatch, archive.names):
        extents = _xlsb_extents if name.endswith(".bin") else _xlsx_extents
        with archive.open(name) as stream:
            for cells in _ods_extents(stream) if name == "content.xml" else extents(stream):
                limits.check(cells, limits.SHEET_CELLS, "or more cells in a sheet", remedy)


def _xlsx_extents(stream: IO[bytes]) -> Iterator[int]:
    """Yield the size of the rectangle around the filled cells so far, unless it is surely small."""
    head, width = stream.read(_HEAD_BYTES), 0
    stated = _EXTENT.search(head)  # which includes empty cells that have a style
    if stated and _column_number(stated[1]) * int(stated[2]) <= limits.SHEET_CELLS:
        return
    while part := head + stream.read(BLOCK_BYTES):
        head, cells = b"", _FILLED_CELL.findall(part)
        width = max([width, *map(_column_number, {column for column, _ in cells})])
        yield width * int(cells[-1][1]) if cells else 0


def _xlsb_extents(stream: IO[bytes]) -> Iterator[int]:
    """Yield the size of the rectangle that the sheet states."""
    if stated := _BINARY_EXTENT.search(stream.read(_HEAD_BYTES)):
        _, row, _, column = struct.unpack("<4I", stated[1])
        yield (row + 1) * (column + 1)


def _ods_extents(stream: IO[bytes]) -> Iterator[int]:
    """Yield the size of the rectangles around the filled cells so far. All sheets load at once."""
    before = width = height = rows = columns = 0
    for tag in _ODS_TAG.finditer(stream.read()):
        repeats = int(found[1]) if (found := _ODS_REPEATS.search(tag[2])) else 1
        if tag[1] == b"table":
            before, width, height, rows = before + width * height, 0, 0, 0
        elif tag[1] == b"table-row":
            rows, columns = rows + repeats, 0
        else:
            columns += repeats
            if b"value-type" in tag[2] and (columns > width or rows > height):
                width, height = max(width, columns), rows
                yield before + width * height


def _column_number(letters: bytes) -> int:
    return sum((letter - ord("A") + 1) * 26**k for k, letter in enumerate(reversed(letters)))


def _texts(column: Sequence[Any]) -> Sequence[str]:
    """Return the cells of a column as text."""
    if column.count("") == len(column):
        return column
    return list(map(_text, _elapsed(column) if datetime.time in map(type, column) else column))


def _elapsed(column: Sequence[Any]) -> Iterator[object]:
    """Replace the dates in 1900 among times of day by the durations that they stand for."""
    before = datetime.timedelta()
    for cell in column:
        if isinstance(cell, datetime.date) and cell.year == _DAY_ZERO.year + 1:
            span = datetime.datetime.fromisoformat(cell.isoformat()) - _DAY_ZERO
            is_later = span.days >= _FALSE_LEAP_DAY or (
                span.days == _FALSE_LEAP_DAY - 1 and span <= before
            )
            cell = before = span + datetime.timedelta(days=is_later)
        yield cell


def _text(cell: object) -> str:
    if isinstance(cell, float):
        text = repr(cell).removesuffix(".0")
        # The exponent shows that the point is a decimal mark.
        return f"{text}e0" if "." in text and "e" not in text else text
    return " ".join(str(cell).replace('"', "'").split())
