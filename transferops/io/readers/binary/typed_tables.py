"""Binary files that hold one table: npy and Parquet."""

from __future__ import annotations

import io
import threading
from pathlib import Path
from typing import IO, Any

import numpy as np
from numpy.typing import NDArray

from .... import limits
from ....errors import FormatError
from ....recordings.time.axis import as_times
from ..columns.table import Options, Table, as_column, listed
from ..failures import NoTableError, parsing

NPY_MARK, PARQUET_MARK = b"\x93NUMPY", b"PAR1"
NEVER_UNPICKLED = "holds Python objects, which are never unpickled. Save an array of numbers."
# An array with more columns than this, and more columns than rows, is probably transposed.
_MAX_WIDE_COLUMNS = 1000
# pandas sets and restores warning filters as it converts types, which two threads would mix up.
_PANDAS = threading.Lock()


def load_npy(file: Path | IO[bytes]) -> NDArray[Any] | None:
    """Return the array in a stream, or a memory map of a path. Return None for Python objects."""
    with parsing("npy file"):
        try:
            mode = "r" if isinstance(file, Path) else None
            return np.load(file, mode, allow_pickle=False)  # type: ignore[arg-type]
        except ValueError as error:
            if "object" not in str(error).lower():
                raise
    return None


def npy_table(file: Path | IO[bytes], options: Options) -> Table:
    """Return the table in a stream, or the one that a path is mapped to."""
    if (array := load_npy(file)) is None:
        raise FormatError(f"the npy file {NEVER_UNPICKLED}")
    array = array.view(np.uint8) if array.dtype.kind == "b" else array
    array = array[0] if array.ndim == 2 and len(array) == 1 else array
    names = array.dtype.names or ()
    flat = array.ndim in (1, 2) and all(array[name].ndim == 1 for name in names)
    if not flat or not array.size or array[0].size > max(len(array), _MAX_WIDE_COLUMNS):
        raise FormatError(f"the array has shape {array.shape}. Save it with one row per step.")
    limits.check_columns(len(names) or array[0].size)
    columns = [array[name] for name in names] or list((array := array.reshape(len(array), -1)).T)
    headers = [[name] for name in names] or [[] for _ in columns]
    table = Table(options, headers, list(map(as_column, columns)), range(1, len(array) + 1))
    table.mapped = array if isinstance(file, Path) else None
    return table


def parquet_table(raw: bytes, options: Options) -> Table:
    """Return the table in a Parquet file, with a stored pandas index as its first columns."""
    with _PANDAS:
        return _parquet_table(raw, options)


def _parquet_table(raw: bytes, options: Options) -> Table:
    import pandas as pd
    import pyarrow as pa
    from pyarrow import parquet

    def is_single(kind: pa.DataType) -> bool:
        kind = getattr(kind, "storage_type", kind)
        return not pa.types.is_nested(kind) and "binary" not in str(kind)

    with parsing("Parquet file"):
        file = parquet.ParquetFile(io.BytesIO(raw))
        limits.check_columns(len(file.schema_arrow))
        stored = file.read()
        while any(pa.types.is_struct(field.type) for field in stored.schema):
            stored = stored.flatten()
        others = [field.name for field in stored.schema if not is_single(field.type)]
        frame = stored.drop_columns(others).to_pandas()
    for key in set(options.columns) & set(others):
        raise FormatError(f"{key!r} holds lists or bytes. Save it with one number in each row.")
    frame = frame.reset_index(drop=isinstance(frame.index, pd.RangeIndex), allow_duplicates=True)
    if frame.empty:
        raise NoTableError("the file holds no column of single values.")
    table = Table(options, [], [], range(1, len(frame) + 1))
    if others:
        table.notes.append(f"Columns of lists or bytes are not counted: {listed(others)}.")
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
        table.columns.append(as_column(series.to_numpy()))
    return table
