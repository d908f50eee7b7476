"""From a file of any supported format to a table. The content decides, never the suffix."""

from __future__ import annotations

import datetime
import io
import re
import sys
import warnings
from collections.abc import Collection, Sequence
from contextlib import suppress
from pathlib import Path
from typing import Any

import numpy as np
from numpy.typing import NDArray

from transferops.errors import FormatError, InputError
from transferops.io.decoding import decode, split_lines, unpack
from transferops.io.layout import read_table
from transferops.io.table import Table

_NPY = b"\x93NUMPY"
_MAP_FROM_BYTES = 32 * 2**20


def load(path: str) -> bytes | NDArray[Any]:
    """Return the content of a file, or a memory map if it is a large npy file."""
    try:
        if path == "-":
            stream = getattr(sys.stdin, "buffer", None)
            return unpack(stream.read() if stream else sys.stdin.read().encode())
        file = Path(path).expanduser()
        if file.is_dir():
            raise InputError("this is a folder. Name a file in it.")
        with file.open("rb") as stream:
            head = stream.read(len(_NPY))
            if head == _NPY and file.stat().st_size >= _MAP_FROM_BYTES:
                return _array(file, "r")
            return unpack(head + stream.read())
    except OSError as error:
        raise InputError(f"cannot read the file: {error.strerror or error}.") from error


def to_table(
    content: bytes | NDArray[Any],
    names: Sequence[str],
    missing: Collection[str],
    encoding: str | None,
    decimal: str | None,
    sheet: str | int | None,
) -> Table:
    """Return the table in what `load` gave. `names` are the columns that the user expects."""
    if isinstance(content, bytes) and content.startswith(b"PK\x03\x04"):
        return _workbook(content, names, missing, decimal, sheet)
    if sheet is not None:
        raise InputError("--sheet applies to xlsx workbooks only.")
    if not isinstance(content, bytes):
        return _from_array(content)
    if content.startswith(_NPY):
        return _from_array(_array(io.BytesIO(content), None))
    if content.startswith(b"PAR1") and (content.endswith(b"PAR1") or b"\0" in content):
        return _parquet(content)
    if content.startswith(b"\xd0\xcf\x11\xe0"):
        raise FormatError("this is an old or encrypted Excel workbook. Save it as xlsx or CSV.")

    notes: list[str] = []
    text = decode(content, encoding, names, notes)
    if not text.strip("\ufeff \t\r\n"):
        raise FormatError("the file is empty.")
    if re.match(r'\ufeff?\s*(<[!?]|<html|<table|\{\s*"|\[\s*[\[{\d-])', text[:200], re.IGNORECASE):
        raise FormatError("this is a web page, XML or JSON, not a table. Download it as CSV.")
    table = read_table(split_lines(text), decimal, missing)
    table.notes[:0] = notes
    return table


def _array(file: Any, mode: Any) -> NDArray[Any]:
    try:
        array: NDArray[Any] = np.load(file, mmap_mode=mode, allow_pickle=False)
    except Exception as error:  # a damaged header fails in NumPy's parser, in many ways
        raise FormatError(
            "the npy file is damaged, or holds Python objects, which are never unpickled."
        ) from error
    return array


def as_columns(array: NDArray[Any]) -> NDArray[Any]:
    """Return a view of an array with one row per step."""
    if array.ndim not in (1, 2) or not array.size:
        raise FormatError(f"the array has shape {array.shape}; a signal needs (n,) or (n, d).")
    return array[:, None] if array.ndim == 1 else array.T if len(array) == 1 else array


def _from_array(array: NDArray[Any]) -> Table:
    if names := array.dtype.names:
        columns = [as_columns(array[name]) for name in names]
        if any(column.shape[1] > 1 for column in columns):
            raise FormatError("each field of a structured array must hold one value per row.")
        typed = [_column(column[:, 0]) for column in columns]
        return Table([[name] for name in names], typed, range(1, len(columns[0]) + 1))
    array = as_columns(array)
    if array.shape[1] > max(len(array), 1000):
        raise FormatError(f"the array has shape {array.shape}. Save it with one row per step.")
    return Table([[] for _ in array.T], [_column(c) for c in array.T], range(1, len(array) + 1))


def _column(values: NDArray[Any]) -> str | NDArray[Any]:
    if values.dtype.kind == "b":
        return values.view(np.uint8)
    if values.dtype.kind == "m":
        return values / np.timedelta64(1, "s")
    if values.dtype.kind in "OSU":
        return "\n".join(" ".join(cell.split()) for cell in values.astype(str).tolist())
    return values


def _parquet(content: bytes) -> Table:
    import pandas as pd

    try:
        frame = pd.read_parquet(io.BytesIO(content))
    except Exception as error:  # pyarrow's errors share no base with OSError
        raise FormatError("the Parquet file is damaged or cut short.") from error
    if not isinstance(frame.index, pd.RangeIndex):
        frame = frame.reset_index(allow_duplicates=True)
    if frame.empty:
        raise FormatError("the file holds no data.")
    headers, columns = [], []
    for name, series in frame.items():
        if isinstance(series.dtype, pd.DatetimeTZDtype):
            # Daily rows stay on their local dates; within a day only UTC runs evenly.
            local = series.dt.tz_localize(None)
            daily = (local - local.dt.normalize()).nunique() == 1
            series = local if daily else series.dt.tz_convert(None)
        if pd.api.types.is_extension_array_dtype(series) and series.dtype.kind in "biuf":
            series = series.astype("Float64").fillna(np.nan).astype(float)
        headers.append(
            [str(n).strip() for n in (name if isinstance(name, tuple) else [name]) if n != ""]
        )
        columns.append(_column(series.to_numpy()))
    return Table(headers, columns, range(1, len(frame) + 1))


def _spell(cell: Any) -> str:
    if isinstance(cell, datetime.date | datetime.time):
        return cell.isoformat()
    if isinstance(cell, float):
        # The exponent shows that this point is a decimal mark, whatever text stands nearby.
        return repr(cell) if "e" in repr(cell) or cell.is_integer() else f"{cell!r}e0"
    return "" if cell is None else " ".join(str(cell).replace('"', "'").split())


def _sheets(content: bytes, sheet: str | int | None) -> dict[str, list[str]]:
    """Return the sheets of a workbook as lines of text, so that they share its rules."""
    import openpyxl

    try:
        with warnings.catch_warnings():
            warnings.simplefilter("ignore")  # about styles and extensions, which hold no data
            book = openpyxl.load_workbook(io.BytesIO(content), read_only=True, data_only=True)
            pages = {page.title: page for page in book.worksheets}
            titles = [title for title, page in pages.items() if page.sheet_state == "visible"]
            if sheet is not None:
                key = str(sheet).strip().casefold()
                titles = [title for title in pages if title.strip().casefold() == key]
                titles = titles or [t for k, t in enumerate(pages, 1) if str(k) == key]
            rows = {}
            for title in titles:
                pages[title].reset_dimensions()  # some exporters state them wrongly
                rows[title] = [list(map(_spell, row)) for row in pages[title].values]
    except Exception as error:  # zip, XML and openpyxl each fail in their own ways
        raise FormatError(
            "this is a zip archive but not a readable xlsx workbook. Unpack it, or save it as CSV."
        ) from error
    if not rows:
        raise InputError(f"there is no sheet {sheet!r}. The sheets are {list(pages)}.")
    widths = {title: max(map(len, cells), default=0) for title, cells in rows.items()}
    return {
        title: ["\t".join(row + [""] * (widths[title] - len(row))) for row in cells] + [""]
        for title, cells in rows.items()
    }


def _workbook(
    content: bytes,
    names: Sequence[str],
    missing: Collection[str],
    decimal: str | None,
    sheet: str | int | None,
) -> Table:
    sheets, tables, faults = _sheets(content, sheet), {}, []
    for title, lines in sheets.items():
        try:
            separator = "\t" if "\t" in lines[0] else None
            tables[title] = read_table(lines, decimal, missing, separator)
        except FormatError as error:
            faults.append(error)
    if not tables:
        raise faults[0]
    # A cover sheet has a stray date or two, and lacks the column that was asked for.
    longest = max(len(table.lines) for table in tables.values())
    titles = [t for t, table in tables.items() if len(table.lines) >= min(5, longest)]
    holding = []
    for title in titles:
        with suppress(InputError):
            holding += [title] if [tables[title].find(name) for name in names] else []
    titles = holding or titles
    if len(titles) > 1:
        raise InputError(f"several sheets hold data: {titles}. Choose one with --sheet.")
    table = tables[titles[0]]
    if len(sheets) > 1 or sheet is not None:
        table.notes.insert(0, f"The sheet is {titles[0]!r}.")
    return table
