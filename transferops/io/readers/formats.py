"""From a file of any supported format to a table. The content decides, never the suffix."""

from __future__ import annotations

import io
import re
import sys
import warnings
from collections.abc import Callable
from contextlib import suppress
from itertools import islice
from pathlib import Path
from typing import Any, Literal

import numpy as np
from numpy.typing import NDArray

from ...data.timing import as_times
from ...errors import FormatError, InputError
from . import decoding
from .layout import find_body
from .lines import Lines
from .table import Column, Options, Table
from .words import holds_words, is_one_column, read_words

# Finds the table in the lines of a sheet, whose separator is given if it has several columns.
SheetReader = Callable[[list[str], Options, str | None], Table]

_ZIP, _OLD_EXCEL, _NPY, _PARQUET = b"PK\x03\x04", b"\xd0\xcf\x11\xe0", b"\x93NUMPY", b"PAR1"
# An npy file of this size or more is mapped into memory. A smaller one is cheap to copy.
_MAP_FROM_BYTES = 32 * 2**20
# An array with more columns than this, and more columns than rows, is probably transposed.
_MAX_WIDE_COLUMNS = 1000
# A sheet with fewer rows than this is taken as a cover sheet, unless no sheet is longer.
_MIN_SHEET_ROWS = 5


def load(path: str, options: Options) -> tuple[Table, NDArray[np.generic] | None]:
    """Return the table in a file, and the memory map behind it if it is a large npy file."""
    file = Path(path).expanduser()
    with suppress(OSError):  # read_bytes reports the cause
        if path != "-" and file.stat().st_size >= _MAP_FROM_BYTES and not options.sheet:
            with file.open("rb") as stream:
                if stream.read(len(_NPY)) == _NPY:
                    return _npy(file, options, "r")
    blocks = _read_blocks(path)
    is_binary = options.sheet is not None or blocks[0].startswith(
        (_ZIP, _OLD_EXCEL, _NPY, _PARQUET)
    )
    if is_binary and (table := binary_table(b"".join(blocks), options, _sheet, _parquet)):
        return table, None
    is_large = sum(map(len, blocks)) > decoding.BLOCK_BYTES
    pieces, notes = decoding.decode_blocks(blocks, options)
    lines = Lines(pieces) if is_large else decoding.split_lines("".join(pieces))
    check_text("\n".join(islice(filter(str.strip, lines), 2)))
    table = _text(lines, options)
    table.notes[:0] = notes
    return table, None


def read_bytes(path: str) -> bytes:
    """Return the unpacked content of a file, or for "-" of standard input."""
    return b"".join(_read_blocks(path))


def _read_blocks(path: str) -> list[bytes]:
    try:
        if path == "-":
            stream = getattr(sys.stdin, "buffer", None)
            return decoding.read_blocks(stream or io.BytesIO(sys.stdin.read().encode()))
        if (file := Path(path).expanduser()).is_dir():
            raise InputError("this is a folder. Name a file in it.")
        with file.open("rb") as stream:
            return decoding.read_blocks(stream)
    except OSError as error:
        raise InputError(f"cannot read the file: {error.strerror or error}.") from error


def binary_table(
    raw: bytes,
    options: Options,
    read_sheet: SheetReader,
    read_parquet: Callable[[bytes, Options], Table],
) -> Table | None:
    """Return the table in an xlsx, npy or Parquet file, or None for any other content."""
    if raw.startswith(_ZIP):
        return _workbook(raw, options, read_sheet)
    if raw.startswith(_OLD_EXCEL):
        raise FormatError("this is an old or encrypted Excel workbook. Save it as xlsx or CSV.")
    if options.sheet is not None:
        raise InputError("--sheet applies to xlsx workbooks only.")
    if raw.startswith(_NPY):
        return _npy(io.BytesIO(raw), options, None)[0]
    if raw.startswith(_PARQUET) and (raw.endswith(_PARQUET) or b"\0" in raw):
        return read_parquet(raw, options)
    return None


def check_text(text: str) -> None:
    """Refuse text that cannot be a table."""
    if not re.search(r"[^\ufeff \t\r\n]", text):
        raise FormatError("the file is empty.")
    if re.match(r'\ufeff?\s*(<[!?]|<html|<table|\{\s*"|\[\s*[\[{\d-])', text[:200], re.IGNORECASE):
        raise FormatError("this is a web page, XML or JSON, not a table. Download it as CSV.")


def _sheet(lines: list[str], options: Options, separator: str | None) -> Table:
    return find_body(lines, options, separator).read()


def _text(lines: list[str] | Lines, options: Options) -> Table:
    """Read a table of text. Its numbers show its layout, but a table of codes may have none."""
    if options.codes and is_one_column(lines):
        return read_words(lines, options)
    try:
        body = find_body(lines, options)
    except FormatError:
        if options.codes or len(options.columns) == 1:
            with suppress(InputError):
                table = read_words(lines, options)
                every = range(len(table.columns))
                if all(holds_words(table, j) for j in every):
                    return table
        raise
    if not isinstance(lines, Lines):
        return body.read()
    from .arrow_body import read_large

    return read_large(body, lines)


def _column(values: NDArray[Any]) -> Column:
    if values.dtype.kind in "OSU":
        return "\n".join(" ".join(cell.split()) for cell in values.astype(str).tolist())
    return values / np.timedelta64(1, "s") if values.dtype.kind == "m" else values


def _npy(
    file: Path | io.BytesIO, options: Options, mode: Literal["r"] | None
) -> tuple[Table, NDArray[np.generic]]:
    try:
        array = np.load(file, mmap_mode=mode, allow_pickle=False)
    except Exception as error:  # a damaged header fails in NumPy's parser, in many ways
        raise FormatError(
            "the npy file is damaged, or holds Python objects, which are never unpickled."
        ) from error
    array = array.view(np.uint8) if array.dtype.kind == "b" else array
    array = array[0] if array.ndim == 2 and len(array) == 1 else array
    names = array.dtype.names or ()
    flat = array.ndim in (1, 2) and all(array[name].ndim == 1 for name in names)
    if not flat or not array.size or array[0].size > max(len(array), _MAX_WIDE_COLUMNS):
        raise FormatError(f"the array has shape {array.shape}. Save it with one row per step.")
    columns = [array[name] for name in names] or list((array := array.reshape(len(array), -1)).T)
    headers = [[name] for name in names] or [[] for _ in columns]
    return Table(options, headers, list(map(_column, columns)), range(1, len(array) + 1)), array


def _parquet(raw: bytes, options: Options) -> Table:
    import pandas as pd

    try:
        frame = pd.read_parquet(io.BytesIO(raw))
    except Exception as error:  # pyarrow's errors share no base with OSError
        raise FormatError("the Parquet file is damaged or cut short.") from error
    frame = frame.reset_index(drop=isinstance(frame.index, pd.RangeIndex), allow_duplicates=True)
    if frame.empty:
        raise FormatError("the file holds no data.")
    table = Table(options, [], [], range(1, len(frame) + 1))
    for name, series in frame.items():
        if isinstance(series.dtype, (pd.DatetimeTZDtype, pd.PeriodDtype)):
            series = pd.Series(as_times(series))
        elif series.dtype.kind in "biuf":
            series = series.astype(float)
        elif series.dtype.kind == "O":
            series = series.astype(object).where(series.notna(), "")
        levels = name if isinstance(name, tuple) else [name]
        table.headers.append([str(level).strip() for level in levels if level != ""])
        table.headers[-1] += ["(s)"] if series.dtype.kind == "m" else []
        table.columns.append(_column(series.to_numpy()))
    return table


def _cell_text(cell: object) -> str:
    if isinstance(cell, float) and "." in repr(cell) and "e" not in repr(cell):
        return f"{cell!r}e0"  # the exponent shows that this point is a decimal mark
    return " ".join(str(cell).replace('"', "'").split())


def _workbook(raw: bytes, options: Options, read_sheet: SheetReader) -> Table:
    import pandas as pd

    key = str(options.sheet).strip().casefold()
    try:
        # The warnings are about styles and extensions, which hold no data.
        with warnings.catch_warnings(action="ignore"), pd.ExcelFile(io.BytesIO(raw)) as file:
            all_titles = file.sheet_names
            titles = [title for title in all_titles if file.book[title].sheet_state == "visible"]
            if options.sheet is not None:
                titles = [title for title in all_titles if title.strip().casefold() == key]
                titles = titles or [title for k, title in enumerate(all_titles, 1) if str(k) == key]
            frames = {t: file.parse(t, header=None, dtype=object, na_filter=False) for t in titles}
    except Exception as error:  # zip, XML and openpyxl each fail in their own ways
        raise FormatError(
            "this is a zip archive but not a readable xlsx workbook. Unpack it, or save it as CSV."
        ) from error
    if not frames:
        raise InputError(f"there is no sheet {options.sheet!r}. The sheets are {all_titles}.")

    tables, errors = {}, []
    for title, frame in frames.items():
        # As lines of text, a sheet shares the rules for titles, headers and footers.
        lines = ["\t".join(map(_cell_text, row)) for row in frame.to_numpy()] + [""]
        try:
            tables[title] = read_sheet(lines, options, "\t" if "\t" in lines[0] else None)
        except FormatError as error:
            errors.append(error)
    if not tables:
        raise errors[0]
    # A cover sheet has only a few dates or numbers, and lacks the column that was asked for.
    longest = max(len(table.lines) for table in tables.values())
    titles = [t for t, table in tables.items() if len(table.lines) >= min(_MIN_SHEET_ROWS, longest)]
    titles = [t for t in titles if all(tables[t].named(str(c)) for c in options.columns)] or titles
    if len(titles) > 1:
        raise InputError(f"several sheets hold data: {titles}. Choose one with --sheet.")
    if len(all_titles) > 1:
        tables[titles[0]].notes.insert(0, f"The sheet is {titles[0]!r}.")
    return tables[titles[0]]
